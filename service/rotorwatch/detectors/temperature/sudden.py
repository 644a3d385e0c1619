"""The fast path: a large rise within hours, beyond what the sensor has shown in health."""

import warnings

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.temperature import wording
from rotorwatch.detectors.temperature.components import Components
from rotorwatch.detectors.temperature.expected import Residuals
from rotorwatch.detectors.temperature.normal import Normal
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Flags, Floats, compiled, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.findings import Explanation
from rotorwatch.domain.history import History
from rotorwatch.domain.time import DAY_S, STEP_HOURS, STEP_S, STEP_SLOTS
from rotorwatch.state.labelled import BySensor, Model

_PEAK_QUANTILE = 0.998
_FEWEST_SLOTS = STEP_SLOTS // 2
_WEEK_DAYS = 7
_EACH = "turbine", "temperature"


def _peaks(held: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanquantile(held, _PEAK_QUANTILE, 1), np.float64)


@compiled
def _follow(
    excess: Floats,
    hot: Flags,
    alarmed: Flags,
    lasts: Flags,
    kept: float,
    highest_peak: Floats,
    state: tuple[Floats, ...],
) -> Floats:
    """The excess that has held for two windows running.

    A brief excursion that raised no alarm is this sensor's way, and no news next time: it teaches the peak.
    """
    before, hot_since, excursion, peak = state
    held = np.empty(excess.shape)
    for turbine, sensor in np.ndindex(excess.shape):
        at = turbine, sensor
        held[at], before[at] = np.minimum(excess[at], before[at]), excess[at]
        excursion[at] = np.fmax(excursion[at], held[at])
        over = not (hot[at] or np.isnan(excess[at]))
        taught = excursion[at] if over and not (alarmed[at] or lasts[at]) else 0
        peak[at] = min(max(peak[at] * kept, taught), highest_peak[at])
        if over:
            excursion[at], hot_since[at] = 0, np.nan
    return held


class HealthyPeaks(Model):
    peak: BySensor


class SuddenRise(Detector):
    """Alarms on two windows running in which the residual is far above the sensor's healthy peak.

    The method is our own.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(SuddenRise, "heat", 20, "main_bearing_temp", days=1).raised
    ['T02 main_bearing']
    """

    name = "sudden_rise"
    model_type = HealthyPeaks
    reads = (Residuals, Normal)

    above_peak = 2.2
    """The limit is this multiple of the sensor's healthy peak,"""
    smallest_k, largest_k = 10.0, 30.0
    """but within these."""
    peak_half_life_days = 365
    most_growth = 1.5
    """Peaks learnt in the stream raise the trained limit by this factor at most: a fault may grow in fits."""
    sudden_for_s = 2 * DAY_S
    """A longer excursion teaches no peak, and is left to the slow path."""

    def __init__(self, farm: Farm, model: HealthyPeaks) -> None:
        super().__init__(farm, model)
        self._components = Components(farm)
        excursion = self.memory.under(repair="reset", retraining="keep", verdict="reset")
        self._before = excursion.array("before", *_EACH)
        self._hot_since = excursion.array("hot_since", *_EACH)
        self._excursion = excursion.array("excursion", *_EACH, fill=0)
        trained = np.nan_to_num(np.fmax(model.peak, median(model.peak, 0)))
        self._peak = self.memory.under(repair="reset", retraining="reset").array("peak", *_EACH, fill=trained)
        self._highest_peak = np.maximum(trained, self.most_growth * self._limit(trained) / self.above_peak)

    @classmethod
    def fit(cls, history: History) -> HealthyPeaks:
        """How far each sensor has stood above its model for two windows running."""
        from scipy.ndimage import maximum_filter1d

        residual = history.results.read(Residuals).first
        by_window = residual.reshape(len(residual), -1, STEP_SLOTS, residual.shape[2])
        steps = np.array([median(turbine, 1, _FEWEST_SLOTS) for turbine in by_window])
        held = np.minimum(steps[:, 1:], steps[:, :-1])
        # What would have raised an alarm by the farm's usual peak is no healthy one, nor are its flanks.
        beyond = held > (cls._limit(median(_peaks(held), 0)) if len(held) > 2 else cls.smallest_k)
        held[maximum_filter1d(beyond, 2 * cls.sudden_for_s // STEP_S + 1, 1)] = np.nan
        return HealthyPeaks(peak=_peaks(held))

    def update(self, window: Window) -> None:
        normal, residual = window.results.read(Normal), window.results.read(Residuals).first
        rise = median(residual[:, -STEP_SLOTS:], 1, _FEWEST_SLOTS) - normal.level
        limit = self._limit(self._peak * normal.widening)
        hot = rise * self.farm.sensitivity >= limit / 2
        shared: Floats = np.zeros(rise.shape)
        if np.count_nonzero(hot):
            shared = np.maximum(normal.comparison.shared(rise, normal.unusual), 0)
            rise[hot & self._doubtful(window, hot)] = np.nan
            np.copyto(self._hot_since, window.end - STEP_S, where=hot & np.isnan(self._hot_since))
        excess, alarmed = rise - shared, self._components.alarmed(window)
        lasts = self._hot_since < window.end - self.sudden_for_s
        kept = 0.5 ** (STEP_S / (self.peak_half_life_days * DAY_S))
        state = self._before, self._hot_since, self._excursion, self._peak
        held = _follow(excess, hot, alarmed, lasts, kept, self._highest_peak, state)

        score, unresolved = np.where(hot, held, excess) / limit, np.isfinite(self._hot_since)
        # Once the lasting rise has taken over, it tells the story, but for a sudden rise on top of it.
        if np.count_nonzero(lasts := lasts & unresolved & normal.unusual):
            score[lasts & ~(held - median(normal.excess.last(_WEEK_DAYS), 1) >= limit)] = 0
        score[window.broken] = 0

        def explain(turbine: int, at: int) -> Explanation:
            peers = float(shared[turbine, at]) if normal.comparison.has_peers else None
            since = int(np.fmin(self._hot_since[turbine, at], window.end - STEP_S))
            told = wording.sudden_rise(
                self._components.part(at), float(excess[turbine, at]), since, window.end, peers
            )
            return Explanation(told[0], evidence=told[1], critical=bool(score[turbine, at] >= 1))

        window.report(self._components.finding(self.name, "condition", score, explain, alarmed & unresolved))

    @classmethod
    def _limit(cls, peak: Floats) -> Floats:
        limit: Floats = np.minimum(np.maximum(cls.above_peak * peak, cls.smallest_k), cls.largest_k)
        return limit

    def _doubtful(self, window: Window, hot: Flags) -> Flags:
        """A value that stands still may be frozen, and most components rising at once points to an input."""
        readings = window.values(STEP_HOURS)[:, :, self.farm.temperature_columns]
        still = np.fmax.reduce(readings, 1) == np.fmin.reduce(readings, 1)
        components = self._components.any(hot)
        return np.asarray(still | (components.sum(1, keepdims=True) > max(2, components.shape[1] / 2)))
