"""An alarm's page, for each kind of alarm, and what verdicts leave on the other pages."""

import csv
import io
import json
import re
from dataclasses import replace
from html import unescape

import pytest

from rotorwatch.alarms.distrust import Distrusted
from rotorwatch.domain.events import Acknowledge, Close, Comment, Maintenance
from rotorwatch.domain.time import to_datetime
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.models.temperature.drivers import speed_role
from rotorwatch.reports import alarm_page
from rotorwatch.reports.episodes import Episode
from rotorwatch.reports.health import State, health
from rotorwatch.reports.history import history_csv
from rotorwatch.reports.live import Actions, Snapshot
from rotorwatch.reports.signals import Signals
from rotorwatch.reports.spreadsheet import csv_text
from rotorwatch.reports.status_page import Share, farm_section, show_fleet
from rotorwatch.simulation.spectra import with_sensors
from tests.reports.support import alarm, fleet_page, status, turbine_page
from tests.support import TRAINING_DAYS, day

END = TRAINING_DAYS + 30
REMARK = '=HYPERLINK("x"); <u>oil</u>\nsecond line'


@pytest.fixture(scope="module")
def saved(farm, bundle, eventful):
    monitor = FarmMonitor(farm, bundle)
    monitor.add(eventful)
    return monitor.save()


@pytest.fixture
def monitor(farm, bundle, saved):
    return FarmMonitor.restore(farm, bundle, saved)


def id_of(monitor, turbine, component, category="condition"):
    return alarm_page.latest(monitor.status(), turbine, category, component).alarm_id


def page(monitor, episode):
    episode = alarm_page.find(monitor.status(), episode) if isinstance(episode, str) else episode
    return alarm_page.show_alarm(
        Snapshot.of(monitor, monitor.status()), episode, monitor.recent(), Actions(True)
    )


def text(html):
    return " ".join(unescape(re.sub(r"<(script|style)\b.*?</\1>|<.*?>", " ", html, flags=re.S)).split())


def panels(html):
    found = re.search(r'id="signal-data">(.*?)</script>', html)
    return {one["title"]: [line["label"] for line in one["lines"]] for one in json.loads(found[1])["panels"]}


def say(monitor, kind, **fields):
    event = kind(farm=monitor.farm.name, **{"time": to_datetime(day(END) + 60), "by": "Inês", **fields})
    assert monitor.add(event).rejections == []


def test_a_temperature_is_shown_with_its_model_peers_siblings_and_power(monitor):
    html = page(monitor, id_of(monitor, "T02", "gearbox"))
    shown = panels(html)
    assert shown["gearbox_bearing_temp"] == ["Measured", "Expected", "Median of peers"]
    assert shown["Gearbox sensors"] == ["gearbox_bearing_temp", "gearbox_oil_temp"]
    assert shown["Power"] == ["T02", "Median of peers"]
    assert "the signals of that time are no longer held" in text(html)
    assert "In training" in text(html)


def test_a_recent_onset_is_set_against_the_records_before_it(monitor):
    html = page(monitor, id_of(monitor, "T04", "generator_bearing"))
    assert re.search("generator_bearing_temp against load .{,40}Before Since 21 Mar 2024", text(html))


@pytest.mark.parametrize(
    ("component", "category", "signals", "panel"),
    [
        ("cooling", "condition", ("gearbox_oil_temp", "transformer_temp"), "transformer_temp"),
        ("main_bearing", "condition", ("main_bearing_envelope",), "main_bearing_temp"),
        ("production", "performance", ("power",), "Power minus its power curve"),
        ("standstill", "performance", ("power",), "Rotor speed"),
        ("transformer", "data_quality", ("transformer_temp",), "transformer_temp"),
        ("wind_speed", "data_quality", ("wind_speed",), "wind_speed"),
        ("signals", "data_quality", ("pitch", "gearbox_oil_temp"), "pitch"),
        ("feed", "data_quality", (), "Records received"),
        ("main_bearing_envelope", "data_quality", ("main_bearing_envelope",), "main_bearing_temp"),
        ("removed", "condition", ("removed_temp",), "Power"),
    ],
)
def test_every_kind_of_alarm_has_signals(farm, bundle, saved, component, category, signals, panel):
    monitor = FarmMonitor.restore(with_sensors(farm), bundle, saved)
    event = alarm(farm, "T03", component, category, END - 3, signals=signals).event(day(END))
    html = page(monitor, Episode(event, day(END - 3), day(END)))
    assert panel in panels(html)
    assert ("By its trained curve" in html) == (category == "performance" or component == "wind_speed")


def test_an_old_alarm_says_that_its_signals_have_gone_and_keeps_its_history(farm, monitor):
    event = alarm(farm, "T01", "gearbox", raised=TRAINING_DAYS - 200).change("cleared", day(0))
    monitor.history = monitor.history.with_events([event])
    told = text(page(monitor, event.alarm_id))
    assert "The ten-minute signals of this alarm are no longer held." in told
    assert "No daily values are held" in told
    assert "1 Jan 2024 00:00 Cleared Rotorwatch" in told
    assert event.alarm_id in turbine_page(monitor, "T01", True)


def test_an_alarm_on_a_turbine_that_has_left_the_farm_still_has_a_page(farm, bundle, saved, monitor):
    alarm_id = id_of(monitor, "T04", "feed", "data_quality")
    smaller = FarmMonitor.restore(farm.replace(turbines=farm.turbines[:3]), bundle, saved)
    assert "No ten-minute signals of this turbine are held" in text(page(smaller, alarm_id))


def test_the_csv_holds_what_is_shown(farm, monitor, eventful):
    episode = alarm_page.find(monitor.status(), id_of(monitor, "T02", "gearbox"))
    signals = Signals.of(farm, monitor.recent(), episode)
    rows = list(csv.DictReader(io.StringIO(signals.csv(day(END - 2), day(END - 1)))))
    assert len(rows) == 145
    assert len(rows[0]) == 1 + sum(len(panel.lines) for panel in signals.panels())
    (sent,) = eventful[(eventful.turbine == 1) & (eventful.time == day(END - 2))].values
    assert rows[0]["Time (UTC)"] == "2024-03-29T00:00:00Z"
    measured = float(rows[0]["gearbox_bearing_temp: Measured (°C)"])
    assert measured == pytest.approx(sent[farm.tags.index("gearbox_bearing_temp")], abs=0.005)


def test_the_history_has_who_and_when_and_answers_do_not_move_the_start(monitor):
    alarm_id = id_of(monitor, "T02", "gearbox")
    (timing,) = re.findall(r"raised \d.*?days", text(page(monitor, alarm_id)))
    say(monitor, Acknowledge, alarm_id=alarm_id, remark="seen")
    say(monitor, Comment, alarm_id=alarm_id, remark=REMARK, by="+tom")
    html = page(monitor, alarm_id)
    assert f"{timing} · acknowledged" in text(html)
    assert timing in text(fleet_page([monitor.status()], True))
    assert "31 Mar 2024 00:01 Acknowledged Inês seen 31 Mar 2024 00:01 Remark +tom =HYPERLINK" in text(html)
    assert "<u>" not in html
    last = list(csv.DictReader(io.StringIO(history_csv(monitor.status(), "T02"))))[-1]
    assert (last["who"], last["remark"]) == ("'+tom", f"'{REMARK}")


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_cell_is_a_formula_wherever_a_spreadsheet_splits(delimiter):
    remarks = ["=1+1", "oil;=1+1;", "oil\n=1+1", "oil\t@x", 'oil;"+1', "oil; -1"]
    written = csv_text(["time", "remark"], (["now", remark] for remark in remarks))
    cells = [cell for row in csv.reader(io.StringIO(written), delimiter=delimiter) for cell in row]
    assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))] == []
    assert csv_text(["oil; then -1"], [[-1.5]]) == '"oil; then -1"\n-1.5\n'


def test_a_confirmed_fault_stays_in_sight_until_its_repair(monitor):
    alarm_id = id_of(monitor, "T02", "gearbox")
    say(monitor, Close, alarm_id=alarm_id, verdict="confirmed")
    say(monitor, Close, alarm_id=id_of(monitor, "T04", "generator_bearing"), verdict="false")
    fleet = text(fleet_page([monitor.status()], True))
    assert "50 % of alarms with a verdict were confirmed (1 of 2" in fleet
    assert re.search("1 known fault .*T02 · Gearbox .* Closed by Inês: confirmed", fleet)
    assert "T02 ■ Known fault" in text(turbine_page(monitor, "T02", True))
    assert "gearbox_bearing_temp" in panels(page(monitor, alarm_id))

    say(
        monitor,
        Maintenance,
        turbine="T02",
        component="gearbox",
        time=to_datetime(day(END - 0.1)),
        remark="New",
    )
    assert "known fault" not in text(fleet_page([monitor.status()], True)).lower()
    assert "Repair of gearbox Inês New" in text(page(monitor, alarm_id))
    assert re.search("1 cleared alarm .* 1 repair .* Inês New", text(turbine_page(monitor, "T02", True)))


@pytest.mark.parametrize(
    ("signal", "component", "blind"),
    [
        ("gearbox_oil_temp", "gearbox", {"gearbox"}),
        ("wind_speed", "wind_speed", {"production"}),
        ("pitch", "pitch", set()),
        (
            "power",
            "power",
            {"gearbox", "generator", "generator_bearing", "main_bearing", "transformer", "production"},
        ),
    ],
)
def test_what_a_distrusted_sensor_blinds_is_never_normal(farm, signal, component, blind):
    now = status(farm, distrusted=(Distrusted("T03", signal, component, day(3), "a", "tom"),))
    found = health(now)
    cells = dict(zip(found.columns, found.rows[0].cells, strict=True))
    assert {name for name, cell in cells.items() if cell.state is State.DATA_FAULT} == {*blind, "data"}
    assert f"T03 · {signal} has not been used since 4 Jan 2024" in text(fleet_page([now], True))


@pytest.mark.parametrize("distrusted", [False, True])
@pytest.mark.parametrize("role", ["power", "wind_speed", "speed"])
def test_a_part_is_not_normal_while_a_signal_that_it_is_judged_with_is_faulty(farm, role, distrusted):
    blind = {"power": {*farm.components, "production"}, "wind_speed": {"production"}}.get(
        role, farm.components
    )
    tag = speed_role(farm) if role == "speed" else role
    if distrusted:
        found = health(status(farm, distrusted=(Distrusted("T03", tag, tag, day(3), "a", "tom"),)))
    else:
        found = health(status(farm, [alarm(farm, "T03", tag, "data_quality", signals=(tag,))]))
    cells = zip(found.columns, found.rows[0].cells, strict=True)
    assert {name for name, cell in cells if cell.state is not State.NORMAL} == {*blind, "data"}


def test_the_farm_of_a_worker_in_trouble_is_marked_in_the_fleet(farm):
    well = farm_section(status(farm))
    stuck = farm_section(replace(status(farm), farm=farm.replace(name="zeta")), "no broker answers")
    told = text(show_fleet([Share([well], []), Share([stuck], [])], True, None))
    assert "zeta ? Out of date 4 0 – demo ✓ Normal 4 0" in told
    assert "may be out of date: no broker answers" in told
    told = text(show_fleet([Share([well], []), Share([stuck], [])], True, "stopping"))
    assert "demo ? Out of date 4 0 – zeta ? Out of date" in told
