"""The turbines share their air: an ambient sensor that leaves the others is wrong."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, compiled, median
from rotorwatch.screening.faults import Fault
from rotorwatch.screening.limits import AmbientLimits
from rotorwatch.state.memory import Memory


@compiled
def _weigh_ambient(air: Floats, middle: Floats, state: tuple[Floats, ...], limits: AmbientLimits) -> Flags:
    """Returns the sensors that are wrong.

    `air` is (turbine, slot), less each sensor's usual offset; `middle` is NaN with under three.
    """
    offset, seen, last, leaps = state
    turbines, slots = air.shape
    count, error, distance, jitter, before = np.zeros((5, turbines))
    wrong, outvoted = np.zeros(turbines, np.bool_), False
    for slot in range(slots):
        present = places = 0
        for turbine in range(turbines):
            if not np.isnan(air[turbine, slot]):
                present, places = present + 1, places + turbine
        for turbine in range(turbines if present > 1 else 0):
            gap, change = air[turbine, slot] - middle[slot], air[turbine, slot] - last[turbine]
            if present == 2 and not np.isnan(air[turbine, slot]):
                other = places - turbine
                gap, theirs = air[turbine, slot] - air[other, slot], air[other, slot] - last[other]
                if abs(change - theirs) > limits.leap_k and abs(change) > abs(theirs):
                    leaps[turbine] += abs(change - theirs)
            if not np.isnan(gap):
                jitter[turbine] += abs(gap - before[turbine]) if count[turbine] else 0
                count[turbine] += 1
                error[turbine] += gap
                distance[turbine] += abs(gap)
                before[turbine] = gap
        outvoted |= present > 2
        for turbine in range(turbines):
            last[turbine] = air[turbine, slot]
    all_leaps = 0.0
    for turbine in range(turbines):
        all_leaps += leaps[turbine] * (count[turbine] > 0)
    for turbine in range(turbines):
        own = count[turbine]
        if not own:
            continue
        near = distance[turbine] <= limits.tolerance_k * own and jitter[turbine] <= limits.jitter_k * own
        if near or seen[turbine] < 0:
            leaps[turbine] *= 0.5 ** (slots / limits.leap_half_life_slots)
            if outvoted or seen[turbine] < 0:
                seen[turbine] = max(seen[turbine], 0) + slots
                offset[turbine] += slots / min(seen[turbine], limits.offset_slots) * error[turbine] / own
            continue
        # Two sensors have no majority: the wrong one is that which has leapt away, and it stays so.
        if outvoted:
            leaps[turbine] = max(leaps[turbine], limits.tolerance_k)
        elif leaps[turbine] <= limits.leap_k + 2 * (all_leaps - leaps[turbine]):
            leaps[turbine] *= leaps[turbine] > all_leaps / 3
            continue
        wrong[turbine] = True
    return wrong


class AmbientCheck:
    def __init__(self, column: int | None, memory: Memory, limits: AmbientLimits) -> None:
        self._column, self._limits = column, limits
        kept = memory.under(repair="keep", retraining="keep")
        self._state = (
            kept.array("ambient_offset", "turbine", fill=0),
            kept.array("ambient_seen", "turbine", fill=0),
            kept.array("ambient_last", "turbine"),
            kept.array("ambient_leaps", "turbine", fill=0),
        )

    def accept(self, turbine: int) -> None:
        """Its next difference from the others is taken whole, as its usual offset."""
        self._state[1][turbine] = -1

    def apply(self, values: Floats, faults: Ints) -> None:
        if self._column is None or len(values) < 2:
            return
        air = values[:, :, self._column] - self._state[0][:, None]
        wrong = _weigh_ambient(air, median(air, 0, at_least=3), self._state, self._limits)
        if np.count_nonzero(wrong):
            values[wrong, :, self._column], faults[wrong, :, self._column] = np.nan, Fault.DISAGREES
