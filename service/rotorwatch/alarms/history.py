"""What has happened to each alarm, and the repairs: who did what, and when."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Literal, NamedTuple

from rotorwatch.alarms.alarm import Subject, parts_of, subject_of, unsigned
from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.events import Answer, Maintenance
from rotorwatch.domain.outputs import AlarmEvent, AlarmState
from rotorwatch.domain.time import DAY_S, to_datetime, to_seconds

KEPT_DAYS = 400
"""For a cleared alarm with no verdict. Verdicts and repairs, a site's evidence, stay while they fit."""
MOST_ENTRIES, MOST_ENTRIES_OF_AN_ALARM, MOST_REPAIRS = 3000, 200, 1000
"""The first and the last are per turbine."""
_WITHDRAWN = "Withdrawn: the monitor no longer has this alarm."


class Entry(NamedTuple):
    time: int
    """By the sender's clock for what a person did, and otherwise by the farm's."""
    kind: AlarmState | Literal["remark"]
    by: str = ""
    remark: str = ""
    summary: str = ""
    verdict: str | None = None


@dataclass(frozen=True)
class Case:
    alarm: AlarmEvent
    """Its latest event."""
    entries: tuple[Entry, ...]
    """Oldest first."""
    cleared: int | None = None

    @cached_property
    def raised(self) -> int:
        return raised_at(self.alarm)

    @property
    def verdict(self) -> str | None:
        return _text(self.alarm, "verdict") or None


def raised_at(alarm: AlarmEvent) -> int:
    return to_seconds(datetime.fromisoformat(str(alarm.evidence["raised"])))


def _text(event: AlarmEvent, key: str) -> str:
    return str(event.evidence.get(key, ""))


@dataclass(frozen=True)
class AlarmHistory:
    """It never changes, so other threads may read it. The methods that add to it return a new one."""

    _cases: dict[str, dict[str, Case]] = field(default_factory=dict)
    """By turbine and alarm id."""
    _repairs: dict[str, tuple[Maintenance, ...]] = field(default_factory=dict)

    def cases(self, turbine: str | None = None) -> list[Case]:
        """Open and cleared, the latest raised first."""
        turbines = self._cases if turbine is None else [turbine]
        found = (case for name in turbines for case in self._cases.get(name, {}).values())
        return sorted(found, key=lambda case: (-case.raised, case.alarm.alarm_id))

    def case(self, alarm_id: str) -> Case | None:
        return next((own[alarm_id] for own in self._cases.values() if alarm_id in own), None)

    def repairs(self, turbine: str | None = None) -> list[Maintenance]:
        """The latest first."""
        turbines = self._repairs if turbine is None else [turbine]
        found = (repair for name in turbines for repair in self._repairs.get(name, ()))
        return sorted(found, key=lambda repair: (-repair.seconds, repair.turbine))

    def verdicts(self) -> Counter[str]:
        return Counter(case.verdict or "" for case in self.judged)

    @cached_property
    def judged(self) -> list[Case]:
        return [case for case in self.cases() if case.verdict]

    @cached_property
    def unrepaired(self) -> list[AlarmEvent]:
        """For each subject, the latest confirmed alarm that no repair has followed."""
        latest: dict[Subject, AlarmEvent] = {}
        for case in self.judged:
            alarm = case.alarm
            parts = None, alarm.component, *parts_of(alarm)
            since = (one for one in self._repairs.get(alarm.turbine, ()) if one.seconds >= case.raised)
            if case.verdict == "confirmed" and not any(one.component in parts for one in since):
                latest.setdefault(subject_of(alarm), alarm)
        return list(latest.values())

    def with_events(self, events: Iterable[AlarmEvent], answer: Answer | None = None) -> "AlarmHistory":
        """`answer` is what caused them, if a person did."""
        history = self
        for event in events:
            time = to_seconds(event.time)
            said = _text(event, "by"), _text(event, "remark"), event.summary, _text(event, "verdict") or None
            case = history._cases.get(event.turbine, {}).get(event.alarm_id) or Case(event, ())
            cleared = (case.cleared or time) if event.state == "cleared" else None
            entry = Entry(answer.seconds if answer else time, event.state, *said)
            history = history._with(Case(event, (*case.entries, entry), cleared))
        return history

    def with_remark(self, answer: Answer) -> "AlarmHistory":
        entry = Entry(answer.seconds, "remark", answer.by, answer.remark)
        if not (case := self.case(answer.alarm_id)) or entry in case.entries:
            return self
        return self._with(replace(case, entries=(*case.entries, entry)))

    def with_repair(self, repair: Maintenance) -> "AlarmHistory":
        if repair in (own := self._repairs.get(repair.turbine, ())):
            return self
        kept = sorted((*own, repair), key=lambda one: one.seconds)[-MOST_REPAIRS:]
        return AlarmHistory(self._cases, self._repairs | {repair.turbine: tuple(kept)})

    def in_step_with(self, open_alarms: Iterable[AlarmEvent], now: int) -> "AlarmHistory":
        """State may be older than the history's format, and a changed farm may have dropped an alarm."""
        still_open = {alarm.alarm_id: alarm for alarm in open_alarms}
        last = (case.alarm for case in self.cases() if not case.cleared)
        history = self.with_events(_withdrawn(one, now) for one in last if one.alarm_id not in still_open)
        for alarm in still_open.values():
            if not history.case(alarm.alarm_id):
                first = Entry(raised_at(alarm), "raised", summary=alarm.summary)
                history = history._with(Case(alarm, (first,)))
        return history

    def dump(self) -> Plain:
        cases = [
            [case.alarm.model_dump_json(), [list(entry) for entry in case.entries], case.cleared]
            for case in self.cases()
        ]
        repairs = [one.model_dump_json() for _, own in sorted(self._repairs.items()) for one in own]
        return {"cases": cases, "repairs": repairs}

    @classmethod
    def load(cls, stored: Plain | None) -> "AlarmHistory":
        history = cls()
        for text, entries, cleared in stored["cases"] if stored else ():
            case = Case(AlarmEvent.model_validate_json(text), tuple(Entry(*one) for one in entries), cleared)
            history._cases.setdefault(case.alarm.turbine, {})[case.alarm.alarm_id] = case
        for repair in map(Maintenance.model_validate_json, stored["repairs"] if stored else ()):
            history._repairs[repair.turbine] = (*history._repairs.get(repair.turbine, ()), repair)
        return history

    def _with(self, case: Case) -> "AlarmHistory":
        if len(case.entries) > MOST_ENTRIES_OF_AN_ALARM:
            case = replace(case, entries=(case.entries[0], *case.entries[1 - MOST_ENTRIES_OF_AN_ALARM :]))
        turbine = case.alarm.turbine
        own = self._cases.get(turbine, {}) | {case.alarm.alarm_id: case}
        return AlarmHistory(self._cases | {turbine: _pruned(own)}, self._repairs)


def _withdrawn(alarm: AlarmEvent, now: int) -> AlarmEvent:
    changes = {"state": "cleared", "summary": _WITHDRAWN, "evidence": unsigned(alarm.evidence)}
    return alarm.model_copy(update={"time": max(to_datetime(now), alarm.time), **changes})


def _pruned(cases: dict[str, Case]) -> dict[str, Case]:
    """Beyond the limit the oldest go: first faults of the data, and last the alarms that have a verdict."""
    oldest = max(case.cleared or case.raised for case in cases.values()) - KEPT_DAYS * DAY_S
    kept = {key: case for key, case in cases.items() if case.verdict or (case.cleared or oldest) >= oldest}
    if (surplus := sum(len(case.entries) for case in kept.values()) - MOST_ENTRIES) > 0:
        cleared = [(key, case) for key, case in kept.items() if case.cleared]
        for *_, key in sorted(
            (bool(case.verdict), case.alarm.category != "data_quality", case.cleared, key)
            for key, case in cleared
        ):
            if surplus > 0:
                surplus -= len(kept.pop(key).entries)
    return kept
