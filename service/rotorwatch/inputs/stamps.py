"""The fields of written times, before anything is decided about their order or zone."""

from datetime import time
from functools import cache

import numpy as np
import polars as pl

from rotorwatch.domain.arrays import Floats

DAY_MS = 86_400_000
EXCEL_EPOCH_DAYS = 25569
EXCEL_DAYS = 29221, 73050
"""The day numbers of a spreadsheet that count as dates: 1980 to 2099."""
_MONTHS = (
    "jan|ene|gen",
    "feb|f[eé]v",
    "mar|mär|mrz|mrt",
    "apr|avr|abr",
    "ma[iyg]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "se[pt]",
    "o[ckt]t|out",
    "nov",
    "d[eé][cz]|dic",
)
# Abbreviations that mean different zones in different countries, such as CST, leave it to the farm's.
_ZONE_HOURS = {
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["cet", "mez", "bst", "west"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    "eest": 3,
    "edt": -4,
    "cdt": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_REWRITES = (
    (r"^(.{8,}?\d:\d\d\S*) (-|to|bis) .*\d:\d\d.*$", "$1"),  # a period: its start
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ", ""),
    (r"\[.*\]$|[()]", ""),
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)($|[t _-]|\d{4}$|\d{6}$)", "$1-$2-$3 $4"),
    (r"^(\d{4}-\d\d-\d\d)[t _-]+(\d\d)(\d\d)(\d\d)?($|[z+.-])", "$1 $2:$3:$4$5"),
    (r"(\d:\d\d)-(\d)", "$1 -$2"),
    (r"^(\d{4})[-/]([01]\d)$", "$1-$2-01"),
    (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (\d.*[-/.].*)$", "$2 $1"),
    (r"^(\d\d)([a-z]{3})(\d\d)", "$1-$2-$3"),
    (r"(上午|下午) ?([\d:]+)", " $2 $1"),
)
_STAMP = (
    r"^(?<a>\d{1,4}|\p{Latin}{3,10})(?:st|nd|rd|th)?[-/._ 年]+"
    r"(?<b>\d\d?|\p{Latin}{3,10})(?:st|nd|rd|th)?[-/._, 月]+(?<c>\d{4}|\d\d?)[.日]?"
    r"(?:[t _,:日-]+(?<hour>\d\d?)(?:[-:._h时](?<minute>\d\d?)(?:[-:._分](?<second>\d\d?)?秒?"
    r"(?:[.,:](?<fraction>\d+))?)?)?)?"
    r" *(?<half>[ap]\.? ?m\.?|上午|下午)? *(?<zone>z|[a-z]{3,4})? *"
    r"(?:(?<sign>[-+])(?<hours>\d\d?):?(?<minutes>\d\d)?)?(?: [a-z]{3,4})?$"
)
_ISO = r"(?-u)^[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(Z|[-+](0\d|1[0-4]):[0-5]\d)?$"
_ISO_LENGTH = len("2024-03-01T14:00:00")


def quickly(text: pl.Series) -> tuple[pl.Series, Floats] | None:
    """The times as written and their offsets, in milliseconds, if all are in ISO form, to the second."""
    if not text.str.contains(_ISO).all():
        return None
    written = text.str.head(_ISO_LENGTH).str.replace("T", " ", literal=True)
    wall = written.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False, time_unit="ms", cache=False)
    ends = text.str.slice(_ISO_LENGTH)
    offsets = ends.replace_strict({end: _offset_ms(end) for end in ends.unique()}).cast(pl.Float64)
    return None if wall.has_nulls() else (wall.dt.epoch("ms"), offsets.to_numpy())


def _offset_ms(written: str) -> float:
    offset = time.fromisoformat(f"00:00{written}").utcoffset()
    return np.nan if offset is None else 1000 * offset.total_seconds()


def fields(text: pl.Series) -> pl.DataFrame:
    """A row for each text, all null where it is no time.

    `a`, `b`, `c` are the date's numbers as written; `order` is set where the text itself shows it. `clock` is
    the time of day and `offset` that from UTC. A count of days or seconds gives `count`. All are in ms.
    """
    frame = text.alias("text").to_frame().select(_tidied())
    return frame.with_columns(pl.col("text").str.extract_groups(_STAMP).struct.unnest()).select(**_fields())


@cache
def _tidied() -> pl.Expr:
    tidy = pl.col("text").str.normalize("NFKC").str.to_lowercase().str.strip_chars(" \t\"'")
    tidy = tidy.str.replace_all(r"\s+", " ").str.replace("−", "-", literal=True)
    for pattern, replacement in _REWRITES:
        tidy = tidy.str.replace_all(pattern, replacement)
    return tidy.str.strip_chars()


@cache
def _fields() -> dict[str, pl.Expr]:
    def whole(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    def month(name: str) -> pl.Expr:
        spelt = (pl.when(pl.col(name).str.contains(f"^({p})")).then(n) for n, p in enumerate(_MONTHS, 1))
        return pl.coalesce(whole(name), *spelt)

    hour, minute, second = (whole(name).fill_null(0) for name in ("hour", "minute", "second"))
    afternoon = pl.col("half").str.contains("^[p下]")
    hour = pl.when(afternoon.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * afternoon)
    fraction = (("0." + pl.col("fraction")).cast(pl.Float64) * 1000).round().cast(pl.Int64).fill_null(0)
    clock = ((hour * 60 + minute) * 60 + second) * 1000 + fraction
    offset = (whole("hours") * 60 + whole("minutes").fill_null(0)) * (1 - 2 * (pl.col("sign") == "-"))
    zone = pl.col("zone").replace_strict(_ZONE_HOURS, default=None, return_dtype=pl.Int64) * 60
    number = pl.col("text").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    epoch = pl.coalesce(
        pl.when(number.is_between(3e8 * scale, 5e9 * scale)).then(number * (1000 / scale))
        for scale in (1, 1e3, 1e6, 1e9)
    )
    days = pl.when(number.is_between(*EXCEL_DAYS)).then(((number - EXCEL_EPOCH_DAYS) * 86400).round() * 1000)
    stray_offset = (whole("hours") > 14).fill_null(False)
    # Databases write the year 0001 or 0002 for no date, which must not pass for a short 2001.
    unset = pl.any_horizontal(pl.col("a", "c").str.contains(r"^000\d$"))
    is_possible = (minute < 60) & (second <= 60) & (clock <= DAY_MS) & ~stray_offset & ~unset
    return dict(  # noqa: C408
        a=month("a"),
        b=month("b"),
        c=whole("c"),
        order=pl.when(pl.col("a").str.contains(r"^\d{4}$"))
        .then(pl.lit("year_first"))
        .when(pl.col("a").is_not_null() & whole("a").is_null())
        .then(pl.lit("month_first"))
        .when(pl.col("b").is_not_null() & whole("b").is_null())
        .then(pl.lit("day_first")),
        clock=pl.when(is_possible).then(clock),
        timed=pl.col("hour").is_not_null() | (days % DAY_MS != 0).fill_null(False) | epoch.is_not_null(),
        offset=pl.when(epoch.is_not_null()).then(0).otherwise(pl.coalesce(offset, zone) * 60_000),
        count=pl.coalesce(epoch, days).round().cast(pl.Int64),
    )


@cache
def wall_time(order: str) -> pl.Expr:
    """Of `fields`: the time as written, in ms since 1970, taking undecided dates in this order."""
    order_is = pl.col("order").fill_null(order).eq
    a, b, c = pl.col("a"), pl.col("b"), pl.col("c")
    year = pl.when(order_is("year_first")).then(a).otherwise(c)
    year = pl.when(year < 70).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)
    month = pl.when(order_is("month_first")).then(a).otherwise(b)
    day = pl.when(order_is("year_first")).then(c).when(order_is("month_first")).then(b).otherwise(a)
    date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
    return pl.coalesce("count", date.cast(pl.Int64) * DAY_MS + pl.col("clock"))
