"""Export files to records."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from difflib import get_close_matches
from itertools import groupby
from pathlib import Path

import numpy as np

from rotorwatch.domain.config import Farm
from rotorwatch.domain.records import Records
from rotorwatch.inputs.daylight import Nights
from rotorwatch.inputs.grid import Grid
from rotorwatch.inputs.layouts import Layout, Wanted, find_layouts
from rotorwatch.inputs.readings import read_blocks
from rotorwatch.inputs.remarks import Remarks
from rotorwatch.inputs.tables.opening import Openable, open_tables
from rotorwatch.inputs.turbines import Turbines
from rotorwatch.inputs.units import Sample, UnitCheck


class Reading:
    """One pass over a farm's files, which also tells what was found in them."""

    def __init__(
        self,
        paths: Sequence[Openable],
        farm: Farm,
        start: int | None = None,
        until: int | None = None,
        alone: bool = True,
        remarks: Remarks | None = None,
        judges_units: bool = True,
    ) -> None:
        """`alone` says that the files can be about no other farm."""
        self.paths, self.farm, self._alone = paths, farm, alone
        self.remarks, self._judges_units = remarks or Remarks(), judges_units
        self.layouts: list[Layout] = []
        self.clocks: dict[str, str] = {}
        """For each table that gave readings, how its times were read."""
        self.zones: dict[int, tzinfo | None] = {}
        """By turbine, the zone in which its times were last read."""
        self.nights = Nights(farm.turbines)
        self.grid = Grid(farm, start, until, self.remarks)

    def batches(self) -> Iterator[Records]:
        """All files are read before the first batch comes, so a fault in any of them stops the work early."""
        with self.remarks:
            self._gather()
            self.remarks.say()
            for records in self.grid.records():
                yield from records.batches()
            if self.grid.contradictions and self.nights.changes(self.farm.timezone):
                self.remarks.note(
                    "the contradictions may come from daylight saving; `rotorwatch check` gives the setting"
                )

    def _gather(self) -> None:
        farm, turbines = self.farm, Turbines(self.farm.turbines, self.farm.aliases)
        wanted = Wanted(
            farm.name, turbines, farm.tags, farm.timezone, farm.columns, farm.files, self._alone, farm.clocks
        )
        self.layouts = find_layouts(open_tables(self.paths, farm.files, self.remarks), wanted, self.remarks)
        units = UnitCheck(farm, self.remarks)
        found: set[int] = set()
        for table, blocks in groupby(read_blocks(self.layouts, wanted), lambda block: block.table):
            samples: dict[int, Sample] = defaultdict(Sample)
            for block in blocks:
                for tag, unit in sorted(block.units):
                    units.declared(table.name, tag, unit)
                kept = self.grid.add(block)
                for tag, values in zip(block.tags, block.values.T, strict=True):
                    samples[tag].add(values if kept.all() else values[kept])
                self.clocks[table.name] = block.times.describe()
                self.nights.add(block)
                for at in np.flatnonzero(np.bincount(block.turbine)).tolist():
                    self.zones[at] = block.times.zone_of(farm.turbines[at])
            if self._judges_units:
                units.table(table.name, {tag: sample.values for tag, sample in samples.items()})
            found.update(samples)
        units.finish()
        if found:
            self._remark_absent([tag for at, tag in enumerate(farm.tags) if at not in found])

    def _remark_absent(self, tags: list[str]) -> None:
        used = {column for layout in self.layouts for column in layout.cells.values()}
        spare = {column for layout in self.layouts for column in layout.shape.values} - used
        for tag in tags:
            nearest = get_close_matches(tag, sorted(spare), n=1)
            advice = f"; did you mean {nearest[0]!r}?" if nearest else ""
            self.remarks.note(f"no file has the tag {tag!r}, so it is missing throughout{advice}")


def read_records(
    paths: Sequence[Path], farm: Farm, start: int | None = None, until: int | None = None
) -> Iterator[Records]:
    """This farm's records from `start` up to `until`, in time order, one for each turbine and time."""
    return Reading(paths, farm, start, until).batches()


def load_records(
    paths: Sequence[Path], farm: Farm, start: int | None = None, until: int | None = None
) -> Records:
    """All of `read_records` at once."""
    empty = Records(farm.name, np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, len(farm.tags))))
    return Records.join([empty, *read_records(paths, farm, start, until)])
