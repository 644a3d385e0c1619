"""Screening: convert readings to the product's units, and remove those that cannot be trusted."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, Plain, compiled, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.period import generating
from rotorwatch.screening.ambient import AmbientCheck
from rotorwatch.screening.cross_check import CrossCheck
from rotorwatch.screening.faults import Fault as Fault
from rotorwatch.screening.limits import FreezeLimits, JumpLimits, Limits, ZeroLimits
from rotorwatch.screening.ranges import FACTOR, FIRST_SENTINEL, HIGHEST, LOWEST, OFFSET, range_table
from rotorwatch.state.labelled import Fitted
from rotorwatch.state.memory import Memory

JUMP_K = JumpLimits().jump_k
_SPEEDS = ("rotor_speed", "generator_speed")
_CAN_FREEZE = ("ambient_temperature", "nacelle_temperature", "wind_speed", "wind_direction", *_SPEEDS)
_LEARNT = ("longest", "changes", "ambient_offset", "ambient_seen", "usual")
_LEAST_ZEROS = 3
"""So many, with a component's temperature among them and no other value, stand for missing ones."""


@compiled
def _only_zeros(readings: Floats) -> int:
    """How many zeros there are, if there is nothing else."""
    zeros = 0
    for reading in readings:
        if abs(reading) > 0:
            return 0
        zeros += reading == 0
    return zeros


@compiled
def _convert(raw: Floats, ranges: Floats, first_part: int) -> tuple[Floats, Ints]:
    """`first_part` is the first column of the components' temperatures."""
    values, faults = np.empty(raw.shape, np.float32), np.empty(raw.shape, np.uint8)
    for turbine in range(raw.shape[0]):
        for slot in range(raw.shape[1]):
            for signal in range(raw.shape[2]):
                at = turbine, slot, signal
                value = raw[at] * ranges[FACTOR, signal] + ranges[OFFSET, signal]
                valid = (ranges[LOWEST, signal] <= value) & (value <= ranges[HIGHEST, signal])
                values[at] = value if valid else np.nan
                faults[at] = Fault.NONE if valid else Fault.MISSING if np.isnan(raw[at]) else Fault.INVALID
            for sentinel in range(FIRST_SENTINEL, len(ranges)):
                for signal in range(raw.shape[2]):
                    if raw[turbine, slot, signal] == ranges[sentinel, signal]:
                        values[turbine, slot, signal], faults[turbine, slot, signal] = np.nan, Fault.INVALID
            record = raw[turbine, slot]
            zeros = _only_zeros(record) >= _LEAST_ZEROS and _only_zeros(record[first_part:]) > 0
            for signal in range(raw.shape[2] if zeros else 0):
                values[turbine, slot, signal], faults[turbine, slot, signal] = np.nan, Fault.ZEROS
    return values, faults


@compiled
def _find_zeros(
    raw: Floats, values: Floats, faults: Ints, wind: int, state: tuple[Floats, ...], limits: ZeroLimits
) -> None:
    """The records of zeros that `_convert` cannot tell from a calm."""
    last_wind, run = state
    turbines, slots, signals = raw.shape
    for slot in range(slots):
        lead = 0
        for turbine in range(turbines):
            speed = values[turbine, slot, wind]
            lead += 1 if speed >= limits.wind_m_s else -1 if speed > 0 else 0
        for turbine in range(turbines):
            if raw[turbine, slot, wind] == 0 and _only_zeros(raw[turbine, slot]) > 1:
                plain = faults[turbine, slot, wind] == Fault.ZEROS
                at_once = plain or lead > 1 or last_wind[turbine] >= limits.wind_m_s
                run[turbine] += 1 + limits.calm_slots * at_once
                for signal in range(signals if run[turbine] > limits.calm_slots else 0):
                    values[turbine, slot, signal], faults[turbine, slot, signal] = np.nan, Fault.ZEROS
            elif not np.isnan(raw[turbine, slot, wind]):
                run[turbine], last_wind[turbine] = 0, values[turbine, slot, wind]


@compiled
def _find_jumps(
    values: Floats, faults: Ints, limit: Floats, state: tuple[Floats, ...], limits: JumpLimits
) -> None:
    """Distrust a sensor from an impossible jump until it jumps back. Blanks all that has a fault."""
    last, age, repeats, jump, since = state
    for turbine in range(values.shape[0]):
        for slot in range(values.shape[1]):
            for signal in range(values.shape[2]):
                at = turbine, signal
                age[at] += 1
                since[at] += 1
                if faults[turbine, slot, signal]:
                    values[turbine, slot, signal] = np.nan
                    continue
                value = values[turbine, slot, signal]
                change = value - last[at]
                # A reading that stood still may have been stuck, and has that time to catch up on.
                possible = limit[signal] + limits.catch_up_k_per_slot * repeats[at]
                if change * jump[at] < 0 and abs(change) > abs(jump[at]) / 2:
                    jump[at] = 0
                elif age[at] == 1 and abs(change) > possible and jump[at] == 0:
                    jump[at], since[at] = change, 0
                last[at], age[at], repeats[at] = value, 0, repeats[at] + 1 if change == 0 else 0
                # A lasting fall cannot raise a false alarm, and is how a mended sensor looks.
                if jump[at] > 0 or (jump[at] < 0 and since[at] < limits.fall_doubted_slots):
                    values[turbine, slot, signal], faults[turbine, slot, signal] = np.nan, Fault.JUMP


@compiled
def _find_freezes(
    values: Floats,
    faults: Ints,
    producing: Flags,
    power: int,
    usual: Floats,
    rests: Flags,
    state: tuple[Floats, Floats, Floats, Floats, Ints],
    limits: FreezeLimits,
) -> None:
    """Whole degrees and thermostats repeat, so each signal is judged by its own longest healthy run.

    One that `rests` at its limits for days is only set aside.
    """
    held, run, longest, changes, stale = state
    for turbine in range(values.shape[0]):
        for slot in range(values.shape[1]):
            present = repeated = 0
            runs = producing[turbine, slot] and not (power >= 0 and faults[turbine, slot, power])
            for signal in range(values.shape[2]):
                at = turbine, signal
                value = values[turbine, slot, signal]
                if np.isnan(value):
                    continue
                present += 1
                limit = max(usual[signal], longest[at], float(limits.shortest_slots))
                judged = changes[at] >= limits.changes_before_judging
                if value == held[at]:
                    repeated += 1
                    run[at] += runs
                else:
                    if not judged or run[at] <= 2 * limit:
                        longest[at] = max(longest[at], run[at])
                    held[at], run[at] = value, 0
                    changes[at] += 1
                if judged and run[at] > limit and not faults[turbine, slot, signal]:
                    frozen = run[at] > 2 * limit and not rests[signal]
                    faults[turbine, slot, signal] = Fault.FROZEN if frozen else Fault.STILL
            if present:
                copied = present == repeated and present >= limits.stale_tags and producing[turbine, slot]
                stale[turbine] = stale[turbine] + 1 if copied else 0
                if stale[turbine] >= limits.stale_slots:
                    faults[turbine, slot, :] = Fault.STALE_RECORD


class Hints(NamedTuple):
    """What only the messages themselves show, by turbine."""

    values: Mapping[str, str]
    """Why some of its values could not be used."""
    clock: Mapping[str, str]
    """What is wrong with its times."""
    not_begun: Collection[str]
    """Those whose records begin later, where another's clock may have put this window too early."""


class Screened(NamedTuple):
    """One window's records as they came, and what screening made of them."""

    raw: Floats
    values: Floats
    faults: Ints
    heard: Flags
    """(turbine, slot): a record came, even if it held no value."""
    hints: Hints


class Converter:
    """Units, ranges, sentinels and plain records of zeros alone, which need no memory."""

    def __init__(self, farm: Farm, headroom_k: float = 0) -> None:
        """`headroom_k` widens the default range of the components' temperatures upwards."""
        self.ranges, self._first_part = range_table(farm.channels, farm.rated_power_kw), len(farm.signals)
        own_range = [signal.range is not None for signal, _ in farm.channels[farm.temperature_columns]]
        self.ranges[HIGHEST, farm.temperature_columns] += np.where(own_range, 0, headroom_k)

    def apply(self, raw: Floats) -> tuple[Floats, Ints]:
        return _convert(np.ascontiguousarray(raw), self.ranges, self._first_part)


class Screen:
    limits = Limits()

    def __init__(self, farm: Farm, learnt: Fitted | None = None) -> None:
        self.farm, self._converter, jumps = farm, Converter(farm), self.limits.jumps
        self._jump_limit = np.full(len(farm.tags), np.inf)
        self._jump_limit[farm.temperature_columns] = jumps.jump_k
        # Peers judge an ambient sensor better, and can tell when it is right again.
        ambient_jump_k = jumps.ambient_jump_k if len(farm.turbines) < 3 else np.inf
        for role, limit in (("nacelle_temperature", jumps.jump_k), ("ambient_temperature", ambient_jump_k)):
            if role in farm.column:
                self._jump_limit[farm.column[role]] = limit
        self._never_frozen = np.array(
            [at for role, at in farm.column.items() if role not in _CAN_FREEZE], int
        )
        self._rests = np.isin(np.arange(len(farm.tags)), [farm.column.get(role, -1) for role in _SPEEDS])

        self.memory, each = Memory(farm.labels), ("turbine", "signal")
        distrust = self.memory.under(
            repair="reset", retraining="keep", verdict="reset", category="data_quality"
        )
        memory = self.memory.under(repair="keep", retraining="keep")
        self._jumps = (
            distrust.array("last", *each),
            memory.array("age", *each, fill=0),
            memory.array("repeats", *each, fill=0),
            distrust.array("jump", *each, fill=0),
            memory.array("since_jump", *each, fill=0),
        )
        self._run, self._longest = memory.array("run", *each, fill=0), memory.array("longest", *each, fill=0)
        self._freezes = (
            memory.array("held", *each),
            self._run,
            self._longest,
            memory.array("changes", *each, fill=0),
            memory.array("stale", "turbine", fill=0, dtype=np.int64),
        )
        self._zeros = memory.array("last_wind", "turbine"), memory.array("zeros", "turbine", fill=0)
        self._ambient = AmbientCheck(farm.column.get("ambient_temperature"), self.memory, self.limits.ambient)
        self._cross = CrossCheck(farm, self.memory, self._converter.ranges[FACTOR], self.limits.cross)
        if learnt:
            memory.load({"arrays": learnt.data, "notes": {}}, learnt.then)

    def learnt(self) -> Plain:
        """What is worth carrying from training into monitoring."""
        arrays = self.memory.dump()["arrays"]
        return {name: arrays[name].copy() for name in _LEARNT}

    def unbelieved(self) -> Flags:
        """(turbine, signal): those whose latest readings were in range, but are not believed."""
        return np.asarray(self._cross.distrusted() | (self._zeros[1] > self.limits.zeros.calm_slots)[:, None])

    def closed(self, verdict: Verdict) -> None:
        """After a false alarm a reading may stand still twice as long, and the air may differ this much."""
        farm, turbine = self.farm, self.farm.turbine_index[verdict.turbine]
        if verdict.accepts(verdict.component, "data_quality") and verdict.component != "feed":
            named, run = np.isin(farm.tags, verdict.signals), self._run[turbine]
            # No longer than what raised the alarm, or one mistake would hide freezes of weeks.
            longest = self._longest[turbine]
            usual = np.maximum(longest, median(self._longest, 0))
            raising = 2 * np.maximum(usual, self.limits.freezes.shortest_slots)
            np.maximum(longest, np.minimum(run, raising), out=longest, where=named)
            self._cross.accept(turbine, named)
            if "ambient_temperature" in farm.column and named[farm.column["ambient_temperature"]]:
                self._ambient.accept(turbine)
        self.memory.close(verdict, farm)

    def apply(self, raw: Floats) -> tuple[Floats, Ints]:
        """Screen the next slots, shaped (turbine, slot, signal). Returns readings and a Fault for each."""
        raw, column, limits = np.ascontiguousarray(raw), self.farm.column, self.limits
        values, faults = self._converter.apply(raw)
        if "wind_speed" in column:
            _find_zeros(raw, values, faults, column["wind_speed"], self._zeros, limits.zeros)
        self._cross.apply(values, faults)
        power = column.get("power", -1)
        producing = generating(self.farm, values) if power >= 0 else np.ones(values.shape[:2], bool)
        usual = median(self._longest, 0)
        usual[self._never_frozen] = np.inf
        _find_freezes(values, faults, producing, power, usual, self._rests, self._freezes, limits.freezes)
        _find_jumps(values, faults, self._jump_limit, self._jumps, limits.jumps)
        self._ambient.apply(values, faults)
        return values, faults
