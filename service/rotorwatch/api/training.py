"""Train one farm."""

from collections.abc import Callable, Iterable
from dataclasses import astuple, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Generic, TypeVar, cast

import polars as pl

from rotorwatch.analysis.comparison.accuracy import Errors, ModelAccuracy, held_out_accuracy
from rotorwatch.api.farms import say
from rotorwatch.api.frames import Library, as_path, in_library
from rotorwatch.detectors.registry import DETECTORS
from rotorwatch.detectors.temperature.fleet_offset import FleetOffset, Offset, found_in_training
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import TimedEvent
from rotorwatch.domain.records import Records
from rotorwatch.engine.training import fit_bundle, screen_history
from rotorwatch.models.bundle import save_bundle
from rotorwatch.models.vibration.fusion import rejections

_Frame = TypeVar("_Frame")


class Training:
    def __init__(
        self,
        farm: Farm,
        batches: Iterable[Records],
        events: list[TimedEvent],
        progress: Callable[[str], None] = lambda detector: None,
    ) -> None:
        records = Records.join(list(batches))
        say(f"{farm.name}: training on {len(records):,} records")
        if refused := rejections(farm, events):
            say(f"  {len(refused):,} spectra rejected; the first: {refused[0]}")
        self._history, screen = screen_history(farm, records, events)
        self.bundle = fit_bundle(self._history, screen, progress)
        for name, reason in self.bundle.off.items():
            say(f"  {name} is off: {reason}")
        if not any(DETECTORS[name].learns for name in self.bundle.models):
            raise UserError(f"farm {farm.name!r}: no model could be trained, for the reasons above")
        self.can_be_tested = "temperature_models" in self.bundle.models

    def accuracy(self) -> tuple[int, list[ModelAccuracy]]:
        """When the test period starts, and the errors in it."""
        return held_out_accuracy(self._history) if self.can_be_tested else (self._history.end, [])

    def worth_a_look(self) -> list[tuple[Offset, str]]:
        return found_in_training(self._history) if FleetOffset.name in self.bundle.models else []


class Models(Generic[_Frame]):
    """What `train` has learnt of a farm. Give it to `replay`, or save it for the commands."""

    def __init__(self, training: Training, library: Library) -> None:
        self._training, self._library = training, library

    def __repr__(self) -> str:
        bundle = self._training.bundle
        return f"<Models of farm {bundle.farm!r}: {len(bundle.models)} detectors on, {len(bundle.off)} off>"

    @property
    def off(self) -> dict[str, str]:
        """The detectors that cannot run on this farm, each with the reason."""
        return dict(self._training.bundle.off)

    @cached_property
    def accuracy(self) -> _Frame:
        """Errors on the last fifth of the history, of models that are fitted anew to the rest."""
        rows = [
            (turbine, one.signal, one.model, *astuple(errors))
            for one in self._training.accuracy()[1]
            for turbine, errors in one.turbines.items()
        ]
        return self._frame(rows, ["turbine", "signal", "model"], [field.name for field in fields(Errors)])

    @cached_property
    def worth_a_look(self) -> _Frame:
        """Parts that run warmer than on the other turbines, which the models now take as normal."""
        rows = [
            (one.turbine, one.component, one.signal, period, one.kelvin)
            for one, period in self._training.worth_a_look()
        ]
        return self._frame(rows, ["turbine", "component", "signal", "period"], ["kelvin"])

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the bundle into the folder that commands take as `--models`, and return its path."""
        return save_bundle(self._training.bundle, as_path(folder))

    def _frame(self, rows: Iterable[tuple[object, ...]], texts: list[str], numbers: list[str]) -> _Frame:
        schema = pl.Schema(dict.fromkeys(texts, pl.String()) | dict.fromkeys(numbers, pl.Float64()))
        table = pl.DataFrame(list(rows), schema, orient="row").fill_nan(None)
        return cast(_Frame, in_library(table, self._library))
