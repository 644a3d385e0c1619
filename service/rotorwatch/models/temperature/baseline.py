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
        load, ambient = conditions.T[..., None]
        return np.asarray(self.level + load * self._weights[..., 1] + ambient * self._weights[..., 2])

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
        regression, predicted = self._river(), self.predict(conditions)
        # A day far from the prediction is taught as a nearer one, which bounds the level's speed.
        room = self._ceiling + RISE_K_PER_DAY - self.level
        lowest, highest = (predicted + k / _LEARNING_RATE for k in (-_FALL_K_PER_DAY, room))
        taught = np.minimum(np.maximum(residual, lowest), highest)[known]
        inputs = (conditions * _GAINS[1:])[known.nonzero()[0]].tolist()
        # Each sensor has three features of its own.
        firsts = (3 * np.flatnonzero(known)).tolist()
        for at, (load, ambient), kelvin in zip(firsts, inputs, taught.tolist(), strict=True):
            regression.learn_one({at: 1.0, at + 1: load, at + 2: ambient}, kelvin)
        weights = regression.weights
        self._weights.ravel()[:] = [weights[feature] for feature in range(self._weights.size)]
        self._weights *= _GAINS
        self._ceiling[known] = np.maximum(self._ceiling - _CEILING_SINKS_K_PER_DAY, self.level)[known]

    def _river(self) -> Any:
        """The weights are the whole state, so that what is stored does not depend on river's version."""
        if self._regression is None:
            from rotorwatch.models.temperature.lean_river import linear_model, optim

            # The gradient of river's squared loss is twice the error.
            self._regression = linear_model.LinearRegression(optim.SGD(_LEARNING_RATE / 2), intercept_lr=0)
            # river cannot be given weights, but from zero this one step leaves exactly these.
            stored = dict(enumerate((self._weights / _GAINS).ravel().tolist()))
            self._regression.learn_one(stored, 1 / _LEARNING_RATE)
        return self._regression
