"""A pass over the readings that keeps only what a guess needs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rotorwatch.domain.time import DAY_S, SLOT_S
from rotorwatch.inputs.daylight import Nights
from rotorwatch.inputs.layouts import Layout, Wanted
from rotorwatch.inputs.readings import read_blocks
from rotorwatch.inputs.times import Times
from rotorwatch.inputs.units import Sample


@dataclass
class TagSurvey:
    sample: Sample = field(default_factory=Sample)
    steps: Sample = field(default_factory=Sample)
    """How far it moves from one of a turbine's rows to the next."""
    turbines: set[int] = field(default_factory=set)
    """Those whose tables have it."""
    read: set[int] = field(default_factory=set)
    """The turbines that have a reading of it."""
    unit: str | None = None
    """That which the files declare."""

    def roughness(self) -> float:
        """The usual step as a share of the spread: near 1 for noise, and near 0 for a warm mass."""
        values, steps = self.sample.values, self.steps.values
        spread = np.subtract(*np.quantile(values, [0.84, 0.16])) / 2 if len(steps) else 0
        return float(np.quantile(steps, 0.7) / spread) if spread > 0 else np.inf


@dataclass
class Survey:
    nights: Nights
    tags: dict[str, TagSurvey] = field(default_factory=lambda: defaultdict(TagSurvey))
    clocks: list[Times] = field(default_factory=list)
    rows: int = 0
    first_ms: int = 2**62
    last_ms: int = 0

    @property
    def has_local_times(self) -> bool:
        return any(times.local and not times.declared for times in self.clocks)

    def seems_end_stamped(self) -> bool:
        """Whole days that run from 00:10 to midnight."""
        return self.first_ms // 1000 % DAY_S == SLOT_S and self.last_ms // 1000 % DAY_S == 0


def survey(layouts: Sequence[Layout], wanted: Wanted) -> Survey:
    found = Survey(Nights(wanted.turbines.names))
    for block in read_blocks(layouts, wanted):
        if block.times not in found.clocks[-1:]:
            found.clocks.append(block.times)
        found.rows += len(block.turbine)
        found.first_ms = min(found.first_ms, int(block.time_ms.min()))
        found.last_ms = max(found.last_ms, int(block.time_ms.max()))
        for at, unit in block.units:
            found.tags[wanted.tags[at]].unit = unit
        found.nights.add(block)
        turbines, order = np.unique(block.turbine).tolist(), np.argsort(block.turbine, kind="stable")
        for tag, values in zip(
            (found.tags[wanted.tags[at]] for at in block.tags), block.values.T, strict=True
        ):
            finite = np.where(np.abs(values) < 1e30, values, np.nan)
            tag.sample.add(values)
            tag.steps.add(np.abs(np.diff(finite[order])))
            tag.turbines.update(turbines)
            tag.read.update(np.flatnonzero(np.bincount(block.turbine, ~np.isnan(values))).tolist())
    return found
