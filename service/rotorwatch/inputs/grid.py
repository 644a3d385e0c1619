"""Readings at any rate, from overlapping files, to one record for each turbine and ten minutes."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints
from rotorwatch.domain.config import Farm
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_HOUR, iso
from rotorwatch.inputs.external_sort import ExternalSort, Run
from rotorwatch.inputs.readings import Readings
from rotorwatch.inputs.remarks import Remarks
from rotorwatch.inputs.tables.table import SourceTable
from rotorwatch.screening.averaging import JITTER_S, Column, are_samples, average
from rotorwatch.screening.ranges import is_valid

_SLOT_MS = SLOT_S * 1000
_PLACES = _SLOT_MS + 1
"""Within a slot: 0 for a ten-minute record, else one more than a faster sample's millisecond."""
_JITTER_MS = JITTER_S * 1000


class Grid:
    """Of two readings of one turbine, tag and time the first usable one counts."""

    def __init__(self, farm: Farm, start: int | None, until: int | None, remarks: Remarks) -> None:
        self.farm, self._remarks = farm, remarks
        self._period = start or 0, 2**40 if until is None else until
        self.repeats = np.zeros(len(farm.turbines), np.int64)
        self.contradictions = 0
        self._sorter = ExternalSort(SLOTS_PER_HOUR * len(farm.turbines) * _PLACES, len(farm.tags) + 4)
        self._is_fast: dict[tuple[SourceTable, int], bool] = {}
        self.newest = 0
        """The time of the newest record so far."""
        self._newest_sampled = np.zeros((len(farm.tags), len(farm.turbines)), np.int64)

    def add(self, block: Readings) -> Flags:
        """Returns which rows lie in the period."""
        ends, fast = block.ends, self._fast_rows(block)
        time = block.time_ms - ends
        nearest = (block.time_ms + _SLOT_MS // 2) // _SLOT_MS
        punctual = ~fast & (np.abs(block.time_ms - nearest * _SLOT_MS) <= _JITTER_MS)
        slot = np.where(punctual, nearest - ends, time // _SLOT_MS)
        keys = (slot * len(self.farm.turbines) + block.turbine) * _PLACES + fast * (time % _SLOT_MS + 1)
        kept = (slot * SLOT_S >= self._period[0]) & (slot * SLOT_S < self._period[1])
        rows = slice(None) if kept.all() else kept
        self._sorter.add(Run(keys[rows], block.tags, block.values[rows], block.table.name))
        self.newest = max(self.newest, int(slot[rows].max(initial=0)) * SLOT_S)
        if self._is_fast.get((block.table, block.tags[0])):
            np.maximum.at(self._newest_sampled[block.tags[0]], block.turbine[rows], slot[rows] * SLOT_S)
        return np.asarray(kept)

    def sampled_until(self) -> Ints:
        """By turbine, the first average of faster data to which further samples may belong."""
        return np.asarray(self._newest_sampled.min(0, initial=2**40, where=self._newest_sampled > 0))

    def records(self) -> Iterator[Records]:
        with closing(self._sorter):
            for runs in self._sorter.windows():
                yield self._merge(runs)

    def _fast_rows(self, block: Readings) -> Flags:
        """The rows that have a near neighbour, or all rows if most do."""
        moments, row = np.unique(block.turbine.astype(np.int64) << 44 | block.time_ms, return_inverse=True)
        steps = np.diff(moments)
        fast = are_samples(moments >> 44, moments & (1 << 44) - 1)
        steps = steps[steps < 1 << 43]
        series = block.table, block.tags[0]
        if len(steps) >= 3 or fast.any():
            self._is_fast[series] = bool(fast.mean() > 0.5)
        if self._is_fast.get(series):
            self._remarks.count_once("tables of faster data, averaged to ten minutes", block.table.name)
            fast[:] = True
        elif len(steps) >= 10 and steps.min() > _SLOT_MS + _JITTER_MS:
            first = f"{block.table.name}: {steps.min() / 60_000:.0f} minutes"
            self._remarks.count_once("tables whose rows lie too far apart to fill every ten minutes", first)
        return np.asarray(fast[row])

    def _merge(self, runs: list[Run]) -> Records:
        keys, place = np.unique(np.concatenate([run.keys for run in runs]), return_inverse=True)
        opens = np.diff(keys // _PLACES, prepend=-1) > 0
        cells, record = keys[opens] // _PLACES, np.cumsum(opens) - 1
        starts = np.cumsum([0, *(len(run.keys) for run in runs)])
        values = np.full((len(cells), len(self.farm.tags)), np.nan)
        if len(cells) == len(place) and not (keys % _PLACES).any():
            for run, start in zip(runs, starts, strict=False):
                rows = place[start : start + len(run.keys)]
                whole = list(run.tags) == list(range(values.shape[1]))
                values[rows if whole else np.ix_(rows, np.array(run.tags))] = run.values
        else:
            repeated, differs = np.zeros((2, len(place)), bool)
            firsts = (
                _first(self.farm, runs, starts, place, tag, repeated, differs)
                for tag in range(values.shape[1])
            )
            average(self.farm, values, (Column(first, keys % _PLACES > 0, record) for first in firsts))
            self._count_repeats(runs, starts, keys[place] // _PLACES, repeated, differs)
        slot, turbine = np.divmod(cells, len(self.farm.turbines))
        return Records(self.farm.name, turbine, slot * SLOT_S, values)

    def _count_repeats(
        self, runs: list[Run], starts: Ints, cells: Ints, repeated: Flags, differs: Flags
    ) -> None:
        turbines = len(self.farm.turbines)
        self.repeats += np.bincount(cells[repeated] % turbines, minlength=turbines)
        self.contradictions += int(differs.sum())
        for what, rows in (
            ("rows that repeat an earlier one, left out", repeated & ~differs),
            ("rows that contradict an earlier one of the same turbine and time, left out", differs),
        ):
            if rows.any():
                row = int(rows.argmax())
                slot, turbine = divmod(int(cells[row]), turbines)
                source = runs[int(np.searchsorted(starts, row, "right")) - 1].source
                first = f"{source}: {self.farm.turbines[turbine]} at {iso(slot * SLOT_S)}"
                self._remarks.count(what, int(rows.sum()), first)


def _first(
    farm: Farm, runs: list[Run], starts: Ints, place: Ints, tag: int, repeated: Flags, differs: Flags
) -> Floats:
    """A tag's first usable reading, or else its first, at each place. Marks the rows that bring another."""
    column = np.full(len(place), np.nan)
    for run, start in zip(runs, starts, strict=False):
        if tag in run.tags:
            column[start : start + len(run.keys)] = run.values[:, run.tags.index(tag)]
    rows = np.flatnonzero(~np.isnan(column))
    unusable = ~is_valid(column[rows], *farm.channels[tag], farm.rated_power_kw)
    rank = np.full(place.max() + 1, 2 * len(place) + 1)
    np.minimum.at(rank, place[rows], rows + unusable * (len(place) + 1))
    winner = rank % (len(place) + 1)
    first = np.append(column, np.nan)[winner]
    losers = rows[winner[place[rows]] != rows]
    repeated[losers] = True
    differs[losers[~np.isclose(column[losers], first[place[losers]], rtol=1e-6)]] = True
    return np.asarray(first)
