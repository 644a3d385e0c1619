"""What each temperature of a single record should be, and how far above that is too far."""

from collections.abc import Mapping

import numpy as np

from rotorwatch.detectors.performance.production import Production
from rotorwatch.detectors.temperature.expected import Expected, TemperatureModels
from rotorwatch.detectors.temperature.sudden import HealthyPeaks, SuddenRise
from rotorwatch.domain.arrays import Flags, Floats, median, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.models.bundle import Bundle
from rotorwatch.models.power.bins import read_curve
from rotorwatch.models.power.curves import PowerCurves
from rotorwatch.models.temperature.accrued import AccruedModel
from rotorwatch.models.temperature.drivers import LOAD_EXPONENTS, Drivers, speed_role
from rotorwatch.state.memory import Memory

_LEAST_LIMIT_K, _LIMIT_PER_PEAK, _MOST_LIMIT_K = 16.0, 0.8, 32.0
_PEAK_PER_ERROR = 4.0
_DOUBTED_BELOW = 0.75
"""Of the power that the wind should give."""
_WEAKEST_WITNESS_K = 4.0


def _limits(farm: Farm, peak: Floats) -> Floats:
    limits = _LEAST_LIMIT_K + _LIMIT_PER_PEAK * np.fmax(peak, 0)
    return np.asarray(np.minimum(limits, _MOST_LIMIT_K) / farm.sensitivity)


def _at_load(drivers: Floats, load: Floats) -> Floats:
    """The drivers, had the load been this much higher."""
    scaled = np.minimum(drivers * (load / drivers[:, 0])[:, None] ** LOAD_EXPONENTS, 1)
    return np.where(LOAD_EXPONENTS > 0, np.maximum(scaled, drivers), drivers)


class RecordModel:
    """The bundle's thermal model, or else one that each turbine learns for itself.

    The bundle that a farm trains from the stream will not do: when it comes depends on the other turbines.
    """

    def __init__(self, farm: Farm, bundle: Bundle | None, memory: Memory, off: Mapping[str, str]) -> None:
        self._farm = farm
        self._curves: Floats | None = None
        thermal, inputs = None, (speed_role(farm), "ambient_temperature" in farm.column)
        if bundle and SuddenRise.name not in off:
            names = bundle.labels, farm.labels
            models = TemperatureModels.load(bundle.models[Expected.name], *names)
            if thermal := models.thermal:
                inputs = models.speed, models.ambient
                peak = HealthyPeaks.load(bundle.models[SuddenRise.name], *names).peak
                self._limits = _limits(farm, np.fmax(peak, median(peak, 0)))
            if (production := bundle.models.get(Production.name)) and "wind_speed" in farm.column:
                self._curves = PowerCurves.load(production["reference"], *names).by_turbine
        self._model = thermal or AccruedModel(memory)
        self._drivers = Drivers(farm, memory, *inputs)
        component = np.array(farm.temperature_component)
        self._elsewhere = component[:, None] != component

    def learning(self) -> Flags:
        if isinstance(self._model, AccruedModel):
            return self._model.learning()
        return np.zeros(len(self._farm.turbines), bool)

    def advance(self, turbine: int, values: Floats) -> tuple[Floats, Floats]:
        """For a turbine's next slots: the expected temperatures, or NaN, and the limits above them in K."""
        drivers = self._drivers.advance(values[None], slice(turbine, turbine + 1))[0]
        known = np.isfinite(drivers[:, 0]).nonzero()[0]
        expected = np.full((len(values), len(self._elsewhere)), np.nan)
        # In single precision the result would depend on the size of the batch.
        drivers, values = drivers.take(known, 0).astype(np.float64), values.take(known, 0)
        measured = values[:, self._farm.temperature_columns].astype(np.float64)
        if isinstance(self._model, AccruedModel):
            expected[known], error = self._model.advance(turbine, drivers, measured)
            limits = np.full(expected.shape, _MOST_LIMIT_K / self._farm.sensitivity)
            limits[known] = _limits(self._farm, _PEAK_PER_ERROR * error)
            return expected, limits
        as_read = self._model.predict(drivers, turbine)
        if self._curves is not None:
            by_wind = read_curve(self._curves[turbine], values[:, self._farm.column["wind_speed"]])
            if len(low := (drivers[:, 0] < _DOUBTED_BELOW * by_wind).nonzero()[0]):
                fuller = self._model.predict(_at_load(drivers[low], by_wind[low]), turbine)
                as_read[low] += self._unread_heat(fuller - as_read[low], measured[low] - as_read[low])
        expected[known] = as_read
        return expected, np.full(expected.shape, self._limits[turbine], np.float64)

    def _unread_heat(self, missing: Floats, residual: Floats) -> Floats:
        """Power far below the curve is a cap or a wrong reading, and the other components tell which.

        Each sensor is allowed the share of the `missing` load's heat that they show.
        """
        more = np.fmax(missing, 0)
        shown = (or_zero(residual * more)[:, None] * self._elsewhere).sum(2)
        possible = ((more**2 * np.isfinite(residual))[:, None] * self._elsewhere).sum(2)
        return np.asarray(more * np.clip(shown / np.maximum(possible, _WEAKEST_WITNESS_K**2), 0, 1))
