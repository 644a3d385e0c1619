"""One farm's round: look at the sources, read what changed, send what is ready, and save the progress."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence

import numpy as np

from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Event, Maintenance, Spectrum, Status, TimedEvent, Verdict
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import SLOT_S, iso
from rotorwatch.follow.gate import Gate
from rotorwatch.follow.metrics import Metrics
from rotorwatch.follow.progress import Progress
from rotorwatch.follow.watch import Notes, Watch
from rotorwatch.inputs.records import Reading
from rotorwatch.screening.ranges import usable

log = logging.getLogger(__name__)


class Follower:
    def __init__(
        self,
        farm: Farm,
        watches: Sequence[Watch],
        progress: Progress,
        notes: Notes,
        metrics: Metrics,
        send: Callable[[Sequence[Records | Event]], Awaitable[object]],
        save: Callable[[bytes], Awaitable[object]],
    ) -> None:
        self.farm, self._watches, self._progress, self._notes = farm, watches, progress, notes
        self._metrics, self._send, self._save = metrics, send, save
        self._saved = progress.save()
        self._waiting: dict[tuple[int, int], float] = {}
        self._fruitless: list[float] = []
        """The first and last time at which rows have come, since the last that gave a record."""
        self._events: dict[Maintenance | Status | Spectrum, bool] = {}
        """Whether each was sent. After a restart the recent ones go again, and the service drops them."""

    async def round(self) -> None:
        """A record may be spread over all the sources, so none is read unless all can be."""
        try:
            unfinished_from = await self._look()
            if self._progress.unread_from is not None:
                await self._send_records(self._progress.unread_from, unfinished_from)
            await self._send_ready(None)
        except BaseException:
            # Time in which a source could not be heard does not count as waiting for it.
            self._waiting = {}
            raise
        if newest := int(self._progress.newest().max()):
            self._metrics.newest.labels(self.farm.name).set(newest)
            for watch in self._watches:
                watch.release(min(newest, self._progress.unread_from or newest))
        await self._checkpoint()
        if self._fruitless and self._fruitless[-1] - self._fruitless[0] > self.farm.follow.wait_s + SLOT_S:
            raise UserError(
                "rows keep coming, but none has a configured turbine and tag; have they been renamed? "
                "`rotorwatch check` shows what is read"
            )

    async def _look(self) -> int | None:
        horizons: dict[str, int] = dict(
            zip(self.farm.turbines, self._progress.horizons().tolist(), strict=True)
        )

        def recent(event: TimedEvent) -> bool:
            end = event.end if isinstance(event, Status) else None
            return (end or event.time).timestamp() >= horizons[event.turbine]

        self._events = {event: sent for event, sent in self._events.items() if not sent or recent(event)}
        unfinished = []
        for watch in self._watches:
            up = self._metrics.source_up.labels(self.farm.name, watch.name)
            try:
                news = await watch.look()
            except Exception:
                up.set(0)
                raise
            up.set(1)
            self._metrics.unreadable.labels(self.farm.name, watch.name).set(news.unreadable_files)
            self._metrics.skipped.labels(self.farm.name).inc(news.skipped_messages)
            self._progress.reread(news.records_from)
            if news.records_from is not None:
                self._fruitless = [*self._fruitless[:1], time.time()]
            for event in filter(recent, news.events):
                if not isinstance(event, Verdict):
                    self._events.setdefault(event, False)
            unfinished.append(news.unfinished_from)
        return min(filter(None, unfinished), default=None)

    async def _send_records(self, start: int, unfinished_from: int | None) -> None:
        progress, settings, now = self._progress, self.farm.follow, time.time()
        start = max(start, settings.start_s or 0)
        tables = [table for watch in self._watches for table in watch.tables(start)]
        # A calm hour's few rows can look as if they were in another unit.
        reading = Reading(
            tables, self.farm, start, remarks=self._notes.remarks(), judges_units=not progress.live
        )
        batches: Iterator[Records] = reading.batches() if tables else iter(())
        batch = await asyncio.to_thread(next, batches, None)
        history_until = 0 if progress.live else int(min(reading.grid.newest, now) - settings.wait_s)
        gate = Gate(settings.wait_s, now, self._waiting, progress.newest(), history_until, unfinished_from)
        while batch is not None:
            unsent = progress.unsent(batch)
            if len(unsent):
                self._fruitless = []
            ready = gate.ready(
                unsent, np.asarray(usable(self.farm, unsent.values).all(1)), reading.grid.sampled_until()
            )
            if len(ready):
                await self._send_ready(ready)
                progress.unread_from = gate.held_from or int(batch.time[-1])
                await self._checkpoint()
            batch = await asyncio.to_thread(next, batches, None)
        progress.unread_from, self._waiting = gate.held_from, gate.waiting
        progress.live = bool(progress.newest().any())
        self._metrics.waiting.labels(self.farm.name).set(gate.held)

    async def _send_ready(self, records: Records | None) -> None:
        """Events go ahead of the records that could close their window. With no records, all go."""
        until = np.inf if records is None else records.time[-1] + SLOT_S
        events = [event for event, sent in self._events.items() if not sent and event.seconds < until]
        events.sort(key=lambda event: event.time)
        if events:
            await self._send(events)
            self._events.update(dict.fromkeys(events, True))
            self._metrics.events.labels(self.farm.name).inc(len(events))
        if records is None:
            return
        await self._send([records])
        late = records.time < self._progress.newest()[records.turbine] - self.farm.lateness_minutes * 60
        self._progress.add(records)
        self._metrics.records.labels(self.farm.name).inc(len(records))
        self._metrics.late.labels(self.farm.name).inc(int(late.sum()))
        lateness = f"; {late.sum():,} of them came late" if late.any() else ""
        log.info("%s: sent %d records, up to %s%s", self.farm.name, len(records), iso(until), lateness)

    async def _checkpoint(self) -> None:
        if (content := self._progress.save()) != self._saved:
            await self._save(content)
            self._saved = content
