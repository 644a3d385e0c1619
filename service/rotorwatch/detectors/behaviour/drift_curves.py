"""A signal pair's curve over a period, kept as sums per wind bin, and the gap between two such curves."""

import numpy as np
from numpy.polynomial.polynomial import polyvander

from rotorwatch.detectors.behaviour.common import month_number, turbine_groups
from rotorwatch.domain.arrays import Flags, Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import DAY_S, SLOTS_PER_DAY
from rotorwatch.models.power.bins import BINS, bin_sums, wind_bin
from rotorwatch.state.memory import Memory

SUMS = 3, BINS
"""The shape of a curve: for each bin, the count of records, the sum of x and the sum of y."""
_DEGREE = 4
_FEWEST_PER_BIN = 3
_FEWEST_BINS = 7
_FEWEST_RECORDS = SLOTS_PER_DAY
_TWO_WEEKS_S = 14 * DAY_S
_A_MONDAY = 4 * DAY_S
_MIDPOINT_POWERS = polyvander(np.linspace(-0.99, 0.99, 100), _DEGREE).T
"""The curves are compared at the middles of 100 equal parts of their range, which is scaled to ±1."""


def curve_gap(present: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """The mean absolute gap c and the mean signed gap, present minus reference, between fitted quartics.

    Both are fitted to the bins that both periods have, so that a stormier period is not a change.
    """
    count, *sums = np.moveaxis(np.array([present, reference]), -2, 0)
    shared = (count >= _FEWEST_PER_BIN).all(0)
    x, y = sums / np.maximum(count, 1)
    low = x.min(-1, where=shared, initial=np.inf).max(0)
    high = x.max(-1, where=shared, initial=-np.inf).min(0)
    enough = (shared.sum(-1) >= _FEWEST_BINS) & (count.sum(-1) >= _FEWEST_RECORDS).all(0) & (high > low)
    low, width = np.where(enough, low, 0)[..., None], np.where(enough, high - low, 1)[..., None]
    design = polyvander(2 * (x - low) / width - 1, _DEGREE) * shared[..., None]
    level = (y * shared).sum(-1, keepdims=True) / np.maximum(shared.sum(-1, keepdims=True), 1)
    coefficients = (np.linalg.pinv(design, 1e-6) @ (y - level)[..., None])[..., 0]
    curves = coefficients @ _MIDPOINT_POWERS + level
    gap = np.where(enough[..., None], curves[0] - curves[1], np.nan)
    return np.abs(gap).mean(-1), gap.mean(-1)


class Periods:
    """Cuts days of records into periods, for some pairs of columns."""

    def __init__(self, farm: Farm, memory: Memory, pairs: dict[str, tuple[int, int]]) -> None:
        self._settings = settings = farm.behaviour.drift
        self._wind, self._pairs = farm.column["wind_speed"], pairs
        self._groups = turbine_groups(farm) if settings.period == "records" else []
        memory = memory.under(repair="keep", retraining="keep", settings=("behaviour.drift.period",))
        self._open = {key: memory.array(f"open {key}", "turbine", *SUMS, fill=0) for key in pairs}
        self._counted = memory.array("counted", "turbine", fill=0, dtype=np.int64)
        self._notes = memory.notes

    def add_day(self, values: Floats, producing: Flags, end: int) -> tuple[Flags, dict[str, Floats]]:
        """Which turbines have just ended a period, and each pair's sums over it (zero for the others)."""
        wind = values[:, :, self._wind]
        bins, producing = wind_bin(wind), producing & np.isfinite(wind)
        if self._groups:
            ended, counted, carried = self._cut_by_count(producing)
        else:
            ended, counted, carried = self._cut_by_calendar(end), producing, None
        closed, closing = {}, ended.any()
        for key, (x, y) in self._pairs.items():
            signals, own = (bins, values[:, :, x], values[:, :, y]), self._open[key]
            own += bin_sums(*signals, counted)
            if closing:
                closed[key] = own * ended[:, None, None]
                own[ended] = 0
                if carried is not None:
                    own += bin_sums(*signals, carried)
        return ended, closed

    def _cut_by_calendar(self, end: int) -> Flags:
        today = self._number(end - DAY_S)
        # The engine skips long silences, and with them the end of a period.
        if self._notes.get("period", today) != today:
            for own in self._open.values():
                own[:] = 0
        self._notes["period"] = today
        return np.full(len(self._counted), self._number(end) != today)

    def _number(self, seconds: int) -> int:
        monthly = self._settings.period == "month"
        return month_number(seconds) if monthly else (seconds - _A_MONDAY) // _TWO_WEEKS_S

    def _cut_by_count(self, producing: Flags) -> tuple[Flags, Flags, Flags]:
        together, size = np.empty_like(producing), self._settings.period_records
        for group in self._groups:
            together[group] = producing[group].all(0)
            self._counted[group] = self._counted[group].max()
        counts = self._counted[:, None] + together.cumsum(1)
        ended = counts[:, -1] >= size
        carried = together & (counts > size)
        self._counted[:] = np.where(ended, carried.sum(1), counts[:, -1])
        return ended, together & ~carried, carried
