"""A farm's indices as daily means on one calendar, which is what every chart draws."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.domain.arrays import Floats, Ints, mean, median, months
from rotorwatch.domain.outputs import Index
from rotorwatch.domain.time import DAY_S, to_datetime


@dataclass(frozen=True)
class DailyTable:
    signals: tuple[str, ...]
    values: Floats
    """Shaped (turbine, signal, day)."""

    @cached_property
    def farm_median(self) -> Floats:
        return median(self.values, 0)

    def of(self, signal: str) -> Floats:
        """Shaped (turbine, day), and all NaN for a signal that the index lacks."""
        if signal not in self.signals:
            return np.full(self.values.shape[::2], np.nan)
        return self.values[:, self.signals.index(signal)]


class Daily:
    """A window belongs to the UTC day in which it ends; one that ends at midnight, to the day before."""

    def __init__(self, turbines: int, indices: Iterable[Index]) -> None:
        self._turbines = turbines
        self._windows: dict[str, dict[tuple[str, ...], list[Index]]] = {}
        """By name, and then by signals, which can change."""
        self._tables: dict[str, DailyTable] = {}
        ends = set()
        for index in indices:
            self._windows.setdefault(index.name, {}).setdefault(index.signals, []).append(index)
            ends.add(index.time)
        first, last = ((min(ends) - 1) // DAY_S, (max(ends) - 1) // DAY_S) if ends else (0, -1)
        self.start, self.end = first * DAY_S, (last + 1) * DAY_S
        self.times: Ints = np.arange(self.start, self.end, DAY_S)

    @property
    def names(self) -> list[str]:
        return list(self._windows)

    def __contains__(self, name: str) -> bool:
        return name in self._windows

    def __getitem__(self, name: str) -> DailyTable:
        """An index that was never published has no signals."""
        if name not in self._tables:
            self._tables[name] = self._table(self._windows.get(name, {}))
        return self._tables[name]

    @cached_property
    def months(self) -> dict[str, slice]:
        """The days of each calendar month."""
        firsts = np.unique(months(self.times), return_index=True)[1]
        ends = [*firsts[1:], len(self.times)]
        return {
            f"{to_datetime(self.times[first].item()):%b %Y}": slice(first, end)
            for first, end in zip(firsts, ends, strict=False)
        }

    def monthly_sums(self, values: Floats) -> Floats:
        return np.stack([np.nansum(values[..., days], -1) for days in self.months.values()], -1)

    def monthly_means(self, values: Floats) -> Floats:
        return np.stack([mean(values[..., days], -1) for days in self.months.values()], -1)

    def _table(self, alike: dict[tuple[str, ...], list[Index]]) -> DailyTable:
        signals = tuple(dict.fromkeys(signal for group in alike for signal in group))
        total, count = np.zeros((2, self._turbines, len(signals), len(self.times)), np.float32)
        for own, group in alike.items():
            group.sort(key=lambda index: index.time)
            values = np.array([index.values for index in group])
            known = np.isfinite(values)
            ends = np.array([index.time for index in group])
            days, firsts = np.unique((ends - 1 - self.start) // DAY_S, return_index=True)
            places = slice(None), np.array([signals.index(signal) for signal in own], int)[:, None], days
            total[places] += np.moveaxis(np.add.reduceat(np.where(known, values, 0), firsts), 0, -1)
            count[places] += np.moveaxis(np.add.reduceat(known, firsts, dtype=np.float32), 0, -1)
        return DailyTable(signals, total / np.where(count, count, np.nan))


def weekly_means(values: Floats) -> Floats:
    """The mean of the seven days up to each day, which is the last axis."""
    padded = np.concatenate([np.full((*values.shape[:-1], 7), np.nan), values], -1)
    return mean(np.lib.stride_tricks.sliding_window_view(padded, 7, -1)[..., 1:, :], -1, at_least=3)
