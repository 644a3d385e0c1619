"""Events that wait for the farm's clock, and the memory that makes a repeated event harmless."""

from bisect import bisect_left, insort
from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Any

from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.events import TIMED, Event, TimedEvent, Verdict

MAX_WAITING_BYTES = 256 << 20
"""Per farm. Events wait as JSON, which is far smaller than a parsed spectrum."""
_REMEMBERED_PER_TYPE = 50_000


def _digest(event: Event) -> str:
    return sha256(event.model_dump_json().encode()).hexdigest()[:16]


def between(entries: Sequence[tuple[int, Any]], since: int, before: int) -> slice:
    """Of entries that are sorted by the time with which each begins."""
    return slice(bisect_left(entries, (since,)), bisect_left(entries, (before,)))


class EventQueue:
    def __init__(self) -> None:
        self._waiting: list[tuple[int, str]] = []
        """By time and text: an order that does not depend on the order of arrival."""
        self._waiting_bytes = 0
        self._seen: dict[str, dict[str, None]] = {}

    @property
    def full(self) -> bool:
        return self._waiting_bytes >= MAX_WAITING_BYTES

    def has_seen(self, event: Event) -> bool:
        return _digest(event) in self._seen.get(event.type, ())

    def remember(self, event: Event) -> None:
        seen = self._seen.setdefault(event.type, {})
        seen[_digest(event)] = None
        if len(seen) > _REMEMBERED_PER_TYPE:
            self._seen[event.type] = dict.fromkeys(list(seen)[_REMEMBERED_PER_TYPE // 10 :])

    def add(self, event: TimedEvent) -> None:
        text = event.model_dump_json()
        insort(self._waiting, (event.seconds, text))
        self._waiting_bytes += len(text)

    def withdraw(self, outdated: Callable[[Verdict], bool]) -> None:
        for entry in [entry for entry in self._waiting if '"type":"verdict"' in entry[1]]:
            if outdated(Verdict.model_validate_json(entry[1])):
                self._waiting.remove(entry)
                self._waiting_bytes -= len(entry[1])

    def count(self, since: int, before: int) -> int:
        return len(self._waiting[between(self._waiting, since, before)])

    def due(self, before: int, since: int = 0) -> list[TimedEvent]:
        due = between(self._waiting, since, before)
        texts = [text for _, text in self._waiting[due]]
        del self._waiting[due]
        self._waiting_bytes -= sum(map(len, texts))
        return [TIMED.validate_json(text) for text in texts]

    def dump(self) -> Plain:
        return {
            "waiting": [text for _, text in self._waiting],
            "seen": {kind: list(digests) for kind, digests in self._seen.items()},
        }

    def load(self, stored: Plain) -> None:
        self._seen = {kind: dict.fromkeys(digests) for kind, digests in stored["seen"].items()}
        for text in stored["waiting"]:
            self.add(TIMED.validate_json(text))
