"""What a turbine would have produced in another condition.

Measured power is shifted by the difference between two power curves, so that its scatter stays.
"""

from collections.abc import Iterable

import numpy as np

from rotorwatch.analysis.whatif.study import Study
from rotorwatch.domain.arrays import Flags, Floats, Ints, median, months
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.history import History
from rotorwatch.domain.time import DAY_S, SLOT_S, SLOTS_PER_DAY, iso, to_seconds
from rotorwatch.models.power.bins import BINS, extend_curve, fit_curve, read_curve, sector, wind_bin
from rotorwatch.models.power.conditions import Conditions

_FEWEST_RECORDS = SLOTS_PER_DAY
_MOST_UNKNOWN_SHARE = 0.5


class _Readings:
    """The farm's records over the whole history, sorted into the conditions that curves are fitted to."""

    def __init__(self, history: History, faulty: Flags) -> None:
        farm = history.farm
        self.seen = seen = Conditions.of(farm, history.values, history.times)
        # Without this, dense winter air would hide a fault or icing, and thin summer air would pass for one.
        self.wind, thickness = seen.standardised(seen.usual_air(), farm.performance.regulation)
        self.thickness = np.broadcast_to(thickness, len(faulty))
        self.power = np.maximum(history.role("power"), 0, dtype=np.float64)
        self.recorded = np.isfinite(self.power + self.wind)
        in_wind = seen.wind >= farm.reliability.calm_wind_m_s
        self.standing = (self.power == 0) & in_wind | history.logged.stopped
        free = self.recorded & ~self.standing & ~history.curtailed
        self.healthy, self.iced = free & ~faulty & ~seen.icy, free & ~faulty & seen.icy
        self.degraded = free & faulty & ~seen.icy

    def curve(self, row: int, chosen: Flags) -> Floats:
        """One turbine's, in standard air. All NaN if its chosen records are too few."""
        own = chosen[row] & (chosen[row].sum() >= _FEWEST_RECORDS)
        return fit_curve(self.wind[row, own], self.power[row, own] / self.thickness[own])


class Production:
    """One turbine over a period. Curves are fitted to all its records, also those outside the period.

    Each curve is held as its power at every slot's wind. The turbine's real stops and gaps are filled from
    its curve, or else a repair that fell into one would cost nothing.
    """

    def __init__(self, history: History, study: Study, turbine: str, start: int | None, until: int | None):
        self._history, self._study, self._turbine = history, study, turbine
        self.remarks: list[str] = []
        every_time = history.times
        faulty = np.zeros(len(every_time), bool)
        if study.degraded_from:
            ended = to_seconds(study.degraded_until) if study.degraded_until else history.end
            faulty = (every_time >= to_seconds(study.degraded_from)) & (every_time < ended)
        self._own = own = _Readings(history, faulty)
        self._row = row = history.farm.turbine_index[turbine]
        self._period = period = self._choose_period(every_time, own.recorded[row], start, until)
        self.times, self.was_degraded = every_time[period], faulty[period]
        self._wind = self._fill_wind(own.wind[row])[period]

        self.normal = self._curve(own.healthy, "in normal running")
        self.degraded = self.normal * (1 - (study.loss_percent or 0) / 100)
        if study.degraded_from:
            self.degraded = self._measure_fault()
        self._as_recorded: list[tuple[Flags, Floats]] = []
        if np.isfinite(own.curve(row, own.iced)).any():
            self._as_recorded.append((own.seen.icy[period], self._iced_curve()))
        self._recorded_curve = self._worst([*self._as_recorded, (self.was_degraded, self.degraded)])
        recorded, standing = own.recorded[row, period], own.standing[row, period]
        self._power = np.where(recorded & ~standing, own.power[row, period], self._recorded_curve)
        self._remark_on_filling(recorded, standing)

    def power_kw(self, *conditions: tuple[Flags, Floats]) -> Floats:
        """Each condition is where it holds, and its curve. Where several hold, the worst applies."""
        curve = self._worst([*self._as_recorded, *conditions])
        ceiling = np.maximum(self._power, self._history.farm.rated_power_kw)
        shifted = np.clip(self._power + curve - self._recorded_curve, 0, ceiling)
        return np.where((self._power > 0) & ((curve > 0) | (self._recorded_curve <= 0)), shifted, 0)

    def icing(self, days: int) -> tuple[Flags, Floats]:
        self._need("ambient_temperature", "an icing scenario")
        day = self.times // DAY_S - self.times[0] // DAY_S
        ambient = self._own.seen.air[self._period, 0]
        known = np.isfinite(ambient)
        counts = np.bincount(day[known], minlength=day[-1] + 1)
        means = np.bincount(day[known], ambient[known], len(counts)) / np.where(counts, counts, np.nan)
        if days > (counts > 0).sum():
            raise UserError(f"icing_days is {days}, but only {(counts > 0).sum()} days have a temperature")
        where = np.isin(day, np.argsort(means, kind="stable")[:days])
        loss = self._study.icing_loss_percent
        return where, self.normal * (1 - loss / 100) if loss else self._iced_curve()

    def sector(self, degrees: float) -> tuple[Flags, Floats]:
        self._need("wind_direction", "a sector scenario")
        inside = sector(self._own.seen.direction) == sector(np.array(degrees))
        curve = self._curve(self._own.healthy & inside, f"in wind from {degrees:g}°", self.normal)
        return np.ones(len(curve), bool), curve

    def loss_share(self, curve: Floats) -> float:
        """Of the energy that the normal curve gives over the period."""
        return float(1 - curve.sum() / max(self.normal.sum(), 1e-9))

    def _measure_fault(self) -> Floats:
        """The season moves a curve by as much as many faults do, so the peers' change is taken out."""
        degraded = self._curve(self._own.degraded, "in the degraded period", self.normal)
        own, peers = self._own, [row for row in range(len(self._own.wind)) if row != self._row]
        changes = [own.curve(row, own.degraded) - own.curve(row, own.healthy) for row in peers]
        shared = median(np.reshape(changes, (-1, BINS)), 0)
        if np.isnan(shared).all():
            self.remarks.append("with no other turbine to compare, the measured loss includes the season's")
            return degraded
        shared[np.isnan(own.curve(self._row, own.degraded))] = np.nan
        season = np.nan_to_num(self._read(shared))
        self.remarks.append(
            f"the other turbines' curves moved by {-self.loss_share(self.normal + season):+.1%} in the "
            "degraded period, which is put down to the season and not to the fault"
        )
        return np.maximum(degraded - season, 0)

    def _iced_curve(self) -> Floats:
        what = "in icing weather (--icing-loss-percent needs none)"
        return np.minimum(self._curve(self._own.iced, what, self.normal), self.normal)

    def _curve(self, chosen: Flags, what: str, elsewhere: Floats | None = None) -> Floats:
        """`elsewhere` stands in at winds that the chosen records do not cover."""
        curve = self._own.curve(self._row, chosen)
        if np.isnan(curve).all():
            raise UserError(
                f"{self._turbine} has {chosen[self._row].sum()} usable records {what}; "
                f"a power curve needs at least {_FEWEST_RECORDS}"
            )
        if elsewhere is None:
            return self._read(extend_curve(curve))
        power = self._read(curve)
        return np.where(np.isnan(power), elsewhere, power)

    def _read(self, curve: Floats) -> Floats:
        """NaN in the bins that the curve does not cover."""
        power = read_curve(extend_curve(curve), self._wind) * self._own.thickness[self._period]
        return np.where(np.isnan(curve[wind_bin(self._wind)]), np.nan, power)

    def _worst(self, conditions: Iterable[tuple[Flags, Floats]]) -> Floats:
        worst = np.full(len(self.normal), np.nan)
        for where, curve in conditions:
            worst = np.fmin(worst, np.where(where, curve, np.nan))
        return np.where(np.isnan(worst), self.normal, worst)

    def _fill_wind(self, own: Floats) -> Floats:
        """From the other turbines, and failing that from the rest of the month, or of the records."""
        wind = np.where(np.isnan(own), median(self._own.wind, 0), own)
        month = months(self._history.times)
        missing = np.isnan(wind)
        for each in np.unique(month[missing]):
            gaps, others = missing & (month == each), ~missing & (month == each)
            known = wind[others if others.sum() >= _FEWEST_RECORDS else ~missing]
            wind[gaps] = known[np.linspace(0, len(known) - 1, gaps.sum()).astype(int)]
        return wind

    def _choose_period(self, times: Ints, recorded: Flags, start: int | None, until: int | None) -> slice:
        if not recorded.any():
            raise UserError(
                f"{self._turbine} has no records with power and wind speed; try another --turbine"
            )
        first, end = int(times[recorded][0]), int(times[recorded][-1]) + SLOT_S
        start, until = first if start is None else start, end if until is None else until
        period = slice(*np.searchsorted(times, [max(start, first), min(until, end)]))
        if start < first - DAY_S or until > end + DAY_S or period.stop - period.start < SLOTS_PER_DAY:
            raise UserError(
                f"the records of {self._turbine} run from {iso(first)} to {iso(end)}; "
                "the period (--from, --until) must be a day or more within that"
            )
        if (unknown := 1 - recorded[period].mean()) > _MOST_UNKNOWN_SHARE:
            raise UserError(
                f"{self._turbine} lacks power or wind speed for {unknown:.0%} of the period; "
                "choose a better covered one with --from and --until"
            )
        return period

    def _remark_on_filling(self, recorded: Flags, standing: Flags) -> None:
        if standing.any() or not recorded.all():
            self.remarks.append(
                f"filled from the power curve: {1 - recorded.mean():.1%} of the period that has no record, "
                f"and {standing.mean():.1%} in which {self._turbine} stood still in wind"
            )

    def _need(self, role: str, purpose: str) -> None:
        if role not in self._history.farm.column:
            raise UserError(f"{purpose} needs the signal {role} in the configuration")
