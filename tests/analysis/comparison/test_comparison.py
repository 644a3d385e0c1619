from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.analysis.comparison.autoregression import fit_autoregression
from rotorwatch.analysis.comparison.study import compare
from rotorwatch.domain.errors import UserError
from rotorwatch.engine.training import screen_history
from rotorwatch.models.temperature.samples import Samples
from rotorwatch.reports.comparison import comparison_page, verdict
from rotorwatch.simulation.farm import simulate, simulated_farm
from tests.support import day

FARM = simulated_farm(2)
SIGNAL = "gearbox_bearing_temp"


@pytest.fixture(scope="module")
def history():
    return screen_history(FARM, simulate(FARM, 50))[0]


@pytest.fixture(scope="module")
def comparison(history):
    return compare(
        history, SIGNAL, day(25), ["thermal_linear", "linear", "open_loop"], ["correlated_2", "load", "lags"]
    )


@pytest.fixture(scope="module")
def models(comparison):
    return {model.name: model for model in comparison.models}


def test_lags_beat_present_values(models):
    assert models["linear/lags"].median.mae_k < 0.6 * models["linear/load"].median.mae_k
    assert models["linear/lags"].median.mae_k == pytest.approx(models["thermal_linear"].median.mae_k, rel=0.1)


def test_autoregression_and_related_temperatures_hide_a_ramp(models):
    assert models["linear/load"].sensor_ramp_kept == models["linear/load"].component_ramp_kept == 1
    assert models["open_loop/load"].sensor_ramp_kept < 0.4
    assert models["linear/correlated_2"].sensor_ramp_kept == 1
    assert models["linear/correlated_2"].component_ramp_kept < 0.5


def test_the_verdict_passes_over_models_that_hide_a_ramp(comparison, models):
    few = [models[name] for name in ("open_loop/load", "linear/correlated_2", "linear/load")]
    assert "linear/load has the lowest MAE" in verdict(replace(comparison, models=few))
    assert verdict(replace(comparison, models=few[:2])).startswith("No configurable model")


def test_nothing_is_learnt_from_the_test_period(history):
    values = history.values.copy()
    values[:, 25 * 144 :, FARM.tags.index(SIGNAL)] += 50
    (model,) = compare(replace(history, values=values), SIGNAL, day(25), ["linear"], ["lags"]).models
    assert model.median.mae_k == pytest.approx(50, abs=1)


def test_a_closed_loop_reads_the_sensor_only_to_start_a_run(history):
    samples, at = Samples.of(history), FARM.temperature_tags.index(SIGNAL)
    closed_loop, open_loop = (fit_autoregression(samples, at, "load", closed) for closed in (True, False))
    closed = closed_loop(samples)
    values = samples.values.copy()
    values[np.isfinite(closed), FARM.tags.index(SIGNAL)] += 5
    heated = replace(samples, values=values)
    np.testing.assert_array_equal(closed_loop(heated), closed)
    assert np.nanmean(open_loop(heated) - closed) > 3
    assert np.isfinite(closed[samples.healthy[:, :, at]]).mean() > 0.95


@pytest.mark.parametrize(("split", "side"), [(-9, "before"), (1, "before"), (49.9, "after"), (900, "after")])
def test_a_split_that_leaves_too_little_is_refused(history, split, side):
    with pytest.raises(UserError, match=f"readings while producing {side}"):
        compare(history, SIGNAL, day(split))


def test_the_page_has_a_box_per_model_and_keeps_names_as_text(comparison):
    page = comparison_page(replace(comparison, signal="<i>x", inputs={"load": ["<i>y"]}))
    assert page.count("quartiles ") == len(comparison.models) == 7
    assert "<i>x" not in page
    assert "<i>y" not in page
