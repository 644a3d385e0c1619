"""Whether a fault has grown since someone shelved or confirmed its alarm."""

from collections.abc import Iterable
from math import isnan
from typing import NamedTuple, TypeAlias

from rotorwatch.domain.findings import Explanation

Sizes: TypeAlias = dict[str, float]
"""By measure. A fact without a size, such as a signal that is affected, counts by being there."""


class _Step(NamedTuple):
    """A fault is worse once it has grown by the larger of these."""

    least: float
    share: float


_STEPS = {
    "excess_k": _Step(3, 1 / 3),
    "measured_c": _Step(10, 0),
    "loss_percent": _Step(3, 1 / 3),
    "cap_kw": _Step(0, 0.1),
    "vibration_rise_db": _Step(3, 0),
    "drift_percent": _Step(3, 0),
    "score": _Step(1, 0.5),
}
_FADING = "excess_k", "loss_percent", "vibration_rise_db"
_FADES_TO, _KEPT_PER_REPORT = 1.5, 0.97


def sizes_of(reports: Iterable[tuple[Explanation, float]], marking: bool = False) -> Sizes:
    """From what sources say, each with its score, by which one that names no size is measured."""
    sizes: Sizes = {}
    for told, score in reports:
        own = _measured(told)
        if marking or not own:
            own["score"] = score
        sizes = highest(sizes, own | {f"signal {signal}": 0 for signal in told.signals})
    return sizes


def is_worse(sizes: Sizes, marks: Sizes) -> bool:
    def grown(name: str, size: float) -> bool:
        step = _STEPS.get(name)
        return step is not None and size - marks[name] >= max(step.least, step.share * abs(marks[name]))

    return any(name not in marks or grown(name, size) for name, size in sizes.items())


def highest(marks: Sizes, sizes: Sizes) -> Sizes:
    return marks | {name: max(size, marks.get(name, size)) for name, size in sizes.items()}


def fade(marks: Sizes, sizes: Sizes, kept: float = _KEPT_PER_REPORT) -> None:
    """A fault that has subsided is news when it grows again."""
    for name in _FADING:
        if name in marks and name in sizes:
            marks[name] = min(marks[name], max(marks[name] * kept, sizes[name] * _FADES_TO))


def _measured(told: Explanation) -> Sizes:
    evidence = dict(told.evidence)
    if "fleet_offset_k" in evidence:
        evidence["excess_k"] = evidence["fleet_offset_k"]
    if "excess_k" in evidence:
        evidence.pop("measured_c", None)  # it follows the load
    # Any detector may use these names, and a mark of NaN would never be outgrown.
    given = ((name, evidence.get(name)) for name in _STEPS)
    sizes = {name: abs(float(one)) for name, one in given if not (isinstance(one, str | None) or isnan(one))}
    if "cap_kw" in sizes:
        sizes["cap_kw"] *= -1
    if evidence.get("cause") == "standstill":
        sizes[f"standstill {evidence.get('since')}"] = 0
    return sizes | {f"{name} {evidence[name]}": 0 for name in ("fault", "limit_c") if name in evidence}
