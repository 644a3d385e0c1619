"""The condition index θ over 6 hours and 7 days, and the ensemble index ψ."""

from typing import Annotated, NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.temperature.expected import Residuals
from rotorwatch.detectors.temperature.ranks import Ranker, Ranks
from rotorwatch.detectors.window import RECENT_HOURS, Window
from rotorwatch.domain.arrays import Floats, mean, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.history import History
from rotorwatch.domain.time import DAY_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from rotorwatch.models.measures import measures
from rotorwatch.state.labelled import Model, axes
from rotorwatch.state.memory import Memory

_SMALLEST_SIGMA_K = 0.1


def psi(theta: Floats, weights: Floats, slope: float, midpoint: float) -> Floats:
    """ψ = 100 / (1 + exp(-s (ξ - 80))), with ξ the weighted mean of the members' θ on the last axis."""
    known = np.isfinite(theta)
    weight = (known * weights).sum(-1)
    xi = (np.where(known, theta, 0) * weights).sum(-1) / np.where(weight, weight, np.nan)
    return np.asarray(100 / (1 + np.exp(-slope * (xi - midpoint))))


class IndexModel(Model):
    centre: Annotated[Floats, axes("turbine", "temperature", fill=0)]
    sigma: Annotated[Floats, axes("turbine", "temperature", fill=1)]
    short: Ranks
    long: Ranks


class WeeklyIndices(NamedTuple):
    """Each is (turbine, temperature). They come at midnight."""

    theta_7d: Floats
    psi: Floats


class _Span:
    """θ over one window length, for the first `members` models: the largest over its measures."""

    def __init__(
        self,
        farm: Farm,
        memory: Memory,
        centre: Floats,
        sigma: Floats,
        long: bool,
        start: Ranks | None = None,
    ) -> None:
        self.hours = RECENT_HOURS if long else farm.condition.short_window_hours
        self.slots = self.hours * SLOTS_PER_HOUR
        self.every = SLOTS_PER_DAY if long else self.slots
        self._members: int = sigma.shape[-1] if long else 1
        self._measures = 3 if long else 2
        self._fewest = SLOTS_PER_DAY if long else self.slots // 2
        self._centre, self._sigma = (each[..., : self._members].ravel() for each in (centre, sigma))
        self._band = farm.condition.warping_band
        start = start or Ranks.empty(
            (*sigma.shape[:2], self._members, self._measures), self.slots // self.every
        )
        self.ranks = Ranker(memory, "long" if long else "short", start, 1 / 2 if long else 1 / 3)

    def theta(self, measured: Floats, residuals: Floats) -> Floats:
        """From the windows' ends, (turbine, slot, temperature) and the same by member."""
        x, r = measured[:, -self.slots :], residuals[:, -self.slots :, :, : self._members]
        d = measures(x, r, self._centre, self._sigma, self._band, self._fewest)
        # In units of σ, which leaves ranks as they are and lets one histogram serve every signal.
        d[:, 1:] /= self._sigma[:, None]
        return np.asarray(self.ranks.advance(d[:, : self._measures]).max(-1))


class ConditionIndices(Detector):
    """θ ranks a window's residual and its trend among their own past; ψ is the ensemble's agreement.

    After Tautz-Weinert's thesis.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(ConditionIndices, "heat", 6, "main_bearing_temp").highest("theta_6h", "main_bearing_temp")
    'T02'
    """

    name = "condition_indices"
    model_type = IndexModel
    trained_under = ("condition.short_window_hours", "condition.warping_band")
    reads = (Residuals,)
    provides = (WeeklyIndices,)

    def __init__(self, farm: Farm, model: IndexModel) -> None:
        super().__init__(farm, model)
        self.every_hours = farm.condition.short_window_hours
        self._short = _Span(farm, self.memory, model.centre, model.sigma, False, model.short)
        self._long = _Span(farm, self.memory, model.centre, model.sigma, True, model.long)

    @classmethod
    def fit(cls, history: History) -> IndexModel:
        farm, residuals = history.farm, history.results.read(Residuals).members
        measured = history.values[:, :, farm.temperature_columns]
        centre = np.array([mean(turbine, 0) for turbine in residuals])
        sigma = np.sqrt([mean((one - mid) ** 2, 0) for one, mid in zip(residuals, centre, strict=True)])
        sigma = np.fmax(np.where(np.isnan(sigma), median(sigma, 0), sigma), _SMALLEST_SIGMA_K)
        centre = np.nan_to_num(centre)
        short, long = (_Span(farm, Memory(farm.labels), centre, sigma, long) for long in (False, True))
        for span in (short, long):
            for end in range(span.slots, measured.shape[1] + 1, span.every):
                span.theta(measured[:, :end], residuals[:, :end])
        return IndexModel(centre=centre, sigma=sigma, short=short.ranks.learnt(), long=long.ranks.learnt())

    def update(self, window: Window) -> None:
        settings = self.farm.condition
        tags = self.farm.temperature_tags
        residuals = window.results.read(Residuals)
        measured = window.values(RECENT_HOURS)[:, :, self.farm.temperature_columns]
        window.publish(f"theta_{self._short.hours}h", self._short.theta(measured, residuals.members), tags)
        if window.end % DAY_S == 0:
            theta = self._long.theta(measured, residuals.members)
            ensemble = psi(theta, residuals.weights, settings.psi_slope, settings.psi_midpoint)
            window.publish("theta_7d", theta[..., 0], tags)
            window.publish("psi", ensemble, tags)
            window.results.provide(WeeklyIndices(theta[..., 0], ensemble))
