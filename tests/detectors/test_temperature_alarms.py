"""What the temperature alarms must catch, and what they must not. All of it is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.registry import only
from rotorwatch.detectors.temperature.lasting import LastingRise, Limit
from rotorwatch.domain.config import load_config
from rotorwatch.domain.events import Maintenance
from rotorwatch.domain.time import DAY_S, HOUR_S, to_datetime, to_seconds
from rotorwatch.engine.monitor import STATE_FORMAT, FarmMonitor
from rotorwatch.engine.training import train
from rotorwatch.inputs.records import load_records
from rotorwatch.simulation.farm import Fault, simulate, simulated_farm
from rotorwatch.state import storage
from tests.support import TRAINING_DAYS, as_first_release, between, day, raised, real_data, run, series

BEARING = "gearbox_bearing_temp"
ONSET = TRAINING_DAYS + 10


@pytest.fixture(scope="module")
def farm(farm):
    return only(farm, "sudden_rise", "sensors")


@pytest.fixture(scope="module")
def bundle(farm):
    return train(farm, simulate(farm, TRAINING_DAYS))


def heat(days, kelvin, turbine="T02", onset=ONSET, signal=BEARING):
    return Fault("heat", turbine, onset, days, kelvin, signal)


def monitored(farm, days, *faults):
    return between(simulate(farm, ONSET + days, faults=faults), TRAINING_DAYS)


def states(outputs, category="condition"):
    return [(a.turbine, a.component, a.state) for a in outputs.alarms if a.category == category]


def test_a_healthy_year_raises_nothing(farm, bundle):
    assert replay(farm, bundle, [monitored(farm, 355)]).outputs.alarms == []


@pytest.mark.parametrize("days", [60, 180])
def test_a_ramp_stays_in_alarm_long_after_it_ends(farm, bundle, days):
    outputs = replay(farm, bundle, [monitored(farm, days + 120, heat(days, 10))]).outputs
    assert states(outputs) == [("T02", "gearbox", "raised"), ("T02", "gearbox", "escalated")]
    assert to_seconds(outputs.alarms[0].time) < day(ONSET + days / 2)
    assert series(outputs, "excess")[-1, 1, 1] > 8


def test_a_rise_slow_enough_to_be_learnt_is_still_seen_by_the_frozen_model(farm, bundle, monkeypatch):
    monkeypatch.setattr(LastingRise, "at_present", Limit(100, 0))  # leaves only the frozen model's test
    outputs = replay(farm, bundle, [monitored(farm, 330, heat(330, 8))]).outputs
    (alarm,) = raised(outputs)
    assert series(outputs, "baseline")[-1, 1, 1] > 3
    assert 5 < alarm.evidence["excess_k"] < 7.5


def test_ageing_is_learnt_unless_learning_is_off(farm, bundle):
    records = monitored(farm, 300, heat(300, 4))
    assert replay(farm, bundle, [records]).outputs.alarms == []
    frozen = farm.replace(condition={"incremental_learning": False})
    assert states(replay(frozen, bundle, [records]).outputs) == [("T02", "gearbox", "raised")]


def test_an_alarm_says_how_much_since_when_how_fast_what_peers_did_and_what_to_inspect(farm, bundle):
    (alarm,) = raised(replay(farm, bundle, [monitored(farm, 30, heat(60, 10))]).outputs)
    true_k = (to_seconds(alarm.time) - day(ONSET)) / DAY_S / 6
    assert alarm.signals == (BEARING,)
    assert alarm.evidence["excess_k"] == pytest.approx(true_k, abs=0.8)
    assert alarm.evidence["growth_k_per_week"] == pytest.approx(7 / 6, abs=0.6)
    assert abs(np.datetime64(alarm.evidence["since"][:10]) - np.datetime64(day(ONSET), "s")) < 10 * DAY_S
    for words in (" K hotter than expected", "K a week", "its peers have not", "Inspect the oil level"):
        assert words in alarm.summary


def test_more_sensitivity_alarms_sooner(farm, bundle):
    records = monitored(farm, 45, heat(60, 10))
    times = [
        raised(replay(farm.replace(sensitivity=level), bundle, [records]).outputs)[0].time
        for level in ("high", "normal", "low")
    ]
    assert times[0] < times[1] < times[2]


def test_a_sudden_rise_alarms_within_hours(farm, bundle):
    records = monitored(farm, 12)
    power = records.values[:, farm.column["power"]]
    windy = next(
        d for d in range(ONSET, ONSET + 10) if power[(records.time - day(d)) // DAY_S == 0].min() > 150
    )
    outputs = replay(farm, bundle, [monitored(farm, 12, heat(0.05, 16, onset=windy))]).outputs
    (alarm,) = raised(outputs)
    assert (alarm.severity, alarm.evidence["sources"]) == ("critical", "sudden_rise")
    assert to_seconds(alarm.time) - day(windy) <= 9 * HOUR_S


def test_a_rise_that_the_whole_farm_shares_raises_nothing(farm, bundle):
    records = monitored(farm, 60, *(heat(20, 6, turbine) for turbine in farm.turbines))
    assert replay(farm, bundle, [records]).outputs.alarms == []
    alone = farm.replace(condition={"evidence": []})
    assert len(raised(replay(alone, bundle, [records]).outputs)) == len(farm.turbines)


def test_an_alarm_clears_once_after_the_fault_has_gone(farm, bundle):
    records = monitored(farm, 70, heat(10, 5), heat(10, -5, onset=ONSET + 25))
    assert [state for *_, state in states(replay(farm, bundle, [records]).outputs)] == ["raised", "cleared"]


@pytest.mark.parametrize("left_k", [-6, 0, 7])
def test_a_repair_clears_the_alarm_and_the_new_level_is_normal(farm, bundle, left_k):
    done = repair(ONSET + 25)
    faults = heat(20, 7), heat(0.01, left_k - 7, onset=ONSET + 25), heat(20, 5, onset=ONSET + 70)
    outputs = replay(farm, bundle, [monitored(farm, 100, *faults)], [done, done]).outputs
    assert [alarm.state for alarm in outputs.alarms] == ["raised", "cleared", "raised"]
    assert to_seconds(outputs.alarms[1].time) - done.seconds <= 3 * HOUR_S
    assert to_seconds(outputs.alarms[2].time) > day(ONSET + 70)


def repair(at, component="gearbox"):
    return Maintenance(farm="demo", turbine="T02", component=component, time=to_datetime(day(at)))


def spell(onset, days, kelvin):
    return heat(0, kelvin, onset=onset), heat(0, -kelvin, onset=onset + days)


def raised_days(outputs):
    return [(to_seconds(alarm.time) - day(0)) // DAY_S for alarm in raised(outputs, "condition")]


@pytest.mark.parametrize("component", ["gearbox", None])
def test_a_repair_dated_before_an_alarm_neither_freezes_it_nor_blinds_the_part(farm, bundle, component):
    records = monitored(farm, 50, *spell(64, 22, 6), heat(0, 25, onset=115))
    inputs = [between(records, 0, 80), repair(62, component), between(records, 80)]
    outputs = run(FarmMonitor(farm, bundle), inputs)
    assert [state for *_, state in states(outputs)] == ["raised", "cleared", "raised", "escalated"]
    assert [alarm.evidence["cause"] for alarm in outputs.alarms[2:]] == ["unknown", "sensor"]
    assert outputs.alarms == run(FarmMonitor(farm, bundle), [records]).alarms


def test_a_repair_entered_late_does_not_make_a_new_fault_the_normal(farm, bundle):
    records = monitored(farm, 20, heat(0, 7, onset=78))
    inputs = [between(records, 0, 80), repair(62), between(records, 80)]
    assert len(raised(run(FarmMonitor(farm, bundle), inputs))) == 1


def test_an_alarm_that_the_first_release_left_frozen_ends_with_its_fault(farm, bundle):
    records, monitor = monitored(farm, 40, *spell(64, 22, 6)), FarmMonitor(farm, bundle)
    monitor.add(between(records, 0, 80))
    state = storage.decode("farm state", STATE_FORMAT, monitor.save(), "")
    arrays = state["detectors"]["lasting_rise"]["memory"]["arrays"]
    arrays["age"][1, :2], arrays["excess"][1, :, :2] = 0, np.nan
    monitor = FarmMonitor.restore(farm, bundle, storage.encode("farm state", STATE_FORMAT, state))
    assert states(monitor.add(between(records, 80))) == [("T02", "gearbox", "cleared")]


def test_a_part_is_watched_from_the_hour_of_its_repair(farm, bundle):
    outputs = replay(farm, bundle, [monitored(farm, 5, heat(0, 25, onset=ONSET))], [repair(ONSET)]).outputs
    assert raised_days(outputs) == [ONSET]


def test_an_excursion_that_alarmed_is_not_learnt_as_healthy(farm, bundle):
    records = monitored(farm, 22, *spell(ONSET, 1, 15), *spell(ONSET + 20, 1, 25))
    assert raised_days(replay(farm, bundle, [records]).outputs) == [ONSET, ONSET + 20]


def test_nor_does_a_fault_that_grows_in_fits_keep_raising_the_limit(farm, bundle):
    records = monitored(farm, 22, *spell(ONSET, 1, 8), *spell(ONSET + 10, 1, 14), *spell(ONSET + 20, 1, 22))
    assert raised_days(replay(farm, bundle, [records]).outputs) == [ONSET + 20]


@pytest.mark.parametrize("turbines", [2, 4])
def test_nor_is_one_in_the_training_data(farm, turbines):
    farm = farm.replace(turbines=farm.turbines[:turbines])
    records = simulate(farm, ONSET + 2, faults=[*spell(30, 1, 15), *spell(ONSET, 1, 25)])
    bundle = train(farm, between(records, 0, TRAINING_DAYS))
    assert raised_days(replay(farm, bundle, [between(records, TRAINING_DAYS)]).outputs) == [ONSET]


@pytest.mark.parametrize("then", ["nothing", "repair", "retraining"])
def test_a_harmless_excursion_raises_the_limit_until_a_repair_or_a_retraining(farm, bundle, then):
    records = monitored(farm, 22, *spell(ONSET, 1, 8), *spell(ONSET + 20, 1, 14))
    monitor = FarmMonitor(farm, bundle)
    assert not run(
        monitor, [between(records, 0, ONSET + 3), *[repair(ONSET + 3)] * (then == "repair")]
    ).alarms
    if then == "retraining":
        monitor = FarmMonitor.restore(farm, replace(bundle, end=bundle.end + 1), monitor.save())
    assert len(raised(monitor.add(between(records, ONSET + 3)))) == (then != "nothing")


def test_a_step_down_is_reported_once_and_relearnt(farm, bundle):
    records = monitored(farm, 90, heat(0.1, -8), heat(20, 5, onset=ONSET + 60))
    outputs = replay(farm, bundle, [records]).outputs
    (change,) = raised(outputs, "data_quality")
    assert change.evidence["step_k"] == pytest.approx(-8, abs=1)
    (alarm,) = raised(outputs, "condition")
    assert (alarm.signals, to_seconds(alarm.time) > day(ONSET + 60)) == ((BEARING,), True)


@pytest.fixture(scope="module")
def overheated(farm):
    """Records with a lasting fault, and a bundle that has learnt it."""
    everything = simulate(farm, ONSET + 70, faults=[heat(5, 8)])
    return between(everything, TRAINING_DAYS), train(farm, between(everything, ONSET + 5, ONSET + 35))


def stopped(farm, records, first_day, last_day):
    values = records.values.copy()
    rows = (records.turbine == 1) & (records.time >= day(first_day)) & (records.time < day(last_day))
    for role in ("power", "rotor_speed", "generator_speed"):
        values[rows, farm.column[role]] = 0
    return replace(records, values=values)


@pytest.mark.parametrize("meanwhile", ["running", "stopped", "switched off"])
def test_retraining_on_a_fault_keeps_its_alarm_open(farm, bundle, overheated, meanwhile):
    records, retrained = overheated
    if meanwhile == "stopped":
        records = stopped(farm, records, ONSET + 35, ONSET + 47)
    monitor = FarmMonitor(farm, bundle)
    (alarm,) = raised(monitor.add(between(records, 0, ONSET + 45)))
    for each in [only(farm, "temperature_models")] * (meanwhile == "switched off") + [farm]:
        monitor = FarmMonitor.restore(each, retrained, monitor.save())
    assert monitor.add(between(records, ONSET + 45)).alarms == []
    (still,) = monitor.status().alarms
    assert still.alarm_id == alarm.alarm_id
    assert still.evidence["excess_k"] == pytest.approx(8, abs=1.5)


@pytest.mark.parametrize("turbines", [1, 3])
def test_a_model_that_puts_a_fault_down_to_the_season_is_not_used_for_its_alarm(turbines):
    farm = only(simulated_farm(turbines), "lasting_rise")
    records = simulate(farm, ONSET + 77, faults=[heat(0, 8, "T01"), heat(0, -8, "T01", ONSET + 60)])
    monitor = FarmMonitor(farm, train(farm, between(records, 0, TRAINING_DAYS)))
    (alarm,) = raised(monitor.add(between(records, TRAINING_DAYS, ONSET + 30)))
    partly_faulty = train(farm, between(records, ONSET - 30, ONSET + 30))
    for days in (30, 45):  # the second retraining must not take the first for the old model
        monitor = FarmMonitor.restore(farm, replace(partly_faulty, start=days), monitor.save())
        outputs = monitor.add(between(records, ONSET + days, ONSET + days + 15))
        assert outputs.alarms == []
        assert series(outputs, "excess")[:, 0, 1] == pytest.approx(8, abs=0.7)
    on_the_page = monitor.recent().trace(0, [BEARING]).signals[BEARING].residual
    assert np.nanmedian(on_the_page) == pytest.approx(8, abs=1)
    assert f"T01 {BEARING}" in monitor.status().notes["temperature_models"]

    (cleared,) = monitor.add(between(records, ONSET + 60, ONSET + 76)).alarms
    assert (cleared.alarm_id, cleared.state) == (alarm.alarm_id, "cleared")
    monitor = FarmMonitor.restore(farm, partly_faulty, monitor.save())
    monitor.add(between(records, ONSET + 76))
    assert "temperature_models" not in monitor.status().notes


@pytest.mark.parametrize(
    ("stood", "learnt", "ends"), [(False, True, 58), (True, True, 58), (True, True, 40), (True, False, 40)]
)
def test_retraining_in_the_restart_that_upgrades_the_first_release_leaves_an_alarm_to_its_fault(
    farm, bundle, overheated, stood, learnt, ends
):
    records = monitored(farm, max(ends, 47) + 17, heat(5, 8), heat(0, -8, onset=ONSET + ends))
    records = stopped(farm, records, ONSET + 35, ONSET + 47) if stood else records
    monitor = FarmMonitor(farm, bundle)
    (alarm,) = raised(monitor.add(between(records, 0, ONSET + 45)))
    retrained = overheated[1] if learnt else replace(bundle, start=bundle.start - 1)
    monitor = FarmMonitor.restore(farm, retrained, as_first_release(monitor.save()))
    (cleared,) = monitor.add(between(records, ONSET + 45)).alarms
    assert (cleared.alarm_id, cleared.state) == (alarm.alarm_id, "cleared")
    assert to_seconds(cleared.time) > day(ONSET + ends + 7)


def test_a_repair_reaches_a_detector_that_was_off(farm, bundle, overheated):
    monitor, records = FarmMonitor(farm, bundle), overheated[0]
    monitor.add(between(records, 0, ONSET + 20))
    monitor = FarmMonitor.restore(only(farm, "temperature_models"), bundle, monitor.save())
    assert states(monitor.add(repair(ONSET + 19))) == [("T02", "gearbox", "cleared")]
    monitor = FarmMonitor.restore(farm, bundle, monitor.save())
    assert monitor.add(between(records, ONSET + 20, ONSET + 45)).alarms == []


def test_a_hot_sensor_that_fails_does_not_clear_its_alarm(farm, bundle, overheated):
    records = between(overheated[0], 0, ONSET + 45)
    records.values[(records.turbine == 1) & (records.time >= day(ONSET + 20)), farm.tags.index(BEARING)] = 205
    assert "cleared" not in [state for *_, state in states(replay(farm, bundle, [records]).outputs)]


def test_on_edp_an_alarm_outlasts_a_long_stop():
    folder = real_data("edp")
    farm = only(load_config(folder / "farm.yaml").farm(None), "sudden_rise")
    past, later = (load_records([folder / f"scada-{year}.csv.gz"], farm) for year in (2016, 2017))
    alarms = replay(farm, train(farm, past), later.batches()).outputs.alarms
    own = [(a.state, a.time.month) for a in alarms if (a.turbine, a.component) == ("T07", "transformer")]
    assert own == [("raised", 6), ("escalated", 7), ("cleared", 10)]


def test_a_farm_with_no_bundle_learns_and_then_monitors(farm):
    farm = farm.replace(ensemble={"members": [{"technique": "thermal_linear"}]})  # it trains six times
    records = simulate(farm, 130, faults=[heat(30, 8, onset=95)])
    monitor = FarmMonitor(farm, None)
    run(monitor, [between(records, 0, 20)])
    assert all(monitor.status().learning)
    assert monitor.status().off["temperature_models"] == "learning from the stream"
    outputs = run(monitor, [])
    for first, last in ((20, 45), (45, 92), (92, 130)):
        monitor = FarmMonitor.restore(farm, None, monitor.save())
        outputs.extend(monitor.add(between(records, first, last)))
        assert not any(monitor.status().learning)
    assert [(alarm.turbine, alarm.component) for alarm in raised(outputs)] == [("T02", "gearbox")]
    assert outputs.alarms == run(FarmMonitor(farm, None), [records]).alarms


def test_a_new_turbine_borrows_the_farms_model(farm, bundle):
    grown = farm.replace(turbines=(*farm.turbines, "T05"))
    records = monitored(grown, 60, heat(20, 8, "T05", onset=ONSET + 25))
    monitor = FarmMonitor(grown, bundle)
    outputs = run(monitor, [between(records, 0, TRAINING_DAYS + 5)])
    assert monitor.status().learning == (False, False, False, False, True)
    outputs.extend(monitor.add(between(records, TRAINING_DAYS + 5)))
    assert not any(monitor.status().learning)
    assert [alarm.turbine for alarm in raised(outputs)] == ["T05"]


@pytest.mark.parametrize("turbines", [1, 2])
def test_a_small_farm_runs_what_it_can(farm, turbines):
    small = farm.replace(turbines=farm.turbines[:turbines], detectors_off=farm.detectors_off)
    result = replay(
        small, train(small, simulate(small, TRAINING_DAYS)), [monitored(small, 30, heat(20, 8, "T01"))]
    )
    (alarm,) = raised(result.outputs)
    assert "too few peers" in alarm.summary
    assert (
        FarmMonitor(small.replace(detectors_off=()), None)
        .status()
        .off["peer_factors"]
        .endswith("three turbines")
    )


def held(values, days):
    return np.full(len(values), values[0])


SENSOR_FAULTS = {
    "frozen": (BEARING, "frozen", held),
    "sentinel 205": (BEARING, "invalid", lambda values, days: np.full(len(values), 205)),
    "sentinel 850 now and then": (BEARING, "invalid", lambda v, days: np.where(days % 0.5 < 0.02, 850, v)),
    "sentinel -273.2": (BEARING, "invalid", lambda values, days: np.full(len(values), -273.2)),
    "jump": (BEARING, "jump", lambda values, days: values + 55),
    "missing tag": (BEARING, "missing", lambda values, days: values * np.nan),
    "frozen ambient": ("ambient_temperature", "frozen|disagrees", held),
    "ambient jumps": ("ambient_temperature", "disagrees", lambda values, days: values - 25),
    "ambient drifts": ("ambient_temperature", "disagrees", lambda values, days: values - days),
    "frozen power": ("power", "frozen", lambda values, days: np.full(len(values), 300.0)),
    "frozen speed": ("generator_speed", "frozen", lambda values, days: np.full(len(values), 1050.0)),
}


@pytest.mark.parametrize("kind", SENSOR_FAULTS)
def test_a_sensor_fault_is_one_data_quality_alarm_and_never_blames_a_machine(farm, bundle, kind):
    tag, fault, spoil = SENSOR_FAULTS[kind]
    records = monitored(farm, 40)
    rows = (records.turbine == 1) & (records.time >= day(ONSET)) & (records.time < day(ONSET + 25))
    values, column = records.values.copy(), farm.tags.index(tag)
    values[rows, column] = spoil(values[rows, column], (records.time[rows] - day(ONSET)) / DAY_S)
    outputs = replay(farm, bundle, [replace(records, values=values)]).outputs
    if kind == "jump":
        # It may be heat, until the way in which it ends shows otherwise.
        unsure = [a for a in outputs.alarms if a.evidence["sources"] == "overheat"]
        assert [(a.state, a.evidence["cause"]) for a in unsure] == [
            ("raised", "unknown"),
            ("cleared", "sensor"),
        ]
        outputs.alarms = [a for a in outputs.alarms if a not in unsure]
    assert [(a.turbine, a.category, a.signals, a.state) for a in outputs.alarms] == [
        ("T02", "data_quality", (tag,), state) for state in ("raised", "cleared")
    ]
    assert outputs.alarms[0].evidence["fault"] in fault.split("|")


def test_a_silent_turbine_and_a_repeated_record_are_feed_faults(farm, bundle):
    records = monitored(farm, 10, Fault("silent", "T03", ONSET, 2))
    rows = np.flatnonzero((records.turbine == 0) & (records.time >= day(ONSET)))
    first = rows[np.argmax(records.values[rows, farm.column["power"]] > 500)]
    records.values[rows[rows > first][:200]] = records.values[first]
    alarms = raised(replay(farm, bundle, [records]).outputs)
    assert {(a.turbine, a.component, a.evidence["fault"]) for a in alarms} == {
        ("T03", "feed", "silent"),
        ("T01", "feed", "frozen"),
    }


def test_records_with_no_values_are_silence(farm, bundle):
    records = monitored(farm, 3)
    records.values[(records.turbine == 2) & (records.time >= day(ONSET))] = np.nan
    outputs = replay(farm, bundle, [records]).outputs
    assert [(alarm.turbine, alarm.component) for alarm in outputs.alarms] == [("T03", "feed")]
    assert series(outputs, "coverage")[-1, 2] == 0


def test_whole_degrees_and_thermostats_are_not_frozen(farm):
    records = simulate(farm, 150)
    records.values[:, farm.temperature_columns] = records.values[:, farm.temperature_columns].round()
    oil = farm.tags.index("gearbox_oil_temp")
    records.values[:, oil] = np.minimum(records.values[:, oil], 48)
    result = replay(farm, train(farm, between(records, 0, TRAINING_DAYS)), [between(records, TRAINING_DAYS)])
    assert result.outputs.alarms == []
