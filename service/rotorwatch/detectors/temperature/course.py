"""The course of a rise: when it began, in what shape, and where it is heading."""

from math import exp, hypot
from typing import Literal, NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Floats, median, or_zero

_GROWTH_DAYS = np.array([0, 1, 7, 14, 28, 42, 56, 1000])
_STEPS = 2
"""The first of these are steps: at midnight, and within a day."""
_SPAN_DAYS = np.maximum(_GROWTH_DAYS, 0.5)
_NORMAL_DAYS_BEFORE = 3
"""A rise is counted from the sensor's normal, which stands in for days before the first."""
_LEVELLING_MUST_GAIN = 12.0
_STEP_MUST_GAIN = 3.0
"""In variances of a day, over a rise that goes on. A step that gains less leaves the shape unclear."""
_JUMP_DAYS, _JUMP_K, _JUMP_SIGMAS = 4, 3.0, 2.5
"""A jump between so many days on either side of a step speaks for it, and the lack of one against it."""
_FASTEST_GROWTH_K_PER_DAY = 0.5
"""Between days that lie far apart, wear alone makes a jump."""
_ERROR_INFLATION = 2.0
"""Neighbouring days err together, which least squares does not know."""
_LEAST_RATE_ERROR = 0.3
_SIGMAS_80_PERCENT = 1.28


class Course(NamedTuple):
    shape: Literal["step", "ramp", "plateau", "unclear"]
    days: int
    """Since it began."""
    from_the_first: bool
    """No day before it is known, so it may be older."""
    now_k: float
    k_per_day: float = 0
    rate_error: float = 0
    """The standard error of `k_per_day`, as a share of it."""

    def days_until(self, kelvin: float, error_k: float = 0) -> tuple[float, float, float]:
        """If a ramp goes on: the likeliest wait, and the ends of its 80 % interval.

        `error_k` is the doubt about the height that it must reach.
        """
        wait = max(kelvin - self.now_k, 0) / self.k_per_day
        # An error in the rate moves today's level too, as the line turns about the middle of the rise.
        lever = wait + self.days / 2
        errors = _ERROR_INFLATION * self.rate_error, _LEAST_RATE_ERROR, error_k / (self.k_per_day * lever)
        factor = exp(_SIGMAS_80_PERCENT * min(hypot(*errors), 1))
        return wait, max(wait + lever * (1 / factor - 1), 0), wait + lever * (factor - 1)


def fit_course(daily_k: Floats) -> Course:
    """Least squares over every day of onset and several lengths of growth. At least one day must be known."""
    known = np.flatnonzero(np.isfinite(daily_k))
    time = np.append(np.full(_NORMAL_DAYS_BEFORE, -1), known + 0.5)
    rise = np.append(np.zeros(_NORMAL_DAYS_BEFORE), daily_k[known])
    left = rise - (middle := rise.mean())
    # A curve is zero before its onset, so its sums are over the days since: (day since, onset).
    since = np.arange(len(daily_k))
    days_on = np.append(daily_k - middle, np.full(len(since), np.nan))[since[:, None] + known]
    curves, seen = np.minimum((since + 0.5) / _SPAN_DAYS[:, None], 1), np.isfinite(days_on) * 1.0
    means = curves @ seen / len(time)
    squares = curves**2 @ seen - len(time) * means**2
    height = np.maximum(curves @ or_zero(days_on), 0) / squares
    misfit = left @ left - height**2 * squares
    variance = max(misfit.min() / max(len(time) - 3, 1), 1e-4)
    age = len(daily_k) - known
    penalty = np.where(_GROWTH_DAYS[:, None] < age, _LEVELLING_MUST_GAIN, 0)
    penalty[:_STEPS] = 0
    cost = misfit / variance + penalty
    step_onset = int(cost[:_STEPS].min(0).argmin())
    # A step and a ramp fit a single day equally well, and rounding must not choose between them.
    lead = round(float(cost[_STEPS:].min() - cost[:_STEPS].min()), 6)
    lead += _STEP_MUST_GAIN * _jumped(time, rise, _NORMAL_DAYS_BEFORE + step_onset, variance**0.5)
    cost[slice(_STEPS, None) if lead >= 0 else slice(_STEPS)] = np.inf
    best = length, onset = np.unravel_index(np.argmin(cost), cost.shape)
    days, span = int(age[onset]), float(_SPAN_DAYS[length])
    now_k = float(middle + height[best] * (min(days / span, 1) - means[best]))
    course = Course("unclear", days, bool(onset == 0), now_k)
    if not height[best] or 0 <= lead < _STEP_MUST_GAIN:
        return course
    if lead >= 0 or span < days:
        return course._replace(shape="step" if lead >= 0 else "plateau")
    error = np.sqrt(variance / squares[best]) / height[best]
    return course._replace(shape="ramp", k_per_day=float(height[best] / span), rate_error=float(error))


def _jumped(time: Floats, rise: Floats, onset: int, sigma: float) -> int:
    """1 for a plain jump on this day, -1 for none, and 0 if noise could have made it."""
    first = min(onset + 1, len(rise) - 1)
    before, after = slice(max(onset - _JUMP_DAYS, 0), onset), slice(first, first + _JUMP_DAYS)
    jump, days = (float(median(one[after], 0) - median(one[before], 0)) for one in (rise, time))
    if jump < max(_JUMP_K, _FASTEST_GROWTH_K_PER_DAY * days):
        return -1
    return int(jump >= _JUMP_SIGMAS * sigma)
