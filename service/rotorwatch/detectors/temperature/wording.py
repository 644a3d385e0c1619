"""Temperature alarms in a technician's words."""

from math import inf
from typing import NamedTuple

from rotorwatch.domain.findings import Explanation
from rotorwatch.domain.outputs import Evidence
from rotorwatch.domain.time import HOUR_S, iso, spoken

_BEARING = "its lubrication and seals, and a grease sample for metal particles"
_INSPECTIONS = {
    "generator_bearing": "its grease and automatic lubricator, the shaft alignment and the earthing brushes",
    "gearbox": "the oil level, filter and cooler, and an oil sample for metal particles",
    "main_bearing": _BEARING,
    "bearing": _BEARING,
    "generator": "the cooling fans, filters and heat exchanger, the slip rings and the winding insulation",
    "transformer": "the cooling fans and air filters, the cable terminations and the phase balance",
    "hydraulic_group": "the oil level, leaks, the accumulator pre-charge and how long the pump runs",
    "converter": "the coolant level and pump, the fans and the filters",
    "brake": "the pad clearance and the release pressure",
    "other": "its cooling and lubrication, and the sensor",
}
_SHAPES = {
    "step": (
        "",
        "It looks like one step, which suggests a changed part or setting, a failed fan or a moved sensor.",
    ),
    "ramp": ("", "It seems to have grown gradually, which suggests wear or fouling."),
    "unclear": ("", "It is not yet clear whether it rose in one step or is growing."),
    "plateau": ("", "It seems to have levelled off, which suggests fouling or worn lubricant."),
    "high_load": (" at high load", "Heat that comes with load suggests a fouled cooler or filter."),
    "low_load": (" at low load", "Heat at low load suggests a pump or fan that does not run at low speed."),
    "warm_air": (
        " in warm air",
        "Heat that comes with warm air suggests a cooling stage that does not start.",
    ),
    "cold_air": (" in cold air", "Heat that comes with cold air suggests thick lubricant or a stuck heater."),
    "after_start": (" after starts", "Heat after a start suggests late lubrication or a dragging brake."),
    "bursts": (" in bursts", "Heat that comes and goes suggests starved lubrication or a sticking fan."),
}
_SHARED_WORTH_TELLING_K = 1.0
_GROWTH_WORTH_TELLING_K = 0.3
_RISE_WORTH_TELLING_K = 0.5
_FURTHEST_FORECAST_DAYS = 365


class Part(NamedTuple):
    component: str
    tag: str
    kind: str

    def __str__(self) -> str:
        words = self.component.replace("_", " ")
        return f"{words[:1].upper()}{words[1:]} ({self.tag})"


def inspection(kind: str) -> str:
    return _INSPECTIONS[kind]


def _peers(shared_k: float | None) -> str:
    if shared_k is None:
        return "it has too few peers to compare with"
    if shared_k >= _SHARED_WORTH_TELLING_K:
        return f"that is on top of the {shared_k:.1f} K by which its peers have risen"
    return "its peers have not"


Wait = tuple[float, float, float]
"""In days: the likeliest, and the ends of the 80 % interval."""


class Rise(NamedTuple):
    shape: str
    """That of its course, or one of the patterns."""
    kelvin: float
    since: int
    maybe_older: bool
    k_per_week: float
    to_critical: Wait | None = None
    to_limit: Wait | None = None
    limit_c: float = inf


def lasting_rise(part: Part, rise: Rise, now: int, shared_k: float | None) -> tuple[str, Evidence]:
    when, suggests = _SHAPES[rise.shape]
    older = " or before it was first watched" if rise.maybe_older else ""
    if rise.maybe_older and rise.shape in ("step", "unclear"):
        suggests = "How it began was not seen."
    summary = (
        f"{part} runs {rise.kelvin:.1f} K hotter than expected{when}, and has been warm for "
        f"{spoken(now - rise.since)}, since {iso(rise.since)[:10]}{older}; {_peers(shared_k)}. {suggests} "
    )
    facts = _facts(rise.kelvin, rise.since, shared_k)
    facts |= {"shape": rise.shape, "growth_k_per_week": round(rise.k_per_week, 1)}
    if not rise.kelvin >= _RISE_WORTH_TELLING_K:
        summary = (
            f"{part} no longer runs hotter than expected. It had been warm since {iso(rise.since)[:10]}. "
        )
    elif rise.k_per_week >= _GROWTH_WORTH_TELLING_K:
        forecast, figures = _forecast(rise)
        summary += f"It is rising by {rise.k_per_week:.1f} K a week{forecast}. "
        facts |= figures
    return f"{summary}Inspect {_INSPECTIONS[part.kind]}.", facts


def _forecast(rise: Rise) -> tuple[str, Evidence]:
    """The sooner end comes first."""
    ends = (
        (rise.to_critical, "days_to_critical", "turns critical"),
        (rise.to_limit, "days_to_limit", f"reaches its limit of {rise.limit_c:g} °C"),
    )
    told, facts = [], Evidence()
    for wait, key, words in sorted((wait, key, words) for wait, key, words in ends if wait):
        likeliest, soonest, latest = (max(round(days), 1) for days in wait)
        if likeliest <= _FURTHEST_FORECAST_DAYS:
            told.append(f"{words} in {likeliest} day{'s' * (likeliest > 1)} (80 %: {soonest} to {latest})")
            facts |= {key: likeliest, f"{key}_low": soonest, f"{key}_high": latest}
    if "days_to_limit" in facts:
        facts["limit_c"] = rise.limit_c
    return (f", and at that rate {' and '.join(told)}" if told else ""), facts


def sudden_rise(
    part: Part, excess_k: float, since: int, now: int, shared_k: float | None
) -> tuple[str, Evidence]:
    summary = (
        f"{part} has risen to {excess_k:.1f} K hotter than expected within "
        f"{spoken(now - since)}; {_peers(shared_k)}. Inspect {_INSPECTIONS[part.kind]}."
    )
    growth = round(excess_k * HOUR_S / (now - since), 1)
    return summary, {**_facts(excess_k, since, shared_k), "growth_k_per_hour": growth}


def step_down(part: Part, step_k: float, days: int) -> Explanation:
    return Explanation(
        f"{part} has read {-step_k:.1f} K cooler than expected for {days} days, with no "
        "logged repair. This change is now its normal. If no work was done, check the sensor's seating.",
        evidence={"fault": "level_change", "step_k": round(step_k, 1)},
    )


def _facts(excess_k: float, since: int, shared_k: float | None) -> Evidence:
    facts: Evidence = {"excess_k": round(excess_k, 1), "since": iso(since)}
    return facts if shared_k is None else {**facts, "peers_k": round(shared_k, 1)}
