from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.alarms.policy import Policy
from rotorwatch.alarms.revision import Revisions
from rotorwatch.alarms.worsening import is_worse, sizes_of
from rotorwatch.domain.events import Acknowledge, Maintenance, Shelve, Verdict
from rotorwatch.domain.findings import Explanation, Finding
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.time import to_datetime
from tests.support import day


def finding(score, source="a", raises=True, category="condition"):
    scores = np.array([[score], [0], [0], [0]], float)
    told = Explanation(f"Said {source}.", (source,), {source: score}, critical=score >= 3)
    return Finding(source, category, ("gearbox",), scores, lambda row, column: told, raises)


def daily(policy, scores, first=1):
    events = [policy.update([finding(score)], day(at)) for at, score in enumerate(scores, first)]
    return [(at, event.state) for at, today in enumerate(events, first) for event in today]


@pytest.fixture
def policy(farm):
    return Policy(farm)


def only_alarm(policy):
    (alarm,) = policy.open.values()
    return alarm


def alarm_id(policy):
    return only_alarm(policy).alarm_id


def test_a_wavering_score_is_one_alarm(policy):
    scores = [0.9, 1.1, 0.6, 1.2, 0.2, 0.2, 0.7, *[0.4] * 8, 0.9]
    assert daily(policy, scores) == [(2, "raised"), (15, "cleared")]


def test_no_news_keeps_an_alarm_open(policy):
    assert daily(policy, [1, *[np.nan] * 60]) == [(1, "raised")]


def test_days_without_news_do_not_count_towards_clearing(policy):
    scores = [1, 0.4, 0.4, *[np.nan] * 20, *[0.4] * 6]
    assert daily(policy, scores) == [(1, "raised"), (29, "cleared")]


def test_a_long_silence_of_the_farm_is_not_taken_for_a_source_that_is_gone(policy):
    daily(policy, [1])
    assert policy.update([], day(100)) == daily(policy, [np.nan] * 20, 101) == []


def test_an_alarm_whose_source_is_gone_clears_in_the_end(policy):
    daily(policy, [1])
    assert [event.state for at in range(2, 60) for event in policy.update([], day(at))] == ["cleared"]


def test_it_escalates_once(policy):
    assert daily(policy, [1, 3, 1, 3]) == [(1, "raised"), (2, "escalated")]


def test_sources_share_one_alarm_and_evidence_alone_neither_raises_nor_holds(policy):
    assert policy.update([finding(5, "b", raises=False)], day(1)) == []
    (event,) = policy.update([finding(5, "b", raises=False), finding(1), finding(2, "c")], day(2))
    assert (event.summary, event.signals, event.severity) == (
        "Said c. Said a. Said b.",
        ("c", "a", "b"),
        "warning",
    )
    quiet = [finding(5, "b", raises=False), finding(0), finding(0, "c")]
    assert [event.state for at in range(3, 12) for event in policy.update(quiet, day(at))] == ["cleared"]


def test_a_second_instrument_escalates(policy):
    daily(policy, [1])
    (event,) = policy.update([finding(1), replace(finding(1, "b"), instrument="vibration")], day(2))
    assert (event.state, event.signals) == ("escalated", ("a", "b"))


def test_sensitivity_scales_all_but_data_quality(farm):
    policy = Policy(farm.replace(sensitivity=2))
    events = policy.update([finding(0.6), finding(0.6, category="data_quality")], day(1))
    assert [event.category for event in events] == ["condition"]


def test_an_acknowledged_alarm_still_escalates(policy, farm):
    daily(policy, [1])
    answer = Acknowledge(farm=farm.name, time=to_datetime(day(1.1)), alarm_id=alarm_id(policy), remark="Seen")
    (event,) = only_alarm(policy).answer(answer, day(1))
    assert (event.state, event.time, event.evidence["remark"]) == ("acknowledged", answer.time, "Seen")
    alarm = only_alarm(policy)
    assert alarm.answer(answer.model_copy(update={"remark": ""}), day(1)) == []
    (second,) = alarm.answer(answer.model_copy(update={"remark": "Oil sampled", "by": "ana"}), day(1))
    assert (second.evidence["remark"], second.evidence["by"]) == ("Oil sampled", "ana")
    assert second.id != event.id
    assert daily(policy, [1, 3], 2) == [(3, "escalated")]


def test_a_shelved_alarm_is_quiet_until_its_date_and_then_returns(policy, farm):
    daily(policy, [1])
    first = alarm_id(policy)
    shelve = Shelve(farm=farm.name, time=to_datetime(day(1)), alarm_id=first, until=to_datetime(day(5)))
    assert [event.state for event in only_alarm(policy).answer(shelve, day(1))] == ["shelved"]
    assert daily(policy, [1.5, 1.5, 1.5], 2) == []
    (event,) = policy.update([finding(1.5)], day(5))
    assert (event.state, event.alarm_id) == ("raised", first)


@pytest.mark.parametrize(
    ("scores", "told"),
    [([1, 1.5, 3, 3], [(3, "escalated")]), ([1, 2.5, 2.5], [(2, "raised")]), ([3, 4, 5], [(3, "escalated")])],
)
def test_worsening_ends_shelving(policy, farm, scores, told):
    daily(policy, scores[:1])
    shelve = Shelve(
        farm="demo", time=to_datetime(day(1)), alarm_id=alarm_id(policy), until=to_datetime(day(99))
    )
    only_alarm(policy).answer(shelve, day(1))
    assert daily(policy, scores[1:], 2) == told
    assert only_alarm(policy).shelved_until is None


def test_a_confirmed_fault_that_wavers_returns_once_and_one_that_has_subsided_returns_sooner(policy):
    days = iter(range(1, 999))

    def report(kelvin, signal="a"):
        told = Explanation("Hot.", (signal,), {"excess_k": kelvin})
        return [
            e.state for e in policy.update([replace(finding(1), explain=lambda *_: told)], day(next(days)))
        ]

    def confirm():
        subject = {"turbine": "T01", "category": "condition", "component": "gearbox"}
        policy.close(Verdict(farm="demo", time=day(1), raised=day(1), verdict="confirmed", **subject))

    report(12)
    confirm()
    assert (report(15.9), report(17, "b"), report(12, "b")) == ([], ["raised"], [])
    confirm()
    assert report(17) == report(17, "b") == []
    assert not any(report(4) for _ in range(40))
    assert report(10) == ["raised"]


def test_a_repair_clears_only_its_own_earlier_alarms(policy, farm):
    def repair(turbine, component, at):
        event = Maintenance(farm=farm.name, turbine=turbine, component=component, time=to_datetime(day(at)))
        return [cleared.state for cleared in policy.repaired(policy.scope(event, day(9)))]

    daily(policy, [1], 5)
    assert repair("T02", "gearbox", 6) == repair("T01", "generator", 6) == repair("T01", "gearbox", 4) == []
    assert repair("T01", None, 6) == ["cleared"]


@pytest.mark.parametrize(
    ("raised", "repaired", "covered"),
    [(None, 194, True), (None, 190, False), (50, 100, True), (195, 194, False)],
)
def test_a_repair_covers_what_was_found_before_it_or_else_what_is_recent(raised, repaired, covered):
    event = Maintenance(farm="demo", turbine="T01", time=to_datetime(day(repaired)))
    alarms = [("condition", "gearbox", day(raised))] if raised else []
    repair = Repair(event=event, entered=day(200), open_alarms=alarms)
    assert repair.covers("gearbox") == covered
    assert repair.covers("gearbox", "data_quality") == repair.covers("generator") == (repaired == 194)


@pytest.mark.parametrize(
    ("named", "repaired", "covered"), [(None, 194, False), ("signals", 199, True), ("generator", 199, False)]
)
def test_a_joint_alarm_stands_for_each_of_its_sensors(named, repaired, covered):
    event = Maintenance(farm="demo", turbine="T01", component=named, time=to_datetime(day(repaired)))
    repair = Repair(event=event, entered=day(200), open_alarms=[("data_quality", "signals", day(195))])
    assert repair.covers("gearbox", "data_quality") == repair.covers("signals", "data_quality") == covered


@pytest.mark.parametrize("evidence", [{"score": "high"}, {"cause": "standstill"}, {"excess_k": np.nan}])
def test_any_evidence_can_be_marked_and_outgrown(evidence):
    marks = sizes_of([(Explanation("", (), evidence), 1)], marking=True)
    assert is_worse(sizes_of([(Explanation("", (), {"excess_k": 40}), 1)]), marks)


def test_a_verdict_on_an_old_alarm_does_not_have_late_records_tell_a_newer_one_again(policy):
    scores = [1, *[0] * 9] * 2
    told = [event for at, score in enumerate(scores, 1) for event in policy.update([finding(score)], day(at))]
    assert len(told) == 4
    (revisions := Revisions()).note([*told, told[1]])
    assert revisions.carry_over(policy, policy, told[2:], day(21), lambda _: False) == []
