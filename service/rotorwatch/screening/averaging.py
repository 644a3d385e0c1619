"""The rules by which readings at any rate become ten-minute records, for files and the stream alike."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints
from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import SLOT_S
from rotorwatch.screening.ranges import is_valid

FAST_S = 450
"""Readings nearer to each other than this are samples, and not ten-minute averages."""
JITTER_S = 150
"""A ten-minute average up to this far off the grid moves to the nearest ten minutes."""
_DEVIATIONS = {"wind_speed_deviation": "wind_speed", "power_deviation": "power"}


class Column(NamedTuple):
    """One tag's readings. Of several ten-minute values for one record, the last counts."""

    readings: Floats
    is_sample: Flags
    record: Ints
    """The row to which each belongs."""


def are_samples(turbine: Ints, time_ms: Ints) -> Flags:
    """Of distinct readings in order, those near another, where one of the two lies well off the grid."""
    slot_ms, place = SLOT_S * 1000, turbine.astype(np.int64) << 44 | time_ms
    off_grid = np.abs((time_ms + slot_ms // 2) % slot_ms - slot_ms // 2) > JITTER_S * 1000

    def count_near(others: Ints) -> Ints:
        return np.searchsorted(others, place + FAST_S * 1000) - np.searchsorted(
            others, place - FAST_S * 1000, "right"
        )

    return np.where(off_grid, count_near(place) > 1, count_near(place[off_grid]) > 0)


def average(farm: Farm, values: Floats, columns: Iterable[Column]) -> None:
    """Fill the rows of `values`, tag by tag. A ten-minute value beats samples; bad samples are left out."""
    scatter = {}
    for tag, ((first, fast, record), (signal, quantity)) in enumerate(
        zip(columns, farm.channels, strict=True)
    ):
        values[record[~fast], tag] = first[~fast]
        open_ = fast & np.isnan(values[record, tag]) & ~np.isnan(first)
        if not open_.any():
            continue
        # A slot of nothing but bad samples keeps one of them, so that it is counted as bad.
        values[record[open_], tag] = first[open_]
        good = open_ & is_valid(first, signal, quantity, farm.rated_power_kw)
        filled, group = np.unique(record[good], return_inverse=True)
        samples, count = first[good], np.bincount(group)
        mean, square = (np.bincount(group, part) / count for part in (samples, samples**2))
        factor = quantity.units[signal.unit or quantity.unit][0]
        scatter[farm.owners[tag]] = filled, np.maximum(square - mean**2, 0) * factor**2
        if quantity.circular:
            angles = np.radians(samples * factor)
            mean = np.degrees(np.arctan2(*(np.bincount(group, f(angles)) for f in (np.sin, np.cos))))
            mean = (mean if farm.owners[tag] == "yaw_error" else mean.round(9) % 360) / factor
        values[filled, tag] = np.sqrt(square) if farm.owners[tag] in _DEVIATIONS else mean
    # Over ten minutes a signal varies both within its short periods and between them.
    for deviation, role in _DEVIATIONS.items():
        if deviation in scatter and role in scatter and deviation in farm.column:
            between = np.zeros(len(values))
            between[scatter[role][0]] = scatter[role][1]
            rows, tag = scatter[deviation][0], farm.column[deviation]
            signal, quantity = farm.channels[tag]
            factor = quantity.units[signal.unit or quantity.unit][0]
            values[rows, tag] = np.sqrt(values[rows, tag] ** 2 + between[rows] / factor**2)
