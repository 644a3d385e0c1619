"""What a table's columns are for, as far as that can be told with no list of turbines and tags."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from rotorwatch.domain.settings.files import Columns
from rotorwatch.inputs.names import TURBINE_NAMES, key, named, split_unit, without_running_numbers
from rotorwatch.inputs.numbers import has_fractions, is_numeric
from rotorwatch.inputs.tables.table import SourceTable, as_text
from rotorwatch.inputs.time_columns import dated_columns, time_columns
from rotorwatch.inputs.turbines import TURBINE_LIKE, apparent_turbine

_VALUES = (
    "value val tagvalue numericvalue doublevalue floatvalue reading measurement quantity avg average mean"
    " wert messwert valeur valor 值 数值 测点值"
)
_TAGS = (
    "tag tagname entrtagname signal signalname point pointname pipoint variable parameter channel metric"
    " attribute sensor path item itemid field measurement name tagid signalid entrtagid messgroße messgrosse"
    " 测点 测点名称 点名 标签"
)
_UNITS = "unit units uom engunits unitsabbreviation valueunits einheit 单位"
_STATISTICS = "valuetype statistic aggregation aggregate summary"
_MOST_TALL_COLUMNS = 8
_QUALITIES = "quality valuequality status questionable isgood good 质量"


@dataclass(frozen=True)
class Shape:
    table: SourceTable
    time: tuple[str, ...]
    turbine: str | None
    values: tuple[str, ...]
    """The columns that may hold readings. With `tag`, the one that holds them all."""
    tag: str | None = None
    unit: str | None = None
    quality: tuple[str, ...] = ()
    statistic: str | None = None

    def tags(self, chunk: pl.DataFrame) -> pl.Series:
        """Each row's tag, followed by its statistic unless that is the average."""
        tags = as_text(chunk[self.tag or ""]).fill_null("")
        if not self.statistic:
            return tags
        other = as_text(chunk[self.statistic]).str.extract(r"(?i)^((min|max|std|standard|var|count).*)")
        return tags + (" " + other).fill_null("")

    def label(self, column: str) -> str:
        """A lone column called Value takes its meaning from the name of the file or sheet."""
        is_nameless = column.startswith("column ") and self.table.header.cells
        if is_nameless and len(self.values) == 1 and not self.tag:
            # A tag's name, written above its times, stands for the nameless column beside them too.
            return self.time[0]
        lone = len(self.values) <= 2 and named([column], _VALUES)
        return self.table.labels[0] if lone else self._unnumbered.get(column, column)

    def unit_of(self, column: str) -> str | None:
        """That which the header declares."""
        return self.table.header.units.get(column) or split_unit(self._unnumbered.get(column, ""))[1]

    @cached_property
    def _unnumbered(self) -> dict[str, str]:
        return {} if self.turbine or self.tag else without_running_numbers(self.values)


def shapes_of(table: SourceTable, given: Columns) -> Iterator[Shape]:
    """One shape; none if the table has no time; several if each column of readings has its own times."""
    time = time_columns(table, given.time)
    if not time:
        return
    dated = dated_columns(table)
    if len(dated) > 1 and sorted(dated) == sorted(table.columns[::2]) and len(table.columns) % 2 == 0:
        pairs = list(zip(table.columns[::2], table.columns[1::2], strict=True))
        if all(is_numeric(table.cells(value)) for _, value in pairs):
            yield from (Shape(table, (own,), None, (value,)) for own, value in pairs)
            return
    turbine = next(iter(turbine_columns(table, given.turbine)), None)
    others = tuple(column for column in table.columns if column not in (*time, *dated, turbine))
    yield _with_tags(Shape(table, time, turbine, others), given)


def turbine_columns(table: SourceTable, given: str | None = None) -> list[str]:
    """The likeliest first."""
    if given and (column := table.column(given)):
        return [column]
    found = named(table.columns, TURBINE_NAMES)
    if table.header.cells and not named(table.columns, _VALUES):
        found += [c for c in table.columns if c not in found and _names_turbines(table, c)]
    found = [column for column in found if not has_fractions(table.cells(column))]
    # A station, plant or asset that never changes may be the farm, which the other signs outweigh.
    vague = [
        column
        for column in found
        if len(cells := set(table.cells(column))) == 1
        and not re.search("turb|wtg|wec|wea|风机|机组", key(column))
        and not TURBINE_LIKE.search(cells.pop())
    ]
    sure = [column for column in found if column not in vague]
    return sure if apparent_turbine(table.header.title, table.labels[:2]) else sure + vague


def _names_turbines(table: SourceTable, column: str) -> bool:
    """Of a column whose name does not say so for certain."""
    if named([column], "unit plant alias name id"):
        cells = table.cells(column)
        numbers_rows = is_numeric(cells) and len(set(cells)) == len(cells)
        return bool(cells) and not numbers_rows
    first = table.sample[column].drop_nulls().head(5).to_list()
    return bool(first) and all(re.fullmatch(rf"(\w+[ _.-])?({TURBINE_LIKE.pattern})", c, re.I) for c in first)


def _with_tags(shape: Shape, given: Columns) -> Shape:
    table, columns = shape.table, shape.values
    unit, quality = next(iter(named(columns, _UNITS)), None), tuple(named(columns, _QUALITIES))
    statistic = next(iter(named(columns, _STATISTICS)), None)
    rest = [column for column in columns if column not in (unit, statistic, *quality)]
    if len(rest) > _MOST_TALL_COLUMNS and not given.tag:
        return shape
    value = (given.value and table.column(given.value)) or next(iter(named(rest, _VALUES)), None)
    tag = (given.tag and table.column(given.tag)) or next((c for c in named(rest, _TAGS) if c != value), None)
    if tag and not value:
        numeric = [column for column in rest if column != tag and is_numeric(table.cells(column))]
        value = numeric[0] if len(numeric) == 1 and (given.tag or named([tag], "tag tagname")) else None
    if not tag and len(rest) <= 3 and (value or not table.header.cells):
        text = [column for column in rest if column != value and not is_numeric(table.cells(column))]
        value = value or next((column for column in rest if column not in text), None)
        tag = text[0] if text and (len(text) == 1 or not table.header.cells) else None
    if tag and value:
        return replace(shape, values=(value,), tag=tag, unit=unit, quality=quality, statistic=statistic)
    return shape
