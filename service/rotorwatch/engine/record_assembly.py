"""Each turbine's newest record, put together from its parts and handed on as soon as it is whole."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, compiled
from rotorwatch.domain.time import SLOT_S, STEP_SLOTS
from rotorwatch.screening.averaging import JITTER_S
from rotorwatch.state.memory import Memory

_SLOT, _HANDED_ON, _SAMPLED_UNTIL, _BEFORE_LEAP, _STRAY = range(5)
_AWAITED_RECORDS = 6


@compiled
def _assemble(
    times: Ints, rows: Floats, needed: Flags, clock: Ints, parts: Floats, awaited: Ints
) -> tuple[Ints, Floats]:
    total, count, newest = parts[0], parts[1], parts[2]
    slots = np.empty(len(times) + 1, np.int64)
    records, done = np.empty((len(slots), len(needed)), np.float32), 0
    for row in range(len(times)):
        slot, past = divmod(times[row], SLOT_S)
        if JITTER_S < past < SLOT_S - JITTER_S:
            clock[_SAMPLED_UNTIL] = max(clock[_SAMPLED_UNTIL], slot + STEP_SLOTS)
        sampled = slot <= clock[_SAMPLED_UNTIL]
        slot += past >= SLOT_S - JITTER_S and not sampled
        if 0 < clock[_BEFORE_LEAP] < slot < clock[_SLOT]:
            clock[_STRAY] = clock[_SLOT]
            clock[_SLOT] = clock[_HANDED_ON] = clock[_BEFORE_LEAP]
        leaps = slot > clock[_SLOT] + STEP_SLOTS
        if slot < clock[_SLOT] or (leaps and slot == clock[_STRAY]):
            continue
        if slot > clock[_SLOT]:
            clock[_BEFORE_LEAP] = clock[_SLOT] * leaps
            waits = clock[_SLOT] > clock[_HANDED_ON]
            for tag in range(len(needed)):
                if waits:
                    records[done, tag] = total[tag] / count[tag] if awaited[tag] else np.nan
                came = needed[tag] and (count[tag] > 0 or not clock[_SLOT])
                awaited[tag] = _AWAITED_RECORDS if came else max(awaited[tag] - 1, 0)
                total[tag] = count[tag] = newest[tag] = 0
            slots[done], clock[_SLOT] = clock[_SLOT], slot
            done += waits
        whole = not sampled and slot > clock[_HANDED_ON]
        for tag in range(len(needed)):
            value = rows[row, tag]
            if not np.isnan(value) and (not count[tag] or (sampled and times[row] > newest[tag])):
                total[tag], count[tag], newest[tag] = total[tag] + value, count[tag] + 1, times[row]
            whole &= count[tag] > 0 or not awaited[tag]
        if whole:
            for tag in range(len(needed)):
                records[done, tag] = total[tag] / count[tag] if awaited[tag] else np.nan
            slots[done] = clock[_HANDED_ON] = slot
            done += 1
    return slots[:done], records[:done]


class RecordAssembly:
    """A record is whole once it has the tags that any of the last six had, or else when the next begins.

    Only those tags count, so that it makes no difference in which part a returning tag comes. Samples are
    averaged. A row for an earlier time than its turbine has reached is left to the windows, unless it
    shows that the last record, hours ahead of the one before, was a stray.
    """

    def __init__(self, memory: Memory, needed: Flags) -> None:
        self._needed = needed
        self._clock = memory.array("clock", "turbine", 5, fill=0, dtype=np.int64)
        self._parts = memory.array("parts", "turbine", 3, "signal", fill=0)
        self._awaited = memory.array("awaited", "turbine", "signal", fill=0, dtype=np.int8)
        """For how many more records."""

    def add(self, turbine: int, times: Ints, rows: Floats) -> tuple[Ints, Floats]:
        """Takes usable readings in order of arrival. Returns the slots and records that are now whole."""
        state = self._clock[turbine], self._parts[turbine], self._awaited[turbine]
        return _assemble(times, rows, self._needed, *state)
