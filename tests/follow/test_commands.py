import json
import re
import signal
import sys

import pytest
import yaml
from typer.testing import CliRunner

from rotorwatch.cli._app import build
from rotorwatch.domain.config import load_config
from rotorwatch.domain.errors import UserError
from tests.follow.postgres import PASSWORD
from tests.follow.support import FollowProcess, as_rows, hill, moment, rows, sent, tall
from tests.support import ROOT, wait_for

KILL_BEFORE_SAVING = """
import os
from rotorwatch.domain.records import Records
from rotorwatch.follow.follower import Follower
Records.batches.__defaults__, saves, save = (10,), [], Follower._checkpoint
async def dying(self):
    saves.append(None)
    os.kill(os.getpid(), 9) if len(saves) == 3 else await save(self)
Follower._checkpoint = dying
"""


def configure(path, source, **service):
    farm = hill().model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    farm |= {"sources": [source], "follow": {"every_s": 0.1}}
    path.write_text(yaml.safe_dump({"farms": {"hill": farm}, "service": service}, sort_keys=False))
    return path


def run(command, *arguments):
    return CliRunner().invoke(build(command), [command, *map(str, arguments)], catch_exceptions=False).stdout


def test_the_process_outlasts_a_kill_and_its_database_s_absence(rig, postgres, postgresql):
    configure(rig.config, postgresql.wide(), **rig.service)
    postgresql.insert("scada", rows(range(40)))
    killed = FollowProcess(rig, KILL_BEFORE_SAVING, ROTORWATCH_SQL_PASSWORD=PASSWORD)
    assert killed.process.wait(300) == -signal.SIGKILL, killed.log
    assert as_rows(sent(rig)) == rows(range(15))

    postgres.stop()
    try:
        follow = FollowProcess(rig, ROTORWATCH_SQL_PASSWORD=PASSWORD)
        wait_for(lambda: "Connection refused" in follow.get("/readyz")[1] or not follow.alive, "a complaint")
        assert [sample.value for sample in follow.samples("rotorwatch_follow_source_up")] == [0]
        assert follow.total("rotorwatch_follow_last_success_timestamp_seconds") == 0
        assert (follow.get("/healthz")[0], follow.get("/readyz")[0]) == (200, 503)
    finally:
        postgres.start()
    follow.wait_ready()
    postgresql.insert("scada", rows([40]))
    wait_for(lambda: follow.total("rotorwatch_follow_records_total") == 62, "the rest")
    assert as_rows(sent(rig)) == rows(range(15)) + rows(range(10, 41))
    assert follow.total("rotorwatch_follow_source_up") == 1
    rules = (ROOT / "config/prometheus/alerts.yml").read_text()
    assert all(follow.samples(name) for name in re.findall(r"rotorwatch_follow_\w+", rules))
    assert follow.stop() == 0
    assert PASSWORD not in follow.log
    assert "Traceback" not in follow.log


def test_init_and_check_read_a_tall_table_and_its_status_table(database, tmp_path):
    database.execute("CREATE TABLE points (time timestamptz, turbine text, tag text, value real)")
    database.execute("CREATE TABLE alarms (start_time timestamptz, turbine text, code int, message text)")
    database.insert("points", tall(rows(range(60))))
    database.insert("alarms", [{"start_time": moment(3), "turbine": "T01", "code": 7, "message": "Stop"}])
    config = tmp_path / "farm.yaml"
    config.write_text(run("init", "--sql", database.url, "--table", "points", "--status", "alarms"))
    assert load_config(config).farm(None).signals["power"].tag == "Power"
    period = "--from", moment(10).isoformat(), "--until", moment(50).isoformat()
    (found,) = json.loads(run("check", "--config", config, "--json", *period)).values()
    assert [(one["turbine"], one["records"]) for one in found["turbines"]] == [("T01", 40), ("T02", 40)]
    assert found["events"] == {"status": 1}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"sql": "postgresql://me:hunter2@db/x", "tables": ["a"]}, "take the password out"),
        ({"sql": "postgresql://me:hunter2/@db/x", "tables": ["a"]}, "take the password out"),
        ({"sql": "postgresql://db/x?password=hunter2", "tables": ["a"]}, "take the password out"),
        ({"sql": "mssql+pyodbc:///?odbc_connect=PWD%3Dhunter2", "tables": ["a"]}, "take the password out"),
        ({"sql": "host=db password=hunter2", "tables": ["a"]}, "write an address"),
        ({"sql": "sqlite:///x", "password_env": "hunter2", "tables": ["a"]}, "password_env"),
        ({"sql": "sqlite:///x", "table": "a"}, "did you mean 'tables'"),
        ({"sql": "sqlite:///x"}, "list the tables"),
        ({"dir": "x"}, "one of the keys sql, folder and topic"),
        ("exports", "one of the keys sql, folder and topic"),
        ({"sql": "nosuch://db/x", "tables": ["a"]}, "not an address that can be used"),
        ({"sql": "sqlite:///absent.db", "tables": ["a"]}, "unable to open"),
        ({"topic": "plant"}, "name files, or set sources"),
    ],
)
def test_a_wrong_source_is_explained_without_its_secret(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError, match=message) as refusal:
        run("check", "--config", configure(tmp_path / "farm.yaml", source))
    assert "hunter2" not in str(refusal.value)
    assert [path.name for path in tmp_path.iterdir()] == ["farm.yaml"]


def test_without_the_extra_the_remedy_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    monkeypatch.delitem(sys.modules, "rotorwatch.inputs.sql", raising=False)
    with pytest.raises(UserError, match=r'-m pip install "sqlalchemy>=2.1" "psycopg\[binary\]>=3.2"$'):
        run("init", "--sql", "sqlite:///x", "--table", "a")


def test_sources_are_no_part_of_a_farm_s_fingerprint():
    followed = hill({"folder": "exports"}, follow={"wait_s": 1})
    assert followed.model_dump_json() == hill().model_dump_json()
    assert not {"sources", "follow"} & followed.model_dump().keys()
    assert followed.replace(sensitivity=2).sources == followed.sources
