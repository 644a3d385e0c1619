"""State that survives a restart: named arrays, rolling windows and a few JSON notes."""

from collections.abc import Callable, Collection, Sequence
from copy import copy, deepcopy
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.outputs import Category
from rotorwatch.domain.repairs import Repair
from rotorwatch.state.labelled import Axis, Labels, copy_by_name


class Rolling:
    """The latest `length` entries along axis 1, oldest first; axis 0 is the turbine."""

    def __init__(self, shape: tuple[int, ...], fill: Any, dtype: DTypeLike) -> None:
        turbines, self.length, *rest = shape
        # Spare room at the end makes most appends a plain write, and keeps `last` a view.
        self._buffer = np.full((turbines, self.length + self.length // 12 + 1, *rest), fill, dtype)
        self._end, self._fill = self.length, fill

    def append(self, block: NDArray[Any]) -> None:
        block = block[:, -self.length :]
        self._make_room(block.shape[1])[:] = block

    def extend(self, count: int = 1) -> None:
        """Append entries that hold the fill."""
        self._make_room(count)[:] = self._fill

    def push(self, entry: NDArray[Any]) -> None:
        self.append(entry[:, None])

    def last(self, count: int | None = None) -> NDArray[Any]:
        """A view, valid until the next append."""
        return self._buffer[:, self._end - min(count or self.length, self.length) : self._end]

    def _make_room(self, count: int) -> NDArray[Any]:
        if self._end + count > self._buffer.shape[1]:
            # All turbines shift as one flat run, which NumPy moves without a copy between.
            kept, flat = self.length - count, self._buffer.reshape(-1)
            dropped = self._buffer[:1, : self._end - kept].size
            flat[: flat.size - dropped] = flat[dropped:]
            self._end = kept
        self._end += count
        return self._buffer[:, self._end - count : self._end]


Fate: TypeAlias = Literal["keep", "reset", "adapt"]
"""A piece is left as it is; or put back to its `fill`; or changed by its detector's own method."""


class Lifecycle(NamedTuple):
    repair: Fate
    retraining: Fate
    settings: tuple[str, ...]
    component: str | None
    category: Category
    verdict: Fate = "keep"
    signal: str | None = None


class _Piece(NamedTuple):
    axes: tuple[Axis, ...]
    holder: NDArray[Any] | Rolling
    fill: Any
    lifecycle: Lifecycle | None

    @property
    def array(self) -> NDArray[Any]:
        return self.holder.last() if isinstance(self.holder, Rolling) else self.holder


class Memory:
    """Holds what has accumulated in one part. Change its arrays in place: a rebound name is not saved.

    A piece starts as its `fill`, which may be an array from the trained model. The notes are always kept,
    as is a piece that declares no lifecycle.
    """

    def __init__(self, labels: Labels) -> None:
        self.notes: Plain = {}
        self.pieces: dict[str, _Piece] = {}
        self._labels = labels
        self._lifecycle: Lifecycle | None = None

    def under(
        self,
        *,
        repair: Fate,
        retraining: Fate,
        verdict: Fate = "keep",
        settings: tuple[str, ...] = (),
        component: str | None = None,
        signal: str | None = None,
        category: Category = "condition",
    ) -> "Memory":
        """The same memory, for pieces with this lifecycle. A change of one of `settings` resets them.

        A repair, or the verdict `false` or `sensor`, reaches a piece by its "signal" or "temperature" axis,
        or else as that of `component` and `signal`. `category` is that of the alarms which it stands behind.
        """
        view = copy(self)
        view._lifecycle = Lifecycle(repair, retraining, settings, component, category, verdict, signal)
        return view

    def array(
        self, name: str, *axes: str | int, fill: Any = np.nan, dtype: DTypeLike = np.float64
    ) -> NDArray[Any]:
        """Each axis is a size, or "turbine", "signal", "temperature" or "component"."""
        array = np.full(self._shape(axes), fill, dtype)
        self.pieces[name] = _Piece(axes, array, fill, self._lifecycle)
        return array

    def rolling(
        self, name: str, length: int, *axes: str | int, fill: Any = np.nan, dtype: DTypeLike = np.float32
    ) -> Rolling:
        """A window shaped (turbine, length, *axes)."""
        axes = ("turbine", length, *axes)
        rolling = Rolling(self._shape(axes), fill, dtype)
        self.pieces[name] = _Piece(axes, rolling, fill, self._lifecycle)
        return rolling

    @property
    def settings(self) -> list[str]:
        """Those on which a piece depends."""
        return [
            path for piece in self.pieces.values() if piece.lifecycle for path in piece.lifecycle.settings
        ]

    def dump(self) -> Plain:
        """The arrays are views: encode them before the next update."""
        return {"arrays": {name: piece.array for name, piece in self.pieces.items()}, "notes": self.notes}

    def load(
        self, stored: Plain, then: Labels, retrained: bool = False, changed: Collection[str] = ()
    ) -> None:
        """What is new keeps its fill, as does what a retraining or the `changed` settings reset."""
        self.notes.update(deepcopy(stored["notes"]))
        for name, piece in self.pieces.items():
            if life := piece.lifecycle:
                outdated = any(path.startswith(life.settings) for path in changed)
                if outdated or (retrained and life.retraining == "reset"):
                    continue
            if name in stored["arrays"]:
                copy_by_name(stored["arrays"][name], piece.array, piece.axes, then, self._labels)

    def repair(self, repair: Repair, farm: Farm) -> None:
        self._reset("repair", repair.event.turbine, farm, lambda part, kind, _: repair.covers(part, kind))

    def close(self, verdict: Verdict, farm: Farm) -> None:
        self._reset("verdict", verdict.turbine, farm, verdict.concerns)

    def _reset(
        self, occasion: str, name: str, farm: Farm, covers: Callable[[str | None, Category, str | None], bool]
    ) -> None:
        signals, turbine = list(zip(farm.owners, farm.tags, strict=True)), farm.turbine_index[name]
        owners: dict[Axis, Sequence[tuple[str, str | None]]] = {
            "signal": signals,
            "temperature": signals[farm.temperature_columns],
            "component": [(component, None) for component in farm.components],
        }
        for piece in self.pieces.values():
            if (life := piece.lifecycle) and getattr(life, occasion) == "reset":
                where = np.zeros(piece.array.shape, bool)
                for at, axis in enumerate(piece.axes):
                    if axis in owners:
                        covered = [covers(owner, life.category, tag) for owner, tag in owners[axis]]
                        where.swapaxes(at, -1)[turbine] = covered
                if owners.keys().isdisjoint(piece.axes):
                    where[turbine] = covers(life.component, life.category, life.signal)
                np.copyto(piece.array, piece.fill, "unsafe", where)

    def _shape(self, axes: tuple[str | int, ...]) -> tuple[int, ...]:
        return tuple(len(self._labels[axis]) if isinstance(axis, str) else axis for axis in axes)
