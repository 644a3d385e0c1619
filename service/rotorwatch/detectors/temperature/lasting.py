"""The slow path: a rise that lasts, against the sensor's own normal, its peers and its siblings."""

from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.temperature import wording
from rotorwatch.detectors.temperature.components import Components
from rotorwatch.detectors.temperature.diagnosis import Diagnosis, Tested
from rotorwatch.detectors.temperature.excess import lifted, stepped_up, sustained
from rotorwatch.detectors.temperature.expected import Residuals
from rotorwatch.detectors.temperature.familiarity import Familiarity
from rotorwatch.detectors.temperature.normal import (
    DELAY_DAYS,
    FEWEST_DAILY_SLOTS,
    Normal,
    TrainedNormal,
    fit_normal,
)
from rotorwatch.detectors.temperature.patterns import Patterns
from rotorwatch.detectors.temperature.peers import PeerFactors
from rotorwatch.detectors.temperature.theta import WeeklyIndices
from rotorwatch.detectors.window import RECENT_HOURS, Window
from rotorwatch.domain.arrays import Flags, Floats, mean, median, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.findings import HOLD_SCORE, Explanation
from rotorwatch.domain.history import History
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.time import DAY_S, SLOTS_PER_DAY
from rotorwatch.models.temperature.baseline import CONDITIONS
from rotorwatch.state.memory import Rolling

_PRESENT_DAYS = 4
_WEEK_DAYS = 7
_STEP_DAYS = 14
_UNKNOWN_NOISE_K = 3.0
_USUAL_LOAD = 0.4
_AMBIENT_SCALE_K = 30.0


class Limit(NamedTuple):
    """The larger of a rise worth a visit and a multiple of the sensor's daily noise."""

    least_k: float
    sigmas: float
    noise_exponent: float = 1
    """Above 1 where a noisy sensor, which also wanders for longer, needs more than its noise suggests."""

    def kelvin(self, noise: Floats) -> Floats:
        grown = np.where(np.isnan(noise), _UNKNOWN_NOISE_K, noise**self.noise_exponent)
        return np.maximum(self.least_k, self.sigmas * grown)


class _WholeDays(NamedTuple):
    """Each is (turbine, temperature)."""

    tested: Tested
    unwidened: Floats
    critical: Flags


def _present(days: Rolling, alarmed: Flags) -> Floats:
    """The last few days raise an alarm; the steadier week keeps it open."""
    return np.where(alarmed, median(days.last(_WEEK_DAYS), 1, 2), median(days.last(_PRESENT_DAYS), 1, 2))


class LastingRise(Detector):
    """Alarms on a daily residual that stays above the sensor's baseline and its peers' rise.

    It also alarms on the `Patterns` that a daily residual hides. The method is our own. All its limits were
    tuned together, on faults added to EDP's temperatures, against one budget of false alarms.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(LastingRise, "heat", 6, "main_bearing_temp").raised
    ['T02 main_bearing']
    """

    name = "lasting_rise"
    model_type = TrainedNormal
    trained_under = ("condition.evidence",)
    reads = (Residuals,)
    may_read = (WeeklyIndices, PeerFactors)
    provides = (Normal,)

    lasting = Limit(least_k=0.8, sigmas=1.7, noise_exponent=1.25)
    """For the mean excess of the coolest seven of ten days."""
    above_siblings = Limit(least_k=0.7, sigmas=1.8, noise_exponent=1.25)
    """For the same, over the component's other sensors."""
    at_present = Limit(least_k=2.3, sigmas=2.5)
    """For the median of the last days, which either of those needs as well."""
    floor = Limit(least_k=3.0, sigmas=0.9)
    """For three days in four over four weeks, and for the last days, where noise hides a shorter rise."""
    since_training = Limit(least_k=6.0, sigmas=3.2)
    """For the excess plus all the rise that the baseline has learnt."""
    step_up = Limit(least_k=2.5, sigmas=2.75)
    """For three days running, over the ten before them."""
    step_down = Limit(least_k=3.0, sigmas=2.5)
    """For a fall that lasts two weeks, which is reported and becomes the normal."""
    critical_k, critical_score = 8.0, 1.5
    """An alarm that reaches both is critical."""
    always_critical_k = 15.0
    """However noisy the sensor, since a fault in fits passes for noise."""
    model_fails_k = 1.0
    """Limits widen in full once a peer's frozen model errs by this much."""
    warm_score, suspect_score = 0.25, 0.75
    """From the first a sensor counts as warm, and from the second its baseline stops learning."""
    high_indices, high_index_factor = {"theta_7d": 80.0, "psi": 50.0, "adf": 3.0, "asf": 3.0}, 1.15
    """Each index in `condition.evidence` multiplies the score while it is this high."""

    def __init__(self, farm: Farm, model: TrainedNormal) -> None:
        super().__init__(farm, model)
        self._usual_ambient, self._seasoned = model.ambient, model.seasoned
        self._components = Components(farm)
        self._normal = Normal(farm, self.memory, model)
        self._patterns = Patterns(farm, self.memory, model.patterns)
        self._familiarity = Familiarity(self.memory, model.days_by_ambient)
        self._ambient = self.memory.under(repair="keep", retraining="keep").array("ambient", DELAY_DAYS + 1)
        verdicts = self.memory.under(repair="reset", retraining="keep", verdict="reset")
        self._score = verdicts.array("score", "turbine", "temperature", fill=0)
        self._diagnosis = Diagnosis(farm, self.memory, self._normal, self._patterns)
        followed = self.memory.under(repair="keep", retraining="adapt")
        self._shift = followed.array("shift", "turbine", "temperature", fill=0)
        """The `Residuals.shift` that the baseline has followed."""

    @classmethod
    def fit(cls, history: History) -> TrainedNormal:
        return fit_normal(history, history.results.read(Residuals).first)

    def learning(self) -> Flags:
        return np.asarray(~self._normal.settled.any(1))

    def repaired(self, repair: Repair) -> None:
        self._normal.relearn(repair)

    def closed(self, verdict: Verdict, window: Window) -> None:
        if (sensors := self._components.accepted(verdict)).any():
            turbine = self.farm.turbine_index[verdict.turbine]
            named = np.isin(self.farm.temperature_tags, verdict.signals)
            self._patterns.accept(turbine, sensors)
            self._normal.accept(turbine, sensors, named, window.residual.last()[turbine])

    def retrained(self, window: Window) -> None:
        self.memory.notes["retrained"] = True

    def update(self, window: Window) -> None:
        normal, residuals = self._normal, window.results.read(Residuals)
        if self.memory.notes.pop("retrained", False):
            self._follow_new_model(window, residuals)
        self._shift[:] = residuals.shift
        window.results.provide(normal)
        if window.end % DAY_S:
            return
        alarmed = self._components.alarmed(window)
        today = residuals.first[:, -SLOTS_PER_DAY:]
        self._diagnosis.add_day(window, today)
        self._ambient[:] = *self._ambient[1:], self._todays_ambient(window)
        normal.add_day(median(today, 1, FEWEST_DAILY_SLOTS), self._conditions(window), window.end, alarmed)
        level = np.where(normal.settled & normal.covers_day(window.end), normal.level, np.nan)
        self._patterns.add_day(window.last(RECENT_HOURS), today, level, normal.unusual)
        normal.widening[:] = widening = self._widening()
        whole = self._whole_days(alarmed, widening)
        self._judge(window, alarmed, whole, widening)
        # Wider limits must not let the baseline learn more of a fault.
        score = np.fmax(self._score, whole.unwidened)
        normal.learn(alarmed | (score * self.farm.sensitivity >= self.suspect_score))
        self._patterns.learn(alarmed, window.end)
        if self.farm.condition.incremental_learning:
            self._familiarity.learn(self._ambient[:1])
        self._accept_steps_down(window, alarmed)

    def _follow_new_model(self, window: Window, residuals: Residuals) -> None:
        shift = residuals.shift - self._shift
        # Format 1 state shows the old model only in the last week's residuals, and a stop leaves none.
        by_training = self._normal.shift_by_training((window.end - window.trained_until) // DAY_S)
        self._normal.follow_new_model(np.where(residuals.unmeasured, by_training, shift))
        self._patterns.follow_new_model(self._components.alarmed(window))

    def _todays_ambient(self, window: Window) -> float:
        if "ambient_temperature" not in self.farm.column:
            return np.nan
        return float(median(window.role("ambient_temperature", 24).ravel(), 0))

    def _conditions(self, window: Window) -> Floats:
        power = np.where(window.producing(24), window.role("power", 24), np.nan)
        conditions = np.zeros((len(power), CONDITIONS))
        conditions[:, 0] = mean(power, 1) / self.farm.rated_power_kw - _USUAL_LOAD
        if self._usual_ambient is not None:
            conditions[:, 1] = (self._ambient[-1] - self._usual_ambient) / _AMBIENT_SCALE_K
        return or_zero(conditions)

    def _widening(self) -> Floats:
        """In unfamiliar air, unless the other turbines show that their models hold in it."""
        normal, widening = self._normal, self._familiarity.widening(self._ambient[-_WEEK_DAYS:])
        if widening == 1 or not normal.comparison.has_peers:
            return np.full(normal.noise.shape, widening)
        rise = median(normal.excess.last(_WEEK_DAYS) + normal.shared.last(_WEEK_DAYS), 1, 2)
        error = normal.comparison.largest(np.abs(rise + normal.baseline.level - normal.baseline.anchor))
        return np.asarray(1 + (widening - 1) * np.fmin(error / self.model_fails_k, 1))

    def _whole_days(self, alarmed: Flags, widening: Floats) -> _WholeDays:
        """The tests of the daily excess."""
        normal = self._normal
        days, present = normal.excess.last(), _present(normal.excess, alarmed)
        level = sustained(days)
        limit = self.at_present.kelvin(normal.noise)
        score = np.minimum(level / (lasting_k := self.lasting.kelvin(normal.noise)), present / limit)
        limit = np.maximum(limit, lasting_k)
        if "siblings" in self.farm.condition.evidence:
            # The part must itself be warmer, or a sibling that cools would accuse it.
            apart, noise = normal.above_siblings, normal.sibling_noise
            lasting = np.minimum(level, sustained(apart.last())) / self.above_siblings.kelvin(noise)
            now = np.minimum(present, _present(apart, alarmed)) / self.at_present.kelvin(noise)
            score = np.fmax(score, np.minimum(lasting, now))
        score = np.fmax(score, stepped_up(days) / self.step_up.kelvin(normal.noise))
        # The frozen model's own verdict, for a rise so slow that the baseline has followed it.
        learnt = np.maximum(normal.baseline.level - normal.baseline.anchor, 0)
        frozen = (level + learnt) / self.since_training.kelvin(normal.noise)
        severe = np.fmax(score, frozen) >= self.critical_score
        # Models of less than a year err for weeks on end as the seasons change.
        if self._seasoned:
            floor = np.minimum(lifted(days), present) / self.floor.kelvin(normal.noise)
            score = np.fmax(score, floor)
        present = np.where(np.isnan(present), days[:, -1], present)
        excess = present + learnt * (frozen > score / widening)
        critical_k = np.clip(self.critical_score * limit, self.critical_k, self.always_critical_k)
        grave = alarmed & (excess >= self.always_critical_k)
        widened = np.fmax(np.fmax(score / widening, frozen), np.where(grave, self.critical_score, np.nan))
        critical = grave | (severe & (excess >= self.critical_k))
        return _WholeDays(Tested(widened, excess, critical_k), score, critical)

    def _judge(self, window: Window, alarmed: Flags, whole: _WholeDays, widening: Floats) -> None:
        normal, tags, evidence = self._normal, self.farm.temperature_tags, self.farm.condition.evidence
        by_pattern, pattern_k = self._patterns.judge(alarmed)
        patterns = Tested(or_zero(by_pattern) / widening[..., None], pattern_k, self._patterns.critical_k())
        grave = (pattern_k >= patterns.critical_k) & (by_pattern >= self.critical_score)
        best = patterns.score.max(2)
        score = np.where(best > or_zero(whole.tested.score), best, whole.tested.score)
        found = window.results.find(WeeklyIndices), window.results.find(PeerFactors)
        context = {name: values for one in found if one for name, values in one._asdict().items()}
        for name in sorted(context.keys() & evidence):
            score = np.where(context[name] >= self.high_indices[name], score * self.high_index_factor, score)

        # A day without production is no news: old days dropping out must not move the verdict.
        score[np.isnan(normal.excess.last(1)[:, 0])] = np.nan
        np.copyto(self._score, score, where=~np.isnan(score))
        week = median(normal.excess.last(_WEEK_DAYS), 1, 2)
        normal.unusual[:] = (self._score >= 1) | (week < -self.step_down.kelvin(normal.noise))
        self._diagnosis.cooled(self._score * self.farm.sensitivity < self.warm_score)
        window.publish("excess", week, tags)
        window.publish("alarm_score", score * self.farm.sensitivity, tags)
        window.publish("baseline", np.where(normal.age, normal.baseline.level, np.nan), tags)

        def explain(turbine: int, sensor: int) -> Explanation:
            at = turbine, sensor
            critical = bool(whole.critical[at] or grave[at].any())
            rise = self._diagnosis.describe(at, whole.tested, patterns, critical, window.end)
            shared = float(median(normal.shared.last()[turbine, :, sensor], 0))
            peers = shared if normal.comparison.has_peers else None
            summary, facts = wording.lasting_rise(self._components.part(sensor), rise, window.end, peers)
            facts.update({name: round(float(values[at]), 1) for name, values in context.items()})
            facts["alarm_score"] = round(float(score[at]) * self.farm.sensitivity, 2)
            facts["limits_widened_by"] = round(float(widening[at]), 2)
            return Explanation(summary, evidence=facts, critical=critical)

        hot = alarmed & (self._score * self.farm.sensitivity >= HOLD_SCORE)
        believed = np.where(window.broken, 0, score)
        window.report(self._components.finding(self.name, "condition", believed, explain, hot))

    def _accept_steps_down(self, window: Window, alarmed: Flags) -> None:
        normal = self._normal
        days = normal.excess.last(_STEP_DAYS)
        cool = days < -self.step_down.kelvin(normal.noise)[:, None]
        stepped = (cool.sum(1) >= np.maximum(np.isfinite(days).sum(1) - 2, _STEP_DAYS - 4)) & ~alarmed
        step = median(days, 1)
        if stepped.any():
            normal.accept_step(stepped, step)

        def explain(turbine: int, sensor: int) -> Explanation:
            return wording.step_down(self._components.part(sensor), float(step[turbine, sensor]), _STEP_DAYS)

        window.report(self._components.finding("level_change", "data_quality", stepped * 1.0, explain))
