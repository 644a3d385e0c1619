"""Vibration alarms predicted from SCADA, for turbines whose vibration system is absent or down."""

from functools import partial

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.vibration.comparison import Baselines
from rotorwatch.detectors.vibration.dave import Vibration, Watched
from rotorwatch.detectors.vibration.labels import alarm_counts, labelled_samples
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Flags
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.findings import Explanation, Finding
from rotorwatch.domain.history import History
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.time import DAY_S
from rotorwatch.models.vibration.fusion import binned_history
from rotorwatch.models.vibration.predictors import (
    Predictor,
    average_precision,
    fit_predictor,
    left_out_predictions,
)
from rotorwatch.models.vibration.scada_inputs import daily_means, input_tags, own_tags
from rotorwatch.state.labelled import ByTurbine, Model, by_name

_SAMPLES_IN_A_ROW = 8


class Predictors(Model):
    tags: list[str]
    usual: ByTurbine
    """Each input's usual excess. A turbine that is newer than the model has none, and so no prediction."""
    models: dict[str, Predictor]
    """By component."""


class PredictedVibration(Detector):
    """Predicts the spectra's alarms from a day's SCADA means, and raises them where no spectra come.

    After Tautz-Weinert's thesis.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(PredictedVibration, "bearing").highest("vibration_probability", "main_bearing")
    'T02'
    """

    name = "vibration_predictor"
    needs = ("power",)
    every_hours = 6
    model_type = Predictors
    trained_under = ("vibration.predictor",)
    reads = (Baselines, Watched)

    least_precision = 0.5
    """A predictor runs only if its average precision on turbines left out reaches this."""
    alarm_probability = 0.7
    """Two days of samples in a row at this raise the alarm."""

    def __init__(self, farm: Farm, model: Predictors) -> None:
        super().__init__(farm, model)
        self._model = model
        self._trained_usual = by_name(model.usual, [None, "signal"], {"signal": model.tags}, farm.labels)
        memory = self.memory.under(repair="keep", retraining="adapt")
        self._usual = memory.array("usual", "turbine", "signal", fill=self._trained_usual)
        self._components = tuple(name for name in farm.vibration.components if name in model.models)
        if not self._components:
            raise SwitchedOff("the sensors' components have changed; train again")
        self._telling = [self._telling_inputs(name) for name in self._components]
        self._recent, self._serviced, self._accepted = [], [], []
        for name in self._components:
            verdicts = self.memory.under(repair="reset", retraining="keep", verdict="reset", component=name)
            self._recent.append(verdicts.array(f"{name}|recent", "turbine", _SAMPLES_IN_A_ROW))
            accepted = self.memory.under(repair="reset", retraining="keep", verdict="adapt", component=name)
            self._accepted.append(accepted.array(f"{name}|accepted", "turbine", fill=False, dtype=bool))
            repairs = self.memory.under(repair="adapt", retraining="keep")
            self._serviced.append(repairs.array(f"{name}|serviced", "turbine", fill=0))

    @classmethod
    def check(cls, farm: Farm) -> None:
        super().check(farm)
        Vibration.check(farm.replace(detectors_off=()))

    @classmethod
    def fit(cls, history: History) -> Predictors:
        technique, baselines = history.farm.vibration.predictor, history.results.read(Baselines)
        samples, usual = labelled_samples(history, alarm_counts(history, binned_history(history), baselines))
        models, reasons = {}, []
        for component, own in samples.items():
            if obstacle := own.obstacle():
                reasons.append(obstacle)
                continue
            skill = average_precision(own, left_out_predictions(technique, own)[0])
            if skill < cls.least_precision:
                reasons.append(f"SCADA does not predict {component} alarms (average precision {skill:.2f})")
            else:
                models[component] = fit_predictor(technique, own)
        if not models:
            raise SwitchedOff("; ".join(dict.fromkeys(reasons)))
        return Predictors(tags=input_tags(history.farm), usual=usual, models=models)

    def repaired(self, repair: Repair) -> None:
        for component, serviced in zip(self._components, self._serviced, strict=True):
            if repair.covers(component):
                serviced[self.farm.turbine_index[repair.event.turbine]] = repair.event.seconds

    def closed(self, verdict: Verdict, window: Window) -> None:
        """A probability has no level to accept, so it is not believed until it has been low again."""
        for component, accepted in zip(self._components, self._accepted, strict=True):
            accepted[self.farm.turbine_index[verdict.turbine]] |= verdict.accepts(component)

    def retrained(self, window: Window) -> None:
        """A turbine in alarm keeps its usual excess, since the new one may have been fitted to the fault."""
        alarmed = window.in_alarm("condition", self._components).any(1, keepdims=True)
        np.copyto(self._usual, self._trained_usual, where=~alarmed | np.isnan(self._usual))

    def update(self, window: Window) -> None:
        usual = by_name(self._usual, [None, "signal"], self.farm.labels, {"signal": self._model.tags})
        inputs = daily_means(window.last(24), self._model.tags)[:, -1] - usual
        probability, count, score = np.full((3, len(inputs), len(self._components)), np.nan)
        for at, (component, recent) in enumerate(zip(self._components, self._recent, strict=True)):
            known = np.isfinite(inputs[:, 0]) & np.isfinite(inputs[:, self._telling[at]]).any(1)
            known &= window.end - self._serviced[at] >= DAY_S
            probability[known, at], count[known, at] = self._model.models[component].predict(inputs[known])
            recent[known] = np.column_stack([recent[known, 1:], probability[known, at]])
            self._accepted[at] &= ~(recent.max(1) < self.alarm_probability / 2)
            score[known, at] = recent[known].min(1) / self.alarm_probability
            # Measured spectra overrule a prediction of them.
            score[window.results.read(Watched).get(component, False) | self._accepted[at], at] = 0
        window.publish("vibration_probability", probability, self._components)
        window.publish("vibration_count", count, self._components)
        explain = partial(self._explain, count.tolist())
        window.report(Finding(self.name, "condition", self._components, score, explain))

    def _telling_inputs(self, component: str) -> Flags:
        """With all of these missing, a low probability would only mean that nothing is known."""
        own = [signal.tag for signal in self.farm.temperatures.get(component, ())]
        return np.isin(self._model.tags, own or own_tags(self.farm) or self._model.tags)

    def _explain(self, count: list[list[float]], turbine: int, at: int) -> Explanation:
        probability = float(self._recent[at][turbine].min())
        return Explanation(
            f"No {self._components[at].replace('_', ' ')} spectra can be judged, but the SCADA signals "
            f"are like those of turbines in vibration alarm (probability {probability:.0%}); measure it.",
            evidence={
                "vibration_probability": round(probability, 2),
                "vibration_count": round(count[turbine][at], 1),
            },
        )
