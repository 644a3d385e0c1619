"""One turbine's status events as a timeline in which every second has one state."""

import heapq
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, get_args
from zlib import crc32

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Plain
from rotorwatch.domain.events import Status
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.reliability import State
from rotorwatch.domain.signals import PRODUCING_SHARE
from rotorwatch.domain.time import DAY_S, SLOT_S, STEP_SLOTS, to_seconds
from rotorwatch.models.reliability.status_mapping import UNASSIGNED, Meaning, StatusMapping

_RANK = {state: rank for rank, state in enumerate(get_args(State))}
STOPS = tuple(state for state, rank in _RANK.items() if rank < _RANK["no_information"])
UNCLASSIFIED = "unclassified"
NEVER = 2**40
CASCADE_S = 60
"""Alarms this close to the first are taken to be its consequences."""
PROOF_SLOTS = 3
"""So many records of production in a row prove that a turbine runs, whatever its log says."""
_FULL_LOAD = 0.95
_PLACEHOLDER_S = 2 * 365 * DAY_S


class Span(NamedTuple):
    start: int
    end: int
    state: str
    subsystem: str = UNASSIGNED
    assembly: str = UNASSIGNED


def stated_end(event: Status) -> int | None:
    """None for an open event. Some historians write a distant date for "not yet"."""
    end = None if event.end is None else to_seconds(event.end)
    return None if end is None or end - event.seconds > _PLACEHOLDER_S else end


def shows_ends(event: Status, meaning: Meaning) -> bool:
    """Whether this row shows that its log states when stops end, and so is no log of state changes."""
    return (meaning.state is None or meaning.state in STOPS) and stated_end(event) is not None


def left_open(rows: Sequence[Status], meanings: Sequence[Meaning]) -> list[Status]:
    """The unsure rows that may still be under way, in a log that gives most rows their end.

    An alarm that is still on cannot come again, so one that does is a passing message.
    """
    lasting = [pair for pair in zip(rows, meanings, strict=True) if pair[1].state in (None, *STOPS)]
    if 2 * sum(stated_end(row) is not None for row, _ in lasting) < len(lasting):
        return []
    alarms = defaultdict[tuple[str, str], list[Status]](list)
    for row, meaning in lasting:
        if not meaning.is_stated:
            alarms[row.turbine, row.code or row.message].append(row)
    found = []
    for own in alarms.values():
        last = max(own, key=lambda row: (row.time, stated_end(row) or 0))
        if {row.time for row in own} - {row.time for row in own if stated_end(row)} == {last.time}:
            found.append(last)
    return found


def in_a_row(flags: Flags) -> Flags:
    """For each slot that has enough after it, whether PROOF_SLOTS true ones begin there."""
    count = max(len(flags) - PROOF_SLOTS + 1, 0)
    return np.asarray(np.logical_and.reduce([flags[at : at + count] for at in range(PROOF_SLOTS)]))


class StopLog:
    """The order in which events are added does not matter. All state is JSON, in `stored`.

    An open row that is not surely understood is a state in a log of state changes. In a log that `has_ends`
    it is a passing message, of which only each day's last time is kept.
    """

    def __init__(self, stored: Plain | None = None, has_ends: bool = False) -> None:
        self._stored = stored = {} if stored is None else stored
        self._entries: dict[str, Plain] = stored.setdefault("entries", {})
        self._resumes: list[int] = stored.setdefault("resumes", [])
        self._messages: list[int] = stored.get("messages", [])
        self._has_ends = has_ends

    def add(self, event: Status, meaning: Meaning) -> bool:
        """Whether the row may cover some time."""
        start, end, state = event.seconds, stated_end(event), meaning.state or UNCLASSIFIED
        unsure = end is None and not meaning.is_stated
        if state == "note" or (end is not None and end < start and state != "running"):
            return False
        if unsure and state in (UNCLASSIFIED, "running"):
            self._note_message(start)
        if state == "running":
            self._stored["tells_of_running"] = True
        if unsure and self._has_ends:
            return False
        if state == "running" and not unsure:
            insort(self._resumes, start)
            return False
        # An event is often sent twice: when it begins, and again with its end.
        name = f"{event.code}\n{event.message}\n{event.status}"
        key = f"{start} {crc32(name.encode(errors='replace')):x}"
        known = self._entries.get(key)
        if known is None or (end or 0) > (known["end"] or 0):
            entry = {"start": start, "end": end, "meaning": [state, *meaning[1:3]], "proof": None}
            self._entries[key] = entry | {"unsure": True} if unsure else entry
        return True

    def leave_open(self, start: int) -> None:
        """Unclassified until the turbine is seen to run. Unlike a state, it ends nothing."""
        entry = {"start": start, "end": None, "meaning": [UNCLASSIFIED], "proof": None}
        self._entries[f"{start} open"] = entry | {"unsure": True, "left_open": True}

    def holds_ends(self) -> bool:
        return any(entry["end"] and entry["meaning"][0] in STOPS for entry in self._entries.values())

    def _note_message(self, time: int) -> None:
        times = self._messages = self._stored.setdefault("messages", [])
        first, end = (bisect_left(times, (time // DAY_S + days) * DAY_S) for days in (0, 1))
        times[first:end] = [max([time, *times[first:end]])]

    def observe(self, start: int, load: Floats) -> None:
        """Note when records (power over rated, per slot from `start`) first disprove each open event."""
        proofs: dict[float, Sequence[int]] = {}
        for entry in self._entries.values():
            if entry["end"] is None and entry["proof"] is None:
                least = _FULL_LOAD if entry["meaning"][0] == "curtailed" else PRODUCING_SHARE
                if least not in proofs:
                    proofs[least] = (start + SLOT_S * np.flatnonzero(in_a_row(load > least))).tolist()
                at = bisect_left(proofs[least], entry["start"])
                entry["proof"] = proofs[least][at] if at < len(proofs[least]) else None

    def events(self) -> list[Span]:
        """Every event with the end that holds for it, or NEVER. They may overlap."""
        # A log that never says "running" may be a list of alarms, in which the next row ends nothing.
        events, has_states = [], self._stored.get("tells_of_running")
        for key, span in self._resolve().items():
            if span.state in STOPS and self._entries[key].get("unsure") and not has_states:
                events.append(Span(span.start, span.end, UNCLASSIFIED))
            elif span.state in STOPS and (doubted := self._doubted(key)) < span.end:
                events += [span._replace(end=doubted), Span(doubted, span.end, UNCLASSIFIED)]
            elif span.state != "running":
                events.append(span)
        return events + [
            Span(one["start"], min(self._resumed(one["start"]), one["proof"] or NEVER), UNCLASSIFIED)
            for one in self._entries.values()
            if "left_open" in one
        ]

    def forget(self, before: int, most: int) -> None:
        """Drop what ended before this time, and the oldest of what remains beyond `most` events."""
        kept = sorted((span, key) for key, span in self._resolve().items() if span.end >= before)[-most:]
        entries = {key: {**self._entries[key], "meaning": list(span[2:])} for span, key in kept}
        if self._messages:
            needed = {self._first_message(key) for key in entries}
            self._messages[:] = [time for time in self._messages if time >= before or time in needed]
        self._entries.clear()
        self._entries.update(entries)
        del self._resumes[: max(bisect_left(self._resumes, before), len(self._resumes) - most)]

    def crowded_until(self, most: int) -> int:
        """The time up to which the log must be forgotten to leave half of `most`, if it holds more."""
        starts = sorted(e["start"] for e in self._entries.values()) if len(self._entries) > most else []
        return max((times[-most // 2] for times in (starts, self._resumes) if len(times) > most), default=0)

    def _resolve(self) -> dict[str, Span]:
        spans, cascades = {}, list[list[tuple[str, Span]]]()
        unended = []
        for key, entry in self._entries.items():
            if self._has_ends and entry.get("unsure"):
                continue
            if entry["end"] is None:
                unended.append((Span(entry["start"], self._resumed(entry["start"]), *entry["meaning"]), key))
            else:
                spans[key] = Span(entry["start"], entry["end"], *entry["meaning"])
        for span, key in sorted(unended):
            if cascades and _follows_from(cascades[-1][0][1], span):
                cascades[-1].append((key, span))
            else:
                cascades.append([(key, span)])
        previous = Span(0, 0, "running")
        for at, cascade in enumerate(cascades):
            replaced = cascades[at + 1][0][1].start if at + 1 < len(cascades) else NEVER
            for key, span in cascade:
                end, proof = min(span.end, replaced), self._entries[key]["proof"]
                # The log's own end is exact to the second, so it holds unless it comes too late.
                span = span._replace(end=proof) if proof and end > proof + PROOF_SLOTS * SLOT_S else span
                cause = previous if span.assembly == UNASSIGNED and _carries_on(previous, span) else span
                spans[key] = Span(span.start, min(end, span.end), span.state, *cause[3:])
            previous = min((spans[key] for key, _ in cascade), key=precedence)
        return spans

    def _first_message(self, key: str) -> int | None:
        """Of the passing messages after an event with no end."""
        entry = self._entries[key]
        at = bisect_right(self._messages, entry["start"] + CASCADE_S)
        return self._messages[at] if entry["end"] is None and at < len(self._messages) else None

    def _doubted(self, key: str) -> int:
        """A passing message may have meant "back in operation", so an open stop is not believed for long."""
        message = self._first_message(key)
        return NEVER if message is None or not self._has_ends else (message // DAY_S + 2) * DAY_S

    def _resumed(self, after: int) -> int:
        at = bisect_right(self._resumes, after)
        return self._resumes[at] if at < len(self._resumes) else NEVER


def stop_events(
    rows: Sequence[Status], mapping: StatusMapping, history: History | None = None
) -> dict[str, list[Span]]:
    """Of each turbine that has rows. Production in `history` ends the events that the log leaves open."""
    meanings = [mapping.meaning(row) for row in rows]
    has_ends = any(map(shows_ends, rows, meanings))
    logs = {name: StopLog(has_ends=has_ends) for name in sorted({row.turbine for row in rows})}
    for row, meaning in zip(rows, meanings, strict=True):
        logs[row.turbine].add(row, meaning)
    for row in left_open(rows, meanings):
        logs[row.turbine].leave_open(row.seconds)
    if history:
        for name, power in zip(history.farm.turbines, history.role("power"), strict=True):
            if name in logs:
                logs[name].observe(history.start, power / history.farm.rated_power_kw)
    return {name: log.events() for name, log in logs.items()}


def logged_events(history: History) -> dict[str, list[Span]]:
    """By turbine, from the status events that come with a history."""
    rows = [event for event in history.events if isinstance(event, Status)]
    return stop_events(rows, StatusMapping(history.farm.reliability), history) if rows else {}


def _follows_from(first: Span, later: Span) -> bool:
    both_stop = first.state in STOPS and later.state in STOPS
    soon = later.start < min(first.start + CASCADE_S, first.end)
    return later.start == first.start or (both_stop and soon)


def _carries_on(earlier: Span, later: Span) -> bool:
    """A repair, or a bare "stopped", that follows a fault belongs to the same assembly."""
    repair = ("fault", "maintenance", "other")
    return earlier.end >= later.start and earlier.state in repair and later.state in repair


def precedence(span: Span) -> tuple[int, bool, int, str, str]:
    """The graver state comes first, then an event that names its assembly, then the earlier one."""
    return _RANK[span.state], span.assembly == UNASSIGNED, span.start, span.subsystem, span.assembly


def timeline(events: Iterable[Span], start: int, until: int) -> list[Span]:
    """The events of a period with overlaps resolved, in order. What they leave uncovered is running."""
    waiting = sorted((e for e in events if e.start < until and e.end > max(start, e.start)), reverse=True)
    active: list[tuple[tuple[int, bool, int, str, str], Span]] = []
    spans, now = [], start
    while now < until and (waiting or active):
        if not active:
            now = max(now, waiting[-1].start)
        while waiting and waiting[-1].start <= now:
            event = waiting.pop()
            heapq.heappush(active, (precedence(event), event))
        holder = active[0][1]
        end = min(holder.end, waiting[-1].start if waiting else until, until)
        spans.append(Span(now, end, *holder[2:]))
        now = end
        while active and active[0][1].end <= now:
            heapq.heappop(active)
    return spans


def marks(events: Iterable[Span], start: int, load: Floats) -> tuple[Flags, Flags]:
    """The slots that a stop touches, and those that curtailment does. `load` covers whole windows."""
    stopped, curtailed, throughout = np.zeros((3, len(load)), bool)
    for event in events:
        if event.end > max(start, event.start):
            first, end = max(event.start - start, 0), event.end - start
            touched = slice(first // SLOT_S, -(-end // SLOT_S))
            if event.state == "curtailed":
                curtailed[touched] = True
            elif event.state in STOPS:
                stopped[touched] = throughout[-(-first // SLOT_S) : end // SLOT_S] = True
    # A stated end can be wrong too: steady production in the midst of a stop is still monitored.
    disproved = in_a_row(throughout & (load > PRODUCING_SHARE))
    disproved &= np.arange(len(disproved)) % STEP_SLOTS <= STEP_SLOTS - PROOF_SLOTS
    return stopped & (np.convolve(disproved, np.ones(PROOF_SLOTS)) == 0), curtailed
