"""The power that each turbine should give in the weather: the method of bins and its variants."""

from functools import cached_property
from typing import Annotated

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, median
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.performance import PerformanceSettings
from rotorwatch.domain.time import DAY_S, SLOTS_PER_DAY
from rotorwatch.models.power.bins import (
    BIN_CENTRES_M_S,
    BINS,
    SEASONS,
    SECTORS,
    extend_curve,
    fit_curve,
    read_curve,
    season,
    sector,
    wind_bin,
)
from rotorwatch.models.power.conditions import IDLE_LOAD, Conditions
from rotorwatch.state.labelled import ByTurbine, Model, axes

CLOSE_LOAD = 0.2
"""A record within this of its curve shows normal running."""
_FEWEST_DAYS = 7
_NARROWEST_WINDS_M_S = 3
_RATED_FROM_LOAD = 0.97
_AT_CAP_LOAD = 0.02
_MOST_TURBINE_DAYS = 8000
_FEWEST_SAMPLED_DAYS = 60
_GROUPS = {"bins": 1, "multivariate": 1, "seasonal": SEASONS, "sector": SECTORS + 1}
_OUTLIER_SIGMAS, _LEAST_SIGMA_LOAD = 4, 0.015
_SHRINK_RECORDS = 20
_RIDGE = 30.0
_USUAL_GUSTINESS, _MOST_GUSTINESS = 0.07, 0.3
_STORM_M_S = 20.0
_HARMONICS = np.arange(1, 4, dtype=np.float32)[:, None]


class PowerCurves(Model):
    """Loads are shares of rated power. A turbine that was not trained borrows the farm's median curve."""

    variant: str
    regulation: str
    usual_air: Floats
    temperature_range: Floats
    curves: ByTurbine
    tables: ByTurbine
    """(turbine, season or sector, bin)"""
    weights: ByTurbine
    top_wind: Annotated[Floats, axes("turbine", fill=lambda stored: median(stored, 0))]
    farm_curve: Floats
    farm_table: Floats

    @cached_property
    def borrowed(self) -> Flags:
        return np.asarray(np.isnan(self.tables).any((1, 2)))

    @cached_property
    def by_turbine(self) -> Floats:
        return np.where(self.borrowed[:, None], self.farm_curve, self.curves)

    @cached_property
    def _filled(self) -> tuple[Floats, Floats, Floats, Floats]:
        tables = np.where(self.borrowed[:, None, None], self.farm_table, self.tables)
        top_wind = np.where(self.borrowed, median(self.top_wind, 0), self.top_wind)[:, None]
        return tables, _slopes(self.by_turbine), np.nan_to_num(self.weights), top_wind

    def expected(self, seen: Conditions, gain: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Load, and its change per relative change of wind. `gain` corrects each turbine's anemometer."""
        (tables, slopes, weights, _), turbines = self._filled, np.arange(len(self.tables))[:, None]
        wind, thickness = seen.standardised(self.usual_air, self.regulation)
        wind = wind * np.asarray(gain, np.float32).reshape(-1, 1)
        load = read_curve(tables, wind, turbines * tables.shape[1] + _groups(seen, self.variant))
        slope = slopes.take(turbines * BINS + wind_bin(wind))
        if self.variant == "multivariate":
            shift = weights @ _features(seen, self.usual_air, self.temperature_range)
            load = load + slope * (shift[:, 0] + load * shift[:, 1])
        return (np.maximum(load, 0) * thickness).astype(np.float32), slope

    def covers(self, wind: Floats) -> Flags:
        """Above some wind, training saw too little to judge by."""
        return wind <= self._filled[3]

    def in_usual_air(self) -> Floats:
        """The farm's curve by measured wind, at the site's usual density."""
        wind = BIN_CENTRES_M_S
        seen = Conditions(np.zeros(1, int), wind, wind, self.usual_air[None], np.zeros(1), np.zeros(1, bool))
        wind, thickness = seen.standardised(self.usual_air, self.regulation)
        return np.asarray(read_curve(self.farm_curve, wind) * thickness)


def training_sample(history: History) -> tuple[Floats, Conditions, Flags]:
    """Readings, conditions and eligible records of every day, or of evenly spread days for a large farm.

    A record is eligible unless it is curtailed, at a permitted cap, in a logged stop or close to a failure.
    """
    farm, days = history.farm, history.values.shape[1] // SLOTS_PER_DAY
    count = min(days, max(_MOST_TURBINE_DAYS // len(farm.turbines), _FEWEST_SAMPLED_DAYS))
    chosen = np.linspace(0, days - 1, count).round().astype(int)
    slots = (chosen[:, None] * SLOTS_PER_DAY + np.arange(SLOTS_PER_DAY)).ravel()
    values = history.values if count == days else history.values[:, slots]
    eligible = history.healthy("production") & ~history.curtailed & ~history.logged.stopped
    for cap_kw in farm.performance.permitted_caps_kw:
        eligible &= ~(np.abs(history.role("power") - cap_kw) < _AT_CAP_LOAD * farm.rated_power_kw)
    return values, Conditions.of(farm, values, history.times[slots]), eligible[:, slots]


def fit_curves(seen: Conditions, usable: Flags, settings: PerformanceSettings) -> PowerCurves:
    usual_air = seen.usual_air()
    wind, thickness = seen.standardised(usual_air, settings.regulation)
    load = seen.load / thickness
    usable = usable & np.isfinite(wind + load)
    temperatures = np.append(seen.air[np.isfinite(seen.air[:, 0]), 0], usual_air[0])
    temperature_range = np.quantile(temperatures, [0.01, 0.99]).astype(np.float32)
    features = _features(seen, usual_air, temperature_range)
    groups = np.broadcast_to(_groups(seen, settings.curve), len(seen.times))

    turbines = len(load)
    plain = np.full((turbines, BINS), np.nan, np.float32)
    tables = np.full((turbines, _GROUPS[settings.curve], BINS), np.nan, np.float32)
    weights = np.full((turbines, 2, len(features)), np.nan, np.float32)
    top_wind = np.full(turbines, np.nan, np.float32)
    for at in range(turbines):
        kept = _ordinary(wind[at], load[at], usable[at], seen.icy)
        if not len(kept):
            continue
        curve = fit_curve(wind[at, kept], load[at, kept])
        top_wind[at] = BIN_CENTRES_M_S[np.isfinite(curve)].max()
        if np.nanmax(curve) > _RATED_FROM_LOAD:
            top_wind[at] = max(top_wind[at], _STORM_M_S)
        plain[at] = curve = extend_curve(curve)
        expected = read_curve(curve, wind[at, kept])
        left, bins = load[at, kept] - expected, wind_bin(wind[at, kept])
        # A season or sector with few records in a bin stays close to the curve of all records.
        cells, size = groups[kept] * BINS + bins, tables[at].size
        shift = np.bincount(cells, left, size) / (np.bincount(cells, minlength=size) + _SHRINK_RECORDS)
        tables[at] = curve + shift.reshape(-1, BINS) * (tables.shape[1] > 1)
        sloped = features[:, kept] * _slopes(curve)[bins]
        design = np.concatenate([sloped, sloped * expected])
        normal = design @ design.T + _RIDGE * np.eye(len(design))
        weights[at] = np.linalg.solve(normal, design @ left).reshape(2, -1)
    if np.isnan(top_wind).all():
        raise SwitchedOff(f"needs {_FEWEST_DAYS} days of production in a range of winds")
    return PowerCurves(
        variant=settings.curve,
        regulation=settings.regulation,
        usual_air=usual_air,
        temperature_range=temperature_range,
        curves=plain,
        tables=tables,
        weights=weights,
        top_wind=top_wind,
        farm_curve=median(plain, 0),
        farm_table=median(tables, 0),
    )


def _ordinary(wind: Floats, load: Floats, usable: Flags, icy: Flags) -> Ints:
    """The records to fit a curve to, without stops, caps and ice; none if they are too few."""
    running, fewest = usable & (load > IDLE_LOAD), _FEWEST_DAYS * SLOTS_PER_DAY
    # After nothing but frost, the outlier test alone has to keep ice out of the curve.
    if (running & ~icy).sum() >= fewest:
        usable, running = usable & ~icy, running & ~icy
    if running.sum() < fewest or np.ptp(np.quantile(wind[running], [0.02, 0.98])) < _NARROWEST_WINDS_M_S:
        return np.empty(0, np.intp)
    # Below the wind at which it mostly runs, standing still is what a turbine should do.
    rows = np.flatnonzero(running | (usable & (wind < np.quantile(wind[running], 0.02))))
    rows = rows[np.argsort(wind_bin(wind[rows]), kind="stable")]
    kept = []
    for members in np.split(rows, np.flatnonzero(np.diff(wind_bin(wind[rows]))) + 1):
        # Losses widen only the lower side of a bin, so the upper side gives its healthy spread.
        ordered = np.sort(load[members])
        middle, upper = ordered[len(ordered) // 2], ordered[int(0.84 * len(ordered))]
        sigma = max(upper - middle, _LEAST_SIGMA_LOAD)
        kept.append(members[np.abs(load[members] - middle) <= _OUTLIER_SIGMAS * sigma])
    return np.concatenate(kept)


def _groups(seen: Conditions, variant: str) -> Ints | int:
    if variant == "seasonal":
        return season(seen.times)
    return sector(seen.direction) if variant == "sector" else 0


def _slopes(curve: Floats) -> Floats:
    return np.asarray(np.maximum(np.gradient(curve, axis=-1), 0) * np.arange(BINS), np.float32)


def _features(seen: Conditions, usual_air: Floats, temperature_range: Floats) -> Floats:
    """(feature, slot), zero where unknown. Temperature and the hour stand in for shear and stability."""
    features = np.empty((11, len(seen.times)), np.float32)
    coldest, warmest = temperature_range
    hour = (seen.times % DAY_S).astype(np.float32) * (2 * np.pi / DAY_S)
    angles = _HARMONICS * np.radians(seen.direction)
    features[0] = 1
    features[1] = (np.minimum(np.maximum(seen.air[:, 0], coldest), warmest) - usual_air[0]) / 10
    features[2] = (np.minimum(seen.gustiness(), _MOST_GUSTINESS) - _USUAL_GUSTINESS) * 10
    features[3], features[4] = np.sin(hour), np.cos(hour)
    features[5:8], features[8:] = np.sin(angles), np.cos(angles)
    features[np.isnan(features)] = 0
    return features
