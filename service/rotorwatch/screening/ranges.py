"""Which readings can be real, for files, the intake and screening alike.

All are judged in float32, as the engine holds them, so that a reading equals a limit or a sentinel.
"""

from collections.abc import Iterable
from itertools import zip_longest

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats
from rotorwatch.domain.config import Farm, Signal
from rotorwatch.domain.signals import Quantity

FACTOR, OFFSET, LOWEST, HIGHEST, FIRST_SENTINEL = range(5)
"""The rows of a `range_table`. The limits are in the product's units, and sentinels in the historian's."""
_LARGEST = float(np.finfo(np.float32).max)


@np.errstate(over="ignore")
def range_table(channels: Iterable[tuple[Signal, Quantity]], rated_kw: float) -> Floats:
    """A column for each signal."""
    columns = []
    for signal, quantity in channels:
        factor, offset = quantity.units[signal.unit or quantity.unit]
        scale = rated_kw if quantity.per_rated_power else 1
        low, high = quantity.low * scale, quantity.high * scale
        if signal.range:
            low, high = np.array(signal.range, np.float32) * factor + offset
        columns.append((factor, offset, max(low, -_LARGEST), min(high, _LARGEST), *signal.sentinels))
    return np.array(list(zip_longest(*columns, fillvalue=np.nan)), np.float32)


def is_valid(values: Floats, signal: Signal, quantity: Quantity, rated_kw: float) -> Flags:
    return _admitted(values, range_table([(signal, quantity)], rated_kw))


def in_range(values: Floats, unit: str, quantity: Quantity, rated_kw: float) -> Flags:
    return is_valid(values, Signal(tag="any", unit=unit), quantity, rated_kw)


def usable(farm: Farm, values: Floats) -> Flags:
    """`is_valid` for rows with a column for each tag."""
    return _admitted(values, range_table(farm.channels, farm.rated_power_kw))


@np.errstate(over="ignore")
def _admitted(values: Floats, table: Floats) -> Flags:
    raw = values.astype(np.float32, copy=False)
    converted = raw * table[FACTOR] + table[OFFSET]
    valid: Flags = (converted >= table[LOWEST]) & (converted <= table[HIGHEST])
    for sentinel in table[FIRST_SENTINEL:]:
        valid &= raw != sentinel
    return valid
