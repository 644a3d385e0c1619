"""Tables to blocks of readings, each with its turbine and time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from rotorwatch.domain.arrays import Flags, Floats, Ints
from rotorwatch.domain.settings.clocks import CORRECTED
from rotorwatch.domain.settings.files import DateOrder
from rotorwatch.inputs.layouts import Layout, Wanted
from rotorwatch.inputs.names import key, split_unit, unit_named
from rotorwatch.inputs.numbers import Numbers
from rotorwatch.inputs.progress import Progress
from rotorwatch.inputs.remarks import quoted
from rotorwatch.inputs.tables.table import SourceTable, as_text
from rotorwatch.inputs.time_columns import other_times, stamps_named
from rotorwatch.inputs.times import NO_TIME, Times, corrected_rows
from rotorwatch.inputs.turbines import STRANGERS, Turbines

_BAD_QUALITY = r"(?i)^(bad|uncertain|invalid|questionable|suspect|error|fail)"


@dataclass(frozen=True)
class Readings:
    """Rows in the order of the file."""

    times: Times
    turbine: Ints
    time_ms: Ints
    """As stamped, in UTC, with the farm's `clocks` applied."""
    ends: Flags
    """Whether the time is that of the period's end."""
    tags: Sequence[int]
    values: Floats
    units: set[tuple[int, str]]
    """The tags whose unit the table declares, with that unit."""

    @property
    def table(self) -> SourceTable:
        return self.times.table


def read_blocks(layouts: Sequence[Layout], wanted: Wanted) -> Iterator[Readings]:
    tables = [layout.shape.table for layout in layouts]
    orders: dict[tuple[str, ...], DateOrder] = {}
    with Progress(tables) as progress:
        for layout in layouts:
            shape = layout.shape
            zone, order = wanted.timezone, wanted.files.date_order
            times = Times(shape.table, shape.time, zone, order, tables, orders, wanted.clocks)
            for block in _Reader(layout, wanted, times).blocks():
                progress.show(shape.table)
                if len(block.turbine):
                    yield block


def _turbine_positions(cells: pl.Series, turbines: Turbines) -> Ints:
    """-1 for a row of no turbine or of another."""
    cells = cells.cast(pl.String).fill_null("")
    names = cells.unique()
    found = (turbines.find(name or "") for name in as_text(names))
    positions = np.array([-1 if at is None else at for at in found])
    return np.asarray(positions[cells.cast(pl.Enum(names)).to_physical().to_numpy()])


def _has_end_stamps(times: Times, wanted: Wanted) -> bool:
    """The setting counts if it is given, and otherwise the name of the time column."""
    files = wanted.files
    table, said = times.table, next(filter(None, map(stamps_named, times.columns)), files.stamps)
    if table.messages:
        return False
    given = "stamps" in files.model_fields_set
    if given and said != files.stamps and not wanted.columns.time:
        # The setting may be meant for a column that was passed over.
        given = all(stamps_named(other) == said for other in other_times(table, times.columns))
    if said != files.stamps and not any(clock.stamps for clock in times.clocks):
        what = f"tables whose times are taken as the {said}s of their periods, as the column's name says"
        if given:
            what = (
                f"tables whose time column is named as the {said} of the period, but is read as files.stamps "
                f"says; if the name is right, add under clocks: - {{files: NAME, stamps: {said}}}"
            )
        table.remarks.count_once(what, f"{table.name}: {' + '.join(times.columns)!r}")
    return (files.stamps if given else said) == "end"


class _Reader:
    def __init__(self, layout: Layout, wanted: Wanted, times: Times) -> None:
        self.layout, self.wanted, self.times = layout, wanted, times
        self.shape, self.table = layout.shape, layout.shape.table
        self.numbers = Numbers(self.table, wanted.files.decimal)
        self._labels: dict[str, tuple[int, int]] = {}
        self._names = np.array([*wanted.turbines.names, ""])
        self._ends = _has_end_stamps(times, wanted)

    def blocks(self) -> Iterator[Readings]:
        shape = self.shape
        farm = "farm" if self.table.messages else None
        columns = [*shape.time, shape.turbine, farm, *self.layout.cells.values()]
        if shape.tag:
            columns += [shape.tag, shape.statistic, *shape.values, shape.unit, *shape.quality]
        if CORRECTED in self.table.columns:
            columns.append(CORRECTED)
        if self.numbers.has_decimal_points:
            self.table.plain_numbers = frozenset(self.layout.cells.values()) - {*shape.time, shape.turbine}
        for chunk in self.table.chunks(columns):
            if farm and (chunk := self._of_this_farm(chunk)).is_empty():
                continue
            if shape.turbine:
                turbine = _turbine_positions(chunk[shape.turbine], self.wanted.turbines)
            else:
                turbine = np.full(chunk.height, -1 if self.layout.turbine is None else self.layout.turbine)
            yield from (self._by_row(chunk, turbine) if shape.tag else self._by_column(chunk, turbine))

    def _of_this_farm(self, chunk: pl.DataFrame) -> pl.DataFrame:
        spellings = [name for name in chunk["farm"].unique() if key(name or "") == key(self.wanted.farm)]
        ours = chunk["farm"].is_in(spellings).fill_null(False).to_numpy()
        self.table.remark("messages of other farms, skipped", chunk, ~ours, chunk["farm"])
        return chunk.filter(ours)

    def _kept(
        self, chunk: pl.DataFrame, turbine: Ints, series: Ints, rows: Flags
    ) -> tuple[Ints, Flags, Flags]:
        """The times, which of them are ends, and the rows to keep."""
        time = self.times.read(chunk, series, turbines=self._names[turbine] if self.times.clocks else "")
        if self.shape.turbine:
            strangers = (turbine < 0) & (time != NO_TIME) & rows
            self.table.remark(STRANGERS, chunk, strangers, chunk[self.shape.turbine])
            rows = rows & ~strangers
        ends = self.times.mark_ends(self._ends, len(time)) & ~corrected_rows(chunk)
        return time, ends, self.times.usable(chunk, time, rows)

    def _by_column(self, chunk: pl.DataFrame, turbine: Ints) -> Iterator[Readings]:
        by_owner: dict[int | None, dict[int, str]] = {}
        for (owner, tag), column in self.layout.cells.items():
            by_owner.setdefault(owner, {})[tag] = column
        # In a wide table a column of no turbine, such as a mast's, serves them all.
        shared = by_owner.pop(None, {}) if len(by_owner) > 1 else {}
        clocked = {name for clock in self.times.clocks for name in clock.turbines}
        apart = {
            at: by_owner.pop(at) for at in list(by_owner) if at is not None and self._names[at] in clocked
        }
        for at, own in apart.items():
            yield from self._columns(chunk, np.full(chunk.height, at), {at: own}, {})
        # The mast does not go by a turbine's clock.
        by_owner.update({at: shared for at in apart if shared})
        if by_owner:
            yield from self._columns(chunk, turbine, by_owner, shared)

    def _columns(
        self,
        chunk: pl.DataFrame,
        turbine: Ints,
        by_owner: dict[int | None, dict[int, str]],
        shared: dict[int, str],
    ) -> Iterator[Readings]:
        time, ends, kept = self._kept(chunk, turbine, turbine, np.ones(chunk.height, bool))
        if not kept.all():
            chunk, turbine, time, ends = chunk.filter(kept), turbine[kept], time[kept], ends[kept]
        needed = dict.fromkeys(column for own in (shared, *by_owner.values()) for column in own.values())
        read = {column: self.numbers.read(chunk, column) for column in needed}
        for owner, own in by_owner.items():
            columns = {**shared, **own}
            values, tags = np.array([read[column] for column in columns.values()]).T, list(columns)
            units = {(tag, unit) for tag, column in columns.items() if (unit := self.shape.unit_of(column))}
            if owner is None:
                yield Readings(self.times, turbine, time, ends, tags, values, units)
            else:
                sent = ~np.isnan(values[:, [tag in own for tag in columns]]).all(1)
                owners = np.full(sent.sum(), owner)
                yield Readings(self.times, owners, time[sent], ends[sent], tags, values[sent], units)

    def _by_row(self, chunk: pl.DataFrame, turbine: Ints) -> Iterator[Readings]:
        cells = self.shape.tags(chunk)
        labels = cells.unique()
        meanings = np.array([self._meaning(label) for label in labels])
        named, tag = meanings[cells.cast(pl.Enum(labels)).to_physical().to_numpy()].T
        turbine = np.where(named >= 0, named, turbine)
        rows = tag >= 0
        if not self.shape.turbine and (orphans := rows & (turbine < 0)).any():
            what = "rows whose tag, title lines and file name give no configured turbine, skipped"
            self.table.remark(what, chunk, orphans, cells)
            rows &= ~orphans
        chunk, cells, turbine, tag = chunk.filter(rows), cells.filter(rows), turbine[rows], tag[rows]
        if not chunk.height:
            return
        series = turbine * len(self.wanted.tags) + tag
        time, ends, kept = self._kept(chunk, turbine, series, self._is_good(chunk))
        values = self.numbers.read(chunk, self.shape.values[0])
        declared = as_text(chunk[self.shape.unit]) if self.shape.unit else cells.clear(len(cells))
        units = {
            (self._meaning(label)[1], unit)
            for label, written in pl.DataFrame({"label": cells, "unit": declared}).unique().iter_rows()
            if (unit := unit_named(written or "") or split_unit(label)[1])
        }
        for one in np.unique(tag[kept]).tolist():
            own = kept & (tag == one)
            its_units = {pair for pair in units if pair[0] == one}
            yield Readings(
                self.times, turbine[own], time[own], ends[own], [one], values[own, None], its_units
            )

    def _meaning(self, label: str) -> tuple[int, int]:
        """The turbine, if the label names it, and the tag; -1 for none."""
        if label not in self._labels:
            if found := self.wanted.tag(label):
                self._labels[label] = -1, found[0]
            elif both := self.wanted.turbine_and_tag(label):
                self._labels[label] = both[:2]
            else:
                self._labels[label] = -1, -1
                self._remark_stranger(label)
        return self._labels[label]

    def _remark_stranger(self, label: str) -> None:
        if any(key(label).endswith(key(tag)) for tag in self.wanted.tags):
            what = "historian tags that end like a configured tag but name no configured turbine, skipped"
            self.table.remarks.count_once(what, quoted(label))

    def _is_good(self, chunk: pl.DataFrame) -> Flags:
        bad = np.zeros(chunk.height, bool)
        for column in self.shape.quality:
            flag = {"questionable": "true|1", "isgood": "false|0", "good": "false|0"}.get(key(column))
            pattern = f"(?i)^({flag})$" if flag else _BAD_QUALITY
            bad |= as_text(chunk[column]).str.contains(pattern).fill_null(False).to_numpy()
        self.table.remark("readings that the historian marks as bad, skipped", chunk, bad)
        return ~bad
