"""Runs one farm's monitor: builds it from stored state, feeds it, and sends what comes out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from time import time
from typing import Any

from aiokafka import TopicPartition

from rotorwatch.domain.outputs import AlarmEvent, Outputs, Rejection
from rotorwatch.domain.time import to_datetime
from rotorwatch.reports import links
from rotorwatch.stream.client.connection import Kafka, Outgoing
from rotorwatch.stream.farms.checkpoint import Checkpoints, StateStore, Stored, partition_of
from rotorwatch.stream.farms.engine import Engine, FarmFault
from rotorwatch.stream.farms.live_farm import LiveFarm
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.messages.batch import FarmBatch, offset_ranges
from rotorwatch.stream.messages.outputs import alarm_message, index_messages, rejected_message
from rotorwatch.stream.messages.rejections import Rejections
from rotorwatch.stream.web.metrics import Metrics

BYTES_PER_TURN = 1 << 20
"""Of batches given to a monitor at once. Bounds the outputs in memory, and how long others wait."""


def turn_length(batches: Iterable[FarmBatch]) -> int:
    """How many of these batches make the next turn. A command has one to itself."""
    count = weight = 0
    for batch in batches:
        if batch.command is not None:
            return count or 1
        count, weight = count + 1, weight + batch.weight
        if weight >= BYTES_PER_TURN:
            break
    return count


@dataclass
class Runner:
    """Every method may raise FarmFault, after which that monitor must not be used again."""

    kafka: Kafka
    table: StateStore
    engine: Engine
    metrics: Metrics
    partitions: int
    rejections: Rejections = field(default_factory=Rejections)

    def inputs_of(self, farm: str) -> Any:
        """Its partition of the farms topic."""
        return TopicPartition(self.kafka.settings.farms_topic, partition_of(farm, self.partitions))

    def checkpoints(self, farm: str) -> Checkpoints:
        return Checkpoints(self.table, partition_of(farm, self.partitions), farm)

    async def build(self, setup: Setup, stored: Stored) -> tuple[LiveFarm, list[AlarmEvent]]:
        """The monitor at the end of the journal, and the events that the journal gave."""
        if fault := setup.fault_after(stored.setups):
            raise FarmFault(fault)
        live = await self.engine.run(LiveFarm, setup, stored, restoring=True)
        alarms, journal = [], stored.journal
        if live.monitor.lacks_its_bundle:
            raise FarmFault(setup.missing)
        while count := turn_length(journal):
            alarms += (await self.engine.run(live.take, journal[:count], restoring=True)).alarms
            journal = journal[count:]
        return live, alarms

    async def feed(self, live: LiveFarm, batches: Sequence[FarmBatch]) -> None:
        farm, settings = live.setup.farm, self.kafka.settings

        def work() -> tuple[Outputs, list[Outgoing]]:
            outputs = live.take(batches)
            return outputs, list(index_messages(settings.indices_topic, farm, outputs.indices))

        try:
            outputs, indices = await self.engine.run(work)
        except FarmFault as fault:
            inputs = offset_ranges(origin for batch in batches for origin in batch.origins())
            when = f"while taking {inputs} of the input topic" if inputs else "at a tick of the service"
            raise FarmFault(f"{fault} ({when})") from fault.__cause__
        await self.announce(outputs.alarms)
        await self.kafka.send(indices)
        for one in outputs.rejections:
            self.rejections.add(
                one.reason, farm.name, settings.records_topic, one.origin, partial(describe_rejection, one)
            )
        await self.send_rejections(self.rejections)

    async def snapshot(self, live: LiveFarm) -> None:
        name, content = live.setup.farm.name, await self.engine.run(live.save)
        await self.checkpoints(name).snapshot(
            live.position, content, live.setup.fingerprint, int(time() * 1000)
        )
        self.metrics.snapshot_bytes.labels(name).set(len(content))

    async def announce(self, alarms: Sequence[AlarmEvent]) -> None:
        settings = self.kafka.settings
        for alarm in alarms:
            link = settings.pages_url + links.alarm(alarm.farm, alarm.alarm_id)
            await self.kafka.send([alarm_message(settings.alarms_topic, alarm, link)])
            self.metrics.alarm_events.labels(alarm.farm, alarm.state).inc()

    async def send_rejections(self, rejections: Rejections) -> None:
        rejected = rejections.take()
        await self.kafka.send([rejected_message(self.kafka.settings.rejected_topic, one) for one in rejected])
        for one in rejected:
            self.metrics.rejections.labels(one.reason).inc(one.count)
            self.metrics.rejected.add(one, time())


def describe_rejection(rejection: Rejection) -> dict[str, Any]:
    moment = to_datetime(rejection.time) if rejection.time else None
    return {"detail": rejection.detail, "turbine": rejection.turbine, "time": moment}
