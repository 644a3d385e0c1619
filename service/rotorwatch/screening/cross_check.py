"""Distrust a power, wind or speed that keeps contradicting the others, until it agrees with them again."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, compiled
from rotorwatch.domain.config import Farm
from rotorwatch.domain.signals import PRODUCING_SHARE
from rotorwatch.screening.contradictions import (
    AGREES,
    GENERATOR,
    POWER,
    ROTOR,
    WIND,
    Field,
    shows_a_stop,
    weigh_power_and_wind,
    weigh_repeats,
    weigh_speeds,
)
from rotorwatch.screening.faults import Fault
from rotorwatch.screening.limits import CrossLimits
from rotorwatch.state.memory import Memory

_JUDGED = "power", "wind_speed", "rotor_speed", "generator_speed"
_CONSULTED = "pitch", "curtailed", "power_setpoint"
_STORED = Field.VALUE
_UNIT, _USUAL, _SEEN = range(3)
_DOUBT_KEPT_PER_SLOT, _ROUGHNESS_KEPT_PER_SLOT = 0.997, 0.9
_LIKE_LOAD = 0.25
_STEEP_LOAD, _BELOW_RATED_LOAD = 0.8, 0.9
"""Up to the first the power tells the rated wind, and up to the second it follows a gust."""
_TOLD_LOAD = 0.5
"""A setpoint below this says that the turbine is curtailed."""


@compiled
def _recall(state: Floats, learnt: Floats, columns: Ints, units: Floats, now: Floats, fewest: int) -> None:
    """Put what is stored into `now`.

    With three turbines or more, rated wind is the farm's median, so that no fault becomes usual.
    Gearboxes may differ, so full speed is a turbine's own, until its readings stop fitting that.
    """
    known = np.empty(len(now))
    for role in range(now.shape[1]):
        column, count = columns[role], 0
        for turbine in range(len(now) if column >= 0 else 0):
            own = learnt[turbine, column]
            if own[_UNIT] != units[column]:
                own[_UNIT], own[_SEEN], own[_USUAL] = units[column], 0, 0
                state[turbine, column, Field.DOUBT] = state[turbine, column, Field.VERDICT] = 0
            for field in range(_STORED):
                now[turbine, role, field] = state[turbine, column, field]
            now[turbine, role, Field.USUAL] = own[_USUAL] if own[_SEEN] >= fewest else np.nan
            if own[_SEEN] >= fewest:
                # Sorted by insertion, since numba's own median takes seconds to compile.
                at, count = count, count + 1
                while at and known[at - 1] > own[_USUAL]:
                    known[at], at = known[at - 1], at - 1
                known[at] = own[_USUAL]
        for turbine in range(len(now) if count >= 3 else 0):
            middle = (known[(count - 1) // 2] + known[count // 2]) / 2
            if role == WIND:
                now[turbine, role, Field.USUAL] = middle
            elif now[turbine, role, Field.VERDICT] == Fault.IMPLAUSIBLE.value:
                now[turbine, role, Field.USUAL] = learnt[turbine, column, _USUAL] = middle


@compiled
def _take(own: Floats, record: Floats, columns: Ints, rated_kw: float) -> None:
    """Put one turbine's next record into `own`, shaped (role, Field)."""
    for role in range(len(own)):
        own[role, Field.CHARGE] = 0
        if columns[role] < 0:
            continue
        value = np.float32(record[columns[role]] / (rated_kw if role == POWER else 1))
        own[role, Field.VALUE], own[role, Field.CHANGE] = value, value - own[role, Field.LAST]
        if np.isnan(value):
            continue
        if value == own[role, Field.LAST]:
            own[role, Field.REPEATS] += 1
        else:
            if own[role, Field.VERDICT] == Fault.FROZEN.value:
                own[role, Field.VERDICT] = own[role, Field.DOUBT] = 0
            if own[role, Field.ACCEPTED] == Fault.FROZEN.value:
                own[role, Field.ACCEPTED] = 0
            own[role, Field.REPEATS], own[role, Field.LOWEST], own[role, Field.HIGHEST] = 0, 1, 0
        load = own[POWER, Field.VALUE]
        if load > PRODUCING_SHARE and not own[POWER, Field.VERDICT]:
            own[role, Field.LOWEST] = min(own[role, Field.LOWEST], load)
            own[role, Field.HIGHEST] = max(own[role, Field.HIGHEST], load)
        own[role, Field.LAST] = value
    load, gust = own[POWER, Field.VALUE], own[WIND, Field.CHANGE]
    before = load - own[POWER, Field.CHANGE]
    if min(load, before) > PRODUCING_SHARE and max(load, before) < _BELOW_RATED_LOAD and not np.isnan(gust):
        surge = own[WIND, Field.USUAL] * (np.cbrt(load) - np.cbrt(before))
        for role, field, size in (
            (POWER, Field.ROUGHNESS, surge),
            (WIND, Field.ROUGHNESS, gust),
            (WIND, Field.JITTER, gust - surge),
        ):
            if not np.isnan(size):
                own[role, field] += (1 - _ROUGHNESS_KEPT_PER_SLOT) * (abs(size) - own[role, field])


@compiled
def _settle(own: Floats, faults: Ints, columns: Ints, limits: CrossLimits) -> None:
    """Add one record's charges to the doubts, and set aside what is not to be believed."""
    load = own[POWER, Field.VALUE]
    for role in range(len(own)):
        if np.isnan(own[role, Field.VALUE]):
            continue
        doubt, verdict, charge = own[role, Field.DOUBT], own[role, Field.VERDICT], own[role, Field.CHARGE]
        stuck = own[role, Field.REPEATS] >= limits.stuck_slots or own[role, Field.VALUE] == 0
        kind = Fault.FROZEN.value if stuck else Fault.IMPLAUSIBLE.value
        if charge > 0 and kind == own[role, Field.ACCEPTED]:
            continue
        if charge > 0:
            doubt = min(doubt + charge, limits.acquitting_slots)
            own[role, Field.FAILED_AT] = 0 if np.isnan(load) else load
            if doubt >= limits.convicting_slots:
                verdict = kind
        elif not verdict:
            doubt = max(doubt * _DOUBT_KEPT_PER_SLOT - (charge == AGREES) / 4, 0.0)
        elif charge == AGREES and verdict != Fault.FROZEN.value:
            # An offset or a wrong scale hides at some loads.
            doubt -= 1 if abs(load - own[role, Field.FAILED_AT]) < _LIKE_LOAD else 1 / 12
            if doubt <= 0:
                doubt = verdict = 0
        if verdict == Fault.FROZEN.value and own[role, Field.VERDICT] != verdict and role == POWER:
            # What a frozen power has said against the others is void.
            for other in range(WIND, len(own)):
                if own[other, Field.VERDICT] != Fault.FROZEN.value:
                    own[other, Field.DOUBT] = own[other, Field.VERDICT] = 0
        own[role, Field.DOUBT], own[role, Field.VERDICT] = doubt, verdict
        if verdict and role == POWER and shows_a_stop(own, limits):
            continue  # or a distrusted power would hide a real stop for as long as it lasts
        # One odd wind or speed is a gust, or a record in which the turbine started or stopped.
        if verdict or (charge > 0 and (doubt > 1 or role == POWER)):
            faults[columns[role]] = int(verdict) if verdict else Fault.DOUBTED.value


@compiled
def _learn(own: Floats, learnt: Floats, faults: Ints, columns: Ints, limits: CrossLimits) -> None:
    """Rated wind from part load that is not held flat, and full speed from heavy load."""
    load = own[POWER, Field.VALUE]
    if not load > 3 * PRODUCING_SHARE or faults[columns[POWER]]:
        return
    for role in (WIND, ROTOR, GENERATOR):
        value = own[role, Field.VALUE]
        if not value > 0 or faults[columns[role]] or own[role, Field.DOUBT] >= 1:
            continue
        if role == WIND:
            value /= np.cbrt(load)
            free = load < _STEEP_LOAD and abs(own[POWER, Field.CHANGE]) > limits.flat_load
            if not (free and limits.lowest_rated_m_s < value < limits.highest_rated_m_s):
                continue
        elif load < limits.full_speed_load:
            continue
        its = learnt[columns[role]]
        its[_SEEN] = min(its[_SEEN] + 1, limits.learnt_over_slots)
        reach = its[_USUAL] / 10 if its[_SEEN] > limits.learnt_after_slots else np.inf
        its[_USUAL] += min(max(value - its[_USUAL], -reach), reach) / its[_SEEN]


@compiled
def _cross_check(
    values: Floats,
    faults: Ints,
    state: Floats,
    learnt: Floats,
    now: Floats,
    columns: Ints,
    units: Floats,
    rated_kw: float,
    limits: CrossLimits,
) -> None:
    pitch_at, curtailed_at, setpoint_at = columns[-3], columns[-2], columns[-1]
    _recall(state, learnt, columns, units, now, limits.learnt_after_slots)
    for slot in range(values.shape[1]):
        for turbine in range(len(now)):
            _take(now[turbine], values[turbine, slot], columns, rated_kw)
        for turbine in range(len(now)):
            pitch = float(values[turbine, slot, pitch_at]) if pitch_at >= 0 else np.nan
            told = curtailed_at >= 0 and values[turbine, slot, curtailed_at] > 0
            told |= setpoint_at >= 0 and values[turbine, slot, setpoint_at] < _TOLD_LOAD * rated_kw
            weigh_power_and_wind(now, turbine, pitch, told, limits)
            weigh_speeds(now, turbine, pitch, limits)
            weigh_repeats(now, turbine, rated_kw, told, limits)
        for turbine in range(len(now)):
            _settle(now[turbine], faults[turbine, slot], columns, limits)
            _learn(now[turbine], learnt[turbine], faults[turbine, slot], columns, limits)
    for role in range(now.shape[1]):
        for turbine in range(len(now) if columns[role] >= 0 else 0):
            for field in range(_STORED):
                state[turbine, columns[role], field] = now[turbine, role, field]


class CrossCheck:
    """A repair of a signal makes it trusted again, and what is usual for it is learnt afresh."""

    def __init__(self, farm: Farm, memory: Memory, factors: Floats, limits: CrossLimits) -> None:
        """`factors` convert each signal's unit. What was learnt under another is forgotten."""
        self._columns = np.array([farm.column.get(role, -1) for role in (*_JUDGED, *_CONSULTED)])
        if farm.performance.regulation == "stall":
            self._columns[len(_JUDGED)] = -1  # its blades say nothing of its power
        self._units, self._rated_kw, self._limits = factors, float(farm.rated_power_kw), limits
        memory = memory.under(repair="reset", retraining="keep", verdict="adapt", category="data_quality")
        self._state = memory.array("doubts", "turbine", "signal", _STORED, fill=0, dtype=np.float32)
        self._learnt = memory.array("usual", "turbine", "signal", 3, fill=0, dtype=np.float32)
        self._now = np.zeros((len(farm.turbines), len(_JUDGED), len(Field)))
        self._now[:, :, [Field.VALUE, Field.CHANGE, Field.USUAL]] = np.nan

    def apply(self, values: Floats, faults: Ints) -> None:
        memory = self._state, self._learnt, self._now
        _cross_check(values, faults, *memory, self._columns, self._units, self._rated_kw, self._limits)

    def distrusted(self) -> Flags:
        return np.asarray(self._state[:, :, Field.VERDICT] > 0)

    def accept(self, turbine: int, signals: Flags) -> None:
        """An alarm on these was false."""
        own = self._state[turbine]
        np.copyto(own[:, Field.ACCEPTED], own[:, Field.VERDICT], where=signals & (own[:, Field.VERDICT] > 0))
        own[signals, Field.VERDICT] = own[signals, Field.DOUBT] = 0
