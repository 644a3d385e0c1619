"""What every format gives: named columns, a sample, and the rows in chunks of bounded size."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePosixPath

import polars as pl

from rotorwatch.domain.arrays import Flags
from rotorwatch.domain.settings.files import Columns
from rotorwatch.domain.vocabulary import fold
from rotorwatch.inputs.names import key
from rotorwatch.inputs.remarks import Remarks, listed, quoted
from rotorwatch.inputs.tables.header import Header, Row
from rotorwatch.inputs.tables.sources import Source

LINE = "\0line"
"""The column of every chunk that tells where each row stands in its file."""
SAMPLE_ROWS = 60
CHUNK_CELLS = 2_000_000


class NotATable(Exception):
    """The message says why."""


class SourceTable(ABC):
    separator: str | None = None
    """None if the format has numbers of its own, which no convention of writing can confuse."""
    sheet = ""
    messages = False
    """Whether the rows are messages of the input topic."""
    free_text: str | None = None
    """A column which, if it comes last, may hold separators without quotes."""
    plain_numbers: frozenset[str] = frozenset()
    """Columns that may be given as floats, which is quicker, where all their cells are plain numbers."""
    given: Columns | None = None
    """What its columns are for, where that is set for this table and not for the whole farm."""
    progress = 0.0
    """The share that the latest call of `chunks` has read."""

    def __init__(self, source: Source, header: Header, sample: pl.DataFrame, remarks: Remarks) -> None:
        self.source, self.header, self.sample, self.remarks = source, header, sample, remarks
        self.columns = tuple(header.columns)

    @property
    def name(self) -> str:
        return f"{self.source.name}, sheet {self.sheet!r}" if self.sheet else self.source.name

    @property
    def labels(self) -> list[str]:
        """What the table is called, the nearest name first: sheet, file, and the two folders above."""
        folders = PurePosixPath(self.source.name).parts[-3:-1]
        return [label for label in (self.sheet, self.source.stem, *reversed(folders)) if label]

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self.separator or self.messages else 'row'} {line}"

    def column(self, name: str) -> str | None:
        """The column of this name, in whatever case and spacing."""
        if name in self.header.columns:
            return name
        return next((column for column in self.columns if key(column) == key(name)), None)

    def cells(self, column: str) -> list[str]:
        """The first filled cells of a column."""
        return [text for cell in self.sample[column].to_list() if cell and (text := cell.strip())]

    def heading(self, column: str) -> str:
        """A column's name and declared unit, folded, to search for words in."""
        return fold(f"{column} {self.header.units.get(column, '')}")

    def remark(self, what: str, chunk: pl.DataFrame, rows: Flags, cells: pl.Series | None = None) -> None:
        """Count these rows of a chunk. The first is shown by its place, and by its one of `cells`."""
        if rows.any():
            at = int(rows.argmax())
            cell = "" if cells is None else f": {quoted(cells[at])}"
            self.remarks.count(what, int(rows.sum()), self.place(chunk[LINE][at]) + cell)

    def lacks(self, what: str) -> str:
        return f"{self.name}: found no {what} among its columns ({listed(self.columns)})"

    def chunks(self, columns: Iterable[str | None], quiet: bool = False) -> Iterator[pl.DataFrame]:
        """Those columns that are not None, and LINE; no chunk is empty.

        A pass that only looks ahead is `quiet`, so that nothing counts twice.
        """
        wanted = list(dict.fromkeys(filter(None, columns)))
        return filter(len, self._chunks(wanted, Remarks() if quiet else self.remarks))

    def read(self, columns: Sequence[str]) -> pl.DataFrame:
        """All rows at once, for tables that are small."""
        return pl.concat(list(self.chunks(columns)) or [framed([], [], dict.fromkeys(columns, 0))])

    @abstractmethod
    def _chunks(self, columns: list[str], remarks: Remarks) -> Iterator[pl.DataFrame]: ...


def framed(rows: Sequence[Row], lines: Sequence[int], positions: dict[str, int]) -> pl.DataFrame:
    columns = [
        pl.Series(name, [(row[at] or None) if at < len(row) else None for row in rows], pl.String)
        for name, at in positions.items()
    ]
    return pl.DataFrame([*columns, pl.Series(LINE, lines, pl.Int64)])


def sample_of(rows: Sequence[Row], header: Header) -> pl.DataFrame:
    data = list(filter(any, rows))[:SAMPLE_ROWS]
    return framed(data, range(len(data)), header.columns).drop(LINE)


def numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.int_range(first, first + frame.height, dtype=pl.Int64).alias(LINE))


def as_text(cells: pl.Series) -> pl.Series:
    """Trimmed, with null for an empty cell. A whole number loses the '.0' that a float gives it."""
    text = cells.cast(pl.String, strict=False).str.strip_chars().str.replace(r'^(\d+)\.0+$|^"(.*)"$', "$1$2")
    return text.replace("", None)
