"""What a normal-behaviour model is fitted to."""

from dataclasses import dataclass

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.history import History
from rotorwatch.models.temperature.drivers import Drivers, speed_role
from rotorwatch.state.memory import Memory


@dataclass(frozen=True)
class Samples:
    farm: Farm
    values: Floats
    """(turbine, slot, signal)"""
    drivers: Floats
    """(turbine, slot, driver)"""
    healthy: Flags
    """(turbine, slot, temperature): producing, measured, and away from logged failures."""

    @property
    def temperatures(self) -> Floats:
        return self.values[:, :, self.farm.temperature_columns]

    @classmethod
    def of(cls, history: History) -> "Samples":
        farm = history.farm
        ambient = "ambient_temperature" in farm.column
        drivers = Drivers(farm, Memory(farm.labels), speed_role(farm), ambient).advance(history.values)
        by_component = np.stack([history.healthy(name) for name in farm.components], -1)
        measured = history.values[:, :, farm.temperature_columns]
        # Screening cannot tell a sensor that was frozen from the first record.
        varies = np.fmax.reduce(measured, 1) > np.fmin.reduce(measured, 1)
        healthy = (
            by_component[:, :, farm.temperature_component]
            & (np.isfinite(drivers[:, :, 0]) & ~history.logged.stopped)[..., None]
            & np.isfinite(measured)
            & varies[:, None]
        )
        return cls(farm, history.values, drivers, healthy)

    def part(self, slots: slice) -> "Samples":
        return Samples(self.farm, self.values[:, slots], self.drivers[:, slots], self.healthy[:, slots])
