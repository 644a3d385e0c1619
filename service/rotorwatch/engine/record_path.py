"""Overheat alarms, from each record as it arrives.

All that is known here of a turbine follows from its own records, repairs and answers, in their order of
arrival, and from the bundle. The windows read it but never write to it, so they can lag or run again.
"""

from bisect import insort

import numpy as np

from rotorwatch.alarms.alarm import Alarm, identifier, said
from rotorwatch.alarms.distrust import Distrust
from rotorwatch.alarms.overheats import OverheatLog, broken
from rotorwatch.detectors.temperature.overheat import Judged, Overheating
from rotorwatch.detectors.temperature.overheat_story import Story
from rotorwatch.detectors.temperature.sudden import SuddenRise
from rotorwatch.domain.arrays import Floats, Ints, Plain, grouped
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Maintenance, Verdict
from rotorwatch.domain.findings import RAISE_SCORE, Explanation
from rotorwatch.domain.outputs import AlarmEvent, AlarmState, Evidence, Index
from rotorwatch.domain.records import Records
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.time import HOUR_S, SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from rotorwatch.engine.record_assembly import RecordAssembly
from rotorwatch.models.bundle import Bundle
from rotorwatch.models.temperature.accrued import FIRST_FIT_DAYS
from rotorwatch.screening.screen import Converter
from rotorwatch.state.labelled import Labels
from rotorwatch.state.memory import Memory

_ROLES = "power", "wind_speed", "generator_speed", "rotor_speed", "ambient_temperature"
_QUIET_SLOTS = 2 * SLOTS_PER_DAY
"""Of production, before an alarm clears."""
HEADROOM_K = 20.0
"""An overheating winding can leave the range that is valid for the windows."""
_AT_ONCE_S = HOUR_S
_WORSE_BY_K = 10.0


class Overheat(Alarm):
    story: Story
    told_at: int = 0
    told_k: float = 0
    """The largest excess up to an hour after it was last raised or escalated."""

    def worsens(self, now: int, returned: bool) -> bool:
        """Whether the heat is back after a pause, or well beyond what was told."""
        excess_k = max(rise.excess_k or 0 for rise in self.story.rises.values())
        fresh = now - max(self.raised, self.told_at) <= _AT_ONCE_S
        if worse := not fresh and (returned or excess_k >= self.told_k + _WORSE_BY_K):
            self.told_at = now
        if fresh or worse:
            self.told_k = excess_k
        return worse

    def reports(self, least_score: float | None = None) -> list[tuple[Explanation, float]]:
        return [(Explanation(self.summary, self.signals, self.evidence), RAISE_SCORE)]

    def news(self, farm: Farm) -> AlarmState | None:
        """The state in which to publish it again, if components have joined or its cause has changed."""
        components, cause = self.story.components(farm), self.story.cause
        joined = len(components) > 1 and ",".join(components) != self.evidence.get("components")
        if cause == self.evidence.get("cause") and not joined:
            return None
        # Whoever has taken it on need not be called again for a broken sensor.
        return self.state if self.state == "acknowledged" and cause == "sensor" else "escalated"

    def parts(self, farm: Farm) -> list[str]:
        """On which the windows are to raise nothing new."""
        story = self.story
        return [broken(tag) for tag in story.rises] if story.cause == "sensor" else story.components(farm)

    def tell(self, farm: Farm) -> None:
        told = self.story.explain(farm)
        self.summary, self.signals = told.summary, told.signals
        self.evidence = {**told.evidence, "sources": "overheat"}


class RecordPath:
    def __init__(self, farm: Farm, bundle: Bundle | None, off: dict[str, str]) -> None:
        """`off` holds the detectors that cannot run on this farm and bundle."""
        self._farm = farm = bundle.as_trained(farm) if bundle else farm
        self._fingerprint = bundle.fingerprint if bundle else None
        self._memory, self._converter = Memory(farm.labels), Converter(farm, HEADROOM_K)
        needed = [role in _ROLES for role in farm.signals] + [True] * len(farm.temperature_tags)
        self._assembly = RecordAssembly(self._memory, np.array(needed))
        self._sensors = Overheating(farm, bundle, self._memory, off)
        self._on = bool(farm.temperature_tags) and SuddenRise.name not in farm.detectors_off
        self._owners = np.array(farm.owners[farm.temperature_columns])
        each = "turbine", "temperature"
        self._dismissed = self._memory.array("dismissed", *each, fill=False, dtype=bool)
        """Sensors that read hot, and have been shown to be broken, or whose alarm was closed as false."""
        self._accepted_c = self._memory.array("accepted_c", *each)
        """What the latter read then."""
        self.distrust = Distrust(farm)
        self._last_step = self._memory.array("last_step", *each)
        self._open: dict[str, list[Overheat]] = {}
        self._repairs: dict[str, list[tuple[int, str]]] = {}
        self.log = OverheatLog([])

    def note(self) -> str:
        """For the status page: where only absolute limits apply, and why."""
        learning, turbines = self._sensors.learning(), np.array(self._farm.turbines)
        reasons = (
            (learning, f"the model needs {FIRST_FIT_DAYS} days of production, or `rotorwatch train`"),
            (
                self._sensors.blind() & ~learning,
                "the model lacks a usable power, speed or ambient temperature",
            ),
        )
        return " ".join(
            f"Single records of {', '.join(turbines[which])} are judged by absolute limits alone: {why}."
            for which, why in reasons
            if self._on and which.any()
        )

    def add(self, parts: list[Records]) -> list[AlarmEvent]:
        """Takes the rows that the intake has accepted. The events are in time order."""
        if not (self._on and parts):
            return []
        rows, events = Records.join(parts), []
        values = self._converter.apply(rows.values[None])[0][0]
        for turbine, own in grouped(rows.turbine):
            slots, records = self._assembly.add(turbine, rows.time[own].astype(np.int64), values[own])
            waiting = self._repairs.get(self._farm.turbines[turbine], [])
            while waiting and (cut := np.searchsorted(slots, waiting[0][0] // SLOT_S)) < len(slots):
                events += self._judge(turbine, slots[:cut], records[:cut])
                events += self._repair(Maintenance.model_validate_json(waiting.pop(0)[1]))
                slots, records = slots[cut:], records[cut:]
            events += self._judge(turbine, slots, records)
        return sorted(events, key=lambda event: event.time)

    def repair(self, event: Maintenance) -> list[AlarmEvent]:
        """It takes effect when the turbine's own records reach its time."""
        if event.seconds < self.now(event.turbine):
            return self._repair(event)
        if self._on:
            insort(self._repairs.setdefault(event.turbine, []), (event.seconds, event.model_dump_json()))
        return []

    def followed(self) -> list[Overheat]:
        """The open and the confirmed."""
        return [one for name in sorted(self._open) for one in self._open[name]]

    def closed(self, alarm: Overheat, verdict: Verdict) -> None:
        if verdict.verdict == "confirmed":
            alarm.confirmed = True
            alarm.mark()
            return
        self._open[alarm.turbine].remove(alarm)
        turbine = self._farm.turbine_index[alarm.turbine]
        sensors = np.isin(self._farm.temperature_tags, verdict.signals)
        self._sensors.start_afresh(turbine, sensors, still_hot=verdict.verdict == "false")
        if verdict.verdict == "false":
            self._dismissed[turbine] |= sensors
            for tag, rise in alarm.story.rises.items():
                place = turbine, self._farm.temperature_tags.index(tag)
                measured = self._sensors.measured[place]
                self._accepted_c[place] = rise.peak_c if np.isnan(measured) else measured
        self._note(alarm.turbine, self.now(alarm.turbine))

    def alarms(self) -> list[AlarmEvent]:
        return [one.event(self.now(one.turbine)) for one in self.followed() if not one.confirmed]

    def latest(self) -> list[Index]:
        """The measured and expected temperatures of each turbine's latest record."""
        sensors, tags = self._sensors, self._farm.temperature_tags
        time = int(sensors.judged_slot.max() + 1) * SLOT_S
        return [Index(time, name, tags, getattr(sensors, name).copy()) for name in ("measured", "expected")]

    def dump(self) -> Plain:
        return {
            "bundle": self._fingerprint,
            "memory": self._memory.dump(),
            "open": [one.model_dump() for own in self._open.values() for one in own],
            "repairs": self._repairs,
            "log": self.log.spans,
            "distrust": self.distrust.dump(),
        }

    def load(self, stored: Plain, then: Labels) -> None:
        """An alarm whose turbine or sensors are no longer watched is dropped; the service withdraws it."""
        farm = self._farm
        self._memory.load(stored["memory"], then, retrained=stored["bundle"] != self._fingerprint)
        self._repairs = {name: [(at, text) for at, text in own] for name, own in stored["repairs"].items()}
        self.distrust.load(stored.get("distrust"))
        self.log, self._open = OverheatLog(stored["log"]), {}
        for alarm in map(Overheat.model_validate, stored["open"]):
            rises = {tag: rise for tag, rise in alarm.story.rises.items() if tag in farm.temperature_tags}
            if self._on and rises and alarm.turbine in farm.turbine_index:
                alarm.story.rises = rises
                self._open.setdefault(alarm.turbine, []).append(alarm)
        for name in sorted({span[0] for span in self.log.spans}):
            self._note(name, self.now(name) if name in farm.turbine_index else 0)

    def now(self, turbine: str) -> int:
        return int(self._sensors.judged_slot[self._farm.turbine_index[turbine]] + 1) * SLOT_S

    def _note(self, turbine: str, now: int) -> None:
        own = self._open.get(turbine, [])
        self.log.note(turbine, {part for alarm in own for part in alarm.parts(self._farm)}, now)

    def _judge(self, turbine: int, slots: Ints, records: Floats) -> list[AlarmEvent]:
        if not len(slots):
            return []
        if self.distrust.tags is not None:
            records = np.where(self.distrust.tags[turbine], np.float32(np.nan), records)
        judged, name, events = self._sensors.judge(turbine, slots, records), self._farm.turbines[turbine], []
        any_hot = np.asarray(judged.hot.any(1))
        for at, hot in enumerate(any_hot.tolist()) if self._open.get(name) or any_hot.any() else ():
            if hot or self._open.get(name):
                record = Judged(*(column[at] for column in judged))
                leaps = np.fmax(record.step, judged.step[at - 1] if at else self._last_step[turbine])
                if at:
                    self._dismissed[turbine] &= judged.hot[at - 1]
                events += self._advance(turbine, int(slots[at] + 1) * SLOT_S, record, np.fmax(leaps, 0))
        self._dismissed[turbine] &= judged.hot[-1]
        self._last_step[turbine] = judged.step[-1]
        return events

    def _advance(self, turbine: int, now: int, record: Judged, leaps: Floats) -> list[AlarmEvent]:
        farm, name, events = self._farm, self._farm.turbines[turbine], []
        count = len(own := self._open.setdefault(name, []))
        told = np.array([any(tag in one.story.rises for one in own) for tag in farm.temperature_tags])
        self._accepted_c[turbine, ~self._dismissed[turbine]] = np.nan
        hotter = record.measured >= self._accepted_c[turbine] + _WORSE_BY_K
        free = ~told & (hotter | ~self._dismissed[turbine]) & np.isfinite(record.measured)
        if changed := (record.hot & free).any():
            events += self._take_in(name, np.flatnonzero(record.warm & free).tolist(), now, record, leaps)
        for alarm in list(own):
            story, paused = alarm.story, alarm.story.quiet_slots >= SLOTS_PER_HOUR
            story.follow(farm, record)
            worse, news = alarm.worsens(now, paused and not story.quiet_slots), alarm.news(farm)
            changed |= news is not None
            if news or not story.quiet_slots or story.dismissed or not alarm.changes:
                alarm.tell(farm)
            if (alarm.confirmed or alarm.shelved_until) and not story.quiet_slots:
                worse = alarm.outgrows_its_marks() or worse
            if alarm.confirmed and worse:
                own[own.index(alarm)], event = alarm.returned(now)
                events.append(event)
            elif not alarm.changes or (not story.quiet_slots and now >= (alarm.shelved_until or np.inf)):
                alarm.shelved_until = None
                events.append(alarm.change("raised", now))
            elif story.dismissed:
                self._dismissed[turbine] |= np.isin(farm.temperature_tags, alarm.signals)
                events += self._clear(alarm, now, f"Put down to the sensor. {alarm.summary}")
            elif worse:
                alarm.shelved_until = None
                events.append(alarm.change("escalated", now))
            elif news and alarm.is_told and alarm.shelved_until is None:
                events.append(alarm.change(news, now))
            elif story.quiet_slots >= _QUIET_SLOTS:
                events += self._clear(alarm, now, alarm.no_longer_seen(now))
        if changed or events or len(own) != count:
            self._note(name, now)
        return events

    def _take_in(
        self, name: str, sensors: list[int], now: int, record: Judged, leaps: Floats
    ) -> list[AlarmEvent]:
        """A sensor joins the alarm of its component. Components that overheat at once share one."""
        farm, own, story = self._farm, self._open[name], Story(since=now - SLOT_S)
        recent = next((one for one in own if not one.confirmed and now - one.raised <= _AT_ONCE_S), None)
        for sensor in sensors:
            same = (one.story for one in own if self._owners[sensor] in one.story.components(farm))
            next(same, recent.story if recent else story).add(farm, sensor, record, float(leaps[sensor]))
        events = []
        if recent and recent.component != farm.shared_cooling and len(recent.story.components(farm)) > 1:
            summary = f"Other components have followed, so an alarm on cooling takes over. {recent.summary}"
            events += self._clear(recent, now, summary)
            story = recent.story.model_copy(update={"sign": "alone"})
        if story.rises:
            first, *others = story.components(farm)
            component = farm.shared_cooling if others else first
            alarm = Overheat(
                farm=farm.name,
                turbine=name,
                category="condition",
                component=component,
                raised=now,
                severity="critical",
                published_as=(identifier(farm.name, name, "overheat", component, now), now),
                story=story,
            )
            own.append(alarm)
        return events

    def _clear(
        self, alarm: Overheat, now: int, summary: str, extras: Evidence | None = None
    ) -> list[AlarmEvent]:
        self._open[alarm.turbine].remove(alarm)
        return [] if alarm.confirmed else [alarm.change("cleared", now, summary, extras)]

    def _repair(self, event: Maintenance) -> list[AlarmEvent]:
        farm, name, events = self._farm, event.turbine, []
        now, own = max(self.now(name), event.seconds), list(self._open.get(name, []))
        subjects = [("condition", part, one.raised) for one in own for part in one.story.components(farm)]
        repair = Repair(event=event, entered=now, open_alarms=subjects)
        afresh = np.array([repair.covers(owner) for owner in self._owners.tolist()], bool)
        for alarm in own:
            named = event.component in (None, alarm.component, *alarm.story.components(farm))
            if named and alarm.raised <= event.seconds:
                afresh |= np.isin(farm.temperature_tags, alarm.signals) & (
                    event.component == farm.shared_cooling
                )
                events += self._clear(alarm, now, "Cleared by maintenance.", said(event))
        self._sensors.start_afresh(farm.turbine_index[name], afresh)
        self.distrust.repaired(event)
        self._note(name, now)
        return events
