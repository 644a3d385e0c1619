"""One farm's monitor. The same inputs give the same outputs, however they are cut, mixed or repeated."""

from copy import deepcopy
from functools import partial, reduce
from heapq import merge
from itertools import compress

from rotorwatch.alarms.alarm import Alarm, identifier
from rotorwatch.alarms.history import AlarmHistory
from rotorwatch.alarms.revision import Revisions
from rotorwatch.detectors.temperature.fleet_offset import FleetOffset
from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import MissingPart, UserError
from rotorwatch.domain.events import Answer, Event, Maintenance, Spectrum, Status, Tick, Verdict
from rotorwatch.domain.outputs import AlarmEvent, Index, Outputs, Rejection
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import DAY_S, SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR, STEP_S, iso
from rotorwatch.engine.assessment import Assessment
from rotorwatch.engine.clock import REMEMBERED_DAYS
from rotorwatch.engine.desk import Desk, overtakes
from rotorwatch.engine.event_queue import EventQueue
from rotorwatch.engine.index_log import IndexLog
from rotorwatch.engine.intake import Intake
from rotorwatch.engine.past import Checkpoint, Past
from rotorwatch.engine.recent import Recent
from rotorwatch.engine.record_path import RecordPath
from rotorwatch.engine.status import FarmStatus
from rotorwatch.models.bundle import Bundle
from rotorwatch.state import storage
from rotorwatch.state.spill import Spilled

STATE_FORMAT = 2
_KIND = "farm state"
_RUN_RECORDS = 500
"""Per turbine, taken at once. A gap keeps the intake from its short cut for no more than these."""


def stored_history(saved: bytes, farm: str) -> AlarmHistory:
    state = storage.decode(_KIND, STATE_FORMAT, saved, f"the stored state of farm {farm!r}")
    return AlarmHistory.load(state.get("history"))


class FarmMonitor:
    def __init__(self, farm: Farm, bundle: Bundle | None) -> None:
        self.farm, self._bundle = farm, bundle
        self.intake = Intake(farm)
        self._events = EventQueue()
        self._now = Assessment(farm, bundle)
        self._records = RecordPath(farm, bundle, self._now.detectors.off)
        self._past = Past(self.intake.late_steps, farm.name)
        self._revisions = Revisions()
        self.history = AlarmHistory()
        self._changed_at = 0
        """When its configuration or bundle last changed."""
        self.lacks_its_bundle = False
        """Whether it was restored with no bundle, from state that was gathered with one."""

    @property
    def indices(self) -> IndexLog:
        return self._now.indices

    def add(self, given: Records | Event) -> Outputs:
        """After late records, the indices include those of earlier windows, which replace what was given."""
        outputs, intake = Outputs(), self.intake
        if isinstance(given, Records) and len(given) > (most := _RUN_RECORDS * len(self.farm.turbines)):
            for part in given.batches(most):
                outputs.extend(self.add(part))
            return outputs
        if isinstance(given, Records):
            outputs.rejections += intake.add(given)
        elif isinstance(given, Tick):
            names = self.farm.turbines if given.turbines is None else given.turbines
            index = self.farm.turbine_index
            outputs.rejections += intake.tick(given.seconds, [index[name] for name in names if name in index])
            self._let_in(None, outputs)
            self.history = self.history.with_events(outputs.alarms)
        elif not self._events.has_seen(given):
            self._add_event(given, outputs)
        overheats, intake.accepted = self._records.add(intake.accepted), []
        for overheat in overheats:
            self._events.withdraw(partial(overtakes, overheat))
        told = len(outputs.alarms)
        while (step := intake.due()) is not None:
            self._let_in(step, outputs)
            self._close(step, outputs)
        outputs.alarms[told:] = merge(overheats, outputs.alarms[told:], key=lambda event: event.time)
        self.history = self.history.with_events(outputs.alarms[told:])
        return outputs

    def latest_temperatures(self) -> list[Index]:
        """Measured and expected, in each turbine's latest record."""
        return self._records.latest()

    def succeed(self, earlier: "FarmMonitor") -> list[AlarmEvent]:
        """Take the place of a monitor that had less history, with its alarms' ids, answers and history."""
        for turbine, old, new in zip(
            self.farm.turbines, earlier.intake.clocks, self.intake.clocks, strict=True
        ):
            remembered = (new.latest or 0) // SLOTS_PER_DAY - REMEMBERED_DAYS + 1
            for day, slots in sorted(old.seen.items()):
                lost = (slots & ~new.seen.get(day, 0)).bit_count()
                if lost > SLOTS_PER_HOUR and day > remembered and old.day_tags.get(day, 1):
                    raise UserError(
                        f"the service has {lost} records of {turbine} on {iso(day * DAY_S)[:10]} that are "
                        "neither in the new history nor still in Kafka; give one that reaches the present"
                    )
        self._records.load(earlier._records.dump(), earlier.farm.labels)
        self._revisions, now = earlier._revisions, max(self._now.window.end, earlier._now.window.end)
        self._now.distrust.load(None)
        for verdict in earlier._desk().standing_verdicts(self._now.policy.open.values()):
            self._apply(verdict)
        events = self._revisions.carry_over(
            deepcopy(earlier._now.policy), self._now.policy, [], now, lambda _: False
        )
        self.history = reduce(
            AlarmHistory.with_repair, self.history.repairs(), earlier.history.with_events(events)
        )
        return events

    def status(self) -> FarmStatus:
        now, intake = self._now, self.intake
        changed = now.bundle.changed_settings(self.farm) if now.bundle else ()
        notes = {
            subject: note for subject, note in now.window.notes.items() if subject not in now.detectors.off
        }
        if note := self._records.note():
            notes["overheat"] = note
        fleet = now.detectors.running.get(FleetOffset.name)
        unread = intake.unread() | now.screen.unbelieved()
        return FarmStatus(
            farm=self.farm,
            closed=intake.closed,
            latest=tuple(clock.latest and clock.latest * SLOT_S for clock in intake.clocks),
            learning=now.learning(),
            alarms=self._desk().open_alarms(),
            running=tuple(now.detectors.running),
            off=now.off(),
            notes=notes | ({"settings": " ".join(changed)} if changed else {}),
            judged={
                component: tuple(time or None for time in times.tolist())
                for component, times in now.policy.judged().items()
            },
            backlog=intake.backlog,
            changed_settings=changed,
            waiting_since=(first := intake.readings.first_step(intake.next_step or 0)) and first * STEP_S,
            late=intake.held + self._events.count(*self._changeable()),
            unread=tuple(tuple(compress(self.farm.tags, row)) for row in unread.tolist()),
            worth_a_look=tuple(fleet.worth_a_look()) if isinstance(fleet, FleetOffset) else (),
            history=self.history,
            known_faults=self._desk().known_faults(),
            distrusted=now.distrust.listed(),
        )

    def details(self) -> dict[str, Plain]:
        """By detector: what pages show beyond indices."""
        return {name: detector.details() for name, detector in self._now.detectors.running.items()}

    def recent(self) -> Recent:
        return Recent(self._now, self.intake, self._changed_at)

    def save(self) -> bytes:
        state = self._now.dump() | {
            "intake": self.intake.dump(),
            "agenda": self._events.dump(),
            "past": self._past.dump(),
            "revisions": self._revisions.dump(),
            "setup": [self._setup(), self._changed_at],
            "records": self._records.dump(),
            "history": self.history.dump(),
        }
        return storage.encode(_KIND, STATE_FORMAT, state, packed=True)

    @classmethod
    def restore(cls, farm: Farm, bundle: Bundle | None, saved: bytes, name: str = "") -> "FarmMonitor":
        """The farm and the bundle may have changed since: history and open alarms follow by name."""
        name = name or f"the stored state of farm {farm.name!r}"
        state = storage.decode(_KIND, STATE_FORMAT, saved, name)
        monitor = cls(farm, bundle)
        try:
            monitor._load(state)
        except MissingPart as part:
            raise UserError(f"{name} is damaged ({part} is missing); restore a copy") from None
        return monitor

    def _load(self, state: Plain) -> None:
        self._now.load(state)
        was_trained = any(entry["bundle"] for entry in state["detectors"].values())
        self.lacks_its_bundle = was_trained and not (self._now.bundle or state["cold_start"])
        self.intake.load(state["intake"], state["labels"])
        self._events.load(state["agenda"])
        if self.intake.next_step is not None:
            self._past.load(state.get("past"))
            self._forget(self.intake.next_step)
        setup, changed_at = state.get("setup", (None, 0))
        self._changed_at = changed_at if setup in (None, self._setup()) else state["end"]
        if "records" in state:
            self._records.load(state["records"], state["labels"])
        if "revisions" in state:
            self._revisions.load(state["revisions"])
        self.history = AlarmHistory.load(state.get("history")).in_step_with(
            self._desk().open_alarms(), state["end"]
        )

    def _setup(self) -> str:
        return identifier(self.farm.model_dump_json(), self._bundle and self._bundle.fingerprint)

    def _desk(self) -> Desk:
        return Desk(self.farm, self._now, self._records, self.history)

    def _add_event(self, event: Answer | Maintenance | Status | Spectrum, outputs: Outputs) -> None:
        if refusal := self._desk().refusal(event, self._events.full):
            outputs.rejections.append(Rejection(*refusal, getattr(event, "turbine", None), event.seconds))
            return
        self._events.remember(event)
        if isinstance(event, Answer):
            outputs.alarms += (desk := self._desk()).take(event, self._pass_on)
            self.history = desk.history
            self._revisions.note(one for one in outputs.alarms if "verdict" in one.evidence)
            return
        if isinstance(event, Maintenance):
            outputs.alarms += self._records.repair(event)
            self.history = self.history.with_repair(event)
        if isinstance(event, Maintenance) and event.seconds < self._now.window.end:
            outputs.alarms += self._apply(event)
        else:
            self._events.add(event)
        self.history = self.history.with_events(outputs.alarms)

    def _pass_on(self, verdict: Verdict) -> None:
        if verdict.seconds > self._now.window.end:
            self._events.add(verdict)
        else:
            self._apply(verdict)

    def _apply(self, event: Maintenance | Verdict) -> list[AlarmEvent]:
        self._past.note_repair(event, self._now.window.end)
        self._revisions.note(cleared := self._now.deliver(event))
        return cleared

    def _close(self, step: int, outputs: Outputs) -> None:
        heard_before = self.intake.last_heard_step
        if window := self.intake.window(step):
            if self._past.wants_checkpoint(step):
                self._past.checkpoints.append(self._checkpoint(step, heard_before))
            events, since = self._events.due(window.end), self._now.window.end
            for event in events:
                self._past.note(event, max(event.seconds, since))
            outputs.extend(results := self._now.run(window, events, self._records.log.at(window.end)))
            outputs.rejections += window.conflicts
            self._revisions.note(results.alarms)
        self.intake.next_step = step + 1
        self._forget(step + 1)

    def _forget(self, next_step: int) -> None:
        first = self.intake.first_changeable_step = self._past.first_step(next_step)
        self.intake.readings.forget(before=first - 1)
        self._records.log.forget(before=first * STEP_S)

    def _changeable(self) -> tuple[int, int]:
        """The span of closed windows in which an event can still take its proper place."""
        end, intake = self._now.window.end, self.intake
        return max(end - intake.late_steps * STEP_S, intake.first_changeable_step * STEP_S), end

    def _let_in(self, step: int | None, outputs: Outputs) -> None:
        """What has come late for this step; at a tick, all that has."""
        before = step or self.intake.next_step or 0
        changed, rejections = self.intake.let_in(step, before)
        outputs.rejections += rejections
        steps = [] if changed is None else [changed]
        since, end = self._changeable()
        for event in self._events.due(end, since):
            self._past.note(event, event.seconds)
            steps.append(event.seconds // STEP_S)
        if steps and self._past.checkpoints:
            self._revise(min(steps), before, outputs)

    def _revise(self, changed: int, before: int, outputs: Outputs) -> None:
        """Run the windows again from the last checkpoint that still holds."""
        old, past, intake = self._now, self._past, self.intake
        start = past.rewind(changed)
        self._now, intake.last_heard_step = Assessment(self.farm, self._bundle), start.last_heard_step
        if start.state:
            self._now.load(storage.decode(_KIND, STATE_FORMAT, start.state.read(), "a checkpoint"))
        rerun, repaired, step = Outputs(), start.end, intake.following(start.step)
        wants_recent = (changed - start.step) * STEP_S > DAY_S
        while step is not None and step < before:
            heard_before = intake.last_heard_step
            if window := intake.window(step):
                for repair in past.repairs(repaired, window.end):
                    rerun.alarms += self._now.deliver(repair)
                repaired = window.end - 1
                if past.wants_checkpoint(step):
                    past.checkpoints.append(self._checkpoint(step, heard_before))
                elif wants_recent and step == changed:
                    past.recent = self._checkpoint(step, heard_before)
                results = self._now.run(
                    window, past.events(self._now.window.end, window.end), self._records.log.at(window.end)
                )
                if step >= changed:
                    rerun.extend(results)
            step = intake.following(step + 1)
        now = max(old.window.end, self._now.window.end)
        for repair in past.repairs(repaired, now + 1):
            rerun.alarms += self._now.deliver(repair)
        outputs.indices += rerun.indices

        def stands(alarm: Alarm) -> bool:
            """Its turbine is still behind; or these windows first ran under other settings or models."""
            turbine = self.farm.turbine_index.get(alarm.turbine)
            if alarm.component == "feed" and turbine is not None:
                return (intake.clocks[turbine].latest or 0) * SLOT_S < now - 2 * STEP_S
            return alarm.category != "data_quality" and max(start.end, alarm.raised - 1) < self._changed_at

        outputs.alarms += self._revisions.carry_over(old.policy, self._now.policy, rerun.alarms, now, stands)
        intake.counts["revisions"] += 1

    def _checkpoint(self, step: int, last_heard_step: int) -> Checkpoint:
        state = storage.encode(_KIND, STATE_FORMAT, self._now.dump(), packed=True)
        return Checkpoint(step, self._now.window.end, last_heard_step, Spilled(state))
