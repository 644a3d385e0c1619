"""CSV and its relatives."""

import csv
import re
from collections.abc import Iterator, Sequence

import polars as pl

from rotorwatch.domain.errors import UserError
from rotorwatch.inputs.remarks import Remarks, quoted
from rotorwatch.inputs.tables.header import HEAD_ROWS, find_header, trimmed, usual_width
from rotorwatch.inputs.tables.table import NotATable, SourceTable, framed, numbered, sample_of
from rotorwatch.inputs.tables.text import MAX_CELL_LINES, Text
from rotorwatch.inputs.turbines import titled_turbine

_SEPARATORS = "\t;|,"
_HEAD_BYTES = 1 << 17
_COMMENT = re.compile(r"\s*(#+|//)\s*")


class Delimited(SourceTable):
    separator: str

    def __init__(self, text: Text, remarks: Remarks) -> None:
        self._text = text
        written = _head(text)
        lines = [line[mark.end() :] if (mark := _COMMENT.match(line)) else line for line in written]
        self.separator = _find_separator(lines)
        split = list(_rows(lines, self.separator))
        rows = [[cell.strip() for cell in row] for _, row in split]
        header = find_header(rows)
        data = split[header.first_data_row :]
        self._skipped_lines = data[0][0] if data else len(lines)
        marked = [bool(_COMMENT.match(written[at])) for at, _ in data]
        # Turbines can be called #1.
        self._has_comments = 2 * sum(marked) <= len(marked)
        self._width = usual_width([len(row) for _, row in data])
        self._last_filled = max(header.columns.values(), default=0)
        kept = [
            [cell.strip() for cell in row]
            for _, row in _rows(written[self._skipped_lines :], self.separator)
            if not self._is_comment(row[0])
        ]
        super().__init__(text.source, header, sample_of(kept, header), remarks)

    def _is_comment(self, first_cell: str) -> bool:
        return first_cell.startswith("```") or (self._has_comments and bool(_COMMENT.match(first_cell)))

    def _chunks(self, columns: list[str], remarks: Remarks) -> Iterator[pl.DataFrame]:
        positions = {name: self.header.columns[name] for name in columns}
        line, skip = 1, self._skipped_lines
        for block in self._text.blocks():
            if skip:
                *above, block = (block + b"\n" * (block.count(b"\n") == 0)).split(b"\n", skip)
                line, skip = line + len(above), skip - len(above)
            if not block:
                continue
            frame = self._read_regular(block, positions)
            self.progress = self.source.progress()
            if frame is None:
                yield self._read_irregular(block, line, positions, remarks)
                line += block.count(b"\n")
            else:
                yield numbered(frame, line)
                line += frame.height

    def _read_regular(self, block: bytes, positions: dict[str, int]) -> pl.DataFrame | None:
        """The quick way, if every line has the same cells: a parser would pad or cut the others unasked."""
        separator = self.separator.encode()
        others = bytes(set(range(256)) - set(separator + b'\n"#'))
        outline = block.translate(None, others).replace(b'""', b"")
        if b"#" in outline and not (self._has_comments and (block.startswith(b"#") or b"\n#" in block)):
            outline = outline.replace(b"#", b"").replace(b'""', b"")
        rows = len(outline) // max(self._width, 1)
        name = max(self.header.cells, key=len, default="\0").encode()
        if outline != (separator * (self._width - 1) + b"\n") * rows or not block.endswith(b"\n"):
            return None
        if self._width <= self._last_filled or name in block:
            return None
        unnamed = range(self._last_filled + 1, self._width)
        wanted = sorted({*positions.values(), *unnamed})
        floats = {at for name, at in positions.items() if name in self.plain_numbers}
        schema = {str(at): pl.Float64 if at in floats else pl.String for at in range(self._width)}
        try:
            frame = pl.read_csv(
                block, has_header=False, separator=self.separator, schema=schema, columns=wanted
            )
        except pl.exceptions.PolarsError:
            self.plain_numbers = frozenset()
            return self._read_regular(block, positions) if floats else None
        cells = dict(zip(wanted, frame, strict=True))
        if frame.height != rows or any((cells[at].str.strip_chars() != "").any() for at in unnamed):
            return None
        return pl.DataFrame({name: cells[at] for name, at in positions.items()})

    def _read_irregular(
        self, block: bytes, first_line: int, positions: dict[str, int], remarks: Remarks
    ) -> pl.DataFrame:
        lines = block.decode().split("\n")
        width, names = self._last_filled + 1, set(self.header.cells) - {""}
        kept, numbers = [], []
        for at, row in _rows(lines, self.separator):
            if not any(map(str.strip, row)):
                continue
            line, comment = first_line + at, self._is_comment(row[0])
            is_odd = comment or len(row) != self._width or row[0].strip() in names
            if (is_odd and self._restarts(row, line)) or comment:
                continue
            is_long, is_short = any(map(str.strip, row[width:])), len(row) < min(width, self._width)
            if is_long and self.free_text == self.columns[-1]:
                row[width - 1 :] = [self.separator.join(row[width - 1 :])]
            elif is_long or (is_short and at == len(lines) - 1):
                what = "rows with more cells than the header" if is_long else "last lines that are cut short"
                remarks.count_cell(f"{what}, skipped", self.place(line), lines[at])
                continue
            elif is_short and len(row) > 1:
                what = "rows with fewer cells than the header, read as if the last were empty"
                remarks.count_cell(what, self.place(line), lines[at])
            kept.append(row)
            numbers.append(line)
        return framed(kept, numbers, positions)

    def _restarts(self, row: list[str], line: int) -> bool:
        """Exports that were pasted together repeat their heading, which must then be the same."""
        cells = trimmed([_COMMENT.sub("", row[0], count=1).strip(), *map(str.strip, row[1:])])
        title = ": ".join(filter(None, cells))
        if tuple(cells) == self.header.cells or title in self.header.title:
            return True
        turbine, first = titled_turbine([title]), titled_turbine(self.header.title)
        other_header = 2 * len(set(cells) & set(self.header.cells) - {""}) > max(len(cells), 2)
        if other_header or (turbine and first and turbine != first):
            raise UserError(
                f"{self.place(line)}: another table starts here ({quoted(title)}); give it a file of its own"
            )
        return False


def _head(text: Text) -> list[str]:
    lines: list[str] = []
    for block in text.blocks(_HEAD_BYTES):
        lines += block.decode().removesuffix("\n").split("\n", HEAD_ROWS)
        if len(lines) >= HEAD_ROWS // 2:
            break
    return lines[:HEAD_ROWS]


def _find_separator(lines: Sequence[str]) -> str:
    """The one that gives the most lines the same number of cells."""
    if not any(map(str.strip, lines)):
        raise NotATable("it is empty")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I | re.A):
        return declared[1]
    scores = {}
    for separator in _SEPARATORS:
        widths = [len(row) for _, row in _rows(lines, separator) if len(row) > 1]
        # A header can lack the separator that ends every row.
        usual = usual_width(widths)
        scores[separator] = widths.count(usual) + 0.5 * widths.count(usual - 1) + 0.25 * len(widths)
    best = max(scores, key=lambda separator: scores[separator])
    if not scores[best]:
        raise NotATable("no commas, semicolons, tabs or bars divide its lines")
    return best


def _rows(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the position of its first line. A stray quote spoils no line but its own."""
    at = 0
    while at < len(lines):
        line, used = lines[at], 1
        if '"' not in line:
            row = line.split(separator)
        else:
            ahead = (lines[next_] + "\n" for next_ in range(at, min(at + MAX_CELL_LINES, len(lines))))
            reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                row, used = next(reader), reader.line_num
            except csv.Error:
                row = _split_leniently(line, separator)
        yield at, row
        at += used


def _split_leniently(line: str, separator: str) -> list[str]:
    if line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)
