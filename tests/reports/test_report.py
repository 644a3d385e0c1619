"""The pages from the real engine, so that a detector and its section cannot drift apart."""

import json
import re
from dataclasses import replace
from html import unescape
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from rotorwatch.analysis.replay import replay
from rotorwatch.domain.events import Status
from rotorwatch.domain.time import to_datetime
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.reports.report import report
from rotorwatch.reports.results import write_results
from rotorwatch.simulation.spectra import with_sensors
from tests.reports.support import alarm, daily, fleet_page, run_of, turbine_page
from tests.support import TRAINING_DAYS, between, day, raised

SECTIONS = [
    *("Temperatures", "Production", "Reliability", "Data quality", "Condition indices", "Peer factors"),
    *("Overall condition", "Operating regimes", "Drift", "Loads"),
]


def text(html):
    return " ".join(unescape(re.sub(r"<(style|script).*?</\1>|<.*?>", " ", html, flags=re.S)).split())


def sections(html):
    return list(dict.fromkeys(re.findall(r'<h2 id=".*?">(.*?)</h2>', html)))


def broken(html):
    return re.findall(r"\b(?:nan|inf|None)\b", re.sub(r'href=".*?"|<script.*</script>', "", html, flags=re.S))


@pytest.fixture(scope="module")
def run(farm, bundle, eventful):
    start, end = (to_datetime(day(TRAINING_DAYS + at)) for at in (4, 4.25))
    stop = Status(farm=farm.name, turbine="T01", time=start, end=end, status="Stop", message="Pitch error")
    return replay(farm, bundle, [eventful], [stop])


def test_the_report_tells_every_alarm_and_has_every_section(run, tmp_path):
    alarms, indices, page = write_results([run], tmp_path)
    assert [json.loads(line)["id"] for line in alarms.read_text().splitlines()] == [
        event.id for event in run.outputs.alarms
    ]
    assert "theta_7d" in pl.read_parquet(indices)["index"]
    html = page.read_text("utf-8")
    assert {event.category for event in raised(run.outputs)} == {"condition", "performance", "data_quality"}
    assert all(event.alarm_id in html for event in raised(run.outputs))
    assert sections(html)[: len(SECTIONS)] == SECTIONS
    assert "Simulated data" in html
    assert run.details["overall_condition"]["caveat"] in text(html)
    assert "Stops 1 6 h down" in text(html)
    assert not broken(html)


def test_a_note_quotes_the_farms_own_limit(run, farm):
    strict = farm.replace(performance={"anomalous_percent_of_rated": 7.5})
    html = report([replace(run, status=replace(run.status, farm=strict))])
    assert "Off by more than 7.5 % of rated power" in html


def test_lost_energy_agrees_with_the_detectors_own_books(run):
    booked_mwh = run.details["power_curve"]["lost_kwh"]["underperformance"].sum() / 1000
    shown = re.search(r"Lost to under-performance ([\d.]+) MWh", text(report([run])))
    assert booked_mwh > 10
    assert float(shown[1]) == pytest.approx(booked_mwh, rel=0.01)


@pytest.mark.parametrize("trained", [True, False])
def test_the_status_pages_hold_from_before_the_first_record(farm, bundle, eventful, trained):
    monitor, ages = FarmMonitor(farm, bundle if trained else None), [0, 0, 0.05, 0.4, 1.3, 16.4]
    for first, last in pairwise(ages):
        monitor.add(between(eventful, TRAINING_DAYS + first, TRAINING_DAYS + last))
        fleet, turbine = fleet_page([monitor.status()], True), turbine_page(monitor, "T02", True)
        assert not broken(fleet + turbine)
    assert ("Learning" in text(fleet)) != trained
    assert (sections(turbine)[: len(SECTIONS)] == SECTIONS) == trained
    assert all(event.summary in text(fleet) for event in monitor.status().alarms)
    assert "newest record is" not in text(fleet)
    live = fleet_page([monitor.status()])
    assert "newest record is" in text(live)
    assert "Normal" not in text(live)


def test_nothing_to_show_is_said_plainly(farm):
    assert "No farm is on this worker" in fleet_page([])
    assert "no turbine can be called normal" in text(report([replay(farm, None, [])]))


def test_a_farm_without_temperatures_says_so(farm):
    html = report([run_of(farm.replace(temperatures={}))])
    assert "No component is watched" in text(html)
    assert sections(html) == ["Data quality"]


def test_an_unknown_index_is_still_shown(farm):
    indices = [
        *daily(farm, "tower_sway", [""], lambda at, *_: at),
        *daily(farm, "oil_debris", ["fine", "coarse"], lambda at, _, signal: np.where(signal, at, np.nan)),
    ]
    assert re.search(
        "Other indices Tower sway .* Oil debris .* coarse", text(report([run_of(farm, [], indices)]))
    )


def test_vibration_is_charted_with_its_caveat(farm):
    farm = with_sensors(farm)
    told = {"signals": ("gearbox_fft",), "evidence": {"sources": "vibration:gearbox_fft"}}
    indices = daily(farm, "vibration_distance", list(farm.vibration.sensors), lambda at, *_: at / 20)
    run = run_of(farm, [alarm(farm, "T01", "gearbox", **told)], indices)
    overview = text(report([run])).partition("Turbines, worst first")[0]
    assert "gearbox_fft: distance from its peers" in overview
    assert "Simulated data" in overview
    for page in (overview, fleet_page([run.status])):
        assert "simulated spectra only" in page


def test_farms_that_share_turbine_names_have_their_own_pages(farm):
    html = report([run_of(farm), run_of(farm.replace(name="other"))])
    anchors = re.findall(r' id="(.*?)"', html)
    assert len(set(anchors)) == len(anchors)
    assert set(re.findall(r'href="#(.*?)"', html)) <= set(anchors)
