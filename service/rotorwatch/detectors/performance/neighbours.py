"""Two comparisons with the turbines that see the most similar wind.

Their shortfall against their own curves is the weather's, and is taken off. Their power is a second
witness, which owes nothing to this turbine's anemometer.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import ValidationInfo, field_validator

from rotorwatch.domain.arrays import Flags, Floats, Ints, median
from rotorwatch.state.labelled import Model, axes, by_name

_NEIGHBOURS = 4
_SECTORS = 36
_PRIOR_RECORDS = 10
_FEWEST_SHARED_RECORDS = 300
_COMPASS_ERROR_SHARE = 0.15
_LARGEST_LOG_RATIO = 0.7
_LOW_LOAD = 0.1
_FULL_WEIGHT_LOAD = 0.6


class NeighbourRatios(NamedTuple):
    """Each is (turbine, slot), and zero for a record that cannot be judged."""

    expected: Floats
    """Load by the turbine's own curve, in the weather that its neighbours' curves show."""
    log_ratio: Floats
    """Of its power to what its neighbours' power implies, times `weight`."""
    weight: Floats


class NeighbourModel(Model):
    chosen: Ints
    """(turbine, rank): each one's neighbours, or -1."""
    speed_up: Annotated[Floats, axes("turbine", fill=0)]
    trust: Annotated[Floats, axes("turbine", fill=0)]

    @field_validator("chosen")
    @classmethod
    def _follow_turbines(cls, chosen: Ints, info: ValidationInfo) -> Ints:
        if info.context is None:
            return chosen
        then, now = info.context
        moved = by_name(np.arange(len(now["turbine"])), ["turbine"], now, then, -1)
        return np.append(moved, -1).take(by_name(chosen, ["turbine"], then, now, -1))


class Neighbours:
    def __init__(self, model: NeighbourModel) -> None:
        chosen = model.chosen
        self._chosen, self._speed_up, self._trust = chosen.copy(), model.speed_up, model.trust.copy()
        known = np.flatnonzero((chosen >= 0).any(1))
        for newcomer in np.flatnonzero((chosen < 0).all(1)):
            some = known[: chosen.shape[1]]
            self._chosen[newcomer, : len(some)] = some
            self._trust[newcomer] = 1 / max(len(some), 1)
        self._cells = np.arange(chosen.size).reshape(*chosen.shape, 1) * (_SECTORS + 1)

    def compare(
        self, load: Floats, expected: Floats, direction: Floats, judged: Flags, levels: Floats
    ) -> NeighbourRatios:
        """`levels` is each turbine's usual surplus over its curve; NaN if others must not go by it."""
        own = np.where(judged, load, np.nan)
        # The extra row stands for a neighbour that is not there.
        offered = np.full((2, len(load) + 1, load.shape[1]), np.nan, np.float32)
        offered[0, :-1] = np.where(np.isnan(levels)[:, None], np.nan, own)
        offered[1, :-1] = (own - expected * (1 + levels[:, None])) / (expected + _LOW_LOAD)
        others, surplus = offered[:, self._chosen]
        weather = median(surplus, 1)
        shift = np.where(np.isfinite(weather), weather, 0) * (expected + _LOW_LOAD)
        corrected = np.where(judged, np.maximum(expected + shift, expected / 4), 0)

        cells = self._cells + _sector(direction)
        ratio, headroom = _pair(own[:, None], others)
        ratio -= self._speed_up.take(cells) * headroom
        trust = self._trust.take(cells) * np.fmin(np.fmax(1 - headroom, 0), _FULL_WEIGHT_LOAD)
        ratio = np.fmin(np.fmax(ratio, -_LARGEST_LOG_RATIO), _LARGEST_LOG_RATIO)
        return NeighbourRatios(corrected, (ratio * trust).sum(1), trust.sum(1))


def fit_neighbours(load: Floats, direction: Floats, judged: Flags) -> NeighbourModel:
    own = np.where(judged, load, np.nan)
    chosen = _nearest(own)
    speed_up, trust = np.zeros((2, *chosen.shape, _SECTORS + 1), np.float32)
    sectors = _sector(direction)
    for turbine, rank in np.argwhere(chosen >= 0):
        pair = own[turbine], own[chosen[turbine, rank]]
        both = np.isfinite(pair[0] + pair[1])
        ratio, headroom = _pair(pair[0][both], pair[1][both])
        size, sector = 1 - headroom, sectors[both]
        overall = (size * ratio * headroom).sum() / ((size * headroom**2).sum() + 1e-6)
        table = (_around(sector, size * ratio * headroom) + overall) / (
            _around(sector, size * headroom**2) + 1
        )
        table[-1] = overall
        squares = size * (ratio - table[sector] * headroom) ** 2
        variance = (_around(sector, squares) + _PRIOR_RECORDS * squares.mean()) / (
            _around(sector, np.ones(len(sector))) + _PRIOR_RECORDS
        )
        # Nacelle compasses drift by ten degrees and more, so the edges of a wake are not to be trusted.
        variance[:-1] += _COMPASS_ERROR_SHARE * ((np.roll(table[:-1], 1) - np.roll(table[:-1], -1)) / 2) ** 2
        speed_up[turbine, rank], trust[turbine, rank] = table, np.maximum(variance, 1e-4) ** -2
    for turbine in np.flatnonzero((chosen >= 0).any(1)):
        trust[turbine] /= trust[turbine].sum(0)[sectors[judged[turbine]]].mean()
    return NeighbourModel(chosen=chosen, speed_up=speed_up, trust=trust)


def _nearest(load: Floats) -> Ints:
    """For each turbine, those whose power follows its own most closely; -1 where there are too few."""
    present, values = np.isfinite(load).astype(np.float32), np.nan_to_num(load)
    counts, across = present @ present.T, values**2 @ present.T
    distance = (across + across.T - 2 * values @ values.T) / np.maximum(counts, 1)
    distance[(counts < _FEWEST_SHARED_RECORDS) | np.eye(len(load), dtype=bool)] = np.inf
    nearest = np.argsort(distance, 1, kind="stable")[:, : min(_NEIGHBOURS, max(len(load) - 1, 1))]
    return np.where(np.isfinite(np.take_along_axis(distance, nearest, 1)), nearest, -1)


def _pair(own: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Their log ratio, and the room below rated power, with which the effect of terrain and wakes shrinks."""
    return np.log(own / other), np.maximum(1 - (own + other) / 2, 0.02)


def _sector(direction: Floats) -> Ints:
    return np.asarray(np.fmin(direction // (360 / _SECTORS) % _SECTORS, _SECTORS), np.intp)


def _around(sector: Ints, values: Floats) -> Floats:
    """Sums per sector, shared with the sectors on either side. The last is for an unknown direction."""
    sums = np.bincount(sector, values, _SECTORS + 1)
    sums[:-1] = (np.roll(sums[:-1], 1) + 2 * sums[:-1] + np.roll(sums[:-1], -1)) / 4
    return np.asarray(sums, float)
