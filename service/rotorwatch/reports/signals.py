"""Which ten-minute signals an alarm's page shows, as panels on one time axis and against load."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from rotorwatch.domain.arrays import Flags, Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.domain.time import DAY_S, SLOT_S, SLOTS_PER_DAY, iso
from rotorwatch.engine.recent import Recent, Trace
from rotorwatch.models.temperature.by_load import LOAD_CENTRES, by_load
from rotorwatch.reports.charts import Axis, Series, plot
from rotorwatch.reports.episodes import Episode
from rotorwatch.reports.page import date, moment, words
from rotorwatch.reports.spreadsheet import csv_text

_MOST_TAGS = 4
_MOST_SIBLINGS = 5
_MOST_DOTS = 700
_PEERS = "Median of peers"
_FOR_PRODUCTION = "wind_speed", "pitch", "rotor_speed", "generator_speed", "power_setpoint"
_TONES = "c0", "c4", "c3", "c2", "c5", "ink"
"""Not the orange that marks what was expected."""


class Line(NamedTuple):
    label: str
    values: Floats
    tone: str = "c0"


class Panel(NamedTuple):
    title: str
    unit: str
    lines: Sequence[Line]


@dataclass(frozen=True)
class Signals:
    farm: Farm
    episode: Episode
    trace: Trace

    @classmethod
    def of(cls, farm: Farm, recent: Recent, episode: Episode) -> "Signals | None":
        """None if nothing is held from the time of the alarm."""
        turbine = farm.turbine_index.get(episode.alarm.turbine)
        if turbine is None or (episode.over and episode.end <= recent.span(turbine)[0]):
            return None
        subjects = _subjects(farm, episode.alarm)
        roles = [
            farm.signals[role].tag
            for role in ("power", "ambient_temperature", *_FOR_PRODUCTION)
            if role in farm.signals
        ]
        siblings = [tag for subject in subjects for tag in _siblings(farm, subject)]
        trace = recent.trace(turbine, list(dict.fromkeys((*subjects, *siblings, *roles))))
        return cls(farm, episode, trace) if trace else None

    @property
    def span(self) -> tuple[int, int]:
        return int(self.trace.times[0]), int(self.trace.times[-1]) + SLOT_S

    def panels(self) -> list[Panel]:
        """Lines with no value are left out, but for the turbine's own, whose absence is news."""
        alarm = self.episode.alarm
        build = {"condition": self._condition, "performance": self._production, "data_quality": self._data}
        panels = (
            one._replace(lines=[one.lines[0], *(line for line in one.lines[1:] if _any(line.values))])
            for one in build[alarm.category]()
        )
        return [one for one in panels if any(_any(line.values) for line in one.lines)]

    def plain(self) -> dict[str, Any]:
        """For the script that draws the panels."""
        episode, (start, end) = self.episode, self.span
        marks = {"raised": episode.start} | (
            {"began": episode.onset} if episode.onset < episode.start else {}
        )
        # An overheat lasts hours, which four weeks would hide.
        brief = "overheat" in str(episode.alarm.evidence.get("sources"))
        first = max(start, episode.onset - (DAY_S if brief else 7 * DAY_S))
        last = min(end, episode.start + DAY_S) if brief else end
        return {
            "start": start,
            "end": end,
            "step": SLOT_S,
            "view": [first, last] if first < last else [start, end],
            "marks": marks | ({"cleared": episode.end} if episode.over else {}),
            "panels": [
                {
                    "title": panel.title,
                    "unit": panel.unit,
                    "lines": [
                        {"label": one.label, "tone": one.tone, "values": _listed(one.values)}
                        for one in panel.lines
                    ],
                }
                for panel in self.panels()
            ],
        }

    def csv(self, since: float, until: float) -> str:
        columns = [
            (
                f"{panel.title}: {line.label}" + (f" ({panel.unit})" if panel.unit else ""),
                _listed(line.values),
            )
            for panel in self.panels()
            for line in panel.lines
        ]
        rows = (
            [iso(time), *(values[at] for _, values in columns)]
            for at, time in enumerate(self.trace.times.tolist())
            if since <= time <= until
        )
        return csv_text(["Time (UTC)", *(name for name, _ in columns)], rows)

    def against_load(self) -> list[Markup]:
        """Before the onset and since."""
        farm, alarm = self.farm, self.episode.alarm
        if "power" not in farm.signals:
            return []
        if alarm.category == "performance" or alarm.component == "wind_speed":
            charts = [self._power_curve()]
        elif alarm.category == "condition":
            charts = [self._residual_by_load(tag) for tag in _subjects(farm, alarm)]
        else:
            charts = []
        return [chart for chart in charts if chart]

    def _condition(self) -> Iterator[Panel]:
        subjects, signals = _subjects(self.farm, self.episode.alarm), self.trace.signals
        for tag in subjects:
            yield self._measured(tag)
        if subjects:
            tags = subjects if len(subjects) > 1 else [subjects[0], *_siblings(self.farm, subjects[0])]
            lines = [Line(tag, signals[tag].residual, tone) for tag, tone in zip(tags, _TONES, strict=False)]
            peers = [Line(_PEERS, signals[subjects[0]].peers_residual, "peers")] if len(subjects) == 1 else []
            yield Panel("Measured minus expected", "K", [*lines, *peers])
        yield from self._with_siblings(subjects)
        yield from self._roles("power", "ambient_temperature")

    def _production(self) -> Iterator[Panel]:
        if "power" in self.farm.signals:
            yield self._measured(tag := self.farm.signals["power"].tag)
            power = self.trace.signals[tag]
            lines = [Line(self._name, power.residual), Line(_PEERS, power.peers_residual, "peers")]
            yield Panel("Power minus its power curve", "kW", lines)
        speed = "rotor_speed" if "rotor_speed" in self.farm.signals else "generator_speed"
        yield from self._roles("wind_speed", "pitch", speed, "power_setpoint")

    def _data(self) -> Iterator[Panel]:
        farm, trace, alarm = self.farm, self.trace, self.episode.alarm
        subjects = _subjects(farm, alarm)
        for tag in subjects:
            one, (signal, quantity) = trace.signals[tag], farm.channels[farm.tags.index(tag)]
            if np.isfinite(one.received[np.isnan(one.measured)]).any():
                lines = [Line(self._name, one.received), Line(_PEERS, one.peers_received, "peers")]
                yield Panel(f"{tag}, as received", signal.unit or quantity.unit, lines)
            yield self._measured(tag)
        yield from self._with_siblings(subjects)
        if alarm.component in ("feed", "signals"):
            lines = [
                Line(self._name, 100.0 * trace.heard),
                Line("Its peers", 100 * trace.peers_heard, "peers"),
            ]
            yield Panel("Records received", "%", lines)
        roles = ("power", "wind_speed") if alarm.component == "feed" else ("power",)
        yield from self._roles(*(role for role in roles if role != alarm.component))

    @property
    def _name(self) -> str:
        return self.episode.alarm.turbine

    def _unit(self, tag: str) -> str:
        unit = self.farm.channels[self.farm.tags.index(tag)][1].unit
        return "" if unit == "1" else unit

    def _measured(self, tag: str) -> Panel:
        one = self.trace.signals[tag]
        lines = [Line("Measured", one.measured), Line("Expected", one.expected, "expected")]
        return Panel(tag, self._unit(tag), [*lines, Line(_PEERS, one.peers, "peers")])

    def _with_siblings(self, subjects: list[str]) -> Iterator[Panel]:
        if subjects and (siblings := _siblings(self.farm, subjects[0])):
            tones = zip((subjects[0], *siblings), _TONES, strict=False)
            lines = [Line(tag, self.trace.signals[tag].measured, tone) for tag, tone in tones]
            yield Panel(f"{words(self.farm.owner[subjects[0]])} sensors", "°C", lines)

    def _roles(self, *roles: str) -> Iterator[Panel]:
        for role in roles:
            if role in self.farm.signals:
                one = self.trace.signals[tag := self.farm.signals[role].tag]
                lines = [Line(self._name, one.measured), Line(_PEERS, one.peers, "peers")]
                yield Panel(words(role), self._unit(tag), lines)

    def _periods(self) -> tuple[Flags, Flags]:
        times = self.trace.times
        during = (times >= self.episode.onset) & (times <= self.episode.end if self.episode.over else True)
        return times < self.episode.onset, during

    def _residual_by_load(self, tag: str) -> Markup:
        farm, (before, during) = self.farm, self._periods()
        load = self.trace.signals[farm.signals["power"].tag].measured / farm.rated_power_kw
        residual = self.trace.signals[tag].residual
        known = np.isfinite(load + residual)
        before, during, centres = before & known, during & known, 100 * LOAD_CENTRES
        if not during.any():
            return Markup()
        before &= before.sum() >= SLOTS_PER_DAY
        was, now = (by_load(load[some], residual[some, None])[0, :, 1] for some in (before, during))
        series = [_dots("Before", 100 * load, residual, before, "c0 light")] if before.any() else []
        series.append(_dots(f"Since {date(self.episode.onset)}", 100 * load, residual, during, "c1 light"))
        note, trained = "Lines join the medians at five loads.", self.trace.in_training.get(tag, np.zeros(0))
        if (np.isnan(was) & np.isfinite(now)).any() or not before.any():
            note += " Too little is held from before the onset"
            if _any(trained):
                series.append(Series("In training", centres, trained[:, 1], "marked", "grey"))
                series += [Series("", centres, trained[:, at], "dashed", "grey") for at in (0, 2)]
                note += ", so training is shown: 80 % of its records lay between the dashed lines."
            else:
                note += ". Train again to see the period of training here."
        series += [Series("", centres, was, "marked", "c0"), Series("", centres, now, "marked", "c1")]
        x, y = Axis("Load", "% of rated power", low=0), Axis("measured minus expected", "K")
        return plot(f"{tag} against load", series, x, y, note=note, height=220)

    def _power_curve(self) -> Markup:
        if "wind_speed" not in self.farm.signals:
            return Markup()
        wind, power = (self.trace.signals[self.farm.signals[role].tag] for role in ("wind_speed", "power"))
        before, during = (one & np.isfinite(wind.measured + power.measured) for one in self._periods())
        if not during.any():
            return Markup()
        # A cap or a loss can be older than the onset, or lie in winds that did not blow before it.
        series = [_dots("By its trained curve", wind.measured, power.expected, during, "grey light")]
        note = ""
        if before.sum() >= SLOTS_PER_DAY:
            series.append(_dots("Before", wind.measured, power.measured, before, "c0 light"))
        else:
            note = "Too little is held from before the onset, so the curve from training stands in for it."
        series.append(
            _dots(f"Since {moment(self.episode.onset)}", wind.measured, power.measured, during, "c1 light")
        )
        return plot(
            "Power against wind", series, Axis("Wind", "m/s", low=0), Axis(unit="kW"), note=note, height=220
        )


def _subjects(farm: Farm, alarm: AlarmEvent) -> list[str]:
    """The tags that the alarm names; for one that names none, such as on vibration, its part's first."""
    if alarm.component == "feed" or alarm.category == "performance":
        return []
    known = farm.temperature_tags if alarm.category == "condition" else farm.tags
    if named := [tag for tag in alarm.signals if tag in known]:
        return named[:_MOST_TAGS]
    sensor = farm.vibration.sensors.get(alarm.component)
    return [one.tag for one in farm.temperatures.get(sensor.component if sensor else alarm.component, ())][:1]


def _siblings(farm: Farm, tag: str) -> list[str]:
    if tag not in farm.temperature_tags:
        return []
    return [one.tag for one in farm.temperatures[farm.owner[tag]] if one.tag != tag][:_MOST_SIBLINGS]


def _dots(label: str, x: Floats, y: Floats, chosen: Flags, tone: str) -> Series:
    some = np.flatnonzero(chosen)[:: -(-int(chosen.sum()) // _MOST_DOTS)]
    return Series(label, x[some], y[some], "dots", tone)


def _any(values: Floats) -> bool:
    return bool(np.isfinite(values).any())


def _listed(values: Floats) -> list[float | None]:
    rounded = np.round(values.astype(np.float64), 2) + 0.0
    return list(np.where(np.isfinite(rounded), rounded, np.array(None)))
