"""Which columns of a table hold its time, and in which zone the table says that it is."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from rotorwatch.domain.vocabulary import fold
from rotorwatch.inputs.names import TIME_NAMES, bare, key, named
from rotorwatch.inputs.numbers import MISSING, is_numeric
from rotorwatch.inputs.stamps import fields
from rotorwatch.inputs.tables.table import SourceTable

_CLOCK = re.compile(
    r"(1899-12-3\d |1900-01-0\d )?\d\d?[:h]\d\d[\d:.,]* ?([ap]m)? ?(z|[a-z]{3,4}|[-+] ?[\d:]+)?", re.I
)
_DATED = re.compile(
    r"\d[-/._ 年]\w+[-/._, 月]+\d|^\w+ \d\d?\w*,? \d{4}|^\d\d[a-z]{3}\d\d|^\d{8}[t _]\d", re.I
)
_TIME_WORD = re.compile(r"time|date|stamp|epoch|zeit|datum|fecha|时间|日期|^ts$|^t$|^utc|^month$")
_CLOCK_NAMES = "time timeofday uhrzeit zeit heure hora tid tijd tmstamp hhmm hours 时间 时刻"
_DATE_PARTS = "year jahr yyyy 年", "month monat 月", "day tag dd 日"
_CLOCK_PARTS = "hour stunde hh hr 时", "minute min 分", "second sekunde sec ss 秒"
_ZONE_LINE = re.compile(r"(?:time ?zone|zeitzone|时区)\s*[:=]+\s*(.+)", re.I)
_FIXED = re.compile(r"(?:utc|gmt)\s*(?:([-+])\s*(1[0-4]|0?\d)(?::?([0-5]\d))?)?", re.I)
_DAY_WORD = re.compile("day|doy|tag|jour|dia|giorno|dag|天|日")
_COUNTED = re.compile(
    rf"(?:julian|elapsed|rel|relative|n|num)?(?:{_DAY_WORD.pattern}|date|datum|time|timestamp|zeit|step|t|时间)"
    r"(?:s|e|no|nr|num|number|nummer|id|idx|index|count|step|ofyear|ofmonth|数|序号|期)?"
)
_OWN_OFFSET = re.compile(r":\d\d(\.\d+)? ?(z|utc|[-+]\d\d(:?\d\d)?)$", re.I)
_BOOKKEEPING = re.compile("creat|modif|insert|updat|ingest|receiv|export|import|upload")
_AROUND_EDGE = "(?:time|stamp|date|period|interval+|of|format|local|utc|zeit|punkt|datum|tijd|tid|ts|dt)*"
_PREPOSITION = re.compile(r"(?<=[a-z\d])[\s_(\[]+(?:to|from|von|bis|until)[\s_]+(?=[a-z\d])(?!time|date)")
"""In 'Time converted to UTC' it names no edge."""
_EDGE_WORDS = {
    "start": "start(?:ing)?|begin(?:n|ning)?|anfang|debut|inicio|inizio|from|von|desde",
    "end": "end(?:e|ing|ed)?|stop|fin(?:e|al|ish)?|fim|einde?|slutt?|to|until|bis|hasta",
}
_NON_LATIN = {"start": "开始|起始|開始|начал", "end": "结束|截止|終了|конец"}
_EDGES = {
    edge: re.compile(rf"(?<![a-z]){_AROUND_EDGE}(?:{words}){_AROUND_EDGE}(?![a-z])|{_NON_LATIN[edge]}")
    for edge, words in _EDGE_WORDS.items()
}


def dated_columns(table: SourceTable) -> list[str]:
    """The columns of dates or times, the likeliest first. Plain numbers count only under a fitting name."""
    found = []
    for column in table.columns:
        first = table.sample[column].drop_nulls().head(8).to_list()
        if _TIME_WORD.search(bare(column)) or any(_DATED.search(cell) for cell in first):
            found.append(column)
    found = [column for column in found if _holds_dates(tuple(table.cells(column)[:12]))]
    ranked = named(found, TIME_NAMES)
    ending = [column for column in found if re.search("end|stop|reset|off|creat|modif", key(column))]
    return list(dict.fromkeys([*ranked, *(column for column in found if column not in ending), *ending]))


def time_columns(table: SourceTable, given: str | Sequence[str] | None = None) -> tuple[str, ...]:
    """The one column of times or the several of their parts; none if the table has no time."""
    names = [given] if isinstance(given, str) else list(given or ())
    columns = [column for name in names if (column := table.column(name))]
    if len(columns) == len(names) > 1:
        return tuple(columns)
    if columns and not _is_clock(table, columns[0]):
        return with_clock(table, columns[0])
    if dated := dated_columns(table):
        timed = [column for column in dated if _is_timed(table, column)]
        return with_clock(table, _best(table, timed) if timed else dated[0])
    parts = _parts(table, _DATE_PARTS)
    return (*parts, *_clock_columns(table, parts[-1])) if len(parts) == 3 else ()


def why_no_time(table: SourceTable) -> str | None:
    """For a table that has part of a time, but no date."""
    counts = [
        column
        for column in table.columns
        if _COUNTED.fullmatch(bare(column)) and (cells := table.cells(column)) and is_numeric(cells)
    ]
    clocks = [column for column in table.columns if column not in counts and _is_clock(table, column)]
    days = [column for column in counts if _DAY_WORD.search(bare(column))]
    said = [f"{days[0]!r} is a day number"] if days else [f"{c!r} is a plain number" for c in counts[:1]]
    said += [f"{column!r} is only a time of day" for column in clocks[:1]]
    if not said:
        return None
    return (
        f"{table.name}: {' and '.join(said)}, but a date is needed; add a column of dates (2024-03-01), "
        "or name the columns of year, month and day as columns.time"
    )


def with_clock(table: SourceTable, column: str) -> tuple[str, ...]:
    """A column of bare dates is completed by the time of day, if another column has it."""
    return (column,) if _is_timed(table, column) else (column, *_clock_columns(table, column))


def declared_zone(table: SourceTable, column: str) -> tzinfo | None:
    """The zone in the column's name, its unit or a title line."""
    for text in (column, table.header.units.get(column, "")):
        if match := re.search(r"(?<![a-z])(utc|gmt)(?![a-z])[^)\]]*|(?<=[a-z])(?-i:UTC|Utc)$", text, re.I):
            return _zone(match[0])
        if match := re.search(r"[(\[](\w+/[\w/]+|CET)(/CEST)?[)\]]", text):
            return _zone(match[1].removesuffix("/CEST"))
    for line in table.header.title:
        if match := _ZONE_LINE.search(line):
            if not (zone := _zone(match[1].strip(": "))):
                what = "time zones of unknown name, for which the timezone setting stands in"
                table.remarks.count_once(what, f"{table.name}: {match[1]!r}")
            return zone
    return None


def fixed_zone(minutes: int) -> tzinfo:
    return timezone(timedelta(minutes=minutes))


def stamps_named(column: str) -> str | None:
    """'start' or 'end', if a time column's name says which of its period it gives."""
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", column))
    spaced = _PREPOSITION.sub(" ", spaced)
    said = [edge for edge, pattern in _EDGES.items() if pattern.search(spaced)]
    return said[0] if len(said) == 1 else None


def other_times(table: SourceTable, chosen: Sequence[str]) -> list[str]:
    """The further columns that hold whole times."""
    return [column for column in dated_columns(table) if column not in chosen and _is_timed(table, column)]


def _best(table: SourceTable, timed: list[str]) -> str:
    """A time with a zone has no doubtful hour, but that of an export or an insert is no record's."""

    def rank(column: str) -> tuple[bool, bool, bool]:
        edge, cells = stamps_named(column), table.cells(column)
        is_of_records = edge or named([column], TIME_NAMES)
        zoned = re.search("utc|gmt", key(column)) or (is_of_records and _OWN_OFFSET.search(cells[0]))
        return bool(_BOOKKEEPING.search(key(column))), not zoned, edge == "end"

    return min(timed, key=rank)


def _zone(name: str) -> tzinfo | None:
    if match := _FIXED.fullmatch(name.strip()):
        minutes = 60 * int(match[2] or 0) + int(match[3] or 0)
        return fixed_zone(-minutes if match[1] == "-" else minutes)
    try:
        return ZoneInfo(name.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


@lru_cache(maxsize=256)
def _holds_dates(cells: tuple[str, ...]) -> bool:
    text = pl.Series([cell for cell in cells if not _CLOCK.fullmatch(cell)], dtype=pl.String)
    parts = fields(text.filter(~text.str.contains(MISSING)))
    dated = (parts["a"].is_not_null() & parts["b"].is_not_null()) | parts["count"].is_not_null()
    return bool(len(dated) and 2 * dated.sum() >= len(dated))


def _is_timed(table: SourceTable, column: str) -> bool:
    """A workbook writes a bare date with the time 00:00:00."""
    cells = table.cells(column)
    if any(re.search(r"\d:\d[1-9]|\d:[1-5]\d|[1-9]\d?:\d\d:", cell[8:20]) for cell in cells[:20]):
        return True
    parts = fields(pl.Series(cells, dtype=pl.String))
    return bool((parts["timed"] & ((parts["clock"] > 0) | parts["count"].is_not_null())).any())


def _is_clock(table: SourceTable, column: str) -> bool:
    cells = table.cells(column)
    clocks = sum(bool(_CLOCK.fullmatch(cell)) for cell in cells)
    return 2 * clocks > len(cells) or (bool(named([column], _CLOCK_NAMES)) and _are_small(cells))


def _are_small(cells: list[str]) -> bool:
    """As are fractions of a day, 0930 and the hours '00 - 01'."""
    return bool(cells) and all(re.fullmatch(r"0[.,]\d+|\d{1,4}|[0-2]\d{5}|\d\d\s*-\s*\d\d", c) for c in cells)


def _clock_columns(table: SourceTable, date: str) -> list[str]:
    at = table.columns.index(date)
    beside = [*table.columns[at + 1 : at + 2], *named(table.columns, _CLOCK_NAMES)]
    lengths = re.compile("duration|dauer|downtime|时长")
    clocks = [c for c in beside if c != date and not lengths.search(key(c)) and _is_clock(table, c)]
    return clocks[:1] or _parts(table, _CLOCK_PARTS)


def _parts(table: SourceTable, kinds: Sequence[str]) -> list[str]:
    parts: list[str] = []
    for names in kinds:
        if not (found := named(table.columns, names)):
            break
        parts.append(found[0])
    return parts
