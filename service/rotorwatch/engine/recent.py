"""A turbine's recent ten-minute signals beside what was expected of them, worked out afresh for a page.

Nothing is stored for this: the readings are those that the intake keeps for late records.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.performance.production import Production, ProductionModel
from rotorwatch.detectors.temperature.expected import Expected, Scorer, TemperatureModels
from rotorwatch.detectors.window import RECENT_SLOTS
from rotorwatch.domain.arrays import Flags, Floats, Ints, Plain, median, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.outputs import Index
from rotorwatch.domain.time import DAY_S, SLOT_S, STEP_S, STEP_SLOTS
from rotorwatch.engine.assessment import Assessment
from rotorwatch.engine.intake import Intake
from rotorwatch.engine.record_path import HEADROOM_K
from rotorwatch.models.power.conditions import Conditions
from rotorwatch.screening.screen import Converter, Screen
from rotorwatch.state.labelled import Model

_Model = TypeVar("_Model", bound=Model)
_WEEK_STEPS = RECENT_SLOTS // STEP_SLOTS
_DAY_STEPS = DAY_S // STEP_S
_MOST_STEPS = 29 * _DAY_STEPS


class Signal(NamedTuple):
    """One tag, with a value for each time. All are in the product's units but for the first two."""

    received: Floats
    peers_received: Floats
    measured: Floats
    """Without impossible values, but with those that screening doubts."""
    peers: Floats
    """The median of the other turbines' screened readings."""
    expected: Floats
    peers_residual: Floats
    """The median of their measured less expected."""

    @property
    def residual(self) -> Floats:
        return self.measured - self.expected


@dataclass(frozen=True)
class Trace:
    times: Ints
    signals: dict[str, Signal]
    heard: Flags
    peers_heard: Floats
    """The share of the other turbines that sent a record."""
    in_training: dict[str, Floats]
    """By temperature: its residual's quantiles at each load, as `by_load` gives them."""


class Recent:
    """Quick to take from a monitor. The monitor may then go on, while another thread calls `trace`."""

    def __init__(self, now: Assessment, intake: Intake, changed_at: int) -> None:
        self._farm: Farm = now.window.farm
        self._bundle, self._running, self._changed_at = now.bundle, set(now.detectors.running), changed_at
        self._readings, self._closed = intake.readings.frozen(), now.window.end // STEP_S
        self._latest = [clock.latest for clock in intake.clocks]
        self._baselines = [index for index in now.indices.daily() if index.name == "baseline"]
        expected = now.detectors.running.get(Expected.name)
        self._notes = dict(expected.memory.notes) if expected else {}
        self._first_raw = self._readings.first_step(0) or self._closed
        # With a short `late_days`, the windows' own week reaches further back.
        short = self._closed and self._first_raw > self._closed - _WEEK_STEPS
        self._week = now.window.readings.last().copy() if short else None

    def span(self, turbine: int) -> tuple[int, int]:
        """The times from and until which signals are held, with records whose window is still open."""
        first = self._first_raw
        if self._week is not None and len(known := np.flatnonzero(np.isfinite(self._week).any((0, 2)))):
            first = min(first, self._closed - _WEEK_STEPS + int(known[0]) // STEP_SLOTS)
        end = max(self._closed * STEP_S, ((self._latest[turbine] or -1) + 1) * SLOT_S)
        return min(max(first, end // STEP_S - _MOST_STEPS) * STEP_S, end), end

    def trace(self, turbine: int, tags: Sequence[str]) -> Trace | None:
        farm, (start, end) = self._farm, self.span(turbine)
        if start == end:
            return None
        columns, others = [farm.tags.index(tag) for tag in tags], np.arange(len(farm.turbines)) != turbine
        models = self._model(Expected, TemperatureModels), self._model(Production, ProductionModel)
        expectation = _Expectation(farm, *models, self._notes, self._baselines, self._changed_at)
        parts, heards = [], []
        for time, raw, shown, screened, heard in self._steps(start // STEP_S, -(-end // STEP_S)):
            expected = expectation.of(screened, time)[..., columns]
            raw, shown, screened = raw[..., columns], shown[..., columns], screened[..., columns]
            peers = [median(one[others], 0) for one in (raw, screened, screened - expected)]
            parts.append([raw[turbine], peers[0], shown[turbine], peers[1], expected[turbine], peers[2]])
            heards.append(heard)
        times = np.arange(start, end, SLOT_S)
        table, heard = np.concatenate(parts, 1)[:, : len(times)], np.hstack(heards)[:, : len(times)]
        signals = {tag: Signal(*table[..., at]) for at, tag in enumerate(tags)}
        peers_heard = heard[others].mean(0) if others.any() else np.full(len(times), np.nan)
        return Trace(times, signals, heard[turbine], peers_heard, expectation.in_training(turbine))

    def _model(self, detector: type[Detector], kind: type[_Model]) -> _Model | None:
        if not (self._bundle and detector.name in self._running):
            return None
        return kind.load(self._bundle.models[detector.name], self._bundle.labels, self._farm.labels)

    def _steps(self, first: int, end: int) -> Iterator[tuple[int, Floats, Floats, Floats, Flags]]:
        """Each window's start; its readings as received, to be shown, and screened; and who was heard."""
        farm, bundle = self._farm, self._bundle
        screen = Screen(farm, bundle.fitted(bundle.screen, farm) if bundle else None)
        lenient = Converter(farm, HEADROOM_K)
        for step in range(first, end):
            if self._week is not None and step < min(self._first_raw, self._closed):
                slot = (step - self._closed + _WEEK_STEPS) * STEP_SLOTS
                values = np.ascontiguousarray(self._week[:, slot : slot + STEP_SLOTS])
                yield step * STEP_S, values * np.nan, values, values, np.isfinite(values).any(2)
            else:
                raw, heard, _ = self._readings.assemble(step)
                yield step * STEP_S, raw, lenient.apply(raw)[0], screen.apply(raw)[0], heard


class _Expectation:
    """Temperatures by the model that alarms rest on plus the learnt offset, and power by the curve."""

    def __init__(
        self,
        farm: Farm,
        temperatures: TemperatureModels | None,
        production: ProductionModel | None,
        notes: Plain,
        baselines: list[Index],
        changed_at: int,
    ) -> None:
        self._farm, self._temperatures, self._production = farm, temperatures, production
        self._scorer = temperatures and Scorer(
            farm, temperatures.model_copy(update={"members": temperatures.members[:1]}), notes=notes
        )
        own = [one for one in baselines if one.signals == farm.temperature_tags]
        # An offset belongs to its model, so the days before a retraining take the first one after it.
        self._baselines = [one for one in own if one.time > changed_at] or own[-1:]
        self._offset: Floats = np.zeros((len(farm.turbines), len(farm.temperature_tags)))
        self._day = 0

    def of(self, values: Floats, time: int) -> Floats:
        """Shaped as `values`, which must come in order; NaN where nothing is expected."""
        farm, expected = self._farm, np.full(values.shape, np.nan, np.float32)
        if self._scorer:
            modelled = self._scorer.predict(values)[1]
            # The engine does not judge a first record after a gap whose residual has jumped.
            skipped = np.isnan(self._scorer.residuals(values, modelled)[..., 0])
            skipped &= np.isfinite(values[..., farm.temperature_columns])
            modelled = np.where(skipped, np.nan, modelled[..., 0])
            expected[..., farm.temperature_columns] = modelled + self._offset_at(time)[:, None]
        if self._production:
            seen = Conditions.of(farm, values, time + SLOT_S * np.arange(STEP_SLOTS))
            load = self._production.reference.expected(seen)[0]
            expected[..., farm.column["power"]] = load * farm.rated_power_kw
        return expected

    def in_training(self, turbine: int) -> dict[str, Floats]:
        if not self._temperatures or self._temperatures.by_load is None:
            return {}
        return dict(zip(self._farm.temperature_tags, self._temperatures.by_load[turbine], strict=True))

    def _offset_at(self, time: int) -> Floats:
        """That day's, or while a part is learnt anew the last that was known."""
        while self._day < len(self._baselines) and (
            not self._day or self._baselines[self._day - 1].time <= time
        ):
            values = self._baselines[self._day].values
            self._offset = or_zero(np.where(np.isnan(values), self._offset, values))
            self._day += 1
        return self._offset
