from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.registry import only
from rotorwatch.domain.events import Maintenance, Status
from rotorwatch.domain.time import HOUR_S, to_datetime
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.training import train
from rotorwatch.simulation import farm as simulator
from rotorwatch.simulation.farm import Fault, simulate, simulated_farm
from tests.detectors.performance.support import (
    FARM,
    SEED,
    TRAINED,
    after,
    booked_kwh,
    missing_kwh,
    monitor,
    rows,
    simulated,
    stop,
    trained,
)
from tests.support import as_first_release, between, raised, run, series

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WIND = FARM.column["wind_speed"]
CAP = Fault("cap", "T02", 2, 8, 0.4)


def test_a_healthy_farm_raises_nothing_and_books_only_its_stops():
    result = monitor(simulated(90))
    booked = booked_kwh(result)
    assert not result.outputs.alarms
    assert booked["stops"].all()
    assert not (booked["underperformance"] + booked["curtailment"] + booked["icing"]).any()
    for ratio in ("power_curve_ratio", "peer_power_ratio"):
        assert np.nanmedian(series(result.outputs, ratio)) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("fault", [CAP, Fault("loss", "T02", 2, 12, 0.1), Fault("loss", "T02", 2, 25, 0.05)])
def test_a_loss_gives_one_alarm_with_its_energy_and_cost_and_then_clears(fault):
    farm = FARM.replace(money={"price_per_mwh": 80, "currency": "GBP"})
    records = simulated(45, fault)
    result = monitor(records, farm)
    first, last = result.outputs.alarms[0], result.outputs.alarms[-1]
    assert {(a.alarm_id, a.turbine, a.component) for a in result.outputs.alarms} == {
        (first.alarm_id, "T02", "production")
    }
    assert last.state == "cleared"
    lost_kwh = last.evidence["lost_energy_kwh"]
    assert lost_kwh == pytest.approx(missing_kwh(simulated(45), records), rel=0.2)
    assert last.evidence["cost"] == pytest.approx(0.08 * lost_kwh, abs=0.1)
    assert "GBP" in first.summary
    assert booked_kwh(result)["underperformance"] == pytest.approx([0, lost_kwh, 0, 0], rel=0.1)
    assert (last.severity == "critical") == (lost_kwh >= 12 * FARM.rated_power_kw)


def test_a_cap_that_ripples_is_raised_within_six_hours_of_biting():
    records = simulated(10)
    biting = rows(records, 2, 10, turbine=1) & (records.values[:, 0] > 1000)
    records.values[biting, 0] = np.random.default_rng(0).normal(1000, 2, biting.sum())
    (alarm,) = raised(monitor(records).outputs)
    assert alarm.time.timestamp() <= records.time[biting][35] + 600
    assert alarm.evidence["cap_kw"] == pytest.approx(1000, abs=5)
    assert alarm.evidence["cause"] == "power_limit"
    assert "cost" not in alarm.evidence


@pytest.mark.parametrize("excuse", ["power_setpoint", "curtailed", "status", "permitted", "whole farm"])
def test_curtailment_is_booked_apart_and_raises_nothing(excuse):
    faults = [replace(CAP, turbine=name) for name in FARM.turbines] if excuse == "whole farm" else [CAP]
    farm, records, events = FARM, simulated(12, *faults), []
    lost_kwh, told = missing_kwh(simulated(12), records), rows(records, 2, 10, turbine=1)
    if excuse == "permitted":
        farm = FARM.replace(performance={"permitted_caps_kw": [800]})
    elif excuse == "status":
        farm = FARM.replace(detectors_off=[name for name in FARM.detectors_off if name != "status_log"])
        span = {"time": to_datetime(after(2)), "end": to_datetime(after(10))}
        events = [Status(farm=farm.name, turbine="T02", status="Curtailment", message="Curtailment", **span)]
    elif excuse != "whole farm":
        farm = FARM.replace(signals={**FARM.signals, excuse: "told"})
        signal = told if excuse == "curtailed" else np.where(told, 800, 2000)
        records = replace(records, values=np.insert(records.values, len(FARM.signals), signal, 1))
    result = monitor(records, farm, events=events)
    assert not result.outputs.alarms
    assert booked_kwh(result)["curtailment"].sum() == pytest.approx(lost_kwh, rel=0.1)


def test_a_setpoint_that_is_not_reached_hides_no_cap():
    farm, records = FARM.replace(signals={**FARM.signals, "power_setpoint": "told"}), simulated(10, CAP)
    setpoint = np.where(rows(records, 2, 10, turbine=1), 1800, 2000)
    records = replace(records, values=np.insert(records.values, len(FARM.signals), setpoint, 1))
    assert [alarm.turbine for alarm in raised(monitor(records, farm).outputs)] == ["T02"]


def test_a_long_stop_is_booked_as_one():
    records = simulated(12)
    stop(records.values, rows(records, 2, 8, turbine=0))
    result, usual = monitor(records), monitor(simulated(12))
    assert [alarm.component for alarm in raised(result.outputs)] == ["standstill"]
    added_kwh = booked_kwh(result)["stops"] - booked_kwh(usual)["stops"]
    assert added_kwh[0] == pytest.approx(missing_kwh(simulated(12), records), rel=0.1)


def cold_spell(monkeypatch, wind_factor):
    """From day 3 to 10 the air is 20 K colder and damp."""
    usual = simulator._weather

    def weather(*arguments):
        made, week = usual(*arguments), slice((TRAINED + 3) * 144, (TRAINED + 10) * 144)
        made["ambient"] -= np.interp(
            np.arange(len(made["wind"])) / 144 - TRAINED, [2.5, 3, 10, 10.5], [0, 20, 20, 0]
        )
        made["humidity"][week] = 95
        made["wind"][week] = made["wind"][week] * wind_factor + 3
        return made

    trained()
    monkeypatch.setattr(simulator, "_weather", weather)


@pytest.mark.parametrize("icing_below_c", [2, -60])
def test_a_cold_windy_week_is_blamed_on_nothing(monkeypatch, icing_below_c):
    cold_spell(monkeypatch, 1.3)
    result = monitor(simulated(20), FARM.replace(performance={"icing_below_c": icing_below_c}))
    assert not result.outputs.alarms
    assert not (booked_kwh(result)["underperformance"] + booked_kwh(result)["icing"]).any()


def test_a_loss_in_freezing_fog_is_booked_as_icing(monkeypatch):
    cold_spell(monkeypatch, 1)
    records = simulated(14)
    iced = rows(records, 3, 10, turbine=2) & (records.values[:, 0] > 0)
    records.values[iced, 0] *= np.random.default_rng(0).uniform(0.62, 0.85, iced.sum())
    result = monitor(records)
    assert not result.outputs.alarms
    assert booked_kwh(result)["icing"] == pytest.approx(
        [0, 0, missing_kwh(simulated(14), records), 0], rel=0.1
    )


@pytest.mark.parametrize(("size", "ramp_days"), [(0.07, 0.01), (-0.07, 0.01), (0.1, 40)])
def test_a_drifting_anemometer_is_a_sensor_fault_and_hides_no_later_loss(size, ramp_days):
    records = simulated(75, Fault("loss", "T01", 60, 15, 0.1))
    progress = np.clip((records.time - after(3)) / (ramp_days * 24 * HOUR_S), 0, 1)
    records.values[:, WIND] *= 1 + size * progress * (records.turbine == 0)
    outputs = monitor(records).outputs
    (sensor,), (loss,) = raised(outputs, "data_quality"), raised(outputs, "performance")
    assert (sensor.turbine, sensor.component) == ("T01", "wind_speed")
    assert np.sign(sensor.evidence["drift_percent"]) == np.sign(size)
    assert loss.turbine == "T01"
    assert after(60) < loss.time.timestamp() <= after(67)


def test_a_mended_anemometer_is_trusted_again():
    records = simulated(55, Fault("anemometer", "T02", 5, 25, -0.1))
    mended = Maintenance(farm=FARM.name, turbine="T02", component="wind_speed", time=to_datetime(after(30)))
    outputs = replay(FARM, trained(), [records], [mended]).outputs
    assert [(a.component, a.state) for a in outputs.alarms] == [
        ("wind_speed", "raised"),
        ("wind_speed", "cleared"),
    ]


def test_training_leaves_out_a_permitted_cap():
    farm = FARM.replace(performance={"permitted_caps_kw": [1200]})
    records = simulate(farm, 60, faults=[Fault("cap", turbine, 0, 45, 0.6) for turbine in farm.turbines])
    curves = train(farm, records).models["power_curve"]["reference"]["curves"]
    assert curves[:, 32] == pytest.approx(1, abs=0.03), "rated power at 16 m/s"


def test_a_slow_decline_does_not_become_the_baseline():
    records = simulated(300)
    records.values[:, 0] *= 1 - 0.1 * (records.time - after(0)) / (after(300) - after(0)) * (
        records.turbine == 2
    )
    assert [alarm.turbine for alarm in monitor(records).status.alarms] == ["T03"]


@pytest.mark.parametrize("component", [None, "production"])
def test_a_repair_ends_the_episode_and_a_loss_that_goes_on_starts_a_new_sum(component):
    repair = Maintenance(farm=FARM.name, turbine="T02", component=component, time=to_datetime(after(12)))
    for fault in (replace(CAP, days=10), Fault("loss", "T02", 2, 10, 0.15)):
        alarms = monitor(simulated(22, fault), events=[repair]).outputs.alarms
        assert alarms[-1].summary == "Cleared by maintenance."
    outputs = monitor(simulated(22, Fault("loss", "T02", 2, 20, 0.15)), events=[repair]).outputs
    _, again = raised(outputs)
    assert again.evidence["since"] >= f"{repair.time:%Y-%m-%d}"


def test_a_new_turbine_borrows_the_farms_curve_and_learns_its_level():
    farm = only(simulated_farm(5), "root_cause")
    assert monitor(simulated(2, farm=farm), farm).status.learning == (False,) * 4 + (True,)
    result = monitor(simulated(45, Fault("loss", "T05", 30, 15, 0.1), farm=farm), farm)
    assert [alarm.turbine for alarm in raised(result.outputs)] == ["T05"]
    assert not any(result.status.learning)


@pytest.mark.parametrize("turbines", [1, 2])
def test_power_and_wind_alone_are_enough_even_from_a_cold_start(turbines):
    signals = {"power": "power", "wind_speed": "wind_speed"}
    farm = only(simulated_farm(turbines), "root_cause").replace(signals=signals, temperatures={})
    result = replay(farm, None, [simulate(farm, 55, SEED, [Fault("loss", "T01", 42, 13, 0.2)])])
    (alarm,) = raised(result.outputs)
    assert alarm.turbine == "T01"
    assert ("No peer could be compared" in result.status.alarms[0].summary) == (turbines == 1)
    assert "cap_kw" not in result.status.alarms[0].evidence


def test_retraining_keeps_an_open_alarm():
    records = simulated(20, Fault("loss", "T02", 2, 30, 0.15))
    first = FarmMonitor(FARM, trained())
    (alarm,) = raised(run(first, [between(records, 0, TRAINED + 10)]))
    second = FarmMonitor.restore(FARM, train(FARM, simulate(FARM, 40, SEED)), first.save())
    assert not raised(run(second, [between(records, TRAINED + 10)]))
    (still,) = second.status().alarms
    assert still.alarm_id == alarm.alarm_id
    assert still.evidence["lost_energy_kwh"] > 1.5 * alarm.evidence["lost_energy_kwh"]


@pytest.mark.parametrize("stored", [bytes, as_first_release])
def test_retraining_on_a_loss_keeps_its_alarm_until_it_ends(stored):
    records, monitor = simulated(45, Fault("loss", "T02", 0, 35, 0.15)), FarmMonitor(FARM, trained())
    monitor.add(past := between(records, 0, TRAINED + 20))
    monitor = FarmMonitor.restore(FARM, train(FARM, past), stored(monitor.save()))
    (cleared,) = monitor.add(between(records, TRAINED + 20)).alarms
    assert (cleared.state, cleared.time.timestamp() > after(35)) == ("cleared", True)


def test_curves_that_put_a_loss_down_to_the_season_are_not_used_for_its_alarm():
    records = simulate(FARM, TRAINED + 42, SEED, [Fault("loss", "T02", TRAINED, 35, 0.15)])
    retrained = FarmMonitor(FARM, trained())
    retrained.add(between(records, TRAINED, TRAINED + 20))
    later = between(records, TRAINED + 20)
    wanted = FarmMonitor.restore(FARM, trained(), retrained.save()).add(later)
    partly_faulty = train(FARM, between(records, TRAINED - 20, TRAINED + 20))
    for start in (1, 2):  # the second retraining must not take the first for the old curves
        retrained = FarmMonitor.restore(FARM, replace(partly_faulty, start=start), retrained.save())
    found = retrained.add(later)
    for ratio in ("power_curve_ratio", "peer_power_ratio"):
        assert series(found, ratio)[:, 1] == pytest.approx(series(wanted, ratio)[:, 1], abs=0.01, nan_ok=True)
    assert [(a.id, a.state) for a in found.alarms] == [(a.id, "cleared") for a in wanted.alarms] != []
    assert "T02" in retrained.status().notes["power_curve"]
    assert not FarmMonitor.restore(FARM, partly_faulty, retrained.save()).status().notes


def test_training_leaves_out_what_the_status_log_calls_curtailed():
    farm = only(FARM, "power_curve", "loads", "status_log")
    records = simulate(farm, 60, SEED, [Fault("cap", name, 0, 45, 0.5) for name in farm.turbines])
    period = {"time": to_datetime(after(-60)), "end": to_datetime(after(-15)), "status": "Curtailed"}
    bundle = train(farm, records, [Status(farm=farm.name, turbine=name, **period) for name in farm.turbines])
    curves = FarmMonitor(farm, bundle).details()["power_curve"]["reference_kw"]
    from_14_to_17_m_s = np.array([*curves, bundle.models["loads"]["curve_kw"][: curves.shape[1]]])[:, 28:35]
    assert from_14_to_17_m_s == pytest.approx(2000, rel=0.04)


def test_the_details_add_up_to_the_index_by_month_and_wind():
    records = simulated(45, CAP)
    result = monitor(records)
    details = result.details["power_curve"]
    assert details["months"] == ["2024-03", "2024-04"]
    for cause, kwh in booked_kwh(result).items():
        assert details["lost_kwh"][cause].sum(1) == pytest.approx(kwh, rel=1e-4)
    assert details["produced_kwh"].sum() == pytest.approx(records.values[:, 0].clip(0).sum() / 6, rel=1e-3)
    march = details["shortfall_by_wind_kwh"][1, 0]
    assert march[details["wind_m_s"] >= 8].sum() == pytest.approx(
        missing_kwh(simulated(45), records), rel=0.1
    )
    assert details["reference_kw"][:, details["wind_m_s"] == 16] == pytest.approx(2000, rel=0.02)


def test_peers_that_peak_at_the_cap_by_chance_do_not_excuse_it():
    records = simulated(60, replace(CAP, days=58))
    result = monitor(records)
    assert not booked_kwh(result)["curtailment"].any()
    (alarm,) = result.status.alarms
    assert alarm.evidence["lost_energy_kwh"] == pytest.approx(missing_kwh(simulated(60), records), rel=0.1)
