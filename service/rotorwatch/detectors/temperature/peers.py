"""Farm-peer factors: ADF counts the signals that one has moved away from, ASF those it has neared."""

from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Floats, Ints, mean, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.history import History
from rotorwatch.domain.signals import PRODUCING_SHARE
from rotorwatch.domain.time import SLOTS_PER_DAY
from rotorwatch.state.labelled import Model, axes

_COMPARABLE = 1.5
_NEAR_RATED = 0.9
_FEWEST_SHARE = 0.25
_FEWEST_DAYS = 7
_LEAST_USUAL_PART = 5
"""The usual difference is that between the two peers, but at least this part of peer a's distance."""
_FURTHER, _FURTHER_EASED, _NEARER, _NEARER_EASED = 5, 3, 6, 4
"""A distance must move by so many usual differences, eased by so many at full correlation."""


class Skip(IntEnum):
    """Why a window has no factors, published as the index `peer_skip`."""

    COMPARED = 0
    TOO_FEW_RECORDS = 1
    UNLIKE_ITS_PEERS = 2
    LOW_POWER = 3


def distances(series: Floats, fewest: int) -> Floats:
    """Root mean square distances between the rows of the last two axes, over the samples that both have."""
    known = np.isfinite(series)
    present, values = known.astype(np.float64), np.where(known, series, np.float64(0))
    across, counts = values**2 @ present.swapaxes(-1, -2), present @ present.swapaxes(-1, -2)
    squares: Floats = across + across.swapaxes(-1, -2) - 2 * values @ values.swapaxes(-1, -2)
    # Rounding keeps the distance between equal series at zero, whatever cancellation leaves.
    return np.sqrt(np.maximum(squares, 0).round(9) / np.where(counts >= fewest, counts, np.nan))


def choose_peers(wind: Floats, load: Floats, fewest: int) -> tuple[Ints, Ints]:
    """Each turbine's two peers, and a Skip. `load` is power as a share of rated."""
    by, own = np.arange(2)[:, None], np.arange(len(wind))
    between = np.fmin(distances(np.array([wind, load]), fewest), np.inf)
    between[:, own, own] = np.inf
    nearest = between.argsort(kind="stable")[:, :, :2]
    a, b = nearest[..., 0], nearest[..., 1]
    to_a, to_b, among_peers = between[by, own, a], between[by, own, b], between[by, a, b]
    alike, mean_load = (to_a < _COMPARABLE * among_peers) | (to_a == 0), mean(load, 1)
    skip = np.where(alike.all(0), Skip.COMPARED.value, Skip.UNLIKE_ITS_PEERS.value)
    skip[mean_load < PRODUCING_SHARE] = Skip.LOW_POWER.value
    skip[np.isinf(to_b + among_peers).any(0)] = Skip.TOO_FEW_RECORDS.value
    return np.where((mean_load > _NEAR_RATED)[:, None], nearest[0], nearest[1]), skip


def factors(trios: Floats, correlation: Floats, fewest: int) -> Floats:
    """ADF and ASF from standardised (turbine, 3, slot, signal): the turbine, then its peers a and b."""
    together = np.where(np.isnan(trios.sum(1, keepdims=True)), np.nan, trios)
    own, a, b = distances(together.swapaxes(-1, -2), fewest).swapaxes(0, 1)
    moved, usual = own - a, np.maximum(np.abs(a - b), a / _LEAST_USUAL_PART)
    other, strength = ~np.eye(len(correlation), dtype=bool), np.abs(correlation)
    further = moved > (_FURTHER - _FURTHER_EASED * strength) * usual
    nearer = moved < -(_NEARER - _NEARER_EASED * strength) * usual
    known = (np.isfinite(moved + strength) & other).any(-1)
    return np.where(known, (np.array([further, nearer]) & other).sum(-1), np.nan)


class SignalScales(Model):
    centre: Annotated[Floats, axes("turbine", "signal")]
    scale: Annotated[Floats, axes("turbine", "signal")]
    correlation: Annotated[Floats, axes("signal", "signal")]


class PeerFactors(NamedTuple):
    """Each is (turbine, temperature)."""

    adf: Floats
    asf: Floats


class Peers(Detector):
    """Counts the signals from which each one lies further, or nearer, than on two like turbines.

    After Tautz-Weinert's thesis.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Peers, "heat", 15, "main_bearing_temp").highest("adf", "main_bearing_temp")
    'T02'
    """

    name = "peer_factors"
    needs = ("power", "wind_speed")
    model_type = SignalScales
    provides = (PeerFactors,)

    def __init__(self, farm: Farm, model: SignalScales) -> None:
        super().__init__(farm, model)
        self.every_hours = 24 * farm.condition.peer_window_days
        compared = [at for at, (_, quantity) in enumerate(farm.channels) if not quantity.circular]
        self._columns, self._tags = np.array(compared), tuple(farm.tags[at] for at in compared)
        own = model.centre[:, compared], model.scale[:, compared]
        self._centre, self._scale = (np.where(np.isnan(each), median(each, 0), each)[:, None] for each in own)
        self._correlation = model.correlation[np.ix_(compared, compared)]

    @classmethod
    def check(cls, farm: Farm) -> None:
        super().check(farm)
        if len(farm.turbines) < 3:
            raise SwitchedOff("needs at least three turbines")

    @classmethod
    def fit(cls, history: History) -> SignalScales:
        fewest = _FEWEST_DAYS * SLOTS_PER_DAY
        signals = history.values.shape[2]
        centres, scales = [], []
        products, counts = np.zeros((2, signals, signals))
        for values, healthy in zip(history.values, history.healthy() & history.usable, strict=True):
            centre = mean(values[healthy], 0, fewest)
            scale = np.sqrt(mean((values[healthy] - centre) ** 2, 0, fewest))
            scale[scale < 1e-6] = np.nan
            standard = (values[healthy] - centre) / scale
            present = np.isfinite(standard).astype(np.float64)
            products += np.nan_to_num(standard).T @ np.nan_to_num(standard)
            counts += present.T @ present
            centres.append(centre)
            scales.append(scale)
        if not counts.any():
            raise SwitchedOff(f"needs {_FEWEST_DAYS} days of production")
        correlation = np.clip(products / np.where(counts, counts, np.nan), -1, 1)
        return SignalScales(centre=np.array(centres), scale=np.array(scales), correlation=correlation)

    def update(self, window: Window) -> None:
        values = window.values(self.every_hours)
        fewest = round(_FEWEST_SHARE * values.shape[1])
        load = window.role("power", self.every_hours) / self.farm.rated_power_kw
        peers, skip = choose_peers(window.role("wind_speed", self.every_hours), load, fewest)
        standard = (values.take(self._columns, 2) - self._centre) / self._scale
        compared = (skip == Skip.COMPARED.value).nonzero()[0]
        adf, asf = np.full((2, len(values), len(self._tags)), np.nan)
        if len(compared):
            trios = standard.take(np.column_stack([compared, peers[compared]]), 0)
            adf[compared], asf[compared] = found = factors(trios, self._correlation, fewest)
            skip[compared[np.isnan(found[0]).all(1)]] = Skip.TOO_FEW_RECORDS.value
        window.publish("adf", adf, self._tags)
        window.publish("asf", asf, self._tags)
        window.publish("peer_skip", skip.astype(float))
        first = len(self._tags) - len(self.farm.temperature_tags)
        window.results.provide(PeerFactors(adf[:, first:], asf[:, first:]))
