"""Feed recorded history to the engine, exactly as `publish` feeds it to the service."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import polars as pl

from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Tick, TimedEvent
from rotorwatch.domain.outputs import Index, Outputs
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import SLOT_S, STEP_S
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.status import FarmStatus
from rotorwatch.inputs.feed import feed
from rotorwatch.models.bundle import Bundle

Watch: TypeAlias = Callable[[FarmMonitor], None]
"""Is shown the monitor after every window, and sometimes in between."""

_INDEX_SCHEMA = pl.Schema(
    {
        "farm": pl.String(),
        "turbine": pl.String(),
        "time": pl.Datetime("ms", "UTC"),
        "signal": pl.String(),
        "index": pl.String(),
        "value": pl.Float32(),
    }
)


@dataclass(frozen=True)
class Replay:
    outputs: Outputs
    status: FarmStatus
    details: dict[str, Plain]


def replay(
    farm: Farm,
    bundle: Bundle | None,
    batches: Iterable[Records],
    events: Sequence[TimedEvent] = (),
    watch: Watch | None = None,
) -> Replay:
    # Files come in time order, so nothing need be kept for late records.
    monitor = FarmMonitor(farm.replace(late_days=0), bundle)
    return Replay(replay_into(monitor, batches, events, watch), monitor.status(), monitor.details())


def replay_into(
    monitor: FarmMonitor, batches: Iterable[Records], events: Sequence[TimedEvent], watch: Watch | None = None
) -> Outputs:
    outputs = Outputs()
    for given in feed(monitor.farm, _window_by_window(batches) if watch else batches, events):
        # Files are all that there is, so no window waits for a turbine that they lack.
        everyone = Tick(farm=given.farm, time=given.time) if isinstance(given, Tick) else given
        outputs.extend(monitor.add(everyone))
        if watch and isinstance(given, Tick):
            watch(monitor)
    return outputs


def _window_by_window(batches: Iterable[Records]) -> Iterator[Records]:
    """Each part ends with a window's first ten minutes, so that its tick closes the window before."""
    for batch in batches:
        cuts = np.flatnonzero(np.diff((batch.time - SLOT_S) // STEP_S)) + 1
        yield from (batch[first:end] for first, end in pairwise([0, *cuts.tolist(), len(batch)]))


def index_table(farm: Farm, indices: Iterable[Index]) -> pl.DataFrame:
    """A row per value: farm, turbine, time, signal, index, value."""
    series: dict[tuple[str, tuple[str, ...]], list[Index]] = {}
    for index in indices:
        series.setdefault((index.name, index.signals), []).append(index)
    if not series:
        return _INDEX_SCHEMA.to_frame()
    # Rows point into `labels` until the end, as text is slow to make part by part.
    labels: list[tuple[str, str]] = []
    parts = []
    for (name, signals), windows in series.items():
        times = np.array([1000 * index.time for index in windows])
        values = np.array([index.values for index in windows])
        window, turbine, signal = np.nonzero(known := np.isfinite(values))
        parts.append((turbine, times[window], len(labels) + signal, values[known]))
        labels += [(name, one) for one in signals]
    position, time, label, value = (pl.Series(np.concatenate(column)) for column in zip(*parts, strict=True))
    texts = pl.DataFrame(labels, {"index": pl.String, "signal": pl.String}, orient="row")[label]
    return pl.select(
        farm=pl.repeat(farm.name, len(value)),
        turbine=pl.Series(farm.turbines).gather(position),
        time=time,
        signal=texts["signal"],
        index=texts["index"],
        value=value,
    ).cast(_INDEX_SCHEMA)
