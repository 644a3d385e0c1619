"""All that the pages know of one farm, and of one of its turbines."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from markupsafe import Markup

from rotorwatch.alarms.history import Case
from rotorwatch.domain.arrays import Floats, Plain
from rotorwatch.domain.outputs import AlarmEvent, Category, Index
from rotorwatch.domain.time import DAY_S
from rotorwatch.engine.status import FarmStatus
from rotorwatch.reports.charts import Axis, Band, Limit, Scale, Series, heat_map, plot
from rotorwatch.reports.charts.plots import Style
from rotorwatch.reports.daily import Daily
from rotorwatch.reports.episodes import Episode, episodes
from rotorwatch.reports.health import health, worth_a_look
from rotorwatch.reports.tables import TextTable

_MOST_MARKED_DAYS = 14


@dataclass(frozen=True)
class Fact:
    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Section:
    """`more` is folded away under `more_title`. Empty charts are skipped."""

    title: str
    intro: str = ""
    facts: Sequence[Fact] = ()
    charts: Sequence[Markup | TextTable] = ()
    more_title: str = ""
    more: Sequence[Markup | TextTable] = ()

    def __bool__(self) -> bool:
        return bool(self.facts) or any(self.charts) or any(self.more)


class FarmView:
    def __init__(
        self,
        status: FarmStatus,
        indices: Iterable[Index] = (),
        details: dict[str, Plain] | None = None,
        events: Iterable[AlarmEvent] = (),
        now: float | None = None,
        cases: Iterable[Case] = (),
        stalled: bool = False,
    ) -> None:
        self.status, self.farm, self.details = status, status.farm, details or {}
        self.daily = Daily(len(self.farm.turbines), indices)
        self.episodes = episodes(status, events, cases)
        self.open = [episode for episode in self.episodes if not episode.clearing]
        self.known = [episode for episode in self.episodes if episode.known]
        self.health = health(status, now, stalled)
        self.worth_a_look = worth_a_look(status)
        self.period = Axis(kind="time", low=self.daily.start, high=self.daily.end)

    def turbine(self, name: str) -> "TurbineView":
        return TurbineView(self, name, self.farm.turbine_index[name])


@dataclass(frozen=True)
class TurbineView:
    whole: FarmView = field(repr=False)
    name: str
    position: int

    @cached_property
    def episodes(self) -> list[Episode]:
        return [episode for episode in self.whole.episodes if episode.alarm.turbine == self.name]

    def bands(self, category: Category, component: str | None = None) -> list[Band]:
        """The gravest last, so that they are drawn on top."""
        found = (
            episode.band()
            for episode in sorted(self.episodes, key=lambda episode: -episode.state.rank)
            if episode.alarm.category == category and component in (None, *episode.components)
        )
        return list(dict.fromkeys(found))

    def values(self, index: str, signal: str = "") -> Floats:
        """A value for each day."""
        return np.asarray(self.whole.daily[index].of(signal)[self.position])

    def lines(
        self,
        title: str,
        lines: dict[str, Floats],
        y: Axis,
        *,
        reference: tuple[str, Floats] | None = None,
        bands: Sequence[Band] = (),
        limits: Sequence[Limit] = (),
        note: str = "",
        days: slice = slice(None),
    ) -> Markup:
        """Daily values over a grey `reference`; nothing if there are none."""
        times = self.whole.daily.times[days]
        if not any(np.isfinite(values[days]).any() for values in lines.values()):
            return Markup()
        style: Style = "marked" if len(times) <= _MOST_MARKED_DAYS else "line"
        series = [Series(reference[0], times, reference[1][days], "dashed", "grey")] if reference else []
        series += [
            Series(label, times, values[days], style, f"c{at % 6}")
            for at, (label, values) in enumerate(lines.items())
        ]
        x = Axis(kind="time", low=float(times[0]), high=float(times[-1] + DAY_S))
        return plot(title, series, x, y, bands=bands, limits=limits, note=note, height=140)

    def beside_farm(
        self,
        title: str,
        index: str,
        y: Axis,
        *,
        signal: str = "",
        factor: float = 1,
        bands: Sequence[Band] = (),
        note: str = "",
        days: slice = slice(None),
    ) -> Markup:
        table = self.whole.daily[index]
        if signal not in table.signals:
            return Markup()
        usual = "Farm median", factor * table.farm_median[table.signals.index(signal)]
        reference = usual if len(table.values) > 2 else None
        own = {self.name: factor * self.values(index, signal)}
        return self.lines(title, own, y, reference=reference, bands=bands, note=note, days=days)

    def heat(
        self,
        title: str,
        index: str,
        scale: Scale,
        *,
        factor: float = 1,
        bands: Sequence[Band] = (),
        note: str = "",
    ) -> Markup:
        """An index by signal and day; nothing if it has no values."""
        table = self.whole.daily[index]
        values = factor * table.values[self.position]
        if not np.isfinite(values).any():
            return Markup()
        rows = [signal or self.name for signal in table.signals]
        return heat_map(title, rows, values, self.whole.period, scale, bands=bands, note=note)


def percent(share: float | None, digits: int = 1) -> str:
    return f"{100 * share:.{digits}f} %" if share is not None and np.isfinite(share) else "–"
