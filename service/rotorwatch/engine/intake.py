"""Messages in any order and in any parts, to closed windows on the ten-minute grid.

Each row's fate depends on its own turbine's rows alone, so neither batching nor interleaving can matter.
A row for a window that its turbine has passed is held, and let in before the turbine's next window or at
a tick. The windows that it changes are then run again.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Plain, grouped
from rotorwatch.domain.config import Farm
from rotorwatch.domain.outputs import Rejection
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import DAY_S, SLOT_S, SLOTS_PER_DAY, STEP_S, STEP_SLOTS, iso
from rotorwatch.engine.clock import TurbineClock
from rotorwatch.engine.intake_rows import Batch, dump_rows, load_rows, reject
from rotorwatch.engine.leaps import Leaps
from rotorwatch.engine.readings import Readings
from rotorwatch.engine.wrong_clocks import Causes, strays
from rotorwatch.screening.averaging import FAST_S, JITTER_S
from rotorwatch.screening.ranges import usable
from rotorwatch.screening.screen import Hints
from rotorwatch.state.labelled import Labels, by_name

MAX_BACKLOG_RECORDS = 5_000_000
"""Per farm: rows that wait for a slower turbine."""
_LEAST_RUN = 50
_STEPS_PER_DAY = DAY_S // STEP_S
_IDLE_STEPS = 14 * _STEPS_PER_DAY
"""After this long with no message from any turbine, empty windows are skipped."""
_FAR_BEHIND_SLOTS = SLOTS_PER_DAY // 2
_UNREAD_AFTER_S = 2 * SLOT_S


class Step(NamedTuple):
    end: int
    raw: Floats
    """(turbine, slot, signal)"""
    heard: Flags
    """(turbine, slot): a record came, even if it held no value."""
    hints: Hints
    conflicts: list[Rejection]


class Intake:
    def __init__(self, farm: Farm) -> None:
        self.farm = farm
        self.clocks = [self._new_clock() for _ in farm.turbines]
        self.counts: Counter[str] = Counter()
        self.readings = Readings(farm)
        self.accepted: list[Records] = []
        """Each turbine's rows in order of arrival, until the monitor takes them for the record path."""
        self.late_steps = farm.late_days * _STEPS_PER_DAY
        self.first_changeable_step = 0
        """Earlier windows cannot be run again."""
        self.next_step: int | None = None
        self.last_heard_step = 0
        self._held: defaultdict[int, list[Records]] = defaultdict(list)
        """By the step before which they are let in."""
        self._doubted = [Leaps() for _ in farm.turbines]
        self._causes = Causes()
        self._usable_at = np.zeros((len(farm.turbines), len(farm.tags)), np.int64)

    @property
    def closed(self) -> int | None:
        """The end of the last closed window."""
        return None if self.next_step is None else self.next_step * STEP_S

    @property
    def held(self) -> int:
        return sum(len(part) for parts in self._held.values() for part in parts)

    @property
    def backlog(self) -> int:
        return self.readings.count(self.next_step or 0) + self.held

    def unread(self) -> Flags:
        """(turbine, signal): the tags of which its latest records hold no usable value."""
        latest = np.array([(clock.latest or 0) * SLOT_S for clock in self.clocks])
        return np.asarray(latest[:, None] - self._usable_at >= _UNREAD_AFTER_S)

    def add(self, records: Records) -> list[Rejection]:
        with np.errstate(over="ignore"):
            values = records.values.astype(np.float32, order="C")
        turbines, times = records.turbine.astype(np.int64), records.time.astype(np.int64)
        rows = self._take_runs(replace(records, turbine=turbines, time=times, values=values))
        batch = Batch(self.farm, rows, MAX_BACKLOG_RECORDS - self.backlog)
        newest = max(clock.latest or 0 for clock in self.clocks) if self.next_step is None else 0
        for row, (turbine, time) in enumerate(zip(rows.turbine.tolist(), rows.time.tolist(), strict=True)):
            clock = self.clocks[turbine]
            slot = clock.slot_of(time)
            if self.next_step is None and self.late_steps:
                clock.behind |= slot < newest - _FAR_BEHIND_SLOTS
                newest = max(newest, clock.latest or 0)
            if clock.leaps(slot):
                self._doubt(batch, row, turbine, slot)
                continue
            if self._doubted[turbine] and slot > (clock.latest or 0):
                self._go_on(batch, turbine, slot)
            self._take(batch, row, turbine, time, slot)
        return self._file(batch)

    def note_cause(self, turbine: str, time: int, cause: str, kind: str = "values") -> None:
        """What was wrong with a turbine's messages at this time, for any alarm about them to quote."""
        self._causes.noted[kind][turbine] = time, cause

    def tick(self, time: int, turbines: list[int]) -> list[Rejection]:
        slot, rejections = time // SLOT_S, []
        astray, start = self._strays()
        for turbine in turbines:
            if turbine in astray and slot >= start:
                rejections += self._disown(turbine, time)
            rejections += self._believe(turbine, slot)
            self.clocks[turbine].raise_floor(slot)
        return rejections

    def due(self) -> int | None:
        """The next step that every turbine has passed, and that has anything to run or to let in."""
        limit = min(clock.passed for clock in self.clocks)
        if limit <= (self.next_step or 0) or self._strays()[0]:
            return None
        steps = [step for step in (self.following(self.next_step or 0), *self._held) if step is not None]
        return step if (step := min(steps, default=limit)) < limit else None

    def following(self, step: int) -> int | None:
        """This step, or after a long silence the next that has readings."""
        return step if 0 < step <= self.last_heard_step + _IDLE_STEPS else self.readings.first_step(step)

    def window(self, step: int) -> Step | None:
        """Steps must come in order. None for one that is skipped."""
        raw, heard, conflicts = self.readings.assemble(step)
        self.readings.close(step)
        if np.count_nonzero(heard):
            self.last_heard_step = step
        if step > self.last_heard_step + _IDLE_STEPS:
            return None
        end = (step + 1) * STEP_S
        return Step(end, raw, heard, self._causes.hints(end, self.farm.turbines, self.clocks), conflicts)

    def let_in(self, step: int | None, closed_before: int) -> tuple[int | None, list[Rejection]]:
        """The rows held for this step, or all. Returns the first of the closed steps that they change."""
        due = [at for at in sorted(self._held) if step is None or at <= step]
        if not due:
            return None, []
        rows = Records.join([part for at in due for part in self._held.pop(at)])
        near = np.concatenate([rows.time - FAST_S, rows.time + FAST_S + JITTER_S]) // STEP_S
        steps = [at for at in np.unique(near).tolist() if self.first_changeable_step <= at < closed_before]
        before = [self.readings.assemble(at) for at in steps]
        repeats, conflicts = self.readings.add(rows, np.ones(len(rows), bool))
        self.counts["repeated"] += repeats
        changed = []
        for at, earlier in zip(steps, before, strict=True):
            now = self.readings.assemble(at)
            if not np.array_equal(now.raw, earlier.raw, equal_nan=True) or (now.heard != earlier.heard).any():
                changed.append(at)
            conflicts += [one for one in now.conflicts if one not in earlier.conflicts]
        for at in steps:
            self.readings.close(at)
        return min(changed, default=None), conflicts

    def dump(self) -> Plain:
        step = self.next_step or 0
        return {
            "clocks": [clock.dump() for clock in self.clocks],
            "next_step": self.next_step,
            "last_filled_step": self.last_heard_step,
            "waiting": dump_rows(self.readings.rows(since=step)),
            "doubted": dump_rows([leap for leaps in self._doubted for leap in leaps.values()]),
            "closed": dump_rows(self.readings.rows(before=step)),
            "held": [[at, dump_rows(parts)] for at, parts in self._held.items()],
            "averaged": [[at, self.farm.turbines[turbine]] for at, turbine in sorted(self.readings.averaged)],
            "usable_at": self._usable_at,
            "causes": self._causes.noted,
        }

    def load(self, stored: Plain, then: Labels) -> None:
        index = self.farm.turbine_index
        self.next_step, self.last_heard_step = stored["next_step"], stored["last_filled_step"]
        known = dict(zip(then["turbine"], stored["clocks"], strict=True))
        for turbine, (name, clock) in enumerate(zip(self.farm.turbines, self.clocks, strict=True)):
            if name in known:
                clock.load(known[name], same_tags=tuple(then["signal"]) == self.farm.tags)
                self._usable_at[turbine] = (clock.latest or 0) * SLOT_S
            elif self.next_step is not None:
                clock.raise_floor(self.next_step * STEP_SLOTS)
        for kind in ("closed", "waiting"):
            if part := stored.get(kind):
                self.readings.load(load_rows(self.farm, part, then), closed=kind == "closed")
        for at, part in stored.get("held", ()):
            if len(rows := load_rows(self.farm, part, then)):
                self._held[at].append(rows)
        if stored["doubted"]:
            leaps = load_rows(self.farm, stored["doubted"], then)
            for row, (turbine, time) in enumerate(
                zip(leaps.turbine.tolist(), leaps.time.tolist(), strict=True)
            ):
                slot = self.clocks[turbine].slot_of(time)
                if not self._doubted[turbine].keep(self.farm, slot, leaps[row : row + 1]):
                    self.counts["repeated"] += 1
        self.readings.averaged = {
            (at, index[name]) for at, name in stored.get("averaged", ()) if name in index
        }
        if "usable_at" in stored:
            self._usable_at = by_name(stored["usable_at"], ["turbine", "signal"], then, self.farm.labels, 0)
        for kind, causes in stored.get("causes", {}).items():
            self._causes.noted[kind] = {name: (time, cause) for name, (time, cause) in causes.items()}

    def _new_clock(self) -> TurbineClock:
        return TurbineClock(self.farm.lateness_minutes * 60 // SLOT_S)

    def _take_runs(self, rows: Records) -> Records:
        """A short cut for tidy backfills, to the same result. Returns the rows that it leaves."""
        may_stray = self.next_step is None and self.late_steps
        if len(rows) < _LEAST_RUN or may_stray or self.backlog + len(rows) > MAX_BACKLOG_RECORDS:
            return rows
        good, taken = usable(self.farm, rows.values), np.zeros(len(rows), bool)
        for turbine, own in grouped(rows.turbine):
            times = rows.time[own]
            if len(own) < _LEAST_RUN or self._doubted[turbine] or (times % SLOT_S).any():
                continue
            # The last two go the usual way, since their tags say whether a window is complete.
            in_order, head = times[-3] < times[-2] < times[-1] <= times[-3] + DAY_S, own[:-2]
            if in_order and self.clocks[turbine].take_run(times[:-2] // SLOT_S, good[head]):
                taken[head] = True
                usable_at = (good[head] * times[:-2, None]).max(0)
                self._usable_at[turbine] = np.maximum(self._usable_at[turbine], usable_at)
        self.accepted.append(run := rows[taken])
        self.readings.add(run, np.zeros(len(run), bool))
        self.counts["accepted"] += len(run)
        return rows[~taken]

    def _take(self, batch: Batch, row: int, turbine: int, time: int, slot: int) -> None:
        clock, tags = self.clocks[turbine], batch.tags[row]
        step, seen = slot // STEP_SLOTS, clock.has(slot)
        out_of_reach = step < clock.passed and step < max(
            clock.passed - self.late_steps, self.first_changeable_step
        )
        far_behind = not seen and slot < clock.passed * STEP_SLOTS - _FAR_BEHIND_SLOTS // 2
        if far_behind and (out_of_reach or slot > (clock.latest or 0)):
            self._causes.blame_clock(self.farm.turbines[turbine], clock, time)
        if seen and batch.empty[row]:
            return
        if seen and out_of_reach and clock.had_tags(slot, tags):
            self.counts["repeated"] += 1
        elif out_of_reach:
            batch.rejections.append(self._too_late(batch.rows, row))
        elif len(batch.taken) >= batch.room and self._is_leading(clock):
            detail = f"{MAX_BACKLOG_RECORDS} records already wait for slower turbines; send those first"
            batch.rejections.append(reject(self.farm, batch.rows, row, "backlog", detail))
        else:
            if batch.empty[row]:
                time = batch.rows.time[row] = slot * SLOT_S
            elif time % SLOT_S:
                clock.note_off_grid(slot, time)
            # A reading can show that its neighbour, in the window before, was a sample.
            reaches = (time - FAST_S) // STEP_S if clock.off_grid >= slot - 1 else step
            batch.taken.append(
                (row, clock.passed if reaches < clock.passed else 0, seen or time % SLOT_S > 0)
            )
            if not seen:
                self.counts["accepted"] += 1
                self.counts["late"] += step < clock.passed
            clock.take(slot, tags)

    def _file(self, batch: Batch) -> list[Rejection]:
        if batch.taken:
            places, held_for, may_repeat = np.array(batch.taken).T
            rows, now = batch.rows[places], held_for == 0
            self.accepted.append(rows)
            np.maximum.at(self._usable_at, rows.turbine, batch.usable[places] * rows.time[:, None])
            repeats, conflicts = self.readings.add(rows if now.all() else rows[now], may_repeat[now] > 0)
            self.counts["repeated"] += repeats
            batch.rejections += conflicts
            for step in np.unique(held_for[~now]).tolist():
                self._held[step].append(rows[held_for == step])
        rejections, batch.taken, batch.rejections = batch.rejections, [], []
        return rejections

    def _is_leading(self, clock: TurbineClock) -> bool:
        """The turbines that the others wait for are always let in."""
        return clock.passed > (self.readings.first_step(self.next_step or 0) or 0) + 7 * _STEPS_PER_DAY

    def _doubt(self, batch: Batch, row: int, turbine: int, slot: int) -> None:
        doubted = self._doubted[turbine]
        if slot in self.clocks[turbine].refuted:
            self.counts["repeated"] += 1
            return
        if not doubted.keep(self.farm, slot, batch.rows[np.array([row])]):
            self.counts["repeated"] += 1
        if doubted.confirmed:
            batch.rejections = self._file(batch) + self._believe(turbine, min(doubted) + 1)

    def _go_on(self, batch: Batch, turbine: int, slot: int) -> None:
        """The turbine goes on below its leaps. Near ones may be live records ahead of a buffer."""
        clock, doubted = self.clocks[turbine], self._doubted[turbine]
        if min(doubted) < slot:
            batch.rejections = self._file(batch) + self._believe(turbine, slot)
        detail = f"the turbine's records go on at {iso(slot * SLOT_S)}"
        refuted = [leap for leap in doubted if leap > slot + self.late_steps * STEP_SLOTS]
        batch.rejections += [reject(self.farm, doubted.pop(leap), 0, "future", detail) for leap in refuted]
        clock.refute(refuted)

    def _believe(self, turbine: int, before: int) -> list[Rejection]:
        """Take the doubted records before a slot, and those that follow on from them."""
        clock, rejections = self.clocks[turbine], []
        for rows in self._doubted[turbine].believed(clock, before):
            batch = Batch(self.farm, rows, MAX_BACKLOG_RECORDS)
            for row, time in enumerate(rows.time.tolist()):
                self._take(batch, row, turbine, time, clock.slot_of(time))
            rejections += self._file(batch)
        return rejections

    def _strays(self) -> tuple[list[int], int]:
        return strays(self.clocks, _IDLE_STEPS * STEP_SLOTS) if self.next_step is None else ([], 0)

    def _disown(self, turbine: int, now: int) -> list[Rejection]:
        parts, latest = self.readings.remove(turbine), self.clocks[turbine].latest or 0
        self.clocks[turbine] = self._new_clock()
        self.clocks[turbine].raise_floor(now // SLOT_S)
        self._causes.blame_clock(self.farm.turbines[turbine], self.clocks[turbine], latest * SLOT_S)
        return [self._too_late(part, row) for part in parts for row in range(len(part))]

    def _too_late(self, rows: Records, row: int) -> Rejection:
        clock = self.clocks[rows.turbine[row]]
        limit = max(clock.passed - self.late_steps, min(clock.passed, self.first_changeable_step)) * STEP_S
        detail = (
            f"this turbine takes no record before {iso(limit)} any more; check its clock, or for older "
            "history run `rotorwatch state rebuild`"
        )
        return reject(self.farm, rows, row, "late", detail)
