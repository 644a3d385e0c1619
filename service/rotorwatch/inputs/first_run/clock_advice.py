"""What is wrong with a farm's clocks, in words, with the entries of `clocks` that mend it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from rotorwatch.domain.arrays import Floats, Ints
from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import HOUR_S, SLOT_S, SLOTS_PER_DAY, iso, to_the_minute
from rotorwatch.inputs.daylight import ZONES
from rotorwatch.inputs.first_run.lags import Comparison, Lag
from rotorwatch.inputs.names import yaml_scalar
from rotorwatch.inputs.records import Reading
from rotorwatch.inputs.remarks import listed

_ZONES = (
    *ZONES,
    *("America/New_York", "America/Denver", "America/Los_Angeles", "UTC"),
    *(f"Etc/GMT{hours:+d}" for hours in range(-14, 13) if hours),
)
_MISFIT_SLOTS = SLOTS_PER_DAY
"""For each change of the clocks, how many records may contradict a zone."""


@dataclass(frozen=True)
class ClockFault:
    turbines: list[str]
    finding: str
    setting: str
    """An entry to add under `clocks`, as YAML."""

    def __str__(self) -> str:
        return f"{self.finding}. To correct it, add under clocks: - {self.setting}"


def clock_faults(reading: Reading, comparison: Comparison) -> list[ClockFault]:
    farm, changes = reading.farm, reading.nights.changes(reading.farm.timezone)
    traced = {at for change in changes for at in change.turbines}
    traced_only = ~comparison.judged | bool(comparison.lags)
    faults, explained, zoned = [], set(), False
    for turbine, group in groupby(comparison.lags, lambda lag: lag.turbine):
        lags, name, ahead = list(group), farm.turbines[turbine], comparison.ahead_s[turbine]
        # In an even split, a skipped or doubled hour tells which side it is.
        if traced and turbine not in traced and not lags[0].outvoted:
            continue
        explained.add(turbine)
        if zone := _zone_that_fits(farm, reading.zones.get(turbine), comparison.times, ahead):
            shift = _span(max((lag.ahead_s for lag in lags), key=abs))
            finding = (
                f"{name}'s clock does not change for daylight saving as its peers' do: "
                f"for part of the year its weather fits theirs only when moved by {shift}"
            )
            faults.append(ClockFault([name], finding + _doubts(lags[0]), _entry(name, *zone)))
            zoned = True
        else:
            faults += _shifts(farm, name, lags)
    for change in changes:
        # The lags tell more: which zone it is, and whether the clock is off besides.
        left = [at for at in change.turbines if at not in explained]
        # A turbine that lacks the hour but keeps time with its peers had an outage.
        own = [farm.turbines[at] for at in left if change.doubled or traced_only[at]]
        if own or not (change.turbines or zoned):
            faults.append(ClockFault(own or list(farm.turbines), change.finding(own), change.setting(own)))
    return faults


def unmatched(farm: Farm, comparison: Comparison) -> list[str]:
    """Of turbines whose weather fits at no lag, where that of the others does fit."""
    sent = ~np.isnan(comparison.ahead_s)
    beside = (sent & (sent[comparison.judged].sum(0) >= 2)).sum(1)
    return [
        f"{farm.turbines[at]}'s weather fits its peers' at no lag: its clock may be over a day off, "
        "its anemometer faulty, or its records another site's"
        for at in np.flatnonzero(~comparison.judged & (beside >= 7 * SLOTS_PER_DAY))
    ]


def unused_clocks(reading: Reading) -> list[str]:
    names = [(layout.shape.table.source.name, layout.shape.table.sheet) for layout in reading.layouts]
    return [
        f"clocks: none of these files of records matches {listed(clock.files)}"
        for clock in reading.farm.clocks
        if not any(clock.is_of_file(*name) for name in names)
    ]


def clock_state(turbine: int, comparison: Comparison) -> str:
    if lags := [lag for lag in comparison.lags if lag.turbine == turbine]:
        whole = all(lag.start is lag.until is None for lag in lags)
        return f"{_side(max({lag.ahead_s for lag in lags}, key=abs))}{'' if whole else ' at times'}"
    return "fits its peers" if comparison.judged[turbine] else "not compared"


def _shifts(farm: Farm, name: str, lags: Sequence[Lag]) -> Iterator[ClockFault]:
    for lag in lags:
        edges = {
            word: to_the_minute(iso(_uncorrected(farm, name, time)))
            for word, time in (("from", lag.start), ("until", lag.until))
            if time is not None
        }
        when = "".join(f" {word} about {time}" for word, time in edges.items())
        weather = "wind" if lag.by_wind else "ambient temperature"
        finding = (
            f"{name}'s clock seems {_side(lag.ahead_s)}{when}: its {weather} "
            f"fits its peers' only when moved by {_span(lag.ahead_s)} "
            f"(correlation {lag.moved:.2f}, against {lag.unmoved:.2f} as it is)"
        )
        period = (f'{word}: "{time}"' for word, time in edges.items())
        setting = _entry(name, f"ahead_minutes: {lag.ahead_s // 60}", *period)
        yield ClockFault([name], finding + _doubts(lag), setting)


def _doubts(lag: Lag) -> str:
    doubts = ""
    if not lag.outvoted:
        doubts += "; as many turbines keep either time, so it may be the others that are off"
    if abs(lag.ahead_s) == SLOT_S:
        doubts += "; end stamps beside start stamps look like this, and so can some kilometres along the wind"
    return doubts


def _uncorrected(farm: Farm, name: str, time: int) -> int:
    """An entry's period is that before any entry's shift."""
    own = [clock for clock in farm.clocks if clock.is_of_messages(name)]
    return time + sum(clock.ahead_s for clock in own if time + clock.ahead_s in range(*clock.period))


def _zone_that_fits(farm: Farm, read_in: tzinfo | None, times: Ints, ahead_s: Floats) -> list[str]:
    """The settings under which lags that come and go with summer time vanish."""
    times, ahead_s = times[~np.isnan(ahead_s)], ahead_s[~np.isnan(ahead_s)]
    turns = np.count_nonzero(np.diff(ahead_s))
    if read_in is None or not turns or np.ptp(ahead_s) != HOUR_S:
        return []
    hours, hour = np.unique(times // HOUR_S * HOUR_S, return_inverse=True)
    written = ahead_s + _offsets(read_in, hours)[hour]
    fitting = []
    for zone in dict.fromkeys((farm.timezone, *_ZONES)):
        expected = _offsets(ZoneInfo(zone), hours)[hour]
        rest = float(np.median(written - expected))
        allowed = min(turns * _MISFIT_SLOTS, min((ahead_s == lag).sum() for lag in np.unique(ahead_s)) / 4)
        if (written - expected != rest).sum() <= allowed:
            if not rest:
                return [f"timezone: {zone}"]
            fitting.append((abs(rest), [f"timezone: {zone}", f"ahead_minutes: {rest / 60:g}"]))
    return min(fitting, key=lambda fit: fit[0])[1] if fitting else []


def _offsets(zone: tzinfo, times: Ints) -> Floats:
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(times), fixed.total_seconds())
    local = pl.Series(times * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(str(zone))
    return np.asarray(local.dt.replace_time_zone(None).dt.epoch("s").to_numpy() - times, np.float64)


def _entry(turbine: str, *parts: str) -> str:
    return f"{{turbines: [{yaml_scalar(turbine)}], {', '.join(parts)}}}"


def _side(ahead_s: int) -> str:
    return f"{_span(ahead_s)} {'ahead' if ahead_s > 0 else 'behind'}"


def _span(seconds: int) -> str:
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return " ".join([*([f"{hours} h"] if hours else []), *([f"{minutes} min"] if minutes else [])])
