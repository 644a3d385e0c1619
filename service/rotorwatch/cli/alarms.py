from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from time import monotonic, time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rotorwatch.cli._console import print_json, print_json_text, print_table, say
from rotorwatch.cli._options import ConfigPath, FarmName, Json, seconds
from rotorwatch.cli._service import (
    Broker,
    By,
    OptionalConfig,
    Remark,
    Strict,
    checked,
    deliver,
    say_unconfirmed,
    service_settings,
    settings_from,
    signature,
    with_kafka,
)
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.time import iso, to_datetime, to_the_minute

if TYPE_CHECKING:
    from rotorwatch.alarms.history import AlarmHistory
    from rotorwatch.domain.events import Answer
    from rotorwatch.domain.outputs import AlarmEvent
    from rotorwatch.domain.settings.service import ServiceSettings
    from rotorwatch.stream.client.alarm_log import AlarmLog
    from rotorwatch.stream.client.connection import Kafka

group = typer.Typer(no_args_is_help=True, help="List, answer and close the running service's alarms.")
AlarmId = Annotated[
    str, typer.Argument(metavar="ALARM_ID", help="From `alarms list`; its beginning will do.")
]
_CONFIRM_WITHIN_S = 20


class Found(StrEnum):
    CONFIRMED = "confirmed"
    FALSE = "false"
    SENSOR = "sensor"


@group.command("list")
def list_alarms(
    config: OptionalConfig = None,
    broker: Broker = None,
    farm_name: FarmName = None,
    cleared: Annotated[bool, typer.Option("--all", help="Include cleared alarms.")] = False,
    as_json: Json = False,
) -> None:
    """The open alarms, worst first, each as its last event."""
    from rotorwatch.stream.client.alarm_log import alarm_log

    async def read(kafka: "Kafka") -> list["AlarmEvent"]:
        async with alarm_log(kafka) as log:
            return [alarm for alarm in log.latest() if farm_name in (None, alarm.farm)]

    def since(alarm: "AlarmEvent") -> str:
        return to_the_minute(str(alarm.evidence["raised"]))

    latest = with_kafka(settings_from(config, farm_name, broker=broker), read)
    alarms = [alarm for alarm in latest if cleared or alarm.state != "cleared"]
    alarms.sort(key=lambda a: (a.state == "cleared", a.severity != "critical", a.farm, a.turbine, since(a)))
    if as_json:
        print_json([alarm.model_dump(mode="json") for alarm in alarms])
        return
    print_table(
        f"{'Alarms' if cleared else 'Open alarms'}: {len(alarms)}",
        ["alarm id", "farm", "turbine", "component", "severity", "state", "since", "summary"],
        [
            (a.alarm_id[:8], a.farm, a.turbine, a.component, a.severity, _state(a), since(a), a.summary)
            for a in alarms
        ],
    )
    # No event tells that one has ended, and the state that does is too large to read for a list.
    if confirmed := sum(alarm.evidence.get("verdict") == "confirmed" for alarm in latest):
        say(f"closed as confirmed faults: {confirmed}; the status page shows those that still stand")


@group.command()
def ack(
    alarm_id: AlarmId,
    remark: Remark = "",
    config: OptionalConfig = None,
    broker: Broker = None,
    by: By = None,
    strict: Strict = False,
) -> None:
    """Say that someone has seen an alarm. It stays open, and can still escalate."""
    from rotorwatch.domain.events import Acknowledge

    _answer(settings_from(config, broker=broker), Acknowledge, alarm_id, by, strict, remark=remark)


@group.command()
def shelve(
    alarm_id: AlarmId,
    until: Annotated[
        str, typer.Option(help="When it is raised again if it persists (ISO; UTC if no offset).")
    ],
    remark: Remark = "",
    config: OptionalConfig = None,
    broker: Broker = None,
    by: By = None,
    strict: Strict = False,
) -> None:
    """Silence an alarm until a date, or until it worsens."""
    from rotorwatch.domain.events import Shelve

    if (end := seconds(until, "--until")) <= time():
        raise UserError(f"--until: {iso(end)} is in the past")
    _answer(
        settings_from(config, broker=broker),
        Shelve,
        alarm_id,
        by,
        strict,
        remark=remark,
        until=to_datetime(end),
    )


@group.command()
def close(
    alarm_id: AlarmId,
    verdict: Annotated[
        Found,
        typer.Option(
            help="confirmed: a known fault, which returns if it worsens. false: the present level is normal. "
            "sensor: the signal is not used until its repair."
        ),
    ],
    signals: Annotated[
        list[str] | None,
        typer.Option(
            "--signal", help="With sensor: the tag at fault; may be repeated. Default: the alarm's."
        ),
    ] = None,
    remark: Remark = "",
    by: By = None,
    config: OptionalConfig = None,
    broker: Broker = None,
    strict: Strict = False,
) -> None:
    """End an alarm with what was found. One that has cleared can still be given its verdict."""
    from rotorwatch.domain.events import Close

    found = {"verdict": verdict.value, "signals": signals or ()}
    _answer(settings_from(config, broker=broker), Close, alarm_id, by, strict, remark=remark, **found)


@group.command("remark")
def add_remark(
    alarm_id: AlarmId,
    text: Annotated[str, typer.Argument(metavar="TEXT", help="The remark.")],
    by: By = None,
    config: OptionalConfig = None,
    broker: Broker = None,
    strict: Strict = False,
) -> None:
    """Add a remark to the history of an alarm, open or cleared."""
    from rotorwatch.domain.events import Comment

    _answer(settings_from(config, broker=broker), Comment, alarm_id, by, strict, remark=text)


@group.command()
def history(
    config: ConfigPath,
    alarm_id: Annotated[
        str, typer.Argument(metavar="[ALARM_ID]", help="Default: all, with the repairs.")
    ] = "",
    farm_name: FarmName = None,
    broker: Broker = None,
    as_json: Json = False,
) -> None:
    """Every event, remark, verdict and repair of a farm, with who and when."""
    past = _history(config, broker, farm_name)
    rows = [
        (
            iso(one.time),
            alarm.alarm_id,
            alarm.turbine,
            alarm.component,
            one.verdict or one.kind,
            one.by,
            one.remark,
        )
        for case in reversed(past.cases())
        if (alarm := case.alarm).alarm_id.startswith(alarm_id)
        for one in case.entries
    ]
    if alarm_id and not rows:
        raise UserError(f"no alarm has the id {alarm_id!r}; `rotorwatch alarms list --all` shows them")
    if not alarm_id:
        rows += [
            (iso(one.seconds), "", one.turbine, one.component or "", "repair", one.by, one.remark)
            for one in past.repairs()
        ]
        rows.sort(key=lambda row: row[0])
    header = ["time", "alarm_id", "turbine", "component", "what", "by", "remark"]
    if as_json:
        print_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        print_table("History", header, [(to_the_minute(when), key[:8], *rest) for when, key, *rest in rows])


@group.command()
def export(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to write.")],
    config: ConfigPath,
    farm_name: FarmName = None,
    broker: Broker = None,
) -> None:
    """Write a farm's verdicts and repairs as a logbook, for --events of `train` and `evaluate`."""
    from rotorwatch.alarms.logbook import logbook_csv
    from rotorwatch.state.storage import write_atomically

    past = _history(config, broker, farm_name)
    # With the mark, spreadsheets read it as UTF-8.
    write_atomically(file, logbook_csv(past).encode("utf-8-sig"))
    counts = [f"{count} {verdict}" for verdict, count in sorted(past.verdicts().items())]
    say(f"wrote {file}; verdicts: {', '.join(counts) or 'none'}; repairs: {len(past.repairs())}")


def _state(alarm: "AlarmEvent") -> str:
    return f"{alarm.state}: {alarm.evidence['verdict']}" if "verdict" in alarm.evidence else alarm.state


def _history(config: Path, broker: str | None, farm_name: str | None) -> "AlarmHistory":
    from rotorwatch.domain.config import load_config
    from rotorwatch.stream.farms.stored_history import read_history

    farm = (loaded := load_config(config)).farm(farm_name)
    return with_kafka(service_settings(loaded, broker=broker), lambda kafka: read_history(kafka, farm))


def _answer(
    settings: "ServiceSettings",
    kind: Callable[..., "Answer"],
    alarm_id: str,
    by: str | None,
    strict: bool,
    **fields: Any,
) -> None:
    from rotorwatch.domain.events import Acknowledge, Close, Comment
    from rotorwatch.stream.client.alarm_log import alarm_log

    async def send(kafka: "Kafka") -> None:
        async with alarm_log(kafka) as log:
            alarm = log.find(alarm_id) if kind in (Close, Comment) else log.find_open(alarm_id)
            if kind is Acknowledge and alarm.state == "acknowledged" and not fields["remark"]:
                print_json_text(alarm.model_dump_json())
                say("it was acknowledged already")
                return
            about = {"farm": alarm.farm, "alarm_id": alarm.alarm_id, "time": to_datetime(time())}
            answer = checked(kind, **about, by=signature(by), **fields)
            if isinstance(answer, Close) and (fault := answer.fault_after(alarm.evidence.get("verdict"))):
                raise UserError(fault)
            taken = await deliver(kafka, answer)
            if kind is Comment:
                print_json_text(answer.model_dump_json())
                if taken:
                    say("it is in the alarm's history")
                else:
                    say_unconfirmed(strict)
            elif event := await _outcome(log, answer, _CONFIRM_WITHIN_S if taken is None else 0):
                print_json_text(event.model_dump_json())
                say(f"{event.farm} {event.turbine} {event.component}: {_state(event)}")
            else:
                say_unconfirmed(strict)

    with_kafka(settings, send)


async def _outcome(log: "AlarmLog", answer: "Answer", patience_s: float) -> "AlarmEvent | None":
    """The event that this answer gave. If the alarm has cleared first, the service refuses the answer."""
    state = {"acknowledge": "acknowledged", "shelve": "shelved"}.get(answer.type, "cleared")
    deadline, events = monotonic() + patience_s, await log.catch_up()
    while True:
        for event in (one for one in events if one.alarm_id == answer.alarm_id):
            if event.state == state and event.evidence.get("verdict") == getattr(answer, "verdict", None):
                return event
            if event.state == "cleared" and state != "cleared":
                raise UserError(f"alarm {answer.alarm_id!r} has cleared meanwhile")
        if monotonic() >= deadline:
            return None
        events = await log.poll()
