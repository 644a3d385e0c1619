"""What it takes to run recent windows again: earlier states of the farm, and the events since."""

import zlib
from bisect import insort
from typing import NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.events import TIMED, Maintenance, TimedEvent, Verdict
from rotorwatch.engine.event_queue import between
from rotorwatch.state.spill import Spilled


class Checkpoint(NamedTuple):
    """The farm just before a step."""

    step: int
    end: int
    """Of the last window that had run."""
    last_heard_step: int
    state: Spilled | None
    """None before the first window."""


class Past:
    """Checkpoints lie `reach` steps apart, so two or three cover every window that can still change."""

    def __init__(self, reach: int, farm: str) -> None:
        self._reach = reach
        self._phase = zlib.crc32(farm.encode())
        """So that a worker's farms do not all pause for a checkpoint in the same window."""
        self.checkpoints = [Checkpoint(0, 0, 0, None)] if reach else []
        self.recent: Checkpoint | None = None
        """Where a revision began, which makes the next cheap. It changes no result, and is not stored."""
        self._events: list[tuple[int, bytes]] = []
        """In order of the time at which each counts. Compressed, since spectra are large."""
        self._repairs: list[tuple[int, str]] = []
        """Verdicts, and repairs entered after their window had closed, with the farm's time then."""

    def wants_checkpoint(self, step: int) -> bool:
        if not self._reach:
            return False
        return not self.checkpoints or self.checkpoints[-1].step < step - (step + self._phase) % self._reach

    def first_step(self, next_step: int) -> int:
        """The first that can be run again. Forgets what is older."""
        while len(self.checkpoints) > 1 and self.checkpoints[1].step < next_step - self._reach:
            del self.checkpoints[0]
            oldest = self.checkpoints[0]
            del self._events[between(self._events, 0, oldest.end)]
            self._repairs = [repair for repair in self._repairs if repair[0] > oldest.end]
            self.recent = self.recent if self.recent and self.recent.step > oldest.step else None
        return self.checkpoints[0].step if self.checkpoints else next_step

    def rewind(self, step: int) -> Checkpoint:
        """The newest checkpoint up to this step. Later ones no longer hold."""
        self.checkpoints[1:] = [one for one in self.checkpoints[1:] if one.step <= step]
        self.recent = self.recent if self.recent and self.recent.step <= step else None
        return max(filter(None, (self.checkpoints[-1], self.recent)), key=lambda one: one.step)

    def note(self, event: TimedEvent, counts_at: int) -> None:
        if self._reach:
            insort(self._events, (counts_at, zlib.compress(event.model_dump_json().encode(), 1)))

    def note_repair(self, repair: Maintenance | Verdict, entered: int) -> None:
        if self._reach:
            self._repairs.append((entered, repair.model_dump_json()))

    def events(self, since: int, before: int) -> list[TimedEvent]:
        """In the order in which the queue gives them."""
        entries = self._events[between(self._events, since, before)]
        texts = [zlib.decompress(content).decode() for _, content in entries]
        timed = sorted(((event := TIMED.validate_json(text)).seconds, text, event) for text in texts)
        return [event for _, _, event in timed]

    def repairs(self, after: int, before: int) -> list[TimedEvent]:
        return [TIMED.validate_json(text) for at, text in self._repairs if after < at < before]

    def dump(self) -> Plain:
        return {
            "checkpoints": [[*one[:3], one.state and _array(one.state.read())] for one in self.checkpoints],
            "event_times": np.array([at for at, _ in self._events], np.int64),
            "event_ends": np.cumsum([len(content) for _, content in self._events], dtype=np.int64),
            "events": _array(b"".join(content for _, content in self._events)),
            "repairs": self._repairs,
        }

    def load(self, stored: Plain | None) -> None:
        """With nothing stored, the past begins at the next window."""
        self.checkpoints = []
        if stored and self._reach:
            for step, end, heard, state in stored["checkpoints"]:
                self.checkpoints.append(
                    Checkpoint(step, end, heard, None if state is None else Spilled(state.tobytes()))
                )
            contents = np.split(stored["events"], stored["event_ends"])
            times = stored["event_times"].tolist()
            self._events = [(at, content.tobytes()) for at, content in zip(times, contents, strict=False)]
            self._repairs = [(at, text) for at, text in stored["repairs"]]


def _array(content: bytes) -> np.ndarray:
    return np.frombuffer(content, np.uint8)
