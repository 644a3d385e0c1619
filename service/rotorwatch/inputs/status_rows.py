"""The rows of a status log to events, however the log marks stops and their ends."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from rotorwatch.domain.events import Status
from rotorwatch.domain.time import to_datetime
from rotorwatch.inputs.log_columns import Log
from rotorwatch.inputs.log_content import COMES, GOES, NO, YES, built_in_rules, transition
from rotorwatch.inputs.names import key


def statuses(log: Log, rows: list[tuple[str, dict[str, Any]]], farm: str) -> list[Status]:
    """Each row comes with its turbine."""
    # The order of rows that share a second tells which state came last.
    steps = [(b["start"] > a["start"]) - (b["start"] < a["start"]) for (_, a), (_, b) in pairwise(rows)]
    if rows and rows[0][1]["start"] > rows[-1][1]["start"] and sum(steps) < 0:
        rows = rows[::-1]
    headers = [key(log.fields[name]) for name in ("code", "message") if name in log.fields]
    warnings = bool(headers) and all(re.search("warn|警告", header) for header in headers)
    events = [_status(farm, turbine, row, "Warning" if warnings else "") for turbine, row in rows]
    _remark_on_ok_alarms(log, events)
    if "transition" in log.fields:
        return _paired(events, [transition(row["transition"]) for _, row in rows])
    words = [key(event.status) for event in events]
    if not log.end and set(words) <= COMES | GOES and all(event.code or event.message for event in events):
        paired = _paired([event.model_copy(update={"status": ""}) for event in events], words)
        return paired if any(event.end for event in paired) else events
    return events


def ended_by_the_next(events: list[Status]) -> list[Status]:
    """For a log of state changes that is read beside one with ends, where an open row would be no state."""
    ended: list[Status] = []
    latest: dict[str, int] = {}
    for event in sorted(events, key=lambda event: event.time):
        if (at := latest.get(event.turbine)) is not None:
            ended[at] = ended[at].model_copy(update={"end": event.time})
        latest[event.turbine] = len(ended)
        ended.append(event)
    return ended


def _remark_on_ok_alarms(log: Log, events: list[Status]) -> None:
    """In a list of alarms, OK can mean that one is over. In a list of states it means running."""
    ended = [one for one in events if one.end and key(one.status) == "ok"]
    named = [one for one in ended if key(one.message or one.code) not in ("", "0", "ok")]
    what = (
        "rows with the status OK and an end that look like past alarms (a guess); "
        "they count as running unless a rule in reliability.states says otherwise"
    )
    for one in named:
        if built_in_rules().look_up("", "", one.message, "", True).state != "running":
            log.table.remarks.count_cell(what, log.table.name, one.message or one.code)


def _status(farm: str, turbine: str, row: Mapping[str, Any], status: str) -> Status:
    status, category = row.get("status", status), row.get("category", "")
    if key(row.get("fault_flag", "")) in YES:
        category = category or "Fault"
    if stops := key(row.get("stop_flag", "")):
        status, category = (status or "Stop", category) if stops in YES else (status, category or "No stop")
    return Status(
        farm=farm,
        turbine=turbine,
        time=to_datetime(row["start"]),
        end=to_datetime(row["end"]) if row["end"] else None,
        status=status,
        code=":".join(filter(None, (row.get("code"), row.get("subcode"))))[:2000],
        message=row.get("message", ""),
        category=category,
    )


def _paired(rows: list[Status], transitions: list[str]) -> list[Status]:
    """A log with one row as an alarm comes and another as it goes gives one event for the two."""
    events: list[Status] = []
    active: dict[tuple[str, str], int] = {}
    comes, goes = COMES | YES, GOES | NO
    for row, word in sorted(zip(rows, transitions, strict=True), key=lambda pair: pair[0].time):
        alarm = row.turbine, row.code or row.message
        if word in goes and (at := active.pop(alarm, None)) is not None:
            events[at] = events[at].model_copy(update={"end": row.time})
        elif word in comes and alarm not in active:
            active[alarm] = len(events)
            events.append(row)
        elif word not in comes | goes and alarm not in active:
            events.append(row)
    return events
