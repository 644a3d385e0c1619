"""Power that rests on a ceiling below rated while the wind varies. It is looked for in every window."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, Plain, compiled
from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_HOUR, STEP_SLOTS
from rotorwatch.state.memory import Memory

LOSS: Plain = {"component": "production", "category": "performance"}
"""The alarm that state about lost production stands behind."""
_RECORDS_TO_RAISE, _FEWEST_RECORDS = 2 * SLOTS_PER_HOUR, 8
# Loads are shares of rated power.
_LOWEST_LOAD, _HIGHEST_LOAD = 0.05, 0.95
"""A ceiling between these can be a cap."""
_FLAT_LOAD, _FLAT_SHARE = 0.001, 0.012
"""A record rests on a ceiling if it is within the first, plus the second of the ceiling."""
_LEAST_SHORTFALL_LOAD, _PRESSED_BY_LOAD = 0.015, 0.1
"""The wind must have allowed this much more on average; with the second, it clearly did."""
_VARIED_TOLERANCES, _FAR_SHORT_LOAD, _FAR_SHORT_SHARE = 2.5, 0.04, 0.6
_LEAST_HELD_SHARE = 0.6
_LULL_SHARE, _MOST_LULLS_SHARE = 0.7, 0.1
_LIFTED_BY_LOAD, _SAME_LEVEL_LOAD = 0.03, 0.02
_MOST_SHARE = 0.7
"""Of the turbines that can be judged, those that make a cap the farm's."""
_RELEASE_WINDOWS = 2
"""A farm's turbines are not all released at the same moment."""
_BITES_FROM_SHARE = 0.85
"""Turbulence makes a cap cost energy from somewhat below the wind that reaches it."""


@compiled
def _count_resting(
    power: Floats, rated_kw: float, told: Flags, repaired: Ints, now: int, tops: Floats, counts: Ints
) -> int:
    """Each turbine's highest load in the last window, and the records on it since it was last exceeded."""
    slots, most = power.shape[1], 0
    for turbine in range(len(power)):
        top, count, first = 0.0, 0, max(slots + (repaired[turbine] - now) // SLOT_S, 0)
        for slot in range(max(slots - STEP_SLOTS, first), slots):
            if not told[turbine, slot] and power[turbine, slot] / rated_kw > top:
                top = power[turbine, slot] / rated_kw
        if _LOWEST_LOAD < top < _HIGHEST_LOAD:
            tolerance = _FLAT_LOAD + _FLAT_SHARE * top
            for slot in range(slots - 1, first - 1, -1):
                gap = power[turbine, slot] / rated_kw - top
                if gap > tolerance:
                    break
                count += gap >= -tolerance and not told[turbine, slot]
        tops[turbine], counts[turbine], most = top, count, max(most, count)
    return most


class Caps:
    """Loads are shares of rated power, shaped (turbine, slot), and end with the window just closed."""

    def __init__(self, farm: Farm, memory: Memory) -> None:
        self._rated_kw = float(farm.rated_power_kw)
        self._tops, self._counts = np.zeros(len(farm.turbines)), np.zeros(len(farm.turbines), np.int64)
        self._fewest = max(round(_RECORDS_TO_RAISE / farm.sensitivity), _FEWEST_RECORDS)
        self._permitted = np.array(farm.performance.permitted_caps_kw) / farm.rated_power_kw
        memory = memory.under(repair="reset", retraining="keep", settings=("rated_power_kw",), **LOSS)
        self.level = memory.array("cap_level", "turbine", fill=0)
        self.since = memory.array("cap_since", "turbine", fill=0, dtype=np.int64)
        """When an open cap first bit, or 0."""
        self.excused = memory.array("cap_excused", "turbine", fill=False, dtype=bool)
        """The cap is a permitted one, or most of the farm shares it: curtailment, not a fault."""
        self.free_peers = memory.array("cap_free_peers", "turbine", fill=0)
        """The most peers that have been seen above the cap in one window since it began."""
        self.sloped = memory.array("cap_sloped", "turbine", fill=False, dtype=bool)
        """Lighter wind has shown that the same share is lost below the ceiling too."""
        self._grace = memory.array("cap_grace", "turbine", fill=0, dtype=np.int8)
        """If its peers excuse it: the windows on the cap, while they run free, after which they do not."""

    @property
    def faulty(self) -> Flags:
        return np.asarray((self.since > 0) & ~self.excused)

    def close(self, turbine: int | Flags) -> None:
        self.since[turbine] = self.level[turbine] = self.excused[turbine] = 0
        self.free_peers[turbine] = self.sloped[turbine] = self._grace[turbine] = 0

    def accept(self, turbine: int) -> None:
        self.excused[turbine], self._grace[turbine] = self.since[turbine] > 0, 0

    def worth_a_look(self, power: Floats, told: Flags, repaired: Ints, now: int) -> bool:
        """The quick test of every window. Curtailed records, and those before a repair, do not count."""
        most = _count_resting(power, self._rated_kw, told, repaired, now, self._tops, self._counts)
        return most >= self._fewest or bool(np.count_nonzero(self.since))

    def update(self, load: Floats, expected: Floats, known_loss: Floats, now: int) -> Flags:
        """Open and lift caps, after `worth_a_look`. Returns the records newly known to be held down.

        A share lost at every wind, `known_loss`, also flattens the top of the curve, and is not a cap.
        """
        top, counts = self._tops, self._counts
        first = np.full(len(load), load.shape[1] - STEP_SLOTS)
        self.close(np.asarray((load[:, -STEP_SLOTS:] > self.level[:, None] + _LIFTED_BY_LOAD).sum(1) >= 2))
        lowest_top = np.where(known_loss > 0, 1 - 1.5 * known_loss, np.inf)
        self.close(np.asarray(self.level > lowest_top))
        new = (counts >= self._fewest) & (abs(top - self.level) > _LIFTED_BY_LOAD) & (top <= lowest_top)
        for turbine in np.flatnonzero(new):
            resting = np.abs(load[turbine] - top[turbine]) <= _FLAT_LOAD + _FLAT_SHARE * top[turbine]
            slots = np.flatnonzero(resting)[-counts[turbine] :]
            level = float(np.median(load[turbine, slots]))
            since = load[turbine, slots[0] :], expected[turbine, slots[0] :]
            if _held_down(level, expected[turbine, slots]) and _shaped_like_a_cap(level, *since):
                if not self.since[turbine]:
                    first[turbine] = slots[0]
                    self.since[turbine] = now - (load.shape[1] - slots[0]) * SLOT_S
                self.level[turbine], self._grace[turbine] = level, 0
                self.excused[turbine] = (np.abs(self._permitted - level) < _SAME_LEVEL_LOAD).any()
        capped = self.since > 0
        for turbine in np.flatnonzero(self.faulty & ~self.sloped):
            start = max(load.shape[1] - (now - self.since[turbine]) // SLOT_S, 0)
            since = load[turbine, start:], expected[turbine, start:]
            self.sloped[turbine] = _short_at_every_wind(self.level[turbine], *since)
        if capped.any():
            self._ask_peers(load[:, -STEP_SLOTS:], expected[:, -STEP_SLOTS:], now)
        cap = self.level[:, None]
        held = (expected > _BITES_FROM_SHARE * cap) & (load < cap + _LIFTED_BY_LOAD) & (load > cap / 2)
        return np.asarray(held & capped[:, None] & (np.arange(load.shape[1]) >= first[:, None]))

    def _ask_peers(self, load: Floats, expected: Floats, now: int) -> None:
        """Excuse a cap that most of the farm shares. A peer with too little wind to show one has no say."""
        top, counts, capped = self._tops, self._counts, self.since > 0
        alike = (abs(top[:, None] - self.level[capped]) < _SAME_LEVEL_LOAD).any(1)
        # A peer may peak at the same power by chance, so it must also have had the wind for more.
        pressed = np.fmax.reduce(expected, 1) > top + _PRESSED_BY_LOAD
        limited = capped | (pressed & (alike | (counts >= self._fewest / 2)))
        # A peer is free once it has passed the cap. Under a low ceiling of its own it is not.
        passed = np.sort(np.fmax(load, 0), 1)[:, -2] > self.level[:, None] + _LIFTED_BY_LOAD
        free, sharing = (passed & ~limited).sum(1), limited.sum()
        np.maximum(self.free_peers, free * capped, out=self.free_peers)
        running = (top > _LOWEST_LOAD).sum()
        pair = sharing == 2 and np.ptp(top[limited]) < _SAME_LEVEL_LOAD
        shared = capped & (counts > 0) & (sharing >= 3 or pair) & (sharing > _MOST_SHARE * (sharing + free))
        # Peers that have once been free show a cap to be this turbine's own, whoever joins it later.
        shared &= (self.free_peers == 0) | (sharing >= 3 and sharing > _MOST_SHARE * running)
        settled = sharing > _MOST_SHARE * len(top)
        self._grace[shared & ((self._grace > 0) | ~self.excused)] = _RELEASE_WINDOWS if settled else 1
        self.excused |= shared
        resting = pressed & (abs(top - self.level) < _LIFTED_BY_LOAD)
        alone = (self._grace > 0) & resting & (free > (1 - _MOST_SHARE) * len(top)) & ~shared
        self._grace -= alone
        lapsed = alone & (self._grace == 0)
        self.excused[lapsed], self.since[lapsed] = False, now - STEP_SLOTS * SLOT_S


def _short_at_every_wind(level: float, load: Floats, expected: Floats) -> bool:
    """Whether records that a cap would have left alone are short by about the share that it takes."""
    below = (expected > level / 4) & (expected < _BITES_FROM_SHARE * level) & (load > 0)
    if below.sum() < SLOTS_PER_HOUR:
        return False
    return bool(np.median(load[below] / expected[below]) < (1 + 2 * level) / 3)


def _shaped_like_a_cap(level: float, load: Floats, expected: Floats) -> bool:
    """A cap holds nearly every record that has the wind for more, and leaves those in light wind alone."""
    above = load[(expected > level + _PRESSED_BY_LOAD) & (load > level / 2)]
    if (above > level - _LIFTED_BY_LOAD).sum() < _LEAST_HELD_SHARE * len(above):
        return False
    return not _short_at_every_wind(level, load, expected)


def _held_down(level: float, expected: Floats) -> bool:
    """Steady wind also gives steady power, and a frozen reading stays up even when the wind drops."""
    expected = expected[np.isfinite(expected)]
    if len(expected) < _RECORDS_TO_RAISE / 2 or (expected < _LULL_SHARE * level).mean() > _MOST_LULLS_SHARE:
        return False
    wind_varied = expected.std() > _VARIED_TOLERANCES * (_FLAT_LOAD + _FLAT_SHARE * level)
    shortfall = expected.mean() - level
    far_short = shortfall > max(_FAR_SHORT_LOAD, _FAR_SHORT_SHARE * level * (1 - level))
    return bool(far_short or (wind_varied and shortfall > _LEAST_SHORTFALL_LOAD))
