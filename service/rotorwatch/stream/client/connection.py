"""A connection to the cluster: delivery with retries, and reading."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from math import inf
from time import monotonic
from typing import Any, NamedTuple, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.service import ServiceSettings
from rotorwatch.stream.client.faults import passing, refusal
from rotorwatch.stream.client.security import client_options

SEND_LIMIT_BYTES = 900_000
"""What we send stays under Kafka's default limit of 1 MB, with room for keys and headers."""
_REQUEST_LIMIT_BYTES = 950_000
"""Of all messages under way, which may share one request. Azure Event Hubs hangs up at about 1 MB."""
_FRAMING_BYTES = 400
_COPIES = 3
METADATA_MAX_AGE_MS = 10_000
"""A consumer that seeks at a partition's former leader goes on asking it until its metadata is this old."""
EMBEDDED_CLUSTER = "tansu_cluster"
_ONE_MESSAGE_PER_BATCH = 64
"""The embedded broker reports wrong end offsets after a batch of several messages."""
_ANSWER_WITHIN_S = 10

_Result = TypeVar("_Result")
_Item = TypeVar("_Item")

log = logging.getLogger(__name__)


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: list[tuple[str, bytes]] | None = None

    @property
    def size(self) -> int:
        headers = sum(len(name) + len(value) for name, value in self.headers or ())
        return len(self.key or b"") + len(self.value or b"") + headers + _FRAMING_BYTES


def grouped_by_size(
    items: Iterable[_Item], size: Callable[[_Item], int], limit: int
) -> Iterator[list[_Item]]:
    """In order, in as few groups as stay within the limit. An item that is larger stands alone."""
    group: list[_Item] = []
    total = 0
    for item in items:
        if group and total + size(item) > limit:
            yield group
            group, total = [], 0
        group.append(item)
        total += size(item)
    if group:
        yield group


class Kafka:
    def __init__(self, settings: ServiceSettings, admin: Any, producer: Any, cluster_id: str) -> None:
        self.settings, self.admin, self.cluster_id = settings, admin, cluster_id
        self.patience_s = 60.0
        """How long to go on trying after a fault that may pass."""
        self._producer = producer
        self._bytes_under_way = 0
        self._room = asyncio.Condition()
        self._troubles: dict[object, str] = {}

    @property
    def trouble(self) -> str | None:
        """What is being tried again just now, and why."""
        return next(iter(self._troubles.values()), None)

    async def patiently(self, what: str, attempt: Callable[[], Awaitable[_Result]]) -> _Result:
        """`what` completes "the broker did not ..."."""
        deadline = monotonic() + self.patience_s
        try:
            while True:
                try:
                    return await attempt()
                except (errors.KafkaError, OSError) as error:
                    trouble = f"the broker at {self.settings.broker} did not {what} ({error!r})"
                    if not passing(error) or monotonic() > deadline:
                        raise refusal(error, self.settings, what) or UserError(trouble) from None
                if self._troubles.get(attempt) != trouble:
                    log.warning("%s; trying again", trouble)
                self._troubles[attempt] = trouble
                await asyncio.sleep(0.5)
        finally:
            self._troubles.pop(attempt, None)

    async def topics(self) -> list[str]:
        """Those that this client may see."""
        return list(await self.patiently("list its topics", self.admin.list_topics))

    async def has_workers(self) -> bool:
        """Whether the group has members. The embedded broker can only tell whether it ever had one."""
        if self.cluster_id == EMBEDDED_CLUSTER:
            partitions = await self.partitions(self.settings.farms_topic)
            offsets = await self.admin.list_consumer_group_offsets(self.settings.group, partitions=partitions)
            return any(committed.offset >= 0 for committed in offsets.values())
        ask = partial(self.admin.describe_consumer_groups, [self.settings.group])
        (response,) = await self.patiently("describe the group", ask)
        return any(members for _, _, _, _, _, members, *_ in response.groups)

    async def ensure_topic(self, name: str, partitions: int | None = None, **config: str) -> int:
        """Create a topic if it is missing, and return its number of partitions."""
        if name not in await self.topics():
            config = {key.replace("_", "."): value for key, value in config.items()}
            await self.patiently(f"create {name!r}", lambda: self._create(name, partitions, config))
        return len(await self.partitions(name))

    async def partitions(self, topic: str) -> list[Any]:
        numbers = await self.patiently(f"describe {topic!r}", lambda: self._producer.partitions_for(topic))
        return [TopicPartition(topic, number) for number in sorted(numbers)]

    async def send(self, messages: Sequence[Outgoing]) -> list[Any]:
        """Returns where they lie, once the broker holds them all. A retry may repeat and reorder some."""
        places = []
        for request in grouped_by_size(messages, lambda message: message.size, _REQUEST_LIMIT_BYTES):
            what = f"take a message for {request[0].topic!r}"
            places += await self.patiently(what, partial(self._deliver, request))
        return places

    async def send_in_order(self, messages: Sequence[Outgoing]) -> None:
        """No message can arrive unless all before it have."""
        for message in messages:
            await self.send([message])

    @asynccontextmanager
    async def reader(self, committed_only: bool = True) -> AsyncIterator[Any]:
        """A consumer outside any group, which starts at the beginning."""

        async def started() -> Any:
            consumer = AIOKafkaConsumer(
                **client_options(self.settings),
                auto_offset_reset="earliest",
                isolation_level="read_committed" if committed_only else "read_uncommitted",
                fetch_max_wait_ms=200,
                metadata_max_age_ms=METADATA_MAX_AGE_MS,
            )
            try:
                await consumer.start()
            except BaseException:
                await consumer.stop()
                raise
            return consumer

        consumer = await self.patiently("accept a reader", started)
        try:
            yield consumer
        finally:
            await consumer.stop()

    @asynccontextmanager
    async def output_reader(self, topic: str) -> AsyncIterator[Any]:
        """A reader of the whole of a topic that the service writes."""
        if topic not in await self.topics():
            raise UserError(f"the broker shows no topic {topic!r}; has `rotorwatch serve` run against it?")
        async with self.reader() as reader:
            reader.assign(await self.partitions(topic))
            yield reader

    async def end_offsets(self, reader: Any, partitions: Iterable[Any]) -> dict[Any, int]:
        return dict(await self.patiently("give the end offsets", partial(reader.end_offsets, [*partitions])))

    async def catch_up(self, reader: Any, ends: dict[Any, int] | None = None) -> AsyncIterator[Any]:
        """The reader's messages up to these offsets; by default, all that its partitions hold now."""
        ends = ends or await self.end_offsets(reader, reader.assignment())

        async def following(partition: Any, end: int) -> list[Any] | None:
            async with asyncio.timeout(_ANSWER_WITHIN_S):
                while await reader.position(partition) < end:
                    if fetched := await reader.getmany(partition, timeout_ms=200):
                        return list(fetched[partition])
            return None

        for partition, end in ends.items():
            what = f"send partition {partition.partition} of {partition.topic!r}"
            while messages := await self.patiently(what, partial(following, partition, end)):
                for message in messages:
                    yield message

    async def _create(self, name: str, partitions: int | None, config: dict[str, str]) -> None:
        """Asks for three copies first. Only the cluster knows its size, as brokers may be down."""
        chosen = self.settings.replication_factor
        for copies in [chosen] if chosen else range(_COPIES, 0, -1):
            in_sync = {"min.insync.replicas": "2" if copies >= _COPIES else "1"}
            topic = NewTopic(name, partitions or self.settings.partitions, copies, None, config | in_sync)
            ((_, code, *reason),) = (await self.admin.create_topics([topic])).topic_errors
            if code == 0 and copies < _COPIES and not chosen:
                log.info("topic %r has only %d copies, as the cluster has no more brokers", name, copies)
            if code in (0, errors.TopicAlreadyExistsError.errno):
                return
            if passing(error := errors.for_code(code)()):
                raise error
            if code != errors.InvalidReplicationFactorError.errno:
                break
        raise UserError(
            f"topic {name!r} is missing, or hidden from this client by the ACLs, and cannot be created "
            f"({next(iter(reason), None) or type(error).__name__}); create it, and allow access to it"
        )

    async def _deliver(self, messages: Sequence[Outgoing]) -> list[Any]:
        size = sum(message.size for message in messages)
        async with self._room:
            await self._room.wait_for(
                lambda: not self._bytes_under_way or self._bytes_under_way + size <= _REQUEST_LIMIT_BYTES
            )
            self._bytes_under_way += size
        pending = []
        try:
            for topic, key, value, partition, headers in messages:
                pending.append(await self._producer.send(topic, value, key, partition, headers=headers))
        finally:
            results = await asyncio.gather(*pending, return_exceptions=True)
            async with self._room:
                self._bytes_under_way -= size
                self._room.notify_all()
        if failure := next((result for result in results if isinstance(result, BaseException)), None):
            raise failure
        return results


@asynccontextmanager
async def connect(settings: ServiceSettings, patience_s: float = 5) -> AsyncIterator[Kafka]:
    """Waits up to `patience_s` for a broker that is still starting."""
    options = client_options(settings)
    admin, cluster = await _reach(settings, options, monotonic() + patience_s)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(admin.close)
        embedded = cluster.get("cluster_id") == EMBEDDED_CLUSTER
        producer = AIOKafkaProducer(
            **options, acks="all", max_batch_size=_ONE_MESSAGE_PER_BATCH if embedded else 64 * 1024
        )
        stack.push_async_callback(producer.stop)
        try:
            await producer.start()
            yield Kafka(settings, admin, producer, cluster.get("cluster_id") or "")
        except errors.KafkaError as error:
            failure = UserError(f"the broker at {settings.broker} failed or refused: {error!r}")
            raise refusal(error, settings) or failure from None


async def _reach(settings: ServiceSettings, options: dict[str, Any], deadline: float) -> tuple[Any, Any]:
    causes = _Causes()
    # aiokafka logs why a connection failed, and raises an error that does not say.
    logging.getLogger("aiokafka").addFilter(causes)
    said_at = -inf
    try:
        while True:
            admin = AIOKafkaAdminClient(**options, request_timeout_ms=_ANSWER_WITHIN_S * 1000)
            try:
                await admin.start()
                return admin, await admin.describe_cluster()
            except (errors.KafkaError, OSError, ValueError) as error:
                await admin.close()
                cause = causes.last or repr(error)
                if not passing(error) or monotonic() > deadline:
                    raise UserError(
                        f"cannot connect to the broker at {settings.broker} ({cause}); check the address "
                        "and the TLS and SASL settings, or start a local one with `rotorwatch broker`"
                    ) from None
            if monotonic() > said_at + 10:
                said_at = monotonic()
                log.info("waiting for the broker at %s (%s)", settings.broker, cause)
            await asyncio.sleep(0.5)
    finally:
        logging.getLogger("aiokafka").removeFilter(causes)


class _Causes(logging.Filter):
    last = ""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            self.last = record.getMessage()
        return False
