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
    frames = [_INDEX_SCHEMA.to_frame()]
    for (name, signals), windows in series.items():
        values = np.array([index.values for index in windows])
        window, turbine, signal = np.nonzero(known := np.isfinite(values))
        frame = pl.select(
            farm=pl.repeat(farm.name, len(window)),
            turbine=pl.Series(farm.turbines).gather(turbine),
            time=pl.Series(np.array([1000 * index.time for index in windows])[window]),
            signal=pl.Series(signals, dtype=pl.String).gather(signal),
            index=pl.repeat(name, len(window)),
            value=pl.Series(values[known]),
        )
        frames.append(frame.cast(_INDEX_SCHEMA))
    return pl.concat(frames)
