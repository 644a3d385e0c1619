"""What healthy spectra look like, and how far apart those of two healthy turbines lie."""

import numpy as np

from rotorwatch.domain.arrays import Floats, median, spread
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.vibration import BINS
from rotorwatch.domain.time import DAY_S, SLOT_S
from rotorwatch.models.measures import WARPING, measures
from rotorwatch.models.vibration.fusion import Binned
from rotorwatch.state.labelled import ByTurbine, Model

FEWEST_SPECTRA = 15
"""Of one turbine, before its own levels are known; and of one power interval, over the farm."""
FEWEST_TURBINES = 3
ANOMALOUS_PERCENTILE = 99.9
_HEALTHY_WITHIN_MEDIANS = 3
"""Faults that no logbook names would stretch the distances' tail, and hide the next ones."""
_FEWEST_DISTANCES = 30
_MOST_DISTANCES = 200_000
_SMALLEST_SCALE_DB = 0.25
_OVERALL_WEIGHT = 0.3


def stress_shape(change_db: Floats) -> Floats:
    """Play down what all bands of a spectrum share: it follows gusts and the oil's temperature."""
    return change_db - (1 - _OVERALL_WEIGHT) * median(change_db, 1)[:, None]


def warping_distance(first: Floats, second: Floats) -> Floats:
    """Between matching rows, with a band of one bin: a peak may move to the next bin with the speed."""
    one, other = (rows[..., None].astype(np.float64) for rows in (first, second))
    unused = np.ones(len(first))
    return measures(one, (one - other)[..., None], unused, unused, 1, BINS)[:, WARPING]


def pair_distances(standard: Floats) -> Floats:
    """(turbine, turbine) from (turbine, band). NaN on the diagonal and for turbines with no spectrum."""
    # Left in, a change that all turbines share would alter how much warping can forgive.
    own = standard - median(standard, 0)
    known = np.isfinite(own[:, 0])
    first, second = np.nonzero(np.tri(len(own), k=-1, dtype=bool) & known & known[:, None])
    distances = np.full((len(own), len(own)), np.nan)
    distances[first, second] = distances[second, first] = warping_distance(own[first], own[second])
    return distances


class SensorBaseline(Model):
    """A level is the farm's `centre` for its power interval plus the turbine's `offset`, within `scale`."""

    centre: Floats
    offset: ByTurbine
    scale: Floats
    limit: float
    """The distance beyond which a pair of turbines is anomalous."""
    lower_quartile: float
    end: int


def fit_baseline(history: History, spectra: Binned, component: str) -> SensorBaseline | None:
    """None if too few turbines have enough healthy spectra."""
    from scipy.stats import weibull_min

    farm = history.farm
    usable = history.healthy(component)[spectra.turbine, (spectra.time - history.start) // SLOT_S]
    for repair in history.failures:
        # A new bearing or gearbox sounds unlike the old one.
        if repair.component == component and repair.seconds < history.end:
            own = spectra.turbine == farm.turbine_index[repair.turbine]
            usable[own & (spectra.time <= repair.seconds)] = False
    spectra, turbines = spectra[usable], range(len(farm.turbines))
    offset = np.zeros((len(turbines), BINS))
    for _ in range(2):
        centre = spectra.centres(farm, spectra.levels_db - offset[spectra.turbine], FEWEST_SPECTRA)
        rest: Floats = spectra.levels_db - centre[spectra.interval]
        offset = np.array([median(rest[spectra.turbine == at], 0, FEWEST_SPECTRA) for at in turbines])
    rest = stress_shape(rest - offset[spectra.turbine])
    scale = np.maximum([_scale(part) for part in spectra.by_interval(farm, rest)], _SMALLEST_SCALE_DB)
    if np.isfinite(offset[:, 0]).sum() < FEWEST_TURBINES:
        return None
    distances = _daily_distances(history, spectra, rest / scale[spectra.interval])
    if len(distances) < _FEWEST_DISTANCES:
        return None
    healthy = distances[distances < _HEALTHY_WITHIN_MEDIANS * np.median(distances)]
    weibull = weibull_min(*weibull_min.fit(healthy, floc=0))
    limit, quartile = weibull.ppf([ANOMALOUS_PERCENTILE / 100, 0.25])
    return SensorBaseline(
        centre=centre, offset=offset, scale=scale, limit=limit, lower_quartile=quartile, end=history.end
    )


def _scale(rest: Floats) -> Floats:
    """A peak that crosses a band's edge with the speed gives two levels; a median deviation sees one."""
    rest = rest[np.isfinite(rest[:, 0])]
    if len(rest) < FEWEST_SPECTRA:
        return np.full(BINS, np.nan)
    return np.asarray(np.maximum(spread(rest, 0), np.quantile(np.abs(rest), 0.9, axis=0) / 1.645))


def _daily_distances(history: History, spectra: Binned, standard: Floats) -> Floats:
    farm, intervals = history.farm, np.unique(spectra.interval)
    ends = np.arange(history.end, history.start, -DAY_S)
    ends = ends[:: 1 + len(ends) * len(intervals) * len(farm.turbines) ** 2 // 2 // _MOST_DISTANCES]
    found: list[Floats] = [np.empty(0)]
    for interval in intervals:
        rows = spectra.interval == interval
        for held in spectra[rows].hold(farm, ends, standard[rows], range(len(farm.turbines))).swapaxes(0, 1):
            distances = np.tril(pair_distances(held))
            found.append(distances[distances > 0])
    return np.concatenate(found)
