"""A turbine's overall condition, Normal, Alert or Dangerous, from its abnormal levels. It raises no alarm."""

from typing import Literal

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.behaviour.common import evidence, trained_columns
from rotorwatch.detectors.behaviour.examples import LEAST_KNOWN_SHARE, Condition, Examples, Labeller
from rotorwatch.detectors.behaviour.level_model import EVERY_HOURS, LevelModel, Regions
from rotorwatch.detectors.behaviour.levels import HarmfulLevels
from rotorwatch.detectors.temperature.expected import Residuals, Scorer, TemperatureModels
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Floats, Ints, Plain, mean
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.findings import Explanation
from rotorwatch.domain.history import History
from rotorwatch.models.perceptron import Perceptron, fit_perceptron
from rotorwatch.state.labelled import Model

TrainedOn = Literal["logbook", "injected_faults"]
CLASSES = tuple(condition.name.capitalize() for condition in Condition)
_CAVEATS = {
    "injected_faults": "The overall condition class was trained on faults injected into this farm's healthy "
    "history, because its logbook holds too few failures. It is a guide, not a diagnosis.",
    "logbook": "",
}
_FEWEST_PER_CLASS = 30
_HIGHEST = 3
_MOST_EXAMPLES = 6000


class ConditionModel(Model):
    trained_on: TrainedOn
    signals: list[str]
    healthy: Floats
    network: Perceptron


def unmasked_residual(history: History, models: TemperatureModels | None) -> Floats | None:
    """Temperature residuals around failures too, where `Residuals` leaves them out."""
    return Scorer(history.farm, models).over(history.values)[..., 0] if models else None


def training_examples(history: History, model: Regions) -> tuple[TrainedOn, Examples]:
    """What the classifier learns from, "logbook" or "injected_faults", and its balanced examples."""
    fewest = history.farm.behaviour.classifier.fewest_failures
    failures = [one for one in history.failures if history.start < one.seconds <= history.end]
    if len(failures) >= fewest:
        residual = unmasked_residual(history, history.results.find(TemperatureModels))
        labeller = Labeller(history, model, residual)
        logged = [labeller.before_failure(failure) for failure in failures]
        if sum(Condition.DANGEROUS in one.labels for one in logged) >= fewest:
            examples = labeller.balance(Examples.join([labeller.normal(), *logged]))
            if len(examples.labels) >= _FEWEST_PER_CLASS * len(Condition):
                return "logbook", examples
    residuals = history.results.find(Residuals)
    labeller = Labeller(history, model, residuals.first if residuals else None)
    return "injected_faults", labeller.balance(Examples.join([labeller.normal(), labeller.injected()]))


def usual(inputs: Floats, labels: Ints) -> Floats:
    """What replaces a missing input: its mean in Normal windows."""
    return np.nan_to_num(mean(inputs[labels == Condition.NORMAL], 0))


def network_inputs(values: Floats, usual_values: Floats) -> Floats:
    """Each value, then the highest few again, so that what is learnt of one signal carries to the others.

    A row is NaN if too few of its values are known.
    """
    known = np.isfinite(values)
    filled = np.where(known, values, usual_values)
    filled[known.sum(1) < LEAST_KNOWN_SHARE * len(usual_values)] = np.nan
    return np.concatenate([filled, np.sort(filled)[:, -_HIGHEST:]], 1)


def fit_network(farm: Farm, inputs: Floats, labels: Ints) -> Perceptron:
    units = (farm.behaviour.classifier.hidden_units,)
    # Windows of one stretch are much alike, and without the penalty the network learns them by heart.
    return fit_perceptron(inputs, labels, units, most_rows=_MOST_EXAMPLES, learning_rate_init=0.02, alpha=0.3)


class Overall(Detector):
    """A perceptron turns the abnormal levels into a class: 0 Normal, 1 Alert or 2 Dangerous.

    Unlike the published method, it counts only a residual's harmful side: hotter, slower or less power.
    examples.py labels the days that it learns from, and docs/behaviour.md says how to read the class.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Overall, "heat", 12, "main_bearing_temp").highest("condition_class", "injected_faults")
    'T02'
    """

    name = "overall_condition"
    every_hours = EVERY_HOURS
    model_type = ConditionModel
    trained_under = ("behaviour.classifier.hidden_units", "behaviour.classifier.fewest_failures")
    reads = (LevelModel, HarmfulLevels)
    may_read = (TemperatureModels, Residuals)

    def __init__(self, farm: Farm, model: ConditionModel) -> None:
        super().__init__(farm, model)
        self._model, self._columns = model, np.array(trained_columns(farm, model.signals))
        latest = self.memory.under(repair="keep", retraining="keep")
        self._chances = latest.array("chances", "turbine", len(Condition))

    @classmethod
    def fit(cls, history: History) -> ConditionModel:
        farm, model = history.farm, Regions(history.farm, history.results.read(LevelModel))
        trained_on, examples = training_examples(history, model)
        if (found := len(examples.labels) // len(Condition)) < _FEWEST_PER_CLASS:
            raise SwitchedOff(f"needs {_FEWEST_PER_CLASS} windows of each class, and has {found}")
        levels = examples.levels.take(model.columns, 1)
        healthy = usual(levels, examples.labels)
        network = fit_network(farm, network_inputs(levels, healthy), examples.labels)
        signals = [farm.tags[at] for at in model.columns]
        return ConditionModel(trained_on=trained_on, signals=signals, healthy=healthy, network=network)

    def update(self, window: Window) -> None:
        levels = window.results.read(HarmfulLevels).levels.take(self._columns, 1)
        chances = self._model.network.probabilities(network_inputs(levels, self._model.healthy))
        self._chances[:] = chances
        classes = np.where(np.isnan(chances[:, 0]), np.nan, chances.argmax(1))
        # What the class was trained on is its label, so that no consumer can have one without the other.
        window.publish("condition_class", classes, (self._model.trained_on,))
        window.note(self.name, _CAVEATS[self._model.trained_on])
        if self.farm.behaviour.classifier.quote_in_alarms:
            seen = (classes > 0)[:, None].repeat(len(self.farm.components), 1)
            window.report(evidence(self.name, "condition", self.farm.components, seen, self._explain))

    def details(self) -> Plain:
        return {
            "classes": list(CLASSES),
            "latest": [CLASSES[own.argmax()] if np.isfinite(own[0]) else None for own in self._chances],
            "probabilities": self._chances.copy(),
            "trained_on": self._model.trained_on,
            "caveat": _CAVEATS[self._model.trained_on],
        }

    def _explain(self, turbine: int, _: int) -> Explanation:
        name, trained_on = CLASSES[self._chances[turbine].argmax()], self._model.trained_on
        return Explanation("", evidence={"condition_class": name, "condition_class_trained_on": trained_on})
