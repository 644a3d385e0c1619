"""The part of `check` that shows how logbooks and status logs were read."""

from collections import Counter
from pathlib import Path

from rotorwatch.analysis.reliability import explain_rows
from rotorwatch.cli._console import print_table
from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Status
from rotorwatch.inputs.logbook import EventReader
from rotorwatch.inputs.remarks import printable
from rotorwatch.inputs.stored import stored_events

_MOST_KINDS = 10


def review_events(farm: Farm, files: list[Path], paths: list[Path] | None) -> Plain:
    """Records that come from a database bring its status table."""
    reader = EventReader(farm)
    events = reader.read([*(paths or []), *([] if files else stored_events(farm))])
    kinds = explain_rows([event for event in events if isinstance(event, Status)], farm.reliability)
    return {
        "events": Counter(event.type for event in events),
        "logs": [{**vars(one), "rows": [row._asdict() for row in one.rows]} for one in reader.readings],
        "unclassified": [kind for kind in kinds if kind["state"] is None],
    }


def print_review(farm: str, review: Plain) -> None:
    if review["events"] or review["logs"]:
        print_table(f"{farm}: events", ["kind", "count"], review["events"].items())
    if review["logs"]:
        print_table(
            f"{farm}: logs (log_columns names other columns)",
            ["file", "read as", "columns", "not used"],
            [
                [*map(printable, (log["table"], log["kind"], _columns(log), ", ".join(log["unused"])))]
                for log in review["logs"]
            ],
        )
    for log in review["logs"]:
        if rows := log["rows"]:
            header = ["line", "turbine", "time (UTC)", "component", "remark", "read as"]
            print_table(
                f"{farm}: rows of {printable(log['table'])}", header, [list(row.values()) for row in rows]
            )
    if kinds := review["unclassified"]:
        names = ["rows", "hours", "status", "code", "message", "category"]
        print_table(
            f"{farm}: unclassified status rows ({len(kinds[:_MOST_KINDS])} of {len(kinds)} kinds)",
            names,
            [[kind[name] for name in names] for kind in kinds[:_MOST_KINDS]],
        )


def _columns(log: Plain) -> str:
    return ", ".join(
        f"{name}: {column}{' (a guess)' * (column in log['guessed'])}"
        for name, column in log["columns"].items()
    )
