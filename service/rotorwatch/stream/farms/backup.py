"""A backup: each farm's stored state and alarm events, in one file of data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.state import storage
from rotorwatch.stream.client.alarm_log import alarm_log
from rotorwatch.stream.client.connection import Kafka
from rotorwatch.stream.farms.checkpoint import Position, Stored, keys_by_farm, partition_of, read_stored
from rotorwatch.stream.messages.batch import FarmBatch

BACKUP_FORMAT = 1
_KIND = "state backup"


@dataclass(frozen=True)
class FarmBackup:
    stored: Stored
    """Its journal includes any inputs that were kept for a failed farm."""
    alarms: list[AlarmEvent]
    source: str
    """The cluster and topic in which `stored.position` lies."""


def source_of(kafka: Kafka) -> str:
    return f"{kafka.cluster_id}/{kafka.settings.farms_topic}"


def encode(farms: Mapping[str, FarmBackup]) -> bytes:
    def plain(backup: FarmBackup) -> dict[str, object]:
        stored = backup.stored
        return {
            "snapshot": None if stored.snapshot is None else np.frombuffer(stored.snapshot, np.uint8),
            "journal": [np.frombuffer(batch.content, np.uint8) for batch in stored.journal],
            "position": list(stored.position),
            "setups": sorted(stored.setups),
            "alarms": [alarm.model_dump_json() for alarm in backup.alarms],
            "source": backup.source,
        }

    return storage.encode(
        _KIND, BACKUP_FORMAT, {"farms": [[name, plain(one)] for name, one in farms.items()]}
    )


def decode(content: bytes, name: str) -> dict[str, FarmBackup]:
    """`name` says in errors which file this is."""
    farms = {}
    try:
        for farm, data in storage.decode(_KIND, BACKUP_FORMAT, content, name)["farms"]:
            snapshot = None if data["snapshot"] is None else data["snapshot"].tobytes()
            journal = [FarmBatch.open(entry.tobytes(), name) for entry in data["journal"]]
            stored = Stored(snapshot, journal, Position(*data["position"]), set(data["setups"]))
            alarms = list(map(AlarmEvent.model_validate_json, data["alarms"]))
            farms[farm] = FarmBackup(stored, alarms, data["source"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise UserError(f"{name} is damaged; use another copy of this {_KIND}") from None
    return farms


async def back_up(kafka: Kafka, farms: Sequence[str] | None) -> tuple[dict[str, FarmBackup], list[str]]:
    """These farms, or all that have state, while they run. Also returns why any could not be saved."""
    topic = kafka.settings.state_topic
    if topic not in await kafka.topics():
        raise UserError(f"the broker shows no topic {topic!r}; check the broker and service.group")
    partitions = await kafka.partitions(topic)
    wanted = {partitions[partition_of(name, len(partitions))] for name in farms or ()}
    # Wherever the reading ends, the table holds a whole snapshot and journal.
    table: dict[bytes, bytes] = {}
    async with kafka.reader() as reader:
        reader.assign(list(wanted or partitions))
        async for message in kafka.catch_up(reader):
            if message.value is None:
                table.pop(message.key or b"", None)
            else:
                table[message.key or b""] = message.value
    # Read second, since a batch's events are sent before it is journalled.
    async with alarm_log(kafka) as log:
        events = list(log.events.values())
    keys, saved, faults = keys_by_farm(table), {}, []
    for name in farms or sorted(keys):
        try:
            if name not in keys:
                raise UserError(f"farm {name!r} has no stored state in {topic!r}")
            stored = read_stored(keys[name], table)
        except UserError as error:
            faults.append(str(error))
            continue
        journal = [*stored.journal, *(entry.batch for entry in stored.kept)]
        position = stored.kept[-1].position if stored.kept else stored.position
        whole = Stored(stored.snapshot, journal, position, stored.setups)
        saved[name] = FarmBackup(whole, [event for event in events if event.farm == name], source_of(kafka))
    return saved, faults
