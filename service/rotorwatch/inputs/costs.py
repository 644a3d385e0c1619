"""What it costs to replace, repair and inspect each component."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.files import FileSettings
from rotorwatch.inputs.names import key, named, snake
from rotorwatch.inputs.numbers import Numbers, is_numeric
from rotorwatch.inputs.remarks import Remarks
from rotorwatch.inputs.tables.opening import open_tables
from rotorwatch.inputs.tables.table import LINE, SourceTable, as_text

_KINDS = {"replacement": "replac|austausch", "repair": "repair|reparatur", "inspection": "inspe[ck]t"}
_THOUSANDS = re.compile(r"(?<![a-z])(k ?(€|\$|£|eur|usd|gbp)|thousands?)")


class Costs(NamedTuple):
    replacement: float
    repair: float
    inspection: float


def read_costs(path: Path) -> dict[str, Costs]:
    """By component, in lower case with underscores."""
    with Remarks() as remarks:
        tables = open_tables([path], FileSettings(), remarks)
        if not tables:
            raise UserError(f"{path}: holds no table")
        return _costs(max(tables, key=lambda table: len(_cost_columns(table))))


def _cost_columns(table: SourceTable) -> dict[str, str]:
    found = {kind: [c for c in table.columns if re.search(word, key(c))] for kind, word in _KINDS.items()}
    return {kind: max(all_, key=lambda c: "cost" in key(c)) for kind, all_ in found.items() if all_}


def _costs(table: SourceTable) -> dict[str, Costs]:
    columns = _cost_columns(table)
    if absent := [kind for kind in _KINDS if kind not in columns]:
        raise UserError(table.lacks(f"{absent[0]} cost"))
    text = [column for column in table.columns if not is_numeric(table.cells(column))]
    if not (names := named(table.columns, "component assembly part komponente") or text):
        raise UserError(table.lacks("component"))
    rows = table.read([names[0], *columns.values()])
    numbers = Numbers(table)
    scales = [1000 if _THOUSANDS.search(table.heading(c)) else 1 for c in columns.values()]
    if max(scales) == 1:
        numbers.assume_thousands()
    amounts = np.array([numbers.read(rows, column) for column in columns.values()]).T * scales
    costs: dict[str, Costs] = {}
    for line, written, row in zip(rows[LINE], as_text(rows[names[0]]), amounts, strict=True):
        name = snake(written or "")
        if name in ("total", "sum") or (not name and np.isnan(row).all()):
            continue
        if not name or not (row >= 0).all():
            raise UserError(f"{table.place(line)}: needs a component and three costs that are not negative")
        if costs.setdefault(name, Costs(*row.tolist())) != tuple(row):
            raise UserError(f"{table.place(line)}: {written!r} is listed twice with different costs")
    if not costs:
        raise UserError(f"{table.name}: has no rows")
    return costs
