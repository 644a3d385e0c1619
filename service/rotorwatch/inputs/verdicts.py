"""The logbook that `rotorwatch alarms export` writes."""

import re
from collections.abc import Callable, Iterator
from typing import TypeAlias

from pydantic import ValidationError

from rotorwatch.alarms.logbook import COLUMNS
from rotorwatch.domain.config import explain
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Maintenance, Verdict
from rotorwatch.inputs.tables.table import LINE, SourceTable

_Finder: TypeAlias = Callable[[str, str], str | None]
"""From a name and its place in the file to the configuration's spelling."""
_GUARD = re.compile(r"(?:^|(?<=;))'")
"""What `safe_cell` puts before text that a spreadsheet might run."""


def is_export(table: SourceTable) -> bool:
    """Even if it has lost a column, or its confirmed alarms would be read as repairs."""
    own = [name for name in ("signals", "raised", "alarm_id") if table.column(name)]
    return not table.messages and table.column("verdict") is not None and len(own) > 1


def read_export(
    table: SourceTable, farm: str, turbine_of: _Finder, component_of: _Finder
) -> Iterator[Maintenance | Verdict]:
    """A row with no verdict is a repair."""
    columns = {name: column for name in COLUMNS if (column := table.column(name))}
    for row in table.read(list(columns.values())).iter_rows(named=True):
        cells = {name: _GUARD.sub("", str(row[at])) for name, at in columns.items() if row[at] is not None}
        place = table.place(row[LINE])
        if not cells or not (turbine := turbine_of(cells.get("turbine", "").strip(), place)):
            continue
        # A spreadsheet saves the word false as FALSE.
        verdict = cells.get("verdict", "").strip().lower()
        signals = list(filter(None, cells.get("signals", "").split("|")))
        component = component_of(cells.get("component", ""), place)
        fields: dict[str, object] = {name: cell for name, cell in cells.items() if cell}
        fields.update(farm=farm, turbine=turbine, component=component, verdict=verdict, signals=signals)
        try:
            yield (Verdict if verdict else Maintenance).model_validate(fields)
        except ValidationError as error:
            raise UserError(f"{place}: {explain(error)}") from None
