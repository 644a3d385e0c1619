"""What heats a turbine: load, speed and ambient temperature, now and over the last hours."""

import numpy as np

from rotorwatch.domain.arrays import Floats, compiled, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.signals import PRODUCING_SHARE
from rotorwatch.domain.time import SLOTS_PER_HOUR
from rotorwatch.state.memory import Memory

HALF_LIVES_HOURS = (0.5, 2.0, 8.0)
QUANTITIES = ("load", "load_squared", "speed", "running", "ambient")
NAMES = (*QUANTITIES, *(f"{name}_{hours:g}h" for hours in HALF_LIVES_HOURS for name in QUANTITIES))
AMBIENT = np.array([name.startswith("ambient") for name in NAMES])
LOAD_EXPONENTS = np.resize([1, 2, 0, 0, 0], len(NAMES))
_KEPT = 0.5 ** (1 / (np.array(HALF_LIVES_HOURS) * SLOTS_PER_HOUR))
_NEAR_RATED = 0.9
_OWN_AMBIENT_K, _OWN_AMBIENT_FOR_A_WHILE_K = 1.0, 2.5
_WARM_UP_SLOTS = 6 * SLOTS_PER_HOUR
_AMBIENT_HELD_SLOTS = 6 * SLOTS_PER_HOUR
_LOAD, _SPEED, _AIR, _LAGGED, _REPEATS = range(5)
"""Places of the three readings. Their ages are followed by the slots lagged so far, and power's repeats."""


def speed_role(farm: Farm) -> str | None:
    return next((role for role in ("generator_speed", "rotor_speed") if role in farm.column), None)


@compiled
def _share_air(own: Floats, shared: Floats) -> None:
    """The farm's median ambient predicts as well as a turbine's own, and no one sensor can spoil it.

    Of two, either could, so each turbine then stays close to its own.
    """
    room = np.float32(_OWN_AMBIENT_K if len(own) == 2 else _OWN_AMBIENT_FOR_A_WHILE_K)
    for slot in range(len(shared)):
        air, sensors = shared[slot, _AIR], 0
        for reading in own[:, slot, _AIR]:
            sensors += not np.isnan(reading)
        for turbine, reading in enumerate(own[:, slot, _AIR]):
            near_own = np.fmin(np.fmax(air, reading - room), reading + room)
            own[turbine, slot, _AIR] = near_own if sensors == 2 else air


@compiled
def _lag(own: Floats, shared: Floats, lags: Floats, last: Floats, ages: Floats) -> Floats:
    _share_air(own, shared)
    turbines, slots, _ = own.shape
    drivers = np.full((turbines, slots, len(NAMES)), np.nan, np.float32)
    for turbine in range(turbines):
        latest, age = last[turbine], ages[turbine]
        for slot in range(slots):
            repeats = own[turbine, slot, _LOAD] == latest[_LOAD] and 0 < latest[_LOAD] < _NEAR_RATED
            age[_REPEATS] = age[_REPEATS] + 1 if repeats else 0
            # Real power never repeats exactly at part load, so this reading may be frozen.
            measured = age[_REPEATS] < 2
            for at in range(own.shape[2]):
                value = own[turbine, slot, at]
                if not np.isnan(value):
                    latest[at], age[at] = value, 0
                    continue
                age[at] += 1
                measured = measured and at == _AIR and age[at] <= _AMBIENT_HELD_SLOTS
                # A gap is most like the peers; where all are missing, exports have left out a calm.
                if at != _AIR and age[at] > 1:
                    latest[at] = 0 if np.isnan(shared[slot, at]) else shared[slot, at]
            load, speed, ambient = latest[_LOAD], latest[_SPEED], latest[_AIR]
            if np.isnan(load + speed + ambient):
                continue
            age[_LAGGED] += 1
            known = measured and load > 0 and age[_LAGGED] > _WARM_UP_SLOTS
            for at, now in enumerate((load, load * load, speed, 1.0 * (load > 0), ambient)):
                if known:
                    drivers[turbine, slot, at] = now
                for lag in range(len(_KEPT)):
                    before = lags[turbine, lag, at]
                    after = now if np.isnan(before) else now + _KEPT[lag] * (before - now)
                    lags[turbine, lag, at] = after
                    if known:
                        drivers[turbine, slot, (lag + 1) * len(QUANTITIES) + at] = after
    return drivers


class Drivers:
    """Idle records count as zero load and speed, so that exports which omit them give the same lags."""

    def __init__(self, farm: Farm, memory: Memory, speed: str | None, ambient: bool) -> None:
        self._power, self._rated_kw = farm.column["power"], farm.rated_power_kw
        self._speed = farm.column[speed] if speed else None
        self._ambient = farm.column["ambient_temperature"] if ambient else None
        memory = memory.under(repair="keep", retraining="keep", settings=("rated_power_kw",))
        self._lags = memory.array("lags", "turbine", len(_KEPT), len(QUANTITIES))
        self._last = memory.array("last_drivers", "turbine", 3)
        self._ages = memory.array("driver_ages", "turbine", 5, fill=0)

    def advance(self, values: Floats, turbines: slice = slice(None)) -> Floats:
        """(turbine, slot, driver) for the next readings; NaN unless the turbine is producing."""
        own = np.zeros((*values.shape[:2], 3), np.float32)
        load = np.divide(values[:, :, self._power], self._rated_kw, out=own[:, :, _LOAD])
        if self._speed is not None:
            own[:, :, _SPEED] = values[:, :, self._speed]
        own[load <= PRODUCING_SHARE] = 0
        if self._ambient is not None:
            own[:, :, _AIR] = values[:, :, self._ambient]
        return _lag(own, median(own, 0), self._lags[turbines], self._last[turbines], self._ages[turbines])
