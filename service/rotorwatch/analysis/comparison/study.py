"""Compare modelling techniques and inputs on one temperature: fit on earlier data, test on later."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from rotorwatch.analysis.backtest.shapes import RAMP_DAYS, RAMP_K
from rotorwatch.analysis.comparison.accuracy import Errors
from rotorwatch.analysis.comparison.anomaly_measures import MeasureTrial, compare_measures
from rotorwatch.analysis.comparison.autoregression import LOOP_TECHNIQUE, fit_autoregression
from rotorwatch.domain.arrays import Flags, Floats, Ints
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.ensemble import (
    AUTOREGRESSIVE_TECHNIQUES,
    PUBLISHED_TECHNIQUES,
    THERMAL_TECHNIQUES,
    Member,
    model_name,
)
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_DAY, iso
from rotorwatch.models.techniques.fitting import most_samples
from rotorwatch.models.techniques.inputs import Candidates
from rotorwatch.models.techniques.member import MemberFitter, RegressionMember
from rotorwatch.models.temperature.ensemble import Ensemble, fit_ensemble
from rotorwatch.models.temperature.samples import Samples
from rotorwatch.models.temperature.thermal import FEWEST_SAMPLES

TECHNIQUES = (*THERMAL_TECHNIQUES, *PUBLISHED_TECHNIQUES, *AUTOREGRESSIVE_TECHNIQUES)
INPUT_CASES = ("correlated_2", "correlated_3", "load", "load_ambient", "lags")
LEAST_PREDICTED_SHARE = 0.8
"""A model that predicts fewer of the samples has no say in which are scored, and is not recommended."""
_Predict = Callable[[Samples], Floats]


@dataclass(frozen=True)
class ModelResult:
    technique: str
    inputs: str
    median: Errors
    turbines: dict[str, Errors]
    predicted_share: float
    """Of the test samples."""
    fit_cpu_s: float
    """Per temperature."""
    sensor_ramp_kept: float
    """The share of a ramp in this sensor alone that stays in the residual."""
    component_ramp_kept: float
    """The same when all of the component's sensors rise together."""
    daily_mae_k: Floats
    """A value per turbine and day."""

    @property
    def name(self) -> str:
        return model_name(self.technique, self.inputs)


@dataclass(frozen=True)
class ModelComparison:
    farm: str
    signal: str
    start: int
    split: int
    end: int
    inputs: dict[str, list[str]]
    """The signals of each set of inputs."""
    models: list[ModelResult]
    measures: MeasureTrial | None
    notes: list[str]


@dataclass(frozen=True)
class _Run:
    technique: str
    inputs: str
    fit_cpu_s: float
    ramps_kept: list[float]
    predicted: Floats
    """For each healthy test sample."""


def compare(
    history: History,
    signal: str,
    split: int | None = None,
    techniques: Sequence[str] = TECHNIQUES,
    inputs: Sequence[str] = INPUT_CASES,
    progress: Callable[[str], None] = lambda message: None,
) -> ModelComparison:
    """Without `split`, the later half of the samples is the test."""
    farm = history.farm
    at = farm.temperature_tags.index(signal)
    earlier, later = _split(history, at, split)
    candidates = Candidates(earlier, at)
    chosen = {name: candidates.choose(name) for name in inputs}
    notes = [f"The farm has no signals for the inputs {name}." for name in inputs if not chosen[name]]
    wanted = [(technique, "lags") for technique in techniques if technique in THERMAL_TECHNIQUES]
    others = [technique for technique in techniques if technique not in THERMAL_TECHNIQUES]
    wanted += [(technique, name) for name in inputs if chosen[name] for technique in others]
    ramped = _ramped(later, at)
    runs, trial = [], None
    with threadpool_limits(1):
        for number, (technique, name) in enumerate(wanted, 1):
            progress(f"[{number}/{len(wanted)}] {model_name(technique, name)}")
            predict, fit_cpu_s = _fit(technique, name, earlier, at)
            if predict is None:
                notes.append(f"{model_name(technique, name)} has too few whole samples to be fitted.")
                continue
            predicted = predict(later)
            kept = [_ramp_kept(later, predicted, faulty, predict(faulty), at) for faulty in ramped]
            runs.append(_Run(technique, name, fit_cpu_s, kept, predicted[later.healthy[:, :, at]]))
            if technique == "thermal":
                progress("anomaly measures")
                trial = compare_measures(_pair(earlier, predict(earlier), at), _pair(later, predicted, at))
                if trial is None:
                    notes.append("The test period is too short or too sparse to compare anomaly measures.")
    if not runs:
        raise UserError(f"no model of {signal} could be fitted. {' '.join(notes)}")
    notes += _subsampling([run.technique for run in runs], int(earlier.healthy[:, :, at].sum()))
    return ModelComparison(
        farm=farm.name,
        signal=signal,
        start=history.start,
        split=history.start + earlier.values.shape[1] * SLOT_S,
        end=history.end,
        inputs={name: candidates.names(columns) for name, columns in chosen.items() if columns},
        models=_score(runs, later, at),
        measures=trial,
        notes=notes,
    )


def _split(history: History, at: int, split: int | None) -> tuple[Samples, Samples]:
    signal = history.farm.temperature_tags[at]
    samples = Samples.of(history)
    slots = np.nonzero(samples.healthy[:, :, at])[1]
    if split is None:
        cut = int(np.median(slots)) // SLOTS_PER_DAY * SLOTS_PER_DAY if len(slots) else 0
    else:
        cut = max(-((history.start - split) // SLOT_S), 0)
    for side, count in (("before", (slots < cut).sum()), ("after", (slots >= cut).sum())):
        if count < FEWEST_SAMPLES:
            when = iso(history.start + cut * SLOT_S if split is None else split)
            raise UserError(
                f"{signal} has {count} readings while producing {side} {when}, "
                f"and needs {FEWEST_SAMPLES}; the records run from {iso(history.start)} to {iso(history.end)}"
            )
    return samples.part(slice(cut)), samples.part(slice(cut, int(slots.max()) + 1))


def _fit(technique: str, inputs: str, samples: Samples, at: int) -> tuple[_Predict | None, float]:
    """A function that gives (turbine, slot), and the CPU time that one temperature's fit takes."""
    farm, began = samples.farm, time.process_time()
    if technique in AUTOREGRESSIVE_TECHNIQUES:
        predict = fit_autoregression(samples, at, inputs, closed=technique == "closed_loop")
        return predict, time.process_time() - began
    member = Member(technique=technique, inputs=inputs)
    if technique in THERMAL_TECHNIQUES:
        ensemble = Ensemble(fit_ensemble(samples, [member]), farm)
        cpu_s = (time.process_time() - began) / len(farm.temperature_tags)
        return lambda given: ensemble.predict(given.drivers, given.values)[:, :, at, 0].copy(), cpu_s
    fitter = MemberFitter(samples, [at])
    began = time.process_time()
    if not (model := fitter.fit(member)):
        return None, 0
    cpu_s, predictor = time.process_time() - began, RegressionMember(model, farm)
    return lambda given: predictor.predict(given.drivers, given.values)[:, :, at].copy(), cpu_s


def _subsampling(techniques: list[str], available: int) -> list[str]:
    by_size: dict[int, list[str]] = {}
    for name in dict.fromkeys(techniques):
        if name not in THERMAL_TECHNIQUES:
            most = most_samples(LOOP_TECHNIQUE if name in AUTOREGRESSIVE_TECHNIQUES else name)
            by_size.setdefault(most, []).append(name)
    return [
        f"Fitted to a random {most:,} of the {available:,} training samples: {', '.join(names)}."
        for most, names in sorted(by_size.items())
        if most < available
    ]


def _ramped(samples: Samples, at: int) -> list[Samples]:
    """The start of the test, with a ramp in the sensor alone and with one in its whole component."""
    farm = samples.farm
    first = int(samples.healthy[:, :, at].any(0).argmax())
    part = samples.part(slice(first + RAMP_DAYS * SLOTS_PER_DAY))
    ramp = np.maximum(np.arange(part.values.shape[1]) - first, 0) * RAMP_K / (RAMP_DAYS * SLOTS_PER_DAY)
    component = np.flatnonzero(np.equal(farm.temperature_component, farm.temperature_component[at]))
    ramped = []
    for heated in (np.array([at]), component):
        values = part.values.copy()
        values[:, :, farm.temperature_columns.start + heated] += ramp[:, None]
        ramped.append(replace(part, values=values))
    return ramped


def _ramp_kept(healthy: Samples, predicted: Floats, faulty: Samples, misled: Floats, at: int) -> float:
    slots = misled.shape[1]
    ramp = faulty.temperatures[:, :, at] - healthy.temperatures[:, :slots, at]
    followed = misled - predicted[:, :slots]
    known = faulty.healthy[:, :, at] & np.isfinite(followed)
    return 1 - float(followed[known].sum()) / (float(ramp[known].sum()) or np.nan)


def _pair(samples: Samples, predicted: Floats, at: int) -> tuple[Floats, Floats]:
    """Readings and residuals."""
    measured = np.where(samples.healthy[:, :, at], samples.temperatures[:, :, at], np.nan)
    return measured, measured - predicted


def _shared_samples(runs: list[_Run], turbine: Ints) -> Flags:
    """No model may gain by declining hard samples. One that misses much of a turbine has no say there."""
    shared = np.ones(len(turbine), bool)
    for run in runs:
        known = np.isfinite(run.predicted)
        coverage = np.bincount(turbine, known) / np.maximum(np.bincount(turbine), 1)
        shared &= known | (coverage < LEAST_PREDICTED_SHARE)[turbine]
    return shared


def _score(runs: list[_Run], later: Samples, at: int) -> list[ModelResult]:
    turbine, slot = np.nonzero(later.healthy[:, :, at])
    measured = np.where(_shared_samples(runs, turbine), later.temperatures[turbine, slot, at], np.nan)
    _, day = np.unique(turbine * later.values.shape[1] + slot // SLOTS_PER_DAY, return_inverse=True)
    results = []
    for run in runs:
        each = {
            name: Errors.of(measured[turbine == row], run.predicted[turbine == row])
            for row, name in enumerate(later.farm.turbines)
        }
        error = np.abs(measured - run.predicted)
        counts = np.bincount(day, np.isfinite(error))
        results.append(
            ModelResult(
                technique=run.technique,
                inputs=run.inputs,
                median=Errors.median_of(each.values()),
                turbines=each,
                predicted_share=float(np.isfinite(run.predicted).mean()),
                fit_cpu_s=run.fit_cpu_s,
                sensor_ramp_kept=run.ramps_kept[0],
                component_ramp_kept=run.ramps_kept[1],
                daily_mae_k=np.bincount(day, np.nan_to_num(error))[counts > 0] / counts[counts > 0],
            )
        )
    return results
