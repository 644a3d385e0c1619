"""All that `rotorwatch vibration` finds in a farm's history."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import get_args

import numpy as np

from rotorwatch.analysis.vibration.clusters import Tree, cluster_quarters
from rotorwatch.analysis.vibration.intervals import Intervals, compare_intervals
from rotorwatch.analysis.vibration.prediction import Skill, left_out_skill
from rotorwatch.detectors.vibration.dave import Vibration, fit_baselines
from rotorwatch.detectors.vibration.labels import alarm_counts, labelled_samples
from rotorwatch.domain.arrays import Floats, Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff, UserError
from rotorwatch.domain.events import Spectrum
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.vibration import Technique
from rotorwatch.models.vibration.fusion import binned_history, rejections
from rotorwatch.models.vibration.predictors import Samples
from rotorwatch.models.vibration.scada_inputs import input_tags


@dataclass(frozen=True)
class Prediction:
    component: str
    bands_in_alarm: Floats
    """(turbine, sample), by the farm comparison."""
    samples: Samples
    skills: list[Skill]
    """Best first. Empty if there is an obstacle."""
    obstacle: str | None

    @property
    def alarm_share(self) -> float:
        """Also the average precision of guessing."""
        return float((self.samples.count > 0).sum() / max(len(self.samples.count), 1))


@dataclass(frozen=True)
class Study:
    farm: Farm
    start: int
    end: int
    given: int
    used: int
    rejected: dict[str, int]
    trees: list[Tree]
    intervals: list[Intervals]
    predictions: list[Prediction]

    @property
    def caveat(self) -> str:
        if self.farm.simulated:
            return "These spectra and records are simulated: no result here is evidence about real turbines."
        return "The limits behind these results have been tested on simulated spectra only."

    def plain(self) -> Plain:
        figures = [field.name for field in fields(Skill) if field.name not in ("probability", "count")]
        return {
            "farm": self.farm.name,
            "simulated": self.farm.simulated,
            "caveat": self.caveat,
            "spectra": {"given": self.given, "used": self.used, "rejected": self.rejected},
            "clusters": [
                {key: getattr(tree, key) for key in ("turbine", "quarter", "height", "cut", "split_off")}
                for tree in self.trees
            ],
            "power_intervals": {
                one.sensor: {
                    "intervals": one.names,
                    "spectra": one.spectra,
                    "between_db": one.between_db.tolist(),
                    "within_db": one.within_db,
                    "one_is_enough": one.one_is_enough,
                }
                for one in self.intervals
            },
            "predictors": {
                one.component: {
                    "alarm_share": one.alarm_share,
                    "obstacle": one.obstacle,
                    "techniques": [{key: getattr(skill, key) for key in figures} for skill in one.skills],
                }
                for one in self.predictions
            },
        }


def check_farm(farm: Farm) -> None:
    try:
        Vibration.check(farm.replace(detectors_off=()))
    except SwitchedOff as reason:
        raise UserError(f"farm {farm.name!r}: {reason}; docs/vibration.md lists what is needed") from None


def study(history: History, progress: Callable[[str], None] = lambda step: None) -> Study:
    farm = history.farm
    given = sum(isinstance(event, Spectrum) for event in history.events)
    rejected = dict(Counter(rejections(farm, history.events)).most_common())
    spectra = binned_history(history)
    try:
        baselines = fit_baselines(history, spectra)
    except SwitchedOff as reason:
        raise UserError(f"farm {farm.name!r}: the comparison {reason}") from None
    progress("clustering")
    trees = cluster_quarters(history, spectra)
    intervals = [compare_intervals(farm, name, own) for name, own in spectra.items()]
    progress("comparing turbines")
    counts = alarm_counts(history, spectra, baselines)
    predictions = []
    for component, samples in labelled_samples(history, counts)[0].items():
        obstacle, skills = samples.obstacle(), []
        for technique in () if obstacle else get_args(Technique):
            progress(f"predicting {component} alarms: {technique}")
            skills.append(left_out_skill(technique, samples, input_tags(farm)))
        skills.sort(key=lambda skill: -np.round(skill.average_precision, 6))
        predictions.append(Prediction(component, counts[component], samples, skills, obstacle))
    used = sum(map(len, spectra.values()))
    return Study(farm, history.start, history.end, given, used, rejected, trees, intervals, predictions)
