"""Events are checked here. An answer is then passed to the path that has its alarm, and remembered."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import ceil

from rotorwatch.alarms.alarm import Alarm, identifier, parts_of, said, subject_of, unsigned
from rotorwatch.alarms.history import AlarmHistory, Case
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import (
    Acknowledge,
    Answer,
    Close,
    Comment,
    Maintenance,
    Shelve,
    Spectrum,
    Status,
    Verdict,
)
from rotorwatch.domain.outputs import AlarmEvent, Evidence
from rotorwatch.domain.repairs import mends, owner_of
from rotorwatch.domain.settings.base import unknown
from rotorwatch.domain.time import DAY_S, HOUR_S, STEP_S, iso, to_datetime
from rotorwatch.engine.assessment import Assessment
from rotorwatch.engine.event_queue import MAX_WAITING_BYTES
from rotorwatch.engine.record_path import Overheat, RecordPath
from rotorwatch.models.vibration.fusion import spectrum_fault

_CLOSED = {
    "confirmed": "Closed as a confirmed fault. It returns if it worsens.",
    "false": "Closed as a false alarm.",
    "sensor": "Closed as a fault of the sensor.",
}
_SAME_ALARM_S = 2 * DAY_S
"""A rebuilt monitor may find this much later what was closed. Beyond that it has found something else."""


@dataclass
class Desk:
    """Made for one use, since late records replace the windows' assessment."""

    farm: Farm
    windows: Assessment
    records: RecordPath
    history: AlarmHistory

    def open_alarms(self) -> tuple[AlarmEvent, ...]:
        end = self.windows.window.end
        return *self.records.alarms(), *(one.event(end) for one in self.windows.policy.published())

    def known_faults(self) -> tuple[AlarmEvent, ...]:
        """A damaged part stays damaged when it stops showing. Any other fault is over then."""
        known = {}
        for closed in self.history.unrepaired:
            if closed.category == "condition":
                last = closed.summary.removeprefix(_CLOSED["confirmed"]).strip()
                known[closed.alarm_id] = closed.model_copy(update={"summary": f"No repair is logged. {last}"})
        # Whatever the history says, an alarm that is kept quiet must show.
        for live in (one for one in self._followed() if one.confirmed):
            case = self.history.case(live.alarm_id)
            closed = case.alarm if case else live.event(live.raised)
            told = {"state": "cleared", "summary": live.summary, "signals": live.signals}
            known[live.alarm_id] = closed.model_copy(
                update={**told, "evidence": closed.evidence | live.evidence}
            )
        return tuple(one for one in known.values() if one.turbine in self.farm.turbine_index)

    def refusal(self, event: Answer | Maintenance | Status | Spectrum, full: bool) -> tuple[str, str] | None:
        """The reason and the detail. With a `full` queue, no further event can wait for its window."""
        if isinstance(event, Answer):
            return self._refusal_of_answer(event)
        if event.turbine not in self.farm.turbine_index:
            return "unknown_turbine", unknown("turbine", event.turbine, self.farm.turbines)
        if isinstance(event, Maintenance) and event.component not in (None, *self.farm.repairable):
            alarmed = {component for _, _, component in self.windows.policy.open}
            if event.component not in alarmed:
                return "unknown_component", unknown("component", event.component or "", self.farm.repairable)
        if full:
            return "backlog", f"{MAX_WAITING_BYTES >> 20} MiB of events already wait for the farm's records"
        if isinstance(event, Spectrum) and (fault := spectrum_fault(self.farm, event)):
            return "bad_spectrum", fault
        return None

    def take(self, answer: Answer, pass_on: Callable[[Verdict], None]) -> list[AlarmEvent]:
        """Verdicts for the windows go through `pass_on`, so that they count again when those are re-run."""
        alarm, case, events = self._find(answer.alarm_id), self.history.case(answer.alarm_id), []
        if isinstance(answer, Close) and case:
            events = self._close(answer, case, alarm, pass_on)
        elif isinstance(answer, Acknowledge | Shelve) and alarm:
            events = alarm.answer(answer, self._clock(alarm))
        elif isinstance(answer, Comment):
            self.history = self.history.with_remark(answer)
        self.history = self.history.with_events(events, answer)
        return events

    def standing_verdicts(self, rebuilt: Iterable[Alarm]) -> list[Verdict]:
        """What a rebuilt monitor with these open alarms must be told, or it would undo them."""
        distrusted = self.windows.distrust.verdicts
        verdicts = [
            one.model_copy(update={"signals": (signal,), "beside": True})
            for (_, signal), one in distrusted.items()
        ]
        for alarm in rebuilt:
            if subject_of(alarm) in self.windows.policy.open:
                continue
            subject = {"category": alarm.category, "component": alarm.component, "signals": alarm.own_signals}
            blamed = [distrusted.get((alarm.turbine, signal)) for signal in alarm.own_signals]
            cases = (one for one in self.history.cases(alarm.turbine) if one.alarm.category == alarm.category)
            last = next((one for one in cases if alarm.component in parts_of(one.alarm)), None)
            if blamed and blamed[0] and all(blamed):
                verdicts.append(blamed[0].model_copy(update={**subject, "beside": False}))
            elif last and last.verdict == "false" and alarm.raised <= (last.cleared or 0) + _SAME_ALARM_S:
                verdicts.append(_verdict(last.alarm, verdict="false", **subject))
        return verdicts

    def _refusal_of_answer(self, answer: Answer) -> tuple[str, str] | None:
        alarm, case = self._find(answer.alarm_id), self.history.case(answer.alarm_id)
        if not case or (isinstance(answer, Acknowledge | Shelve) and (not alarm or alarm.confirmed)):
            kind = "open alarm" if isinstance(answer, Acknowledge | Shelve) else "alarm in the history"
            return "unknown_alarm", f"no {kind} has the id {answer.alarm_id!r}"
        fault = None
        if isinstance(answer, Shelve) and alarm:
            if answer.until.timestamp() <= (now := max(answer.seconds, self._clock(alarm))):
                fault = f"until: {iso(answer.until.timestamp())} is in the past; it is {iso(now)}"
        elif isinstance(answer, Close):
            fault = self._fault_of(answer, case, alarm)
        return ("bad_answer", fault) if fault else None

    def _followed(self) -> list[Alarm]:
        return [*self.records.followed(), *(one for _, one in sorted(self.windows.policy.open.items()))]

    def _find(self, alarm_id: str) -> Alarm | None:
        """Among the published and the confirmed."""
        return next((one for one in self._followed() if one.changes and one.alarm_id == alarm_id), None)

    def _clock(self, alarm: Alarm) -> int:
        return self.records.now(alarm.turbine) if isinstance(alarm, Overheat) else self.windows.window.end

    def _fault_of(self, close: Close, case: Case, alarm: Alarm | None) -> str | None:
        if (fault := close.fault_after(case.verdict)) or close.verdict != "sensor":
            return fault
        known = (*self.farm.tags, *self.farm.vibration.sensors)
        if not (signals := _signals(close, case, alarm)):
            return f"signals: name the sensor that is at fault, such as {known[0]}"
        return next(
            (f"signals: {unknown('signal', one, known)}" for one in signals if one not in known), None
        )

    def _close(
        self, close: Close, case: Case, alarm: Alarm | None, pass_on: Callable[[Verdict], None]
    ) -> list[AlarmEvent]:
        signals, extras = _signals(close, case, alarm), said(close) | {"verdict": close.verdict}
        time = to_datetime(self.windows.window.end or case.raised)
        verdict = _verdict(case.alarm, verdict=close.verdict, signals=signals, by=close.by, time=time)
        summary, repairs = _CLOSED[close.verdict], self.history.repairs(verdict.turbine)
        if close.verdict == "sensor":
            extras["distrusted"] = "|".join(signals)
            unmended = [one for one in signals if not any(mends(r, verdict, one, self.farm) for r in repairs)]
            verdict = verdict.model_copy(update={"signals": tuple(unmended)})
            summary += f" {', '.join(unmended)} is not used until its repair is logged." * bool(unmended)
        if alarm:
            events = [self._end(alarm, close, verdict, summary, extras, pass_on)]
        else:
            events = [_judged_afterwards(case, close, summary, extras)]
            if close.verdict == "sensor" and verdict.signals:
                pass_on(verdict.model_copy(update={"beside": True}))
        if close.verdict == "sensor":
            self.records.distrust.add(verdict)
            # A confirmed overheat would never see its sensor cool, and keep the windows quiet on its part.
            for other in (one for one in self._followed() if one.is_told or isinstance(one, Overheat)):
                own = set(other.own_signals)
                if other.turbine == verdict.turbine and own and own <= set(verdict.signals):
                    along = verdict.model_copy(update=other.model_dump(include={"category", "component"}))
                    words = f"Put down to the sensor, with alarm {close.alarm_id}."
                    event = self._end(other, close, along, words, said(close), pass_on)
                    events += [] if other.confirmed else [event]
        return events

    def _end(
        self,
        alarm: Alarm,
        close: Close,
        verdict: Verdict,
        summary: str,
        extras: Evidence,
        pass_on: Callable[[Verdict], None],
    ) -> AlarmEvent:
        now, alarm.shelved_until = self._clock(alarm), None
        event = alarm.change(
            "cleared", alarm.time_of(close, now), f"{summary} Last report: {alarm.summary}", extras
        )
        if not isinstance(alarm, Overheat):
            pass_on(verdict)
            return event
        self.records.closed(alarm, verdict)
        # The windows lag, and can take the present level as normal only once they have seen it.
        seen = to_datetime(ceil((now + HOUR_S) / STEP_S) * STEP_S) if close.verdict == "false" else None
        for part in parts_of(event) if close.verdict != "confirmed" else ():
            own = [tag for tag in verdict.signals if not seen or owner_of(tag, self.farm) == part]
            changes = {"component": part, "signals": tuple(own), "beside": True, "time": seen or verdict.time}
            pass_on(verdict.model_copy(update=changes))
        return event


def overtakes(overheat: AlarmEvent, waiting: Verdict) -> bool:
    """Whether new heat has come before the windows could accept the old, so that they would accept both."""
    same = waiting.turbine == overheat.turbine and any(map(waiting.accepts, parts_of(overheat)))
    return same and overheat.state != "cleared" and overheat.time <= waiting.time


def _signals(close: Close, case: Case, alarm: Alarm | None) -> tuple[str, ...]:
    """To distrust the power or every tag would blind a whole turbine, so that is never the default."""
    if close.verdict == "sensor" and (
        close.signals or case.alarm.category == "performance" or case.alarm.component == "feed"
    ):
        return tuple(dict.fromkeys(close.signals))
    return alarm.own_signals if alarm else case.alarm.signals[:1]


def _verdict(alarm: AlarmEvent, **given: object) -> Verdict:
    subject = alarm.model_dump(include={"farm", "time", "turbine", "category", "component", "alarm_id"})
    return Verdict.model_validate(subject | {"raised": alarm.evidence["raised"], **given})


def _judged_afterwards(case: Case, close: Close, summary: str, extras: Evidence) -> AlarmEvent:
    """An alarm that has cleared is told as cleared once more, with its verdict."""
    last = case.alarm
    evidence = unsigned(last.evidence) | extras
    changes = {
        "id": identifier(last.id, close.verdict),
        "summary": f"{summary} {last.summary.removeprefix(_CLOSED['confirmed']).strip()}",
        "evidence": dict(sorted(evidence.items())),
    }
    return last.model_copy(update=changes)
