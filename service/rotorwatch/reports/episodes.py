"""Alarm events gathered into alarms, each with its beginning and its end."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from rotorwatch.alarms.history import Case, raised_at
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.domain.time import to_seconds
from rotorwatch.engine.status import FarmStatus
from rotorwatch.reports.charts import Band
from rotorwatch.reports.health import State, alarm_state
from rotorwatch.reports.page import date, words

VIBRATION_CAVEAT = "Vibration limits have been tested on simulated spectra only."
VERDICTS = {"confirmed": "confirmed", "false": "false alarm", "sensor": "faulty sensor"}
LAST_REPORT = "Last report: "
_CATEGORY_ORDER = "condition", "performance", "data_quality"
_TOLD_ELSEWHERE = "raised", "remark", "shelved_until", "by", "verdict"


@dataclass(frozen=True)
class Episode:
    alarm: AlarmEvent
    """An open alarm as it stands now, or a cleared one as it was last announced."""
    start: int
    end: int
    clearing: AlarmEvent | None = None
    known: bool = False
    """It was closed as confirmed, and no repair has followed."""

    @property
    def over(self) -> bool:
        return self.clearing is not None and not self.known

    @property
    def state(self) -> State:
        return State.KNOWN_FAULT if self.known else alarm_state(self.alarm)

    @property
    def verdict(self) -> str | None:
        return str(self.clearing.evidence.get("verdict", "")) or None if self.clearing else None

    @property
    def onset(self) -> int:
        """When it seems to have begun, which can be weeks before it was raised."""
        since = self.alarm.evidence.get("since")
        return min(to_seconds(datetime.fromisoformat(str(since))), self.start) if since else self.start

    @property
    def components(self) -> list[str]:
        """An alarm on cooling concerns several."""
        return [self.alarm.component, *str(self.alarm.evidence.get("components", "")).split(",")]

    @property
    def subject(self) -> str:
        sensor = self.alarm.category == "data_quality" and self.alarm.component not in ("feed", "signals")
        return words(self.alarm.component) + (" sensor" if sensor else "")

    @property
    def notes(self) -> list[str]:
        """How far the evidence can be trusted, how the alarm ended, and what people said of it."""
        last, notes = self.clearing or self.alarm, []
        if "vibration" in str(self.alarm.evidence.get("sources")):
            notes.append(VIBRATION_CAVEAT)
        if self.over and isinstance(lost := last.evidence.get("lost_energy_kwh"), int | float):
            notes.append(f"{lost / 1000:,.1f} MWh were lost in all.")
        by = f" by {name}" if (name := last.evidence.get("by")) else ""
        if self.verdict:
            notes.append(f"Closed{by}: {VERDICTS[self.verdict]}.")
        elif self.clearing and last.summary.startswith(("Cleared by", "Put down", "Withdrawn")):
            notes.append(last.summary.partition(LAST_REPORT)[0].strip())
        if remark := last.evidence.get("remark") or self.alarm.evidence.get("remark"):
            notes.append(f"Remark: {remark}")
        return notes

    @property
    def evidence(self) -> dict[str, int | float | str]:
        return {key: value for key, value in self.alarm.evidence.items() if key not in _TOLD_ELSEWHERE}

    @property
    def urgency(self) -> tuple[bool, int, bool, int, int]:
        """Sorts open before cleared, grave before mild, unanswered before answered, and newest first."""
        answered = self.alarm.state in ("acknowledged", "shelved")
        category = _CATEGORY_ORDER.index(self.alarm.category)
        return self.over, self.state.rank, answered, category, -self.start

    def band(self, described: bool = False) -> Band:
        label = self.state.label + " alarm" * (self.state in (State.CRITICAL, State.WARNING))
        if described:
            until = date(self.end) if self.over else "still open"
            label += f"\n{self.alarm.turbine}: {self.subject}\n{date(self.start)} – {until}"
        return Band(self.start, self.end, label, self.state.tone)


def episodes(
    status: FarmStatus, events: Iterable[AlarmEvent] = (), cases: Iterable[Case] = ()
) -> list[Episode]:
    """The open alarms, the known faults, and those cleared in `events` or `cases`, the most urgent first."""
    found: dict[str, Episode] = {}
    announced: dict[str, AlarmEvent] = {}
    for event in events:
        if event.state == "cleared":
            alarm = announced.get(event.alarm_id, event)
            found[event.alarm_id] = Episode(alarm, raised_at(event), to_seconds(event.time), event)
        else:
            announced[event.alarm_id] = event
    for case in cases:
        if case.cleared:
            told = (
                entry.summary for entry in reversed(case.entries) if entry.kind not in ("cleared", "remark")
            )
            summary = case.alarm.summary.partition(LAST_REPORT)[2] or next(told, case.alarm.summary)
            alarm = case.alarm.model_copy(update={"summary": summary})
            found[alarm.alarm_id] = Episode(alarm, case.raised, case.cleared, case.alarm)
    for alarm in (*status.known_faults, *status.alarms):
        known, raised = alarm.state == "cleared", raised_at(alarm)
        end = max(status.closed or 0, raised)
        found[alarm.alarm_id] = Episode(alarm, raised, end, alarm if known else None, known)
    return sorted(found.values(), key=lambda episode: episode.urgency)
