"""θ from a measure's rank among its own past, kept as histograms so that memory is bounded.

    level  ζ = 100 ^ (p(d, D) / 100)
    trend  η = 100 ^ ((p(e, E) - 50) / 50)
    θ      = a ζ + (1 - a) η

e is the sum of the last three differences of d, without the largest.
"""

from typing import Annotated, Self

import numpy as np

from rotorwatch.domain.arrays import Floats, Ints, compiled
from rotorwatch.state.labelled import BySensor, Model, axes
from rotorwatch.state.memory import Memory

_DIFFERENCES = 3
_BINS = 192
_BINS_PER_E_FOLD = 12
_FINEST = 0.05
_FULLEST_BIN = 60_000
_LEVEL, _TREND = 0, 1


@compiled
def _place(value: float) -> float:
    """Bins are linear near zero and logarithmic beyond."""
    place = _BINS / 2 + _BINS_PER_E_FOLD * np.arcsinh(value / _FINEST)
    return float(min(max(place, 0.0), _BINS - 1e-6))


@compiled
def _rank(value: float, counts: Ints, extremes: Floats) -> float:
    if np.isnan(value) or np.isnan(extremes[0]):
        return 50.0
    if value > extremes[1]:
        return 100.0
    if value < extremes[0]:
        return 0.0
    place = _place(value)
    at = int(place)
    below, above = counts[:at].sum(), counts[at + 1 :].sum()
    # The outermost bins reach only as far as the extremes.
    low = at if below else max(at, _place(extremes[0]))
    high = at + 1 if above else min(at + 1, _place(extremes[1]))
    within = (place - low) / (high - low) if high > low else 0.5
    return float(100 * (below + within * counts[at]) / (below + counts[at] + above))


@compiled
def _add(value: float, counts: Ints, extremes: Floats) -> None:
    at = int(_place(value))
    counts[at] += 1
    if counts[at] >= _FULLEST_BIN:
        for each in range(_BINS):
            counts[each] //= 2
    if not value >= extremes[0]:
        extremes[0] = value
    if not value <= extremes[1]:
        extremes[1] = value


@compiled
def _advance(
    measure: Floats, level_weight: float, stride: int, past: Floats, counts: Ints, extremes: Floats
) -> Floats:
    theta, each = np.full(len(measure), np.nan), (len(measure), 2, -1)
    past, counts, extremes = past.reshape(each), counts.reshape(each), extremes.reshape(each)
    for series in range(len(measure)):
        d = measure[series]
        if np.isnan(d):
            continue
        levels, trends = past[series, _LEVEL], past[series, _TREND]
        if not np.isnan(trends[-1]):
            _add(trends[-1], counts[series, _TREND], extremes[series, _TREND])
        newer, e, largest = d, 0.0, -np.inf
        for back in range(1, _DIFFERENCES + 1):
            older = levels[back * stride - 1]
            e, largest, newer = e + newer - older, max(largest, newer - older), older
        e -= largest
        level = _rank(d, counts[series, _LEVEL], extremes[series, _LEVEL])
        trend = _rank(e, counts[series, _TREND], extremes[series, _TREND])
        theta[series] = level_weight * 100 ** (level / 100) + (1 - level_weight) * 100 ** (trend / 50 - 1)
        _add(d, counts[series, _LEVEL], extremes[series, _LEVEL])
        for back in range(len(levels) - 1, 0, -1):
            levels[back], trends[back] = levels[back - 1], trends[back - 1]
        levels[0], trends[0] = d, e
    return theta


class Ranks(Model):
    """The past of one span's measures, each shaped (turbine, temperature, member, measure, 2, ...)."""

    past: BySensor
    counts: Annotated[Ints, axes("turbine", "temperature", fill=0)]
    extremes: BySensor

    @classmethod
    def empty(cls, shape: tuple[int, ...], stride: int) -> Self:
        """`stride` is the number of evaluations in one window length."""
        past = np.full((*shape, 2, 2 * _DIFFERENCES * stride + 1), np.nan)
        return cls(past=past, counts=np.zeros((*shape, 2, _BINS), np.uint16), extremes=past[..., :2].copy())


class Ranker:
    def __init__(self, memory: Memory, name: str, start: Ranks, level_weight: float) -> None:
        self._stride, self._level_weight = start.past.shape[-1] // (2 * _DIFFERENCES), level_weight
        memory, each = memory.under(repair="keep", retraining="reset"), ("turbine", "temperature")
        self._past, self._counts, self._extremes = (
            memory.array(f"{name}_{part}", *each, *fill.shape[2:], fill=fill, dtype=fill.dtype)
            for part, fill in start
        )

    def advance(self, measure: Floats) -> Floats:
        """θ for each measure, shaped as the past, which it then joins. A missing measure changes nothing."""
        state = self._past, self._counts, self._extremes
        theta = _advance(measure.ravel(), self._level_weight, self._stride, *state)
        return theta.reshape(self._past.shape[:-2])

    def learnt(self) -> Ranks:
        return Ranks(past=self._past, counts=self._counts, extremes=self._extremes)
