"""Learn from power and wind which rows of a status log stop the turbine. It needs no word of the log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rotorwatch.domain.arrays import Flags, Plain
from rotorwatch.domain.events import Status
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.reliability import ReliabilitySettings, State, StateRule
from rotorwatch.domain.time import HOUR_S, SLOT_S, SLOTS_PER_HOUR
from rotorwatch.models.power.conditions import IDLE_LOAD
from rotorwatch.models.reliability.row_kinds import RowKind, row_kinds, selector
from rotorwatch.models.reliability.status_mapping import StatusMapping
from rotorwatch.models.reliability.stops import PROOF_SLOTS, STOPS, UNCLASSIFIED

_WIND_MARGIN_M_S = 1.0
"""Just above calm a healthy turbine may still stand, so those records prove no stop."""
_MOST_PRODUCING_IN_A_STOP = 0.05
_LEAST_PRODUCING_IF_HARMLESS = 0.8
_LEAST_CALM = 0.9
_FEWEST_CALM_ROWS = 3
_LEAST_OF_ALL_CALM = 0.25
"""Service and untwisting are done in calm too, but only a wait for wind fills much of it."""
_FARTHEST_SHIFT_SLOTS = 14 * SLOTS_PER_HOUR
_FEWEST_ONSETS = 4
_DOUBTING_SLOTS = 6 * SLOTS_PER_HOUR


class Evidence(NamedTuple):
    """Records that lie wholly within the rows of a kind."""

    producing: int
    standing: int
    """In enough wind to produce."""
    calm: int


@dataclass(frozen=True)
class Proposal:
    """A rule for one kind of row, with the records behind it."""

    kind: RowKind
    evidence: Evidence
    state: State | None
    """What the records show, where the rules know no better. None if they do not settle it."""
    fields: Plain

    @property
    def rule(self) -> Plain:
        return {"state": self.state or self.kind.meaning.state or UNCLASSIFIED, **self.fields}

    def summary(self) -> Plain:
        hours = {f"{name}_hours": slots / SLOTS_PER_HOUR for name, slots in self.evidence._asdict().items()}
        return {
            "kind": self.kind.name,
            "rows": self.kind.rows,
            "hours": self.kind.hours,
            **hours,
            "rule": self.rule,
        }


@dataclass(frozen=True)
class Learnt:
    proposals: list[Proposal]
    """Of every kind of row that lasts and that no rule is sure of. The longest standstill comes first."""
    remarks: list[str]

    def applied_to(self, settings: ReliabilitySettings) -> ReliabilitySettings:
        """The user's own rules stay ahead, up to the first that is a guess or leaves its rows open."""
        own = settings.states
        first = next(
            (at for at, rule in enumerate(own) if rule.guess or rule.state == UNCLASSIFIED), len(own)
        )
        learnt = [StateRule(**proposal.rule) for proposal in self.proposals if proposal.state]
        return settings.model_copy(update={"states": (*own[:first], *learnt, *own[first:])})


def learn(rows: Sequence[Status], settings: ReliabilitySettings, history: History) -> Learnt:
    kinds = row_kinds(rows, StatusMapping(settings))
    records = _Records(history, settings.calm_wind_m_s, [row.seconds for row in rows])
    lasting = [kind for kind in kinds if kind.hours]
    evidence = [records.during(kind) for kind in lasting]
    shift_s = records.shift_s(lasting)
    remarks = []
    if shift_s:
        remarks.append(
            f"the log's rows meet the records' stops only when moved by {shift_s / HOUR_S:+.1f} h, "
            "so nothing is learnt from them; correct `timezone` or `clocks`"
        )
    explained = np.zeros_like(records.standing)
    for kind, seen in zip(lasting, evidence, strict=True):
        stated = kind.meaning.is_stated and kind.meaning.state in STOPS
        if stated or _stops(seen):
            explained |= records.covered(kind)
        if stated and not shift_s and seen.producing > max(seen.standing + seen.calm, _DOUBTING_SLOTS):
            remarks.append(
                f"{kind.name[:80]!r} counts as a stop, yet the turbine produced in "
                f"{seen.producing / SLOTS_PER_HOUR:,.1f} of its {kind.hours:,.1f} h; check its rule"
            )
    proposals = [
        Proposal(
            kind, seen, None if shift_s else _verdict(kind, seen, records, explained), selector(kind, kinds)
        )
        for kind, seen in zip(lasting, evidence, strict=True)
        if not kind.meaning.is_stated
    ]
    proposals.sort(
        key=lambda one: (one.rule["state"] in ("note", "running"), -one.evidence.standing, -one.kind.hours)
    )
    return Learnt(proposals, remarks)


def _stops(seen: Evidence) -> bool:
    in_wind = seen.producing + seen.standing
    rarely_produces = seen.producing <= _MOST_PRODUCING_IN_A_STOP * in_wind
    return seen.standing >= PROOF_SLOTS and rarely_produces and seen.calm < _LEAST_CALM * sum(seen)


def _verdict(kind: RowKind, seen: Evidence, records: "_Records", explained: Flags) -> State | None:
    """A warning that lasts through another row's stop is not blamed for it."""
    guess = kind.meaning.state
    if _stops(seen):
        return guess if guess in (*STOPS, "no_information") else "other"
    harmless: State = "note" if kind.has_end else "running"
    alone = int((records.covered(kind) & records.standing & ~explained).sum())
    if seen.producing >= max(PROOF_SLOTS, _LEAST_PRODUCING_IF_HARMLESS * (seen.producing + alone)):
        return guess if guess in ("curtailed", "no_information") else harmless
    calm = seen.calm >= max(PROOF_SLOTS, _LEAST_CALM * sum(seen)) and kind.rows >= _FEWEST_CALM_ROWS
    fills_calm = calm and seen.calm >= _LEAST_OF_ALL_CALM * records.all_calm(kind)
    return harmless if fills_calm and guess is None else None


class _Records:
    """Flags are shaped (turbine, slot). A record with no believed reading has none of them."""

    def __init__(self, history: History, calm_m_s: float, times: Sequence[int]) -> None:
        self._start, self._rows = history.start, history.farm.turbine_index
        self._logged = slice(*np.searchsorted(history.times, [min(times, default=0), max(times, default=0)]))
        load, wind = history.role("power") / history.farm.rated_power_kw, history.role("wind_speed")
        self.producing = load > IDLE_LOAD
        self.standing = (load <= IDLE_LOAD) & (wind >= calm_m_s + _WIND_MARGIN_M_S)
        self.calm = (load <= IDLE_LOAD) & (wind < calm_m_s)

    def covered(self, kind: RowKind) -> Flags:
        covered = np.zeros_like(self.standing)
        for turbine, spans in kind.spans.items():
            for start, end in spans if turbine in self._rows else ():
                first, last = -((self._start - start) // SLOT_S), (end - self._start) // SLOT_S
                covered[self._rows[turbine], max(first, 0) : max(last, 0)] = True
        return covered

    def all_calm(self, kind: RowKind) -> int:
        """Of the turbines that have this kind, while the log runs."""
        rows = [row for name, row in self._rows.items() if name in kind.spans]
        return int(self.calm[rows, self._logged].sum())

    def during(self, kind: RowKind) -> Evidence:
        covered = self.covered(kind)
        return Evidence(*(int((covered & one).sum()) for one in (self.producing, self.standing, self.calm)))

    def shift_s(self, kinds: Sequence[RowKind]) -> int:
        """What must be added to the log's times, if its rows clearly begin when turbines halt only then."""
        slots, margin = self.standing.shape[1], _FARTHEST_SHIFT_SLOTS + 1
        begins = np.zeros((len(self.standing), slots + 2 * margin), bool)
        for kind in kinds:
            for turbine in kind.spans.keys() & self._rows.keys():
                at = np.array(
                    [start for start, end in kind.spans[turbine] if end - start >= SLOT_S], np.int64
                )
                at = (at - self._start) // SLOT_S + margin
                begins[self._rows[turbine], at[(at >= 0) & (at < begins.shape[1])]] = True
        turbines, halts = np.nonzero(self.producing[:, :-1] & self.standing[:, 1:])
        shifts = np.arange(-_FARTHEST_SHIFT_SLOTS, margin)
        # A stop begins in the last record with power, or with the first that has none.
        at = halts + margin - shifts[:, None]
        met = (begins[turbines, at] | begins[turbines, at + 1]).sum(1)
        best, unmoved = met.max(initial=0), met[_FARTHEST_SHIFT_SLOTS - 1 : margin + 1].max()
        if best < max(_FEWEST_ONSETS, 2 * unmoved + 1, 3 * np.median(met)):
            return 0
        return int(min(shifts[met == best], key=lambda shift: (shift % 3, abs(shift)))) * SLOT_S
