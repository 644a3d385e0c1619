"""What each numba kernel saves in a year's replay of four simulated turbines: python benchmarks/kernels.py

A kernel is timed on arguments from the replay, against its NumPy form. A recurrence has none, and is timed
against its own Python.
"""

import time
from copy import deepcopy

import numpy as np
from numba.core.dispatcher import Dispatcher

from rotorwatch.analysis.replay import replay
from rotorwatch.cli._console import print_table
from rotorwatch.detectors import sensors
from rotorwatch.detectors.behaviour import level_model, levels, load_sums, regimes
from rotorwatch.detectors.performance import caps, shortfalls, standstill
from rotorwatch.detectors.temperature import expected, overheat, ranks, sudden, theta
from rotorwatch.engine.training import train
from rotorwatch.models.temperature import drivers, thermal
from rotorwatch.screening import ambient, cross_check, screen
from rotorwatch.simulation.farm import simulate, simulated_farm

MODULES = (
    sensors,
    level_model,
    levels,
    load_sums,
    regimes,
    caps,
    shortfalls,
    standstill,
    expected,
    overheat,
    ranks,
    sudden,
    theta,
    drivers,
    thermal,
    screen,
    ambient,
    cross_check,
)
INNER = (
    "_place",
    "_rank",
    "_add",
    "_share_air",
    "_follow_swing",
    "_only_zeros",
    "_is_useless",
    "_recall",
    "_take",
    "_settle",
    "_learn",
    "weigh_power_and_wind",
    "weigh_speeds",
    "weigh_repeats",
)
"""These are called from other kernels."""
DAYS = 20


def convert(raw, ranges, first_part):
    values = raw * ranges[0] + ranges[1]
    valid = (values >= ranges[2]) & (values <= ranges[3]) & (raw[..., None, :] != ranges[4:]).all(-2)
    zeros = ((raw == 0).sum(2) >= 3) & (raw[..., first_part:] == 0).any(2) & ~(np.abs(raw) > 0).any(2)
    faults = np.where(zeros[..., None], 8, np.where(valid, 0, 2 - np.isnan(raw))).astype(np.uint8)
    return np.where(faults, np.nan, values), faults


def tally_sensors(faults, heard, present, raw, state, by_fault, limits):
    bad, missing, last_fault, last_value, good_today = state
    faults = np.where((heard & ~present)[..., None], 1, faults)
    weights, good = by_fault[faults], (faults == 0).sum(1)
    at = np.nonzero(weights)
    last_fault[at[::2]], last_value[at[::2]] = faults[at], raw[at]
    good_today += good
    missing[:] = np.where((faults != 1).any(1), 0, missing + present.sum(1)[:, None])
    bad[:] = np.minimum(bad * 0.995**good + weights.sum(1), 6)
    return np.maximum(bad / 1.5, missing / 72)


def tally_feed(faults, came, state, limits):
    blind, silent, stale, heard_today = state
    invalid = (faults == 2).sum(2)
    useless = ((faults == 1) | (faults == 2) | (faults == 8)).all(2) & ((invalid == 0) | (invalid >= 4))
    lasting, present = np.logical_and.accumulate(useless[:, ::-1], 1)[:, ::-1], came & ~useless
    blind[:] = blind * lasting[:, 0] + (lasting & came).sum(1)
    heard, copies = present.sum(1), (faults[:, :, 0] == 7).sum(1)
    heard_today += heard
    silent[:] = np.where(heard, 0, silent + present.any(0).sum())
    stale[:] = copies + stale * (heard <= copies)
    return present, np.maximum(silent / 72, stale / 6)[:, None]


def worst_by_alarm(scores, joint, component, alarms):
    joint &= scores >= 0.5
    members = np.where(joint, alarms - 1, component)[:, None] == np.arange(alarms)[:, None]
    return (scores[:, None] * members).max(2)


def abnormal_levels(regions, columns, harmless):
    regions = regions.take(columns, 2)
    region = np.array([np.abs(regions), np.where(regions * harmless[columns] > 0, 1, np.abs(regions))])
    return np.where(
        (region > 0).sum(2) >= 36, 1 - (region == 1).sum(2) / np.maximum(region.sum(2), 1), np.nan
    )


def find_regions(series, counted, edges):
    low, high = edges[:, None, ..., 0], edges[:, None, ..., 1]
    region = 1 + ((series[..., None] < low) | (series[..., None] > high)).sum(-1, np.int8)
    return np.where(series < low[..., 0], -region, region) * (
        counted[..., None] & ~np.isnan(series + low[..., 0])
    )


def standardise(drivers, centre, scale, trusted, clip):
    standard = (drivers - centre) / scale
    inside = ((standard >= trusted[0]) & (standard <= trusted[1])).all(1, keepdims=True)
    first = np.where(inside, np.float32(1), np.nan)
    return np.hstack([first, standard]), np.hstack([first, np.clip(standard, *clip)])


def sum_terms(signals, expected, producing, limits):
    wind, wind_deviation, power, power_deviation, factor, reactive, speed = signals.transpose(2, 0, 1)
    above = [np.heaviside(each - limit, 0) for each, limit in zip((power, wind, speed), limits, strict=True)]
    deficit = 1 - np.where(np.isnan(factor), power / np.hypot(power, reactive), np.abs(factor))
    energy = np.where(np.isnan(expected), np.nan, power)
    terms = np.array([wind, wind_deviation / wind, *above, deficit, reactive, power_deviation, energy])
    known = np.isfinite(terms) & producing
    counts = known.sum(-1)
    denominators = np.vstack([counts[:-1], expected.sum(-1, where=known[-1])])
    return np.array([terms.sum(-1, where=known), denominators, counts]).T


def judge(assigned, power, wind, curtailed, rare, floors):
    turbine, before, regime = np.arange(len(assigned))[:, None], assigned[:, :-1], assigned[:, 1:]
    floor = floors[turbine, regime]
    verdicts = 2 + ((np.maximum(power, 0) >= floor[..., 0]) | (wind < floor[..., 1]))
    verdicts[(before >= 0) & rare[turbine, before, regime]] = 1
    return verdicts * ((regime >= 0) & ~np.isnan(power) & ~curtailed)


def summarise(verdicts, span):
    totals = np.eye(4, dtype=np.int16)[verdicts].cumsum(1)
    counts = totals[:, span:] - totals[:, :-span]
    peak = np.fmax.reduce(np.where(counts[..., 0] < span, counts[..., 2], np.nan), 1)
    return (totals[:, -1] - totals[:, span - 1]) / counts.shape[1], peak


def standardise_targets(series, targets, expected, bins, centre, sigma):
    residuals = series.take(targets, 2) - expected - centre[np.arange(len(series))[:, None], bins]
    series[..., targets] = residuals / sigma[bins]


def may_stand_in_wind(power, wind, idle_kw, calm_m_s):
    wind = wind[((power > idle_kw).sum(1, keepdims=True) < 3) & (power <= idle_kw)]
    return not ((wind > 0) & (wind <= calm_m_s)).all()


def compare_spans(ratios, weights, noise, level, since, prior_days, floor):
    counts, sums = weights.cumsum(1), (weights * ratios).cumsum(1)
    weight, total = counts[:, :45] + 1e-9, sums[:, :45]
    prior = prior_days[:, None, None] * np.maximum(1 - (counts[:, -1:] - weight) / 40, 0)
    earlier = counts[:, -1:] - weight + prior
    baseline = (sums[:, -1:] - total + prior * level[:, None]) / earlier
    baseline[..., 0] = np.maximum(baseline[..., 0], floor[:, None])
    baseline = np.where(since[:, None, None] > 0, level[:, None], baseline)
    variance = np.where(earlier < 7, np.inf, noise[:, None, :2] ** 2 * (1 / weight + 1 / earlier + 0.0625))
    alone, lonely = weight[..., 1] < 0.3 * weight[..., 0], noise[:, 2:] ** 2 * (1 / weight[..., 0] + 0.25)
    sigma = np.sqrt(np.where(alone, np.maximum(lonely, variance[..., 0]), variance[..., 0]))
    return baseline, (baseline - total / weight) / (1 + baseline), weight[..., 0], sigma


def follow_excursions(excess, hot, alarmed, lasts, kept, highest_peak, state):
    before, hot_since, excursion, peak = state
    held, over = np.minimum(excess, before), ~hot & ~np.isnan(excess)
    before[:] = excess
    np.fmax(excursion, held, out=excursion)
    peak[:] = np.minimum(np.maximum(peak * kept, excursion * (over & ~alarmed & ~lasts)), highest_peak)
    excursion[over], hot_since[over] = 0, np.nan
    return held


IN_NUMPY = {
    sudden._follow: follow_excursions,
    standstill._may_stand_in_wind: may_stand_in_wind,
    shortfalls._compare_spans: compare_spans,
    level_model._standardise: standardise_targets,
    regimes.judge: judge,
    load_sums._sum_terms: sum_terms,
    regimes._summarise: summarise,
    screen._convert: convert,
    sensors._tally_sensors: tally_sensors,
    sensors._tally_feed: tally_feed,
    sensors._worst_by_alarm: worst_by_alarm,
    level_model.abnormal_levels: abnormal_levels,
    level_model.find_regions: find_regions,
    thermal._standardise: standardise,
}


def seconds(function, arguments):
    function(*arguments)
    began, calls = time.process_time(), 0
    while (spent := time.process_time() - began) < 0.1:
        function(*arguments)
        calls += 1
    return spent / calls


def main():
    farm = simulated_farm(4)
    records, calls = simulate(farm, 30 + DAYS), {}
    bundle = train(farm, records[records.time < records.time[0] + 30 * 86400])

    def watched(kernel):
        def call(*arguments):
            calls.setdefault(kernel, []).append(deepcopy(arguments))
            return kernel(*arguments)

        return call

    for module in MODULES:
        for name, kernel in vars(module).items():
            if isinstance(kernel, Dispatcher) and name not in INNER:
                setattr(module, name, watched(kernel))
    replay(farm, bundle, [records[records.time >= bundle.end]])
    rows = []
    np.seterr(all="ignore")  # some kernels work in place, so their arguments drift
    for kernel, given in calls.items():
        rival, a_year = IN_NUMPY.get(kernel, kernel.py_func), len(given) * 365 / DAYS
        saved_ms = 1000 * a_year * (seconds(rival, given[-2]) - seconds(kernel, given[-2]))
        rows.append(
            (
                f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}",
                "NumPy" if kernel in IN_NUMPY else "Python",
                round(saved_ms),
            )
        )
    print_table("CPU time saved", ["kernel", "against", "ms a year"], sorted(rows, key=lambda row: row[2]))


if __name__ == "__main__":
    main()
