"""One farm's monitor inside the service. All that is slow here runs in the engine's thread."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import inf
from time import monotonic, thread_time, time

from rotorwatch.alarms.alarm import identifier
from rotorwatch.domain.events import Event
from rotorwatch.domain.outputs import AlarmEvent, Index, Outputs, Rejection
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import HOUR_S, SLOT_S, STEP_S
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.status import FarmStatus
from rotorwatch.stream.farms.checkpoint import Entry, Position, Stored
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.messages.batch import Arrival, Cause, FarmBatch, Item

_WORK_PER_SNAPSHOT = 20
"""Snapshots get about this fraction of the engine's time, and a restart repeats no more work than that."""
_WORK_PER_REVISION = 10
_LEAST_SNAPSHOT_COST_S = 0.25
_LEAST_JOURNAL_BYTES = 16 << 20
_MOST_JOURNAL_ENTRIES = 2000
_MOST_OUTCOMES = 500


def outcome_key(event: Event) -> str:
    return identifier(event.model_dump_json())


@dataclass(frozen=True, eq=False)
class View:
    """What other threads may read while the engine works."""

    status: FarmStatus
    indices: list[Index]
    counts: Counter[str]
    floors: list[int | None]
    temperatures: list[Index] = field(default_factory=list)
    """Of each turbine's latest record."""


class LiveFarm:
    def __init__(self, setup: Setup, stored: Stored) -> None:
        self.setup = setup
        self.position = stored.position
        self._snapshot_bytes, self._snapshot_cost_s = len(stored.snapshot or b""), 0.0
        self._work_s, self._journal_bytes, self._journal_entries = 0.0, 0, 0
        self._alarmed_at = inf
        self._revised_at, self._revision_pause_s = -inf, 0.0
        self.announcements = 0
        """Counts the times that it has had alarm events to send."""
        self.outcomes: dict[str, str | None] = {}
        """Of the latest actions of people, by `outcome_key`: why it was rejected, or None."""
        self.outcomes_since = time() if stored.snapshot else 0.0
        """The outcome of an action that was sent before this may be unknown."""
        if stored.snapshot is None:
            self.monitor = FarmMonitor(setup.farm, setup.bundle)
        else:
            self.monitor = FarmMonitor.restore(setup.farm, setup.bundle, stored.snapshot)
        self.view = self._look()

    @property
    def unsaved(self) -> bool:
        return self._journal_entries > 0

    def snapshot_due(self, spare_work_s: float = inf) -> bool:
        """A changed alarm is saved soon, so that it stays open if the next start brings other models.

        A worker with time to spare also saves once a restart would repeat more than `spare_work_s`.
        """
        interval_s = _WORK_PER_SNAPSHOT * max(self._snapshot_cost_s, _LEAST_SNAPSHOT_COST_S)
        return (
            self._work_s > min(interval_s, max(spare_work_s, self._snapshot_cost_s))
            or monotonic() - self._alarmed_at > 3 * interval_s
            or self._journal_bytes > max(2 * self._snapshot_bytes, _LEAST_JOURNAL_BYTES)
            or self._journal_entries > _MOST_JOURNAL_ENTRIES
        )

    @property
    def revision_due(self) -> bool:
        return self.view.status.late > 0 and monotonic() > self._revised_at + self._revision_pause_s

    def take(self, batches: Sequence[FarmBatch]) -> Outputs:
        began, outputs = thread_time(), Outputs()
        for item in _merged([item for batch in batches for item in batch.items(self.setup.farm)]):
            if isinstance(item, Rejection):
                outputs.rejections.append(item)
            elif isinstance(item, Cause):
                self.monitor.intake.note_cause(*item)
            else:
                outputs.extend(self._add_event(item) if isinstance(item, Arrival) else self.monitor.add(item))
        self._work_s += (cost_s := thread_time() - began)
        if self.monitor.intake.counts["revisions"] > self.view.counts["revisions"]:
            # While late records keep coming the pauses double, until each window lets them in anyway.
            persists = monotonic() < self._revised_at + self._revision_pause_s + HOUR_S
            pause_s = max(_WORK_PER_REVISION * cost_s, 2 * self._revision_pause_s * persists)
            self._revised_at, self._revision_pause_s = monotonic(), min(pause_s, STEP_S)
        self._journal_bytes += sum(len(batch.content) for batch in batches)
        self._journal_entries += len(batches)
        if outputs.alarms:
            self.announcements += 1
            self._alarmed_at = min(self._alarmed_at, monotonic())
        self.view = self._look()
        return outputs

    def succeed(self, earlier: "LiveFarm") -> list[AlarmEvent]:
        events = self.monitor.succeed(earlier.monitor)
        self.view = self._look()
        return events

    def save(self) -> bytes:
        began = thread_time()
        content = self.monitor.save()
        self._snapshot_bytes, self._snapshot_cost_s = len(content), thread_time() - began
        self._work_s, self._journal_bytes, self._journal_entries = 0.0, 0, 0
        self._alarmed_at = inf
        return content

    def _add_event(self, arrival: Arrival) -> Outputs:
        outputs = self.monitor.add(arrival.event)
        outputs.rejections = [
            Rejection(one.reason, one.detail, one.turbine, one.time, one.origin or arrival.origin)
            for one in outputs.rejections
        ]
        if getattr(arrival.event, "by", ""):
            self.outcomes[outcome_key(arrival.event)] = next((one.detail for one in outputs.rejections), None)
            if len(self.outcomes) > _MOST_OUTCOMES:
                del self.outcomes[next(iter(self.outcomes))]
                self.outcomes_since = max(self.outcomes_since, time() - HOUR_S)
        return outputs

    def _look(self) -> View:
        intake = self.monitor.intake
        floors = [clock.floor and clock.floor * SLOT_S for clock in intake.clocks]
        status, indices = self.monitor.status(), self.monitor.indices.latest()
        return View(status, indices, intake.counts.copy(), floors, self.monitor.latest_temperatures())


@dataclass
class FailedFarm:
    """A farm that is set aside. Its inputs are journalled, and have their effect once it is mended."""

    setup: Setup
    cause: str
    position: Position
    alarms: tuple[AlarmEvent, ...] | None
    """Those that were open when it failed; None until the alarm topic has told."""
    since: float
    mended: LiveFarm | None = None
    kept: deque[Entry] = field(default_factory=deque)
    """What `mended` has still to catch up on."""


def _merged(items: list[Item | Rejection]) -> Iterator[Item | Rejection]:
    """The engine has a fixed cost per call."""
    for are_records, run in groupby(items, lambda item: isinstance(item, Records)):
        if are_records:
            yield Records.join([item for item in run if isinstance(item, Records)])
        else:
            yield from run
