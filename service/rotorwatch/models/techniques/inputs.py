"""Choose a temperature's inputs. A column is one of the farm's signals, or after those a driver."""

from dataclasses import dataclass

import numpy as np

from rotorwatch.domain.arrays import Floats, Ints, mean
from rotorwatch.domain.signals import TEMPERATURE
from rotorwatch.models.temperature.drivers import AMBIENT, NAMES
from rotorwatch.models.temperature.samples import Samples

_OPERATING = ("ambient_temperature", "power", "pitch", "speed", "yaw_error")
_CLOSEST = 5
_MOST_ROWS = 50_000
_TEMPERATURE_MARGIN_K = 20.0
_LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class Rows:
    """Samples of one temperature, with no value missing."""

    inputs: Floats
    target: Floats
    turbine: Ints
    margins: Floats
    """How far beyond its range in training each input may be trusted; NaN for one standard deviation."""


class Candidates:
    """The possible inputs of one temperature, in the samples that it can be fitted to."""

    def __init__(self, samples: Samples, temperature: int) -> None:
        farm = samples.farm
        self._samples, self._temperature = samples, temperature
        self._target = farm.temperature_columns.start + temperature
        self._signals = len(farm.tags)
        units = [quantity.unit == TEMPERATURE.unit for _, quantity in farm.channels]
        self._is_temperature = np.r_[units, AMBIENT]

        turbine, slot = np.nonzero(samples.healthy[:, :, temperature])
        step = len(slot) // _MOST_ROWS + 1
        turbine, slot = turbine[::step], slot[::step]
        table = np.hstack([samples.values[turbine, slot], samples.drivers[turbine, slot]])
        self._known = np.isfinite(table)
        self._varies = np.fmax.reduce(table, initial=-np.inf) > np.fmin.reduce(table, initial=np.inf)
        strengths = np.abs(_correlations(table[:, : self._signals], self._target, turbine))
        self._ranked = [
            column
            for column in np.argsort(-strengths, kind="stable").tolist()
            if column != self._target and not farm.channels[column][1].circular
        ]

    def choose(self, inputs: str) -> tuple[int, ...]:
        """The columns of a named set of inputs, or as many of them as the farm has."""
        if inputs == "lags":
            return self._take([self._signals + at for at in range(len(NAMES))])
        if inputs == "load":
            return self._take(self._roles("power", "speed"))
        if inputs == "load_ambient":
            return self._take(self._roles("power", "speed", "ambient_temperature"))
        family, _, count = inputs.rpartition("_")
        ambient = self._roles("ambient_temperature")
        ordered = {
            "operating": self._roles(*_OPERATING),
            "unheated": [at for at in self._ranked if at in ambient or not self._is_temperature[at]],
            "distant": [at for at in self._ranked if self._take([at])][_CLOSEST:],
            "correlated": self._ranked,
        }
        return self._take(ordered[family])[: int(count)]

    def names(self, columns: tuple[int, ...]) -> list[str]:
        return [(*self._samples.farm.tags, *NAMES)[at] for at in columns]

    def rows(self, columns: tuple[int, ...], previous: bool = False) -> Rows:
        """With `previous`, the last input is the target's own reading ten minutes before."""
        samples = self._samples
        turbine, slot = np.nonzero(samples.healthy[:, :, self._temperature])
        inputs = [self._column(at)[turbine, slot] for at in columns]
        if previous:
            inputs.append(np.where(slot > 0, samples.values[turbine, slot - 1, self._target], np.nan))
        table = np.column_stack(inputs).astype(np.float64)
        whole = np.isfinite(table).all(1)
        hot = self._is_temperature[[*columns, *[self._target] * previous]]
        target = samples.values[turbine[whole], slot[whole], self._target].astype(np.float64)
        return Rows(table[whole], target, turbine[whole], np.where(hot, _TEMPERATURE_MARGIN_K, np.nan))

    def _column(self, at: int) -> Floats:
        samples = self._samples
        return samples.values[:, :, at] if at < self._signals else samples.drivers[:, :, at - self._signals]

    def _roles(self, *roles: str) -> list[int]:
        column = self._samples.farm.column
        speeds = [column[role] for role in ("rotor_speed", "generator_speed") if role in column]
        places = column | dict(zip(["speed"], self._take(speeds), strict=False))
        return [places[role] for role in roles if role in places]

    def _take(self, ordered: list[int]) -> tuple[int, ...]:
        """Passes over a column that is constant, or so often missing that it would blind the model."""
        taken, whole = [], np.ones(len(self._known), bool)
        for column in ordered:
            if self._varies[column] and (whole & self._known[:, column]).mean() >= _LEAST_COVERAGE:
                taken.append(column)
                whole &= self._known[:, column]
        return tuple(taken)


def _correlations(table: Floats, target: int, turbine: Ints) -> Floats:
    """Of each column with the target, within turbines, so that sensors' offsets play no part."""
    centred = table.astype(np.float64)
    for one in np.unique(turbine):
        centred[turbine == one] -= mean(table[turbine == one], 0)
    known, centred = np.isfinite(centred), np.nan_to_num(centred)
    spreads = np.sqrt((centred**2).sum(0) * (centred[:, target] ** 2 @ known))
    return np.asarray(centred[:, target] @ centred / np.maximum(spreads, 1e-12))
