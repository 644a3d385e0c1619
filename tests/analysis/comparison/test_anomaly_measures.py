import numpy as np
import pytest

from rotorwatch.analysis.comparison.anomaly_measures import MEASURES, ScaledMeasures, compare_measures


def test_each_measure_gives_the_value_worked_by_hand():
    # In training r is ±1 and ±2 (σ² = 2.5, quartiles ±1.25), and the reading is 50 ± 3, uncorrelated with it.
    scaled = ScaledMeasures(np.tile([47.0, 53], 4), np.repeat([-2.0, -1, 1, 2], 2))
    residual = np.array([np.nan, 0, 0, 0, 1.5, 1.5, -6])
    values = dict(zip(MEASURES, scaled.measure(np.full(7, 53.0), residual, 7, np.array([7]))[0], strict=True))
    assert values == pytest.approx(
        {
            "mean": -0.5,
            "minkowski_2": (40.5 / 6) ** 0.5,
            "minkowski_6": ((2 * 1.5**6 + 6**6) / 6) ** (1 / 6),
            "warping": (40.5 / 6) ** 0.5,  # against a constant, warping gains nothing
            "mahalanobis": 1.5 / 2.5**0.5,
            "mahalanobis_with_target": (3 + 2 * 1.9**0.5 + 15.4**0.5) / 6,
            "ali": 1 - 3 / (3 + 3 * 2 + 5),
        },
        rel=1e-5,
    )


def test_a_sparse_window_has_no_measure():
    scaled = ScaledMeasures(np.arange(9.0), np.arange(9.0) % 3)
    residual = np.r_[np.ones(5), np.full(7, np.nan)]
    assert np.isnan(scaled.measure(residual + 50, residual, 12, np.array([12]))).all()


def white(days, seed):
    residual = np.random.default_rng(seed).normal(0, 2, (1, days * 144))
    return 50 + residual, residual


def test_in_white_noise_long_windows_find_steady_heat_and_short_ones_bursts():
    trial = compare_measures(white(30, 0), white(120, 1))
    rise = {(r.fault, r.measure, r.window_hours): r.median_rise_k for r in trial.results}
    assert trial.ramps == 4
    # A day's mean has σ = 2 / √144, so its limit is near 0.35 K, and the ramp climbs 0.17 K a day.
    assert 0.3 < rise["steady", "mean", 24] < 0.7 < rise["steady", "mean", 2]
    assert rise["bursts", "mean", 24] > 5 * rise["steady", "mean", 24]
    assert rise["bursts", "mean", 2] < rise["bursts", "mean", 24]


def test_a_test_too_short_for_a_ramp_gives_no_trial():
    assert compare_measures(white(30, 0), white(80, 1)) is None
