import numpy as np
import pytest

from rotorwatch.detectors.registry import DETECTORS
from rotorwatch.domain.outputs import Outputs
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import SLOT_S, STEP_S, STEP_SLOTS
from rotorwatch.engine import intake as module
from rotorwatch.engine.assessment import Assessment
from rotorwatch.engine.monitor import FarmMonitor
from tests.support import day, tick

YEAR = 365 * 144


@pytest.fixture
def monitor(farm):
    """It takes nothing late: tests/engine/test_late.py has that."""
    return FarmMonitor(farm.replace(turbines=("A", "B"), late_days=0, detectors_off=tuple(DETECTORS)), None)


@pytest.fixture
def steps(monkeypatch):
    """The windows that have been run."""
    steps = []
    monkeypatch.setattr(Assessment, "run", lambda _, step, *rest: steps.append(step) or Outputs())
    return steps


def send(monitor, turbine, slots, value=1.0):
    slots = np.array(slots)
    values = np.full((len(slots), len(monitor.farm.tags)), value)
    origin = np.column_stack([slots * 0, slots])
    return monitor.add(
        Records("demo", np.full(len(slots), turbine), day(0) + slots * SLOT_S, values, origin)
    ).rejections


def closed(steps):
    return [(step.end - day(0)) // STEP_S for step in steps]


def test_a_complete_window_closes_on_its_last_record(monitor, steps):
    send(monitor, 0, range(STEP_SLOTS))
    send(monitor, 1, range(STEP_SLOTS - 1))
    assert closed(steps) == []
    send(monitor, 1, [STEP_SLOTS - 1])
    assert closed(steps) == [1]


def test_a_gap_is_waited_for_until_the_allowance_is_over(monitor, steps):
    send(monitor, 0, range(30))
    send(monitor, 1, [*range(17), *range(18, 24)])
    assert closed(steps) == []
    send(monitor, 1, [24])
    assert closed(steps) == [1]
    (late,) = send(monitor, 1, [17])
    assert (late.reason, late.turbine, late.origin) == ("late", "B", (0, 17))


def test_the_first_of_two_records_counts(monitor, steps):
    for value in (1, 2):
        assert send(monitor, 0, range(STEP_SLOTS), value) == send(monitor, 1, range(STEP_SLOTS), value) == []
    (step,) = steps
    assert (step.raw == 1).all()


def test_a_sentinel_that_float32_rounds_is_not_averaged_with_the_samples(monitor, steps):
    signal = {"tag": "T", "sentinels": [99.9]}
    farm = monitor.farm.replace(turbines=("A",), signals={}, temperatures={"gearbox": [signal]})
    monitor, times = FarmMonitor(farm, None), day(0) + np.array([0, 200, 400])
    monitor.add(Records(farm.name, np.zeros(3, int), times, np.array([[60], [99.9], [62]])))
    monitor.add(tick(farm, day(0) + STEP_S))
    assert steps[0].raw[0, 0, 0] == 61


def test_a_tick_stops_the_wait_for_a_silent_turbine(monitor, steps):
    send(monitor, 0, range(40))
    assert closed(steps) == []
    monitor.add(tick(monitor.farm, day(0) + 40 * SLOT_S))
    assert closed(steps) == [1, 2]


@pytest.mark.parametrize("before", [0, 10])
def test_a_time_far_ahead_is_rejected_and_leaves_the_clock_alone(monitor, steps, before):
    send(monitor, 1, range(36))
    (rejection,) = send(monitor, 0, [*range(before), YEAR, YEAR, *range(before, 36)])
    assert (rejection.reason, rejection.origin) == ("future", (0, YEAR))
    assert closed(steps) == [1, 2]


def test_rejected_leaps_sent_again_do_not_confirm_each_other(monitor, steps):
    slots = [0, 1, 2, YEAR, 3, YEAR + 1, 4, YEAR + 2, 5]
    assert len(send(monitor, 0, slots)) == 3
    assert send(monitor, 0, [*slots, 6]) == []
    assert monitor.intake.clocks[0].latest == day(0) // SLOT_S + 6


def test_records_after_a_long_outage_are_believed_and_the_empty_years_skipped(monitor, steps):
    for turbine in (0, 1):
        assert send(monitor, turbine, [*range(18), *range(10 * YEAR, 10 * YEAR + 18)]) == []
    assert (len(steps), closed(steps)[-1]) == (1 + 14 * 8 + 1, 10 * YEAR // STEP_SLOTS + 1)


def test_a_full_backlog_refuses_the_leader_but_lets_the_laggard_in(monitor, steps, monkeypatch):
    monkeypatch.setattr(module, "MAX_BACKLOG_RECORDS", 2000)
    assert {rejection.reason for rejection in send(monitor, 0, range(2100))} == {"backlog"}
    assert send(monitor, 1, range(1000)) == []
    assert len(closed(steps)) == 1000 // STEP_SLOTS
