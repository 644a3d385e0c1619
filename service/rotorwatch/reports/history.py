"""What happened to an alarm or a turbine, line by line, with who and when."""

from heapq import merge
from math import inf
from typing import NamedTuple

from rotorwatch.alarms.history import Entry
from rotorwatch.domain.events import Maintenance
from rotorwatch.domain.time import iso
from rotorwatch.engine.status import FarmStatus
from rotorwatch.reports.episodes import LAST_REPORT, VERDICTS, Episode
from rotorwatch.reports.spreadsheet import csv_text

_OF_PEOPLE = "acknowledged", "shelved", "remark"


class Line(NamedTuple):
    time: int
    what: str
    who: str
    remark: str
    detail: str = ""


def alarm_history(status: FarmStatus, episode: Episode) -> list[Line]:
    """Oldest first, with the repairs of its part until that part's next alarm."""
    alarm, history = episode.alarm, status.history
    case = history.case(alarm.alarm_id)
    subject = alarm.category, alarm.component
    alike = (
        one for one in history.cases(alarm.turbine) if (one.alarm.category, one.alarm.component) == subject
    )
    until = min((one.raised for one in alike if one.raised > episode.start), default=inf)
    repairs = [
        repair_line(one)
        for one in reversed(history.repairs(alarm.turbine))
        if one.component in (None, *episode.components) and episode.onset <= one.seconds < until
    ]
    return list(merge(repairs, map(_line, case.entries if case else ()), key=lambda line: line.time))


def repair_line(repair: Maintenance) -> Line:
    what = f"Repair of {(repair.component or 'the whole turbine').replace('_', ' ')}"
    return Line(repair.seconds, what, repair.by or "not named", repair.remark)


def history_csv(status: FarmStatus, turbine: str) -> str:
    rows = [(repair_line(one), one.component or "", "") for one in status.history.repairs(turbine)]
    for case in status.history.cases(turbine):
        rows += [(_line(entry), case.alarm.component, case.alarm.alarm_id) for entry in case.entries]
    return csv_text(
        ("time", "turbine", "component", "alarm_id", "what", "who", "remark", "detail"),
        (
            (iso(line.time), turbine, component, alarm_id, *line[1:])
            for line, component, alarm_id in sorted(rows, key=lambda row: row[0].time)
        ),
    )


def _line(entry: Entry) -> Line:
    personal = entry.verdict or entry.kind in _OF_PEOPLE
    what = f"Closed: {VERDICTS[entry.verdict]}" if entry.verdict else entry.kind.capitalize()
    detail = "" if personal else entry.summary.partition(LAST_REPORT)[0].strip()
    return Line(
        entry.time, what, entry.by or ("not named" if personal else "Rotorwatch"), entry.remark, detail
    )
