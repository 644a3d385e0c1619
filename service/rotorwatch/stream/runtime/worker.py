"""The two Faust agents, and the chores between their batches.

scada.records ─► ingest ─► <group>-farms ─► monitor ─► alarms, indices
"""

import asyncio
import logging
from collections.abc import Coroutine, Sequence
from time import monotonic, time
from typing import Any

from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Tick
from rotorwatch.domain.time import iso, to_datetime
from rotorwatch.stream.client.connection import Kafka, Outgoing
from rotorwatch.stream.client.lag import Lag
from rotorwatch.stream.client.topics import check_topics, ensure_topics
from rotorwatch.stream.farms.engine import Engine
from rotorwatch.stream.farms.fleet import Fleet
from rotorwatch.stream.farms.live_farm import FailedFarm, LiveFarm
from rotorwatch.stream.farms.runner import Runner
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.farms.silence import Silence
from rotorwatch.stream.messages.batch import Arrival, Item, pack
from rotorwatch.stream.messages.inputs import InputParser
from rotorwatch.stream.messages.rejections import Rejections
from rotorwatch.stream.runtime.consumer import Gap
from rotorwatch.stream.runtime.health import Health
from rotorwatch.stream.runtime.internals import Overtaken, StateTable, add_agent, build_app
from rotorwatch.stream.runtime.reconciler import reconcile
from rotorwatch.stream.web.metrics import Metrics

_PARSED_BYTES_PER_TURN = 256 << 10

log = logging.getLogger(__name__)


class Worker:
    def __init__(
        self,
        kafka: Kafka,
        partitions: int,
        setups: dict[str, Setup],
        farms: dict[str, LiveFarm],
        failed: dict[str, FailedFarm],
        engine: Engine,
        metrics: Metrics,
        health: Health,
    ) -> None:
        self._kafka, self._metrics, self._health = kafka, metrics, health
        self._settings = settings = kafka.settings
        self.setups = setups
        """Replaced as a whole on a reload."""
        self.app = build_app(settings)
        self.lag = Lag(interval_s=min(5.0, max(0.5, settings.silence_s / 8)))
        self._table = StateTable(self.app, kafka, partitions)
        self._runner = Runner(kafka, self._table, engine, metrics, partitions)
        self._fleet = Fleet(self._runner, farms, failed)
        self._rejections = Rejections()
        self._turn = asyncio.Lock()
        self._settled: tuple[int, dict[str, Setup]] | None = None
        self._silences: dict[str, tuple[LiveFarm, Silence]] = {}
        for topic in (settings.records_topic, settings.farms_topic):
            metrics.lost.labels(topic)
        add_agent(self.app, settings.records_topic, self._ingest, "ingest")
        add_agent(self.app, settings.farms_topic, self._monitor, "monitor")
        self._consumer: Any = self.app.consumer
        self.app.on_before_shutdown.connect(self._save_all)

    @property
    def unready(self) -> str | None:
        if trouble := self._cluster_trouble:
            return trouble
        if not self._consumer.ready:
            error = self._consumer.last_error
            return f"joining the group and reading the stored state{error and f' ({error})'}"
        return None if self._is_settled else "restoring the farms"

    @property
    def _cluster_trouble(self) -> str | None:
        return self.lag.trouble or self._kafka.trouble

    @property
    def _is_settled(self) -> bool:
        return (
            self._consumer.ready
            and self._settled is not None
            and self._settled[0] == self._consumer.recoveries
        )

    def owner(self, farm: str) -> str | None:
        """The address of the other worker that holds this farm."""
        return self.app.other_holder(self._runner.inputs_of(farm).partition)

    async def check_topics(self) -> None:
        for topic, risks in (await check_topics(self._kafka)).items():
            self._metrics.topic_risks.labels(topic).set(len(risks))
            for risk in risks:
                log.warning("topic %r: %s", topic, risk)

    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        checks = reconcile(self._fleet, self._consumer, self.lag, self._turn)
        return [self.app.run_until_crash(), self._keep_house(), self._watch(), checks]

    async def _keep_house(self) -> None:
        """Restores farms that get no input, lets mended ones catch up, and takes snapshots."""
        while True:
            busy = False
            async with self._turn:
                await self._settle()
            for name in [*self._fleet.farms, *self._fleet.failed]:
                async with self._turn:
                    if self._is_settled:
                        idle = self.lag.kept_up and not any(self._consumer.buffered.values())
                        busy |= await self._fleet.keep_house(name, idle=idle)
            await asyncio.sleep(0 if busy else 0.2)

    async def _watch(self) -> None:
        """Measures the lag, notices a stall or a loss, and stops waiting for silent turbines."""
        async with self._kafka.reader() as reader, self._kafka.reader(committed_only=False) as whole:
            while True:
                before, gaps = self.lag.committed, len(self._consumer.gaps)
                await self.lag.look(self._kafka, reader, listening=not self.unready, whole=whole)
                if self.lag.state_lost:
                    await self._store_again()
                mine = self._consumer.assignment() & self.lag.ends.keys() if self._consumer.ready else set()
                self._metrics.lag = {(tp.topic, tp.partition): self.lag.messages(tp) for tp in mine}
                self._note_progress(mine, before)
                if not self.lag.trouble:
                    self._note_losses(self._consumer.gaps[:gaps])
                    del self._consumer.gaps[:gaps]
                if self.lag.kept_up and not self.unready:
                    await self._send_ticks()
                # Until it has kept up once, the alarm topic cannot be checked.
                await asyncio.sleep(
                    self.lag.interval_s if self.lag.listened_s and not self.lag.trouble else 0.5
                )

    async def _store_again(self) -> None:
        """The farms in memory are the only copy now. The broker may have made the topic anew, and wrongly."""
        log.error("%r has lost messages or was deleted; storing the farms again", self._settings.state_topic)
        self.lag.state_lost = False
        await ensure_topics(self._kafka)
        async with self._turn:
            for name in list(self._fleet.farms):
                await self._fleet.keep_house(name, save=True)
        await self.check_topics()

    def _note_progress(self, mine: set[Any], before: dict[Any, int]) -> None:
        """A restart would not help against a fault of the cluster, so that is no stall."""
        sound = not self._cluster_trouble
        if any(self.lag.committed[tp] != before.get(tp) for tp in mine):
            self._health.done("consuming")
        self._health.waiting("consuming", sound and any(map(self.lag.messages, mine)))
        if monotonic() - self._consumer.state_read_at < 2 * self.lag.interval_s:
            self._health.done("joining the group")
        self._health.waiting("joining the group", sound and not self._consumer.ready)

    def _note_losses(self, gaps: list[Gap]) -> None:
        """A gap is a loss as far as it lies before the first message that the partition still holds."""
        for partition, first, end in gaps:
            end = min(end, self.lag.starts.get(partition, 0))
            if end <= (first or 0):
                continue
            which = (
                f"the group's offset has expired, so some of the messages before offset {end} may have been"
                if first is None
                else f"{end - first} messages, at offsets {first} to {end - 1}, were"
            )
            log.error(
                "partition %d of %r: %s removed before they were read; lengthen the topic's retention",
                *(partition.partition, partition.topic, which),
            )
            self._metrics.lost.labels(partition.topic).inc(1 if first is None else end - first)

    async def _send_ticks(self) -> None:
        """A tick travels through the farms topic, so it has its place in the log before it has effects."""
        known, self._silences = self._silences, {}
        for name, live in list(self._fleet.farms.items()):
            same = name in known and known[name][0] is live
            _, silence = self._silences[name] = (
                known[name] if same else (live, Silence(self._settings.silence_s))
            )
            view = live.view
            if tick := silence.tick(view.status, view.floors, self.lag.listened_s):
                silent = ", ".join(tick.turbines or ())
                log.info(
                    "%s: going on without the records before %s from %s", name, iso(tick.seconds), silent
                )
            elif live.revision_due:
                # It names no turbine, so it only lets in what has come late.
                tick = Tick(farm=name, time=to_datetime(int(time())), turbines=())
            if tick:
                await self._forward(live.setup.farm, [Arrival(tick, None)])

    async def _ingest(self, messages: Sequence[Any]) -> None:
        began, settings = monotonic(), self._settings
        farms = {name: setup.farm for name, setup in self.setups.items()}
        parser = InputParser(
            farms, settings.records_topic, time() + settings.future_allowance_s, self._rejections
        )
        parsed = 0
        for message in messages:
            parser.add(message.value, message.partition, message.offset, (message.timestamp or 0) / 1000)
            parsed += len(message.value or b"")
            if parsed > _PARSED_BYTES_PER_TURN:
                parsed = 0
                await asyncio.sleep(0)
        await asyncio.gather(
            self._runner.send_rejections(self._rejections),
            *(self._forward(farms[name], items) for name, items in parser.items().items()),
        )
        self._metrics.messages.inc(len(messages))
        self._metrics.unreadable_values.inc(parser.unreadable_values)
        self._metrics.processing.labels("ingest").observe(monotonic() - began)

    async def _forward(self, farm: Farm, items: Sequence[Item]) -> None:
        topic, partition = self._runner.inputs_of(farm.name)
        batches = pack(farm, items, int(time() * 1000))
        await self._kafka.send_in_order(
            [Outgoing(topic, farm.name.encode(), one, partition) for one in batches]
        )

    async def _monitor(self, messages: Sequence[Any]) -> None:
        async with self._turn:
            if not await self._settle():
                raise Overtaken
            await self._fleet.take(messages)

    async def _settle(self) -> bool:
        """False while a rebalance is under way."""
        if not self._consumer.ready:
            return False
        recoveries, setups = self._consumer.recoveries, self.setups
        if self._settled is None or self._settled[0] != recoveries or self._settled[1] is not setups:
            owned = {
                tp.partition for tp in self._consumer.assignment() if tp.topic == self._settings.farms_topic
            }
            self._table.keep_only(owned)
            await self._fleet.settle(setups, owned)
            self._settled = recoveries, setups
        return True

    async def _save_all(self, *_: Any, **__: Any) -> None:
        """The journal already holds everything; a snapshot only makes the next start quick and exact."""
        async with self._turn:
            for name, live in list(self._fleet.farms.items()):
                await self._fleet.keep_house(name, save=live.unsaved)
