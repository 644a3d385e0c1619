"""Sensor and feed faults: what screening removed, and what never came."""

from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Flags, Floats, Ints, compiled
from rotorwatch.domain.config import Farm
from rotorwatch.domain.findings import HOLD_SCORE, RAISE_SCORE, Explanation, Finding
from rotorwatch.domain.time import DAY_S, SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR, spoken
from rotorwatch.screening.screen import Fault


class SensorLimits(NamedTuple):
    """When what screening removed, or what never came, raises an alarm. A slot is ten minutes."""

    silent_slots: int = 12 * SLOTS_PER_HOUR
    """Of no usable record from a turbine, while others send."""
    stale_slots: int = SLOTS_PER_HOUR
    """Of one record repeated."""
    missing_slots: int = 12 * SLOTS_PER_HOUR
    """Of records that lack a tag."""
    bad_readings: float = 1.5
    """Impossible, jumping or frozen ones,"""
    half_life_slots: int = SLOTS_PER_DAY
    """whose count halves with so many good readings,"""
    remembered_readings: float = 6.0
    """and never passes this."""
    disagreeing_slots: int = 9 * SLOTS_PER_HOUR
    """Of an ambient sensor far from the others."""
    implausible_slots: int = 6 * SLOTS_PER_HOUR
    """Of a power, wind or speed that is distrusted."""
    blind_records: int = 2
    """A farm is blind once each turbine's last so many hold nothing usable; one, for a known cause."""
    bad_record_tags: int = 4
    """With fewer tags, a record of nothing but impossible values may be one sensor's fault."""

    def weights(self) -> Floats:
        """What a reading with each Fault adds to the count of bad ones."""
        weights = np.zeros(len(Fault))
        weights[[Fault.INVALID, Fault.JUMP, Fault.FROZEN]] = 1
        weights[Fault.DISAGREES] = self.bad_readings / self.disagreeing_slots
        weights[Fault.IMPLAUSIBLE] = self.bad_readings / self.implausible_slots
        return weights


_COMPLAINTS = {
    Fault.MISSING: "is missing from the turbine's records. Check the tag's name and the historian's export",
    Fault.INVALID: "gives impossible values, the latest {value:g}. Inspect the sensor and its wiring",
    Fault.JUMP: "jumped further in ten minutes than a part usually can, to {value:g}. "
    "Inspect the sensor and its wiring",
    Fault.FROZEN: "is frozen at {value:g} while the turbine runs. Inspect the sensor and its input channel",
    Fault.DISAGREES: "reads {value:g}, far from the other turbines' ambient sensors, which stand in for it. "
    "Inspect the sensor and its shield",
    Fault.IMPLAUSIBLE: "reads {value:g}, which does not fit the turbine's other signals, and is the "
    "likeliest of them to be wrong. Inspect the sensor, its scaling and its wiring",
}
_UNWATCHED = "Until then, a fault that only this signal shows would go unseen."
_CONSEQUENCES = {
    Fault.JUMP: "Real heat cannot be ruled out from this alone, so check the part too.",
    Fault.DISAGREES: "",
}
_UNJUDGED = {
    "power": "Until then, its production and temperatures cannot be judged, and a stop may go unseen.",
    "wind_speed": "Until then, its production cannot be judged.",
}


@compiled
def _is_useless(faults: Ints, limits: SensorLimits) -> bool:
    """Whether a record holds nothing usable, beyond what one sensor's fault explains."""
    invalid = 0
    for fault in faults:
        if fault == Fault.INVALID:
            invalid += 1
        elif fault != Fault.MISSING and fault != Fault.ZEROS:
            return False
    return not 0 < invalid < limits.bad_record_tags


@compiled
def _tally_feed(
    faults: Ints, heard: Flags, state: tuple[Floats, ...], limits: SensorLimits
) -> tuple[Flags, Floats]:
    """Returns the records that came and were not useless, and each turbine's score."""
    blind, silent, stale, heard_today = state
    turbines, slots = heard.shape
    present, score, expected = heard.copy(), np.empty((turbines, 1)), 0
    for slot in range(slots):
        for turbine in range(turbines):
            if not _is_useless(faults[turbine, slot], limits):
                blind[turbine] = 0
            elif heard[turbine, slot]:
                blind[turbine] += 1
                present[turbine, slot] = False
        # When the whole farm is silent the fault is the feed's, which the data-age metric shows.
        expected += 1 if turbines == 1 or present[:, slot].any() else 0
    for turbine in range(turbines):
        records = copies = 0
        for slot in range(slots):
            records += present[turbine, slot]
            copies += faults[turbine, slot, 0] == Fault.STALE_RECORD
        heard_today[turbine] += records
        silent[turbine] = 0 if records else silent[turbine] + expected
        stale[turbine] = copies if records > copies else stale[turbine] + copies
        score[turbine, 0] = max(silent[turbine] / limits.silent_slots, stale[turbine] / limits.stale_slots)
    return present, score


@compiled
def _tally_sensors(
    faults: Ints,
    heard: Flags,
    present: Flags,
    raw: Floats,
    state: tuple[Floats, Floats, Ints, Floats, Floats],
    weights: Floats,
    limits: SensorLimits,
) -> Floats:
    """Returns each sensor's score. A useless record is the feed's fault, and does not count."""
    bad, missing, last_fault, last_value, good_today = state
    score, fade = np.empty(bad.shape), 0.5 ** (1 / limits.half_life_slots)
    for turbine in range(faults.shape[0]):
        records = present[turbine].sum()
        for signal in range(faults.shape[2]):
            at = turbine, signal
            good, given, weight = 0, False, 0.0
            for slot in range(faults.shape[1]):
                fault = faults[turbine, slot, signal]
                if fault == Fault.NONE:
                    good, given = good + 1, True
                elif present[turbine, slot] or not heard[turbine, slot]:
                    given |= fault != Fault.MISSING
                    if weights[fault]:
                        weight += weights[fault]
                        last_fault[at], last_value[at] = fault, raw[turbine, slot, signal]
            good_today[at] += good
            missing[at] = 0 if given else missing[at] + records
            bad[at] = min(bad[at] * fade**good + weight, limits.remembered_readings)
            score[at] = max(bad[at] / limits.bad_readings, missing[at] / limits.missing_slots)
    return score


@compiled
def _worst_by_alarm(scores: Floats, joint: Flags, component: Ints, alarms: int) -> Floats:
    """A column for each component, and a last for the `joint` signals. Those that recover leave it."""
    worst = np.zeros((len(scores), alarms))
    for turbine, signal in np.ndindex(scores.shape):
        joint[turbine, signal] &= scores[turbine, signal] >= HOLD_SCORE
        at = turbine, -1 if joint[turbine, signal] else component[signal]
        worst[at] = max(worst[at], scores[turbine, signal])
    return worst


class Sensors(Detector):
    """Counts what screening removed and what never came, and raises a data-quality alarm on it.

    Bad readings add to a count that halves with each day of good ones. The limits are our own.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Sensors, "frozen", signal="transformer_temp").raised
    ['T02 transformer']
    """

    name = "sensors"
    learns = False
    limits = SensorLimits()

    def __init__(self, farm: Farm, fitted: object) -> None:
        super().__init__(farm, fitted)
        faults = self.memory.under(
            repair="reset", retraining="keep", verdict="reset", category="data_quality"
        )
        self._bad = faults.array("bad", "turbine", "signal", fill=0)
        self._missing = faults.array("missing", "turbine", "signal", fill=0)
        self._fault = faults.array("fault", "turbine", "signal", fill=0, dtype=np.uint8)
        self._value = faults.array("value", "turbine", "signal", fill=0)
        counts = self.memory.under(repair="keep", retraining="keep")
        self._silent = counts.array("silent", "turbine", fill=0)
        self._stale = counts.array("stale", "turbine", fill=0)
        self._blind = counts.array("blind", "turbine", fill=0)
        self._joint = counts.array("joint", "turbine", "signal", fill=False, dtype=bool)
        """Signals that failed together with those of another component, and share one alarm with them."""
        self._heard_today = counts.array("heard_today", "turbine", fill=0)
        self._good_today = counts.array("good_today", "turbine", "signal", fill=0)
        self._weights = self.limits.weights()
        self._is_temperature = np.isin(farm.tags, farm.temperature_tags)
        self._components = tuple(dict.fromkeys(farm.owners))
        self._component = np.array([self._components.index(owner) for owner in farm.owners])
        self._owns = self._component == np.arange(len(self._components))[:, None]

    def update(self, window: Window) -> None:
        state = self._blind, self._silent, self._stale, self._heard_today
        present, score = _tally_feed(window.screened.faults, window.screened.heard, state, self.limits)
        self._watch_feed(window, score)
        self._watch_sensors(window, present)
        if window.end % DAY_S == 0:
            heard = self._heard_today[:, None]
            window.publish("coverage", heard / SLOTS_PER_DAY)
            window.publish("usable_share", self._good_today / np.where(heard, heard, np.nan), self.farm.tags)
            self._heard_today[:], self._good_today[:] = 0, 0

    def _watch_feed(self, window: Window, score: Floats) -> None:
        hints, names = window.screened.hints, self.farm.turbines
        for name in hints.not_begun:
            self._silent[self.farm.turbine_index[name]] = score[self.farm.turbine_index[name]] = 0
        blind = self._blind >= self.limits.blind_records
        if hints.values:
            blind |= (self._blind > 0) & [name in hints.values for name in names]
        if np.count_nonzero(blind):
            heard = window.screened.heard.any(1)
            alarmed = blind & (heard & blind[heard].all() | window.in_alarm("data_quality", ("feed",))[:, 0])
            score[:, 0] = np.maximum(score[:, 0], np.maximum(alarmed, self._blind / self.limits.silent_slots))

        def explain(turbine: int, _: int) -> Explanation:
            if blind[turbine] and window.screened.heard[turbine].any():
                return self._explain_blindness(window, turbine, hints.values.get(names[turbine]))
            silent = self._silent[turbine] >= self._stale[turbine]
            seconds = max(self._silent[turbine], self._stale[turbine]) * SLOT_S
            what = "sent no record" if silent else "repeated the same record"
            return Explanation(
                f"The turbine has {what} for at least {spoken(seconds)}, so it is not being monitored. "
                + ((silent and hints.clock.get(names[turbine])) or "Check its link to the historian."),
                evidence={"fault": "silent" if silent else "frozen", "hours": round(seconds / 3600, 1)},
            )

        window.report(Finding("feed", "data_quality", ("feed",), score, explain))

    def _explain_blindness(self, window: Window, turbine: int, cause: str | None) -> Explanation:
        latest = window.screened.faults[turbine, -self.limits.blind_records :]
        if (latest == Fault.ZEROS).any():
            cause = "Every value is zero, which stands for a missing one. Check the logger and its link."
        elif (latest == Fault.INVALID).any():
            cause = "Their values are impossible, or stand for missing ones. Check the units and the logger."
        cause = cause or "Every expected tag is empty. Check the historian and its link to the turbine."
        seconds = self._blind[turbine] * SLOT_S
        return Explanation(
            f"The turbine's latest records hold nothing usable, so it is not being monitored. {cause}",
            self.farm.tags,
            {"fault": "unusable", "hours": round(seconds / 3600, 1)},
        )

    def _watch_sensors(self, window: Window, present: Flags) -> None:
        raw, _, faults, heard, hints = window.screened
        state = self._bad, self._missing, self._fault, self._value, self._good_today
        scores = _tally_sensors(faults, heard, present, raw, state, self._weights, self.limits)
        if window.distrusted is not None:
            for counts in (scores, self._bad, self._missing, self._good_today):
                counts[window.distrusted] = 0

        def explain(turbine: int, component: int) -> Explanation:
            joint = component == len(self._components)
            own = scores[turbine] * (
                self._joint[turbine] if joint else self._owns[component] & ~self._joint[turbine]
            )
            worst = int(own.argmax())
            tags = tuple(self.farm.tags[at] for at in np.flatnonzero(own >= min(1, own[worst])))
            absent = self._missing[turbine, worst] / self.limits.missing_slots >= scores[turbine, worst]
            fault = Fault.MISSING if absent else Fault(self._fault[turbine, worst])
            complaint = _COMPLAINTS[fault].format(value=self._value[turbine, worst])
            consequence = _CONSEQUENCES.get(fault, _UNJUDGED.get(self.farm.owners[worst], _UNWATCHED))
            summary = f"{self.farm.tags[worst]} {complaint}. {consequence}"
            if joint:
                cause = hints.values.get(self.farm.turbines[turbine], "") if absent else ""
                summary = (
                    "Several signals have failed together, so their parts are not being monitored. "
                    f"For one, {self.farm.tags[worst]} {complaint}. {cause}"
                )
            return Explanation(summary.strip(), tags, {"fault": fault.name.lower()})

        if np.count_nonzero(failed := scores >= RAISE_SCORE):
            apart = window.in_alarm("data_quality", self._components) @ self._owns
            # Signals that froze together are found at different times, but are all set aside by then.
            suspect = (failed | (faults[:, -1] == Fault.STILL) & self._is_temperature) & ~apart
            several = (suspect @ self._owns.T).sum(1, keepdims=True) > 1
            self._joint |= failed & ~apart & several
        components = *self._components, "signals"
        by_alarm = _worst_by_alarm(scores, self._joint, self._component, len(components))
        window.report(Finding("sensors", "data_quality", components, by_alarm, explain))
