"""The follower's process. Each farm goes its own rounds, and outlasts whatever goes wrong in one."""

import asyncio
import logging
import os
import signal
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import inf

from aiokafka.errors import KafkaError

from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.service import ServiceSettings
from rotorwatch.domain.settings.sources import FolderSource, SourceSettings, TopicSource
from rotorwatch.domain.text import InertFormatter
from rotorwatch.follow.folder import FolderWatch
from rotorwatch.follow.follower import Follower
from rotorwatch.follow.log_reader import messages_until_end
from rotorwatch.follow.metrics import Metrics
from rotorwatch.follow.progress import Progress
from rotorwatch.follow.topic import TopicWatch
from rotorwatch.follow.watch import Notes, Watch
from rotorwatch.inputs.remarks import printable
from rotorwatch.stream.client.connection import Kafka, Outgoing, connect
from rotorwatch.stream.client.publisher import publish
from rotorwatch.stream.web.server import listening

_SEGMENT_BYTES = 16 << 20
"""Only a closed segment is compacted, and all the rest is read at each start."""

log = logging.getLogger(__name__)


def follow(settings: ServiceSettings, farms: Sequence[Farm], web_port: int, afresh: bool) -> None:
    (handler := logging.StreamHandler()).setFormatter(InertFormatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("rotorwatch").setLevel(logging.INFO)
    logging.getLogger("aiokafka").propagate = False
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())
    # Any moment is safe for a stop, and an orderly one would wait for a query that hangs.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    asyncio.run(_run(settings, farms, web_port, afresh))


async def _run(settings: ServiceSettings, farms: Sequence[Farm], web_port: int, afresh: bool) -> None:
    # A thread for each farm, so that one whose source hangs holds up no other.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(len(farms) + 4))
    metrics = Metrics(farm.name for farm in farms)
    async with listening(metrics.application(), settings.web_host, web_port), connect(settings, inf) as kafka:
        followers = await start_followers(kafka, farms, metrics, afresh)
        log.info("following %s; metrics on port %d", ", ".join(farm.name for farm in farms), web_port)
        await asyncio.gather(*(_keep_following(follower, metrics) for follower in followers))


async def start_followers(
    kafka: Kafka, farms: Sequence[Farm], metrics: Metrics, afresh: bool = False
) -> list[Follower]:
    topic = f"{kafka.settings.group}-follow"
    await kafka.ensure_topic(topic, 1, cleanup_policy="compact", segment_bytes=str(_SEGMENT_BYTES))
    saved: dict[bytes, bytes] = {}
    if not afresh:
        async for _, messages, _ in messages_until_end(kafka, topic, {}):
            saved.update((message.key, message.value) for message in messages)

    async def save(farm: Farm, content: bytes) -> None:
        await kafka.send([Outgoing(topic, farm.name.encode(), content)])

    followers = []
    for farm in farms:
        progress, notes = Progress(farm, saved.get(farm.name.encode())), Notes(farm.name)
        watches = [_watch(source, farm, progress, notes, kafka) for source in farm.sources]
        send = partial(publish, kafka, farm)
        followers.append(Follower(farm, watches, progress, notes, metrics, send, partial(save, farm)))
    return followers


def _watch(source: SourceSettings, farm: Farm, progress: Progress, notes: Notes, kafka: Kafka) -> Watch:
    if isinstance(source, FolderSource):
        return FolderWatch(source, farm, progress, notes)
    if isinstance(source, TopicSource):
        if source.topic == kafka.settings.records_topic:
            raise UserError(
                f"farm {farm.name!r}: the service reads {source.topic} itself; remove that source"
            )
        return TopicWatch(source, farm, progress, notes, kafka)
    from rotorwatch.follow.database import DatabaseWatch

    return DatabaseWatch(source, farm, progress, notes)


async def _keep_following(follower: Follower, metrics: Metrics) -> None:
    farm = follower.farm
    while True:
        try:
            await follower.round()
        except Exception as error:
            trouble = printable(str(error) if isinstance(error, UserError) else repr(error))
            if isinstance(error, KafkaError):
                trouble = f"the broker failed or cannot be reached ({trouble})"
            if metrics.troubles.get(farm.name) != trouble:
                foreseen = isinstance(error, UserError | OSError | KafkaError)
                again = f"trying again every {farm.follow.every_s:g} s"
                log.error("%s: %s; %s", farm.name, trouble, again, exc_info=not foreseen)
            metrics.troubles[farm.name] = trouble
        else:
            metrics.succeeded.labels(farm.name).set_to_current_time()
            if metrics.troubles.pop(farm.name, None):
                log.info("%s: up to date with its sources", farm.name)
        await asyncio.sleep(farm.follow.every_s)
