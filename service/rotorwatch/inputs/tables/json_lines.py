"""JSON Lines or one JSON array: flat objects, or the messages of the input topic."""

import json
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import orjson
import polars as pl

from rotorwatch.domain.errors import UserError
from rotorwatch.inputs.remarks import Remarks
from rotorwatch.inputs.tables.header import plain_header
from rotorwatch.inputs.tables.table import CHUNK_CELLS, LINE, SAMPLE_ROWS, SourceTable, framed
from rotorwatch.inputs.tables.text import Text

_EVENT_TYPES = "tick", "maintenance", "acknowledge", "shelve", "remark", "close", "status", "spectrum"
_MAX_DOCUMENT_BYTES = 200_000_000


def is_event(item: dict[str, Any]) -> bool:
    return "farm" in item and item.get("type") in _EVENT_TYPES


class JsonLines(SourceTable):
    """As a table it holds all but the event messages, with a record's `values` as columns."""

    def __init__(self, text: Text, remarks: Remarks) -> None:
        self._text = text
        # Any line can bring a new key, so the columns are known only at the end.
        names: dict[str, None] = {}
        head: list[tuple[int, dict[str, Any]]] = []
        for _, item in self.objects(Remarks()):
            self.messages |= is_event(item) or ("farm" in item and isinstance(item.get("values"), dict))
            if not is_event(item):
                names.update(dict.fromkeys(row := _flat(item)))
                if len(head) < SAMPLE_ROWS:
                    head.append((0, row))
        self._names = list(names)
        header = plain_header(self._names)
        super().__init__(text.source, header, self._frame(head, header.columns).drop(LINE), remarks)

    def objects(self, remarks: Remarks) -> Iterator[tuple[int, dict[str, Any]]]:
        for line, value in self._values(remarks):
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, dict):
                    yield line, item
                else:
                    place = f"{self._text.source.name}, line {line}"
                    remarks.count_cell("JSON values that are not objects, skipped", place, item)

    def _values(self, remarks: Remarks) -> Iterator[tuple[int, Any]]:
        name = self._text.source.name
        lines = chain.from_iterable(block.removesuffix(b"\n").split(b"\n") for block in self._text.blocks())
        started = False
        for number, line in enumerate(lines, 1):
            line = line.strip()
            if not line or line.startswith((b"//", b"#", b"```")):
                continue
            try:
                yield number, _parse(line.removesuffix(b","))
            except (ValueError, RecursionError):
                if not started and (line.startswith(b"[") or line == b"{"):
                    yield from _document(chain([line], lines), name, number)
                    return
                start = line[:80].decode(errors="replace")
                remarks.count_cell("lines that are not valid JSON, skipped", f"{name}, line {number}", start)
            started = True

    def _chunks(self, columns: list[str], remarks: Remarks) -> Iterator[pl.DataFrame]:
        rows = ((line, _flat(item)) for line, item in self.objects(remarks) if not is_event(item))
        while part := list(islice(rows, CHUNK_CELLS // 8 // max(len(self.columns), 1) + 1)):
            self.progress = self.source.progress()
            yield self._frame(part, {name: self.header.columns[name] for name in columns})

    def _frame(self, part: list[tuple[int, dict[str, Any]]], positions: dict[str, int]) -> pl.DataFrame:
        keys = [self._names[at] for at in positions.values()]
        rows = [["" if (cell := row.get(name)) is None else str(cell) for name in keys] for _, row in part]
        return framed(rows, [line for line, _ in part], {name: at for at, name in enumerate(positions)})


def _parse(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except ValueError:
        # Python writes NaN, which JSON does not have.
        return json.loads(text)


def _document(lines: Iterator[bytes], name: str, first_line: int) -> Iterator[tuple[int, Any]]:
    text = bytearray()
    for line in lines:
        text += line + b"\n"
        if len(text) > _MAX_DOCUMENT_BYTES:
            raise UserError(f"{name}: too large for one JSON value; write one object a line")
    try:
        rest = text.decode()
        decoder, at = json.JSONDecoder(), 0
        while at < len(rest):
            value, at = decoder.raw_decode(rest, at)
            yield first_line, value
            while at < len(rest) and rest[at].isspace():
                at += 1
    except json.JSONDecodeError as error:
        number = first_line + error.lineno - 1
        raise UserError(f"{name}, line {number}: not valid JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise UserError(f"{name}: not valid JSON") from None


def _flat(item: dict[str, Any]) -> dict[str, Any]:
    values = item.get("values")
    if not isinstance(values, dict):
        return item
    outer = {name: value for name, value in item.items() if name != "values"}
    return {**outer, **values, **outer}
