"""What is known of one overheat: which sensors, whether it is heat or a broken sensor, and how to say so."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from rotorwatch.detectors.temperature.overheat import Judged
from rotorwatch.detectors.temperature.wording import Part, inspection
from rotorwatch.domain.arrays import Flags, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.findings import Explanation
from rotorwatch.domain.outputs import Evidence
from rotorwatch.domain.time import SLOTS_PER_HOUR, iso
from rotorwatch.screening.screen import JUMP_K

_AT_ONCE_SHARE = 0.8
"""Of a rise, within one record."""
_LEAST_LEAP_K = 15.0
_ECHO_SHARE, _LEAST_ECHO_K = 0.25, 5.0
_COOLING_SLOTS = 6 * SLOTS_PER_HOUR
_COOLED_SHARE, _UNCOOLED_SHARE = 0.5, 0.75

Sign = Literal["neighbours", "together", "cooled", "uncooled", "fell_back", "leapt", "alone"]
_UNKNOWN = "Heat cannot yet be told from a broken sensor: {}. Treat it as heat until the sensor is checked."
_SIGNS: dict[Sign, tuple[str, str]] = {
    "neighbours": ("heat", "A neighbouring sensor has risen too, so this is heat."),
    "together": ("heat", "They rose together, which points to lost cooling."),
    "cooled": ("heat", "It cooled towards its neighbours once the turbine stood, so this was heat."),
    "uncooled": ("sensor", "It did not cool in six hours of standstill, which points to the sensor."),
    "fell_back": ("sensor", "It came and went within one record each time, which points to the sensor."),
    "leapt": ("unknown", _UNKNOWN.format("the rise came within one record")),
    "alone": ("unknown", _UNKNOWN.format("no neighbouring sensor confirms it")),
}
_COOLING = "the cooling fans, pumps, filters and air inlets, and their power supply"


class Rise(BaseModel):
    """Of one sensor."""

    before_c: float
    lead_k: float | None
    """Over its neighbours, before the rise."""
    leap_k: float
    """Its largest rise in one record, as the alarm began."""
    peak_c: float
    excess_k: float | None = None

    @property
    def size_k(self) -> float:
        return self.peak_c - self.before_c

    @property
    def leapt(self) -> bool:
        return self.leap_k >= max(_LEAST_LEAP_K, _AT_ONCE_SHARE * (self.excess_k or self.size_k))


class Story(BaseModel):
    since: int
    rises: dict[str, Rise] = {}
    """By tag."""
    sign: Sign = "alone"
    stood_slots: int = 0
    quiet_slots: int = 0

    @property
    def dismissed(self) -> bool:
        """Shown to be the sensor, and either over or large enough for screening to keep an alarm on it."""
        screened = all(rise.leap_k > JUMP_K for rise in self.rises.values())
        return self.sign == "fell_back" or (self.sign == "uncooled" and screened)

    @property
    def cause(self) -> str:
        return _SIGNS[self.sign][0]

    def components(self, farm: Farm) -> list[str]:
        return list(dict.fromkeys(_part(farm, tag).component for tag in self.rises))

    def add(self, farm: Farm, sensor: int, now: Judged, leap_k: float) -> None:
        if self.cause == "sensor":
            # That verdict was on other sensors.
            self.sign, self.stood_slots = "alone", 0
        others = _neighbours(farm, sensor)
        lead = now.before[sensor] - median(now.before[others], 0) if others.any() else np.nan
        self.rises[farm.temperature_tags[sensor]] = Rise(
            before_c=now.before[sensor],
            lead_k=float(lead) if np.isfinite(lead) else None,
            leap_k=leap_k,
            peak_c=now.measured[sensor],
        )

    def follow(self, farm: Farm, now: Judged) -> None:
        """Take the next record."""
        own = {farm.temperature_tags.index(tag): rise for tag, rise in self.rises.items()}
        sensors = list(own)
        self.stood_slots = 0 if now.producing else self.stood_slots + 1
        if not now.hot[sensors].any():
            self.quiet_slots += bool(now.producing and np.isfinite(now.measured[sensors]).all())
            if self.quiet_slots == 1 and self.sign == "leapt":
                falls = (-now.step[at] >= _AT_ONCE_SHARE * rise.leap_k for at, rise in own.items())
                self.sign = "fell_back" if all(falls) else self.sign
            return
        self.quiet_slots = 0
        for at, rise in own.items():
            rise.peak_c = float(np.fmax(rise.peak_c, now.measured[at]))
            if now.excess[at] > (rise.excess_k or 0):
                rise.excess_k = float(now.excess[at])
        if self.sign in ("alone", "leapt"):
            self.sign = self._sign(farm, now, own)

    def explain(self, farm: Farm) -> Explanation:
        ranked = sorted(self.rises.items(), key=lambda item: (-(item[1].excess_k or 0), item[0]))
        (tag, worst), (cause, sign) = ranked[0], _SIGNS[self.sign]
        evidence: Evidence = {"measured_c": round(worst.peak_c, 1), "since": iso(self.since), "cause": cause}
        if worst.excess_k is not None:
            evidence["excess_k"] = round(worst.excess_k, 1)
        if worst.peak_c >= (limit := _limit(farm, tag)):
            evidence["limit_c"] = limit
        if len(components := self.components(farm)) > 1:
            first = {_part(farm, tag).component: (tag, rise) for tag, rise in reversed(ranked)}
            each = " ".join(_reached(farm, *one) for one in reversed(first.values()))
            summary = (
                f"{len(components)} components are overheating at once. {each} {sign} Inspect {_COOLING}."
            )
            evidence["components"] = ",".join(components)
        else:
            advice = "the sensor and its wiring, then " * (cause == "sensor") + inspection(farm.kinds[tag])
            summary = f"{_reached(farm, tag, worst)} {sign} Inspect {advice}."
        return Explanation(summary, tuple(tag for tag, _ in ranked), evidence, critical=True)

    def _sign(self, farm: Farm, now: Judged, own: dict[int, Rise]) -> Sign:
        leapt = all(rise.leapt for rise in own.values())
        # Sensors that leap together may share a broken input module.
        if not leapt and len(self.components(farm)) > 1:
            return "together"
        for at, rise in own.items():
            others = _neighbours(farm, at) & ~(leapt & now.hot)
            echo_k = max(_LEAST_ECHO_K, _ECHO_SHARE * (rise.excess_k or np.inf))
            if (now.excess[others] >= echo_k).any():
                return "neighbours"
        at, rise = max(own.items(), key=lambda item: item[1].size_k)
        if self.stood_slots >= _COOLING_SLOTS and rise.size_k >= _LEAST_LEAP_K:
            others = _neighbours(farm, at) & ~now.hot
            left = now.measured[at] - rise.before_c
            # A sensor that reads too high cools with its part, and only its neighbours show the difference.
            if rise.lead_k is not None and others.any():
                left = now.measured[at] - median(now.measured[others], 0) - rise.lead_k
                if left <= _COOLED_SHARE * (rise.excess_k or rise.size_k):
                    return "cooled"
            if left >= _UNCOOLED_SHARE * (rise.excess_k or rise.size_k):
                return "uncooled"
        return "leapt" if leapt else "alone"


def _part(farm: Farm, tag: str) -> Part:
    return Part(farm.owner[tag], tag, farm.kinds[tag])


def _limit(farm: Farm, tag: str) -> float:
    return farm.temperature_limits[farm.temperature_tags.index(tag)]


def _neighbours(farm: Farm, sensor: int) -> Flags:
    component = np.array(farm.temperature_component)
    return np.asarray((component == component[sensor]) & (np.arange(len(component)) != sensor))


def _reached(farm: Farm, tag: str, rise: Rise) -> str:
    facts = [f"{_part(farm, tag)} has reached {rise.peak_c:.0f} °C"]
    if rise.peak_c >= (limit := _limit(farm, tag)):
        facts.append(f"against a limit of {limit:g} °C")
    if (rise.excess_k or 0) >= _LEAST_ECHO_K:
        facts.append(f"after a sudden rise to {rise.excess_k:.0f} K hotter than expected")
    return ", ".join(facts) + "."
