"""The incremental model: what each frozen model's residual normally is, learnt in the stream with river.

It follows seasons and ageing, but is slow to follow a rise. A level may return quickly to where it has
lately been (its ceiling), and may pass that only at `RISE_K_PER_DAY`.
"""

from typing import Any

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats
from rotorwatch.state.memory import Memory

CONDITIONS = 2
"""A day's mean load and ambient temperature, each centred and scaled to about ±0.3."""
RISE_K_PER_DAY = 0.025
_FALL_K_PER_DAY = 0.08
_CEILING_SINKS_K_PER_DAY = 0.03
_LEARNING_RATE = 1 / 16
_GAINS = np.array([1.0, 1.0, 2.0])
"""On the level, load and ambient. These and the rate are powers of two, so that a restore is exact."""


class Baseline:
    """One sparse linear regression holds a level and slopes for every turbine and temperature."""

    def __init__(self, memory: Memory) -> None:
        memory = memory.under(repair="adapt", retraining="adapt")
        self._weights = memory.array("weights", "turbine", "temperature", 1 + CONDITIONS, fill=0)
        self._ceiling = memory.array("ceiling", "turbine", "temperature", fill=0)
        self.anchor = memory.array("anchor", "turbine", "temperature", fill=0)
        """The level that training or a repair left, before any incremental learning."""
        self._regression: Any = None

    @property
    def level(self) -> Floats:
        return self._weights[..., 0]

    def predict(self, conditions: Floats) -> Floats:
        """(turbine, temperature), from conditions shaped (turbine, CONDITIONS)."""
        predict_one = self._river().predict_one
        return np.reshape([predict_one(one) for one in self._features(conditions)], self.level.shape)

    def restart(self, where: Flags, level: Floats, ceiling: Floats | None = None) -> None:
        self._weights[where] = 0
        self.level[where] = self.anchor[where] = level[where]
        self._ceiling[where] = (level if ceiling is None else ceiling)[where]
        self._regression = None

    def move(self, kelvin: Floats) -> None:
        for level in (self.level, self.anchor, self._ceiling):
            level += kelvin
        self._regression = None

    def shift(self, kelvin: Floats, conditions: Floats) -> None:
        """Follow a new frozen model, which has slopes of its own, so that no excess changes."""
        moved = self.predict(conditions) + kelvin - self.level
        self._weights[..., 1:] = 0
        self.move(moved)

    def learn(self, residual: Floats, conditions: Floats) -> None:
        """Learn from one day. A missing residual teaches nothing, and never reaches river."""
        if not (known := np.isfinite(residual)).any():
            return
        regression, features = self._river(), self._features(conditions)
        room = (self._ceiling + RISE_K_PER_DAY - self.level).ravel().tolist()
        for series, measured in zip(np.flatnonzero(known).tolist(), residual[known].tolist(), strict=True):
            predicted = regression.predict_one(features[series])
            # A day far from the prediction is taught as a nearer one, which bounds the level's speed.
            lowest, highest = (predicted + k / _LEARNING_RATE for k in (-_FALL_K_PER_DAY, room[series]))
            regression.learn_one(features[series], min(max(measured, lowest), highest))
        weights = regression.weights
        self._weights.ravel()[:] = [weights[feature] for feature in range(self._weights.size)]
        self._weights *= _GAINS
        self._ceiling[known] = np.maximum(self._ceiling - _CEILING_SINKS_K_PER_DAY, self.level)[known]

    def _features(self, conditions: Floats) -> list[dict[int, float]]:
        """Each sensor has three features of its own."""
        by_sensor = np.repeat(conditions * _GAINS[1:], self.level.shape[1], 0).tolist()
        return [
            {3 * series: 1.0, 3 * series + 1: load, 3 * series + 2: ambient}
            for series, (load, ambient) in enumerate(by_sensor)
        ]

    def _river(self) -> Any:
        """The weights are the whole state, so that what is stored does not depend on river's version."""
        if self._regression is None:
            from rotorwatch.models.temperature.lean_river import linear_model, optim

            # The gradient of river's squared loss is twice the error.
            self._regression = linear_model.LinearRegression(optim.SGD(_LEARNING_RATE / 2), intercept_lr=0)
            # river cannot be given weights, but from zero this one lesson leaves exactly these.
            stored = dict(enumerate((self._weights / _GAINS).ravel().tolist()))
            self._regression.learn_one(stored, 1 / _LEARNING_RATE)
        return self._regression
