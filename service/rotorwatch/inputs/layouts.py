"""Where in each table the readings of a farm's turbines and tags are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.clocks import Clock
from rotorwatch.domain.settings.files import Columns, FileSettings
from rotorwatch.inputs.logs import has_messages
from rotorwatch.inputs.names import key, split_unit
from rotorwatch.inputs.remarks import Remarks, listed
from rotorwatch.inputs.shapes import Shape, shapes_of, turbine_columns
from rotorwatch.inputs.tables.table import SourceTable
from rotorwatch.inputs.time_columns import why_no_time
from rotorwatch.inputs.turbines import (
    TURBINE_LIKE,
    Turbines,
    apparent_turbine,
    numbers_in,
    titled_turbine,
    undated,
)

_SPELLINGS: tuple[Callable[[str], str], ...] = (str, key, lambda name: key(split_unit(name)[0]))
"""From the strictest way of comparing two names to the loosest."""


class NoRecords(UserError):
    """No table is about this farm."""


@dataclass(frozen=True)
class Wanted:
    """What to read. Unlike a Farm, it can be had before there is a configuration."""

    farm: str
    turbines: Turbines
    tags: Sequence[str]
    timezone: str
    columns: Columns
    files: FileSettings
    alone: bool = True
    """Whether the files can be about no other farm."""
    clocks: Sequence[Clock] = ()

    @cached_property
    def _spelt(self) -> list[dict[str, int]]:
        spelt = [[spell(tag) for tag in self.tags] for spell in _SPELLINGS]
        return [
            {name: at for at, name in enumerate(all_) if name and all_.count(name) == 1} for all_ in spelt
        ]

    def tag(self, label: str) -> tuple[int, int] | None:
        """The tag that a label means, and how loosely it is spelt."""
        for looseness, (spell, known) in enumerate(zip(_SPELLINGS, self._spelt, strict=True)):
            if (tag := known.get(spell(label))) is not None:
                return tag, looseness
        return None

    def turbine_and_tag(self, label: str) -> tuple[int, int, int] | None:
        """Of a label such as 'Farm.T01.Power': turbine, tag and looseness."""
        for turbine, before, after in self.turbines.within(label):
            if found := self.tag(f"{before} {after}"):
                return turbine, *found
            if found := self.tag(after):
                return turbine, found[0], found[1] + len(_SPELLINGS)
        return None


@dataclass(frozen=True)
class Layout:
    shape: Shape
    turbine: int | None = None
    """Of the whole table, if neither a column nor the labels give it."""
    cells: dict[tuple[int | None, int], str] = field(default_factory=dict)
    """The column of each turbine and tag; the turbine is None unless the header names it."""


def find_layouts(tables: Sequence[SourceTable], wanted: Wanted, remarks: Remarks) -> list[Layout]:
    found: list[Layout] = []
    refusals: list[str] = []
    for table in tables:
        own = replace(wanted, columns=table.given) if table.given else wanted
        shapes = list(shapes_of(table, own.columns))
        layouts = [layout for shape in shapes if (layout := _layout(shape, own))]
        found += layouts
        if layouts and isinstance(given := own.columns.time, str) and not table.column(given):
            what = f"tables with no column {given!r} (columns.time), whose time was found in another"
            remarks.count(what, 1, f"{table.name}: {shapes[0].time[0]!r}")
        if not table.sample.height:
            refusals.append(f"{table.name}: has no rows of readings")
        elif not shapes:
            lacking = table.lacks("dates and times") + "; name the column as columns.time"
            refusals.append(why_no_time(table) or lacking)
        elif not layouts and has_messages(table):
            refusals.append(f"{table.name}: a log of events, which --events takes")
        elif not layouts:
            refusals.append(table.lacks(f"configured tag ({listed(wanted.tags, 3)})"))
    placed = _place(found, wanted, refusals)
    if not placed:
        refusals = refusals or ["the files hold no table"]
        more = f" (and {len(refusals) - 1} more tables cannot be used)" if len(refusals) > 1 else ""
        raise NoRecords(next((r for r in refusals if "turbine" in r.rpartition(";")[2]), refusals[0]) + more)
    if refusals:
        remarks.count("tables with no records for this farm, skipped", len(refusals), refusals[0])
    return placed


def turbine_column(
    table: SourceTable, given: str | None, turbines: Turbines, taken: Sequence[str]
) -> str | None:
    """A column that holds these turbines' names, or else one that is called as if it did."""
    called = turbine_columns(table, given)
    if given and table.column(given):
        return called[0]
    for column in (*called, *table.columns):
        cells = table.sample[column].drop_nulls().head(20).to_list()
        if column in taken or not cells or not (column in called or any(map(str.isalpha, cells[0]))):
            continue
        known = sum(turbines.find(cell) is not None for cell in cells)
        if known > (0 if column in called else len(cells) / 2):
            return column
    return called[0] if called else None


def turbines_of(tables: Sequence[SourceTable], turbines: Turbines, alone: bool = True) -> list[int | None]:
    """The turbine of each table that has no column for it."""
    found = [_named_turbine(table, turbines) for table in tables]
    apparent = [apparent_turbine(table.header.title, table.labels) for table in tables]
    distinct = {key(name) for name in apparent if name}
    if not alone or len(turbines.names) > 1 or 0 in found or len(distinct) > 1:
        return found
    # A farm's only turbine needs no naming, unless the table seems to be another's.
    own = numbers_in(turbines.names[0])
    return [
        0 if not name or not own or numbers_in(name)[-1:] in ([], own[-1:]) else None for name in apparent
    ]


def whose(table: SourceTable, turbines: Turbines) -> str:
    """Why a table could not be given to a turbine."""
    name = apparent_turbine(table.header.title, table.labels)
    cause = f"it seems to be about {name!r}" if name else "no column, title line or file name gives one"
    return (
        f"{table.name}: belongs to none of the turbines {listed(turbines.names, 4)}, as {cause}; "
        "correct turbines or columns.turbine, or put the turbine in the file's name"
    )


def _named_turbine(table: SourceTable, turbines: Turbines) -> int | None:
    titled = titled_turbine(table.header.title)
    if titled and (turbine := turbines.find(titled)) is not None:
        return turbine
    for label in (*([titled] if titled else []), *table.labels):
        if (turbine := turbines.labelled(label)) is not None:
            return turbine
        # The folder or the workbook may be named after the first of the turbines that it holds.
        if label != titled and apparent_turbine([], [label]):
            return None
    in_title = {at for line in table.header.title for at, _, _ in turbines.within(line)}
    in_title = {at for at in in_title if not turbines.names[at].isdigit()}
    return in_title.pop() if len(in_title) == 1 and not titled else None


def _layout(shape: Shape, wanted: Wanted) -> Layout | None:
    table = shape.table
    if not table.sample.height:
        return None
    if len(shape.values) > 1 or shape.turbine or shape.tag:
        taken = [*shape.time, *([shape.tag] if shape.tag else [])]
        shape = replace(shape, turbine=turbine_column(table, wanted.columns.turbine, wanted.turbines, taken))
    if shape.tag and not (shape.values[0] in wanted.tags and not wanted.columns.tag):
        return Layout(shape)
    shape = replace(shape, tag=None)
    direct: list[tuple[str, int | None, int, int]] = []
    split = []
    for column in shape.values:
        if found := wanted.tag(column) or wanted.tag(shape.label(column)):
            direct.append((column, None, *found))
        elif not shape.turbine and (both := _split(shape, column, wanted)):
            split.append((column, *both))
    # One stray '1' in a header does not make a table wide.
    matches = direct
    if len(split) > len(direct):
        matches = [*split, *direct]
        _remark_strangers(shape, wanted.turbines)
    cells: dict[tuple[int | None, int], str] = {}
    strictest: dict[tuple[int | None, int], int] = {}
    for column, turbine, tag, looseness in sorted(matches, key=lambda match: match[3]):
        if strictest.setdefault((turbine, tag), looseness) < looseness:
            continue
        if (turbine, tag) in cells or column in table.header.repeated:
            other = cells.get((turbine, tag), column)
            raise UserError(
                f"{table.name}: {other!r} and {column!r} could both be the tag {wanted.tags[tag]!r}; "
                "spell the tag as the one that is meant, or rename the other column"
            )
        cells[turbine, tag] = column
    return Layout(shape, cells=dict(sorted(cells.items(), key=lambda cell: cell[0][1]))) if cells else None


def _remark_strangers(shape: Shape, turbines: Turbines) -> None:
    for column in shape.values:
        if TURBINE_LIKE.search(label := shape.label(column)) and not any(turbines.within(label)):
            what = "columns of turbines that are not in the configuration, skipped"
            shape.table.remarks.count(what, 1, f"{shape.table.name}: {column!r}")


def _split(shape: Shape, column: str, wanted: Wanted) -> tuple[int, int, int] | None:
    """A column that has only a turbine's name holds the tag that the file or sheet is named after."""
    if (turbine := wanted.turbines.find(split_unit(column)[0])) is None:
        return wanted.turbine_and_tag(column) or wanted.turbine_and_tag(shape.label(column))
    found = next(filter(None, map(wanted.tag, map(undated, shape.table.labels[:2]))), None)
    return (turbine, *found) if found else None


def _place(layouts: list[Layout], wanted: Wanted, refusals: list[str]) -> list[Layout]:
    turbines = wanted.turbines

    def unplaced(layout: Layout) -> bool:
        return not layout.shape.turbine and all(turbine is None for turbine, _ in layout.cells)

    owners = iter(
        turbines_of([layout.shape.table for layout in layouts if unplaced(layout)], turbines, wanted.alone)
    )
    placed = []
    for layout in layouts:
        if not unplaced(layout):
            placed.append(layout)
        elif (turbine := next(owners)) is not None or layout.shape.tag:
            placed.append(replace(layout, turbine=turbine))
        else:
            refusals.append(whose(layout.shape.table, turbines))
    return placed
