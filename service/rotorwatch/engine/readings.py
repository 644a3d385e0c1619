"""The readings of recent windows as they came, from which each window's records are assembled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, grouped
from rotorwatch.domain.config import Farm
from rotorwatch.domain.outputs import Rejection
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import SLOT_S, STEP_S, STEP_SLOTS
from rotorwatch.engine.intake_rows import reject
from rotorwatch.screening.averaging import FAST_S, JITTER_S, Column, are_samples, average
from rotorwatch.screening.ranges import usable
from rotorwatch.state.spill import Spilled

_MOST_PARTS = 64
_MOST_ROWS = 30 * STEP_SLOTS
"""Of one turbine in a closed window. Beyond that only their averages are kept, which bounds the memory."""


class Assembled(NamedTuple):
    raw: Floats
    """(turbine, slot, signal)"""
    heard: Flags
    """(turbine, slot): a message came, even if it held no value."""
    conflicts: list[Rejection]
    """Between readings whose times differ only by their jitter."""


class Merged(NamedTuple):
    records: Records
    """One row for each turbine and time, with each tag's first usable value, or else its first."""
    brings_news: Flags
    """For each of the new rows."""
    conflicts: list[Rejection]


def _conflict(farm: Farm, rows: Records, row: int, tag: int, first: float) -> Rejection:
    """A usable value that differs from an earlier one of the same turbine, time and tag."""
    value = rows.values[row, tag]
    detail = f"{farm.tags[tag]} is {value:g}, but an earlier message gave {first:g}, which counts"
    return reject(farm, rows, row, "conflict", detail)


def merge(farm: Farm, new: Records, earlier: Sequence[Records] = ()) -> Merged:
    rows, known = Records.join([*earlier, new]), sum(map(len, earlier))
    count, good = len(rows), usable(farm, rows.values)
    _, firsts, group = np.unique(rows.turbine << 40 | rows.time, return_index=True, return_inverse=True)
    rank = np.arange(count)[:, None] + count * np.where(good, 0, 1 + np.isnan(rows.values))
    winner = np.full((len(firsts), len(farm.tags)), 3 * count)
    np.minimum.at(winner, group, rank)
    winner %= count
    values = np.take_along_axis(rows.values, winner, 0)
    first = values[group[known:]]
    differs = good[known:] & ~np.isclose(new.values, first, rtol=1e-6)
    conflicts = []
    for row in np.flatnonzero(differs.any(1)).tolist():
        tag = int(differs[row].argmax())
        conflicts.append(_conflict(farm, new, row, tag, first[row, tag]))
    brings_news = np.zeros(count, bool)
    brings_news[firsts] = brings_news[winner] = True
    return Merged(
        Records(rows.farm, rows.turbine[firsts], rows.time[firsts], values), brings_news[known:], conflicts
    )


def _samples(merged: Records) -> Flags:
    flags = np.zeros(merged.values.shape, bool)
    for tag, given in enumerate(~np.isnan(merged.values.T)):
        flags[given, tag] = are_samples(merged.turbine[given], merged.time[given] * 1000)
    return flags


class Readings:
    """Rows are filed under the step in which their time falls. Near its edges they can count in the next."""

    def __init__(self, farm: Farm) -> None:
        self._farm = farm
        self._parts: dict[int, list[Records] | Spilled] = {}
        self._row = np.dtype(
            [("turbine", np.int32), ("time", np.int64), ("values", np.float32, (len(farm.tags),))]
        )
        self._irregular: set[int] = set()
        """Steps with rows off the grid, or with several for one turbine and time."""
        self.averaged: set[tuple[int, int]] = set()
        """The steps and turbines of which only averages are left."""

    def frozen(self) -> "Readings":
        """A copy that shares the rows, which never change, so that another thread can assemble windows."""
        copied = Readings(self._farm)
        copied._parts = {step: [*at] if isinstance(at, list) else at for step, at in self._parts.items()}
        copied._irregular = self._irregular.copy()
        return copied

    def count(self, since: int) -> int:
        return sum(len(part) for step in self._parts if step >= since for part in self._at(step))

    def rows(self, since: int = 0, before: int = 1 << 40) -> list[Records]:
        return [part for step in sorted(self._parts) if since <= step < before for part in self._at(step)]

    def first_step(self, since: int) -> int | None:
        """The first that may have a record."""
        spilt = (step + 1 for step in self._irregular)
        return min((step for step in (*self._parts, *spilt) if step >= since), default=None)

    def add(self, records: Records, may_repeat: Flags) -> tuple[int, list[Rejection]]:
        """Returns the number of rows that only repeat what is known, and the conflicts."""
        repeats, conflicts, steps = 0, [], records.time // STEP_S
        with_repeats = set(steps[may_repeat].tolist())
        for step, rows in grouped(steps):
            new, parts = records[rows], self._opened(step)
            if step in with_repeats:
                new, found = self._without_repeats(step, new)
                repeats += len(rows) - len(new) - len(found)
                conflicts += found
                if len(new):
                    self._irregular.add(step)
            if len(new):
                parts.append(new if new.origin is None else replace(new, origin=None))
            if len(parts) > _MOST_PARTS:
                parts[:] = [Records.join(parts)]
        return max(0, repeats), conflicts

    def load(self, records: Records, closed: bool = False) -> None:
        for step, rows in grouped(records.time // STEP_S):
            part = Records(records.farm, records.turbine[rows], records.time[rows], records.values[rows])
            self._opened(step).append(part)
            if (part.time % SLOT_S).any() or not np.diff(np.sort(part.turbine << 40 | part.time)).all():
                self._irregular.add(step)
            if closed:
                self._put_away(step)

    def assemble(self, step: int) -> Assembled:
        shape = len(self._farm.turbines), STEP_SLOTS
        raw = np.full((*shape, len(self._farm.tags)), np.nan, np.float32)
        window = Assembled(raw, np.zeros(shape, bool), [])
        if step in self._irregular or step - 1 in self._irregular:
            self._assemble_irregular(step, window)
        else:
            for part in self._at(step):
                places = part.turbine, part.time // SLOT_S - step * STEP_SLOTS
                window.raw[places], window.heard[places] = part.values, True
        return window

    def close(self, step: int) -> None:
        if step in self._irregular:
            self._compact(step)
        if self._farm.late_days:
            self._put_away(step)

    def _compact(self, step: int) -> None:
        rows = merge(self._farm, Records.join(self._at(step))).records
        dense = np.bincount(rows.turbine, minlength=len(self._farm.turbines)) > _MOST_ROWS
        if dense.any():
            raw, heard, _ = self.assemble(step)
            turbines, slots = (heard & dense[:, None]).nonzero()
            averages = Records(
                rows.farm, turbines, (step * STEP_SLOTS + slots) * SLOT_S, raw[turbines, slots]
            )
            # Ten-minute values that came a little early count in the next step.
            early = ~_samples(rows) & (rows.time >= (step + 1) * STEP_S - JITTER_S)[:, None]
            others = replace(rows, values=np.where(early, rows.values, np.nan))
            is_dense, has_early = dense[rows.turbine], ~np.isnan(others.values).all(1)
            rows = Records.join([averages, others[is_dense & has_early], rows[~is_dense]])
            self.averaged.update((step, turbine) for turbine in np.flatnonzero(dense).tolist())
        self._parts[step] = [rows]
        if not (rows.time % SLOT_S).any():
            self._irregular.discard(step)

    def _put_away(self, step: int) -> None:
        """A closed step is read again only for late records and for pages."""
        if isinstance(parts := self._parts.get(step), list) and parts:
            joined = Records.join(parts)
            rows = np.empty(len(joined), self._row)
            rows["turbine"], rows["time"], rows["values"] = joined.turbine, joined.time, joined.values
            self._parts[step] = Spilled(rows.tobytes())

    def forget(self, before: int) -> None:
        for step in [step for step in self._parts if step < before]:
            del self._parts[step]
            self._irregular.discard(step)
        self.averaged = {place for place in self.averaged if place[0] >= before}

    def remove(self, turbine: int) -> list[Records]:
        removed = [part[part.turbine == turbine] for part in self.rows()]
        for step in list(self._parts):
            parts = self._opened(step)
            parts[:] = [part[part.turbine != turbine] for part in parts]
            if not any(map(len, parts)):
                del self._parts[step]
                self._irregular.discard(step)
        return removed

    def _at(self, step: int) -> list[Records]:
        if isinstance(parts := self._parts.get(step, []), list):
            return parts
        rows = np.frombuffer(parts.read(), self._row)
        turbine, time, values = rows["turbine"].astype(np.int64), rows["time"].copy(), rows["values"].copy()
        return [Records(self._farm.name, turbine, time, values)]

    def _opened(self, step: int) -> list[Records]:
        parts = self._parts[step] = self._at(step)
        return parts

    def _without_repeats(self, step: int, new: Records) -> tuple[Records, list[Rejection]]:
        if averaged := [turbine for at, turbine in self.averaged if at == step]:
            known = ~np.isnan(self.assemble(step).raw[new.turbine, new.time // SLOT_S % STEP_SLOTS])
            values = np.where(known & np.isin(new.turbine, averaged)[:, None], np.nan, new.values)
            new = replace(new, values=values)[np.flatnonzero(~np.isnan(values).all(1) | ~known.any(1))]
            if not len(new):
                return new, []
        near = [one[(one.time >= new.time.min()) & (one.time <= new.time.max())] for one in self._at(step)]
        merged = merge(self._farm, new, near)
        return new[merged.brings_news], merged.conflicts

    def _assemble_irregular(self, step: int, window: Assembled) -> None:
        start, (raw, heard, conflicts) = step * STEP_S, window
        parts = [part for near in (step - 1, step, step + 1) for part in self._at(near)]
        rows = Records.join(parts)
        rows = rows[(rows.time >= start - JITTER_S - FAST_S) & (rows.time < start + STEP_S + FAST_S)]
        if not len(rows):
            return
        rows = merge(self._farm, rows).records
        nearest = (rows.time + SLOT_S // 2) // SLOT_S
        snapped = np.where(np.abs(rows.time - nearest * SLOT_S) <= JITTER_S, nearest, rows.time // SLOT_S)
        good, samples = usable(self._farm, rows.values), _samples(rows)

        def column(tag: int) -> Column:
            given = np.flatnonzero(~np.isnan(rows.values[:, tag]))
            is_sample = samples[given, tag]
            slot = np.where(is_sample, rows.time[given] // SLOT_S, snapped[given]) - step * STEP_SLOTS
            record, values = rows.turbine[given] * STEP_SLOTS + slot, rows.values[given, tag]
            # Of several ten-minute values the earliest usable one counts, so it is written last.
            order = np.lexsort((np.where(is_sample, given, -given), good[given, tag], record))
            order = order[((slot >= 0) & (slot < STEP_SLOTS))[order]]
            rivals = order[good[given, tag][order] & ~is_sample[order]]
            for pair in np.flatnonzero(np.diff(record[rivals]) == 0):
                later, first = rivals[pair], rivals[record[rivals] == record[rivals[pair]]][-1]
                if not np.isclose(values[later], values[first], rtol=1e-6):
                    conflicts.append(_conflict(self._farm, rows, given[later], tag, values[first]))
            return Column(values[order].astype(np.float64), is_sample[order], record[order])

        records = np.full((heard.size, raw.shape[2]), np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            average(self._farm, records, map(column, range(raw.shape[2])))
            raw[:] = records.reshape(raw.shape)
        # The intake puts empty rows on the grid.
        on_grid = rows[(rows.time % SLOT_S == 0) & (rows.time // STEP_S == step)]
        heard[on_grid.turbine, on_grid.time // SLOT_S - step * STEP_SLOTS] = True
        heard |= ~np.isnan(raw).all(2)
