"""What the predictors of vibration alarms see: a day's means of SCADA signals, every six hours."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rotorwatch.domain.arrays import Floats, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.period import Period
from rotorwatch.domain.time import HOUR_S, SLOT_S, SLOTS_PER_DAY

SAMPLE_S = 6 * HOUR_S
_SAMPLE_SLOTS = SAMPLE_S // SLOT_S
_SAMPLES_PER_DAY = SLOTS_PER_DAY // _SAMPLE_SLOTS
_CONDITIONS = (
    "power",
    "wind_speed",
    "wind_speed_deviation",
    "rotor_speed",
    "generator_speed",
    "pitch",
    "ambient_temperature",
)


def own_tags(farm: Farm) -> list[str]:
    """Signals that tell of one turbine's health. They enter as their excess over the farm's median."""
    shaking = [signal.tag for role, signal in farm.signals.items() if role == "nacelle_vibration"]
    return [*shaking, *farm.temperature_tags]


def input_tags(farm: Farm) -> list[str]:
    return [*(farm.signals[role].tag for role in _CONDITIONS if role in farm.signals), *own_tags(farm)]


def daily_means(period: Period, tags: Sequence[str]) -> Floats:
    """(turbine, sample, tag) over the production of each sample's last day.

    NaN with less than six hours of it, and for a tag that the farm no longer has.
    """
    farm, values, producing = period.farm, period.values, period.producing
    means = np.full((len(values), values.shape[1] // _SAMPLE_SLOTS, len(tags)), np.nan)
    own = own_tags(farm)
    for at, tag in enumerate(tags):
        if tag in farm.tags:
            series = np.where(producing, values[:, :, farm.tags.index(tag)], np.nan)
            if tag in own:
                series = series - median(series, 0, at_least=3)
            count = _daily_sums(np.isfinite(series).astype(float))
            count[count < _SAMPLE_SLOTS] = np.nan
            means[:, :, at] = _daily_sums(np.nan_to_num(series)) / count
    return means


def _daily_sums(series: Floats) -> Floats:
    sums = series.reshape(len(series), -1, _SAMPLE_SLOTS).sum(2, dtype=np.float64)
    padded = np.pad(sums, ((0, 0), (_SAMPLES_PER_DAY - 1, 0)))
    return np.asarray(sliding_window_view(padded, _SAMPLES_PER_DAY, 1).sum(2))


def usual_excess(farm: Farm, means: Floats) -> Floats:
    """(turbine, input): each turbine's lasting excess, which says nothing of its health; 0 for conditions."""
    return np.where(np.isin(input_tags(farm), own_tags(farm)), median(means, 1, 7 * _SAMPLES_PER_DAY), 0)
