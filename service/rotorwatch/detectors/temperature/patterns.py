"""Heat that a day's median hides, because it comes in bursts or only in some conditions."""

from functools import reduce
from typing import Annotated, NamedTuple

import numpy as np

from rotorwatch.detectors.temperature.excess import PeerExcess
from rotorwatch.detectors.window import RECENT_SLOTS
from rotorwatch.domain.arrays import Flags, Floats, mean, median, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.findings import HOLD_SCORE
from rotorwatch.domain.period import Period
from rotorwatch.domain.time import DAY_S, SLOTS_PER_DAY
from rotorwatch.state.labelled import Model, axes
from rotorwatch.state.memory import Memory

CONDITIONS = ("high_load", "low_load", "warm_air", "cold_air", "after_start")
PATTERNS = (*CONDITIONS, "bursts")
_HALF_HOURS, _FEWEST_HALF_HOURS, _FEWEST_HOURS = 48, 2, 8
_HIGH_LOAD, _HALF_LOAD, _LOW_LOAD = 0.8, 0.5, 0.25
_AFTER_START_HALF_HOURS = 4
_CONFIRMING_DAYS = 3
_BURST_DAYS, _BURST_DAYS_OF = 5, 10
_WARMER_SHARE = 0.8
_HISTORY_DAYS = 100
_DELAY_DAYS = 14
_FEWEST_DAYS = 12
_ACCEPTED_UNSEEN_DAYS = 21
_TRAINING_COUNTS_AS_DAYS = 15
_EACH = "turbine", "temperature"


class UsualPatterns(Model):
    """By turbine, temperature and pattern: the middle and the spread of its daily figure, in kelvin."""

    usual: Annotated[Floats, axes(*_EACH)]
    spread: Annotated[Floats, axes(*_EACH)]


class Day(NamedTuple):
    """Residuals, with a last axis of CONDITIONS where they have one."""

    within: Floats
    outside: Floats
    peak: Floats
    """How far the hottest hour stands above the day's median and the peers' same hour."""


def _selections(week: Period) -> Flags:
    """(condition, turbine, half hour of the last day). The conditions are followed by their opposites."""
    farm = week.farm
    power = or_zero(week.role("power")[:, -SLOTS_PER_DAY:])
    load = power.reshape(len(power), _HALF_HOURS, -1).mean(2) / farm.rated_power_kw
    air, cool, middle, warm = np.full(load.shape, np.nan), 0, 0, 0
    if "ambient_temperature" in farm.column:
        half_hourly = median(week.role("ambient_temperature")[:, 1::3], 0)
        if len(known := np.sort(half_hourly[np.isfinite(half_hourly)])):
            air[:] = half_hourly[-_HALF_HOURS:]
            cool, middle, warm = known[len(known) * np.arange(1, 4) // 4]
    idle = (week.role("power")[:, 1::3] <= 0)[:, -_HALF_HOURS - _AFTER_START_HALF_HOURS :]
    stops = np.zeros((len(idle), _HALF_HOURS + _AFTER_START_HALF_HOURS))
    stops[:, -idle.shape[1] :] = idle
    stops = stops.cumsum(1)
    started = stops[:, _AFTER_START_HALF_HOURS:] > stops[:, :_HALF_HOURS]
    within = load > _HIGH_LOAD, load < _LOW_LOAD, air > warm, air < cool, started
    outside = load < _HALF_LOAD, load > _HALF_LOAD, air < middle, air > middle, ~started
    return np.array([*within, *outside])


def measure(week: Period, residual: Floats, comparison: PeerExcess) -> Day:
    """Of the week's last day, whose residuals these are. The week says which air counts as warm or cold."""
    halves = mean(residual.reshape(len(residual), _HALF_HOURS, 3, -1), 2, 2)
    halves = np.ascontiguousarray(halves.swapaxes(1, 2), np.float32)
    chosen = np.where(_selections(week).swapaxes(0, 1)[:, None], halves[:, :, None], np.float32(np.nan))
    medians = median(chosen, 3, _FEWEST_HALF_HOURS)
    hours = (halves[..., 1:] + halves[..., :-1]) / 2
    hours -= median(hours, 2, _FEWEST_HOURS)[..., None]
    hours -= np.maximum(comparison.shared(hours), 0)
    return Day(medians[..., : len(CONDITIONS)], medians[..., len(CONDITIONS) :], np.fmax.reduce(hours, 2))


def _summary(days: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle, spread and count of (turbine, day, temperature, pattern).

    The spread of the peaks, which are skewed, reaches from their middle to their ninth decile.
    """
    ordered, count = np.sort(days, 1), np.isfinite(days).sum(1)
    low, middle, high, decile = (
        np.take_along_axis(ordered, (share * (count[:, None] - 1) + 0.5).astype(int), 1)[:, 0]
        for share in (0.16, 0.5, 0.84, 0.9)
    )
    spread = (high - low) / 2
    spread[..., -1] = (decile - middle)[..., -1]
    return middle, spread, count


def _keep(latest: Floats, values: Floats) -> None:
    """Append to the last axis where there is a value, so that days without one push nothing out."""
    new = values[..., None]
    np.copyto(latest, np.concatenate([latest[..., 1:], new], -1), where=np.isfinite(new))


def _held(latest: Floats, alarmed: Flags) -> Floats:
    """The lowest of the confirming days raises an alarm; their median keeps it open."""
    lowest = reduce(np.minimum, latest.T).T  # `min` takes three times as long over so short an axis
    return np.where(alarmed[..., None], median(latest, 3, _CONFIRMING_DAYS), lowest)


def _by_pattern(conditions: Floats, bursts: Floats) -> Floats:
    return np.concatenate([conditions, bursts[..., None]], 2)


def fit_patterns(history: Period, residual: Floats) -> UsualPatterns:
    farm, comparison = history.farm, PeerExcess(history.farm)
    outside = np.full((*residual[:, 0].shape, len(CONDITIONS), _CONFIRMING_DAYS), np.nan)
    figures = []
    for end in range(SLOTS_PER_DAY, residual.shape[1] + 1, SLOTS_PER_DAY):
        week = Period(farm, 0, history.values[:, max(end - RECENT_SLOTS, 0) : end])
        day = measure(week, residual[:, end - SLOTS_PER_DAY : end], comparison)
        _keep(outside, day.outside)
        contrast = day.within - median(outside, 3)
        figures.append(_by_pattern(contrast - comparison.shared(contrast), day.peak))
    usual, spread, count = _summary(np.stack(figures, 1))
    usual[count < _FEWEST_DAYS] = spread[count < _FEWEST_DAYS] = np.nan
    return UsualPatterns(usual=usual, spread=spread)


class Patterns:
    """A daily figure for each pattern, set against what that figure has been on the same sensor.

    A condition's figure is the residual within it less that in its opposite, so that a level which wanders
    drops out.
    """

    high_load = 3.0, 2.5
    """The least kelvin, and the multiple of the spread, that three days of high load must all pass."""
    critical_at_high_load = 15.0, 3.75
    """The same, for an alarm to be critical."""
    other_conditions = 5.0, 4.0
    """Stricter, because four tests share what one may spend."""
    bursts = 7.0, 1.7
    """The least kelvin, and the multiple of the ninth decile, for the peaks of five days in ten."""

    def __init__(self, farm: Farm, memory: Memory, trained: UsualPatterns | None) -> None:
        self._comparison = PeerExcess(farm)
        unknown: Floats = np.array(np.nan)
        self._trained = (trained.usual, trained.spread) if trained else (unknown, unknown)
        recent = memory.under(repair="reset", retraining="adapt")
        by_condition = *_EACH, len(CONDITIONS), _CONFIRMING_DAYS
        self._within = recent.array("pattern_within", *by_condition)
        self._outside = recent.array("pattern_outside", *by_condition)
        self._contrasts = recent.array("pattern_contrasts", *by_condition)
        self._same_day = recent.array("pattern_same_day", *_EACH, len(CONDITIONS), dtype=np.float32)
        """The contrast on the latest days that had both a condition and its opposite."""
        self._peaks = recent.array("pattern_peaks", *_EACH, _BURST_DAYS_OF)
        self._carried = recent.array("pattern_carried", *_EACH, len(CONDITIONS), fill=False, dtype=bool)
        self._absorbed = recent.array("pattern_absorbed", *_EACH, len(CONDITIONS), fill=0)
        """What newer models have learnt of the fault behind an open alarm."""
        self._days = recent.rolling("pattern_days", _HISTORY_DAYS, "temperature", len(PATTERNS))
        self._usual = recent.array("pattern_usual", *_EACH, len(PATTERNS), fill=self._trained[0])
        self._spread = recent.array("pattern_spread", *_EACH, len(PATTERNS), fill=self._trained[1])
        accepted = memory.under(repair="reset", retraining="keep", verdict="adapt")
        self._accepted = accepted.array("pattern_accepted", *_EACH, len(PATTERNS))
        """The figure that a false alarm has made usual."""

    def add_day(self, week: Period, residual: Floats, level: Floats, unusual: Flags) -> None:
        """`level` is each sensor's normal, and NaN where the day is not to count."""
        day = measure(week, residual + 0 * level[:, None].astype(np.float32), self._comparison)
        _keep(self._outside, day.outside)
        contrast = day.within - median(self._outside, 3)
        contrast -= self._comparison.shared(contrast - self._usual[..., :-1], unusual[..., None])
        if (first := self._carried & np.isfinite(contrast)).any():
            moved = np.where(first, or_zero(contrast - median(self._contrasts, 3)), 0)
            self._usual[..., :-1] += moved
            self._contrasts += moved[..., None]
            self._days.last()[..., :-1] += moved[:, None]
            self._absorbed -= moved
            self._carried[first] = False
        _keep(self._within, day.within - level[..., None] + self._absorbed)
        _keep(self._contrasts, contrast)
        _keep(self._peaks, day.peak)
        both = (day.within - day.outside + self._absorbed).astype(np.float32)
        self._same_day[:] = mean(np.array([self._same_day, both]), 0)
        self._days.push(_by_pattern(contrast, day.peak))

    def judge(self, alarmed: Flags) -> tuple[Floats, Floats]:
        """Scores, and the kelvin behind them, by turbine, temperature and pattern."""
        usual, spread = np.fmax(self._usual, self._accepted), self._spread
        least, spreads = np.array([self.high_load, *[self.other_conditions] * (len(CONDITIONS) - 1)]).T
        typical = median(self._contrasts, 3, _CONFIRMING_DAYS) - usual[..., :-1]
        held = _held(self._contrasts, alarmed) - usual[..., :-1]
        # The part must itself be warmer then, or running cooler at other times would accuse it.
        warmer = _held(self._within, alarmed)
        limit = np.maximum(least, spreads * spread[..., :-1])
        conditions = np.minimum(held / limit, warmer / np.maximum(least, _WARMER_SHARE * limit))

        peaks, calm = -np.sort(-self._peaks, 2)[..., :_BURST_DAYS], usual[..., -1]
        limit = np.maximum(self.bursts[0], self.bursts[1] * (calm + spread[..., -1]))
        bursts = (peaks[..., -1] - calm) / (limit - calm)
        return _by_pattern(conditions, bursts), _by_pattern(typical, peaks[..., _BURST_DAYS // 2])

    def accept(self, turbine: int, sensors: Flags) -> None:
        scores, kelvin = self.judge(np.ones(self._peaks.shape[:2], bool))
        kelvin[..., :-1] += np.fmax(self._usual, self._accepted)[..., :-1]
        np.copyto(
            self._accepted[turbine], kelvin[turbine], where=sensors[:, None] & (scores[turbine] >= HOLD_SCORE)
        )

    def critical_k(self) -> Floats:
        """By turbine, temperature and pattern: the rise that is critical, as only one at high load can be."""
        kelvin = np.full(self._spread.shape, np.inf)
        kelvin[..., 0] = np.fmax(
            self.critical_at_high_load[0], self.critical_at_high_load[1] * self._spread[..., 0]
        )
        return kelvin

    def same_day_rise(self, turbine: int, sensor: int) -> Floats:
        return or_zero(self._same_day[turbine, sensor] - self._usual[turbine, sensor, :-1])

    def rise_by_day(self, turbine: int, sensor: int, pattern: int) -> Floats:
        return np.asarray(
            self._days.last()[turbine, :, sensor, pattern] - self._usual[turbine, sensor, pattern]
        )

    def learn(self, alarmed: Flags, now: int) -> None:
        """Weekly, from days that are two weeks old. What came and went by itself is this sensor's way."""
        self._absorbed[~alarmed] = 0
        if now // DAY_S % 7:
            return
        if np.isfinite(self._accepted).any():
            highest = np.fmax.reduce(self._days.last(_ACCEPTED_UNSEEN_DAYS), 1)
            self._accepted[highest < (self._usual + self._accepted) / 2] = np.nan
        *recent, count = _summary(self._days.last()[:, :-_DELAY_DAYS])
        share = count / (count + _TRAINING_COUNTS_AS_DAYS)
        for known, found, trained in zip((self._usual, self._spread), recent, self._trained, strict=True):
            blended = np.where(np.isnan(trained), found, trained + share * (found - trained))
            np.copyto(known, blended, where=(count >= _FEWEST_DAYS) & ~alarmed[..., None])

    def follow_new_model(self, alarmed: Flags) -> None:
        """The new model may have learnt the fault, so a pattern in alarm keeps its rise and its limits."""
        held = alarmed[..., None] & (self.judge(alarmed)[0] >= HOLD_SCORE)
        self._carried[:] = carried = held[..., :-1]
        self._outside[:] = self._contrasts[~carried] = np.nan
        self._absorbed[~carried] = 0
        np.copyto(self._days.last()[..., :-1], np.nan, where=~carried[:, None])
        for known, trained in zip((self._usual, self._spread), self._trained, strict=True):
            np.copyto(known, trained, where=~held & np.isfinite(trained))
