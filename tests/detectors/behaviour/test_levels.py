from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import gaussian_kde

from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.behaviour.level_model import (
    abnormal_levels,
    density_edges,
    find_regions,
    sigma_edges,
)
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.inputs.feed import feed
from rotorwatch.simulation.farm import Fault, simulate
from tests.detectors.behaviour.support import (
    healthy_records,
    monitored,
    trained_and_run,
    with_only,
    with_roles,
)
from tests.support import TRAINING_DAYS, between, run, series

ONE_SIGNAL = np.array([0])


def mean_level(samples, edges):
    regions = find_regions(samples[None, :, None], np.ones((1, len(samples)), bool), edges[None, None])
    return abnormal_levels(regions, ONE_SIGNAL, np.zeros(1, int))[0].mean()


def day_of(*runs):
    return np.repeat(*np.array(runs).T).astype(np.int8)[None, :, None]


def by_signal(result):
    levels = np.nanmean(series(result.outputs, "ali")[3:], 0)
    return dict(zip(result.details["abnormal_levels"]["signals"], levels.T, strict=True))


def test_a_healthy_modelled_signal_gives_one_half():
    training, later = np.random.default_rng(0).normal(3, 2, (2, 300_000))
    assert mean_level(later, sigma_edges(training[:, None])[0]) == pytest.approx(0.500, abs=0.003)


@pytest.mark.parametrize("distribution", ["normal", "gumbel"])
def test_a_healthy_weather_independent_signal_gives_0_677(distribution):
    training, later = getattr(np.random.default_rng(0), distribution)(3, 2, (2, 300_000))
    assert mean_level(later, density_edges(training)) == pytest.approx(0.677, abs=0.006)


def test_density_edges_are_the_quantiles_of_scipys_kernel_density():
    values = np.random.default_rng(0).gamma(2, 3, 2000)
    density = gaussian_kde(values)
    quantiles = [
        brentq(lambda x, share=share: density.integrate_box_1d(-np.inf, x) - share, -50, 100)
        for share in (0.25, 0.75, 0.025, 0.975)
    ]
    assert density_edges(values)[:2].ravel() == pytest.approx(quantiles, abs=0.03)


def test_constant_or_scarce_signals_have_no_regions():
    for values in (np.full(2000, 7.0), np.arange(20.0), np.full(2000, np.nan)):
        assert np.isnan(density_edges(values)).all()
        assert np.isnan(sigma_edges(values[:, None])).all()


def test_a_worked_day():
    regions = day_of((1, 60), (2, 30), (-3, 10), (4, 5), (0, 39))
    both_sides, harmful = abnormal_levels(regions, ONE_SIGNAL, np.array([-1]))
    assert both_sides.item() == pytest.approx(1 - 60 / (60 + 60 + 30 + 20))
    assert harmful.item() == pytest.approx(1 - 70 / (70 + 60 + 20))


def test_under_six_hours_of_samples_give_no_level():
    assert np.isnan(abnormal_levels(day_of((4, 35), (0, 109)), ONE_SIGNAL, np.array([0]))).all()
    assert np.ravel(abnormal_levels(day_of((4, 36), (0, 108)), ONE_SIGNAL, np.array([0]))).tolist() == [1, 1]


def test_each_fault_lifts_its_own_signal(farm, bundle):
    faults = [
        Fault("heat", "T01", TRAINING_DAYS - 1, 1, 8, "transformer_temp"),
        Fault("loss", "T02", TRAINING_DAYS, 10, 0.25),
        Fault("yaw", "T03", TRAINING_DAYS, 10, 15),
    ]
    levels = by_signal(
        monitored(with_only(farm, "temperature_models", "abnormal_levels"), bundle, 10, *faults)
    )
    for turbine, signal in enumerate(["transformer_temp", "power", "yaw_error"]):
        assert levels[signal][turbine] > 0.9
    assert levels["rotor_speed"][3] == pytest.approx(0.5, abs=0.1)
    assert levels["yaw_error"][3] == pytest.approx(0.677, abs=0.06)


def test_a_farm_without_temperatures_gets_the_levels_it_can_and_yaw_may_run_to_360(farm):
    farm = with_roles(farm, "power", "wind_speed", "yaw_error")
    farm, records = with_only(farm, "abnormal_levels", "overall_condition"), simulate(farm, 36)
    result = trained_and_run(farm, records)
    assert list(by_signal(result)) == ["power", "yaw_error"]
    assert np.isfinite(series(result.outputs, "condition_class")).mean() > 0.7
    wrapped = records.values.copy()
    wrapped[:, 2] %= 360
    again = trained_and_run(with_only(farm, "abnormal_levels"), replace(records, values=wrapped))
    assert by_signal(again)["yaw_error"] == pytest.approx(by_signal(result)["yaw_error"], abs=0.005)


def test_old_residuals_are_not_read_once_the_temperature_models_are_off(farm, bundle):
    records = healthy_records(TRAINING_DAYS + 6)
    monitor = FarmMonitor(with_only(farm, "temperature_models", "abnormal_levels"), bundle)
    run(monitor, feed(farm, [between(records, TRAINING_DAYS, TRAINING_DAYS + 3)], ()))
    assert np.isfinite(monitor.details()["abnormal_levels"]["levels"][:, -1]).any()
    monitor = FarmMonitor.restore(with_only(farm, "abnormal_levels"), bundle, monitor.save())
    run(monitor, feed(farm, [between(records, TRAINING_DAYS + 3)], ()))
    assert np.isnan(monitor.details()["abnormal_levels"]["levels"][:, -1]).all()


def test_a_turbine_that_the_training_lacked_gets_no_level_and_no_class(farm, bundle):
    farm = with_only(farm, "temperature_models", "abnormal_levels", "overall_condition")
    farm = farm.replace(turbines=(*farm.turbines[:3], "T99"))
    result = replay(farm, bundle, [between(healthy_records(TRAINING_DAYS + 6), TRAINING_DAYS)])
    for name in ("ali", "condition_class"):
        assert np.isfinite(series(result.outputs, name)).any((0, 2)).tolist() == [True, True, True, False]
    assert "T99" in result.status.notes["abnormal_levels"]
