"""What a farm's files hold and what is wrong with it, gathered in one pass."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rotorwatch.detectors.registry import DETECTORS, ruled_out
from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_HOUR, STEP_S, STEP_SLOTS, iso
from rotorwatch.inputs.first_run import clock_advice
from rotorwatch.inputs.first_run.lags import Weather
from rotorwatch.inputs.records import Reading
from rotorwatch.screening.screen import Fault, Screen

_KINDS = {
    "out_of_range": [Fault.INVALID],
    "jumped": [Fault.JUMP],
    "frozen": [Fault.STILL, Fault.FROZEN, Fault.STALE_RECORD],
    "unlike_peers": [Fault.DISAGREES],
    "implausible": [Fault.DOUBTED, Fault.IMPLAUSIBLE],
}
_LEAST_RESULTANT = 0.01
"""Directions that cancel further than this have no mean."""


@dataclass(frozen=True)
class TurbineSummary:
    turbine: str
    first: str | None
    last: str | None
    records: int
    coverage: float
    """The share of the farm's period for which the turbine has a record with any reading."""
    gaps: int
    longest_gap_hours: float
    repeats: int
    bad_values: int
    absent_signals: list[str]
    detectors_off: dict[str, str]
    """Beyond those that are off for the whole farm."""
    clock: str
    """How its times compare with its peers'."""


@dataclass(frozen=True)
class SignalSummary:
    tag: str
    use: str
    unit: str
    lowest: float
    mean: float
    highest: float
    """These three are of the good readings. Directions have their mean on the circle, or none."""
    missing: int
    bad: dict[str, int]


@dataclass(frozen=True)
class Inspection:
    tables: dict[str, str]
    turbines: list[TurbineSummary]
    signals: list[SignalSummary]
    detectors: dict[str, str | None]
    """Each with the reason why it cannot run, or None."""
    notes: list[str]
    clock_faults: list[clock_advice.ClockFault]


class _Tally:
    def __init__(self, farm: Farm) -> None:
        turbines, tags = len(farm.turbines), len(farm.tags)
        self.first, self.last, self.records, self.gaps, self.longest = np.zeros((5, turbines), np.int64)
        self.faults = np.zeros((turbines, tags, len(Fault)), np.int64)
        self.lowest, self.highest = np.full((2, tags), np.nan)
        self.total = np.zeros(tags)
        self._circular = np.flatnonzero([quantity.circular for _, quantity in farm.channels])
        self._bearings = np.zeros(len(self._circular), complex)
        self._screen, self._shape = Screen(farm), (turbines, STEP_SLOTS, tags)

    def add(self, records: Records) -> None:
        """Whole steps of the engine, which judges readings a step at a time."""
        for turbine in np.unique(records.turbine):
            times = records.time[records.turbine == turbine]
            missed = np.diff(times, prepend=self.last[turbine] or times[0]) // SLOT_S - 1
            self.first[turbine], self.last[turbine] = self.first[turbine] or times[0], times[-1]
            self.records[turbine] += len(times)
            self.gaps[turbine] += (missed > 0).sum()
            self.longest[turbine] = max(self.longest[turbine], missed.max())
        steps, step = np.unique(records.time // STEP_S, return_inverse=True)
        places = step, records.turbine, records.time % STEP_S // SLOT_S
        values: Floats = np.full((len(steps), *self._shape), np.nan, np.float32)
        faults = np.zeros(values.shape, np.uint8)
        with np.errstate(over="ignore"):
            values[places] = records.values
        for at, raw in enumerate(values):
            values[at], faults[at] = self._screen.apply(raw)
        good, tags = values[places], self._shape[2]
        cells = (records.turbine[:, None] * tags + np.arange(tags)) * len(Fault) + faults[places]
        self.faults += np.bincount(cells.ravel(), minlength=self.faults.size).reshape(self.faults.shape)
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(good))
        self.highest = np.fmax(self.highest, np.fmax.reduce(good))
        self.total += np.nansum(good, 0, np.float64)
        self._bearings += np.nansum(np.exp(1j * np.radians(good[:, self._circular], dtype=np.float64)), 0)

    def means(self, farm: Farm) -> Floats:
        counts = self.faults[:, :, Fault.NONE].sum(0)
        means = self.total / np.where(counts > 0, counts, np.nan)
        for at, bearing in zip(self._circular, self._bearings, strict=True):
            angle = round(np.angle(bearing, deg=True), 3) + 0.0
            angle = angle if farm.owners[at] == "yaw_error" else angle % 360
            means[at] = angle if abs(bearing) > _LEAST_RESULTANT * counts[at] else np.nan
        return np.asarray(means)


def inspect(reading: Reading, batches: Iterable[Records]) -> Inspection:
    farm = reading.farm
    off = ruled_out(farm)
    tally, weather = _Tally(farm), Weather(farm)
    for records in _whole_steps(batches):
        tally.add(records)
        weather.add(records)
    comparison = weather.compare()
    clocks = clock_advice.clock_faults(reading, comparison)
    for note in (*clock_advice.unused_clocks(reading), *clock_advice.unmatched(farm, comparison), *clocks):
        reading.remarks.note(str(note))
    zeros = tally.faults[:, 0, Fault.ZEROS]
    for at in np.flatnonzero(zeros).tolist():
        reading.remarks.note(
            f"{farm.turbines[at]}: {zeros[at]:,} records of nothing but zeros count as missing"
        )
    reading.remarks.say()
    good = tally.faults[:, :, Fault.NONE]
    bad = np.array([tally.faults[:, :, faults].sum(2) for faults in _KINDS.values()])
    sent = tally.records > 0
    slots = (tally.last.max() - tally.first[sent].min()) // SLOT_S + 1 if sent.any() else 1
    unread = {tag for tag, count in zip(farm.tags, good.sum(0), strict=True) if not count}
    off |= _lost_detectors(farm, unread, off)
    turbines = []
    for at, name in enumerate(farm.turbines):
        absent = [tag for tag, count in zip(farm.tags, good[at], strict=True) if not count]
        first, last = (iso(int(time[at])) if sent[at] else None for time in (tally.first, tally.last))
        summary = TurbineSummary(
            name,
            first,
            last,
            records=int(tally.records[at]),
            coverage=float((tally.records[at] - zeros[at]) / slots),
            gaps=int(tally.gaps[at]),
            longest_gap_hours=int(tally.longest[at]) / SLOTS_PER_HOUR,
            repeats=int(reading.grid.repeats[at]),
            bad_values=int(bad[:, at].sum()),
            absent_signals=absent,
            detectors_off=_lost_detectors(farm, set(absent), off),
            clock=clock_advice.clock_state(at, comparison),
        )
        turbines.append(summary)
    lowest, means, highest = np.round([tally.lowest, tally.means(farm), tally.highest], 3).tolist()
    signals = [
        SignalSummary(
            signal.tag,
            farm.owners[at],
            quantity.unit,
            lowest[at],
            means[at],
            highest[at],
            int(tally.faults[:, at, [Fault.MISSING, Fault.ZEROS]].sum()),
            dict(zip(_KINDS, bad[:, :, at].sum(1).tolist(), strict=True)),
        )
        for at, (signal, quantity) in enumerate(farm.channels)
    ]
    notes = [str(remark) for remark in reading.remarks.all()]
    return Inspection(
        reading.clocks, turbines, signals, {name: off.get(name) for name in DETECTORS}, notes, clocks
    )


def _whole_steps(batches: Iterable[Records]) -> Iterator[Records]:
    """Without the rows that hold no reading, which some historians write in place of a gap."""
    held: list[Records] = []
    for batch in batches:
        records = Records.join([*held, batch[np.flatnonzero(~np.isnan(batch.values).all(1))]])
        steps = records.time // STEP_S
        # Sparse records must not make a large grid.
        edges = np.flatnonzero(np.diff(steps)) + 1
        *whole, rest = np.split(np.arange(len(records)), [*edges[255:-1:256], *edges[-1:]])
        yield from (records[rows] for rows in whole)
        held = [records[rest]]
    yield from filter(len, held)


def _lost_detectors(farm: Farm, absent: set[str], off: dict[str, str]) -> dict[str, str]:
    """The detectors that the configuration allows but that cannot run without these tags."""
    if not absent:
        return {}
    if len(absent) == len(farm.tags):
        return {name: "no readings" for name in DETECTORS if name not in off}
    signals = {role: signal for role, signal in farm.signals.items() if signal.tag not in absent}
    temperatures = {
        name: [s for s in group if s.tag not in absent] for name, group in farm.temperatures.items()
    }
    reasons = ruled_out(farm.replace(signals=signals, temperatures=temperatures))
    return {
        name: f"{reason} (the files have no good reading)"
        for name, reason in reasons.items()
        if name not in off
    }
