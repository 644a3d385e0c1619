"""Each sensor's own normal: its baseline, its noise, and its recent daily excess."""

import numpy as np

from rotorwatch.detectors.temperature.excess import LEVEL_DAYS, NOISE_DAYS, PeerExcess, noise
from rotorwatch.detectors.temperature.familiarity import days_by_ambient
from rotorwatch.detectors.temperature.patterns import UsualPatterns, fit_patterns
from rotorwatch.domain.arrays import Flags, Floats, mean, median, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.history import History
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.time import DAY_S, SLOTS_PER_DAY
from rotorwatch.models.temperature.baseline import CONDITIONS, Baseline
from rotorwatch.models.temperature.thermal import SEASONS_DAYS
from rotorwatch.state.labelled import BySensor, Model
from rotorwatch.state.memory import Memory

SETTLING_DAYS = 14
"""Days of data from which a new or repaired part's baseline is taken."""
DELAY_DAYS = 10
FEWEST_DAILY_SLOTS = 18
_TRAINED_NOISE_DAYS = 30
_TRAINED_LEVEL_DAYS = 30
_PRESENT_DAYS, _PRESENT_SLOTS = 4, (6, 18, 72)
_SUDDEN_K = 5.0
"""Where the last hours differ from the last days by this, they are the present level."""
_COOLED_DAYS, _COOLED_K, _COOLED_SIGMAS = 2, 2.0, 2.0
_EACH = "turbine", "temperature"


class TrainedNormal(Model):
    """Where training left each sensor, in kelvin."""

    level: BySensor
    noise: BySensor
    sibling_noise: BySensor
    ambient: float | None
    """The mean ambient temperature, in °C."""
    patterns: UsualPatterns | None = None
    days_by_ambient: Floats | None = None
    seasoned: bool = False
    """Whether training saw most of a year. Bundles of the first release lack these three."""


def fit_normal(history: History, residual: Floats) -> TrainedNormal:
    comparison = PeerExcess(history.farm)
    by_day = residual.reshape(len(residual), -1, SLOTS_PER_DAY, residual.shape[2])
    days = np.array([median(turbine, 1, FEWEST_DAILY_SLOTS) for turbine in by_day])
    own = np.stack([day - comparison.shared(day) for day in days.swapaxes(0, 1)], 1)
    apart = np.stack([comparison.above_siblings(day) for day in own.swapaxes(0, 1)], 1)
    seen, ambient, by_ambient = np.isfinite(days).any((0, 2)), None, None
    if "ambient_temperature" in history.farm.column:
        air = history.role("ambient_temperature")
        ambient = float(mean(air.ravel(), 0))
        by_ambient = days_by_ambient(median(median(air, 0).reshape(-1, SLOTS_PER_DAY), 1)[seen])
    return TrainedNormal(
        level=_final_level(own),
        noise=noise(own),
        sibling_noise=noise(apart),
        ambient=ambient,
        patterns=fit_patterns(history, residual),
        days_by_ambient=by_ambient,
        seasoned=bool(seen.sum() >= SEASONS_DAYS),
    )


def _final_level(days: Floats) -> Floats:
    """The median of the last days that are known."""
    days_since = np.isfinite(days)[:, ::-1].cumsum(1)[:, ::-1]
    return median(np.where(days_since <= _TRAINED_LEVEL_DAYS, days, np.nan), 1, SETTLING_DAYS)


class Normal:
    def __init__(self, farm: Farm, memory: Memory, trained: TrainedNormal) -> None:
        self._farm, self._trained_level = farm, trained.level
        self.comparison = PeerExcess(farm)
        self.baseline = Baseline(memory)
        known = np.isfinite(trained.level)
        self.baseline.restart(known, trained.level, np.maximum(trained.level, 0))

        self._accepted = memory.under(repair="reset", retraining="keep", verdict="adapt").array(
            "accepted", *_EACH, fill=0
        )
        """The part of the baseline that false alarms have added."""

        recent = memory.under(repair="reset", retraining="keep", verdict="reset")
        self.excess = recent.rolling("excess", NOISE_DAYS, "temperature")
        self.above_siblings = recent.rolling("above_siblings", NOISE_DAYS, "temperature")
        self.unusual = recent.array("unusual", *_EACH, fill=False, dtype=bool)
        """Sensors that are far from their normal, and so no reference for their peers."""

        waiting = memory.under(repair="reset", retraining="adapt")
        self._first_days = waiting.array("first_days", *_EACH, SETTLING_DAYS)
        # Stored under the name that the first release gave it.
        self._unlearnt_days = waiting.rolling("lessons", DELAY_DAYS + 1, "temperature")

        settling = memory.under(repair="adapt", retraining="adapt")
        self.age = settling.array("age", *_EACH, fill=known * SETTLING_DAYS)
        """Days of data behind the baseline, up to SETTLING_DAYS."""
        self._valid_from = settling.array("valid_from", *_EACH, fill=0)
        self._before_repair = settling.array("before_repair", *_EACH)

        kept = memory.under(repair="keep", retraining="keep")
        self.shared = kept.rolling("shared", LEVEL_DAYS, "temperature")
        self.noise = kept.array("noise", *_EACH, fill=trained.noise)
        self.sibling_noise = kept.array("sibling_noise", *_EACH, fill=trained.sibling_noise)
        self.widening = kept.array("widening", *_EACH, fill=1)
        """The factor on the limits, in air that the models hardly know."""
        self._conditions = kept.rolling("conditions", DELAY_DAYS + 1, CONDITIONS, fill=0)

    @property
    def settled(self) -> Flags:
        return self.age >= SETTLING_DAYS

    @property
    def level(self) -> Floats:
        """The baseline's. Until a repaired part has one, the warmest that it lately ran; else NaN."""
        return np.where(self.age > 0, self.baseline.level, self._before_repair)

    def covers_day(self, end: int) -> Flags:
        """False for the day of a repair."""
        return end - DAY_S >= self._valid_from

    def add_day(self, residual: Floats, conditions: Floats, end: int, alarmed: Flags) -> None:
        # Format 1 state may lack a baseline under an open alarm, which would then never end.
        self.age[alarmed & np.isnan(self.level) & (self.baseline.level != 0)] = SETTLING_DAYS
        residual = np.where(self.covers_day(end), residual, np.nan)
        rise, unsettled = residual - self.baseline.predict(conditions), ~self.settled
        shared = self.comparison.shared(rise, self.unusual | unsettled)
        excess, own = np.where(unsettled, np.nan, rise - shared), residual - shared
        self.shared.push(shared)
        self.excess.push(excess)
        self.above_siblings.push(self.comparison.above_siblings(excess))
        self._unlearnt_days.push(np.where(unsettled, np.nan, own))
        self._conditions.push(conditions)
        if self._accepted.any():
            self._give_back()
        self._settle(own, unsettled & ~alarmed & np.isfinite(residual))
        for known, days in ((self.noise, self.excess), (self.sibling_noise, self.above_siblings)):
            # What training found counts for a month of days, until the stream has replaced it.
            recent, seen = noise(days.last()), np.isfinite(days.last()).sum(1)
            known += or_zero(recent - known) * np.minimum(seen / _TRAINED_NOISE_DAYS, 1) ** 4
            np.copyto(known, recent, where=np.isnan(known))

    def learn(self, suspect: Flags) -> None:
        """Learn from an old day. Suspicion strikes out all the days that still wait."""
        days = self._unlearnt_days.last()
        np.copyto(days, np.nan, where=suspect[:, None])
        if self._farm.condition.incremental_learning:
            self.baseline.learn(days[:, 0], self._conditions.last()[:, 0])

    def relearn(self, repair: Repair) -> None:
        """Take the baseline afresh from the whole days after the repair."""
        farm = self._farm
        covered = [repair.covers(owner) for owner in farm.owners[farm.temperature_columns]]
        at = farm.turbine_index[repair.event.turbine], np.flatnonzero(covered)
        warmest = np.fmax.reduce(self.excess.last(LEVEL_DAYS), 1, initial=0)
        self._before_repair[at] = (self.level + warmest)[at]
        self.age[at], self._valid_from[at] = 0, np.maximum(self._valid_from[at], repair.event.seconds)

    def accept(self, turbine: int, sensors: Flags, named: Flags, residual: Floats) -> None:
        """Make these sensors' present level normal. The alarm `named` some, which may have risen only now."""
        slopes = self.baseline.predict(self._conditions.last(1)[:, 0]) - self.baseline.level
        usual = (self.level + slopes + or_zero(self.shared.last(1)[:, 0]))[turbine]
        kelvin = np.zeros(self._accepted.shape)
        for at in np.flatnonzero(sensors):
            days, slots = (
                one[np.isfinite(one)]
                for one in (self.excess.last(LEVEL_DAYS)[turbine, :, at], residual[:, at])
            )
            present = np.median(days[-_PRESENT_DAYS:]) if len(days) else 0
            if named[at] and len(slots):
                hours = max(np.median(slots[-count:]) for count in _PRESENT_SLOTS) - usual[at]
                present = hours if abs(hours - present) > _SUDDEN_K else present
            kelvin[turbine, at] = max(present, 0)
        self._move(kelvin)
        self.baseline.anchor[turbine, sensors] = self.baseline.level[turbine, sensors]

    def accept_step(self, where: Flags, kelvin: Floats) -> None:
        self.baseline.restart(where, self.baseline.level + kelvin)
        self.unusual[where] = False
        for days in (self.excess, self.above_siblings, self._unlearnt_days):
            np.copyto(days.last(), np.nan, where=where[:, None])

    def shift_by_training(self, days_ago: int) -> Floats:
        """How far a new model moves the residuals, judged by where its training, which ended then, left them.

        That level includes the excess of the time, which is not to become normal.
        """
        trained_on = np.arange(NOISE_DAYS, 0, -1)[:, None] > days_ago
        excess = _final_level(np.where(trained_on, self.excess.last(), np.nan))
        return or_zero(self._trained_level - excess - self.baseline.predict(self._conditions.last().mean(1)))

    def follow_new_model(self, shift: Floats) -> None:
        self.baseline.shift(shift, self._conditions.last().mean(1))
        self._unlearnt_days.last()[:] += shift[:, None]
        self._first_days += shift[..., None]
        self._before_repair += shift

    def _give_back(self) -> None:
        """When an accepted rise goes away the normal follows at once, or it would hide the next fault."""
        days = self.excess.last(_COOLED_DAYS)
        fall = -days.max(1)
        cooled = fall >= np.fmax(_COOLED_K, _COOLED_SIGMAS * self.noise)
        if (back := np.where(cooled, np.minimum(fall, self._accepted), 0)).any():
            self._move(-back)
            days += back[:, None]

    def _move(self, kelvin: Floats) -> None:
        self.baseline.move(kelvin)
        self._accepted += kelvin
        self._first_days += kelvin[..., None]
        self._before_repair += kelvin
        np.copyto(self._unlearnt_days.last(), np.nan, where=kelvin[:, None] != 0)

    def _settle(self, residual: Floats, where: Flags) -> None:
        if where.any():
            self._first_days[where, self.age[where].astype(int)] = residual[where]
            self.age[where] += 1
            self.baseline.restart(where, median(self._first_days, 2))
