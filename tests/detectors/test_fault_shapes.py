"""Faults of each shape are caught and told as they are. All of it is simulated."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from rotorwatch.analysis.backtest.fault_trial import with_faults
from rotorwatch.analysis.backtest.shapes import Bursts, Cooler, Injected, Ramp, Step
from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.registry import only
from rotorwatch.detectors.temperature.course import fit_course
from rotorwatch.detectors.temperature.familiarity import Familiarity, days_by_ambient
from rotorwatch.detectors.temperature.lasting import LastingRise, Limit
from rotorwatch.detectors.temperature.wording import Part, Rise, lasting_rise
from rotorwatch.domain.config import load_config
from rotorwatch.domain.time import DAY_S, to_seconds
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.training import train
from rotorwatch.inputs.records import load_records
from rotorwatch.models.temperature.baseline import Baseline
from rotorwatch.simulation.farm import simulate
from rotorwatch.state.memory import Memory
from tests.support import TRAINING_DAYS, between, day, raised

ONSET = TRAINING_DAYS + 10
WHERE = "T02", "gearbox", "gearbox_bearing_temp"


@pytest.fixture(scope="module")
def farm(farm):
    return only(farm, "lasting_rise")


@pytest.fixture(scope="module")
def bundle(farm):
    return train(farm, simulate(farm, TRAINING_DAYS))


@pytest.fixture(scope="module")
def records(farm):
    return between(simulate(farm, ONSET + 50), TRAINING_DAYS)


@dataclass(frozen=True)
class AtLowLoad(Injected):
    def added_k(self, time, load):
        return 12.0 * (time >= self.onset) * (load < 0.15)


def since(alarm):
    return np.datetime64(alarm.evidence["since"][:19], "s").astype(int)


@pytest.mark.parametrize(
    ("kind", "shape", "within_days", "suggests"),
    [
        (Step, "step", 4, "changed part"),
        (Cooler, "high_load", 30, "fouled cooler"),
        (Bursts, "bursts", 14, "sticking fan"),
        (AtLowLoad, "low_load", 10, "low speed"),
    ],
)
def test_each_shape_is_caught_and_named(farm, bundle, records, kind, shape, within_days, suggests):
    faulty = with_faults(farm, records, [kind(*WHERE, day(ONSET))])
    (alarm,) = raised(replay(farm, bundle, [faulty]).outputs)
    assert (alarm.turbine, alarm.component, *alarm.signals) == WHERE
    assert to_seconds(alarm.time) <= day(ONSET + within_days)
    assert alarm.evidence["shape"] == shape
    assert suggests in alarm.summary
    if kind is Step:
        assert (since(alarm), alarm.evidence["growth_k_per_week"]) == (day(ONSET), 0)


def test_a_part_is_never_warm_since_before_its_first_record(farm, bundle, records):
    faulty = between(with_faults(farm, records, [Step(*WHERE, day(0), 7)]), ONSET + 0.3)
    (alarm,) = raised(replay(farm, bundle, [faulty]).outputs)
    assert 0 <= since(alarm) - faulty.time[0] < DAY_S
    assert "How it began was not seen" in alarm.summary


def test_nor_is_a_lone_turbine_that_is_warm_from_its_first_record():
    cases = Path(__file__).parent / "cases"
    farm = only(load_config(cases / "one.yaml").farm(None), "sudden_rise")
    past, warm = (load_records([cases / f"one-{name}.csv.gz"], farm) for name in ("train", "warm"))
    result = replay(farm, train(farm, past), [warm])
    for alarm in (*raised(result.outputs), *result.status.alarms):
        assert since(alarm) >= warm.time[0]
        assert "since 2023-06-10 or before it was first watched" in alarm.summary
    assert len(raised(result.outputs)) == 1


def test_a_step_at_any_hour_and_in_any_wind_is_called_a_step(farm, bundle, records):
    for first in (0.4, 9.7, 17.2, 26.5):
        steps = [
            Step(turbine, farm.owners[farm.tags.index(tag)], tag, day(ONSET + first + at), 6)
            for at, (turbine, tag) in enumerate(zip(farm.turbines, farm.temperature_tags[1:], strict=False))
        ]
        faulty = between(with_faults(farm, records, steps), 0, ONSET + first + 12)
        assert [a.evidence["shape"] for a in raised(replay(farm, bundle, [faulty]).outputs)] == ["step"] * 4


@pytest.mark.parametrize(
    ("fault", "shape"),
    [(Ramp(*WHERE, day(ONSET - 5)), "ramp"), (Cooler(*WHERE, day(ONSET - 5), 24, 0.6, 60), "high_load")],
)
def test_a_growing_fault_is_forecast_to_turn_critical_and_to_reach_its_limit(
    farm, bundle, records, fault, shape
):
    faulty = with_faults(farm, records, [fault])
    own = faulty[faulty.turbine == 1]
    readings = own.values[:, farm.tags.index(fault.signal)]
    limit = round(float(np.quantile(readings, 0.99)))
    first, critical = replay(
        farm.replace(condition={"limits_c": {"gearbox": limit}}), bundle, [faulty]
    ).outputs.alarms
    told = first.evidence
    assert (told["shape"], critical.severity) == (shape, "critical")
    assert f"reaches its limit of {limit} °C in {told['days_to_limit']} days" in first.summary
    for end, time in (("critical", to_seconds(critical.time)), ("limit", own.time[readings >= limit][0])):
        low, high = told[f"days_to_{end}_low"], told[f"days_to_{end}_high"]
        assert low <= (took := (time - to_seconds(first.time)) / DAY_S) <= high <= 3 * took
    assert "days_to_critical" not in critical.evidence


def test_a_noisy_sensor_whose_cool_days_have_gone_is_caught(farm, records, monkeypatch):
    def noisy(records):
        swings = np.random.default_rng(0).normal(0, 3, 200)[(records.time - day(0)) // DAY_S]
        values = records.values.copy()
        values[:, farm.tags.index(WHERE[2])] += swings * (records.turbine == 1)
        return replace(records, values=values)

    bundle, records = train(farm, noisy(simulate(farm, TRAINING_DAYS))), noisy(records)
    # It stands in for a year of training, which the test of the floor needs.
    year = {**bundle.models["lasting_rise"], "seasoned": True, "days_by_ambient": None}
    bundle = replace(bundle, models={**bundle.models, "lasting_rise": year})
    assert replay(farm, bundle, [records]).outputs.alarms == []
    faulty = with_faults(farm, records, [Step(*WHERE, day(ONSET), 7)])
    (alarm,) = raised(replay(farm, bundle, [faulty]).outputs)
    assert alarm.signals == WHERE[2:]
    monkeypatch.setattr(LastingRise, "floor", Limit(100, 0))
    assert replay(farm, bundle, [faulty]).outputs.alarms == []


def test_a_rise_that_has_gone_is_not_told_in_kelvin():
    rise = Rise("plateau", -0.1, day(0), False, 0)
    summary, _ = lasting_rise(Part("gearbox", "oil", "gearbox"), rise, day(20), 0.0)
    assert summary.startswith(
        "Gearbox (oil) no longer runs hotter than expected. It had been warm since 2024-01-01."
    )


def test_retraining_on_a_fouled_cooler_keeps_its_alarm_open(farm, bundle, records):
    faulty = with_faults(farm, records, [Cooler(*WHERE, day(TRAINING_DAYS), 7, 0.7, days=1)])
    monitor = FarmMonitor(farm, bundle)
    (alarm,) = raised(monitor.add(between(faulty, 0, ONSET + 20)))
    monitor = FarmMonitor.restore(farm, train(farm, between(faulty, 0, ONSET + 20)), monitor.save())
    assert monitor.add(between(faulty, ONSET + 20)).alarms == []
    assert [one.alarm_id for one in monitor.status().alarms] == [alarm.alarm_id]


def test_a_bundle_of_the_first_release_learns_the_patterns_from_the_stream(farm, bundle):
    old = {k: v for k, v in bundle.models["lasting_rise"].items() if k not in ("patterns", "days_by_ambient")}
    bundle = replace(bundle, models={**bundle.models, "lasting_rise": old})
    faulty = with_faults(farm, simulate(farm, 115), [Bursts(*WHERE, day(100))])
    (alarm,) = raised(replay(farm, bundle, [between(faulty, TRAINING_DAYS)]).outputs)
    assert alarm.evidence["shape"] == "bursts"


def test_the_course_of_clean_rises():
    middles = np.arange(60) + 0.5
    step, ramp, plateau = (fit_course(6 * np.clip((middles - 30) / d, 0, 1)) for d in (0.1, 40, 14))
    assert [(one.shape, one.days) for one in (step, ramp, plateau)] == [
        (shape, 30) for shape in ("step", "ramp", "plateau")
    ]
    likeliest, soonest, latest = ramp.days_until(9)
    assert (ramp.now_k, ramp.k_per_day, likeliest) == pytest.approx((4.5, 0.15, 30))
    assert soonest < 30 < latest


def test_a_plain_jump_on_the_last_day_is_a_step_however_the_sums_round():
    quiet = np.random.default_rng(0).normal(0, 0.05, (100, 89))
    assert {fit_course(np.append(days, 9)).shape for days in quiet} == {"step"}


def test_limits_widen_in_unknown_air_and_narrow_as_it_is_learnt(farm):
    known = Familiarity(Memory(farm.labels), days_by_ambient(np.full(90, 20.0)))
    summer, winter = np.array([21.0]), np.array([2.0])
    assert (known.widening(summer), known.widening(winter)) == (1, 2)
    known.learn(np.repeat(winter, 120))
    assert known.widening(winter) == pytest.approx(1.5)


def test_river_learns_a_slope_and_a_restored_baseline_predicts_the_same(farm):
    memory, random = Memory(farm.labels), np.random.default_rng(0)
    baseline = Baseline(memory)
    for conditions in random.uniform(-0.4, 0.4, (300, 4, 2)):
        baseline.learn(np.repeat(0.5 * conditions[:, 1:], 6, 1), conditions)
    cold = np.tile([0, -0.4], (4, 1))
    assert baseline.predict(cold) == pytest.approx(np.full((4, 6), -0.2), abs=0.02)
    restored = Baseline(again := Memory(farm.labels))
    again.load(memory.dump(), farm.labels)
    assert (restored.predict(cold) == baseline.predict(cold)).all()
