"""A farm's alarm history, read from Kafka with no worker and no models."""

from rotorwatch.alarms.history import AlarmHistory
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Comment, Maintenance
from rotorwatch.engine.monitor import stored_history
from rotorwatch.stream.client.alarm_log import AlarmLog, alarm_log
from rotorwatch.stream.client.connection import Kafka
from rotorwatch.stream.farms.backup import read_farms
from rotorwatch.stream.farms.checkpoint import Stored


async def read_history(kafka: Kafka, farm: Farm) -> AlarmHistory:
    """That of the last snapshot, with what the alarm topic and the journal have had since."""
    stored, faults = await read_farms(kafka, [farm.name])
    if faults:
        raise UserError("; ".join(faults))
    snapshot = stored[farm.name].snapshot
    history = stored_history(snapshot, farm.name) if snapshot else AlarmHistory()
    async with alarm_log(kafka) as log:
        history = _with_later_events(history, farm.name, stored[farm.name], log)
    for given in (event for batch in stored[farm.name].journal for event in batch.events()):
        if isinstance(given, Comment):
            history = history.with_remark(given)
        elif isinstance(given, Maintenance) and given.component in (None, *farm.repairable):
            history = history.with_repair(given) if given.turbine in farm.turbine_index else history
    return history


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
