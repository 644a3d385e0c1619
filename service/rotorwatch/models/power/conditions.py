"""What the turbines did in a stretch of time, and the weather that they shared."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, mean, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import SLOTS_PER_HOUR
from rotorwatch.models.power.bins import STANDARD_DENSITY_KG_M3, STANDARD_PRESSURE_HPA, air_density

AIR_ROLES = ("ambient_temperature", "air_pressure", "humidity")
IDLE_LOAD = 0.005
_DIP_SHARE, _DIP_LOAD = 0.6, 0.05
"""A lone record below this share of what was expected, less this load, holds a stop."""
_THAW_SLOTS = 2 * SLOTS_PER_HOUR
_STANDARD_AIR = np.array([15, STANDARD_PRESSURE_HPA, 0], np.float32)


@dataclass(frozen=True)
class Conditions:
    times: Ints
    load: Floats
    """(turbine, slot): power as a share of rated."""
    wind: Floats
    air: Floats
    """(slot, AIR_ROLES): the farm's medians, which no one sensor can spoil."""
    direction: Floats
    """(slot,), in degrees."""
    icy: Flags
    """(slot,): ice may form, or has not had time to melt."""

    @classmethod
    def of(cls, farm: Farm, values: Floats, times: Ints) -> "Conditions":
        column, settings = farm.column, farm.performance
        air = np.full((len(times), len(AIR_ROLES)), np.nan, np.float32)
        for at, role in enumerate(AIR_ROLES):
            if role in column:
                air[:, at] = median(values[:, :, column[role]], 0)
        # Cold and damp; cold alone where humidity is missing.
        icy = (air[:, 0] < settings.icing_below_c) & ~(air[:, 2] <= settings.icing_above_humidity_percent)
        if icy.any():
            icy = np.convolve(icy, np.ones(_THAW_SLOTS + 1, bool))[: len(icy)]
        load = values[:, :, column["power"]] / np.float32(farm.rated_power_kw)
        return cls(times, load, values[:, :, column["wind_speed"]], air, _direction(farm, values), icy)

    def usual_air(self) -> Floats:
        usual = median(self.air, 0)
        return np.where(np.isnan(usual), _STANDARD_AIR, usual)

    def standardised(self, usual_air: Floats, regulation: str) -> tuple[Floats, Any]:
        """The wind at which to read a curve of standard air, and the factor from its power to today's."""
        density = air_density(*np.where(np.isnan(self.air), usual_air, self.air).T)
        if regulation == "stall":
            return self.wind, density / STANDARD_DENSITY_KG_M3
        return self.wind * np.cbrt(density / STANDARD_DENSITY_KG_M3), 1

    def gustiness(self) -> Floats:
        """(slot,): the wind's relative change from one record to the next, a proxy for turbulence."""
        change = np.full(len(self.times), np.nan, np.float32)
        change[1:] = mean(np.abs(self.wind[:, 1:] - self.wind[:, :-1]) / np.maximum(self.wind[:, 1:], 1), 0)
        return change


def _direction(farm: Farm, values: Floats) -> Floats:
    column = farm.column.get("wind_direction", farm.column.get("nacelle_direction"))
    if column is None:
        return np.full(values.shape[1], np.nan, np.float32)
    angle = np.radians(values[:, :, column])
    known = np.isfinite(angle)
    east, north = np.sin(angle).sum(0, where=known), np.cos(angle).sum(0, where=known)
    return np.where(known.any(0), np.degrees(np.arctan2(east, north)), np.nan)


def stops(load: Floats, expected: Floats) -> Flags:
    """(turbine, slot): standing still, or doing so for a part of the ten minutes."""
    idle = load <= IDLE_LOAD
    dip = load < _DIP_SHARE * expected - _DIP_LOAD
    return np.asarray(idle | _beside(idle) | (dip & ~_beside(dip)))


def _beside(flags: Flags) -> Flags:
    near = np.zeros(flags.shape, bool)
    near[:, 1:] = flags[:, :-1]
    near[:, :-1] |= flags[:, 1:]
    return near
