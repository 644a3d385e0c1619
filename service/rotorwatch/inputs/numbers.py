"""Numbers as they are written in different countries, and the ways of writing none."""

import re

import numpy as np
import polars as pl

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.errors import UserError
from rotorwatch.inputs.remarks import quoted
from rotorwatch.inputs.tables.table import LINE, SourceTable

MISSING = (
    r"(?i)^([-–—?*./_ ]*|[-+]?(nan|inf|infinity|∞)|nat|n\.?[/.]?[adv]\.?|<na>|\(?null\)?|none|nil|\\n|missing"
    r"|k\.a\.|#.*|-?1\.#.*|invalid|error|undefined|not available|no ?(good )?data.*|\[-\d+\].*|bad.*"
    r"|i/o timeout|comm fail|shutdown|pt created|calc failed|scan off|configure|intf shut|not connect"
    r"|(over|under) range|out of serv|no result|no sample|arc off-line|无|空|无效|无数据)$"
)
"""Includes the error values of spreadsheets and the system states of the PI historian."""
FLAGS = {"true": "1", "yes": "1", "on": "1", "false": "0", "no": "0", "off": "0"}
_EITHER = r"^[-+]?[1-9]\d{0,2}M\d{3}$"
_DECIMAL = r"^[-+]?\d*M\d+([eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(M\d{3})+(O\d+|M\d{3})$"
_MARKS = ".", ","


def _pattern(shape: str, mark: str) -> str:
    return shape.replace("M", f"[{mark}]").replace("O", "[,]" if mark == "." else "[.]")


def _tidy(cells: pl.Series) -> pl.Series:
    text = cells.str.normalize("NFKC").str.replace_all(r"^[\s\"'€$£¥]+|[\s\"€$£¥%]+$", "")
    text = text.str.replace("−", "-", literal=True).str.replace(r"^\(([\d., ]+)\)$|^([\d., ]+)-$", "-$1$2")
    return text.str.replace_all(r"(\d)[ '\u2019](\d{3})\b", "$1$2").str.replace_all(r"(\d) (\d{3})\b", "$1$2")


def _conventions(cells: pl.Series) -> dict[str, bool]:
    """For each mark of which the cells give proof, whether it groups thousands."""
    text = _tidy(cells.drop_nulls())
    decimal, grouping = {}, {}
    for mark in _MARKS:
        either = text.str.contains(_pattern(_EITHER, mark))
        decimal[mark] = int((text.str.contains(_pattern(_DECIMAL, mark)) & ~either).sum())
        grouping[mark] = int(text.str.contains(_pattern(_GROUPED, mark)).sum())
    for mark, other in (_MARKS, _MARKS[::-1]):
        # A stray version number such as 1.2 does not outvote a table of decimal commas.
        if grouping[mark] + decimal[other] > 5 * decimal[mark]:
            return {mark: True, other: False}
    return dict.fromkeys(_MARKS, False) if all(decimal.values()) else {}


class Numbers:
    """Reads one table's numbers. 1,234 and 1.234 mean what the table's other numbers show."""

    def __init__(self, table: SourceTable, decimal: str | None = None) -> None:
        self.table = table
        self._groups: dict[str, bool] = {}
        self._searched = bool(decimal)
        if decimal:
            self._groups = {".": decimal == "comma", ",": decimal == "point"}
        elif table.columns:
            self._groups = _conventions(pl.concat(table.sample.get_columns()).unique())
        if (table.separator is None and decimal) or (table.separator in (None, ",") and not self._groups):
            self._groups["."] = False

    @property
    def has_decimal_points(self) -> bool:
        return not self._groups.get(".", True)

    def assume_thousands(self) -> None:
        """For money, which is not written with three decimals."""
        self._groups = {".": self.table.separator is not None, ",": True}

    def read(self, chunk: pl.DataFrame, column: str, quiet: bool = False) -> Floats:
        """NaN where a cell is empty, spells a missing value or cannot be read; the last is remarked."""
        cells = chunk[column]
        if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
            values = cells.cast(pl.Float64)
        else:
            cells = cells.cast(pl.String)
            values = cells.cast(pl.Float64, strict=False)
            if not self.has_decimal_points or values.null_count() > cells.null_count():
                values = self._read_written(chunk, cells, values, quiet)
        array = values.to_numpy()
        return np.where(np.isinf(array), np.nan, array) if np.isinf(array).any() else array

    def _read_written(
        self, chunk: pl.DataFrame, cells: pl.Series, plain: pl.Series, quiet: bool
    ) -> pl.Series:
        doubtful = plain.is_null()
        if not self.has_decimal_points:
            doubtful |= cells.str.contains(".", literal=True)
        written = cells.filter(doubtful).drop_nulls().unique(maintain_order=True)
        text = _tidy(written).str.to_lowercase().replace(FLAGS)
        for mark in _MARKS:
            either = text.str.contains(_pattern(_EITHER, mark))
            grouped = text.str.contains(_pattern(_GROUPED, mark))
            if either.any() and self._groups_thousands(mark, chunk, cells, written.filter(either)[0]):
                grouped |= either
            text = text.str.replace_all(mark, "", literal=True).zip_with(grouped, text)
        values = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        unread = written.filter(values.is_null() & ~written.str.strip_chars(' \t"').str.contains(MISSING))
        if len(unread) and not quiet:
            bad = cells.is_in(unread.implode())
            first = f"{self._place(chunk, cells, unread[0])}: {quoted(unread[0])}"
            self.table.remarks.count("cells that are not numbers, read as missing", int(bad.sum()), first)
        read = cells.replace_strict(written, values, default=None, return_dtype=pl.Float64)
        return read.zip_with(doubtful.fill_null(False), plain)

    def _groups_thousands(self, mark: str, chunk: pl.DataFrame, cells: pl.Series, example: str) -> bool:
        if mark not in self._groups and not self._searched:
            self._searched = True
            for part in self.table.chunks(self.table.columns, quiet=True):
                every = pl.concat(part.drop(LINE).cast(pl.String).get_columns()).unique()
                if found := _conventions(every):
                    self._groups = {**found, **self._groups}
                    break
        if mark not in self._groups:
            raise UserError(
                f"{self._place(chunk, cells, example)}: nothing shows whether {quoted(example)} has decimals "
                "or thousands; set files.decimal to point or comma"
            )
        return self._groups[mark]

    def _place(self, chunk: pl.DataFrame, cells: pl.Series, cell: str) -> str:
        return f"{self.table.place(chunk[LINE].filter(cells == cell)[0])}, column {quoted(cells.name)}"


def has_fractions(cells: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in cells)


def is_numeric(cells: list[str]) -> bool:
    """Whether a column that starts like this holds numbers, or nothing yet."""
    text = pl.Series(cells, dtype=pl.String)
    text = _tidy(text.filter(~text.str.contains(MISSING)))
    numeric = text.str.contains(r"(?i)^([-+]?[\d.,]*\d\.?(e[-+]?\d+)?|true|false)$")
    return bool(numeric.sum() >= 0.7 * len(text))
