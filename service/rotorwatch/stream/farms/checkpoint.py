"""A farm's state in the table: a snapshot in chunks, and a journal of the batches since.

Every key holds the position of its batch in the farms topic, and a key's value never changes. So a crash
between two writes, or a deposed worker that wakes and writes, cannot spoil what the next owner reads.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import orjson
from aiokafka.partitioner import murmur2

from rotorwatch.domain.errors import UserError
from rotorwatch.stream.client.connection import SEND_LIMIT_BYTES
from rotorwatch.stream.messages.batch import FarmBatch

CHECKPOINT_FORMAT = 1
Changes: TypeAlias = list[tuple[bytes, bytes | None]]
KEPT = ""
"""In place of a setup's fingerprint: the batch was kept for a failed farm, and has had no effect yet."""

log = logging.getLogger(__name__)


def partition_of(farm: str, partitions: int) -> int:
    """Where Kafka's own partitioner would put this key."""
    return int((murmur2(farm.encode()) & 0x7FFFFFFF) % partitions)


class StateStore(Protocol):
    def entries(self) -> Mapping[bytes, bytes]: ...

    async def write(self, partition: int, changes: Changes) -> None:
        """Returns once the changes are durable. None deletes."""


class Position(NamedTuple):
    """The last batch that a farm has taken."""

    epoch: int = 0
    """Counts the times that the farms topic was made anew."""
    offset: int = -1
    packed_ms: int = 0
    """The newest stamp on any batch so far."""

    def after(self, offset: int, packed_ms: int) -> "Position | None":
        """None for a batch that was taken before."""
        if offset > self.offset:
            return Position(self.epoch, offset, max(packed_ms, self.packed_ms))
        return Position(self.epoch + 1, offset, packed_ms) if packed_ms > self.packed_ms else None


class Key(NamedTuple):
    partition: int
    farm: str
    kind: Literal["journal", "chunk", "manifest"]
    position: Position
    taken_ms: int = 0
    part: int = 0

    @property
    def age(self) -> tuple[Position, int]:
        return self.position, self.taken_ms

    def encode(self) -> bytes:
        return orjson.dumps([CHECKPOINT_FORMAT, *self[:3], *self.position, *self[4:]])

    @classmethod
    def decode(cls, key: bytes) -> "Key | None":
        """None for a key that some other program has written."""
        try:
            version, *rest = orjson.loads(key)
            if version > CHECKPOINT_FORMAT:
                raise UserError(
                    f"the stored state {key!r} has checkpoint format {version}, and this release reads up "
                    f"to {CHECKPOINT_FORMAT}; upgrade Rotorwatch"
                )
            partition, farm, kind, epoch, offset, packed_ms, taken_ms, part = rest
        except (ValueError, TypeError):
            return None
        if list(map(type, rest)) != [int, str, str, *[int] * 5]:
            return None
        decoded = cls(partition, farm, kind, Position(epoch, offset, packed_ms), taken_ms, part)
        return decoded if decoded.encode() == key else None


@lru_cache(100)
def _warn_once(key: bytes) -> None:
    log.warning("the state topic has a key that is not Rotorwatch's, which is ignored: %.200r", key)


def keys_by_farm(keys: Iterable[bytes]) -> dict[str, list[Key]]:
    farms = defaultdict(list)
    for encoded in keys:
        if key := Key.decode(encoded):
            farms[key.farm].append(key)
        else:
            _warn_once(encoded)
    return farms


def newest_position(keys: Iterable[Key]) -> Position:
    return max((key.position for key in keys if key.kind != "chunk"), default=Position())


class Entry(NamedTuple):
    position: Position
    batch: FarmBatch


@dataclass(frozen=True)
class Stored:
    snapshot: bytes | None
    journal: list[FarmBatch]
    position: Position
    """At the end of the journal."""
    setups: set[str]
    """Fingerprints of the configurations and bundles under which all this was written."""
    kept: list[Entry] = field(default_factory=list)
    """What has arrived since the farm failed."""


class Checkpoints:
    def __init__(self, table: StateStore, partition: int, farm: str) -> None:
        self._table, self._partition, self._farm = table, partition, farm

    def keys(self) -> list[Key]:
        prefix = orjson.dumps([CHECKPOINT_FORMAT, self._partition, self._farm])[:-1]
        return keys_by_farm(key for key in self._table.entries() if key.startswith(prefix)).get(
            self._farm, []
        )

    def kept(self) -> list[Entry]:
        """Those that can be read, however damaged the rest is."""
        found = []
        for key in sorted(key for key in self.keys() if key.kind == "journal"):
            with suppress(UserError):
                _, setup, batch = _entry(key, self._table.entries())
                found += [Entry(key.position, batch)] if setup == KEPT else []
        return found

    async def journal(self, previous: Position, position: Position, batch: FarmBatch, setup: str) -> None:
        head = _head(batch.content, setup, previous=list(previous))
        key = Key(self._partition, self._farm, "journal", position)
        await self._table.write(self._partition, [(key.encode(), head + b"\n" + batch.content)])

    async def snapshot(self, position: Position, content: bytes, setup: str, now_ms: int) -> None:
        """Chunks first, then the manifest that makes them count, then away with all that is older."""
        keys = self.keys()
        taken_ms = max([now_ms, *(key.taken_ms + 1 for key in keys)])
        manifest = Key(self._partition, self._farm, "manifest", position, taken_ms)
        starts = range(0, len(content), SEND_LIMIT_BYTES)
        for part, start in enumerate(starts):
            chunk = manifest._replace(kind="chunk", part=part)
            await self._write([(chunk.encode(), content[start : start + SEND_LIMIT_BYTES])])
        sealing: Changes = [(manifest.encode(), _head(content, setup, chunks=len(starts)))]
        await self._write(sealing)
        if older := [key for key in keys if key.age < manifest.age]:
            await self._write([(key.encode(), None) for key in older])
            # Faust's recovery waits for the last offset, and compaction would remove a deletion there.
            await self._write(sealing)

    async def _write(self, changes: Changes) -> None:
        await self._table.write(self._partition, changes)


def read_stored(keys: list[Key], entries: Mapping[bytes, bytes]) -> Stored:
    """The newest snapshot and the journal after it. Anything missing from them is an error."""
    manifest = max((key for key in keys if key.kind == "manifest"), key=lambda k: k.age, default=None)
    snapshot, position, setups = None, Position(), set()
    if manifest:
        snapshot, setup = _snapshot(manifest, entries)
        position, setups = manifest.position, {setup}
    journal: list[FarmBatch] = []
    kept: list[Entry] = []
    for key in sorted(key for key in keys if key.kind == "journal" and key.position > position):
        previous, setup, batch = _entry(key, entries)
        if previous != (kept[-1].position if kept else position):
            raise _damage(key, "what came before it is missing")
        if kept or setup == KEPT:
            kept.append(Entry(key.position, batch))
        else:
            journal.append(batch)
            position = key.position
            setups.add(setup)
    if keys and not (manifest or journal or kept):
        raise _damage(keys[0], "its manifest is missing")
    return Stored(snapshot, journal, position, setups, kept)


def _snapshot(manifest: Key, entries: Mapping[bytes, bytes]) -> tuple[bytes, str]:
    try:
        head = orjson.loads(entries[manifest.encode()])
        chunks = (manifest._replace(kind="chunk", part=part) for part in range(head["chunks"]))
        snapshot = b"".join(entries[chunk.encode()] for chunk in chunks)
        if sha256(snapshot).hexdigest() == head["sha256"]:
            return snapshot, str(head["setup"])
    except (ValueError, KeyError, TypeError):
        pass
    raise _damage(manifest, "it or its chunks are missing or altered")


def _entry(key: Key, entries: Mapping[bytes, bytes]) -> tuple[Position, str, FarmBatch]:
    line, _, content = entries[key.encode()].partition(b"\n")
    try:
        head = orjson.loads(line)
        if sha256(content).hexdigest() == head["sha256"]:
            batch = FarmBatch.open(content, f"the stored state {key.encode().decode()}")
            return Position(*head["previous"]), str(head["setup"]), batch
    except (ValueError, KeyError, TypeError):
        pass
    raise _damage(key, "it is altered")


def _damage(key: Key, fault: str) -> UserError:
    return UserError(
        f"the stored state of farm {key.farm!r} is damaged at key {key.encode().decode()}: {fault}; "
        "mend it with `rotorwatch state restore`, or start afresh with `rotorwatch state reset`"
    )


def _head(content: bytes, setup: str, **more: Any) -> bytes:
    return orjson.dumps({"sha256": sha256(content).hexdigest(), "setup": setup, **more})
