"""Which anomaly measure, over which window, finds an injected fault first at one rate of false alarms?"""

from dataclasses import dataclass

import numpy as np

from rotorwatch.analysis.backtest.shapes import RAMP_DAYS, RAMP_K
from rotorwatch.domain.arrays import Floats, Ints, mean
from rotorwatch.domain.time import SLOTS_PER_DAY, SLOTS_PER_HOUR
from rotorwatch.models.measures import MAHALANOBIS, MINKOWSKI, WARPING, measures

MEASURES = ("mean", "minkowski_2", "minkowski_6", "warping", "mahalanobis", "mahalanobis_with_target", "ali")
WINDOWS_HOURS = (2, 6, 12, 24, 72, 168, 336, 504)
FAULTS = {"steady": 24, "bursts": 1}
"""The hours of each day in which the extra heat is present."""
FALSE_DAYS_SHARE = 0.02
_LEAD_IN_DAYS = max(WINDOWS_HOURS) // 24
_WARPING_BAND = 12
_ALI_WEIGHTS = np.array([1, 3, 5])
_MOST_RAMPS = 40
_ONSETS_APART_DAYS = 10
_LEAST_SEEN_DAYS_SHARE = 0.75


@dataclass(frozen=True)
class MeasureResult:
    fault: str
    measure: str
    window_hours: int
    caught_share: float
    median_rise_k: float
    """The ramp's height when it is first caught. A miss counts as infinite."""


@dataclass(frozen=True)
class MeasureTrial:
    ramps: int
    results: list[MeasureResult]


class ScaledMeasures:
    """One turbine's measures, scaled by its readings and residuals in training."""

    def __init__(self, measured: Floats, residual: Floats) -> None:
        pairs = np.array([residual, measured], np.float64)[:, np.isfinite(residual)]
        self._centre = pairs.mean(1)
        covariance = np.cov(pairs, bias=True) + 1e-6 * np.eye(2)
        self._sigma, self._precision = np.sqrt(covariance[0, 0]), np.linalg.inv(covariance)
        self._quantiles = np.percentile(pairs[0], [2.5, 25, 75, 97.5])

    def measure(self, measured: Floats, residual: Floats, slots: int, ends: Ints) -> Floats:
        """(window, measure) for the windows of `slots` that stop short of `ends`; NaN if too sparse."""
        window, fewest = ends - np.arange(slots, 0, -1)[:, None], max(slots // 5, SLOTS_PER_HOUR)
        known = np.isfinite(residual)

        def total(values: Floats) -> Floats:
            sums = np.r_[0, np.cumsum(np.where(known, values, 0), dtype=np.float64)]
            return np.asarray(sums[ends] - sums[ends - slots])

        count = total(np.ones(len(known)))
        count[count < fewest] = np.nan
        offsets = np.array([residual, measured]) - self._centre[:, None]
        distance = np.sqrt((offsets * (self._precision @ offsets)).sum(0))
        below, above = residual < self._quantiles[1::-1, None], residual > self._quantiles[2:, None]
        region = (below | above).sum(0)
        centre, sigma = np.full(len(ends), self._centre[0]), np.full(len(ends), self._sigma)
        x, r = (series.astype(np.float32)[window] for series in (measured, residual))
        shared = measures(x[None], r[None, ..., None], centre, sigma, _WARPING_BAND, fewest)
        weighted = np.where(count > 0, total(_ALI_WEIGHTS[region]), np.nan)
        return np.column_stack(
            [
                total(residual) / count,
                np.sqrt(total(residual**2) / count),
                shared[:, [MINKOWSKI, WARPING, MAHALANOBIS]],
                total(distance) / count,
                1 - total(_ALI_WEIGHTS[0] * (region == 0)) / weighted,
            ]
        )

    def daily(self, measured: Floats, residual: Floats) -> Floats:
        """(day, window length, measure): each day's highest value, from the end of the lead-in."""
        days = len(residual) // SLOTS_PER_DAY - _LEAD_IN_DAYS
        highest = []
        for hours in WINDOWS_HOURS:
            slots = hours * SLOTS_PER_HOUR
            step = min(slots, SLOTS_PER_DAY)
            ends = _LEAD_IN_DAYS * SLOTS_PER_DAY + np.arange(step, days * SLOTS_PER_DAY + 1, step)
            values = self.measure(measured, residual, slots, ends)
            highest.append(np.fmax.reduce(values.reshape(days, -1, len(MEASURES)), 1))
        return np.stack(highest, 1)


def compare_measures(training: tuple[Floats, Floats], test: tuple[Floats, Floats]) -> MeasureTrial | None:
    """From readings and residuals, (turbine, slot). None if no turbine has room for a ramp."""
    days = test[1].shape[1] // SLOTS_PER_DAY
    seen = np.isfinite(mean(test[1][:, : days * SLOTS_PER_DAY].reshape(len(test[1]), days, SLOTS_PER_DAY), 2))
    trials = [
        (turbine, onset)
        for turbine in np.flatnonzero(np.isfinite(training[1]).sum(1) >= SLOTS_PER_DAY).tolist()
        for onset in range(0, days - _LEAD_IN_DAYS - RAMP_DAYS + 1, _ONSETS_APART_DAYS)
        if seen[turbine, onset + _LEAD_IN_DAYS :][:RAMP_DAYS].mean() >= _LEAST_SEEN_DAYS_SHARE
    ]
    if not trials:
        return None
    drawn = np.random.default_rng(0).permutation(trials)[:_MOST_RAMPS]
    by_turbine = []
    for at in np.unique(drawn[:, 0]):
        scaled, onsets = ScaledMeasures(training[0][at], training[1][at]), drawn[drawn[:, 0] == at, 1]
        by_turbine.append(_rises(scaled, test[0][at], test[1][at], onsets))
    rises = np.concatenate(by_turbine)
    caught, middle = np.isfinite(rises).mean(0), np.median(rises, 0)
    results = [
        MeasureResult(fault, measure, hours, float(caught[f, w, m]), float(middle[f, w, m]))
        for f, fault in enumerate(FAULTS)
        for m, measure in enumerate(MEASURES)
        for w, hours in enumerate(WINDOWS_HOURS)
    ]
    return MeasureTrial(len(rises), results)


def _rises(scaled: ScaledMeasures, measured: Floats, residual: Floats, onsets: Ints) -> Floats:
    """(onset, fault, window length, measure). Days that are above the limit without the ramp do not count."""
    healthy = scaled.daily(measured, residual)
    healthy[:, np.isnan(healthy).all(0)] = np.inf
    limits = np.nanquantile(healthy, 1 - FALSE_DAYS_SHARE, axis=0, method="higher")
    slot = np.arange(-_LEAD_IN_DAYS * SLOTS_PER_DAY, RAMP_DAYS * SLOTS_PER_DAY)
    ramp = np.maximum(slot, 0) * RAMP_K / (RAMP_DAYS * SLOTS_PER_DAY)
    rises = np.empty((len(onsets), len(FAULTS), *limits.shape))
    for row, onset in enumerate(onsets):
        span = slice(onset * SLOTS_PER_DAY, onset * SLOTS_PER_DAY + len(slot))
        for column, hours in enumerate(FAULTS.values()):
            heat = ramp * (slot % SLOTS_PER_DAY < hours * SLOTS_PER_HOUR)
            above = scaled.daily(measured[span] + heat, residual[span] + heat) > limits
            above &= ~(healthy[onset : onset + RAMP_DAYS] > limits)
            rises[row, column] = np.where(above.any(0), (above.argmax(0) + 1) * RAMP_K / RAMP_DAYS, np.inf)
    return rises
