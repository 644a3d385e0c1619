"""The numbers that an export writes in place of a missing reading."""

from typing import NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.signals import ROLES, TEMPERATURE
from rotorwatch.inputs.units import FEWEST_LEVELS

_USUAL = -99999, -9999, -999.9, -999, -99.9, -99, 999, 999.9, 9999, 99999, 32767, -32768, 65535


class Placeholders(NamedTuple):
    found: list[float]
    doubtful: list[float]
    """Those of them that could be readings too."""
    readings: Floats
    """The values without them, and without the usual placeholders that are too rare to judge."""


def placeholders(values: Floats, owner: str) -> Placeholders:
    quantity, least = ROLES.get(owner, TEMPERATURE), max(3, 0.005 * len(values))
    others = values[~np.isin(values, _USUAL) & np.isfinite(values)]
    # A pitch, a speed or a setpoint does rest at one value, far from the others.
    moves_freely = owner in ("power", "wind_speed") or quantity.unit == TEMPERATURE.unit
    lone = _lone(others, least) if moves_freely else []
    others = others[~np.isin(others, lone)]
    top = float(np.quantile(np.abs(others), 0.995)) if quantity.per_rated_power and len(others) else 1
    found, doubtful, rare = [], [], []
    for value in (*_USUAL, *lone):
        count, possible = int((values == value).sum()), quantity.low * top <= value <= quantity.high * top
        near = others[np.abs(others - value) <= 0.02 * abs(value)]
        has_steps = possible and owner == "generator_speed"
        if count < least:
            rare.append(value)
        elif value in lone or not _is_reading(value, count, near, others, has_steps):
            found.append(value)
            if len(near) or possible or (value in lone and quantity.per_rated_power):
                doubtful.append(value)
    return Placeholders(found, doubtful, values[~np.isin(values, [*found, *rare])])


def _is_reading(value: float, count: int, near: Floats, others: Floats, has_steps: bool) -> bool:
    if 5 * np.unique(near, return_counts=True)[1].max(initial=0) >= count:
        return True
    # A machine that is held at this value strays a little from it, has it as its limit, or runs in steps.
    strays = (np.abs(near - value) <= 0.002 * abs(value)).sum() >= max(3, 0.6 * len(near))
    is_limit = len(near) > 0 and value > others.max()
    return bool(strays or is_limit or (has_steps and 0 < len(np.unique(others)) < 5))


def _lone(values: Floats, least: float) -> list[float]:
    """Frequent values far outside the range of the others, with nothing near them. Zero is a reading."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < FEWEST_LEVELS:
        return []
    low, high = np.quantile(levels, [0.1, 0.9], method="nearest")
    gaps, spread = np.diff(levels, prepend=-np.inf, append=np.inf), high - low
    far = (levels < low - spread) | (levels > high + spread)
    alone = np.minimum(gaps[:-1], gaps[1:]) > spread / 4
    lone = levels[far & alone & (counts >= least) & (levels != 0)].tolist()
    return [int(value) if value.is_integer() and abs(value) < 1e15 else value for value in lone]
