"""Fit operating regimes: two principal components, k-means, transitions and a power floor for each."""

import warnings
from typing import Annotated

import numpy as np

from rotorwatch.detectors.behaviour.common import (
    at_most,
    columns_named,
    sample,
    turbine_groups,
    wind_reaching,
)
from rotorwatch.domain.arrays import Flags, Floats, Ints, Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.history import History
from rotorwatch.domain.time import SLOTS_PER_DAY
from rotorwatch.state.labelled import Model, axes

NO_REGIME = -1
_FEWEST_DAYS = 14
_FEWEST_RECORDS = 5 * SLOTS_PER_DAY
_MOST_RECORDS = 100_000
_MOST_CLUSTERED = 3000
_LEAST_COVERAGE = 0.8
_LEAST_CORRELATION = 0.3
_OUTLIER_FENCE = 1.5
# These are power itself, or would put a curtailed turbine into a regime of its own and so excuse it.
_NOT_EXPLANATORY = (
    "power",
    "power_setpoint",
    "power_deviation",
    "reactive_power",
    "power_factor",
    "curtailed",
)


class RegimeModel(Model):
    """Models stacked along axis 0. The first is the farm's, which turbines with none of their own borrow."""

    fit_per: str
    signals: list[str]
    model_of: Annotated[Ints, axes("turbine", fill=0)]
    weights: Floats
    offsets: Floats
    variance_share: Floats
    transitions: Floats
    floor_kw: Floats
    floor_wind_m_s: Floats
    record_share: Floats
    mean_power_kw: Floats


def choose_signals(farm: Farm, records: Floats) -> list[int]:
    """One signal of each highly correlated group: the wind, then those that say most about power.

    One that says little would split the regimes by something, such as the season, that moves no floor.
    """
    settings = farm.behaviour.regimes
    if settings.signals:
        return list(dict.fromkeys(columns_named(farm, settings.signals, "regimes.signals")))
    barred = [farm.column.get(role) for role in _NOT_EXPLANATORY]
    candidates = [
        at
        for at, (_, quantity) in enumerate(farm.channels)
        if at not in barred
        and not quantity.circular
        and np.isfinite(records[:, at]).mean() >= _LEAST_COVERAGE
        and np.nanmax(records[:, at]) > np.nanmin(records[:, at])
    ]
    power, wind = farm.column["power"], farm.column["wind_speed"]
    # Filling gaps with the mean makes a constant column safe, and barely moves a correlation.
    centred = np.ma.masked_invalid(records.astype(float)).anom(0).filled(0)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    strength = np.abs(unit.T @ unit)
    chosen: list[int] = []
    for at in sorted(candidates, key=lambda at: (at != wind, -strength[at, power])):
        explains = strength[at, power] >= _LEAST_CORRELATION or len(chosen) < 2
        if explains and (strength[at, chosen] < settings.correlated_above).all():
            chosen.append(at)
    return chosen


def energy_floor(power: Floats, share: float) -> float:
    """The power at which the sorted records, outliers dropped, reach this share of their energy."""
    if not len(power):
        return 0.0
    power = np.maximum(power, 0)
    low, high = np.quantile(power, [0.25, 0.75])
    fence = _OUTLIER_FENCE * (high - low)
    kept = np.sort(power[(power >= low - fence) & (power <= high + fence)])
    energy = np.cumsum(kept, dtype=float)
    return float(kept[np.searchsorted(energy, share * energy[-1])])


def transition_matrix(before: Ints, after: Ints, count: int) -> Floats:
    """The probability of each regime (column), given the regime of the record before (row)."""
    known = (before != NO_REGIME) & (after != NO_REGIME)
    counts = np.bincount(before[known] * count + after[known], minlength=count**2).reshape(count, count)
    return np.asarray(counts / np.maximum(counts.sum(1, keepdims=True), 1))


def assign(signals: Floats, weights: Floats, offsets: Floats) -> Ints:
    """Each record's nearest regime in its turbine's model; NO_REGIME where a signal is missing."""
    nearness = signals @ weights + offsets[:, None]
    return np.where(np.isnan(nearness[..., 0]), NO_REGIME, nearness.argmax(-1))


def _cluster(signals: Floats, count: int) -> tuple[Floats, Floats, float]:
    """The weights and offsets for `assign`, and the share of the variance that two components hold."""
    from sklearn.cluster import KMeans
    from sklearn.decomposition import PCA
    from sklearn.exceptions import ConvergenceWarning

    centre, scale = signals.mean(0), signals.std(0)
    scale[scale < 1e-9] = 1
    standard = (signals - centre) / scale
    with np.errstate(invalid="ignore"):
        pca = PCA(2, svd_solver="covariance_eigh").fit(standard)
    components = pca.components_.T
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        clusters = KMeans(count, n_init=3, random_state=0).fit(
            at_most(standard, _MOST_CLUSTERED) @ components
        )
    centres = clusters.cluster_centers_
    # The nearest centre c of a point p has the largest p·c − |c|²/2, so one product scores raw signals.
    weights = components / scale[:, None] @ centres.T
    return weights, -centre @ weights - (centres**2).sum(1) / 2, np.nansum(pca.explained_variance_ratio_)


def _fit_one(history: History, columns: list[int], turbines: list[int], usable: Flags) -> Plain:
    farm, settings = history.farm, history.farm.behaviour.regimes
    row, slot = np.divmod(at_most(np.flatnonzero(usable[turbines]), _MOST_RECORDS), usable.shape[1])
    turbine = np.array(turbines)[row]
    records, earlier = history.values[turbine, slot], history.values[turbine, slot - 1]
    power, wind = (records[:, farm.column[role]].astype(float) for role in ("power", "wind_speed"))
    weights, offsets, variance_share = _cluster(records[:, columns].astype(float), settings.count)
    regime, before = (
        assign(each.take(columns, 1)[None], weights[None], offsets[None])[0] for each in (records, earlier)
    )
    before[slot == 0] = NO_REGIME
    members = [regime == at for at in range(settings.count)]
    floors = np.array([energy_floor(power[own], settings.floor_energy_share) for own in members])
    return {
        "weights": weights,
        "offsets": offsets,
        "variance_share": variance_share,
        "transitions": transition_matrix(before, regime, settings.count),
        "floor_kw": floors,
        "floor_wind_m_s": wind_reaching(wind, power, floors),
        "record_share": np.array([own.mean() for own in members]),
        "mean_power_kw": np.array([power[own].sum() / max(own.sum(), 1) for own in members]),
    }


def fit_regimes(history: History) -> RegimeModel:
    farm = history.farm
    usable = history.healthy() & ~history.curtailed & np.isfinite(history.role("power"))
    history.require_days(usable & history.producing, _FEWEST_DAYS)
    columns = choose_signals(farm, sample(history.values, usable, _MOST_RECORDS))
    if len(columns) < 2:
        raise SwitchedOff("needs two signals besides power that vary and are not highly correlated")
    for column in columns:
        usable &= np.isfinite(history.values[:, :, column])
    if usable.sum() < _FEWEST_RECORDS:
        raise SwitchedOff(f"needs {_FEWEST_RECORDS} records with all of its signals, and has {usable.sum()}")

    everyone = list(range(len(farm.turbines)))
    strategy = farm.behaviour.regimes.fit_per
    groups = {"turbine": [[at] for at in everyone], "farm": []}.get(strategy)
    models, model_of = [_fit_one(history, columns, everyone, usable)], np.zeros(len(everyone), int)
    for group in turbine_groups(farm) if groups is None else groups:
        if len(group) < len(everyone) and usable[group].sum() >= _FEWEST_RECORDS:
            model_of[group] = len(models)
            models.append(_fit_one(history, columns, group, usable))
    stacked = {key: np.array([model[key] for model in models]) for key in models[0]}
    return RegimeModel(
        fit_per=strategy, signals=[farm.tags[at] for at in columns], model_of=model_of, **stacked
    )
