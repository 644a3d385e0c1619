"""One open alarm, and the events that tell of it."""

from hashlib import sha256
from math import isnan
from typing import Self, TypeAlias

from pydantic import BaseModel

from rotorwatch.alarms.worsening import Sizes, fade, highest, is_worse, sizes_of
from rotorwatch.domain.events import Acknowledge, Answer, Maintenance, Shelve, Verdict
from rotorwatch.domain.findings import RAISE_SCORE, Explanation
from rotorwatch.domain.outputs import AlarmEvent, AlarmState, Category, Evidence, Severity
from rotorwatch.domain.time import DAY_S, iso, spoken, to_datetime

Subject: TypeAlias = tuple[str, Category, str]
"""Turbine, category and component, which have one open alarm at most."""


def subject_of(about: "Alarm | AlarmEvent | Verdict") -> Subject:
    return about.turbine, about.category, about.component


def parts_of(alarm: AlarmEvent) -> list[str]:
    """An alarm on cooling concerns several components."""
    return str(alarm.evidence.get("components", alarm.component)).split(",")


def identifier(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:20]


def said(given: Answer | Maintenance) -> Evidence:
    return {key: text for key, text in (("by", given.by), ("remark", given.remark)) if text}


def unsigned(evidence: Evidence) -> Evidence:
    """Without what was `said`."""
    return {key: value for key, value in evidence.items() if key not in ("by", "remark")}


class Support(BaseModel):
    """What one source last said in favour of an alarm."""

    score: float
    explanation: Explanation
    reported: int
    raises: bool
    instrument: str
    quiet_s: int | None = None
    """Once its score has fallen: for how long it has looked and seen nothing."""


class Alarm(BaseModel):
    farm: str
    turbine: str
    category: Category
    component: str
    raised: int
    state: AlarmState = "raised"
    severity: Severity = "warning"
    shelved_until: int | None = None
    quiet_since: int | None = None
    changes: int = 0
    support: dict[str, Support] = {}
    summary: str = ""
    signals: tuple[str, ...] = ()
    evidence: Evidence = {}
    published_as: tuple[str, int] | None = None
    """The id and time under which it was raised, if late records have since changed its history."""
    withheld: bool = False
    """Not raised so far, because an overheat alarm tells of its part."""
    held_since: int | None = None
    """Unused, but part of state format 2."""
    confirmed: bool = False
    """Closed as a known fault. It is still followed, and tells nothing unless it worsens."""
    marks: Sizes = {}
    """How bad it was when it was shelved or confirmed."""
    returned_from: str | None = None
    """The id of the confirmed alarm whose fault has worsened into this one."""

    @property
    def alarm_id(self) -> str:
        if self.published_as:
            return self.published_as[0]
        return identifier(self.farm, self.turbine, self.category, self.component, self.raised)

    @property
    def is_told(self) -> bool:
        """Whether consumers know it as open."""
        return self.changes > 0 and not self.confirmed

    @property
    def holding(self) -> dict[str, Support]:
        return {source: support for source, support in self.support.items() if support.quiet_s is None}

    @property
    def critical(self) -> bool:
        raising = [support for support in self.holding.values() if support.raises]
        instruments = {support.instrument for support in raising if support.score >= RAISE_SCORE}
        return len(instruments) > 1 or any(support.explanation.critical for support in raising)

    @property
    def own_signals(self) -> tuple[str, ...]:
        """Those in which the fault was found, without those of evidence that only joined it."""
        return tuple(dict.fromkeys(signal for told, _ in self.reports() for signal in told.signals))

    def reports(self, least_score: float | None = None) -> list[tuple[Explanation, float]]:
        """The last of each source that can raise it; or only those that now reach this score."""
        raising = [
            one for one in (self.support if least_score is None else self.holding).values() if one.raises
        ]
        return [(one.explanation, one.score) for one in raising if one.score >= (least_score or 0)]

    def mark(self) -> None:
        """What an earlier answer or return has told is no news either, so a wavering fault does not flap."""
        sizes = sizes_of(self.reports(), marking=True)
        self.marks = highest(self.marks, sizes)
        fade(self.marks, sizes, kept=0)

    def outgrows_its_marks(self) -> bool:
        if not self.marks:
            self.mark()
        fade(self.marks, sizes_of(self.reports(0)))
        return is_worse(sizes_of(self.reports(RAISE_SCORE)), self.marks)

    def returned(self, now: int) -> tuple[Self, AlarmEvent]:
        """Consumers take `cleared` to be the end of an id, so a known fault returns under a new one."""
        self.mark()
        fresh = {"confirmed": False, "changes": 0, "returned_from": self.alarm_id}
        alarm = self.model_copy(
            update={"raised": now, "published_as": (identifier(self.alarm_id, now), now), **fresh}
        )
        return alarm, alarm.change("raised", now, f"A confirmed fault has worsened. {alarm.summary}")

    def restate(self) -> None:
        """Word the alarm from its sources, those that can raise it first and the strongest in the lead."""
        ranked = sorted(self.holding.items(), key=lambda item: (not item[1].raises, -item[1].score, item[0]))
        told = [support.explanation for _, support in ranked]
        self.summary = " ".join(dict.fromkeys(one.summary for one in told if one.summary))
        self.signals = tuple(dict.fromkeys(signal for one in told for signal in one.signals))
        evidence: Evidence = {key: value for one in reversed(told) for key, value in one.evidence.items()}
        self.evidence = {key: one for key, one in evidence.items() if isinstance(one, str) or not isnan(one)}
        self.evidence["sources"] = ",".join(source for source, _ in ranked)

    def no_longer_seen(self, now: int) -> str:
        return f"No longer seen, after {spoken(now - self.raised)}. Last report: {self.summary}"

    @staticmethod
    def time_of(answer: Answer, now: int) -> int:
        """The farm's clock trails a person's by a window when live, and by years in a backfill."""
        return answer.seconds if now <= answer.seconds < now + DAY_S else now

    def answer(self, answer: Acknowledge | Shelve, now: int) -> list[AlarmEvent]:
        time = self.time_of(answer, now)
        if isinstance(answer, Shelve):
            self.shelved_until = int(answer.until.timestamp())
            self.mark()
            return [self.change("shelved", time, extras=said(answer))]
        if self.state == "acknowledged" and not answer.remark:
            return []
        self.shelved_until = None
        return [self.change("acknowledged", time, extras=said(answer))]

    def change(
        self, state: AlarmState, time: int, summary: str = "", extras: Evidence | None = None
    ) -> AlarmEvent:
        self.state = state
        self.changes += 1
        return self.event(time, summary, extras)

    def event(self, time: int, summary: str = "", extras: Evidence | None = None) -> AlarmEvent:
        extras = {"raised": iso(self.published_as[1] if self.published_as else self.raised), **(extras or {})}
        if self.returned_from:
            extras["returned_from"] = self.returned_from
        if self.shelved_until is not None:
            extras["shelved_until"] = iso(self.shelved_until)
        # Rounding leaves -0.0 of a small negative figure.
        evidence = {
            key: one + 0 if isinstance(one, float) else one for key, one in (self.evidence | extras).items()
        }
        return AlarmEvent(
            id=identifier(self.alarm_id, self.changes, self.state, time, self.severity),
            alarm_id=self.alarm_id,
            state=self.state,
            time=to_datetime(time),
            farm=self.farm,
            turbine=self.turbine,
            component=self.component,
            category=self.category,
            severity=self.severity,
            signals=self.signals,
            summary=summary or self.summary,
            evidence=dict(sorted(evidence.items())),
        )
