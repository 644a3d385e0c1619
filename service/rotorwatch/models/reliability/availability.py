"""Availability, MTBF, MTTR and MTTF from a timeline of stops, and availability from records alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import nan

import numpy as np

from rotorwatch.domain.arrays import Floats, Plain
from rotorwatch.domain.time import HOUR_S, iso
from rotorwatch.models.reliability.stops import CASCADE_S, STOPS, UNCLASSIFIED, Span, precedence, timeline

_OWN_STOPS = ("fault", "other")
"""What technical availability holds against a turbine."""


@dataclass
class Tally:
    """Time and stops, summed over periods or turbines."""

    period_s: int = 0
    causes: dict[tuple[str, ...], tuple[int, int]] = field(default_factory=dict)
    """Stops and seconds, by state, sub-system and assembly."""

    @classmethod
    def of(cls, events: Iterable[Span], start: int, until: int, continued: bool = False) -> "Tally":
        """A stop that is under way at `start` counts, unless this continues a tally that has counted it."""
        tally = cls(max(until - start, 0))
        if not tally.period_s:
            return tally
        spans = timeline(events, start - continued, until + CASCADE_S)
        for span in spans:
            if (seconds := min(span.end, until) - max(span.start, start)) > 0:
                tally._book(span[2:], 0, seconds)
        openings: list[list[Span]] = []
        stopped_until = None
        for span in spans:
            if span.state in STOPS:
                if span.start != stopped_until:
                    openings.append([span])
                elif span.start < openings[-1][0].start + CASCADE_S:
                    openings[-1].append(span)
                stopped_until = span.end
        for opening in openings:
            if start <= opening[0].start < until:
                tally._book(min(opening, key=precedence)[2:], 1, 0)
        return tally

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        total = cls()
        for tally in tallies:
            total.period_s += tally.period_s
            for cause, amounts in tally.causes.items():
                total._book(cause, *amounts)
        return total

    def dump(self) -> Plain:
        return {"period_s": self.period_s, "causes": [[*c, *amounts] for c, amounts in self.causes.items()]}

    @classmethod
    def load(cls, stored: Plain) -> "Tally":
        return cls(stored["period_s"], {tuple(row[:3]): (row[3], row[4]) for row in stored["causes"]})

    def hours(self, *states: str) -> float:
        return sum(seconds for cause, (_, seconds) in self.causes.items() if cause[0] in states) / HOUR_S

    def figures(self, understood: bool = True) -> dict[str, float]:
        """Unclassified time counts as running, except at worst. NaN where nothing is known."""
        known = self.period_s / HOUR_S - self.hours("no_information")
        stops, down = sum(count for count, _ in self.causes.values()), self.hours(*STOPS)
        unclassified, own = self.hours(UNCLASSIFIED), self.hours(*_OWN_STOPS)
        judged = 1 if understood and known - unclassified > 1e-6 else nan
        unserviced = known - self.hours("maintenance")
        return {
            "availability": judged - _ratio(down, known),
            "technical_availability": judged - _ratio(own, unserviced),
            "unclassified_hours": unclassified,
            "availability_at_worst": 1 - _ratio(down + unclassified, known),
            "technical_availability_at_worst": 1 - _ratio(own + unclassified, unserviced),
            "stops": stops,
            "downtime_hours": down,
            "mtbf_hours": _ratio(known, stops),
            "mttr_hours": _ratio(down, stops),
            "mttf_hours": _ratio(known - down, stops),
            "known_hours": known,
            "no_information_hours": self.hours("no_information"),
            "curtailed_hours": self.hours("curtailed"),
        }

    def summary(self, understood: bool) -> Plain:
        """The figures with their breakdowns, as JSON values."""
        figures = self.figures(understood)
        return {
            **{name: value if np.isfinite(value) else None for name, value in figures.items()},
            "states": self._breakdown(("state",), slice(1), figures["known_hours"]),
            "subsystems": self._breakdown(("subsystem",), slice(1, 2), figures["known_hours"]),
            "assemblies": self._breakdown(("subsystem", "assembly"), slice(1, 3), figures["known_hours"]),
        }

    def _breakdown(self, names: Sequence[str], part: slice, known_hours: float) -> list[Plain]:
        grouped = Tally()
        for cause, amounts in self.causes.items():
            if cause[0] in STOPS:
                grouped._book(cause[part], *amounts)
        return [
            {
                **dict(zip(names, group, strict=True)),
                "stops": stops,
                "downtime_hours": seconds / HOUR_S,
                "mtbf_hours": known_hours / stops if stops else None,
                "mttr_hours": seconds / HOUR_S / stops if stops else None,
            }
            for group, (stops, seconds) in sorted(grouped.causes.items(), key=lambda g: (-g[1][1], g[0]))
        ]

    def _book(self, cause: tuple[str, ...], stops: int, seconds: int) -> None:
        before = self.causes.get(cause, (0, 0))
        self.causes[cause] = before[0] + stops, before[1] + seconds


def farm_summary(tallies: dict[str, Tally], start: int, until: int, understood: bool) -> Plain:
    """From each turbine's tally. `understood` is whether any row of the log fits a rule."""
    return {
        "from": iso(start),
        "until": iso(until),
        "farm": Tally.total(tallies.values()).summary(understood),
        "turbines": {name: tally.summary(understood) for name, tally in tallies.items()},
    }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 1e-6 else nan


def available_by_records(power_kw: Floats, wind_m_s: Floats, calm_wind_m_s: float) -> Floats:
    """Per record: 1 if generating or calm, 0 if standing in wind, NaN if it cannot be told."""
    available = (power_kw > 0) | (wind_m_s < calm_wind_m_s)
    return np.where(available, 1.0, np.where(np.isnan(power_kw + wind_m_s), np.nan, 0.0))
