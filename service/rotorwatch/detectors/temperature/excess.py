"""Excess: how much hotter a sensor runs than its own normal, once the farm's shared part is taken out."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, median, or_zero
from rotorwatch.domain.config import Farm

LEVEL_DAYS = 10
NOISE_DAYS = 90
_FEWEST_DAYS = 4
_STEP_DAYS = 3
_FLOOR_DAYS = 28
_MOST_PEERS = 12
_NOISE_LAG_DAYS = 3
_FEWEST_NOISE_DAYS = 8
_MEDIAN_DIFFERENCE_TO_SIGMA = 1.05


class PeerExcess:
    """Compares (turbine, temperature) arrays across turbines, and across the sensors of one component."""

    def __init__(self, farm: Farm) -> None:
        turbines = len(farm.turbines)
        self.has_peers = turbines >= 3 and "peers" in farm.condition.evidence
        reach = min(turbines - 1, _MOST_PEERS) if self.has_peers else 0
        steps = np.r_[-(reach // 2) : 0, 1 : reach - reach // 2 + 1]
        self._peers: Ints = (np.arange(turbines)[:, None] + steps) % turbines
        self._peers_and_zero = np.column_stack([self._peers, np.full(turbines, turbines)])
        component = np.array(farm.temperature_component)
        siblings = (component[:, None] == component) & ~np.eye(len(component), dtype=bool)
        self._siblings = np.where(siblings, 0.0, np.nan)

    def shared(self, rise: Floats, unusual: Flags | bool = False) -> Floats:
        """The median rise of the turbines listed nearest, or 0 with fewer than two.

        A zero stands in for the turbine itself, which damps the noise that few peers would add.
        """
        rises = np.zeros((len(rise) + 1, *rise.shape[1:]), rise.dtype)
        rises[:-1] = np.where(unusual, np.nan, rise)
        return or_zero(median(rises.take(self._peers_and_zero, 0), 1, 3))

    def largest(self, values: Floats) -> Floats:
        """Among each turbine's peers."""
        return np.asarray(np.fmax.reduce(values[self._peers], 1))

    def above_siblings(self, excess: Floats) -> Floats:
        return excess - median(excess[:, None, :] + self._siblings, 2)


def sustained(days: Floats) -> Floats:
    """The mean of the last ten days without the hottest three tenths, so that only a lasting rise counts."""
    ordered = np.sort(days[:, -LEVEL_DAYS:], 1)
    count = np.isfinite(ordered).sum(1)
    kept = (7 * count + 5) // 10
    total = np.where(np.arange(ordered.shape[1])[:, None] < kept[:, None], ordered, 0).sum(1)
    return np.where(count >= _FEWEST_DAYS, total / np.maximum(kept, 1), np.nan)


def lifted(days: Floats) -> Floats:
    """What three days in four of the last four weeks have reached. A noisy sensor swings, but comes back."""
    ordered = np.sort(days[:, -_FLOOR_DAYS:], 1)
    count = np.isfinite(ordered).sum(1)
    quartile = np.take_along_axis(ordered, (count[:, None] - 1) // 4, 1)[:, 0]
    return np.where(count >= _FLOOR_DAYS // 2, quartile, np.nan)


def stepped_up(days: Floats) -> Floats:
    """How far the last three days that are known all stand above normal, and above the ten before them."""
    recent = days[:, -3 * LEVEL_DAYS :]
    known_last = np.take_along_axis(recent, np.argsort(np.isfinite(recent), 1, kind="stable"), 1)
    before = median(known_last[:, -_STEP_DAYS - LEVEL_DAYS : -_STEP_DAYS], 1, _FEWEST_DAYS)
    return np.asarray(known_last[:, -_STEP_DAYS:].min(1) - np.maximum(or_zero(before), 0))


def noise(days: Floats) -> Floats:
    """The daily standard deviation, from differences, which a slow fault hardly widens."""
    differences = np.abs(days[:, _NOISE_LAG_DAYS:] - days[:, :-_NOISE_LAG_DAYS])
    return _MEDIAN_DIFFERENCE_TO_SIGMA * median(differences, 1, _FEWEST_NOISE_DAYS)
