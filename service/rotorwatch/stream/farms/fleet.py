"""The farms that this worker owns: those that run, and those that are set aside after a fault.

For each batch the order is: send the outputs, journal the batch, and only then let the offsets be
committed. A crash at any point repeats outputs with the same ids, and loses none.
"""

import asyncio
import logging
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from math import inf
from time import monotonic, time
from typing import Any, TypeVar

from rotorwatch.domain.errors import UserError
from rotorwatch.stream.farms.checkpoint import (
    KEPT,
    Entry,
    Key,
    Position,
    Stored,
    keys_by_farm,
    newest_position,
    read_stored,
)
from rotorwatch.stream.farms.engine import RESTORED_AT_ONCE, FarmFault
from rotorwatch.stream.farms.live_farm import FailedFarm, LiveFarm
from rotorwatch.stream.farms.replacement import is_restore, replace_state
from rotorwatch.stream.farms.runner import Runner, turn_length
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.messages.batch import FarmBatch, NotABatch

_RESTART_WORK_S = 20.0
"""What a restart may have to repeat from the journals of all of a worker's farms."""
_Placed = TypeVar("_Placed", bound=tuple[Any, FarmBatch])

log = logging.getLogger(__name__)


@dataclass
class Fleet:
    runner: Runner
    farms: dict[str, LiveFarm]
    failed: dict[str, FailedFarm]

    async def settle(self, setups: dict[str, Setup], owned: set[int]) -> None:
        """After a rebalance or a reload: follow the table and the setups, and give failed farms a new try."""
        runner = self.runner
        keys = keys_by_farm(runner.table.entries())
        for name in setups:
            if any(key.partition != runner.inputs_of(name).partition for key in keys.get(name, ())):
                raise UserError(
                    f"the state of farm {name!r} lies in another partition than its inputs: the number of "
                    f"partitions of {runner.kafka.settings.farms_topic!r} must not change"
                )
        mine = {name: one for name, one in setups.items() if runner.inputs_of(name).partition in owned}
        for name in {*self.farms, *self.failed} - mine.keys():
            log.info("%s: no longer monitored by this worker", name)
            self.farms.pop(name, None)
            self.failed.pop(name, None)
            runner.metrics.forget(name)
        # Copied before the first await, while no recovery can be changing the table.
        entries, waiting = copy(runner.table.entries()), iter(mine.items())

        async def restore_in_turn() -> None:
            for name, setup in waiting:
                with self._contained(setup):
                    if stored := await self._outdated(setup, keys.get(name, []), entries):
                        await self._restore(setup, stored)

        await asyncio.gather(*(restore_in_turn() for _ in range(RESTORED_AT_ONCE)))

    async def take(self, messages: Sequence[Any]) -> None:
        """A batch from the farms topic."""
        by_farm: defaultdict[str, deque[tuple[Any, FarmBatch]]] = defaultdict(deque)
        for message in messages:
            try:
                place = f"{message.topic}[{message.partition}] offset {message.offset}"
                batch = FarmBatch.open(message.value or b"", place)
            except NotABatch as error:
                self._reject(message, "malformed", str(error))
                continue
            owned = batch.farm in self.farms or batch.farm in self.failed
            if owned and message.partition == self.runner.inputs_of(batch.farm).partition:
                by_farm[batch.farm].append((message, batch))
            else:
                detail = f"the worker that owns this partition does not monitor farm {batch.farm!r}"
                self._reject(message, "unknown_farm", detail)
        # Turn by turn, so that one farm's backfill does not keep the others waiting.
        while by_farm:
            for name, arrivals in list(by_farm.items()):
                turn = _next_turn(arrivals)
                await (
                    self._advance(name, turn) if turn[0][1].command is None else self._obey(name, *turn[0])
                )
                if not arrivals:
                    del by_farm[name]
        await self.runner.send_rejections(self.runner.rejections)

    async def keep_house(self, name: str, save: bool = False, idle: bool = False) -> bool:
        """One turn of a farm's snapshots or catching up. Returns whether it has more to do at once."""
        if live := self.farms.get(name):
            if save or live.snapshot_due(_RESTART_WORK_S / len(self.farms) if idle else inf):
                with self._contained(live.setup):
                    await self.runner.snapshot(live)
        elif (failed := self.failed.get(name)) and failed.mended:
            with self._contained(failed.setup):
                await self._catch_up(failed, failed.mended)
            return True
        return False

    @contextmanager
    def _contained(self, setup: Setup) -> Iterator[None]:
        name = setup.farm.name
        try:
            yield
        except FarmFault as fault:
            log.error("%s: set aside, with its inputs kept: %s", name, fault, exc_info=fault.__cause__)
            live, failed = self.farms.get(name), self.failed.get(name)
            alarms = live.view.status.alarms if live else failed.alarms if failed else None
            position = newest_position(self.runner.checkpoints(name).keys())
            self.failed[name] = FailedFarm(setup, str(fault), position, alarms, time())
            self.farms.pop(name, None)

    async def _outdated(self, setup: Setup, keys: list[Key], entries: Mapping[bytes, bytes]) -> Stored | None:
        """What to restore from, unless the monitor in memory is as new as the table and the setup."""
        name, engine = setup.farm.name, self.runner.engine
        if not (live := self.farms.get(name)) or live.position < newest_position(keys):
            return await engine.run(read_stored, keys, entries, restoring=True)
        if live.setup.fingerprint == setup.fingerprint:
            return None
        return Stored(await engine.run(live.save), [], live.position, {live.setup.fingerprint})

    async def _restore(self, setup: Setup, stored: Stored) -> None:
        name = setup.farm.name
        live, alarms = await self.runner.build(setup, stored)
        if stored.setups - {setup.fingerprint}:
            log.info("%s: its configuration or bundle has changed; history and open alarms are kept", name)
            # Under the new setup the journal may raise alarms that nobody has been told of.
            await self.runner.announce(alarms)
            await self.runner.snapshot(live)
        if stored.kept:
            cause = "it is catching up on the inputs that were kept while it had failed"
            log.info("%s: %s", name, cause)
            position, kept = stored.kept[-1].position, deque(stored.kept)
            self.failed[name] = FailedFarm(
                setup, cause, position, live.view.status.alarms, time(), live, kept
            )
            self.farms.pop(name, None)
        else:
            self._adopt(
                live, "from the beginning" if stored.position == Position() else "from its stored state"
            )

    def _adopt(self, live: LiveFarm, how: str) -> None:
        name, status = live.setup.farm.name, live.view.status
        self.farms[name] = live
        self.failed.pop(name, None)
        self.runner.metrics.adopt(name)
        log.info("%s: monitoring, %s", name, how)
        if live.setup.bundle is None and any(status.learning):
            log.warning("%s: no bundle, so it learns from the first 30 days of records", name)
        for change in status.changed_settings:
            log.warning("%s: %s", name, change)
        for detector, reason in status.off.items():
            log.info("%s: %s is off: %s", name, detector, reason)

    async def _advance(self, name: str, arrivals: list[tuple[Any, FarmBatch]]) -> None:
        turn, position, began = [], self._holder(name).position, monotonic()
        for message, batch in arrivals:
            if following := position.after(message.offset, batch.packed_ms):
                turn.append(Entry(position := following, batch))
        if turn and (live := self.farms.get(name)):
            with self._contained(live.setup):
                await self.runner.feed(live, [entry.batch for entry in turn])
        await self._journal(name, turn)
        self.runner.metrics.processing.labels("monitor").observe(monotonic() - began)

    async def _journal(self, name: str, entries: list[Entry]) -> None:
        holder = self._holder(name)
        setup = holder.setup.fingerprint if isinstance(holder, LiveFarm) else KEPT
        for entry in entries:
            await self.runner.checkpoints(name).journal(holder.position, *entry, setup)
            holder.position = entry.position
        if isinstance(holder, FailedFarm) and holder.mended:
            holder.kept += entries

    async def _catch_up(self, failed: FailedFarm, live: LiveFarm) -> None:
        turn = _next_turn(failed.kept)
        position, last = turn[-1]
        if last.command is None:
            await self.runner.feed(live, [entry.batch for entry in turn])
        else:
            failed.mended = live = await replace_state(self.runner, failed, last, position)
        live.position = position
        if live.snapshot_due() or not failed.kept:
            await self.runner.snapshot(live)
        if not failed.kept:
            self._adopt(live, "having caught up")

    async def _obey(self, name: str, message: Any, batch: FarmBatch) -> None:
        """A command that fails leaves the farm as it was, unless it has no state to go on from."""
        holder = self._holder(name)
        position = holder.position.after(message.offset, batch.packed_ms)
        if not position or "replace" not in (batch.command or ()):
            return
        try:
            live = await replace_state(self.runner, holder, batch, position)
        except FarmFault as fault:
            log.error("%s: its state was not replaced: %s", name, fault, exc_info=fault.__cause__)
            self._reject(message, "failed_command", str(fault), name)
            if isinstance(holder, LiveFarm):
                # The attempt may have sent events, which the alarm topic is then checked for.
                holder.announcements += 1
            if holder.position == Position() and is_restore(batch):
                with self._contained(holder.setup):
                    raise FarmFault(f"its backup could not be restored: {fault}") from None
                await self._journal(name, [Entry(position, batch)])
        else:
            self._adopt(live, "from the state that `rotorwatch state` gave it")

    def _holder(self, name: str) -> LiveFarm | FailedFarm:
        return self.farms.get(name) or self.failed[name]

    def _reject(self, message: Any, reason: str, detail: str, farm: str | None = None) -> None:
        origin = message.partition, message.offset
        self.runner.rejections.add(reason, farm, message.topic, origin, lambda: {"detail": detail})


def _next_turn(waiting: deque[_Placed]) -> list[_Placed]:
    return [waiting.popleft() for _ in range(turn_length(batch for _, batch in waiting))]
