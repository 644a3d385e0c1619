"""A plain thermal model that each turbine learns from its own records, for a farm with no trained one."""

from typing import NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, compiled
from rotorwatch.domain.time import SLOTS_PER_DAY
from rotorwatch.models.temperature.drivers import LOAD_EXPONENTS, NAMES
from rotorwatch.state.memory import Memory

FIRST_FIT_DAYS = 14
"""Of production, as are the days between fits."""
_REFIT_SLOTS = 7 * SLOTS_PER_DAY
_RIDGE = 3.0
_LOAD_MARGIN = 0.15
_LOADS = np.flatnonzero(LOAD_EXPONENTS == 1)
_TERMS = 1 + len(NAMES)


class Prediction(NamedTuple):
    """Each is (record, temperature), and NaN where the model is silent."""

    expected: Floats
    error: Floats
    """The root mean square of the fit behind each value."""


@compiled
def _accrue(drivers: Floats, measured: Floats, sums: Floats) -> None:
    """Record by record, so that no sum depends on how they were batched."""
    terms = np.ones(_TERMS + 1)
    for record in range(len(drivers)):
        terms[1:-1] = drivers[record]
        for at in range(measured.shape[1]):
            terms[-1] = measured[record, at]
            if not np.isnan(terms[-1]):
                for row in range(len(terms)):
                    for column in range(len(terms)):
                        sums[at, row, column] += terms[row] * terms[column]


class AccruedModel:
    """A ridge regression on the drivers, from running sums. It is silent at loads that it has not met."""

    def __init__(self, memory: Memory) -> None:
        each = "turbine", "temperature"
        fitted = memory.under(repair="keep", retraining="keep", settings=("rated_power_kw",))
        self._count = fitted.array("accrued_count", "turbine", fill=0, dtype=np.int64)
        self._sums = fitted.array("accrued_sums", *each, _TERMS + 1, _TERMS + 1, fill=0)
        self._weights = fitted.array("accrued_weights", *each, _TERMS)
        self._error = fitted.array("accrued_error", *each)
        self._top_loads = fitted.array("accrued_top_loads", "turbine", 2, len(_LOADS), fill=0)
        """So far, and at the last fit."""

    def learning(self) -> Flags:
        return np.asarray(np.isnan(self._error).all(1))

    def advance(self, turbine: int, drivers: Floats, measured: Floats) -> Prediction:
        """Predicts a turbine's next producing records, and learns from them."""
        expected, error = np.full((2, *measured.shape), np.nan)
        top, first = self._top_loads[turbine], 0
        while first < len(drivers):
            part = slice(first, first + _REFIT_SLOTS - self._count[turbine] % _REFIT_SLOTS)
            own, weights = drivers[part], self._weights[turbine]
            expected[part] = weights[:, 0] + (own[:, None] * weights[:, 1:]).sum(2)
            expected[part][(own[:, _LOADS] > top[1] + _LOAD_MARGIN).any(1)] = np.nan
            error[part] = self._error[turbine]
            _accrue(own, measured[part], self._sums[turbine])
            top[0] = np.maximum(top[0], own[:, _LOADS].max(0))
            self._count[turbine] += len(own)
            if self._count[turbine] % _REFIT_SLOTS == 0:
                top[1] = top[0]
                self._fit(turbine)
            first += len(own)
        return Prediction(expected, error)

    def _fit(self, turbine: int) -> None:
        # A few missing readings must not cost a sensor another week.
        for at in np.flatnonzero(self._sums[turbine, :, 0, 0] >= (FIRST_FIT_DAYS - 2) * SLOTS_PER_DAY):
            sums = self._sums[turbine, at]
            count, means = sums[0, 0], sums[0, 1:] / sums[0, 0]
            covariance = sums[1:, 1:] / count - np.outer(means, means)
            among, with_target = covariance[:-1, :-1], covariance[:-1, -1]
            slopes = np.linalg.solve(among + np.diag(_RIDGE / count * (among.diagonal() + 1e-3)), with_target)
            self._weights[turbine, at] = means[-1] - slopes @ means[:-1], *slopes
            self._error[turbine, at] = np.sqrt(max(covariance[-1, -1] - slopes @ with_target, 0))
