"""Findings to alarms: one per turbine, category and component, with hysteresis and a lifecycle."""

from collections.abc import Container, Iterator

import numpy as np

from rotorwatch.alarms.alarm import Alarm, Subject, Support, said, subject_of
from rotorwatch.domain.arrays import Flags, Ints, Plain
from rotorwatch.domain.config import STANDSTILL, Farm
from rotorwatch.domain.events import Maintenance, Verdict
from rotorwatch.domain.findings import HOLD_SCORE, RAISE_SCORE, Finding
from rotorwatch.domain.outputs import AlarmEvent, AlarmState, Category
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.time import DAY_S
from rotorwatch.state.labelled import Labels, by_name

_QUIET_BEFORE_CLEARING_S = {"condition": 7 * DAY_S, "performance": 2 * DAY_S, "data_quality": DAY_S}
_ABANDONED_AFTER_S = 35 * DAY_S
"""A source that has not reported for this long is switched off, or its turbine is gone."""


class Policy:
    def __init__(self, farm: Farm) -> None:
        self.farm = farm
        self.open: dict[Subject, Alarm] = {}
        self._judged: dict[tuple[str, ...], Ints] = {}
        self._now = 0

    def judged(self) -> dict[str, Ints]:
        """By component, when a source that can raise alarms last judged each turbine's; 0 for never."""
        latest: dict[str, Ints] = {}
        for components, times in self._judged.items():
            for component, column in zip(components, times.T, strict=True):
                latest[component] = np.maximum(latest.get(component, 0), column)
        return latest

    def in_alarm(self, category: Category, components: tuple[str, ...]) -> Flags:
        flags = np.zeros((len(self.farm.turbines), len(components)), bool)
        for place in self._open_places(category, components):
            flags[place] = True
        return flags

    def update(
        self, findings: list[Finding], now: int, overheated: Container[tuple[str, str]] = ()
    ) -> list[AlarmEvent]:
        """No new alarm is raised on the condition of the `overheated` turbines and components."""
        # The engine skips long silences, in which no source could report.
        if self._now and (skipped_s := now - self._now - DAY_S) > 0:
            for support in (one for alarm in self.open.values() for one in alarm.support.values()):
                support.reported += skipped_s
        self._now = now
        events = [event for one in findings if one.withdrawn for event in self._withdraw(one, now)]
        # Evidence comes last, so that it can join an alarm of this same window.
        touched = {key for one in findings if one.raises for key in self._weigh(one, now)}
        if self.open:
            touched.update(key for one in findings if not one.raises for key in self._weigh(one, now))
        for key in sorted(self.open):
            alarm = self.open[key]
            if alarm.category == "condition" and not alarm.changes:
                # What was seen during an overheat is no news after it.
                stale = alarm.withheld and key not in touched
                shakes = any(one.instrument == "vibration" for one in alarm.holding.values())
                alarm.withheld = not shakes and (stale or (alarm.turbine, alarm.component) in overheated)
            if event := self._advance(key, now, key in touched):
                events.append(event)
        return events

    def scope(self, event: Maintenance, now: int) -> Repair:
        """What this event covers, given the alarms that are open."""
        own = [(a.category, a.component, a.raised) for a in self.open.values() if a.turbine == event.turbine]
        return Repair(event=event, entered=now, open_alarms=own)

    def repaired(self, repair: Repair) -> list[AlarmEvent]:
        event = repair.event
        ended = [
            self.open.pop(key)
            for key, alarm in sorted(self.open.items())
            if alarm.turbine == event.turbine and repair.covers(alarm.component, alarm.category)
        ]
        told = repair.entered, "Cleared by maintenance.", said(event)
        return [alarm.change("cleared", *told) for alarm in ended if alarm.is_told]

    def close(self, verdict: Verdict) -> None:
        """Its `cleared` event is told once, by whoever gave the verdict, however often windows are run."""
        if alarm := self.open.get(key := subject_of(verdict)):
            if verdict.verdict == "confirmed":
                alarm.confirmed, alarm.shelved_until, alarm.changes = True, None, max(alarm.changes, 1)
                alarm.mark()
            else:
                del self.open[key]

    def spares(self, verdict: Verdict) -> bool:
        alarm = self.open.get(subject_of(verdict))
        return verdict.beside and alarm is not None and alarm.changes > 0

    def published(self) -> list[Alarm]:
        """The open alarms but for withheld and confirmed ones, and data faults that were over at once."""
        return [alarm for _, alarm in sorted(self.open.items()) if alarm.is_told]

    def dump(self) -> Plain:
        alarms = [alarm.model_dump() for alarm in self.open.values()]
        return {"open": alarms, "judged": self.judged(), "now": self._now}

    def load(self, stored: Plain, then: Labels) -> None:
        self._judged = {
            (name,): by_name(times, ["turbine"], then, self.farm.labels, 0)[:, None]
            for name, times in stored["judged"].items()
        }
        self._now = stored.get("now", 0)
        alarms = (Alarm.model_validate(entry) for entry in stored["open"])
        self.open = {subject_of(alarm): alarm for alarm in alarms}

    def _open_places(self, category: Category, components: tuple[str, ...]) -> list[tuple[int, int]]:
        rows = self.farm.turbine_index
        return [
            (rows[turbine], components.index(component))
            for turbine, its_category, component in self.open
            if its_category == category and component in components and turbine in rows
        ]

    def _withdraw(self, finding: Finding, now: int) -> Iterator[AlarmEvent]:
        for row, column in self._open_places(finding.category, finding.components):
            alarm = self.open[key := (self.farm.turbines[row], finding.category, finding.components[column])]
            others = any(one.raises for source, one in alarm.support.items() if source != finding.source)
            if row in finding.withdrawn and not others and self.open.pop(key).is_told:
                yield alarm.change("cleared", now, f"{finding.withdrawn[row]} Last report: {alarm.summary}")

    def _weigh(self, finding: Finding, now: int) -> Iterator[Subject]:
        scale = 1.0 if finding.category == "data_quality" else self.farm.sensitivity
        places = set(self._open_places(finding.category, finding.components))
        if finding.raises and np.count_nonzero(high := finding.score >= RAISE_SCORE / scale):
            places.update((row, column) for row, column in np.argwhere(high).tolist())
        if finding.raises and finding.category != "data_quality" and finding.source != STANDSTILL:
            if (judged := self._judged.get(finding.components)) is None:
                judged = self._judged[finding.components] = np.zeros(finding.score.shape, np.int64)
            judged[~np.isnan(finding.score)] = now
        for row, column in places:
            turbine, component = self.farm.turbines[row], finding.components[column]
            key = turbine, (category := finding.category), component
            if key not in self.open:
                self.open[key] = Alarm(
                    farm=self.farm.name, turbine=turbine, category=category, component=component, raised=now
                )
            support = self.open[key].support
            score = float(finding.score[row, column]) * scale
            if score >= HOLD_SCORE:
                explanation = finding.explain(row, column)
                support[finding.source] = Support(
                    score=score,
                    explanation=explanation,
                    reported=now,
                    raises=finding.raises,
                    instrument=finding.instrument,
                )
                yield key
            elif last := support.get(finding.source):
                if score < HOLD_SCORE:
                    looked_s = min(now - last.reported, DAY_S)
                    last.quiet_s = 0 if last.quiet_s is None else last.quiet_s + looked_s
                last.reported = now

    def _advance(self, key: Subject, now: int, restate: bool) -> AlarmEvent | None:
        alarm = self.open[key]
        quiet_s = _QUIET_BEFORE_CLEARING_S[alarm.category]
        alarm.support = {
            source: support
            for source, support in alarm.support.items()
            if now - support.reported <= _ABANDONED_AFTER_S and (support.quiet_s or 0) < quiet_s
        }
        if not any(support.raises for support in alarm.holding.values()):
            alarm.quiet_since = alarm.quiet_since or now
            # Time in which a source could not look does not count against its alarm.
            if now - alarm.quiet_since < quiet_s or any(one.raises for one in alarm.support.values()):
                return None
            del self.open[key]
            return alarm.change("cleared", now, alarm.no_longer_seen(now)) if alarm.is_told else None

        alarm.quiet_since = None
        if restate:
            alarm.restate()
        if alarm.withheld:
            return None
        if worse := alarm.severity == "warning" and alarm.critical:
            alarm.severity = "critical"
        if alarm.confirmed or now < (alarm.shelved_until or 0):
            if not (worse or (restate and alarm.outgrows_its_marks())):
                return None
            if alarm.confirmed:
                self.open[key], event = alarm.returned(now)
                return event
            alarm.shelved_until = None
            state: AlarmState = "escalated" if alarm.severity == "critical" else "raised"
            return alarm.change(state, now, f"It has worsened, which ends its shelving. {alarm.summary}")
        if not alarm.changes or alarm.shelved_until is not None:
            alarm.shelved_until = None
            return alarm.change("raised", now)
        return alarm.change("escalated", now) if worse else None
