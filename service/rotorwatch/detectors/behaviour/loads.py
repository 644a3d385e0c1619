"""Load statistics against the farm, and each turbine's dissimilarity κ. Context: they join no alarm."""

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.behaviour.common import columns_named, month_number, sample, wind_reaching
from rotorwatch.detectors.behaviour.load_sums import NEAR_RATED, UNITS, LoadSums
from rotorwatch.detectors.temperature.peers import distances
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Floats, Plain, mean, median, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.history import History
from rotorwatch.domain.time import DAY_S, SLOTS_PER_HOUR
from rotorwatch.models.power.curves import fit_curves, training_sample
from rotorwatch.models.temperature.drivers import speed_role
from rotorwatch.state.labelled import Model

_KAPPA_ROLES = ("wind_speed", "power", "pitch")
_AT_RATED = 0.97
_FEWEST_DAYS = 7
_FEWEST_RECORDS = 3 * SLOTS_PER_HOUR
_MOST_RECORDS = 100_000
_MONTHS_KEPT = 12


def kappa(series: Floats) -> Floats:
    """From (signal, turbine, slot), the median distance of each turbine to the others: (turbine, signal)."""
    own = np.arange(series.shape[1])
    between = distances(series, _FEWEST_RECORDS)
    between[:, own, own] = np.nan
    return median(between, 2).T


def from_farm_mean(values: Floats) -> Floats:
    """Axis 0 is the turbine. One turbine alone has nothing to deviate from."""
    return values - mean(values, 0, at_least=2)


def _ratio(sums: Floats, fewest: int) -> Floats:
    """The last axis starts with a numerator and its denominator, and ends with a count."""
    return np.asarray(sums[..., 0] / np.where(sums[..., -1] >= fewest, sums[..., 1], np.nan))


def _kappa_columns(farm: Farm) -> list[int]:
    default = [role for role in (*_KAPPA_ROLES, speed_role(farm)) if role and role in farm.column]
    columns = columns_named(farm, farm.behaviour.loads.kappa_signals or default, "loads.kappa_signals")
    for column in columns:
        if farm.channels[column][1].circular:
            raise SwitchedOff(f"behaviour.loads.kappa_signals: {farm.tags[column]} is a direction; remove it")
    return list(dict.fromkeys(columns))


class LoadModel(Model):
    curve_kw: Floats
    rated_wind_m_s: float | None
    rated_speed_rpm: dict[str, float]
    """By role."""


class Loads(Detector):
    """Each load statistic less the farm's mean, and κ: a signal's median distance to the others'.

    After Tautz-Weinert's thesis.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Loads, "loss", 0.25).highest("kappa", "power")
    'T02'
    """

    name = "loads"
    needs = ("power", "wind_speed")
    every_hours = 24
    model_type = LoadModel

    def __init__(self, farm: Farm, model: LoadModel) -> None:
        super().__init__(farm, model)
        settings, speed = farm.behaviour.loads, speed_role(farm)
        self._rated_wind_m_s = settings.rated_wind_m_s or model.rated_wind_m_s
        self._rated_speed_rpm = settings.rated_speed_rpm or model.rated_speed_rpm.get(speed or "")
        self._kappa_columns = np.array(_kappa_columns(farm))
        self._kappa_tags = tuple(farm.tags[at] for at in self._kappa_columns)
        self._day = LoadSums(farm, model.curve_kw, self._rated_wind_m_s, self._rated_speed_rpm)
        months = self.memory.under(repair="keep", retraining="keep")
        self._sums = months.rolling("sums", _MONTHS_KEPT, len(UNITS), 3, fill=0, dtype=np.float64)
        self._kappas = months.rolling("kappas", _MONTHS_KEPT, 2, "signal", fill=0)

    @classmethod
    def check(cls, farm: Farm) -> None:
        super().check(farm)
        _kappa_columns(farm)

    @classmethod
    def fit(cls, history: History) -> LoadModel:
        farm, usable = history.farm, history.normal_running(_FEWEST_DAYS)
        records = sample(history.values, usable, _MOST_RECORDS)
        wind, power = records[:, farm.column["wind_speed"]], records[:, farm.column["power"]]
        (rated_wind,) = wind_reaching(wind, power, np.array([_AT_RATED * farm.rated_power_kw]))
        speeds = {}
        if role := speed_role(farm):
            loaded = records[power > NEAR_RATED * farm.rated_power_kw, farm.column[role]]
            if (rated := float(median(loaded, 0, _FEWEST_RECORDS))) > 0:
                speeds[role] = rated
        curves = fit_curves(*training_sample(history)[1:], farm.performance)
        curve_kw = curves.in_usual_air() * farm.rated_power_kw
        rated_wind = rated_wind if rated_wind > 0 else None
        return LoadModel(curve_kw=curve_kw, rated_wind_m_s=rated_wind, rated_speed_rpm=speeds)

    def update(self, window: Window) -> None:
        day = window.last(24)
        months, month = self.memory.notes.setdefault("months", []), month_number(window.end - DAY_S)
        if months[-1:] != [month]:
            months[:] = [*months, month][-_MONTHS_KEPT:]
            for rolling in (self._sums, self._kappas):
                rolling.extend()

        today, this_month = self._day.of(day.values, day.producing), self._sums.last()[:, -1]
        this_month += today
        both = np.array([today, this_month]).take(self._day.places, 2)
        deviations = from_farm_mean(_ratio(both, _FEWEST_RECORDS).swapaxes(0, 1))
        window.publish("load_deviation", deviations[:, 0], self._day.names)
        window.publish("load_deviation_month", deviations[:, 1], self._day.names)

        kappas = kappa(np.where(day.producing, day.values.transpose(2, 0, 1)[self._kappa_columns], np.nan))
        window.publish("kappa", kappas, self._kappa_tags)
        totals, days = self._kappas.last()[:, -1].swapaxes(0, 1)
        totals[:, self._kappa_columns] += or_zero(kappas)
        days[:, self._kappa_columns] += np.isfinite(kappas)

    def details(self) -> Plain:
        months = self.memory.notes.get("months", [])
        kept = slice(_MONTHS_KEPT - len(months), None)
        values = _ratio(self._sums.last()[:, kept, self._day.places], _FEWEST_RECORDS)
        return {
            "months": [f"{month // 12}-{month % 12 + 1:02}" for month in months],
            "statistics": {name: UNITS[name] for name in self._day.names},
            "values": values,
            "deviations": from_farm_mean(values),
            "kappa_signals": list(self._kappa_tags),
            "kappa": _ratio(self._kappas.last()[:, kept].swapaxes(2, 3)[:, :, self._kappa_columns], 1),
            "rated_wind_m_s": self._rated_wind_m_s,
            "rated_speed_rpm": self._rated_speed_rpm,
        }
