"""What the commands that talk to Kafka share."""

from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from rotorwatch.cli._console import print_table, say
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.time import iso

if TYPE_CHECKING:
    from rotorwatch.domain.config import Config
    from rotorwatch.domain.events import Event
    from rotorwatch.domain.outputs import RejectedKind
    from rotorwatch.domain.settings.service import ServiceSettings
    from rotorwatch.stream.client.connection import Kafka

_Result = TypeVar("_Result")
_UNCONFIRMED_STATUS = 3

Broker = Annotated[
    str | None,
    typer.Option("--broker", metavar="HOST:PORT", help="Kafka. Default: the service settings, or port 9092."),
]
OptionalConfig = Annotated[Path | None, typer.Option("--config", help="The YAML configuration.")]
Remark = Annotated[str, typer.Option("--remark", help="A note that is kept with the event.")]
By = Annotated[str | None, typer.Option("--by", help="Who says so. Default: your login name.")]
Strict = Annotated[
    bool, typer.Option("--strict", help=f"Exit with {_UNCONFIRMED_STATUS} unless the service confirms it.")
]


def signature(by: str | None) -> str:
    import getpass

    try:
        return getpass.getuser() if by is None else by
    except (OSError, KeyError):  # a container's user may have no name
        return ""


def service_settings(config: "Config | None", **flags: Any) -> "ServiceSettings":
    from pydantic import ValidationError

    from rotorwatch.domain.config import explain
    from rotorwatch.domain.settings.service import ServiceSettings

    try:
        return (config.service if config else ServiceSettings()).overridden(**flags)
    except ValidationError as error:
        raise UserError(f"a flag or ROTORWATCH_* variable is wrong: {explain(error)}") from None


def settings_from(config: Path | None, farm_name: str | None = None, **flags: Any) -> "ServiceSettings":
    """For a command that needs no farm's configuration. A farm that it names must be there, all the same."""
    from rotorwatch.domain.config import load_config

    loaded = load_config(config) if config else None
    if loaded and farm_name:
        loaded.farm(farm_name)
    return service_settings(loaded, **flags)


def with_kafka(
    settings: "ServiceSettings", work: Callable[["Kafka"], Awaitable[_Result]], patience_s: float = 5
) -> _Result:
    import asyncio
    import logging

    from rotorwatch.stream.client.connection import connect

    # Its complaints end up in one UserError.
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())

    async def connected() -> _Result:
        async with connect(settings, patience_s) as kafka:
            return await work(kafka)

    return asyncio.run(connected())


def checked(build: Callable[..., _Result], **fields: Any) -> _Result:
    """Build an event from a user's words."""
    from pydantic import ValidationError

    from rotorwatch.domain.config import explain

    try:
        return build(**fields)
    except ValidationError as error:
        raise UserError(explain(error)) from None


def print_rejected(kinds: Sequence["RejectedKind"]) -> None:
    print_table(
        f"Rejected inputs: {sum(kind.count for kind in kinds):,}",
        ["farm", "reason", "count", "latest", "example"],
        [(kind.farm or None, kind.reason, kind.count, iso(kind.last), kind.example) for kind in kinds],
    )


def say_unconfirmed(strict: bool) -> None:
    say("sent, but not yet confirmed; `rotorwatch rejected` will show if the service refuses it")
    if strict:
        raise typer.Exit(_UNCONFIRMED_STATUS)


async def deliver(kafka: "Kafka", event: "Event") -> bool | None:
    """Whether the service has taken it by now, or None if that cannot be seen. Fails if it has refused it."""
    from rotorwatch.stream.client.connection import Outgoing
    from rotorwatch.stream.client.receipt import reply_to

    await kafka.ensure_topic(topic := kafka.settings.records_topic)
    message = Outgoing(topic, event.farm.encode(), event.model_dump_json(exclude_none=True).encode())
    reply = await reply_to(kafka, lambda: kafka.send([message]))
    if reply.unseen:
        return None
    partition, offset = reply.sent[0].partition, reply.sent[0].offset
    refused = [one for one, _ in reply.rejected if (one.topic, one.partition) == (topic, partition)]
    if own := next((one for one in refused if one.offset == offset), None):
        raise UserError(f"the service refused it ({own.reason}): {own.detail}")
    return reply.finished and not any(
        (one.offset or 0) < offset <= (one.last_offset or -1) for one in refused
    )
