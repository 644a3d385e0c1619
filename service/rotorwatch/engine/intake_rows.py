"""The intake's rows as a batch, as rejections and as stored state."""

import numpy as np

from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.outputs import Rejection
from rotorwatch.domain.records import Records
from rotorwatch.engine.clock import bit_sets
from rotorwatch.screening.ranges import usable
from rotorwatch.state.labelled import Labels, by_name


class Batch:
    """Rows on their way in, with what is quicker to work out for all of them at once."""

    def __init__(self, farm: Farm, rows: Records, room: int) -> None:
        self.rows, self.room = rows, room
        self.usable = usable(farm, rows.values)
        self.empty = np.asarray(np.isnan(rows.values).all(1)).tolist()
        self.tags = bit_sets(self.usable)
        self.taken: list[tuple[int, int, bool]] = []
        """Each row that is taken, the step for which it is held or 0, and whether it may repeat another."""
        self.rejections: list[Rejection] = []


def reject(farm: Farm, rows: Records, row: int, reason: str, detail: str) -> Rejection:
    turbine = farm.turbines[rows.turbine[row]]
    return Rejection(reason, detail, turbine, int(rows.time[row]), rows.origin_of(row))


def dump_rows(parts: list[Records]) -> Plain | None:
    if not parts:
        return None
    records = Records.join(parts)
    return {name: getattr(records, name) for name in ("turbine", "time", "values", "origin")}


def load_rows(farm: Farm, stored: Plain, then: Labels) -> Records:
    rows = np.array([farm.turbine_index.get(name, -1) for name in then["turbine"]])
    values = by_name(stored["values"], [None, "signal"], then, farm.labels)
    records = Records(farm.name, rows[stored["turbine"]], stored["time"], values, stored["origin"])
    return records if (known := records.turbine >= 0).all() else records[known]
