"""Replacing a farm's state with a backup, or with none.

The command travels through the farms topic, so it has its place among the farm's inputs, and the worker
that owns the farm carries it out. No worker has to stop, and a crash half-way changes nothing.
"""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from functools import partial
from hashlib import sha256
from time import time
from typing import Literal, TypeAlias

from pydantic import BaseModel, ValidationError

from rotorwatch.domain.errors import UserError
from rotorwatch.stream.client.connection import SEND_LIMIT_BYTES, Kafka, Outgoing
from rotorwatch.stream.client.receipt import receipt
from rotorwatch.stream.farms import backup as backups
from rotorwatch.stream.farms.backup import FarmBackup, source_of
from rotorwatch.stream.farms.checkpoint import Position, Stored, partition_of
from rotorwatch.stream.farms.engine import FarmFault
from rotorwatch.stream.farms.live_farm import FailedFarm, LiveFarm
from rotorwatch.stream.farms.runner import BYTES_PER_TURN, Runner
from rotorwatch.stream.messages.batch import FarmBatch, NotABatch, pack_command

Inputs: TypeAlias = Literal["catch_up", "accept_gap", "discard", "rebuild"]
"""What to do with the inputs that Kafka has kept. A rebuild catches up unheard, and keeps the open alarms."""


class _Replace(BaseModel):
    """The last message of a command. Those before it, from `first_offset`, carry the backup in parts."""

    sha256: str | None
    """Of the backup; None for a reset."""
    first_offset: int
    inputs: Inputs


async def order_replacement(
    kafka: Kafka, farm: str, backup: FarmBackup | None, inputs: Inputs, patience_s: float
) -> bool:
    """Returns whether a worker has carried it out in time, and raises UserError if the worker refused."""
    partitions = await kafka.partitions(kafka.settings.farms_topic)
    place = partitions[partition_of(farm, len(partitions))]
    content = backups.encode({farm: backup}) if backup else b""
    digest, now_ms = sha256(content).hexdigest() if backup else None, int(time() * 1000)
    values = [
        pack_command(farm, {"part_of": digest, "at": at}, now_ms, content[at : at + SEND_LIMIT_BYTES])
        for at in range(0, len(content), SEND_LIMIT_BYTES)
    ]
    async with receipt(kafka) as answer:
        command = _Replace(sha256=digest, first_offset=answer.starts[place], inputs=inputs)
        values.append(pack_command(farm, {"replace": command.model_dump()}, now_ms))
        await kafka.send_in_order(
            [Outgoing(place.topic, farm.encode(), one, place.partition) for one in values]
        )
        if not await answer.dealt_with(patience_s):
            return False
        for refused, _ in await answer.rejected():
            if (refused.topic, refused.partition) == place and refused.farm in (farm, None):
                raise UserError(f"{farm}: the worker has left its state as it was: {refused.detail}")
    return True


def is_restore(batch: FarmBatch) -> bool:
    command = (batch.command or {}).get("replace")
    return isinstance(command, dict) and bool(command.get("sha256")) and command.get("inputs") != "rebuild"


async def replace_state(
    runner: Runner, old: LiveFarm | FailedFarm, batch: FarmBatch, position: Position
) -> LiveFarm:
    """The new monitor, once it is stored."""
    try:
        command = _Replace.model_validate((batch.command or {}).get("replace"))
    except ValidationError:
        raise FarmFault(f"{batch.name} was not written by Rotorwatch") from None
    rebuilt = old if command.inputs == "rebuild" else None
    if isinstance(rebuilt, FailedFarm):
        raise FarmFault("a farm that has failed must be mended, restored or reset before it can be rebuilt")
    backup = await _assemble(runner, command, batch.farm, position.offset) if command.sha256 else None
    stored = backup.stored if backup else Stored(None, [], Position(), set())
    if backup and backup.source == source_of(runner.kafka) and command.inputs == "catch_up":
        await _refuse_a_gap(runner, batch.farm, stored.position)
    live, _ = await runner.build(old.setup, Stored(stored.snapshot, [], position, stored.setups))
    await runner.announce(backup.alarms if backup else [])

    feed = _feed_unheard if rebuilt else Runner.feed
    turn, size = [], 0
    async for one in _inputs(runner, command, backup, batch.farm, position):
        turn.append(one)
        if (size := size + one.weight) >= BYTES_PER_TURN:
            await feed(runner, live, turn)
            turn, size = [], 0
    await feed(runner, live, turn)
    if rebuilt:
        await runner.announce(await runner.engine.run(live.succeed, rebuilt))
    await runner.snapshot(live)
    return live


async def _refuse_a_gap(runner: Runner, farm: str, saved: Position) -> None:
    kafka, place = runner.kafka, runner.inputs_of(farm)
    async with kafka.reader() as reader:
        starts = await kafka.patiently("give the first offset", partial(reader.beginning_offsets, [place]))
    if starts[place] > saved.offset + 1:
        raise FarmFault(
            f"retention has removed messages from {place.topic!r} that came after the backup, so the farm "
            "cannot catch up on all of them; use a newer backup or `state rebuild`, or add --accept-gap"
        )


async def _feed_unheard(runner: Runner, live: LiveFarm, batches: Sequence[FarmBatch]) -> None:
    await runner.engine.run(live.take, batches)


async def _assemble(runner: Runner, command: _Replace, farm: str, end: int) -> FarmBackup:
    parts = {
        batch.command.get("at", 0): batch.body
        async for _, batch in _read(runner, farm, command.first_offset, end)
        if batch.command and batch.command.get("part_of") == command.sha256
    }
    if sha256(content := b"".join(parts.values())).hexdigest() != command.sha256:
        raise FarmFault("a part of the backup is no longer in Kafka; restore it again")
    return await runner.engine.run(lambda: backups.decode(content, "the backup")[farm])


async def _inputs(
    runner: Runner, command: _Replace, backup: FarmBackup | None, farm: str, position: Position
) -> AsyncIterator[FarmBatch]:
    """The backup's journal, and then all that has come since and can still be found."""
    for batch in backup.stored.journal if backup else ():
        yield batch
    if command.inputs == "discard":
        return
    kept = [
        one for one in runner.checkpoints(farm).kept() if one.position < position and not one.batch.command
    ]
    end = position.offset
    if backup:
        saved = backup.stored.position if backup.source == source_of(runner.kafka) else Position()
        async for offset, batch in _read(runner, farm, 0, end):
            while kept and kept[0].position.offset <= offset:
                # Only the journal still has those that are older than the topic's first message.
                if (entry := kept.pop(0)).position.offset < offset:
                    yield entry.batch
            if not batch.command and saved.after(offset, batch.packed_ms):
                yield batch
    for entry in kept:
        yield entry.batch


async def _read(runner: Runner, farm: str, first: int, end: int) -> AsyncIterator[tuple[int, FarmBatch]]:
    kafka, place = runner.kafka, runner.inputs_of(farm)
    async with kafka.reader() as reader:
        reader.assign([place])
        reader.seek(place, max(first, 0))
        async for message in kafka.catch_up(reader, {place: end}):
            if message.key == farm.encode() and message.offset < end:
                with suppress(NotABatch):
                    yield message.offset, FarmBatch.open(message.value or b"", f"offset {message.offset}")
