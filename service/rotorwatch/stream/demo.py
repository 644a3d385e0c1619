"""A simulated farm with three faults, streamed through Kafka."""

import asyncio
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import time
from typing import NoReturn

import aiohttp
import orjson

from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import DAY_S, SLOT_S, iso
from rotorwatch.inputs.feed import feed
from rotorwatch.simulation.farm import START, Fault, simulate, simulated_farm
from rotorwatch.stream.client.alarm_log import alarm_log
from rotorwatch.stream.client.connection import Kafka
from rotorwatch.stream.client.embedded import start_child
from rotorwatch.stream.client.publisher import publish

FARM = simulated_farm(6)
USER = "demo"
TRAINING_DAYS = 90
WATCHED_DAYS = 45
STORY = "T02's gearbox bearing heats up, T05's power is capped, and a sensor of T04 freezes"
_FOR_GOOD_DAYS = 100_000
_STOP_WITHIN_S = 30
_ANSWER_WITHIN_S = 5
# The embedded broker holds a first join for half the session timeout.
_SETTINGS = {"ROTORWATCH_SESSION_TIMEOUT_S": "8"}


def _faults(first_day: int) -> list[Fault]:
    return [
        Fault("heat", "T02", first_day + 8, 21, 14, "gearbox_bearing_temp"),
        Fault("cap", "T05", first_day + 25, _FOR_GOOD_DAYS, 0.4),
        Fault("frozen", "T04", first_day + 36, _FOR_GOOD_DAYS, signal="transformer_temp"),
    ]


def history() -> tuple[Records, Records]:
    """The healthy records to train on, and those to watch."""
    records = simulate(FARM, TRAINING_DAYS + WATCHED_DAYS, faults=_faults(TRAINING_DAYS))
    watched = records.time >= START + TRAINING_DAYS * DAY_S
    return records[~watched], records[watched]


@contextmanager
def worker(arguments: list[str], log: Path, passwords: Path) -> Iterator[subprocess.Popen[bytes]]:
    """A real `rotorwatch serve`, which the user's own ROTORWATCH_* settings must not redirect."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("ROTORWATCH_")}
    environment["ROTORWATCH_PASSWORD_FILE"] = str(passwords)
    with log.open("wb") as file:
        command = [sys.executable, "-m", "rotorwatch", "serve", *arguments]
        process = start_child(command, environment | _SETTINGS, file)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGTERM)
        try:
            process.wait(_STOP_WITHIN_S)
        finally:
            process.kill()


async def stream(
    kafka: Kafka, records: Records, url: str, check: Callable[[], None], show: Callable[[AlarmEvent], None]
) -> list[AlarmEvent]:
    """Publishes the records and consumes their alarms. `check` raises if the service has died."""
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_ANSWER_WITHIN_S)) as session:
        while not await _ready(session, url):
            check()
            await asyncio.sleep(0.2)
    last_window = iso(int(records.time[-1]) + SLOT_S)
    async with alarm_log(kafka) as log, kafka.output_reader(kafka.settings.indices_topic) as indices:
        await publish(kafka, FARM, feed(FARM, [records]))
        finished = False
        while not finished:
            check()
            # A window's alarms are sent before its indices.
            for messages in (await indices.getmany(timeout_ms=200)).values():
                finished |= orjson.loads(messages[-1].value)["time"] >= last_window
            for alarm in await log.catch_up():
                show(alarm)
        return list(log.events.values())


async def _ready(session: aiohttp.ClientSession, url: str) -> bool:
    try:
        async with session.get(f"{url}readyz") as response:
            return response.ok
    except (aiohttp.ClientError, TimeoutError):
        return False


async def feed_for_ever(kafka: Kafka, report: Callable[[str], None]) -> NoReturn:
    """The last weeks at once, and then each record as its ten minutes end."""
    start = sent = (int(time()) // DAY_S - WATCHED_DAYS) * DAY_S
    while True:
        now = int(time()) // SLOT_S * SLOT_S
        if now > sent:
            records = simulate(FARM, (now - start) // DAY_S + 1, faults=_faults(0), start=start)
            due = records[(records.time >= sent) & (records.time < now)]
            await publish(kafka, FARM, feed(FARM, [due]))
            report(f"sent {len(due):,} simulated records, up to {iso(now)}")
            sent = now
        await asyncio.sleep(1)
