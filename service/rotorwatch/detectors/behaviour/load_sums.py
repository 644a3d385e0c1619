"""Load statistics as numerators and denominators, so that days add up to months."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, compiled
from rotorwatch.domain.config import Farm
from rotorwatch.models.power.bins import read_curve
from rotorwatch.models.temperature.drivers import speed_role

NEAR_RATED = 0.9
UNITS = {
    "mean_wind": "m/s",
    "turbulence_intensity": "1",
    "near_rated_power": "1",
    "above_rated_wind": "1",
    "near_rated_speed": "1",
    "power_factor_deficit": "1",
    "reactive_power": "kvar",
    "power_deviation": "kW",
    "energy_ratio": "1",
}
_STATISTICS = len(UNITS)
_ROLES = ("wind_speed", "wind_speed_deviation", "power", "power_deviation", "power_factor", "reactive_power")


@compiled
def _sum_terms(
    signals: Floats, expected_kw: Floats, producing: Flags, limits: tuple[float, float, float]
) -> Floats:
    """(turbine, statistic, 3). `limits` are the power, wind and speed above which time is counted."""
    sums = np.zeros((len(signals), _STATISTICS, 3))
    near_rated_kw, rated_wind, near_rated_rpm = limits
    for turbine, slot in np.ndindex(producing.shape):
        if not producing[turbine, slot]:
            continue
        wind, wind_deviation, power, power_deviation, factor, reactive, speed = signals[turbine, slot]
        terms = (
            (wind, 1.0),
            (wind_deviation / wind, 1.0),
            (np.maximum(np.sign(power - near_rated_kw), 0), 1.0),
            (np.maximum(np.sign(wind - rated_wind), 0), 1.0),
            (np.maximum(np.sign(speed - near_rated_rpm), 0), 1.0),
            (1 - (power / np.hypot(power, reactive) if np.isnan(factor) else abs(factor)), 1.0),
            (reactive, 1.0),
            (power_deviation, 1.0),
            (power, expected_kw[turbine, slot]),
        )
        for at, (numerator, denominator) in enumerate(terms):
            if np.isfinite(numerator + denominator):
                sums[turbine, at, 0] += numerator
                sums[turbine, at, 1] += denominator
                sums[turbine, at, 2] += 1
    return sums


class LoadSums:
    """`curve_kw` gives the expected energy. A rated wind or speed that is not known is None."""

    def __init__(self, farm: Farm, curve_kw: Floats, wind_m_s: float | None, speed_rpm: float | None) -> None:
        self._curve_kw = curve_kw
        self._limits = (
            NEAR_RATED * farm.rated_power_kw,
            float(wind_m_s or np.nan),
            NEAR_RATED * (speed_rpm or np.nan),
        )
        roles = (*_ROLES, speed_role(farm) or "")
        self._columns = np.array([farm.column.get(role, 0) for role in roles])
        self._blank_absent = np.array([0 if role in farm.column else np.nan for role in roles], float)
        complete_day = np.ones((1, 2, len(farm.tags)), np.float32)
        self.places = np.flatnonzero(self.of(complete_day, np.ones((1, 2), bool))[0, :, -1])
        """The statistics that this farm's signals allow."""
        self.names = tuple(list(UNITS)[at] for at in self.places)

    def of(self, values: Floats, producing: Flags) -> Floats:
        """For each turbine and each of UNITS: the numerator, the denominator and the count of records."""
        signals = values.take(self._columns, 2) + self._blank_absent
        return _sum_terms(signals, read_curve(self._curve_kw, signals[..., 0]), producing, self._limits)
