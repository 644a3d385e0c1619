import pytest

from rotorwatch.detectors.temperature.fleet_offset import Offset
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.reports.health import State, health
from rotorwatch.reports.live import Snapshot
from rotorwatch.simulation.farm import simulated_farm
from tests.reports.support import DAYS, alarm, fleet_page, status
from tests.support import day


def states(given, now=None):
    grid = health(given, now)
    return {
        row.turbine: {column: cell.state.tone for column, cell in zip(grid.columns, row.cells, strict=True)}
        for row in grid.rows
    }


def test_worst_first_and_each_alarm_in_its_own_cell(farm):
    alarms = [
        alarm(farm, "T01", "transformer", "data_quality"),
        alarm(farm, "T02", "production", "performance"),
        alarm(farm, "T04", "gearbox", "data_quality"),
        alarm(farm, "T04", "gearbox", severity="critical"),
    ]
    found = states(status(farm, alarms))
    unusual = [(name, {c: s for c, s in row.items() if s != "normal"}) for name, row in found.items()]
    assert unusual == [
        ("T04", {"gearbox": "critical", "data": "data_fault"}),
        ("T02", {"production": "warning"}),
        ("T01", {"transformer": "data_fault", "data": "data_fault"}),
        ("T03", {}),
    ]


def test_a_turbine_that_is_silent_or_learning_is_not_normal(farm):
    given = status(
        farm,
        [alarm(farm, "T04", "feed", "data_quality")],
        latest=(None, day(DAYS - 1), day(DAYS), day(DAYS)),
        learning=(False, False, True, False),
    )
    gearboxes = {name: row["gearbox"] for name, row in states(given).items()}
    assert gearboxes == {"T01": "no_data", "T02": "no_data", "T03": "learning", "T04": "no_data"}


def test_a_component_that_was_not_judged_lately_is_not_normal(farm):
    found = states(status(farm, judged={"gearbox": (None, day(DAYS - 8), day(DAYS - 6), day(DAYS))}))
    assert [found[name]["gearbox"] for name in farm.turbines] == ["no_data", "no_data", "normal", "normal"]
    assert found["T04"]["generator"] == "no_data"


def test_a_farm_that_fell_silent_keeps_its_alarms_and_loses_its_green(farm):
    found = states(status(farm, [alarm(farm, "T01", "gearbox")]), now=day(DAYS + 1))
    assert found["T01"].pop("gearbox") == "warning"
    assert {state for row in found.values() for state in row.values()} == {"no_data"}


def test_good_data_alone_is_not_normal(farm):
    off = farm.replace(detectors_off=["temperature_models", "power_curve"])
    grid = health(status(off, off=FarmMonitor(off, None).status().off))
    assert {cell.state.tone for cell in grid.rows[0].cells[:-1]} == {"off"}
    assert grid.rows[0].state.tone == "off"


def test_a_farm_with_no_bundle_is_learning(farm):
    found = states(status(farm, off=FarmMonitor(farm, None).status().off))["T01"]
    assert (found["gearbox"], found["production"], found["data"]) == ("learning", "learning", "normal")


def test_a_component_with_only_spectra_has_a_column_that_shows_its_sensor():
    sensors = {"sway": {"component": "tower", "lines": 100, "axis_max": 10}}
    farm = simulated_farm(3).replace(vibration={"sensors": sensors})
    found = states(status(farm, [alarm(farm, "T02", "sway", "data_quality")]))
    assert (found["T01"]["tower"], found["T02"]["tower"]) == ("no_data", "data_fault")


def test_the_turbine_for_which_a_farm_waits_is_not_normal(farm):
    latest = (day(DAYS), *[day(DAYS + 2)] * 3)
    assert health(status(farm, latest=latest)).counts == {State.NO_DATA: 4}


@pytest.mark.parametrize("trouble", [None, "no broker answers"])
def test_nothing_is_normal_while_the_worker_is_in_trouble(farm, trouble):
    given = status(farm, [alarm(farm, "T04", "gearbox")])
    assert ("is-normal" in fleet_page([given], True, trouble=trouble).split("</style>")[-1]) == (not trouble)
    shown = Snapshot(given, [], {}, trouble).view("T01").health.shown
    assert shown == [State.WARNING, State.NO_DATA if trouble else State.NORMAL]


def test_a_part_with_an_alarm_is_not_also_worth_a_look(farm):
    parts = [("T01", "gearbox"), ("T01", "transformer"), ("T02", "gearbox"), ("T03", "gearbox")]
    warm = tuple(Offset(*part, "Tag", 6.5 + at) for at, part in enumerate(parts))
    known = status(farm, [alarm(farm, "T03", "gearbox")]).alarms
    given = status(farm, [alarm(farm, "T01", "gearbox")], worth_a_look=warm, known_faults=known)
    page = fleet_page([given], simulated=True)
    assert [f"<b>{one.kelvin}&nbsp;K</b>" in page for one in warm] == [False, True, True, False]
