"""Each day's energy against two witnesses, the turbine's curve and its neighbours, and its usual level."""

from collections.abc import Callable
from enum import IntEnum
from typing import Annotated

import numpy as np

from rotorwatch.detectors.performance.neighbours import NeighbourRatios
from rotorwatch.domain.arrays import Floats, median, spread
from rotorwatch.domain.time import SLOTS_PER_DAY, SLOTS_PER_HOUR
from rotorwatch.state.labelled import Model, axes

LEAST_WEIGHT = 0.2
"""A lighter day's ratio says too little to stand alone."""
_FEWEST_DAYS = 7
_RECENT_TRAINING_DAYS = 90
_HALF_WEIGHT_HOURS = 1.5
"""A day with this many full-load hours counts half as much as a very windy one."""
_LEAST_NOISE_SHARES = np.array([0.015, 0.025, 0.025])


class Day(IntEnum):
    """What is kept of each day. A ratio is actual over expected energy, less one."""

    OWN_RATIO = 0
    PEER_RATIO = 1
    OWN_WEIGHT = 2
    PEER_WEIGHT = 3
    HOURS = 4
    """Expected full-load hours in the records that were judged."""
    ICY_HOURS = 5
    ELASTICITY = 6
    """The relative change of the day's energy per relative change of wind."""


RATIOS, WEIGHTS = slice(0, 2), slice(2, 4)


def summarise(load: Floats, compared: NeighbourRatios, slope: Floats, icy_expected: Floats) -> Floats:
    """(turbine, day, Day) from whole days of records."""
    judged = compared.expected > 0
    parts = np.array([np.where(judged, load, 0), *compared, slope * judged, icy_expected])
    sums = parts.reshape(len(parts), len(load), -1, SLOTS_PER_DAY).sum(3, dtype=float) / SLOTS_PER_HOUR
    actual, expected, log_ratio, weight, slopes, icy = sums
    divisor = np.maximum(expected, 1e-9)
    fields = (
        (actual - expected) / divisor,
        np.expm1(log_ratio / np.maximum(weight, 1e-9)),
        expected / (expected + _HALF_WEIGHT_HOURS),
        weight / (weight + _HALF_WEIGHT_HOURS),
        expected,
        icy,
        slopes / divisor,
    )
    return np.array(fields).transpose(1, 2, 0)


class DailyLevels(Model):
    level: Annotated[Floats, axes("turbine", fill=0)]
    """Each turbine's recent ratio, by each witness."""
    noise: Annotated[Floats, axes("turbine", fill=lambda stored: stored.max(0))]
    """Of a full day: by each witness, and with no neighbours."""


def fit_levels(summarised: Callable[[Floats], Floats], turbines: int, age_days: Floats) -> DailyLevels:
    """`summarised` gives the days for peers' levels."""
    recent = age_days <= _RECENT_TRAINING_DAYS
    alone = summarised(np.full(turbines, np.nan))
    days = summarised(centred(_level(alone[:, recent])[:, 0]))
    ratios = np.concatenate([days[..., RATIOS], alone[..., :1]], 2)
    weights = np.concatenate([days[..., WEIGHTS], alone[..., 2:3]], 2)
    ratios = np.where(weights > LEAST_WEIGHT, ratios, np.nan)
    own = spread((ratios - median(ratios, 1)[:, None]) * np.sqrt(weights), 1, at_least=_FEWEST_DAYS)
    # A few weeks say little about one turbine's noise, so none is taken to be quieter than the farm.
    noise = np.fmax(np.fmax(own, median(own, 0)), _LEAST_NOISE_SHARES)
    return DailyLevels(noise=noise, level=_level(days[:, recent]))


def _level(days: Floats) -> Floats:
    ratios = np.where(days[..., WEIGHTS] > LEAST_WEIGHT, days[..., RATIOS], np.nan)
    return np.nan_to_num(median(ratios, 1, at_least=_FEWEST_DAYS))


def centred(levels: Floats) -> Floats:
    """Levels are measured against each other, so what they share would wander if it were fed back."""
    return levels - median(levels, 0)
