"""A farm's alarm history, read from Kafka with no worker and no models."""

from rotorwatch.alarms.history import AlarmHistory
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Comment, Maintenance
from rotorwatch.engine.monitor import stored_history
from rotorwatch.stream.client.connection import Kafka
from rotorwatch.stream.farms.backup import back_up
from rotorwatch.stream.messages.batch import Arrival


async def read_history(kafka: Kafka, farm: Farm) -> AlarmHistory:
    """That of the last snapshot, with what the alarm topic and the journal have had since."""
    saved, faults = await back_up(kafka, [farm.name])
    if faults:
        raise UserError("; ".join(faults))
    stored, events = saved[farm.name].stored, saved[farm.name].alarms
    history = stored_history(stored.snapshot, farm.name) if stored.snapshot else AlarmHistory()
    places = {event.id: at for at, event in enumerate(events)}
    known = {case.alarm.alarm_id: case.alarm for case in history.cases()}
    for at, event in enumerate(events):
        last = known.get(event.alarm_id)
        if not last or (at > places[last.id] if last.id in places else event.time >= last.time):
            history = history.with_events([event])
    items = (item for batch in stored.journal for item in batch.items(farm))
    for given in (item.event for item in items if isinstance(item, Arrival)):
        if isinstance(given, Comment):
            history = history.with_remark(given)
        elif isinstance(given, Maintenance) and given.component in (None, *farm.repairable):
            history = history.with_repair(given) if given.turbine in farm.turbine_index else history
    return history
