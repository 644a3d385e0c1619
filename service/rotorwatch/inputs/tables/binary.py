"""Workbooks and Parquet."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import polars as pl

from rotorwatch.domain.errors import UserError
from rotorwatch.inputs.remarks import Remarks
from rotorwatch.inputs.tables.header import HEAD_ROWS, find_header, plain_header
from rotorwatch.inputs.tables.sources import Source
from rotorwatch.inputs.tables.table import CHUNK_CELLS, SAMPLE_ROWS, SourceTable, numbered, sample_of

if TYPE_CHECKING:
    from fastexcel import ExcelReader

MAX_WORKBOOK_BYTES = 1_000_000_000
"""Expanded. A sheet has to be read into memory whole."""


class Sheet(SourceTable):
    def __init__(self, source: Source, sheet: str, cells: pl.DataFrame, remarks: Remarks) -> None:
        self.sheet = sheet
        rows = [[(cell or "").strip() for cell in row] for row in cells.head(HEAD_ROWS).iter_rows()]
        header = find_header(rows)
        # Parsing a sheet again would be slow, and holding it unpacked would be large.
        self._packed = io.BytesIO()
        cells[header.first_data_row :].write_parquet(self._packed)
        super().__init__(source, header, sample_of(rows[header.first_data_row :], header), remarks)

    def _chunks(self, columns: list[str], remarks: Remarks) -> Iterator[pl.DataFrame]:
        cells = pl.read_parquet(self._packed.getvalue())
        frame = pl.DataFrame({name: cells.to_series(self.header.columns[name]) for name in columns})
        self.progress = 1.0
        yield numbered(frame, self.header.first_data_row + 1)


def sheets(source: Source, remarks: Remarks) -> list[SourceTable]:
    with _workbook(source) as book:
        loaded = (
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string") for name in book.sheet_names
        )
        return [Sheet(source, one.name, one.to_polars(), remarks) for one in loaded if one.width > 1]


@contextmanager
def _workbook(source: Source) -> Iterator["ExcelReader"]:
    import fastexcel

    with source.on_disk() as path:
        size = path.stat().st_size
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as packed:
                size = sum(member.file_size for member in packed.infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise UserError(f"{source.name}: expands to over {MAX_WORKBOOK_BYTES / 1e9:g} GB; save it as CSV")
        try:
            yield fastexcel.read_excel(path.read_bytes())
        except fastexcel.FastExcelError as error:
            cause = str(error).splitlines()[0]
            raise UserError(f"{source.name}: damaged, or protected by a password ({cause})") from None


class Parquet(SourceTable):
    def __init__(self, source: Source, remarks: Remarks) -> None:
        with _scan(source) as scan:
            head = scan.head(SAMPLE_ROWS).collect()
        self._names = [name for name, kind in head.schema.items() if is_readable(kind)]
        header = plain_header(self._names)
        sample = head.select(
            plain_column(self._names[at], head.schema).alias(n) for n, at in header.columns.items()
        )
        super().__init__(source, header, sample.cast(pl.String), remarks)

    def _chunks(self, columns: list[str], remarks: Remarks) -> Iterator[pl.DataFrame]:
        step = max(CHUNK_CELLS // len(columns), 1)
        with _scan(self.source) as scan:
            schema, rows = scan.collect_schema(), scan.select(pl.len()).collect().item()
            wanted = scan.select(
                plain_column(self._names[self.header.columns[c]], schema).alias(c) for c in columns
            )
            for first in range(0, rows, step):
                self.progress = min((first + step) / rows, 1)
                yield numbered(wanted.slice(first, step).collect(), first + 1)


def is_readable(kind: pl.DataType) -> bool:
    return _is_numbers(kind) or not (kind.is_nested() or kind in (pl.Binary, pl.Object))


def plain_column(name: str, schema: pl.Schema) -> pl.Expr:
    """By position, because a name can look like a pattern."""
    column = pl.nth(schema.names().index(name))
    if _is_numbers(schema[name]):
        return column.cast(pl.List(pl.String)).list.join(" ", ignore_nulls=False)
    return column.dt.total_seconds() if schema[name] == pl.Duration else column


def _is_numbers(kind: pl.DataType) -> bool:
    """A list of them, such as a spectrum, is given as text with spaces between."""
    return isinstance(kind, pl.List | pl.Array) and kind.inner.is_numeric()


@contextmanager
def _scan(source: Source) -> Iterator[pl.LazyFrame]:
    with source.on_disk() as path:
        try:
            yield pl.scan_parquet(path, glob=False, hive_partitioning=False)
        except (pl.exceptions.PolarsError, OSError) as error:
            raise UserError(f"{source.name}: damaged or cut short ({str(error).splitlines()[0]})") from None
