"""The fault trial: add faults to real temperatures, and see how soon an alarm comes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rotorwatch.analysis.backtest.episodes import Episode
from rotorwatch.analysis.backtest.shapes import SHAPES, TRIAL_DAYS, Injected, Overheat
from rotorwatch.domain.arrays import Floats, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.records import Records
from rotorwatch.domain.signals import PRODUCING_SHARE
from rotorwatch.domain.time import DAY_S, SLOT_S

_RESOLUTIONS = (1.0, 0.5, 0.25, 0.1, 0.05, 0.01)
_CRITICAL_WITHIN_S = 3 * SLOT_S
_OVERHEATS_APART_S = 30 * DAY_S
_SEVERAL_COMPONENTS_SHARE = 0.25
_RUNNING_SLOTS = 36
"""An overheat needs production from its onset to the latest trip."""

_Sensors = dict[str, list[tuple[str, str]]]


class Outcome(NamedTuple):
    fault: Injected
    delay_s: float
    """From its onset, or an overheat's height, to the alarm; infinite for a miss."""
    masked: bool
    """It was missed while the part was in such an alarm anyway."""


def draw_faults(farm: Farm, records: Records, shape: str, at_least: int, seed: int) -> list[list[Injected]]:
    """The faults of each run: one per component, on a sensor with readings, over before the records end."""
    kind = SHAPES[shape]
    random = np.random.default_rng([seed, list(SHAPES).index(shape)] if shape != "ramp" else seed)
    start, last_onset = int(records.time.min()), int(records.time.max()) - TRIAL_DAYS * DAY_S
    if not (sensors := _measured_sensors(farm, records)):
        return []
    if kind is Overheat:
        return _draw_overheats(farm, records, sensors, at_least, random)
    if last_onset <= start:
        return []

    def draw(component: str) -> Injected:
        turbine, tag = sensors[component][random.integers(len(sensors[component]))]
        return kind.draw(turbine, component, tag, int(random.integers(start, last_onset)), random)

    return [[draw(component) for component in sensors] for _ in range(-(-at_least // len(sensors)))]


def with_faults(farm: Farm, records: Records, faults: Sequence[Injected]) -> Records:
    """Heat is added in the sensor's unit, and rounded as it rounds."""
    values = records.values.copy()
    for fault in faults:
        rows, column = records.turbine == farm.turbine_index[fault.turbine], farm.tags.index(fault.signal)
        readings, time = values[rows, column], records.time[rows]
        added = fault.added_k(time, _load(farm, records.values[rows])) / unit_scale(farm, column)
        if step := _resolution(readings):
            added = np.round(added / step) * step
        sentinel = np.isin(readings, farm.channels[column][0].sentinels)
        values[rows, column] = np.where(sentinel, readings, readings + added)
        if isinstance(fault, Overheat):
            tripped = rows & (records.time >= fault.trip) & (records.time < fault.trip + fault.stop_s)
            for role in farm.column.keys() & {"power", "generator_speed", "rotor_speed"}:
                values[tripped, farm.column[role]] = 0
    return replace(records, values=values)


def outcomes(
    faults: Sequence[Injected], faulty: Sequence[Episode], plain: Sequence[Episode]
) -> list[Outcome]:
    """A fault is caught when an episode is open that the plain run lacks.

    An overheat needs a critical one. One that spans components is caught by any on its turbine.
    """
    found = []
    for _, same in groupby(faults, lambda fault: (fault.turbine, fault.onset)):
        fault, *others = same
        runs = [
            [e for e in run if e.turbine == fault.turbine and (others or e.component == fault.component)]
            for run in (faulty, plain)
        ]
        origin, deadline = fault.onset, fault.onset + TRIAL_DAYS * DAY_S
        if isinstance(fault, Overheat):
            origin, deadline = fault.height, fault.height + _CRITICAL_WITHIN_S
            runs = [[replace(e, raised=e.critical) for e in run if e.critical is not None] for run in runs]
        with_fault, without = runs
        times = sorted([e.raised for e in with_fault] + [e.cleared for e in without])
        news = (t for t in times if fault.onset <= t <= deadline and _open(with_fault, t) - _open(without, t))
        delay = next(news, np.inf) - origin
        masked = np.isinf(delay) and fault.component in _open(without, deadline)
        found.append(Outcome(fault, delay, bool(masked)))
    return found


def _open(run: Sequence[Episode], time: int) -> set[str]:
    return {episode.component for episode in run if episode.raised <= time < episode.cleared}


def _measured_sensors(farm: Farm, records: Records) -> _Sensors:
    measured = np.zeros((len(farm.turbines), len(farm.tags)), bool)
    np.logical_or.at(measured, records.turbine, np.isfinite(records.values))
    sensors = {
        component: [
            (turbine, signal.tag)
            for row, turbine in enumerate(farm.turbines)
            for signal in farm.temperatures[component]
            if measured[row, farm.tags.index(signal.tag)]
        ]
        for component in farm.components
    }
    return {component: own for component, own in sensors.items() if own}


def _draw_overheats(
    farm: Farm, records: Records, sensors: _Sensors, at_least: int, random: np.random.Generator
) -> list[list[Injected]]:
    """They are brief, so a run holds one per turbine and month, far enough apart for an alarm to clear."""
    chances = []
    for row, turbine in enumerate(farm.turbines):
        own = records[records.turbine == row]
        time = own.time[_load(farm, own.values) > PRODUCING_SHARE]
        onsets = time[:-_RUNNING_SLOTS][
            time[_RUNNING_SLOTS:] - time[:-_RUNNING_SLOTS] == _RUNNING_SLOTS * SLOT_S
        ]
        month, into = np.divmod(onsets - records.time.min() - DAY_S, _OVERHEATS_APART_S)
        early = (month >= 0) & (into < _OVERHEATS_APART_S / 2)
        tags = {name: [tag for at, tag in pairs if at == turbine] for name, pairs in sensors.items()}
        if tags := {name: found for name, found in tags.items() if found}:
            chances += [(turbine, tags, onsets[early & (month == one)]) for one in np.unique(month[early])]

    def draw(chance: int) -> list[Injected]:
        turbine, tags, onsets = chances[chance]
        count = int(random.integers(2, 4)) if random.random() < _SEVERAL_COMPONENTS_SHARE else 1
        parts = [
            (str(name), str(random.choice(tags[name]))) for name in random.permutation(list(tags))[:count]
        ]
        first = Overheat.draw(turbine, *parts[0], int(random.choice(onsets)), random)
        return [replace(first, component=name, signal=tag) for name, tag in parts]

    return [
        [fault for chance in random.permutation(len(chances))[: at_least - drawn] for fault in draw(chance)]
        for drawn in (range(0, at_least, len(chances)) if chances else ())
    ]


def unit_scale(farm: Farm, column: int) -> float:
    """From a signal's own unit to the product's."""
    signal, quantity = farm.channels[column]
    return quantity.units[signal.unit or quantity.unit][0]


def _load(farm: Farm, values: Floats) -> Floats:
    if (column := farm.column.get("power")) is None:
        return np.zeros(len(values))
    return np.clip(or_zero(values[:, column]) * unit_scale(farm, column) / farm.rated_power_kw, 0, 1)


def _resolution(readings: Floats) -> float | None:
    known = readings[np.isfinite(readings)]
    for step in _RESOLUTIONS:
        if len(known) and np.mean(np.abs(known / step - np.round(known / step)) < 1e-3) > 0.99:
            return step
    return None
