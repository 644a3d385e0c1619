"""The alarm topic, read as the present state of every alarm."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from pydantic import ValidationError

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.stream.client.connection import Kafka


class AlarmLog:
    def __init__(self, kafka: Kafka, reader: Any) -> None:
        self._kafka, self._reader = kafka, reader
        self.events: dict[str, AlarmEvent] = {}
        """By id, in the order of first arrival: repeats are dropped."""

    def latest(self) -> list[AlarmEvent]:
        """The last event of each alarm."""
        return list({event.alarm_id: event for event in self.events.values()}.values())

    def open(self) -> list[AlarmEvent]:
        return [event for event in self.latest() if event.state != "cleared"]

    def find(self, alarm_id: str) -> AlarmEvent:
        """The beginning of an id is enough. An open alarm goes before any that have cleared."""
        found = [event for event in self.latest() if alarm_id and event.alarm_id.startswith(alarm_id)]
        found = [event for event in found if event.state != "cleared"] or found
        if len(found) > 1:
            raise UserError(f"{len(found)} alarms have an id that begins {alarm_id!r}; give more of it")
        if not found:
            raise UserError(f"no alarm has the id {alarm_id!r}; `rotorwatch alarms list` shows the open ones")
        return found[0]

    def find_open(self, alarm_id: str) -> AlarmEvent:
        if (event := self.find(alarm_id)).state == "cleared":
            raise UserError(f"alarm {alarm_id!r} has cleared; `rotorwatch alarms list` shows the open ones")
        return event

    async def poll(self) -> list[AlarmEvent]:
        """The new events that arrive within a moment."""
        fetched = await self._reader.getmany(timeout_ms=200)
        return [event for messages in fetched.values() for one in messages if (event := self._take(one))]

    async def catch_up(self) -> list[AlarmEvent]:
        return [event async for one in self._kafka.catch_up(self._reader) if (event := self._take(one))]

    def _take(self, message: Any) -> AlarmEvent | None:
        try:
            event = AlarmEvent.model_validate_json(message.value or b"")
        except ValidationError:
            return None
        if event.time.tzinfo is None or "raised" not in event.evidence:
            return None
        return event if self.events.setdefault(event.id, event) is event else None


@asynccontextmanager
async def alarm_log(kafka: Kafka) -> AsyncIterator[AlarmLog]:
    """Read up to the present."""
    async with kafka.output_reader(kafka.settings.alarms_topic) as reader:
        log = AlarmLog(kafka, reader)
        await log.catch_up()
        yield log
