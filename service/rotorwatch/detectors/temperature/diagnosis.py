"""What a lasting rise is: its shape, its onset, and the days until it turns critical or reaches its limit."""

from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.temperature.course import Course, fit_course
from rotorwatch.detectors.temperature.normal import Normal
from rotorwatch.detectors.temperature.patterns import PATTERNS, Patterns
from rotorwatch.detectors.temperature.wording import Rise, Wait
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Flags, Floats, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import DAY_S, SLOT_S
from rotorwatch.state.memory import Memory

_ONSET_FIXED_AFTER_S = 70 * DAY_S
"""Before the days that show it are forgotten."""
_PLAIN_SCORE = 0.75
_WEEK_DAYS = 7
_HIGH_LOAD = PATTERNS.index("high_load")
_FULL_OVER_HIGH_LOAD = 1.25
"""A limit is reached at full load, where a fouled cooler costs more than at high load as a whole."""
_HOTTEST_DAYS, _FEWEST_HOTTEST_DAYS = 60, 10
_HOT_DAY_QUANTILE = 0.9
_EACH = "turbine", "temperature"


class Tested(NamedTuple):
    """What the tests of the whole day, or of each pattern, found."""

    score: Floats
    kelvin: Floats
    critical_k: Floats
    """The rise at which the alarm would be critical."""


class Diagnosis:
    def __init__(self, farm: Farm, memory: Memory, normal: Normal, patterns: Patterns) -> None:
        self._farm, self._normal, self._patterns = farm, normal, patterns
        afresh = memory.under(repair="reset", retraining="keep", verdict="reset")
        self._warm_since = afresh.array("warm_since", *_EACH)
        self._watched_from = afresh.array("watched_from", *_EACH, fill=0)
        self._hottest = None
        if np.isfinite(farm.temperature_limits).any():
            self._hottest = afresh.rolling("hottest", _HOTTEST_DAYS, "temperature")

    def add_day(self, window: Window, today: Floats) -> None:
        """Before the day is added to the sensors' normal."""
        if (new := np.isnan(self._normal.excess.last()).all(1)).any():
            first = np.isfinite(today).argmax(1)
            self._watched_from[new] = (window.end - DAY_S + SLOT_S * first)[new]
        if self._hottest:
            self._hottest.push(np.fmax.reduce(window.values(24)[:, :, self._farm.temperature_columns], 1))

    def cooled(self, sensors: Flags) -> None:
        self._warm_since[sensors] = np.nan

    def describe(
        self, at: tuple[int, int], whole: Tested, patterns: Tested, critical: bool, now: int
    ) -> Rise:
        pattern = self._pattern(at, whole, patterns)
        days = None if pattern is None else self._patterns.rise_by_day(*at, pattern)
        if days is None or np.isnan(days).all():
            days = self._normal.excess.last()[at[0], :, at[1]]
        course = fit_course(days)
        older = course.from_the_first
        if now - self._warm_since[at] > _ONSET_FIXED_AFTER_S:
            older = self._warm_since[at] < self._watched_from[at] + DAY_S
        else:
            self._warm_since[at] = max(now - course.days * DAY_S, self._watched_from[at])
        _, kelvin, critical_k = (
            (one[at] for one in whole) if pattern is None else (one[at][pattern] for one in patterns)
        )
        shape = course.shape if pattern is None else PATTERNS[pattern]
        growth = 0 if shape == "bursts" else course.k_per_day * _WEEK_DAYS
        rise = Rise(shape, float(kelvin), int(self._warm_since[at]), bool(older), growth)
        if course.shape != "ramp" or pattern not in (None, _HIGH_LOAD):
            return rise
        noise_k = float(or_zero(self._normal.noise)[at])
        # The week's median, which decides, trails a ramp by half a week.
        to_critical = None if critical else course.days_until(critical_k + growth / 2, noise_k / 2)
        if pattern == _HIGH_LOAD:
            course = course._replace(k_per_day=course.k_per_day * _FULL_OVER_HIGH_LOAD)
        limit_c = self._farm.temperature_limits[at[1]]
        return rise._replace(
            to_critical=to_critical, to_limit=self._to_limit(at, course, limit_c), limit_c=limit_c
        )

    def _pattern(self, at: tuple[int, int], whole: Tested, patterns: Tested) -> int | None:
        """One names the rise if it leads the tests, or is plain and larger than the day's excess."""
        score, kelvin, excess = patterns.score[at].copy(), patterns.kelvin[at], whole.kelvin[at]
        # After a step, a condition seems warm for as long as its opposite has not come again.
        unproven = self._patterns.same_day_rise(*at) < kelvin[:-1] / 2
        score[:-1][unproven & (excess > kelvin[:-1] / 2)] = 0
        # Heat that comes with a condition also looks like bursts.
        best = int((score[:-1] if score[:-1].max() >= _PLAIN_SCORE else score).argmax())
        plain = score[best] >= _PLAIN_SCORE and kelvin[best] > excess
        leads = score.max() == patterns.score[at].max() and score.max() > np.fmax(whole.score[at], 0)
        return best if plain or leads else None

    def _to_limit(self, at: tuple[int, int], course: Course, limit_c: float) -> Wait | None:
        """It is reached on a hot day: one like those of the last weeks, with the rise as it will be then."""
        if not self._hottest or np.isinf(limit_c):
            return None
        age = np.arange(_HOTTEST_DAYS, 0, -1) - 0.5
        as_today = self._hottest.last()[at[0], :, at[1]] + course.k_per_day * np.minimum(age, course.days)
        known = as_today[np.isfinite(as_today)]
        if len(known) < _FEWEST_HOTTEST_DAYS:
            return None
        usual, hot = np.quantile(known, [0.5, _HOT_DAY_QUANTILE])
        return course.days_until(course.now_k + limit_c - hot, (hot - usual) / 2)
