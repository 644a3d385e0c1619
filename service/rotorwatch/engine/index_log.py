"""The latest value of every index, and its recent daily means, for metrics and the status page."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from rotorwatch.domain.arrays import Plain, mean
from rotorwatch.domain.config import Farm
from rotorwatch.domain.outputs import Index
from rotorwatch.domain.time import DAY_S
from rotorwatch.state.labelled import Labels, by_name

LOGGED_DAYS = 90
_Key = tuple[str, tuple[str, ...]]


class IndexLog:
    def __init__(self, farm: Farm) -> None:
        self._farm = farm
        self._latest: dict[_Key, Index] = {}
        self._today: dict[_Key, list[Index]] = {}
        self._days: dict[_Key, deque[Index]] = {}

    def latest(self) -> list[Index]:
        return list(self._latest.values())

    def daily(self) -> Iterator[Index]:
        for days in self._days.values():
            yield from days

    def add(self, indices: list[Index], now: int) -> None:
        for index in indices:
            key = index.name, index.signals
            self._latest[key] = index
            self._today.setdefault(key, []).append(index)
        if now % DAY_S == 0:
            self._end_day(now)

    def dump(self) -> Plain:
        return {
            "latest": [_pack([index]) for index in self._latest.values()],
            "today": [_pack(indices) for indices in self._today.values()],
            "days": [_pack(list(days)) for days in self._days.values()],
        }

    def load(self, stored: Plain, then: Labels) -> None:
        def unpack(part: str) -> Iterator[tuple[_Key, list[Index]]]:
            for entry in stored[part]:
                key = entry["name"], tuple(entry["signals"])
                values = by_name(entry["values"], [None, "turbine"], then, self._farm.labels)
                yield key, [Index(time, *key, one) for time, one in zip(entry["times"], values, strict=True)]

        self._latest = {key: indices[0] for key, indices in unpack("latest")}
        self._today = dict(unpack("today"))
        self._days = {key: deque(indices, LOGGED_DAYS) for key, indices in unpack("days")}

    def _end_day(self, now: int) -> None:
        for key, indices in self._today.items():
            values = indices[0].values
            if len(indices) > 1:
                values = mean(np.array([index.values for index in indices]), 0).astype(np.float32)
            self._days.setdefault(key, deque(maxlen=LOGGED_DAYS)).append(Index(now, *key, values))
        renamed = {name for name, _ in self._today}
        for key in [key for key in self._latest if key not in self._today]:
            # An index whose signals have changed goes on under a new key.
            if key[0] in renamed or now - self._latest[key].time > LOGGED_DAYS * DAY_S:
                del self._latest[key]
        for key in [key for key, days in self._days.items() if now - days[-1].time > LOGGED_DAYS * DAY_S]:
            del self._days[key]
        self._today = {}


def _pack(indices: list[Index]) -> Plain:
    return {
        "name": indices[0].name,
        "signals": indices[0].signals,
        "times": [index.time for index in indices],
        "values": np.array([index.values for index in indices]),
    }
