"""θ, ψ, ADF and ASF against cases worked by hand or by the plainest possible code."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.detectors.temperature.peers import Skip, choose_peers, factors
from rotorwatch.detectors.temperature.ranks import Ranker, Ranks
from rotorwatch.detectors.temperature.theta import psi
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.models.measures import measures
from rotorwatch.state.memory import Memory
from tests.support import run, series


def measure(measured, predicted, centre=0.0, sigma=1.0, band=12, fewest=1):
    x, y = (np.array(values, np.float32)[None, :, None] for values in (measured, predicted))
    return measures(x, (x - y)[..., None], np.array([centre]), np.array([sigma]), band, fewest)[0]


def test_the_three_measures():
    # Residuals 0, 2, -2, 0. Shifting the peak by one sample matches the series exactly.
    mahalanobis, warping, minkowski = measure([1, 3, 1, 1], [1, 1, 3, 1], centre=1, sigma=2)
    assert mahalanobis == pytest.approx((1 + 1 + 3 + 1) / 4 / 2)
    assert warping == 0
    assert minkowski == pytest.approx((128 / 4) ** (1 / 6))
    assert measure([1, 3, 1, 1], [1, 1, 3, 1], band=0)[1] == pytest.approx(math.sqrt(8 / 4))


def test_missing_samples_are_left_out_and_too_few_give_no_measure():
    assert measure([5, np.nan, 5], [3, 3, 3]) == pytest.approx([2, 2, 2])
    assert np.isnan(measure([5, np.nan, 5], [3, 3, 3], fewest=3)).all()


@given(st.integers(0, 2**32), st.integers(0, 12))
def test_warping_equals_the_textbook_recursion(seed, band):
    random = np.random.default_rng(seed)
    x, r = random.normal(size=(2, 20, 50)).astype(np.float32)
    r[random.random(r.shape) < 0.3] = np.nan
    found = measures(x[None], r[None, ..., None], np.zeros(50), np.ones(50), band, 1)[:, 1]
    for column in (0, 47, 49):
        known = ~np.isnan(r[:, column])
        a, b = x[known, column], (x - r)[known, column]
        cost = {(-1, -1): 0.0}
        for i in range(len(a)):
            for j in range(max(0, i - band), min(len(a), i + band + 1)):
                before = min(cost.get(cell, math.inf) for cell in [(i - 1, j), (i, j - 1), (i - 1, j - 1)])
                cost[i, j] = before + (a[i] - b[j]) ** 2
        assert found[column] == pytest.approx(math.sqrt(cost[len(a) - 1, len(a) - 1] / len(a)), rel=1e-4)


def test_each_turbine_signal_and_member_is_measured_as_if_alone():
    random = np.random.default_rng(0)
    x, r = (random.normal(size=shape).astype(np.float32) for shape in ((3, 20, 9), (3, 20, 9, 2)))
    r[random.random(r.shape) < 0.3] = np.nan
    found = measures(x, r, np.zeros(54), np.ones(54), 12, 1)
    for row, (turbine, signal, member) in zip(found, np.ndindex(3, 9, 2), strict=True):
        own = x[turbine, :, signal]
        assert row == pytest.approx(measure(own, own - r[turbine, :, signal, member]), rel=1e-4)


def theta_after(values, level_weight, stride=1):
    ranks = Ranker(
        Memory({"turbine": ["a"], "temperature": ["t"]}), "x", Ranks.empty((1, 1), stride), level_weight
    )
    return [ranks.advance(np.array([[float(value)]]))[0, 0] for value in values][-1]


@pytest.mark.parametrize(("level_weight", "middling"), [(1 / 2, 5.5), (1 / 3, 4.0)])
def test_theta_of_extreme_and_middling_ranks(level_weight, middling):
    assert theta_after([1] * 20 + [2, 4, 8], level_weight) == pytest.approx(100)
    assert theta_after([1] * 20, level_weight) == pytest.approx(middling)


def test_theta_of_a_worked_history():
    # 4 is above 8 of the 12 earlier measures. Its differences are -4, 7, 0; without the largest, e = -4.
    # E holds e of the 4th to 6th windows (the last six wait): -7, -7, -7. So the trend's rank is 100.
    history = [1, 8, 1, 1, 8, 1, 1, 8, 1, 1, 1, 8, 4]
    assert theta_after(history, 1 / 2) == pytest.approx((100 ** (8 / 12) + 100) / 2)
    # A spike alone is the largest difference and is left out: e = 0, the rank of a flat history.
    assert theta_after([1] * 20 + [9], 1 / 3) == pytest.approx(100 / 3 + 2 / 3)
    # Below everything, and falling faster than ever: ζ = 1 and η = 0.01.
    assert theta_after([9] * 20 + [1], 1 / 2) == pytest.approx(0.505)


def test_differences_are_one_window_length_apart():
    rising = [1] * 60 + [2, 4, 8]
    assert theta_after(rising, 1 / 2, stride=7) == pytest.approx(50.5)


def test_a_missing_measure_gives_no_theta_and_leaves_no_trace():
    assert np.isnan(theta_after([1, 2, np.nan], 1 / 2))
    assert theta_after([1] * 20 + [2, np.nan, 4, 8], 1 / 2) == pytest.approx(100)


def test_psi():
    theta = np.array([[80, 80], [100, 40], [np.nan, 84], [np.nan, np.nan]])
    # ξ = 80, (100 + 0.2 · 40) / 1.2 = 90, 84, and none.
    expected = [50, 100 / (1 + math.exp(-2.5)), 100 / (1 + math.exp(-1)), np.nan]
    assert psi(theta, np.array([1, 0.2]), 0.25, 80) == pytest.approx(expected, nan_ok=True)


def constant_trio(*turbines):
    """Signals that stand still are as far apart as their values."""
    return np.repeat(np.array(turbines, float)[None, :, None, :], 6, axis=2)


def test_adf_counts_the_signals_left_behind():
    # Signal 0 against 1, 2 and 3: D_i = 3, 4, 5; D_a = 1, 2, 3; D_b = 1.5, 2, 3.
    # Δ1 = 2 each; Δ2 = 0.5, 0.4, 0.6.
    # Uncorrelated, Δ1 must pass 2.5, 2 and 3; at |c| = 0.5, 1.75, 1.4 and 2.1.
    trio = constant_trio([-2, 1, 2, 3], [0, 1, 2, 3], [0, 1.5, 2, 3])
    assert factors(trio, np.eye(4), 1)[0][0, 0] == 0
    adf, asf = factors(trio, np.full((4, 4), -0.5), 1)
    assert (adf[0, 0], asf[0, 0]) == (2, 0)
    assert factors(trio, np.ones((4, 4)), 1)[0][0].tolist() == [3, 1, 1, 1]


def test_asf_counts_the_signals_approached():
    # D_i = 0.5 and 5.5 against 5 and 10: Δ1 = -4.5; Δ2 = 1 and 2; at |c| = 0.5 the limits are -4 and -8.
    adf, asf = factors(constant_trio([4.5, 5, 10], [0, 5, 10], [0, 5, 10]), np.full((3, 3), 0.5), 1)
    assert (adf[0, 0], asf[0, 0]) == (0, 1)


def test_only_timestamps_that_all_three_have_are_compared():
    trio = constant_trio([0, 1], [0, 1], [0, 1])
    trio[0, 0, :2, 0], trio[0, 2, :2, 0] = -50, np.nan
    assert factors(trio, np.ones((2, 2)), 1)[0].tolist() == [[0, 0]]
    assert np.isnan(factors(trio, np.ones((2, 2)), 5)[0]).all()


def peers_of(wind, load):
    wind, load = (np.repeat(np.array(values, float)[:, None], 4, 1) for values in (wind, load))
    return choose_peers(wind, load, 2)


def test_peers_are_chosen_by_power_and_near_rated_by_wind():
    wind = [8.0, 8.1, 7.7, 9.0]
    peers, skip = peers_of(wind, [0.50, 0.80, 0.46, 0.53])
    assert (peers[0].tolist(), skip[0]) == ([3, 2], Skip.COMPARED)
    assert peers_of(wind, [0.95, 0.80, 0.91, 0.98])[0][0].tolist() == [1, 2]


def test_a_skipped_window_says_why():
    assert peers_of([5, 8, 8.1], [0.5, 0.51, 0.48])[1][0] == Skip.UNLIKE_ITS_PEERS
    assert peers_of([3, 3.1, 2.8], [0.02, 0.03, 0.0])[1][0] == Skip.LOW_POWER
    assert peers_of([8, 8.1, np.nan], [0.5, 0.51, np.nan])[1][0] == Skip.TOO_FEW_RECORDS


def test_a_hot_bearing_shows_in_every_index(farm, bundle, eventful):
    outputs, sensor = run(FarmMonitor(farm, bundle), [eventful]), "gearbox_bearing_temp"
    for name, least in (("theta_6h", 95), ("theta_7d", 95), ("psi", 95), ("adf", 8)):
        signals = next(index.signals for index in outputs.indices if index.name == name)
        values = series(outputs, name)[:, :, signals.index(sensor)]
        assert np.nanmax(values[:, 1]) >= least
        assert np.nanmean(values[:, 1]) > 2 * np.nanmean(values[:, 0])
