"""The tutorial's commands, run as they are written."""

import json
import re
import shlex
import subprocess
import sys

import pytest

from tests.inputs.exports import PLAIN
from tests.stream.rig import environment
from tests.support import ROOT, rotorwatch

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
DECIMAL = r"\d+\.\d+"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The folder, and what each command printed, by its name."""
    folder, printed = tmp_path_factory.mktemp("tutorial"), {}
    env = environment(PYTHONUNBUFFERED="1")
    for command in re.findall(r"```sh\n(.*?)```", TUTORIAL, re.S):
        script = f'rotorwatch() {{ {shlex.quote(sys.executable)} -m rotorwatch "$@"; }}\nexec 2>&1\n{command}'
        run = subprocess.run(
            ["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True, timeout=900
        )
        assert run.returncode == 0, run.stdout
        printed[command.split()[1]] = run.stdout
    return folder, printed


def words(text):
    return " ".join(text.replace("─", "").split())


@pytest.mark.parametrize("command", ["simulate", "check", "train", "replay"])
def test_the_output_shown_is_what_is_printed(finished, command):
    """But for the layout, and for decimals, which may differ a little between machines and libraries."""
    shown = re.search(rf"```sh\nrotorwatch {command} .*\n```\n\n```text\n([^`]+)```", TUTORIAL)[1]
    rest = words(finished[1][command])
    for passage in filter(None, map(words, shown.split("…"))):
        found = re.search(f"({DECIMAL})".join(map(re.escape, re.split(DECIMAL, passage))), rest)
        assert found, f"{passage!r} is not in {rest!r}"
        figures = [float(figure) for figure in re.findall(DECIMAL, passage)]
        assert [float(figure) for figure in found.groups()] == pytest.approx(figures, rel=0.05)
        rest = rest[found.end() :]


def test_the_configuration_shown_is_what_init_writes(finished):
    folder, _ = finished
    assert re.search(r"```yaml\n(.*?)```", TUTORIAL, re.S)[1] == (folder / "farm.yaml").read_text("utf-8")


def test_the_tutorial_ends_in_a_report_of_the_fault(finished):
    folder, _ = finished
    alarms = map(json.loads, (folder / "results" / "alarms.jsonl").read_text().splitlines())
    found = {(alarm["turbine"], alarm["component"]) for alarm in alarms if alarm["category"] == "condition"}
    assert ("T02", "gearbox") in found
    assert {turbine for turbine, _ in found} == {"T02"}
    assert "T02" in (folder / "results" / "report.html").read_text()
    assert (folder / "results" / "indices.parquet").exists()


def test_check_prints_each_turbine_and_detector(finished):
    _, printed = finished
    assert re.search(r"T04 +2024-01-01 00:00 +2024-05-09 23:50 +[\d,]+ +9\d\.\d%", printed["check"])
    assert re.search(r"temperature_models +yes", printed["check"])


def test_check_of_two_farms_as_json(tmp_path):
    (tmp_path / "scada.csv").write_text(PLAIN)
    (tmp_path / "log.csv").write_text("Turbine,Date,Component\nT01,2021-03-13,gearbox\n")
    (tmp_path / "farms.yaml").write_text(
        "farms:\n"
        "  dale: {rated_power_kw: 900, turbines: [D1], signals: {power: Leistung}}\n"
        "  hill: {rated_power_kw: 2000, turbines: [T01], signals: {power: Power}}\n"
    )
    options = "--config", tmp_path / "farms.yaml", "--events", tmp_path / "log.csv", "--json"
    run = rotorwatch("check", tmp_path / "scada.csv", *options)
    ((name, found),) = json.loads(run.stdout).items()
    assert (name, found["turbines"][0]["records"], found["events"]) == ("hill", 8, {"maintenance": 1})
    assert found["detectors"]["temperature_models"]
    assert "'T02'" in found["notes"][0]
    assert "dale: no records" in run.stderr


def test_a_mistake_is_one_line_and_status_2(tmp_path):
    run = rotorwatch("init", tmp_path / "nothing.csv")
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert "nothing.csv: no such file" in run.stderr
