from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch.cli._console import print_json, print_json_text
from rotorwatch.cli._options import FarmName, Json, seconds
from rotorwatch.cli._service import Broker, OptionalConfig, print_rejected, settings_from, with_kafka

if TYPE_CHECKING:
    from rotorwatch.stream.client.connection import Kafka


def command(
    config: OptionalConfig = None,
    broker: Broker = None,
    farm_name: FarmName = None,
    since: Annotated[
        str | None, typer.Option("--from", help="Only what was rejected from this time on.")
    ] = None,
    each: Annotated[bool, typer.Option("--each", help="Print every message instead, as JSON Lines.")] = False,
    as_json: Json = False,
) -> None:
    """What the service has refused, and why: a count and the latest example for each farm and reason."""
    from rotorwatch.stream.client.receipt import read_rejected
    from rotorwatch.stream.messages.rejections import RejectionSummary

    settings, summary = settings_from(config, farm_name, broker=broker), RejectionSummary()
    first = seconds(since, "--from") if since else 0

    async def read(kafka: "Kafka") -> None:
        async with kafka.output_reader(kafka.settings.rejected_topic) as reader:
            async for rejected, time in read_rejected(kafka, reader):
                if time >= first and farm_name in (None, rejected.farm):
                    summary.add(rejected, time)
                    if each:
                        print_json_text(rejected.model_dump_json())

    with_kafka(settings, read)
    if as_json and not each:
        print_json(list(map(asdict, summary.kinds())))
    elif not each:
        print_rejected(summary.kinds())
