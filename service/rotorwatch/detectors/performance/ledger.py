"""Lost energy by month, cause and wind speed, and the curve of the last weeks, in bounded memory."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import SLOTS_PER_HOUR, to_datetime
from rotorwatch.models.power.bins import BIN_CENTRES_M_S, BINS, FEWEST_PER_BIN, bin_sums, wind_bin
from rotorwatch.state.memory import Memory

CAUSES = ("underperformance", "curtailment", "icing", "stops")
_MONTHS = 25
_SHOWN_BINS = 51
_CURVE_KEPT_PER_DAY = 0.5 ** (1 / 14)


class Ledger:
    def __init__(self, farm: Farm, memory: Memory) -> None:
        self._rated_kw = farm.rated_power_kw
        self._notes = memory.notes
        memory = memory.under(repair="keep", retraining="keep")
        self._energy = memory.rolling("monthly_energy", _MONTHS, 1 + len(CAUSES), fill=0, dtype=np.float64)
        self._bins = memory.rolling("monthly_bins", _MONTHS, 2, _SHOWN_BINS, fill=0)
        self._curve = memory.array("recent_curve", "turbine", 3, BINS, fill=0)
        """The fading sums of load and of expected load, and the count."""

    def book(
        self, day_start: int, lost_kwh: Floats, wind: Floats, load: Floats, expected: Floats, running: Flags
    ) -> None:
        months = self._notes.setdefault("months", [])
        month = to_datetime(day_start).isoformat()[:7]
        if months[-1:] != [month]:
            months[:] = [*months, month][-_MONTHS:]
            for table in (self._energy, self._bins):
                table.extend()
        energy = self._energy.last(1)[:, 0]
        energy[:, 0] += np.fmax(load, 0).sum(1) * (self._rated_kw / SLOTS_PER_HOUR)
        energy[:, 1:] += np.fmax(lost_kwh, 0)
        sums = bin_sums(wind_bin(wind), load, expected, running).take((1, 2, 0), 1)
        self._bins.last(1)[:, 0] += sums[:, :2, :_SHOWN_BINS]
        self._curve *= _CURVE_KEPT_PER_DAY
        self._curve += sums

    @property
    def recent_winds(self) -> Floats:
        """(turbine, bin): how often each turbine has lately run in each wind."""
        return self._curve[:, 2]

    @property
    def recently_expected(self) -> Floats:
        """Each turbine's expected load, summed over the same records."""
        return np.asarray(self._curve[:, 1].sum(1))

    def details(self) -> Plain:
        months = list(self._notes.get("months", []))
        shown = slice(_MONTHS - len(months), None)
        energy = self._energy.last()[:, shown].copy()
        actual, expected = np.moveaxis(self._bins.last()[:, shown], 2, 0)
        count = np.where(self._curve[:, 2] >= FEWEST_PER_BIN, self._curve[:, 2], np.nan)
        return {
            "wind_m_s": BIN_CENTRES_M_S[:_SHOWN_BINS],
            "measured_kw": (self._curve[:, 0] / count * self._rated_kw)[:, :_SHOWN_BINS],
            "expected_kw": (self._curve[:, 1] / count * self._rated_kw)[:, :_SHOWN_BINS],
            "months": months,
            "produced_kwh": energy[:, :, 0],
            "lost_kwh": {cause: energy[:, :, at] for at, cause in enumerate(CAUSES, 1)},
            "deviation_by_wind": actual / np.where(expected >= 1, expected, np.nan) - 1,
            "shortfall_by_wind_kwh": (expected - actual) * (self._rated_kw / SLOTS_PER_HOUR),
        }
