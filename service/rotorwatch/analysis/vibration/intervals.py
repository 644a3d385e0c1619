"""Whether a sensor's spectra differ between power intervals, or one interval would do."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rotorwatch.domain.arrays import Floats, median
from rotorwatch.domain.config import Farm
from rotorwatch.models.vibration.baseline import FEWEST_SPECTRA, warping_distance
from rotorwatch.models.vibration.fusion import Binned


@dataclass(frozen=True)
class Intervals:
    """Of one sensor. Distances are warping distances, in decibels."""

    sensor: str
    names: list[str]
    spectra: list[int]
    median_levels_db: Floats
    between_db: Floats
    """(interval, interval), between their median spectra."""
    within_db: float
    """The median between two successive spectra of one turbine in one interval."""

    @property
    def widest_db(self) -> float:
        others = self.between_db[~np.eye(len(self.names), dtype=bool)]
        return float(np.fmax.reduce(others, initial=np.nan))

    @property
    def one_is_enough(self) -> bool | None:
        """None if fewer than two intervals have spectra."""
        return None if np.isnan(self.widest_db + self.within_db) else self.widest_db <= self.within_db


def compare_intervals(farm: Farm, sensor: str, spectra: Binned) -> Intervals:
    edges = farm.vibration.power_edges
    names = [f"{100 * low:g}–{100 * high:g} %" for low, high in pairwise((*edges, 1))]
    counts = np.bincount(spectra.interval, minlength=len(edges)).tolist()
    medians = spectra.centres(farm, spectra.levels_db, FEWEST_SPECTRA)
    first, second = np.indices((len(edges), len(edges))).reshape(2, -1)
    between = warping_distance(medians[first], medians[second]).reshape(len(edges), -1)
    ordered = spectra[np.lexsort((spectra.interval, spectra.turbine))]
    pairs = np.flatnonzero((np.diff(ordered.turbine) == 0) & (np.diff(ordered.interval) == 0))
    within = median(warping_distance(ordered.levels_db[pairs], ordered.levels_db[pairs + 1]), 0)
    return Intervals(sensor, names, counts, medians, between, float(within))
