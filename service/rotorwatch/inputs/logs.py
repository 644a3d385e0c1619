"""Read the rows of a status log or a maintenance logbook, and say what is in doubt about its columns."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from rotorwatch.domain.arrays import Ints
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.clocks import Clock
from rotorwatch.domain.settings.files import DateOrder
from rotorwatch.domain.settings.logs import LogColumns
from rotorwatch.domain.vocabulary import fold
from rotorwatch.inputs.log_columns import ColumnFinder, Log
from rotorwatch.inputs.log_content import are_clocks, are_flags, counts_rows, first_block, varies_within
from rotorwatch.inputs.numbers import Numbers
from rotorwatch.inputs.remarks import listed, quoted
from rotorwatch.inputs.stamps import DAY_MS
from rotorwatch.inputs.tables.table import LINE, SourceTable, as_text
from rotorwatch.inputs.time_columns import dated_columns
from rotorwatch.inputs.times import NO_TIME, Names, Times
from rotorwatch.inputs.turbines import Turbines, titled_turbine

_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hrs": 3600, "hours": 3600}
_MAX_TEXT = 2000
_MOST_TURBINES = 500


def as_log(
    table: SourceTable, given: LogColumns | None = None, turbines: Turbines | None = None
) -> Log | None:
    """None for a table that is neither kind."""
    return ColumnFinder(table, given or LogColumns(), turbines).log()


def has_messages(table: SourceTable) -> bool:
    """Whether it is a log with words, which records that have a column of states are not."""
    return (log := as_log(table)) is not None and "message" in log.fields


def how_to_name(field: str) -> str:
    return f"name it as log_columns.{field} in the configuration (for `reliability`: --column {field}=NAME)"


def why_no_log(table: SourceTable, given: LogColumns) -> str:
    if not ColumnFinder(table, given, None).start:
        return f"{table.lacks('start time')}; {how_to_name('start')}"
    return (
        f"{table.lacks('status, code, message, component or remark')}; {how_to_name('message')}, "
        "or likewise as status or code, or in a logbook as remark or component"
    )


def remark_on_columns(log: Log, owner: str | None) -> None:
    """What was guessed, and what may have been missed. `owner` has the rows if no column names turbines."""
    table = log.table
    if guessed := ", ".join(f"{name} is {quoted(column)}" for name, column in log.guessed.items()):
        what = "logs with columns that were chosen by their values (log_columns or --column names others)"
        table.remarks.count(what, 1, f"{table.name}: {guessed}")
    unused = [column for column in log.unused if table.cells(column)]
    if owner and unused and not titled_turbine(table.header.title):
        code = [log.fields["code"]] if "code" in log.fields else []
        values = first_block(table, *unused, *code)
        # A column that goes with the code is about the alarm.
        repeats = code and values.n_unique(code) < values.height
        apart = [c for c in unused if not repeats or varies_within(values, c, *code)]
        if likely := [c for c in apart if _may_be_turbines(values[c].drop_nulls())]:
            what = "logs whose rows are all taken for one turbine; if a column tells turbines apart"
            first = f"{table.name}: {quoted(owner)}, with no use for {listed(likely)}"
            table.remarks.count(f"{what}, {how_to_name('turbine')}", 1, first)
    dated = dated_columns(table)
    times = [column for column in unused if column in dated or are_clocks(table.cells(column))]
    if times and not log.is_logbook and ("end" in log.guessed or not (log.end or log.duration)):
        which = "whose end is a guess" if log.end else "read without ends"
        what = f"logs {which}, though they have another time; if that is the end, {how_to_name('end')}"
        table.remarks.count(what, 1, f"{table.name}: {listed(times)}")


def _may_be_turbines(cells: pl.Series) -> bool:
    distinct = cells.unique().head(_MOST_TURBINES + 1).to_list()
    short = all(len(cell) <= 30 and not re.search(r"\d[.,:/]\d", cell) for cell in distinct)
    many = len(distinct) > _MOST_TURBINES or counts_rows(cells.head(_MOST_TURBINES).to_list())
    return len(distinct) > 1 and short and not many and not are_flags(distinct)


def log_rows(
    log: Log,
    timezone: str,
    order: DateOrder | None,
    peers: Sequence[SourceTable],
    clocks: Sequence[Clock],
    configured: Turbines | None,
    owner: str | None,
) -> Iterator[pl.DataFrame]:
    """LINE, `start` and `end` in seconds, `turbine`, the fields as text, and whether the times are `usable`.

    `owner` has the rows if no column names turbines.
    """
    # People do not write a logbook by the controller's clock.
    clocks = [clock for clock in clocks if clock.files or not log.is_logbook]
    table, turbine = log.table, log.turbine
    starts = Times(table, log.start, timezone, order, peers, clocks=clocks)
    ends = Times(table, log.end, timezone, order, peers, clocks=clocks) if log.end else None
    texts = {**log.fields, **({"turbine": turbine} if turbine else {})}
    for chunk in table.chunks([*log.start, *log.end, log.duration, *texts.values()]):
        names = as_text(chunk[turbine]).fill_null("") if turbine else pl.Series([""] * chunk.height)
        series = np.array([hash(name) for name in names])
        turbines = [configured.spelt(owner or name) for name in names] if configured and starts.clocks else ""
        start = starts.read(chunk, series, unique=False, turbines=turbines)
        kept = starts.usable(chunk, start)
        end = np.full(chunk.height, NO_TIME)
        if ends:
            ends.order = ends.order or starts.order
            end = _ends(ends, chunk, start, turbines)
            if log.end[0] == log.start[0]:
                end = _on_the_starts_date(ends, chunk, start, end)
        if log.duration and not log.is_logbook:
            lasting = _durations_ms(table, chunk, log.duration, needed=not ends)
            if log.is_stamped_at_end:
                start = start - np.where(kept, np.maximum(lasting, 0), 0)
            end = np.where((end == NO_TIME) & (lasting >= 0), start + lasting, end)
        if not log.is_logbook:
            backwards = kept & (end != NO_TIME) & (end < start)
            table.remark("rows that end before they start, skipped", chunk, backwards)
            kept &= ~backwards
        frame: dict[str, Any] = {name: _clean(chunk[column]) for name, column in texts.items()}
        if "transition" in texts:  # where a dash is no blank
            frame["transition"] = as_text(chunk[texts["transition"]]).fill_null("")
        frame |= {LINE: chunk[LINE], "start": start // 1000, "end": np.where(end == NO_TIME, 0, end // 1000)}
        yield pl.DataFrame(frame | {"usable": kept})


def _clean(cells: pl.Series) -> pl.Series:
    text = as_text(cells).fill_null("").str.replace_all(r"\x1b\[[\d;]*m", "").str.normalize("NFC")
    text = text.str.replace_all(r"[\s\p{Cc}]+", " ").str.replace(r"^(-|NaN|nan|NULL)$", "")
    return text.str.slice(0, _MAX_TEXT)


def _ends(ends: Times, chunk: pl.DataFrame, start: Ints, turbines: Names) -> Ints:
    early, late = (ends.read(chunk, later=later, turbines=turbines) for later in (False, True))
    end = np.where(early < start, late, early)
    # Some logs write a date in 1899 or 9999 for an event that has not ended.
    written = as_text(chunk[ends.columns[0]]).fill_null("")
    dated = written.str.contains(r"[1-9]") & ~written.str.contains(r"1899|19[07]0|9999|0001")
    unread = (end == NO_TIME) & (start != NO_TIME) & dated.to_numpy()
    ends.table.remark("end times that cannot be read, left open", chunk, unread, written)
    return np.where(end - start > 30 * 365 * DAY_MS, NO_TIME, end)


def _on_the_starts_date(ends: Times, chunk: pl.DataFrame, start: Ints, end: Ints) -> Ints:
    """An end that is only a time of day lies on the next day if it comes before the start."""
    timed = as_text(chunk[ends.columns[-1]]).fill_null("").str.contains(r"\d").to_numpy()
    return np.where(timed & (end != NO_TIME), end + DAY_MS * (end < start), NO_TIME)


def _durations_ms(table: SourceTable, chunk: pl.DataFrame, column: str, needed: bool) -> Ints:
    """-1 for none."""
    text = as_text(chunk[column])
    parts = text.str.extract_groups(r"^(?:(\d+)(?: ?d(?:ays?)?,? ?|\.))?(\d+):(\d\d)(?::(\d\d))?(?:\.\d+)?$")
    days, hours, minutes, seconds = (part.cast(pl.Float64) for part in parts.struct.unnest())
    total = (((days.fill_null(0) * 24 + hours) * 60 + minutes) * 60 + seconds.fill_null(0)).to_numpy()
    if re.search(r"(?<![:a-z])m+(in)?:s", fold(column)):
        total = np.where(seconds.is_null().to_numpy(), total / 60, total)
    plain = Numbers(table).read(chunk, column, quiet=True)
    if (plain > 0).any():
        words = re.findall(r"[a-z]+", table.heading(column))
        if scale := next((_SECONDS[word] for word in words if word in _SECONDS), None):
            total = np.where(np.isnan(total), plain * scale, total)
        elif needed:
            raise UserError(
                f"{table.name}: {column!r} has no unit; add (s), (min) or (h) to the column's name"
            )
    return np.where(total < 1e9, np.round(total * 1000), -1).astype(np.int64)
