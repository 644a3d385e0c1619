"""The columns of status logs and logbooks, where they are not found by themselves."""

from typing import Annotated

from rotorwatch.domain.settings.base import ONE_OR_SEVERAL, Section

_Names = Annotated[tuple[str, ...] | None, ONE_OR_SEVERAL]


class LogColumns(Section):
    """Each is a header, or a list of them for files that differ. An empty list says that there is none."""

    start: _Names = None
    end: _Names = None
    duration: _Names = None
    turbine: _Names = None
    status: _Names = None
    code: _Names = None
    category: _Names = None
    message: _Names = None
    """Makes a table a status log, unless it has a component."""
    component: _Names = None
    remark: _Names = None
    """Makes a table a logbook."""
