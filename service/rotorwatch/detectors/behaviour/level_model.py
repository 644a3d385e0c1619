"""The regions that a signal's samples fall into, and the abnormal level index (ALI) that counts them.

Region k weighs k. A modelled signal's regions end at 1σ, 2σ and 3σ of its residual. A signal that does not
depend on the weather has three, bounded by quantiles of its healthy density.
"""

from math import ceil
from typing import Annotated

import numpy as np

from rotorwatch.detectors.behaviour.common import trained_columns
from rotorwatch.detectors.temperature.expected import Residuals
from rotorwatch.domain.arrays import Flags, Floats, Ints, compiled, mean, median, spread
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.history import History
from rotorwatch.domain.time import SLOTS_PER_DAY, SLOTS_PER_HOUR
from rotorwatch.models.perceptron import Perceptron, fit_perceptron
from rotorwatch.models.power.bins import BINS, wind_bin
from rotorwatch.state.labelled import ByTurbine, Model, axes

EVERY_HOURS = 6
EVERY_SLOTS = EVERY_HOURS * SLOTS_PER_HOUR
HEALTHY_MODELLED, HEALTHY_DENSITY = 0.500, 0.677
DENSITY_ROLES = ("yaw_error", "nacelle_vibration", "hydraulic_pressure")
_INPUT_ROLES = ("wind_speed", "yaw_error", "pitch")
_SIGMAS = np.array([[-1, 1], [-2, 2], [-3, 3]])
_QUANTILES = np.array([[0.25, 0.75], [0.025, 0.975]])
_EDGES = len(_SIGMAS)
_FEWEST_IN_WINDOW = 6 * SLOTS_PER_HOUR
_FEWEST_DAYS = 14
_FEWEST_RECORDS = 3 * SLOTS_PER_DAY
_FEWEST_PER_BIN = 20
_MOST_RECORDS = 600_000
_MOST_FITTED = 8000
_LEAST_COVERAGE = 0.8
_OUTLIER_SIGMAS = 5
_FINEST_SHARE = 0.002
_DENSITY_CELLS = 2048


@compiled
def abnormal_levels(regions: Ints, columns: Ints, harmless: Ints) -> tuple[Floats, Floats]:
    """ALI = 1 − n₁ / Σ k nₖ over 24 hours, every six, on both sides and on one: (turbine, window, signal).

    In the second, where a signal's `harmless` is 1 or −1, its samples on that side count as region 1.
    Signals outside `columns` get NaN.
    """
    turbines, slots, signals = regions.shape
    windows = (slots - SLOTS_PER_DAY) // EVERY_SLOTS + 1
    levels, day = np.full((2, turbines, windows, signals), np.nan), np.empty(SLOTS_PER_DAY, np.int8)
    for turbine, window, at in np.ndindex(turbines, windows, len(columns)):
        signal = columns[at]
        # The processor counts many samples at once if they lie side by side.
        for slot in range(SLOTS_PER_DAY):
            day[slot] = regions[turbine, window * EVERY_SLOTS + slot, signal]
        for one_sided, harmless_side in enumerate((0, harmless[signal])):
            count = innermost = weighted = 0
            for slot in range(SLOTS_PER_DAY):
                region = 1 if day[slot] * harmless_side > 0 else abs(day[slot])
                count += region > 0
                innermost += region == 1
                weighted += region
            if count >= _FEWEST_IN_WINDOW:
                levels[one_sided, turbine, window, signal] = 1 - innermost / weighted
    return levels[0], levels[1]


@compiled
def find_regions(series: Floats, counted: Flags, edges: Floats) -> Ints:
    """Each sample's region, negative below the first and 0 for no sample.

    `edges` holds the lowest and highest value of each region, (turbine, signal, region, 2), or NaN.
    """
    regions = np.zeros(series.shape, np.int8)
    for turbine, signal in np.ndindex(edges.shape[:2]):
        lows, highs = edges[turbine, signal, :, 0], edges[turbine, signal, :, 1]
        if np.isnan(lows[0]):
            continue
        for slot in range(series.shape[1]):
            value = series[turbine, slot, signal]
            if counted[turbine, slot] and not np.isnan(value):
                region = 1
                for edge in range(_EDGES):
                    region += (value < lows[edge]) | (value > highs[edge])
                regions[turbine, slot, signal] = -region if value < lows[0] else region
    return regions


@compiled
def _standardise(
    series: Floats, targets: Ints, expected: Floats, bins: Ints, centre: Floats, sigma: Floats
) -> None:
    """Replace each target by its residual, in standard deviations of its wind bin."""
    for turbine, slot, at in np.ndindex(expected.shape):
        wind, column = bins[turbine, slot], targets[at]
        residual = series[turbine, slot, column] - expected[turbine, slot, at]
        series[turbine, slot, column] = (residual - centre[turbine, wind, at]) / sigma[wind, at]


def _without_outliers(values: Floats) -> Floats:
    """Along axis 0. Where most values are equal, no other is an outlier."""
    limit = _OUTLIER_SIGMAS * spread(values, 0)
    return np.where((np.abs(values - median(values, 0)) > limit) & (limit > 0), np.nan, values)


def sigma_edges(residuals: Floats) -> Floats:
    """(signal, region, 2) from healthy (sample, signal)."""
    kept = _without_outliers(residuals)
    centre = mean(kept, 0, _FEWEST_RECORDS)
    sigma = np.sqrt(mean((kept - centre) ** 2, 0))
    return np.asarray(centre[:, None, None] + np.where(sigma > 0, sigma, np.nan)[:, None, None] * _SIGMAS)


def density_edges(values: Floats) -> Floats:
    """(region, 2): quantiles of a Gaussian kernel density with Scott's bandwidth, worked on a fine grid."""
    from scipy.ndimage import gaussian_filter1d

    values = values[np.isfinite(values)].astype(float)
    if len(values) < _FEWEST_RECORDS:
        return np.full((_EDGES, 2), np.nan)
    values = np.clip(values, *np.quantile(values, [0.002, 0.998]))
    if not np.ptp(values):
        return np.full((_EDGES, 2), np.nan)
    bandwidth = values.std() * len(values) ** -0.2
    span = values.min() - 4 * bandwidth, values.max() + 4 * bandwidth
    counts, grid = np.histogram(values, _DENSITY_CELLS, span)
    below = gaussian_filter1d(counts / len(values), bandwidth / (grid[1] - grid[0])).cumsum()
    return np.vstack([np.interp(_QUANTILES, below, grid[1:]), [-np.inf, np.inf]])


def _unwrap_yaw(farm: Farm, values: Floats) -> Floats:
    """A copy in which a yaw error of 350° reads −10°."""
    values = values.copy()
    if (column := farm.column.get("yaw_error")) is not None:
        yaw = values[..., column]
        yaw[yaw > 180] -= 360
    return values


def _by_turbine_and_wind(residual: Floats, bins: Ints, finest: float) -> tuple[Floats, Floats]:
    """Each turbine's mean residual per wind bin, and the farm's σ about it: scatter grows with the wind."""
    centre, sigma = np.zeros((len(residual), BINS)), np.full(BINS, np.nan)
    for at in range(BINS):
        turbine, slot = np.nonzero((bins == at) & np.isfinite(residual))
        if len(slot) >= _FEWEST_PER_BIN:
            own = _without_outliers(residual[turbine, slot])
            turbine, own = turbine[np.isfinite(own)], own[np.isfinite(own)]
            # A turbine with few records in the bin leans on the farm's mean.
            total = np.bincount(turbine, own, len(residual)) + _FEWEST_PER_BIN * own.mean()
            centre[:, at] = total / (np.bincount(turbine, minlength=len(residual)) + _FEWEST_PER_BIN)
            sigma[at] = max((own - centre[turbine, at]).std(), finest)
    return centre, sigma


class LevelModel(Model):
    inputs: list[str]
    targets: list[str]
    network: Perceptron
    centre: ByTurbine
    sigma: Floats
    edges: Annotated[Floats, axes("turbine", "signal")]


def fit_levels(history: History) -> LevelModel:
    farm, usable = history.farm, history.normal_running(_FEWEST_DAYS)
    stride = min(ceil(usable.size / _MOST_RECORDS), ceil(usable.shape[1] / (30 * SLOTS_PER_DAY)))
    values, usable = _unwrap_yaw(farm, history.values[:, ::stride]), usable[:, ::stride]
    values[~usable] = np.nan
    covered = np.isfinite(values).sum((0, 1)) >= _LEAST_COVERAGE * usable.sum()
    known = {role: column for role, column in farm.column.items() if covered[column]}
    inputs = [known[role] for role in _INPUT_ROLES if role in known]
    targets = [known[role] for role in ("power", "rotor_speed", "generator_speed") if role in known][:2]
    records = values[np.isfinite(values[..., inputs + targets]).all(-1)]
    if len(records) < _FEWEST_RECORDS:
        raise SwitchedOff(f"needs {_FEWEST_RECORDS} records while producing, and has {len(records)}")
    network = fit_perceptron(records[:, inputs], records[:, targets], (8,), epochs=25, most_rows=_MOST_FITTED)

    residuals = np.array([own[:, targets] - network.predict(own[:, inputs]) for own in values])
    bins = wind_bin(values[..., farm.column["wind_speed"]])
    finest = _FINEST_SHARE * np.abs(records[:, targets]).max(0) + 1e-9
    scatter = [_by_turbine_and_wind(residuals[..., at], bins, least) for at, least in enumerate(finest)]
    edges = np.full((len(values), len(farm.tags), _EDGES, 2), np.nan)
    edges[np.ix_(usable.sum(1) >= _FEWEST_RECORDS, targets)] = _SIGMAS
    for turbine, own in enumerate(values):
        for column in (farm.column[role] for role in DENSITY_ROLES if role in farm.column):
            edges[turbine, column] = density_edges(own[:, column])
        if temperatures := history.results.find(Residuals):
            edges[turbine, farm.temperature_columns] = sigma_edges(temperatures.first[turbine, ::stride])
    if np.isnan(edges).all():
        raise SwitchedOff(f"needs {_FEWEST_RECORDS} records of one turbine while producing")
    return LevelModel(
        inputs=[farm.tags[at] for at in inputs],
        targets=[farm.tags[at] for at in targets],
        network=network,
        centre=np.stack([centre for centre, _ in scatter], -1).astype(np.float32),
        sigma=np.stack([sigma for _, sigma in scatter], -1).astype(np.float32),
        edges=edges,
    )


class Regions:
    """Readings to regions. A turbine that the training lacked has none: its offsets would read as faults."""

    def __init__(self, farm: Farm, model: LevelModel) -> None:
        self._farm = farm
        self._network, self._sigma = model.network, model.sigma
        self._inputs = np.array(trained_columns(farm, model.inputs))
        self.targets = np.array(trained_columns(farm, model.targets))
        self._centre = model.centre
        self.edges = model.edges
        self.columns = np.flatnonzero(np.isfinite(self.edges).any((0, 2, 3)))
        """Those that have an index."""
        self.by_density = np.asarray(np.isinf(self.edges).any((0, 2, 3)))
        self.healthy_level = np.where(self.by_density, HEALTHY_DENSITY, HEALTHY_MODELLED)
        self.outermost = 1 + np.where(self.by_density, len(_QUANTILES), len(_SIGMAS))
        self.harmless = np.zeros(len(farm.tags), int)
        """The side on which a signal is no worry: cooler than expected, or faster and more productive."""
        self.harmless[farm.temperature_columns], self.harmless[self.targets] = -1, 1

    def of(
        self, values: Floats, residual: Floats | float, counted: Flags, turbines: slice = slice(None)
    ) -> Ints:
        """Shaped as `values`, each of whose rows is a stretch of one of `turbines`."""
        series = _unwrap_yaw(self._farm, values)
        expected = self._network.predict(series.take(self._inputs, 2))
        bins = wind_bin(series[..., self._farm.column["wind_speed"]])
        _standardise(series, self.targets, expected, bins, self._centre[turbines], self._sigma)
        series[..., self._farm.temperature_columns] = residual
        return find_regions(series, counted, self.edges[turbines])
