"""A farm's alarm history, read from Kafka with no worker and no models."""

from collections.abc import Iterator

from rotorwatch.alarms.history import AlarmHistory
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Comment, Event, Maintenance
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.engine.monitor import stored_history
from rotorwatch.stream.client.alarm_log import AlarmLog, alarm_log
from rotorwatch.stream.client.connection import Kafka
from rotorwatch.stream.farms.backup import read_farms
from rotorwatch.stream.farms.checkpoint import Stored


async def read_history(kafka: Kafka, farm: Farm) -> AlarmHistory:
    """That of the last snapshot, with what the alarm topic and the journal have had since."""
    states, faults = await read_farms(kafka, [farm.name])
    if faults:
        raise UserError("; ".join(faults))
    history, _ = _in_snapshot(farm.name, stored := states[farm.name])
    async with alarm_log(kafka) as log:
        history = _with_later_events(history, farm.name, stored, log)
    for given in _in_journal(stored):
        if isinstance(given, Comment):
            history = history.with_remark(given)
        elif isinstance(given, Maintenance) and given.component in (None, *farm.repairable):
            history = history.with_repair(given) if given.turbine in farm.turbine_index else history
    return history


async def read_known_faults(
    kafka: Kafka, log: AlarmLog, farms: list[str]
) -> tuple[list[AlarmEvent], list[str]]:
    """The end of one gives no event, so it takes the farms' state. Also returns why any cannot be read."""
    states, faults = await read_farms(kafka, farms)
    known = []
    for farm, stored in states.items():
        history, followed = _in_snapshot(farm, stored)
        # A damaged part stays damaged when it stops showing. Any other fault is over then.
        over = {one.alarm_id for one in history.unrepaired if one.category != "condition"} - followed
        history = _with_later_events(history, farm, stored, log)
        for given in _in_journal(stored):
            history = history.with_repair(given) if isinstance(given, Maintenance) else history
        known += [one for one in history.unrepaired if one.alarm_id not in over]
    return known, faults


def _in_snapshot(farm: str, stored: Stored) -> tuple[AlarmHistory, set[str]]:
    return stored_history(stored.snapshot, farm) if stored.snapshot else (AlarmHistory(), set())


def _in_journal(stored: Stored) -> Iterator[Event]:
    return (event for batch in stored.journal for event in batch.events())


def _with_later_events(history: AlarmHistory, farm: str, stored: Stored, log: AlarmLog) -> AlarmHistory:
    """What was sent before the snapshot and is not in it belongs to a state that was reset or replaced."""
    events = [event for event in log.events.values() if event.farm == farm]
    places = {event.id: at for at, event in enumerate(events)}
    known = {case.alarm.alarm_id: case.alarm for case in history.cases()}
    for at, event in enumerate(events):
        if last := known.get(event.alarm_id):
            follows = at > places[last.id] if last.id in places else event.time >= last.time
        else:
            follows = "withdrawn" not in event.evidence
        if follows and log.sent_ms[event.id] >= stored.taken_ms:
            history = history.with_events([event])
    return history
