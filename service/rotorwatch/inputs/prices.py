"""A series of electricity prices."""

import re
from pathlib import Path

import numpy as np

from rotorwatch.domain.arrays import Floats, Ints
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.files import FileSettings
from rotorwatch.domain.time import iso
from rotorwatch.inputs.numbers import Numbers, is_numeric
from rotorwatch.inputs.remarks import Remarks, listed
from rotorwatch.inputs.tables.opening import open_tables
from rotorwatch.inputs.tables.table import SourceTable
from rotorwatch.inputs.time_columns import dated_columns, time_columns
from rotorwatch.inputs.times import Times

_PRICE = re.compile(r"price|preis|prix|precio|preco|prijs|pris|tariff|电价|价格|/ ?[mk]wh")
_SMALL_COIN = re.compile(r"(?<![a-z])(ct?|cents?|p|pence|ore|øre|¢|分)[ _]?(/|per)[ _]?kwh")


def read_prices(
    path: Path, timezone: str = "UTC", settings: FileSettings | None = None
) -> tuple[Ints, Floats]:
    """The ascending times from which each price holds, and the prices per MWh."""
    settings = settings or FileSettings()
    with Remarks() as remarks:
        tables = open_tables([path], settings, remarks)
        dated = [table for table in tables if time_columns(table)]
        if not dated:
            raise UserError(tables[0].lacks("dates or times") if tables else f"{path}: holds no table")
        parts = [_series(table, timezone, settings, dated) for table in dated]
        times, prices = map(np.concatenate, zip(*parts, strict=True))
        if not len(times):
            raise UserError(f"{path}: no row has both a time and a price")
        unique, first, place = np.unique(times, return_index=True, return_inverse=True)
        if (differs := prices != prices[first][place]).any():
            what = "prices that contradict an earlier one of the same time, left out"
            remarks.count(what, int(differs.sum()), f"{path}: {iso(times[differs][0])}")
        return unique, prices[first]


def _series(
    table: SourceTable, timezone: str, settings: FileSettings, peers: list[SourceTable]
) -> tuple[Ints, Floats]:
    times = Times(table, time_columns(table), timezone, settings.date_order, peers)
    column = _price_column(table, [*times.columns, *dated_columns(table)])
    rows = table.read([*times.columns, column])
    if not rows.height:
        return np.empty(0, np.int64), np.empty(0)
    read = times.read(rows, np.zeros(rows.height, np.int64))
    kept = times.usable(rows, read, future=True)
    rows, read = rows.filter(kept), read[kept]
    prices = Numbers(table, settings.decimal).read(rows, column)
    missing = np.isnan(prices)
    table.remark("rows with no price, through which the price before holds", rows, missing)
    unit = table.heading(column)
    scale = 10 if _SMALL_COIN.search(unit) else 1000 if "kwh" in unit else 1
    if scale == 1 and "mwh" not in unit and not missing.all() and 0 < np.nanmax(prices) < 2:
        raise UserError(f"{table.name}: {column!r} looks like a price per kWh; add /kWh or /MWh to its name")
    return read[~missing] // 1000, prices[~missing] * scale


def _price_column(table: SourceTable, times: list[str]) -> str:
    numeric = [c for c in table.columns if c not in times and table.cells(c) and is_numeric(table.cells(c))]
    prices = [c for c in numeric if _PRICE.search(table.heading(c))] or numeric
    if not prices:
        raise UserError(table.lacks("prices"))
    if len(prices) > 1:
        raise UserError(
            f"{table.name}: any of {listed(prices)} could be the price; keep one of these columns"
        )
    return prices[0]
