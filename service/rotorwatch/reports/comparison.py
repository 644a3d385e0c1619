"""The model comparison as tables, as JSON and as a page with box plots."""

from dataclasses import asdict, astuple
from itertools import groupby
from math import isfinite

import numpy as np

from rotorwatch.analysis.backtest.shapes import RAMP_DAYS, RAMP_K
from rotorwatch.analysis.comparison.anomaly_measures import FALSE_DAYS_SHARE, WINDOWS_HOURS, MeasureResult
from rotorwatch.analysis.comparison.study import LEAST_PREDICTED_SHARE, ModelComparison, ModelResult
from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.settings.ensemble import AUTOREGRESSIVE_TECHNIQUES
from rotorwatch.domain.time import iso
from rotorwatch.reports.charts import Axis, boxes
from rotorwatch.reports.page import render
from rotorwatch.reports.tables import TextTable, number, percent

_FAULTS = {"steady": "Steady heat", "bursts": "Heat for one hour a day"}
_ERROR_DIGITS = 2, 2, 2, 3, 1
_SAFE_RAMP_SHARE = 0.9


def model_table(comparison: ModelComparison) -> TextTable:
    header = ["technique", "inputs", "MAE K", "RMSE K", "deviation K", "R²", "kurtosis", "predicted", "fit s"]
    rows = [
        [
            model.technique,
            model.inputs,
            *map(number, astuple(model.median), _ERROR_DIGITS),
            percent(model.predicted_share),
            number(model.fit_cpu_s, 2),
            percent(model.sensor_ramp_kept),
            percent(model.component_ramp_kept),
        ]
        for model in comparison.models
    ]
    title = f"{comparison.signal}: error from {iso(comparison.split)[:10]} on (median turbine)"
    return TextTable(title, [*header, "sensor ramp kept", "component ramp kept"], rows, text_columns=2)


def measure_tables(comparison: ModelComparison) -> list[TextTable]:
    if not (trial := comparison.measures):
        return []
    header = ["measure", *(f"{hours} h" if hours < 24 else f"{hours // 24} d" for hours in WINDOWS_HOURS)]
    return [
        TextTable(
            f"{_FAULTS[fault]}: median rise in K when caught, over {trial.ramps} ramps",
            header,
            [[name, *map(_rise, row)] for name, row in groupby(results, lambda result: result.measure)],
        )
        for fault, results in groupby(trial.results, lambda result: result.fault)
    ]


def verdict(comparison: ModelComparison) -> str:
    """Names the most accurate model that could raise alarms, beside the default."""
    safe = [
        model
        for model in comparison.models
        if model.technique not in AUTOREGRESSIVE_TECHNIQUES
        and _least_kept(model) >= _SAFE_RAMP_SHARE
        and isfinite(model.median.mae_k)
        and model.predicted_share >= LEAST_PREDICTED_SHARE
    ]
    enough = f"{percent(_SAFE_RAMP_SHARE)} of both ramps"
    if not safe:
        return f"No configurable model predicts most samples and keeps {enough}."
    best = min(safe, key=lambda model: model.median.mae_k)
    default = [model for model in comparison.models if model.technique == "thermal" and model is not best]
    return (
        f"Of the models that keep {enough}, {best.name} has the lowest MAE, {best.median.mae_k:.2f} K."
    ) + "".join(f" The default, thermal, has {model.median.mae_k:.2f} K." for model in default)


def document(comparison: ModelComparison) -> Plain:
    plain = asdict(comparison)
    for model in plain["models"]:
        del model["daily_mae_k"]
    return plain | {key: iso(plain[key]) for key in ("start", "split", "end")}


def comparison_page(comparison: ModelComparison) -> str:
    """One scale for all box plots, so that they can be read against each other."""
    daily: dict[str, Plain] = {}
    for model in comparison.models:
        # A small box must not recommend a model that hides faults.
        warning = f" ({percent(_least_kept(model))})" if _least_kept(model) < _SAFE_RAMP_SHARE else ""
        daily.setdefault(model.inputs, {})[model.technique + warning] = model.daily_mae_k
    whiskers = [np.percentile(model.daily_mae_k, 95) for model in comparison.models if len(model.daily_mae_k)]
    axis = Axis("Daily MAE", "K", 0, Axis(low=0).fit(whiskers).high)
    return render(
        "comparison.html",
        comparison=comparison,
        verdict=verdict(comparison),
        models=model_table(comparison),
        measures=measure_tables(comparison),
        charts=[boxes(f"Inputs: {inputs}", samples, axis) for inputs, samples in daily.items()],
        ramp=f"{RAMP_K:g} K over {RAMP_DAYS} days",
        false_days=percent(FALSE_DAYS_SHARE),
    )


def _least_kept(model: ModelResult) -> float:
    return min(model.sensor_ramp_kept, model.component_ramp_kept)


def _rise(result: MeasureResult) -> str:
    return f"{result.median_rise_k:.1f}" if isfinite(result.median_rise_k) else "missed"
