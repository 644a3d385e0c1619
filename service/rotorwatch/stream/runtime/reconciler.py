"""Keeps the alarm topic true to the worker, after a reset, a restore, a move or a change of group."""

import asyncio
import logging
from collections.abc import Iterable, Iterator
from time import time
from weakref import WeakKeyDictionary

from rotorwatch.alarms.alarm import identifier
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.domain.time import to_datetime
from rotorwatch.stream.client.alarm_log import alarm_log
from rotorwatch.stream.client.lag import Lag
from rotorwatch.stream.farms.fleet import Fleet
from rotorwatch.stream.farms.live_farm import LiveFarm
from rotorwatch.stream.runtime.consumer import Consumer

_WITHDRAWN = (
    "Withdrawn, because the service's state was reset or replaced and no longer holds this alarm. "
    "That is no sign that the fault has gone. Last report: "
)
_RETRY_S = 600

log = logging.getLogger(__name__)


def corrections(
    published: Iterable[AlarmEvent], held: Iterable[AlarmEvent], now: float
) -> Iterator[AlarmEvent]:
    """The events after which each alarm's last published event agrees with the open alarms of a monitor."""
    unmatched = {alarm.alarm_id: alarm for alarm in held}
    for last in published:
        alarm = unmatched.pop(last.alarm_id, None)
        if alarm is None and last.state != "cleared":
            yield last.model_copy(
                update={
                    "id": identifier(last.id, "withdrawn"),
                    "state": "cleared",
                    "time": max(last.time, to_datetime(int(now))),
                    "summary": _WITHDRAWN + last.summary,
                    "evidence": {**last.evidence, "withdrawn": 1},
                }
            )
        elif alarm and (alarm.state, alarm.severity) != (last.state, last.severity):
            # Its own id may have been published before, and consumers would drop it as a repeat.
            yield alarm.model_copy(update={"id": identifier(last.id, alarm.id)})
    yield from unmatched.values()


async def reconcile(fleet: Fleet, consumer: Consumer, lag: Lag, turn: asyncio.Lock) -> None:
    while True:
        try:
            await _follow(fleet, consumer, lag, turn)
        except Exception as error:
            told = "the alarm topic cannot be checked against the farms' open alarms: %s"
            log.warning(told, error, exc_info=not isinstance(error, UserError))
            await asyncio.sleep(_RETRY_S)


async def _follow(fleet: Fleet, consumer: Consumer, lag: Lag, turn: asyncio.Lock) -> None:
    """A farm is compared when it is new here or has sent events, and only once nothing is under way.

    The order matters. The alarm topic is read first, and then the end of the farm's inputs. A monitor that
    has reached that end knows of everything that was read, even if this worker has been deposed meanwhile.
    """
    runner, kafka = fleet.runner, fleet.runner.kafka
    compared: WeakKeyDictionary[LiveFarm, int] = WeakKeyDictionary()
    async with alarm_log(kafka) as published, kafka.reader() as reader:
        while True:
            await asyncio.sleep(0.5)
            if unknown := {name: farm for name, farm in fleet.failed.items() if farm.alarms is None}:
                await published.catch_up()
                for name, farm in unknown.items():
                    farm.alarms = tuple(one for one in published.open() if one.farm == name)
            async with turn:
                due = {one: one.announcements for one in fleet.farms.values()}
                due = {live: count for live, count in due.items() if compared.get(live) != count}
                recoveries = consumer.recoveries
            if not (due and lag.kept_up):
                continue
            await published.catch_up()
            ends = await kafka.end_offsets(reader, {runner.inputs_of(live.setup.farm.name) for live in due})
            await asyncio.sleep(0.5)
            async with turn:
                if not consumer.ready or consumer.recoveries != recoveries:
                    continue
                latest = published.latest()
                for live, count in due.items():
                    inputs = runner.inputs_of(name := live.setup.farm.name)
                    unchanged = fleet.farms.get(name) is live and live.announcements == count
                    if unchanged and (consumer.finished(inputs) or 0) >= ends[inputs]:
                        own = (event for event in latest if event.farm == name)
                        if events := list(corrections(own, live.view.status.alarms, time())):
                            log.warning(
                                "%s: %d alarms differed on the alarm topic, and are corrected",
                                name,
                                len(events),
                            )
                            await runner.announce(events)
                        if live not in compared:
                            log.info("%s: the alarm topic and the worker agree", name)
                        compared[live] = count
