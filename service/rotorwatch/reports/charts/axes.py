"""Axes: their extent, their ticks, and the whole-number grid on which marks are drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.time import DAY_S, HOUR_S, SLOT_S, to_datetime

_MOST_TICKS = 6
_FEWEST_GRID_STEPS = 150
Ticks = tuple[tuple[float, str], ...]


@dataclass(frozen=True)
class Axis:
    """An open end follows the data. Times are seconds since 1970. `names` label the places 0, 1, 2..."""

    label: str = ""
    unit: str = ""
    low: float | None = None
    high: float | None = None
    kind: Literal["number", "log", "time"] = "number"
    names: Sequence[str] = ()

    @property
    def caption(self) -> str:
        return ", ".join(filter(None, (self.label, self.unit)))

    def fit(self, *data: ArrayLike) -> "Ruler":
        if self.names:
            return Ruler(self, -0.5, len(self.names) - 0.5, 0.01, ())
        values = self.straighten(np.concatenate([[], *(np.ravel(each) for each in data)]))
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
        low = low if self.low is None else float(self.straighten(self.low))
        high = high if self.high is None else float(self.straighten(self.high))
        if self.kind == "time":
            high = max(high, low + HOUR_S)
            step: float = HOUR_S if high - low > 7 * DAY_S else SLOT_S
            return Ruler(self, low, high, step, _time_ticks(low, high))
        if high - low <= 1e-9 * abs(low):
            margin = max(1, abs(low) / 100)
            low, high = (low - margin if self.low is None else low), low + margin
        between = max(1, round_step(high - low)) if self.kind == "log" else round_step(high - low)
        step = (
            0.001 if self.kind == "log" else 10.0 ** math.floor(math.log10((high - low) / _FEWEST_GRID_STEPS))
        )
        # Out to the next tick if that is near, or else by a small margin.
        margin = math.inf if self.kind == "log" else (high - low) / 12
        if self.low is None:
            low = step * math.floor(
                max(between * math.floor(low / between + 1e-9), low - margin) / step + 1e-6
            )
        if self.high is None:
            high = step * math.ceil(
                min(between * math.ceil(high / between - 1e-9), high + margin) / step - 1e-6
            )
        counts = range(math.ceil(low / between - 1e-9), math.floor(high / between + 1e-9) + 1)
        places = (count * between for count in counts)
        ticks = tuple((at, f"{10**at if self.kind == 'log' else at:,.10g}") for at in places)
        return Ruler(self, low, high, step, ticks)

    def straighten(self, values: ArrayLike) -> Floats:
        numbers = np.asarray(values, float)
        return np.log10(np.where(numbers > 0, numbers, np.nan)) if self.kind == "log" else numbers


@dataclass(frozen=True)
class Ruler:
    """A fitted axis. Marks are whole numbers of `step` above `low`, from which hovering reads values."""

    axis: Axis
    low: float
    high: float
    step: float
    ticks: Ticks

    @property
    def size(self) -> float:
        return (self.high - self.low) / self.step

    def grid(self, values: ArrayLike) -> Floats:
        """NaN stays NaN; what lies far outside is drawn nearer, still out of sight."""
        steps = (self.axis.straighten(values) - self.low) / self.step
        return np.asarray(np.rint(steps.clip(-100 * self.size, 100 * self.size)))

    def exceeded_by(self, steps: Floats) -> bool:
        return bool(((steps < 0) | (steps > self.size + 1)).any())

    def percent(self, place: float) -> float:
        return 100 * (place - self.low) / (self.high - self.low)


def round_step(extent: float) -> float:
    rough = extent / (_MOST_TICKS - 1)
    power = 10.0 ** math.floor(math.log10(rough))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))


@lru_cache(maxsize=64)
def _time_ticks(low: float, high: float) -> Ticks:
    for hours in (1, 3, 6, 12, 24, 48, 96, 168, 336):
        if high - low <= _MOST_TICKS * (between := hours * HOUR_S):
            moments = map(to_datetime, range(math.ceil(low / between) * between, int(high) + 1, between))
            return tuple(
                (at.timestamp(), f"{at:%H:%M}" if at.hour else f"{at.day} {at:%b}") for at in moments
            )
    rough = (high - low) / (31 * DAY_S * _MOST_TICKS)
    every = next((n for n in (1, 2, 3, 6) if n >= rough), 12 * math.ceil(rough / 12))
    first, last = np.array([low - 1, high]).astype("datetime64[s]").astype("datetime64[M]").astype(int)
    months = np.arange(first + 1, last + 1)
    starts = months[months % every == 0].astype("datetime64[M]").astype("datetime64[s]").astype(int).tolist()
    return tuple((at, format(to_datetime(at), "%Y" if to_datetime(at).month == 1 else "%b")) for at in starts)


def figure(value: float) -> str:
    """About three significant digits, and never an exponent for a large number."""
    if not math.isfinite(value):
        return "–"
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}").replace("-", "−")
