"""The Faust app, its recovery and its table, mended. Faust and aiokafka are pinned exactly for that reason.

Stock Faust commits before a table's changelog is written, and gives up recovery for good after one
time-out. Each remedy has a test.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

import faust
import mode
from aiokafka.errors import KafkaError
from faust.tables.recovery import RebalanceAgain, Recovery, ServiceStopped

from rotorwatch.domain.settings.service import ServiceSettings
from rotorwatch.state.spill import Spilled
from rotorwatch.stream.client.connection import METADATA_MAX_AGE_MS, Kafka, Outgoing
from rotorwatch.stream.client.faults import passing, refusal
from rotorwatch.stream.client.security import client_options
from rotorwatch.stream.farms.checkpoint import Changes, keys_by_farm
from rotorwatch.stream.messages.batch import offset_ranges
from rotorwatch.stream.runtime.consumer import Consumer

_RUNS_PER_BATCH = 64
_BATCH_WAIT_S = 0.1

# Faust's own chatter goes to this module's logger, which is therefore muted.
log = logging.getLogger(__package__)


class _Recovery(Recovery):
    async def _wait(self, coro: Any, timeout: Any = None) -> None:
        """mode reports a time-out as a stop. After one, or any fault that may pass, recovery starts again."""
        app: Any = self.app
        try:
            await super()._wait(coro, timeout)
        except (ServiceStopped, KafkaError, TimeoutError) as error:
            if self.should_stop or not (isinstance(error, ServiceStopped) or passing(error)):
                raise refusal(error, app.settings) or error from None
            log.warning("the stored state could not be read in time; trying again")
            self.signal_recovery_start.set()
            raise RebalanceAgain from None

    async def on_recovery_completed(self, generation_id: int = 0) -> None:
        consumer: Any = self.app.consumer
        async with consumer.fetching:
            interruptions = consumer._interruptions
            await super().on_recovery_completed(generation_id)
            if interruptions == consumer._interruptions:
                consumer.recovered = generation_id
                consumer.recoveries += 1

    @mode.Service.task
    async def _repeat_the_end_signal(self) -> None:
        """Faust signals the end of reading once, and hangs if that comes before anything waits for it."""
        while not self.should_stop:
            await self.sleep(0.5)
            if not self.in_recovery and not self.need_recovery():
                self.signal_recovery_end.set()
                self.signal_recovery_end.clear()


class _SpilledValues(MutableMapping[bytes, Any]):
    """The table's values are as large as the farms themselves, and are read only to restore one."""

    def __init__(self, values: dict[bytes, Spilled]) -> None:
        self._values = values

    def __copy__(self) -> "_SpilledValues":
        return _SpilledValues(self._values.copy())

    def __getitem__(self, key: bytes) -> bytes:
        return self._values[key].read()

    def __setitem__(self, key: bytes, value: bytes | None) -> None:
        """Faust first stores a deletion as None."""
        self._values[key] = Spilled(value or b"")

    def __delitem__(self, key: bytes) -> None:
        del self._values[key]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def pop(self, key: bytes, default: Any = None) -> None:
        """Faust ignores the value, which is therefore not read back."""
        self._values.pop(key, None)


class StateTable:
    """A Faust table whose writes can be awaited, and need no current event."""

    def __init__(self, app: faust.App, kafka: Kafka, partitions: int) -> None:
        self._kafka = kafka
        self._table: Any = app.Table(
            "state", key_type=bytes, value_type=bytes, partitions=partitions, recovery_buffer_size=16
        )
        store: Any = self._table.data
        store.data = _SpilledValues({})

    def entries(self) -> Mapping[bytes, bytes]:
        entries: dict[bytes, bytes] = self._table.data.data
        return entries

    async def write(self, partition: int, changes: Changes) -> None:
        topic, store = self._table.changelog_topic_name, self._table.data
        await self._kafka.send([Outgoing(topic, key, value, partition) for key, value in changes])
        for key, value in changes:
            if value is None:
                store.data.pop(key, None)
                store._key_partition.pop(key, None)
            else:
                store.data[key] = value

    def keep_only(self, partitions: set[int]) -> None:
        """Faust forgets a lost partition's keys only if it read them in a recovery."""
        for keys in keys_by_farm(self.entries()).values():
            for key in keys:
                if key.partition not in partitions:
                    self._table.data.data.pop(key.encode(), None)


class App(faust.App):
    settings: ServiceSettings

    def _create_directories(self) -> None:
        """The table lives in Kafka, so the worker can do without a writable disk."""

    def _new_transport(self) -> Any:
        transport: Any = super()._new_transport()
        transport.Consumer = Consumer
        return transport

    def fail(self, error: BaseException) -> None:
        """Faust's supervisor stops a failed agent, and would leave the worker running without it."""
        self._crash(error)

    def other_holder(self, partition: int) -> str | None:
        """The address of the other worker that had this partition of the state at the last rebalance."""
        assignor: Any = self.assignor
        for url, topics in assignor.changelog_distribution.items():
            if partition in topics.get(self.settings.state_topic, ()) and url != str(self.conf.canonical_url):
                return str(url).partition("#")[0]
        return None

    async def run_until_crash(self) -> None:
        starting = asyncio.ensure_future(self.start())
        while not self._crashed.is_set():
            await asyncio.sleep(0.1)
            if starting.done():
                starting.result()
        raise self.crash_reason or RuntimeError("Faust has crashed")


def build_app(settings: ServiceSettings) -> App:
    options = client_options(settings)
    credentials: Any = None
    if "sasl_mechanism" in options:
        credentials = faust.SASLCredentials(
            username=options["sasl_plain_username"],
            password=options["sasl_plain_password"],
            mechanism=options["sasl_mechanism"],
            ssl_context=options["ssl_context"],
        )
    elif options["ssl_context"]:
        credentials = faust.SSLCredentials(options["ssl_context"])
    app = App(
        settings.group,
        loop=asyncio.get_running_loop(),
        # Faust would otherwise obey any BROKER_URL or TIMEZONE that it finds in the environment.
        env_prefix="ROTORWATCH_FAUST_",
        broker=[f"kafka://{address}" for address in options["bootstrap_servers"]],
        broker_credentials=credentials,
        broker_client_id="rotorwatch",
        broker_commit_interval=1.0,
        broker_session_timeout=settings.session_timeout_s,
        broker_heartbeat_interval=min(3.0, settings.session_timeout_s / 6),
        broker_request_timeout=max(90.0, settings.session_timeout_s),
        broker_max_poll_records=2000,
        broker_max_poll_interval=max(1000.0, 2 * settings.stall_s),
        consumer_auto_offset_reset="earliest",
        consumer_max_fetch_size=2 << 20,
        consumer_metadata_max_age_ms=METADATA_MAX_AGE_MS,
        processing_guarantee="at_least_once",
        agent_supervisor=mode.CrashingSupervisor,
        # BUFFER_BYTES binds long before this does.
        stream_buffer_maxsize=100_000,
        stream_recovery_delay=0.2,
        store="memory://",
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        key_serializer="raw",
        value_serializer="raw",
        datadir=settings.data_dir or Path(),
        web_enabled=False,
        # The group tells every member this address. Two machines may both call themselves 127.0.0.1.
        canonical_url=f"{settings.own_url}#{uuid4().hex}",
    )
    app.settings = settings
    tables: Any = app.tables
    tables._recovery = _Recovery(app, tables, beacon=tables.beacon, loop=app.loop)
    return app


class Overtaken(Exception):
    """A rebalance began before the batch did. Its messages will be fetched again."""


def add_agent(app: App, topic: str, handle: Callable[[Sequence[Any]], Awaitable[None]], name: str) -> None:
    """`handle` gets batches of messages, one at a time. If it raises, the batch is not committed."""

    async def agent(stream: Any) -> None:
        consumer: Any = app.consumer
        batches: AsyncIterator[list[Any]] = stream.noack_take(_RUNS_PER_BATCH, within=_BATCH_WAIT_S)
        async for events in batches:
            runs = [event.message for event in events if event.message.generation_id == consumer.recovered]
            messages = [record for run in runs for record in run.records]
            try:
                if messages:
                    await handle(messages)
            except Overtaken:
                runs = []
            except Exception as error:
                origins = ((message.partition, message.offset) for message in messages)
                error.add_note(f"in a batch of {topic}: {offset_ranges(origins)}")
                app.fail(error)
                raise
            for run in runs:
                consumer.finish(run)
            for event in events:
                await stream.ack(event)

    source = app.topic(topic, key_type=bytes, value_type=bytes, allow_empty=True)
    app.agent(source, name=name, concurrency=1)(agent)
