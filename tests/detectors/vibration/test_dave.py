from functools import cache

import numpy as np
import pytest

from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.registry import ruled_out
from rotorwatch.domain.events import Maintenance
from rotorwatch.domain.time import to_datetime
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.training import train
from rotorwatch.simulation.farm import simulated_farm
from rotorwatch.simulation.spectra import (
    BearingFault,
    SharedChange,
    simulate_with_spectra,
    with_sensors,
)
from tests.support import as_first_release, between, comparable, day, raised, run, series
from tests.vibration import FARM, SENSOR, TRAINED_DAYS, future, monitored, past, scaled, sensor_farm, trained

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ALONE = sensor_farm()


@cache
def healthy():
    return future(24)


def altered(turbine, factor, first_day, last_day=99):
    """The healthy future, with one turbine's spectra multiplied for a while."""
    records, spectra = healthy()
    span = range(day(TRAINED_DAYS + first_day), day(TRAINED_DAYS + last_day))
    return records, [scaled(s, factor) if s.turbine == turbine and s.seconds in span else s for s in spectra]


def repair(turbine, days, component="main_bearing"):
    return Maintenance(
        farm=FARM.name, turbine=turbine, component=component, time=to_datetime(day(TRAINED_DAYS + days))
    )


def test_two_defects_at_once_are_both_named_with_their_frequency_and_grow_critical():
    faults = [
        BearingFault(name, "main_bearing", TRAINED_DAYS - 20, 50, peak_db=40) for name in ("T03", "T05")
    ]
    outputs = monitored(*future(28, faults), ALONE).outputs
    assert sorted((a.turbine, a.component, a.category) for a in raised(outputs)) == [
        ("T03", "main_bearing", "condition"),
        ("T05", "main_bearing", "condition"),
    ]
    for alarm in raised(outputs):
        # 28 rollers pass the inner race 15 times a turn, and the rotor turns at 0.15 to 0.25 Hz.
        assert alarm.evidence["vibration_band"] in ("2.35–3.53 Hz", "3.53–4.71 Hz")
        assert alarm.evidence["vibration_pairs"] > 1
        assert alarm.signals == (SENSOR,)
    assert [a.severity for a in outputs.alarms if a.state == "escalated"] == ["critical"] * 2


def test_one_bearing_gives_one_alarm_with_both_kinds_of_evidence():
    farm = sensor_farm(4, ("vibration", "temperature_models", "lasting_rise", "sudden_rise"))
    records, spectra = simulate_with_spectra(
        farm, 108, faults=[BearingFault("T02", "main_bearing", 60, 50, 14)]
    )
    bundle = train(farm, between(records, 0, 60), spectra)
    run = replay(farm, bundle, [between(records, 60)], [s for s in spectra if s.seconds >= day(60)])
    assert [(a.turbine, a.component) for a in raised(run.outputs)] == [("T02", "main_bearing")]
    (alarm,) = run.status.alarms
    assert {SENSOR, "main_bearing_temp"} <= set(alarm.signals)
    assert alarm.evidence["vibration_rise_db"] > 3 and alarm.evidence["excess_k"] > 3
    assert "," in run.outputs.alarms[-1].evidence["sources"] and alarm.severity == "critical"


@pytest.mark.parametrize("change", [{"gain_db": 12}, {"gain_db": -15}, {"tone_db": 35}])
def test_a_change_that_the_whole_farm_shares_raises_nothing(change):
    outputs = monitored(*future(14, changes=[SharedChange(TRAINED_DAYS + 4, **change)]), ALONE).outputs
    assert not outputs.alarms
    assert np.isfinite(series(outputs, "vibration_distance")[-1]).sum() >= 5


def test_a_shared_change_raises_nothing_when_only_one_turbine_has_reported_it():
    records, spectra = altered("T03", 10, 8)
    spectra = [s for s in spectra if s.turbine == "T03" or s.seconds < day(TRAINED_DAYS + 8)]
    assert not monitored(records, spectra, ALONE).outputs.alarms


def test_a_shared_tone_that_gear_mesh_hides_at_most_speeds_raises_nothing():
    farm = sensor_farm(13)
    farm = farm.replace(
        vibration={"sensors": {"gearbox_fft": with_sensors(farm).vibration.sensors["gearbox_fft"]}}
    )
    records, spectra = simulate_with_spectra(farm, 80, 102, changes=[SharedChange(40, 6, 28)])
    bundle = train(farm, between(records, 0, 40), spectra)
    run = replay(farm, bundle, [between(records, 40)], [s for s in spectra if s.seconds >= day(40)])
    assert (series(run.outputs, "vibration_distance") > 1).mean() > 0.05
    assert not run.outputs.alarms


def test_a_burst_of_loud_spectra_raises_nothing():
    records, spectra = healthy()
    last = [s for s in spectra if s.turbine == "T03"][20]
    burst = [scaled(last, 10).model_copy(update={"time": to_datetime(last.seconds + n)}) for n in range(1, 9)]
    outputs = monitored(records, [*spectra, *burst], ALONE).outputs
    assert np.nanmax(series(outputs, "vibration_distance")[:, 2]) > 2
    assert not outputs.alarms


def test_an_alarm_clears_when_the_vibration_ends():
    alarms = monitored(*altered("T03", 3, 2, 9), ALONE).outputs.alarms
    assert [(a.turbine, a.state) for a in alarms] == [("T03", "raised"), ("T03", "cleared")]


def test_an_alarm_stays_open_when_the_spectra_stop():
    records, spectra = altered("T03", 3, 2)
    spectra = [s for s in spectra if s.turbine != "T03" or s.seconds < day(TRAINED_DAYS + 8)]
    run = monitored(records, spectra, ALONE)
    assert [a.turbine for a in run.status.alarms] == ["T03"]
    assert np.isnan(series(run.outputs, "vibration_distance")[-1, 2])
    assert series(run.outputs, "vibration_age_hours")[-1, 2] > 15 * 24


def test_a_sensor_gone_quiet_is_a_matter_of_data_quality():
    alarms = raised(monitored(*altered("T04", 0.05, 3), ALONE).outputs)
    assert [(a.turbine, a.category, a.component) for a in alarms] == [("T04", "data_quality", SENSOR)]
    assert alarms[0].evidence["vibration_drop_db"] == pytest.approx(26, abs=3)


@pytest.mark.parametrize(("component", "states"), [(SENSOR, 3), ("main_bearing", 1)])
def test_a_quiet_sensor_starts_afresh_with_its_own_repair_alone(component, states):
    records, spectra = altered("T04", 0.05, 3)
    alarms = monitored(records, [*spectra, repair("T04", 12, component)], ALONE).outputs.alarms
    assert [a.state for a in alarms] == ["raised", "cleared", "raised"][:states]
    if component == SENSOR:
        # Four spectra from after the repair must show it, at one verdict in six hours.
        assert (alarms[2].time - alarms[1].time).total_seconds() >= 18 * 3600


@pytest.mark.parametrize(("component", "alarms"), [("main_bearing", 0), (None, 1), ("gearbox", 1)])
def test_only_a_repair_of_the_component_has_its_levels_learnt_anew(component, alarms):
    records, spectra = altered("T03", 3, 2)
    run = monitored(records, [*spectra, repair("T03", 2, component)], ALONE)
    assert len(raised(run.outputs)) == alarms
    assert np.isfinite(series(run.outputs, "vibration_distance")[-1, 2])


def test_a_turbine_that_training_did_not_hear_is_learnt_from_the_stream():
    records, events = past()
    bundle = train(ALONE, records, [event for event in events if event.turbine != "T06"])
    records, spectra = altered("T06", 4, 16)
    assert replay(ALONE, bundle, [between(records, 0, TRAINED_DAYS + 3)], spectra).status.learning[5]
    run = replay(ALONE, bundle, [records], spectra)
    (alarm,) = raised(run.outputs)
    assert (alarm.turbine, alarm.time.timestamp() > day(TRAINED_DAYS + 16)) == ("T06", True)
    assert not any(run.status.learning)


def test_the_order_and_repetition_of_spectra_change_nothing():
    records, spectra = altered("T03", 3, 2)
    records, monitor = between(records, 0, TRAINED_DAYS + 8), FarmMonitor(ALONE, trained())
    spectra = [s for s in spectra if s.seconds < day(TRAINED_DAYS + 8)]
    for at in np.random.default_rng(0).permutation(2 * len(spectra)):
        monitor.add(spectra[at // 2])
    indices, alarms = comparable(monitor.add(records))
    expected = comparable(monitored(records, spectra, ALONE).outputs)
    assert alarms == expected[1] != []
    assert indices == expected[0][: len(indices)]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            {"amplitudes": (1.0,) * 399},
            "has 399 lines, but sensor 'main_bearing_envelope' is configured with 400",
        ),
        ({"amplitudes": ()}, "has 0 lines"),
        (
            {"axis_max": 40},
            "the axis ends at 40 Hz, but sensor 'main_bearing_envelope' is configured with 20 Hz",
        ),
        ({"kind": "cepstrum"}, "the kind is cepstrum"),
        ({"sensor": "main_bearing_envelop"}, "did you mean 'main_bearing_envelope'?"),
        ({"amplitudes": (0.0,) * 400}, "all zero"),
        ({"amplitudes": (-40.0,) * 400}, "not decibels"),
    ],
)
def test_a_wrong_spectrum_is_rejected_with_the_reason(changes, reason):
    good, monitor = healthy()[1][0], FarmMonitor(ALONE, trained())
    assert not monitor.add(good.model_copy(update={"axis_max": 19.95})).rejections
    (rejection,) = monitor.add(good.model_copy(update=changes)).rejections
    assert rejection.reason == "bad_spectrum"
    assert reason in rejection.detail


def test_a_model_is_not_applied_to_a_sensor_whose_axis_has_changed():
    sensor = FARM.vibration.sensors[SENSOR].model_copy(update={"axis_max": 50})
    farm = ALONE.replace(vibration={"sensors": {SENSOR: sensor}})
    assert "train again" in FarmMonitor(farm, trained()).status().off["vibration"]
    records, events = past()
    assert "the axis ends at 20 Hz" in train(farm, records[:500], events[:9]).off["vibration"]


def test_two_turbines_are_too_few():
    assert "three turbines" in ruled_out(sensor_farm(2))["vibration"]


def test_a_farm_without_sensors_has_it_off():
    assert ruled_out(simulated_farm(3))["vibration"] == "no vibration sensors are configured"


def test_training_on_a_fault_while_upgrading_the_first_release_keeps_its_alarm_until_it_ends():
    faulty, mended = future(20, [BearingFault("T03", "main_bearing", TRAINED_DAYS - 60, 90)]), future(32)
    monitor = FarmMonitor(ALONE, trained())
    (alarm,) = raised(run(monitor, [*faulty[1], between(faulty[0], 0, TRAINED_DAYS + 10)]))
    retrained = train(ALONE, *faulty)
    monitor = FarmMonitor.restore(ALONE, retrained, as_first_release(monitor.save()))
    monitor.add(between(faulty[0], TRAINED_DAYS + 10))
    assert monitor.status().alarms[0].evidence["vibration_rise_db"] >= alarm.evidence["vibration_rise_db"]
    later = [one for one in mended[1] if one.seconds >= day(TRAINED_DAYS + 20)]
    (cleared,) = run(monitor, [*later, between(mended[0], TRAINED_DAYS + 20)]).alarms
    assert (cleared.alarm_id, cleared.state) == (alarm.alarm_id, "cleared")
