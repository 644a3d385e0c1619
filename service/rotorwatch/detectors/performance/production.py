"""The power curve detector: it books lost energy by cause, and alarms on what has no excuse."""

from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.performance.caps import LOSS, Caps
from rotorwatch.detectors.performance.days import (
    LEAST_WEIGHT,
    WEIGHTS,
    DailyLevels,
    Day,
    fit_levels,
    summarise,
)
from rotorwatch.detectors.performance.kept_curves import KeptCurves
from rotorwatch.detectors.performance.ledger import CAUSES, Ledger
from rotorwatch.detectors.performance.neighbours import NeighbourModel, Neighbours, fit_neighbours
from rotorwatch.detectors.performance.shortfalls import Shortfalls
from rotorwatch.detectors.performance.standstill import Standstills
from rotorwatch.detectors.performance.wording import (
    WAS_SHARED,
    WAS_THE_SIGNAL,
    explain_anemometer,
    explain_loss,
    explain_surplus,
)
from rotorwatch.detectors.status.log import Planned
from rotorwatch.detectors.window import RECENT_HOURS, RECENT_SLOTS, Window
from rotorwatch.domain.arrays import Flags, Floats, Plain, mean
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.findings import Explanation, Finding
from rotorwatch.domain.history import History
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.time import DAY_S, SLOTS_PER_DAY, SLOTS_PER_HOUR, STEP_HOURS, STEP_SLOTS
from rotorwatch.models.power.bins import BIN_CENTRES_M_S, BINS, read_curve
from rotorwatch.models.power.conditions import Conditions, stops
from rotorwatch.models.power.curves import CLOSE_LOAD, PowerCurves, fit_curves, training_sample
from rotorwatch.screening.faults import Fault
from rotorwatch.state.labelled import Model

PRODUCTION = ("production",)
LOSS_SCORE = 10
"""Sensitivity has had its say in opening a loss. So high a score puts its source's words first."""
_LOWEST_JUDGED_LOAD = 0.04
_LEAST_ICED_HOURS = 0.05


class Loss(NamedTuple):
    capped: bool
    shortfall: Floats
    """Expected minus actual load over the last seven days; NaN for records that say nothing of this loss."""


class Losses(dict[int, Loss]):
    """The open losses by turbine. They are provided whenever there is a loss or an alarm."""


class ProductionModel(Model):
    reference: PowerCurves
    neighbours: NeighbourModel
    levels: DailyLevels


class Production(Detector):
    """Books energy lost against the power curve by cause, and alarms on caps, shortfalls and standstills.

    The curve is the method of bins of IEC 61400-12-1. The tests for caps and shortfalls are our own.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Production, "loss", 0.15).raised
    ['T02 production']
    """

    name = "power_curve"
    needs = ("power", "wind_speed")
    model_type = ProductionModel
    trained_under = tuple(f"performance.{name}" for name in ("curve", "regulation", "icing_", "permitted_"))
    provides = (Losses,)
    may_read = (Planned,)

    iced_share = 0.12
    """A day's shortfall in frost is put down to ice only beyond this, which scatter alone rarely reaches."""
    anemometer_drift_share = 0.04
    """A change of the measured wind by this much is reported."""
    withdrawn_within_s = 7 * DAY_S
    """A cap or shortfall that began longer before its power signal failed is taken to be real."""

    def __init__(self, farm: Farm, model: ProductionModel) -> None:
        super().__init__(farm, model)
        self._reference, self._neighbours = model.reference, Neighbours(model.neighbours)
        self._shortfalls = Shortfalls(farm, model.levels, model.reference.borrowed, self.memory)
        self._trained_kw = model.reference.by_turbine * farm.rated_power_kw
        self._caps, self._ledger = Caps(farm, self.memory), Ledger(farm, self.memory)
        self._standstills = Standstills(farm, self.memory, model.reference.by_turbine)
        week = self.memory.under(repair="keep", retraining="keep")
        self._curtailed = week.rolling("curtailed", RECENT_SLOTS, fill=False, dtype=bool)
        """With the caps that are excused."""
        self._capped = week.rolling("capped", RECENT_SLOTS, fill=False, dtype=bool)
        """Records whose loss has been put down to a cap: they are not judged again."""
        self._shortfall = week.rolling("shortfall", RECENT_SLOTS)
        episode = self.memory.under(repair="reset", retraining="keep", **LOSS)
        self._hours = episode.array("lost_hours", "turbine", fill=0)
        """Full-load hours lost in the present alarm."""
        self._booked = episode.array("booked_hours", "turbine", fill=0)
        episode.array("raised", "turbine", fill=0, dtype=np.int64)  # unused, but part of state format 1
        self._kept = KeptCurves(farm, self.memory.notes, model.reference, model.neighbours)
        curves = self.memory.under(repair="keep", retraining="adapt")
        self._curves_kw = curves.array("curves_kw", "turbine", BINS)
        """Those by which the shortfalls have been measured. Format 1 state lacks them."""
        repairs = self.memory.under(repair="adapt", retraining="keep")
        self._repaired = repairs.array("repaired", "turbine", fill=0, dtype=np.int64)

    @classmethod
    def fit(cls, history: History) -> ProductionModel:
        farm = history.farm
        _, seen, usable = training_sample(history)
        reference = fit_curves(seen, usable, farm.performance)
        expected, slope = reference.expected(seen)
        judged = usable & ~stops(seen.load, expected) & _comparable(seen, expected, reference) & ~seen.icy
        close = np.abs(seen.load - expected) < CLOSE_LOAD
        pairs = fit_neighbours(seen.load, seen.direction, judged & close)
        neighbours = Neighbours(pairs)

        def days(levels: Floats) -> Floats:
            compared = neighbours.compare(seen.load, expected, seen.direction, judged, levels)
            return summarise(seen.load, compared, slope, np.zeros_like(slope))

        levels = fit_levels(days, len(judged), (history.end - seen.times[::SLOTS_PER_DAY]) / DAY_S)
        return ProductionModel(reference=reference, neighbours=pairs, levels=levels)

    def update(self, window: Window) -> None:
        self._curtailed.append(window.last(STEP_HOURS).curtailed)
        self._capped.extend(STEP_SLOTS)
        self._standstills.update(window)
        power, withdrawn = window.role("power", RECENT_HOURS), {}
        caps = self._caps.worth_a_look(power, self._curtailed.last(), self._repaired, window.end)
        if caps or np.count_nonzero(self._shortfalls.since):
            was_faulty = self._caps.faulty
            caps = caps and self._watch_caps(window)
            withdrawn = self._withdraw(window, was_faulty)
        if window.end % DAY_S == 0:
            self._close_day(window)
        elif not (caps or withdrawn):
            return
        self._report(window, withdrawn)

    def repaired(self, repair: Repair) -> None:
        turbine = self.farm.turbine_index[repair.event.turbine]
        if repair.event.component == "wind_speed" and repair.covers("wind_speed", "data_quality"):
            self._shortfalls.gain[turbine] = 1
        if repair.covers(**LOSS):
            self._shortfalls.close(turbine, repair.entered)
            self._repaired[turbine] = max(repair.event.seconds, self._repaired[turbine])

    def closed(self, verdict: Verdict, window: Window) -> None:
        turbine = self.farm.turbine_index[verdict.turbine]
        self._standstills.closed(verdict)
        if verdict.accepts("power", "data_quality"):
            self._shortfalls.accept_surplus(turbine)
        if verdict.concerns("power", "data_quality"):
            self._shortfalls.surplus[turbine] = 0
        if verdict.accepts(**LOSS):
            self._caps.accept(turbine)
            self._shortfalls.accept(turbine, window.end)
        elif verdict.concerns(**LOSS):
            self._caps.close(turbine)
            self._shortfalls.close(turbine, window.end)
            self._repaired[turbine] = window.end  # the records so far rest on the broken sensor

    def retrained(self, window: Window) -> None:
        shortfalls = self._shortfalls
        winds, rows = BIN_CENTRES_M_S * shortfalls.gain[:, None], np.arange(len(self._hours))[:, None]
        old, new = read_curve(self._curves_kw, winds, rows), self._trained_kw
        old, new = ((self._ledger.recent_winds * kw).sum(1) + 1e-9 for kw in (old, new))
        # The estimate errs by a few percent, which would pass for a loss on a healthy turbine.
        estimate = np.where(shortfalls.since > 0, self._booked_over(new, window), 1)
        losing = (shortfalls.since > 0) | window.in_alarm("performance", PRODUCTION)[:, 0]
        self._kept.retrained(losing, shortfalls.gain, shortfalls.usual_surplus())
        renewed = ~self._kept.turbines()
        shortfalls.retrained(np.where(np.isnan(old), estimate, old / new), renewed)
        self._curves_kw[renewed] = self._trained_kw[renewed]
        window.note(self.name, self._kept.note())

    def learning(self) -> Flags:
        return self._shortfalls.learning()

    def details(self) -> Plain:
        ledger = self._ledger.details()
        return {**ledger, "reference_kw": self._trained_kw[:, : len(ledger["wind_m_s"])]}

    def _booked_over(self, new_kw: Floats, window: Window) -> Floats:
        """What the old curves lately expected, by the ledger, over what the new ones give in those winds."""
        week = window.last(RECENT_HOURS)
        seen = Conditions.of(self.farm, week.values, week.times)
        # The ledger's figures are in the air of their time, for which the last week's stands.
        in_air = mean(self._reference.expected(seen)[0], 1)
        standard = mean(read_curve(self._trained_kw, seen.wind, np.arange(len(new_kw))[:, None]), 1)
        to_kw = np.full(len(new_kw), self.farm.rated_power_kw, float)
        np.divide(standard, in_air, out=to_kw, where=in_air > _LOWEST_JUDGED_LOAD)
        return np.asarray((self._ledger.recently_expected * to_kw + 1e-9) / new_kw)

    def _conditions(self, window: Window, hours: int) -> tuple[Conditions, Floats, Floats]:
        period = window.last(hours)
        seen = Conditions.of(self.farm, period.values, period.times)
        expected, slope = self._reference.expected(seen, self._shortfalls.gain)
        self._kept.expect(seen, self._shortfalls.gain, expected, slope)
        return seen, expected, slope

    def _watch_caps(self, window: Window) -> bool:
        """Returns whether a cap is open, or was until now."""
        had_caps = self._caps.since.any()
        seen, expected, _ = self._conditions(window, RECENT_HOURS)
        load = np.where(self._curtailed.last() | (seen.times < self._repaired[:, None]), np.nan, seen.load)
        held = self._caps.update(load, expected, self._shortfalls.known_loss(), window.end)
        held &= ~self._capped.last() & ~window.stopped.last()
        self._curtailed.last()[held & self._caps.excused[:, None]] = True
        held &= self._caps.faulty[:, None]
        self._capped.last()[held] = True
        self._hours += np.where(held, expected - load, 0).sum(1) / SLOTS_PER_HOUR
        return bool(had_caps or self._caps.since.any())

    def _withdraw(self, window: Window, was_faulty: Flags) -> dict[int, str]:
        """The losses that have turned out to be the farm's cap, or the first sign of a bad power signal."""
        caps, shortfalls = self._caps, self._shortfalls
        faults = window.screened.faults[:, :, self.farm.column["power"]]
        bad = ((faults == Fault.FROZEN) | (faults == Fault.IMPLAUSIBLE)).any(1)
        recent, recent_cap = (one.since > window.end - self.withdrawn_within_s for one in (shortfalls, caps))
        shared = was_faulty & caps.excused & (caps.free_peers == 0)
        bad &= recent_cap | ~caps.faulty
        withdrawn = {}
        for turbine in np.flatnonzero(shared | bad & (was_faulty | recent)).tolist():
            if bad[turbine]:
                caps.close(turbine)
                if recent[turbine]:
                    shortfalls.close(turbine, window.end)
            else:
                self._curtailed.last()[turbine] |= self._capped.last()[turbine]
            if not shortfalls.since[turbine]:
                withdrawn[turbine] = WAS_THE_SIGNAL if bad[turbine] else WAS_SHARED
                self._hours[turbine] = self._booked[turbine] = 0
        return withdrawn

    def _close_day(self, window: Window) -> None:
        np.copyto(self._curves_kw, self._trained_kw, where=np.isnan(self._curves_kw))
        self._kept.remember()
        shortfalls = self._shortfalls
        seen, expected, slope = self._conditions(window, 24)
        load, gap = seen.load, expected - np.maximum(seen.load, 0)
        measured = np.isfinite(gap)
        told = self._curtailed.last(SLOTS_PER_DAY) & measured
        stopped = (stops(load, expected) | window.stopped.last(SLOTS_PER_DAY)) & measured & ~told
        running = measured & ~told & ~stopped
        free = running & ~self._capped.last(SLOTS_PER_DAY) & _comparable(seen, expected, self._reference)
        icy = free & seen.icy
        judged = free & ~icy & (seen.times >= self._repaired[:, None])
        compared = self._neighbours.compare(load, expected, seen.direction, judged, shortfalls.as_peer)
        self._kept.compare(seen, shortfalls.gain, judged, np.isnan(shortfalls.as_peer), compared)
        day = summarise(load, compared, slope, np.where(icy, expected, 0))[:, 0]
        plain = np.where(judged, expected, 0).sum(1) / SLOTS_PER_HOUR
        weather = (1 + day[:, Day.OWN_RATIO]) * (day[:, Day.HOURS] - plain) / np.maximum(plain, 1e-9)
        self._hours += shortfalls.add(day, weather, window.end)
        judged &= shortfalls.surplus[:, None] == 0
        self._shortfall.append(np.where(judged, compared.expected - load, np.nan))

        # Scatter can take back part of a loss, so only a new high is booked.
        underperformance = np.maximum(self._hours - self._booked, 0)
        self._booked += underperformance
        masks = np.array([told, icy, stopped & (expected > _LOWEST_JUDGED_LOAD), judged])
        curtailment, icing, standing, below_curve = np.where(masks, gap, 0).sum(2) / SLOTS_PER_HOUR
        icing = np.maximum(icing, 0) - day[:, Day.ICY_HOURS] * shortfalls.drop[:, 0]
        icing[icing <= self.iced_share * day[:, Day.ICY_HOURS] + _LEAST_ICED_HOURS] = 0
        lost = np.maximum([underperformance, curtailment, icing, standing], 0).T * self.farm.rated_power_kw
        lost[~measured.any(1) & (underperformance == 0)] = np.nan
        window.publish("lost_energy_kwh", lost, CAUSES)
        self._ledger.book(window.end - DAY_S, lost, seen.wind, load, expected, running)

        actual = day[:, Day.HOURS] * (1 + day[:, Day.OWN_RATIO])
        enough = np.where(day[:, WEIGHTS] > LEAST_WEIGHT, 1, np.nan)
        window.publish("power_curve_ratio", actual / ((actual + below_curve) * enough[:, 0]))
        window.publish("peer_power_ratio", (1 + day[:, Day.PEER_RATIO]) * enough[:, 1])

        def explain(turbine: int, signal: int) -> Explanation:
            if signal:
                return explain_surplus(self.farm, float(shortfalls.surplus[turbine]))
            return explain_anemometer(self.farm, float(shortfalls.drift[turbine]))

        drift, surplus = np.abs(shortfalls.drift) / self.anemometer_drift_share, shortfalls.surplus > 0
        score = np.array([drift, surplus]).T
        window.report(Finding("anemometer", "data_quality", ("wind_speed", "power"), score, explain))

    def _report(self, window: Window, withdrawn: dict[int, str]) -> None:
        capped, since = self._caps.faulty, self._shortfalls.since
        losing = capped | (since > 0)
        in_alarm = window.in_alarm("performance", PRODUCTION)[:, 0]
        # A loss that returns before its alarm has cleared goes on with the same sum.
        over = ~losing & ~in_alarm & (self._hours <= self._booked)
        self._hours[over] = self._booked[over] = 0
        losses = Losses()
        if (losing | in_alarm).any():
            window.results.provide(losses)
        for turbine in np.flatnonzero(losing).tolist():
            if not since[turbine]:
                held = np.where(self._capped.last()[turbine], 1, np.nan)
                losses[turbine] = Loss(not self._caps.sloped[turbine], held)
            elif window.end % DAY_S == 0:
                during = window.last(RECENT_HOURS).times >= since[turbine]
                losses[turbine] = Loss(False, np.where(during, self._shortfall.last()[turbine], np.nan))
            else:
                losses[turbine] = Loss(False, np.full(RECENT_SLOTS, np.nan))

        def explain(turbine: int, _: int) -> Explanation:
            return explain_loss(self.farm, turbine, self._caps, self._shortfalls, float(self._hours[turbine]))

        judged = losing | in_alarm | np.isfinite(self._shortfall.last(SLOTS_PER_DAY)).any(1)
        score = np.where(judged, losing * (LOSS_SCORE / self.farm.sensitivity), np.nan)[:, None]
        window.report(Finding(self.name, "performance", PRODUCTION, score, explain, withdrawn=withdrawn))


def _comparable(seen: Conditions, expected: Floats, reference: PowerCurves) -> Flags:
    return np.asarray((expected > _LOWEST_JUDGED_LOAD) & reference.covers(seen.wind) & (seen.load > 0))
