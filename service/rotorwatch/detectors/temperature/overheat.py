"""Judges each ten-minute record by its own turbine's past and a model alone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.temperature.lasting import LastingRise
from rotorwatch.detectors.temperature.record_model import RecordModel
from rotorwatch.domain.arrays import Flags, Floats, Ints, compiled
from rotorwatch.domain.config import Farm
from rotorwatch.domain.period import generating
from rotorwatch.domain.time import SLOTS_PER_DAY, STEP_SLOTS
from rotorwatch.models.bundle import Bundle
from rotorwatch.screening.screen import JUMP_K
from rotorwatch.state.memory import Memory

_RECENT_SLOTS = 9
_LEAST_CLIMB_K = 8.0
"""Of the reading itself, since a wrong input only lowers the expected value."""
_LEARNT_PER_RECORD, _MOST_LEARNT_FROM_K = 0.05, 8.0
_LOWEST_LEVEL_K = -8.0
"""A sensor that has read too low is not overheating when it recovers."""
_HELD_SLOTS = 3
"""The expected value outlasts production by these, since an overheat may trip the turbine at once."""
_LONGEST_BRIDGED_GAP = 2
_UNSEEN_K_PER_SLOT = 4.0
"""What the unknown load in a longer gap may have added."""
_WARM_SHARE = 0.75
_ABOVE_SWING, _MOST_SWING_K, _ABOVE_TOP_K = 1.6, 30.0, 5.0
_SWING_OVER_K = 3.0
_SWING_KEPT, _TOP_SINKS_K = 0.5 ** (1 / (180 * SLOTS_PER_DAY)), 0.02 / SLOTS_PER_DAY
_SWING, _TOP, _OPEN_SWING, _OPEN_TOP, _LAST_EXCESS = range(5)
_BELOW_LIMIT_K = 3.0
_LONGEST_FILLED_GAP = 2 * SLOTS_PER_DAY


class Judged(NamedTuple):
    """Of one turbine, shaped (record, temperature); or one record of these."""

    measured: Floats
    excess: Floats
    """Above the model and the sensor's level of the last hours; NaN where the model is silent."""
    step: Floats
    """Since the reading before; NaN across a gap."""
    before: Floats
    """The lowest reading of the last hour and a half."""
    hot: Flags
    warm: Flags
    """Hot, or so near its limit that it is part of an overheat which another sensor shows."""
    producing: Flags


@compiled
def _follow_swing(swing: Floats, value: float, excess: float, hot: bool) -> None:
    """Learns the size and top reading of rises that end with no alarm, as a thermostat's cycles do."""
    swing[_OPEN_SWING] = np.inf if hot else max(swing[_OPEN_SWING], min(excess, swing[_LAST_EXCESS]))
    swing[_OPEN_TOP], swing[_LAST_EXCESS] = max(swing[_OPEN_TOP], value), excess
    if excess < _SWING_OVER_K:
        if swing[_OPEN_SWING] < np.inf:
            swing[_SWING] = max(swing[_SWING] * _SWING_KEPT, swing[_OPEN_SWING])
            swing[_TOP] = max(swing[_TOP] - _TOP_SINKS_K, swing[_OPEN_TOP])
        swing[_OPEN_SWING] = swing[_OPEN_TOP] = 0


@compiled
def _judge(
    measured: Floats,
    expected: Floats,
    blind: Flags,
    limits: Floats,
    ceiling: Floats,
    swings_count: float,
    state: tuple[Floats, ...],
) -> tuple[Floats, Floats, Floats, Flags, Flags]:
    """The fields of `Judged` from `excess` to `warm`."""
    level, rising, too_hot, missing, held, held_for, recent, swings = state
    excess, step, before = np.full((3, *measured.shape), np.nan)
    hot, warm = np.zeros((2, *measured.shape), np.bool_)
    for slot in range(measured.shape[0]):
        for at in range(measured.shape[1]):
            value, limit = measured[slot, at], limits[slot, at]
            lowest, last, gap = np.inf, np.nan, _RECENT_SLOTS
            for age in range(_RECENT_SLOTS):
                if not np.isnan(recent[at, age]):
                    lowest, last, gap = min(lowest, recent[at, age]), recent[at, age], _RECENT_SLOTS - 1 - age
                recent[at, age] = recent[at, age + 1] if age + 1 < _RECENT_SLOTS else value
            held_for[at] += 1
            if not np.isnan(expected[slot, at]):
                held[at], held_for[at] = expected[slot, at], 0
            absent = np.isnan(value) or blind[slot]
            if blind[slot]:
                missing[at] += 1
            elif missing[at] <= _LONGEST_BRIDGED_GAP:
                missing[at] = 0
            residual = value - held[at] if held_for[at] <= _HELD_SLOTS and not absent else np.nan
            if not np.isnan(residual):
                if np.isnan(level[at]):
                    level[at] = max(residual, _LOWEST_LEVEL_K)
                elif missing[at] and rising[at] < 2 and residual > level[at]:
                    level[at] = min(residual, level[at] + _UNSEEN_K_PER_SLOT * missing[at])
                missing[at] = 0
                excess[slot, at] = above = residual - level[at]
                if value <= swings[at, _TOP] + _ABOVE_TOP_K and rising[at] < 2:
                    beyond_swings = min(_ABOVE_SWING * swings[at, _SWING], _MOST_SWING_K) * swings_count
                    limit = max(limit, beyond_swings)
                climbed = np.isnan(last) or value - lowest >= _LEAST_CLIMB_K
                if rising[at] >= 2:
                    rising[at] *= above >= limit / 2 or held_for[at] > 0
                elif above >= limit and (rising[at] or climbed):
                    rising[at] += 1
                else:
                    rising[at] = 0
                _follow_swing(swings[at], value, above, rising[at] >= 2)
                if not rising[at] and not held_for[at]:
                    learnt = _LEARNT_PER_RECORD * min(max(above, -_MOST_LEARNT_FROM_K), _MOST_LEARNT_FROM_K)
                    level[at] = max(level[at] + learnt, _LOWEST_LEVEL_K)
            elif rising[at] < 2 and (not absent or np.isnan(last) or missing[at] > _LONGEST_BRIDGED_GAP):
                rising[at] = 0
            if value >= ceiling[at]:
                # A leap beyond the limit may be a spike, and needs a second record.
                too_hot[at] = 2 if too_hot[at] or value - last < JUMP_K / 2 else 1
            elif value < ceiling[at] - _BELOW_LIMIT_K * (too_hot[at] >= 2):
                too_hot[at] = 0
            step[slot, at] = value - last if gap <= _LONGEST_BRIDGED_GAP else np.nan
            before[slot, at] = lowest if lowest < value else value
            hot[slot, at] = rising[at] >= 2 or too_hot[at] >= 2
            warm[slot, at] = hot[slot, at] or excess[slot, at] >= _WARM_SHARE * limit
    return excess, step, before, hot, warm


class Overheating:
    """A sensor is hot after two records running far above what is expected, or at its absolute limit.

    Without a power signal only the absolute limits apply. The method is our own.
    """

    def __init__(self, farm: Farm, bundle: Bundle | None, memory: Memory, off: Mapping[str, str]) -> None:
        self._farm, each = farm, ("turbine", "temperature")
        self._model = RecordModel(farm, bundle, memory, off) if "power" in farm.column else None
        # A year of training has seen the swings of every season, and the healthy peaks hold them.
        seasoned = bundle and bundle.models.get(LastingRise.name, {}).get("seasoned")
        self._swings_count = 0.0 if seasoned else 1 / farm.sensitivity
        self._ceilings = np.array(farm.temperature_limits, np.float64)
        kept = memory.under(repair="keep", retraining="keep")
        self.judged_slot = kept.array("judged_slot", "turbine", fill=0, dtype=np.int64)
        self.measured, self.expected = kept.array("measured", *each), kept.array("expected", *each)
        """Of each turbine's latest record."""
        self._last_record = kept.array("last_record", "turbine", "signal", dtype=np.float32)
        self._ambient = kept.array("ambient", "turbine")
        anew = memory.under(repair="keep", retraining="reset")
        self._state = (
            kept.array("level", *each),
            kept.array("rising", *each, fill=0),
            kept.array("too_hot", *each, fill=0),
            anew.array("missing", *each, fill=_RECENT_SLOTS),
            anew.array("held", *each),
            anew.array("held_for", *each, fill=0),
            kept.array("recent", *each, _RECENT_SLOTS),
            anew.array("swings", *each, 5, fill=0),
        )

    def judge(self, turbine: int, slots: Ints, records: Floats) -> Judged:
        """For a turbine's next records, in time order."""
        apart = slots - np.concatenate([[self.judged_slot[turbine] or slots[0] - 1], slots[:-1]])
        apart[apart < 1] = 2 * _LONGEST_BRIDGED_GAP  # back from a stray record
        places = np.minimum(apart, _LONGEST_FILLED_GAP).cumsum() - 1
        values = np.full((places[-1] + 1, records.shape[1]), np.nan, np.float32)
        values[places] = records
        self._hold_ambient(turbine, values)
        measured = values[:, self._farm.temperature_columns].astype(np.float64)
        if self._model:
            expected, limits = self._model.advance(turbine, values)
            producing = generating(self._farm, values)
            stands = np.isfinite(values[:, self._farm.column["power"]]) & ~producing
            blind = ~stands & np.isnan(expected).all(1)
            blind[places] |= self._copies(turbine, records)
        else:
            expected, limits = np.full((2, *measured.shape), np.nan)
            producing, blind = np.ones(len(values), bool), np.zeros(len(values), bool)
        state = tuple(piece[turbine] for piece in self._state)
        judged = _judge(measured, expected, blind, limits, self._ceilings, self._swings_count, state)
        self.judged_slot[turbine] = slots[-1]
        self.measured[turbine], self.expected[turbine] = measured[-1], expected[-1]
        return Judged(*(field.take(places, 0) for field in (measured, *judged, producing)))

    def learning(self) -> Flags:
        """The turbines that have no model yet."""
        return self._model.learning() if self._model else np.zeros(len(self.judged_slot), bool)

    def blind(self) -> Flags:
        """The turbines on which the model has judged nothing for hours, although they did not stand."""
        missing = self._state[3]
        return np.asarray((missing > STEP_SLOTS).all(1))

    def start_afresh(self, turbine: int, sensors: Flags, still_hot: bool = False) -> None:
        """With `still_hot`, one beyond its absolute limit counts as that until it is seen to cool."""
        level, rising, too_hot, *_, swings = self._state
        level[turbine, sensors], rising[turbine, sensors], swings[turbine, sensors] = np.nan, 0, 0
        too_hot[turbine, sensors] *= still_hot

    def _hold_ambient(self, turbine: int, values: Floats) -> None:
        """A dead sensor's last reading will do, since the level takes up the air's slow changes."""
        if (column := self._farm.column.get("ambient_temperature")) is not None:
            air = np.concatenate([self._ambient[turbine : turbine + 1], values[:, column]])
            air = air[np.maximum.accumulate(np.arange(len(air)) * np.isfinite(air))]
            values[:, column], self._ambient[turbine] = air[1:], air[-1]

    def _copies(self, turbine: int, records: Floats) -> Flags:
        """A logger that repeats its last record hides the load, as a gap does."""
        earlier = np.concatenate([self._last_record[turbine][None], records[:-1]])
        self._last_record[turbine] = records[-1]
        return np.asarray(((records == earlier) | np.isnan(records)).all(1))
