from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch.cli._console import say
from rotorwatch.cli._options import ConfigPath, Events, FarmName, Files, From, Until, period
from rotorwatch.cli._service import Broker, print_rejected, service_settings, with_kafka
from rotorwatch.domain.errors import UserError

if TYPE_CHECKING:
    from rotorwatch.domain.config import Farm
    from rotorwatch.domain.records import Records
    from rotorwatch.stream.client.connection import Kafka
    from rotorwatch.stream.client.receipt import Reply

_REPORT_EVERY_RECORDS = 100_000


def command(
    files: Files,
    config: ConfigPath,
    broker: Broker = None,
    start: From = None,
    until: Until = None,
    events: Events = None,
    farm_name: FarmName = None,
    wait: Annotated[bool, typer.Option(help="Wait for a running service, and say what it refuses.")] = True,
) -> None:
    """Send export files to the input topic, in time order."""
    from rotorwatch.api.farms import farms_with_records
    from rotorwatch.domain.config import load_config
    from rotorwatch.inputs.feed import feed
    from rotorwatch.inputs.logbook import read_events
    from rotorwatch.stream.client.publisher import publish
    from rotorwatch.stream.client.receipt import reply_to

    loaded = load_config(config)
    found = farms_with_records(files, loaded, farm_name, *period(start, until))

    async def send(kafka: "Kafka") -> None:
        for farm, batches in found:
            farms.append(farm.name)
            await publish(kafka, farm, feed(farm, _told(farm, batches), read_events(events or [], farm)))
            say(f"{farm.name}: sent to {kafka.settings.records_topic}")

    farms: list[str] = []
    settings = service_settings(loaded, broker=broker)
    if wait:
        _report(with_kafka(settings, lambda kafka: reply_to(kafka, lambda: send(kafka))), farms)
    else:
        with_kafka(settings, send)


def _report(reply: "Reply", farms: list[str]) -> None:
    """Fails if the service has refused anything of these farms."""
    from rotorwatch.stream.messages.rejections import RejectionSummary

    summary = RejectionSummary()
    for rejected, time in reply.rejected:
        is_unknown = rejected.farm is None and rejected.reason == "unknown_farm"
        if rejected.farm in farms or (is_unknown and any(repr(farm) in rejected.detail for farm in farms)):
            summary.add(rejected, time)
    if kinds := summary.kinds():
        print_rejected(kinds)
        count = sum(kind.count for kind in kinds)
        raise UserError(f"the service refused {count:,} inputs, and took any others")
    if reply.finished:
        say("the service has taken it all")
    else:
        doubt = reply.unseen or "the service has not read it all yet"
        say(f"{doubt}; `rotorwatch rejected` will show whether the service refuses any of it")


def _told(farm: "Farm", batches: Iterator["Records"]) -> Iterator["Records"]:
    count, absent = 0, set(range(len(farm.turbines)))
    for batch in batches:
        yield batch
        absent.difference_update(batch.turbine.tolist())
        if count // _REPORT_EVERY_RECORDS < (count := count + len(batch)) // _REPORT_EVERY_RECORDS:
            say(f"{farm.name}: {count:,} records so far")
    say(f"{farm.name}: {count:,} records")
    if absent:
        names = ", ".join(farm.turbines[at] for at in sorted(absent))
        say(f"{farm.name}: no records of {names}; the service waits for them, at least for service.silence_s")
