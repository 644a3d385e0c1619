"""Days of a farm's history labelled Normal, Alert or Dangerous, from its logbook or from injected faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rotorwatch.detectors.behaviour.level_model import EVERY_SLOTS, Regions, abnormal_levels
from rotorwatch.domain.arrays import Flags, Floats, Ints, mean
from rotorwatch.domain.events import Maintenance
from rotorwatch.domain.history import History
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_DAY

LEAST_KNOWN_SHARE = 0.5
"""A class needs this share of the levels; the rest are taken as healthy."""
_RUN = 4
"""More than three residuals in a row beyond 3σ start an alert."""
_STRETCHES = 240
_GROWING_SLOTS = 8 * SLOTS_PER_DAY
_INJECTED_SLOTS = 12 * SLOTS_PER_DAY
_LOGGED_SLOTS = 30 * SLOTS_PER_DAY
_DANGEROUS_BEFORE_LOGGED_SLOTS = 3 * SLOTS_PER_DAY
_WIND_STRATUM_M_S = 2.0
_FEWEST_PER_STRATUM = 20
# The range of a fully grown fault's size.
_HEAT_K = 8, 15
_POWER_LOSS = 0.1, 0.25
_SPEED_LOSS = 0.05, 0.15
_YAW_DEGREES = 10, 25
_HEALTHY_RANGES = 1, 2


class Condition(IntEnum):
    NORMAL = 0
    ALERT = 1
    DANGEROUS = 2


_UNLABELLED = -1


@dataclass(frozen=True)
class Examples:
    """A row per 24-hour window."""

    levels: Floats
    """The ALI of every signal, on its harmful side."""
    means: Floats
    """The mean of every signal while producing."""
    labels: Ints

    def __getitem__(self, rows: Ints | Flags) -> "Examples":
        return Examples(self.levels[rows], self.means[rows], self.labels[rows])

    @staticmethod
    def join(parts: Sequence["Examples"]) -> "Examples":
        levels, means, labels = zip(*((part.levels, part.means, part.labels) for part in parts), strict=True)
        return Examples(np.concatenate(levels), np.concatenate(means), np.concatenate(labels))


def first_run(beyond: Flags) -> int:
    """The slot that completes the first long run in any column of (slot, signal); past the end if none."""
    completes = sliding_window_view(beyond, _RUN, 0).all(-1).any(-1)
    return int(completes.argmax()) + _RUN - 1 if completes.any() else len(beyond)


class Labeller:
    """`residual` is (turbine, slot, temperature), and must cover the failures for `before_failure`."""

    def __init__(self, history: History, model: Regions, residual: Floats | None, seed: int = 0) -> None:
        self._history, self._farm, self._model, self._residual = history, history.farm, model, residual
        self._random = np.random.default_rng(seed)
        self._healthy = history.usable & history.healthy()
        self._parts: dict[str, list[int]] = {}
        for column in model.columns:
            self._parts.setdefault(self._farm.owners[column], []).append(int(column))

    def normal(self) -> Examples:
        labels = np.full(_INJECTED_SLOTS, Condition.NORMAL)
        parts = []
        for turbine, end in self._draw_stretches():
            values, residual, producing = self._stretch(turbine, end, _INJECTED_SLOTS, self._healthy)
            parts.append(self._windows(values, self._regions(turbine, values, residual, producing), labels))
        return Examples.join(parts)

    def injected(self) -> Examples:
        """One fault a stretch, in each part in turn: it grows for eight days and stays for four."""
        parts, faulty = [], list(self._parts.values())
        for number, (turbine, end) in enumerate(self._draw_stretches()):
            values, residual, producing = self._stretch(turbine, end, _INJECTED_SLOTS, self._healthy)
            columns = self._random.permutation(faulty[number % len(faulty)])
            self._inject(turbine, columns, values, residual)
            regions = self._regions(turbine, values, residual, producing)
            parts.append(self._label(values, regions, columns, _GROWING_SLOTS))
        return Examples.join(parts)

    def before_failure(self, failure: Maintenance) -> Examples:
        """A logbook gives the day of the stop, so the last days before it count as running with the fault."""
        turbine = self._farm.turbine_index[failure.turbine]
        end = (failure.seconds - self._history.start) // SLOT_S
        values, residual, producing = self._stretch(turbine, end, _LOGGED_SLOTS, self._history.usable)
        columns = np.array(self._parts.get(failure.component or "", self._model.columns))
        regions = self._regions(turbine, values, residual, producing)
        return self._label(values, regions, columns, _LOGGED_SLOTS - _DANGEROUS_BEFORE_LOGGED_SLOTS)

    def balance(self, examples: Examples) -> Examples:
        """As many of each class as of the scarcest, with Normal drawn evenly over wind speed."""
        normal, *faulty = (np.flatnonzero(examples.labels == condition) for condition in Condition)
        count = min(len(normal), *map(len, faulty))
        if not count:
            return examples[normal[:0]]
        strata = (examples.means[normal, self._farm.column["wind_speed"]] // _WIND_STRATUM_M_S).astype(int)
        # The floor keeps a handful of storms from being drawn again and again.
        weights = 1 / np.maximum(np.bincount(strata), _FEWEST_PER_STRATUM)[strata]
        drawn = [self._random.choice(normal, count, p=weights / weights.sum())]
        return examples[np.concatenate(drawn + [self._random.permutation(rows)[:count] for rows in faulty])]

    def _draw_stretches(self) -> list[tuple[int, int]]:
        """Turbines and end slots, each stretch centred on a healthy record."""
        slots = self._healthy.shape[1]
        turbine, slot = np.divmod(self._random.choice(np.flatnonzero(self._healthy), _STRETCHES), slots)
        end = np.clip(slot + _INJECTED_SLOTS // 2, _INJECTED_SLOTS, slots)
        return list(zip(turbine.tolist(), end.tolist(), strict=True))

    def _stretch(self, turbine: int, end: int, length: int, usable: Flags) -> tuple[Floats, Floats, Flags]:
        """Copies of the readings and residuals before `end`, and where they count."""
        wanted = np.arange(end - length, end)
        slots = np.clip(wanted, 0, usable.shape[1] - 1)
        counted = usable[turbine, slots] & (slots == wanted)
        values = self._history.values[turbine, slots]
        values[~counted] = np.nan
        if self._residual is None:
            return values, values[:, self._farm.temperature_columns] * np.nan, counted
        return values, self._residual[turbine, slots], counted

    def _regions(self, turbine: int, values: Floats, residual: Floats, producing: Flags) -> Ints:
        return np.asarray(
            self._model.of(values[None], residual, producing[None], np.s_[turbine : turbine + 1])[0]
        )

    def _inject(self, turbine: int, columns: Ints, values: Floats, residual: Floats) -> None:
        farm, random, column = self._farm, self._random, columns[0]
        grown = np.minimum(np.arange(len(values)) / _GROWING_SLOTS, 1)
        role = farm.owners[column]
        if column >= farm.temperature_columns.start:
            # One sensor is nearest to the fault. Half of the part's others feel some of it.
            felt = np.maximum(random.uniform(-1, 1, len(columns) - 1), 0)
            heat = np.outer(grown * random.uniform(*_HEAT_K), [1, *felt])
            values[:, columns] += heat
            residual[:, columns - farm.temperature_columns.start] += heat
        elif column in self._model.targets:
            loss = random.uniform(*(_POWER_LOSS if role == "power" else _SPEED_LOSS))
            values[:, column] *= 1 - grown * loss
        elif role == "yaw_error":
            values[:, column] += grown * random.uniform(*_YAW_DEGREES) * random.choice([-1, 1])
        else:
            size = random.uniform(*_HEALTHY_RANGES) * np.ptp(self._model.edges[turbine, column, 1])
            values[:, column] += grown * size * (-1 if role == "hydraulic_pressure" else 1)

    def _label(self, values: Floats, regions: Ints, columns: Ints, dangerous_from: int) -> Examples:
        own = regions[:, columns]
        labels = np.full(len(values), _UNLABELLED)
        beyond = (np.abs(own) == self._model.outermost[columns]) & (own * self._model.harmless[columns] <= 0)
        labels[first_run(beyond) :] = Condition.ALERT
        # A window takes the label of its last slot, and is Dangerous only once all of it is.
        labels[dangerous_from:] = _UNLABELLED
        labels[dangerous_from + SLOTS_PER_DAY - 1 :] = Condition.DANGEROUS
        examples = self._windows(values, regions, labels)
        return examples[np.asarray(np.isfinite(examples.levels[:, columns]).any(1))]

    def _windows(self, values: Floats, regions: Ints, labels: Ints) -> Examples:
        levels = abnormal_levels(regions[None], self._model.columns, self._model.harmless)[1][0]
        quarters = mean(values.reshape(-1, EVERY_SLOTS, values.shape[1]), 1)
        means = mean(sliding_window_view(quarters, SLOTS_PER_DAY // EVERY_SLOTS, 0), -1)
        examples = Examples(levels, means, labels[SLOTS_PER_DAY - 1 :: EVERY_SLOTS])
        measured = np.isfinite(levels[:, self._model.columns]).mean(1) >= LEAST_KNOWN_SHARE
        measured &= np.isfinite(means[:, self._farm.column["wind_speed"]])
        return examples[measured & (examples.labels != _UNLABELLED)]
