"""The abnormal level index of every signal that can have one, over the last 24 hours."""

from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.behaviour.level_model import (
    EVERY_HOURS,
    EVERY_SLOTS,
    LevelModel,
    Regions,
    abnormal_levels,
    fit_levels,
)
from rotorwatch.detectors.temperature.expected import Residuals
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Floats, Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.history import History
from rotorwatch.domain.time import SLOTS_PER_DAY


class HarmfulLevels(NamedTuple):
    levels: Floats
    """(turbine, signal): the index on each signal's harmful side."""


class Levels(Detector):
    """ALI = 1 − n₁ / Σ k nₖ, where nₖ of a day's samples lie in region k. It is 0.5 in health.

    level_model.py sets the regions, and docs/behaviour.md says how to read the index.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Levels, "heat", 6, "main_bearing_temp").highest("ali", "main_bearing_temp")
    'T02'
    """

    name = "abnormal_levels"
    needs = ("power", "wind_speed")
    every_hours = EVERY_HOURS
    model_type = LevelModel
    may_read = (Residuals,)
    provides = (HarmfulLevels,)

    def __init__(self, farm: Farm, model: LevelModel) -> None:
        super().__init__(farm, model)
        self._model = Regions(farm, model)
        self._tags = tuple(farm.tags[at] for at in self._model.columns)
        day = self.memory.under(repair="reset", retraining="keep")
        self._regions = day.rolling("regions", SLOTS_PER_DAY, "signal", fill=0, dtype=np.int8)
        untrained = ", ".join(np.array(farm.turbines)[np.isnan(model.edges).all((1, 2, 3))])
        self._note = untrained and f"No abnormal levels for {untrained}; train again to have them."

    @classmethod
    def fit(cls, history: History) -> LevelModel:
        return fit_levels(history)

    def update(self, window: Window) -> None:
        model = self._model
        period = window.last(self.every_hours)
        temperatures = window.results.find(Residuals)
        residual = temperatures.first[:, -EVERY_SLOTS:] if temperatures else np.nan
        self._regions.append(model.of(period.values, residual, period.usable))
        levels, harmful = self._latest()
        window.publish("ali", levels, self._tags)
        window.results.provide(HarmfulLevels(harmful))
        window.note(self.name, self._note)

    def details(self) -> Plain:
        return {
            "signals": list(self._tags),
            "healthy": self._model.healthy_level[self._model.columns],
            "levels": self._latest()[0],
        }

    def _latest(self) -> tuple[Floats, Floats]:
        """The index of the signals that have one, and that of every signal on its harmful side."""
        model = self._model
        levels, harmful = abnormal_levels(self._regions.last(), model.columns, model.harmless)
        return levels[:, 0].take(model.columns, 1), harmful[:, 0]
