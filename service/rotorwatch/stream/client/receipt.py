"""What the service made of the messages that a command has sent."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from time import monotonic
from typing import Any, NamedTuple

from pydantic import ValidationError

from rotorwatch.domain.errors import UserError
from rotorwatch.stream.client.connection import Kafka
from rotorwatch.stream.client.lag import Lag
from rotorwatch.stream.messages.outputs import Rejected

_PATIENCE_S = 30


async def read_rejected(kafka: Kafka, reader: Any) -> AsyncIterator[tuple[Rejected, float]]:
    """Up to the present, each with the time at which it was rejected."""
    async for message in kafka.catch_up(reader):
        with suppress(ValidationError):
            yield Rejected.model_validate_json(message.value or b""), (message.timestamp or 0) / 1000


class Receipt:
    def __init__(self, kafka: Kafka, reader: Any, starts: dict[Any, int]) -> None:
        self._kafka, self._reader = kafka, reader
        self.starts = starts
        """Where each partition of the input topic and the farms topic ended before anything was sent."""

    async def dealt_with(self, patience_s: float) -> bool:
        """Waits until the service has finished all that has been sent, or has not moved for this long."""
        settings, lag = self._kafka.settings, Lag(0)
        for topic in (settings.records_topic, settings.farms_topic):
            ends = await self._kafka.end_offsets(
                self._reader, [tp for tp in self.starts if tp.topic == topic]
            )
            waiting, deadline = None, 0.0
            while True:
                await lag.look(self._kafka, self._reader, listening=False)
                left = sum(
                    max(0, end - lag.committed.get(tp, 0))
                    for tp, end in ends.items()
                    if end > self.starts[tp]
                )
                if not left:
                    break
                if left != waiting:
                    waiting, deadline = left, monotonic() + patience_s
                if monotonic() >= deadline:
                    return False
                await asyncio.sleep(0.3)
        return True

    async def rejected(self) -> list[tuple[Rejected, float]]:
        """Of messages that have come since the start."""
        starts = {tuple(tp): offset for tp, offset in self.starts.items()}
        return [
            (one, time)
            async for one, time in read_rejected(self._kafka, self._reader)
            if one.offset is None
            or (one.last_offset or one.offset) >= starts.get((one.topic, one.partition), 0)
        ]


async def _can_be_had(kafka: Kafka) -> bool:
    """Whether a worker runs, and this client may see what it does."""
    settings = kafka.settings
    try:
        needed = {settings.records_topic, settings.farms_topic, settings.rejected_topic}
        return needed <= set(await kafka.topics()) and await kafka.has_workers()
    except UserError:
        return False


@asynccontextmanager
async def receipt(kafka: Kafka) -> AsyncIterator[Receipt]:
    """Enter it before sending. The service's topics must exist."""
    settings = kafka.settings
    inputs = [*await kafka.partitions(settings.records_topic), *await kafka.partitions(settings.farms_topic)]
    async with kafka.reader() as reader:
        reader.assign(refusals := await kafka.partitions(settings.rejected_topic))
        starts = await kafka.end_offsets(reader, [*inputs, *refusals])
        for partition in refusals:
            reader.seek(partition, starts.pop(partition))
        yield Receipt(kafka, reader, starts)


class Reply(NamedTuple):
    sent: Any
    """What the sending returned."""
    finished: bool
    rejected: list[tuple[Rejected, float]]
    unseen: str = ""
    """Why nothing is known of the service's answer."""


async def reply_to(kafka: Kafka, send: Callable[[], Awaitable[Any]]) -> Reply:
    """Sends, and waits for the service if a worker runs and its answer can be read."""
    if not await _can_be_had(kafka):
        return Reply(await send(), False, [], "no worker can be seen from here")
    async with receipt(kafka) as answer:
        sent = await send()
        try:
            return Reply(sent, await answer.dealt_with(_PATIENCE_S), await answer.rejected())
        except UserError as error:
            return Reply(sent, False, [], f"the service's answer cannot be read: {error}")
