"""Tables of spectra: a row each, with the amplitudes in one cell or in numbered columns."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from pydantic import ValidationError

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.config import Farm, explain
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Spectrum
from rotorwatch.domain.time import to_datetime
from rotorwatch.inputs.layouts import turbine_column, turbines_of, whose
from rotorwatch.inputs.names import bare, key, named
from rotorwatch.inputs.numbers import Numbers
from rotorwatch.inputs.tables.table import LINE, SourceTable, as_text
from rotorwatch.inputs.time_columns import time_columns
from rotorwatch.inputs.times import Times
from rotorwatch.inputs.turbines import Turbines

_NUMBERED = re.compile(r"(?:line|amplitudes?)(\d{1,5})")
_FIELDS = "sensor", "axis_max", "kind", "amplitudes"


def read_spectra(table: SourceTable, farm: Farm, peers: Sequence[SourceTable] = ()) -> Iterator[Spectrum]:
    """Whether a spectrum fits its sensor is left to the engine, as for one that comes from the topic."""
    if not table.sample.height:
        table.remarks.count("tables with no rows", 1, table.name)
        return
    fields = {name: found[0] for name in _FIELDS if (found := named(table.columns, key(name)))}
    lines, clock = _line_columns(table), time_columns(table)
    for what, present in (
        ("time", clock),
        ("sensor", "sensor" in fields),
        ("axis_max", "axis_max" in fields),
        ("amplitudes, or line_0, line_1 and so on", lines or "amplitudes" in fields),
    ):
        if not present:
            raise UserError(table.lacks(what))
    turbines = Turbines(farm.turbines, farm.aliases)
    column = turbine_column(table, farm.columns.turbine, turbines, [*clock, *fields.values(), *lines])
    owner = None if column else turbines_of([table], turbines)[0]
    if not column and owner is None:
        raise UserError(whose(table, turbines))
    times = Times(table, clock, farm.timezone, farm.files.date_order, peers, clocks=farm.clocks)
    numbers, sensors = Numbers(table, farm.files.decimal), farm.vibration.sensors
    spellings = {**{key(name): name for name in sensors}, **{name: name for name in sensors}}

    for chunk in table.chunks([*clock, *fields.values(), *lines, column]):
        names, written, kinds = (_texts(chunk, c) for c in (column, fields["sensor"], fields.get("kind")))
        series = np.array([hash(pair) for pair in zip(names, written, strict=True)])
        owners = [turbines.spelt(name) if owner is None else farm.turbines[owner] for name in names]
        time_ms = times.read(chunk, series, unique=False, turbines=owners)
        axis_max = numbers.read(chunk, fields["axis_max"])
        amplitudes: Sequence[list[float] | list[str]]
        if lines:
            amplitudes = list(map(_without_padding, np.column_stack([numbers.read(chunk, c) for c in lines])))
        else:
            amplitudes = list(map(_in_one_cell, _texts(chunk, fields["amplitudes"])))
        for row in np.flatnonzero(times.usable(chunk, time_ms)).tolist():
            place = table.place(chunk[LINE][row])
            if not owners[row]:
                what = "spectra of turbines that are not in the configuration, skipped"
                table.remarks.count_cell(what, place, names[row])
                continue
            sensor = spellings.get(written[row]) or spellings.get(key(written[row]), written[row])
            given = {
                "farm": farm.name,
                "turbine": owners[row],
                "time": to_datetime(time_ms[row] // 1000),
                "sensor": sensor,
                "kind": key(kinds[row]) or (sensors[sensor].kind if sensor in sensors else "fft"),
                "axis_max": axis_max[row],
                "amplitudes": amplitudes[row],
            }
            try:
                yield Spectrum.model_validate(given)
            except ValidationError as error:
                table.remarks.count("spectra that are not valid, skipped", 1, f"{place}: {explain(error)}")


def _line_columns(table: SourceTable) -> list[str]:
    found = {
        column: int(match[1]) for column in table.columns if (match := _NUMBERED.fullmatch(bare(column)))
    }
    return sorted(found, key=found.__getitem__)


def _texts(chunk: pl.DataFrame, column: str | None) -> list[str]:
    return as_text(chunk[column]).fill_null("").to_list() if column else [""] * chunk.height


def _without_padding(row: Floats) -> list[float]:
    """A sensor with fewer lines than the table leaves the last columns empty."""
    return list(row[: 1 + np.flatnonzero(~np.isnan(row)).max(initial=-1)].tolist())


def _in_one_cell(cell: str) -> list[str]:
    """A comma is a decimal mark only where something else parts the numbers and no space follows it."""
    text = re.sub(r",\s", " ", cell.strip("[]() "))
    parts = re.split(r"[\s;|]+", text)
    return [part.replace(",", ".") for part in parts] if len(parts) > 1 else text.split(",")
