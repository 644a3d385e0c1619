"""Reliability figures of a whole status log, and how they compare with the records."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np

from rotorwatch.domain.arrays import Floats, Ints, Plain, mean
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Status
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.reliability import ReliabilitySettings
from rotorwatch.domain.time import DAY_S, HOUR_S, SLOT_S, iso
from rotorwatch.models.reliability.availability import Tally, available_by_records, farm_summary
from rotorwatch.models.reliability.row_kinds import RowKind, row_kinds
from rotorwatch.models.reliability.status_mapping import UNASSIGNED, StatusMapping
from rotorwatch.models.reliability.stops import (
    NEVER,
    STOPS,
    UNCLASSIFIED,
    Span,
    left_open,
    stated_end,
    stop_events,
    timeline,
)


@dataclass(frozen=True)
class Reliability:
    start: int
    until: int
    events: dict[str, list[Span]]
    """By turbine, each with the end that holds for it."""
    remarks: list[str]
    """What a reader must know before trusting the figures."""
    understood: bool
    """Whether any row fits a rule."""

    def summary(self) -> Plain:
        tallies = {name: Tally.of(events, self.start, self.until) for name, events in self.events.items()}
        return farm_summary(tallies, self.start, self.until, self.understood)


def assess(
    rows: Sequence[Status],
    settings: ReliabilitySettings,
    start: int | None = None,
    until: int | None = None,
    history: History | None = None,
) -> Reliability:
    """The period defaults to that of the log. Production in `history` ends stops that the log leaves open."""
    if not rows:
        raise UserError("the status log has no rows, or none of the configured turbines")
    mapping = StatusMapping(settings)
    kinds = row_kinds(rows, mapping)
    understood = any(kind.meaning.state for kind in kinds)
    if not understood and not any(kind.has_end for kind in kinds):
        raise UserError(
            "no row of the status log fits a rule; --records learns their meaning, --explain lists them, "
            "and --print-mapping gives rules to edit and pass to --mapping"
        )
    longest_silence_s = settings.longest_silence_days * DAY_S
    first, last, silences = _coverage(rows, longest_silence_s)
    start, until = first if start is None else start, last if until is None else until
    if max(start, first) > min(until, last) or start >= until:
        raise UserError(
            f"the status log runs from {iso(first)} to {iso(last)}, which leaves no period to judge; "
            "check --from and --until"
        )
    # A period may reach a little beyond the rows, as a quiet turbine writes none.
    for gap in ((start, first), (last, until)):
        if gap[1] - gap[0] > longest_silence_s:
            silences.append(Span(*gap, "no_information"))
    events = {name: own + silences for name, own in stop_events(rows, mapping, history).items()}

    remarks = [
        f"no row from {iso(gap.start)} to {iso(gap.end)}: counted as time without information"
        for gap in silences
        if gap.start < until and gap.end > start
    ]
    unended = left_open(rows, [mapping.meaning(row) for row in rows])
    remarks += _on_meanings(kinds, events, start, until, history is not None)
    if unended := [row for row in unended if row.seconds < until]:
        row = min(unended, key=attrgetter("time"))
        remarks.append(
            f"{len(unended):,} rows that may be stops lack the end that most rows have, and are unclassified "
            f"until the turbine is seen to run; the first is {(row.message or row.code)[:60]!r} on "
            f"{row.turbine} at {iso(row.seconds)}"
        )
    if backwards := [row for row in rows if row.end and row.end < row.time]:
        remarks.append(
            f"{len(backwards):,} rows end before they start and are ignored; "
            f"the first is {backwards[0].turbine} at {iso(backwards[0].seconds)}"
        )
    remarks += _doubts(rows, events, start, until, longest_silence_s)
    return Reliability(start, until, events, remarks, understood)


def explain_rows(rows: Sequence[Status], settings: ReliabilitySettings) -> list[Plain]:
    """What the rules make of each kind of row: the longest unclassified first, then the most frequent."""
    kinds = row_kinds(rows, StatusMapping(settings))
    kinds.sort(key=lambda kind: (0 if kind.meaning.state else -kind.hours, -kind.rows))
    return [
        {
            "rows": kind.rows,
            "hours": kind.hours,
            **kind.example.model_dump(include={"status", "code", "message", "category"}),
            **({"message": kind.text} if "*" in kind.text else {}),
            "has_end": kind.has_end,
            **kind.meaning._asdict(),
        }
        for kind in kinds
    ]


def against_records(reliability: Reliability, history: History) -> Plain:
    """By turbine: availability from the records alone, and the hours on which they and the log differ."""
    farm, results = history.farm, {}
    edges = history.start + SLOT_S * np.arange(history.values.shape[1] + 1)
    inside = (edges[:-1] >= reliability.start) & (edges[1:] <= reliability.until)
    for name, events in reliability.events.items():
        power, wind = (history.role(role)[farm.turbine_index[name]] for role in ("power", "wind_speed"))
        calm_m_s = farm.reliability.calm_wind_m_s
        available = np.where(inside, available_by_records(power, wind, calm_m_s), np.nan)
        spans = timeline(events, reliability.start, reliability.until)
        stopped, unlogged, unclassified = (
            _hours_between(edges, spans, states) for states in (STOPS, ["no_information"], [UNCLASSIFIED])
        )
        running = SLOT_S / HOUR_S - stopped - unlogged - unclassified
        down, generating = available == 0, (available == 1) & (power > 0)
        results[name] = {
            "availability": float(mean(available, 0)),
            "known_hours": float(np.isfinite(available).sum() * SLOT_S / HOUR_S),
            "downtime_hours": float(down.sum() * SLOT_S / HOUR_S),
            "down_in_both_hours": float(stopped[down].sum()),
            "down_while_log_runs_hours": float(running[down].sum()),
            "down_while_log_is_silent_hours": float(unlogged[down].sum()),
            "down_while_unclassified_hours": float(unclassified[down].sum()),
            "logged_stop_in_calm_hours": float(stopped[(available == 1) & ~generating].sum()),
            "logged_stop_while_generating_hours": float(stopped[generating].sum()),
            "logged_stop_without_record_hours": float(stopped[np.isnan(available)].sum()),
        }
    return results


def _hours_between(edges: Ints, spans: Sequence[Span], states: Sequence[str]) -> Floats:
    """The hours that a timeline spends in these states from each edge to the next."""
    times = np.array([span[:2] for span in spans if span.state in states])
    if not len(times):
        return np.zeros(len(edges) - 1)
    after = np.cumsum(times[:, 1] - times[:, 0])
    elapsed = np.column_stack([after - (times[:, 1] - times[:, 0]), after])
    return np.asarray(np.diff(np.interp(edges, times.ravel(), elapsed.ravel())) / HOUR_S)


def _coverage(rows: Sequence[Status], longest_silence_s: int) -> tuple[int, int, list[Span]]:
    times = sorted((row.seconds, stated_end(row) or 0) for row in rows)
    heard, silences = times[0][0], []
    for start, end in times:
        if start - heard > longest_silence_s:
            silences.append(Span(heard, start, "no_information"))
        heard = max(heard, start, end)
    return times[0][0], heard, silences


def _on_meanings(
    kinds: list[RowKind], events: dict[str, list[Span]], start: int, until: int, has_records: bool
) -> list[str]:
    remarks, advice = [], "--explain lists them" + ("" if has_records else ", and --records checks them")
    spans = {name: timeline(own, start, until) for name, own in events.items()}
    if unknown := [kind for kind in kinds if kind.meaning.state is None]:
        rows, of_all = (sum(kind.rows for kind in some) for some in (unknown, kinds))
        passing = sum(kind.rows for kind in unknown if not kind.spans)
        among = f"; {passing:,} of them have no end, and may be passing messages" if passing else ""
        remarks.append(f"{rows:,} of {of_all:,} rows fit no rule{among}; {advice}")
    guessed = [kind for kind in kinds if kind.meaning.guessed and kind.meaning.state in STOPS]
    if seconds := sum(s.end - s.start for own in spans.values() for s in own if s.state == UNCLASSIFIED):
        longest = _longest(_hours_in(unknown + guessed, spans, [UNCLASSIFIED]))
        remarks.append(
            f"{seconds / HOUR_S:,.2f} h are unclassified{longest}: they count as running, except in the "
            "figures at worst, and may hide stops"
        )
    if stopped := _hours_in(guessed, spans, STOPS):
        remarks.append(
            f"rows of {sum(hours for hours, _ in stopped):,.2f} h are guessed to be stops from their "
            f"words{_longest(stopped)}; {advice}"
        )
    if all(kind.meaning.state == "note" for kind in kinds):
        remarks.append("every row is a warning or a note; if stops are logged elsewhere, add that log")
    return remarks


def _hours_in(
    kinds: list[RowKind], timelines: dict[str, list[Span]], states: Sequence[str]
) -> list[tuple[float, str]]:
    """The hours that each kind's rows spend in these states, with its name. The longest comes first."""
    hours = np.zeros(len(kinds))
    for turbine, spans in timelines.items():
        if owners := [at for at, kind in enumerate(kinds) for _ in kind.spans.get(turbine, ())]:
            edges = np.array([pair for kind in kinds for pair in kind.spans.get(turbine, ())]).ravel()
            np.add.at(hours, owners, _hours_between(edges, spans, states)[::2])
    return sorted(
        ((float(own), kind.name) for own, kind in zip(hours, kinds, strict=True) if own > 0), reverse=True
    )


def _longest(kinds: list[tuple[float, str]]) -> str:
    return f", most of all {', '.join(repr(name[:60]) for _, name in kinds[:3])}" if kinds else ""


def _doubts(
    rows: Sequence[Status], events: dict[str, list[Span]], start: int, until: int, longest_silence_s: int
) -> list[str]:
    remarks = []
    for name, own in groupby(sorted(rows, key=attrgetter("turbine")), attrgetter("turbine")):
        times = [row.seconds for row in own]
        unended = [span for span in events[name] if span.end == NEVER and span.state in STOPS]
        if unended and (since := min(span.start for span in unended)) < until:
            cause = "" if unended[0].assembly == UNASSIGNED else f" ({unended[0].assembly})"
            remarks.append(
                f"{name}: nothing ends the stop of {iso(since)}{cause}, so it lasts to the period's end; "
                "--records ends it where production resumes"
            )
        if len(events) > 1 and max(min(times) - start, until - max(times)) > 3 * longest_silence_s:
            remarks.append(
                f"{name}: its rows run only from {iso(min(times))} to {iso(max(times))}, and it counts as "
                "running for the rest; if its log is incomplete, narrow --from and --until"
            )
    return remarks
