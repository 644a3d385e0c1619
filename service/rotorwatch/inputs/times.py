"""A table's times to UTC: the order of day and month, zones, and the changes of the clocks."""

import time
from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import TypeAlias, get_args
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from rotorwatch.domain.arrays import Flags, Ints
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.clocks import CORRECTED, Clock
from rotorwatch.domain.settings.files import DateOrder
from rotorwatch.inputs.remarks import quoted
from rotorwatch.inputs.stamps import DAY_MS, EXCEL_DAYS, EXCEL_EPOCH_DAYS, fields, quickly, wall_time
from rotorwatch.inputs.tables.table import LINE, SourceTable, as_text
from rotorwatch.inputs.time_columns import declared_zone, fixed_zone

NO_TIME = -1
_EARLIEST_MS = 3653 * DAY_MS
"""1980. Earlier times are what an unset clock or an empty field gives."""
_LATEST_MS = 84006 * DAY_MS
Names: TypeAlias = Sequence[str] | np.ndarray | pl.Series | str
"""The turbine of each row, or of all, as the configuration spells it."""


class AmbiguousDates(UserError):
    pass


class Times:
    """Reads the chunks of one table, in order."""

    def __init__(
        self,
        table: SourceTable,
        columns: Sequence[str],
        timezone: str,
        order: DateOrder | None = None,
        peers: Sequence[SourceTable] = (),
        orders: dict[tuple[str, ...], DateOrder] | None = None,
        clocks: Sequence[Clock] = (),
    ) -> None:
        """Tables in `peers` with the same header can settle the order of dates; `orders` remembers that."""
        self.table, self.columns = table, list(columns)
        declared = UTC if table.messages else declared_zone(table, columns[0])
        self.declared = declared is not None
        self.zone: tzinfo = declared or ZoneInfo(timezone)
        self.order, self._order_given = order, order is not None
        self.local = False
        """Whether any time had to be placed by a zone, having no offset of its own."""
        self.offsets_ms: set[int] = set()
        """The least and the greatest of those that the times give themselves."""
        self.clocks = [clock for clock in clocks if clock.is_of_file(table.source.name, table.sheet)]
        self._zoned = [clock for clock in self.clocks if clock.timezone]
        self._chosen: list[tuple[Clock, Flags]] = []
        self._peers = [peer for peer in peers if peer is not table and peer.columns == table.columns]
        self._orders = {} if orders is None else orders
        self._descending = False
        self._repeated: dict[tuple[int, int], dict[int, bool]] = {}
        self._turns: dict[tuple[int, int], tuple[int, bool]] = {}

    def read(
        self,
        chunk: pl.DataFrame,
        series: Ints | None = None,
        unique: bool = True,
        later: bool | None = None,
        turbines: Names = "",
    ) -> Ints:
        """Milliseconds in UTC, or NO_TIME.

        In the hour that occurs twice the order of the rows within each `series` decides, unless `later` does.
        If `unique`, a series holds no time twice.
        """
        wall, offset = self._written(chunk)
        dated = wall != NO_TIME
        times = np.where(dated, wall - np.nan_to_num(offset).astype(np.int64), NO_TIME)
        local, zones = dated & np.isnan(offset), list[tuple[tzinfo, Flags]]()
        for clock in reversed(self._zoned):
            rows = dated & _chosen(clock, clock.written_period, wall, chunk, turbines)
            zones.append((ZoneInfo(str(clock.timezone)), rows))
            dated = dated & ~rows
        self.local |= bool(local.any())
        for zone, rows in (*zones, (self.zone, local & dated)):
            if len(at := np.flatnonzero(rows)):
                own = np.zeros(len(at), np.int64) if series is None else series[at]
                times[at] = self._localise(zone, wall[at], own, unique and series is not None, later)
        self._chosen = [(c, _chosen(c, c.period, times, chunk, turbines)) for c in self.clocks]
        for clock, rows in self._chosen:
            times[rows] -= 1000 * clock.ahead_s
        return times

    def mark_ends(self, usually: bool, rows: int) -> Flags:
        """Which of the times that were read last are those of a period's end."""
        ends = np.full(rows, usually)
        for clock, chosen in self._chosen:
            if clock.stamps and not self.table.messages:
                ends[chosen] = clock.stamps == "end"
        return ends

    def zone_of(self, turbine: str) -> tzinfo | None:
        """That in which a turbine's times are read; None if their own offsets vary."""
        for clock in reversed(self._zoned):
            if not clock.turbines or turbine in clock.turbines:
                return ZoneInfo(str(clock.timezone))
        if self.local or not self.offsets_ms:
            return self.zone
        return fixed_zone(min(self.offsets_ms) // 60_000) if len(self.offsets_ms) == 1 else None

    def usable(
        self, chunk: pl.DataFrame, times: Ints, rows: Flags | bool = True, future: bool = False
    ) -> Flags:
        """Of these rows, those with a time that can be right. The others are remarked."""
        limit = _LATEST_MS if future else (time.time() * 1000 // DAY_MS + 2) * DAY_MS
        for what, wrong in (
            ("rows with no readable time, skipped", times == NO_TIME),
            ("rows dated beyond tomorrow, skipped", times >= limit),
        ):
            if (wrong := wrong & rows).any():
                cells = chunk.filter(wrong).drop(LINE).select(pl.all().cast(pl.String).str.strip_chars())
                filled = cells.select(pl.any_horizontal(pl.all().fill_null("") != "")).to_series()
                if filled.any():
                    first = self._example(chunk.filter(wrong).filter(filled))
                    self.table.remarks.count(what, int(filled.sum()), first)
        return np.asarray(rows & (times != NO_TIME) & (times < limit))

    def describe(self) -> str:
        zone = f"in {self.zone}" if self.local else "with their own offsets"
        order = f", {self.order.replace('_', ' ')}" if self.order else ""
        corrected = ", corrected by clocks" if self.clocks else ""
        return f"{' + '.join(self.columns)}, {zone}{order}{corrected}"

    def _example(self, rows: pl.DataFrame) -> str:
        return f"{self.table.place(rows[LINE][0])}: {quoted(self._text(rows[:1])[0])}"

    def _text(self, chunk: pl.DataFrame) -> pl.Series:
        if len(self.columns) == 1:
            return chunk[self.columns[0]].cast(pl.String)
        return _joined([as_text(chunk[column]) for column in self.columns])

    def _written(self, chunk: pl.DataFrame) -> tuple[Ints, np.ndarray]:
        """Each row's time on its own clock, and that clock's offset where the row gives it."""
        cells = chunk[self.columns[0]]
        if len(self.columns) == 1 and isinstance(cells.dtype, pl.Datetime):
            wall = cells.dt.replace_time_zone(None).dt.epoch("ms")
            offset = (wall - cells.dt.epoch("ms")).cast(pl.Float64).to_numpy()
            offset = offset if cells.dtype.time_zone else np.full(len(cells), np.nan)
        else:
            # Turbines that share a time mostly follow each other, so each run is parsed once.
            text = self._text(chunk).fill_null("")
            runs, starts = text.rle_id().to_numpy(), text.ne_missing(text.shift())
            if quick := quickly(text.filter(starts)):
                wall, offset = quick[0].gather(runs), quick[1][runs]
            else:
                parts = fields(text.filter(starts))
                order = self._order_for(parts, chunk.filter(starts))
                wall = parts.select(wall_time(order)).to_series().gather(runs)
                offset = parts["offset"].cast(pl.Float64).to_numpy()[runs]
        if len(given := offset[~np.isnan(offset)]):
            self.offsets_ms |= {int(given.min()), int(given.max())}
        times = wall.fill_null(NO_TIME).to_numpy()
        return np.where(times < _EARLIEST_MS, NO_TIME, times), offset

    def _order_for(self, parts: pl.DataFrame, rows: pl.DataFrame) -> DateOrder:
        undecided = parts["order"].is_null() & parts["a"].is_not_null()
        if not undecided.any():
            return "year_first"
        order = self.order = self.order or self._decide(rows.filter(undecided))
        other = "month_first" if order == "day_first" else "day_first"
        contrary = parts.select(wall_time(order).is_null() & wall_time(other).is_not_null()).to_series()
        if contrary.any():
            cause = "files.date_order says" if self._order_given else "other dates of the file are"
            raise UserError(
                f"{self._example(rows.filter(contrary))} cannot be {order}, as {cause}; "
                "correct the setting, or export the dates in one form"
            )
        return order

    def _decide(self, rows: pl.DataFrame) -> DateOrder:
        orders = self._possible_orders(self.table)
        if len(orders) > 1 and self.table.columns not in self._orders:
            for peer in self._peers:
                if len(found := self._possible_orders(peer, proof=True)) == 1:
                    self._orders[self.table.columns] = found[0]
                    break
        if len(orders) == 1:
            return orders[0]
        if self._orders.get(self.table.columns) in orders:
            return self._orders[self.table.columns]
        raise AmbiguousDates(
            f"{self._example(rows)} could be {' or '.join(orders)}, and no date settles it; set "
            "files.date_order in the configuration (--date-order for a command that has none)"
        )

    def _possible_orders(self, table: SourceTable, proof: bool = False) -> list[DateOrder]:
        """The orders that read the most dates. Unless `proof`, those that always agree count as one."""
        dates = pl.DataFrame()
        orders: list[DateOrder] = list(get_args(DateOrder))
        for chunk in table.chunks(self.columns, quiet=True):
            parts = fields(self._text(chunk).unique()).filter(pl.col("order").is_null(), pl.col("a") > 0)
            parts = parts.with_columns(clock=0)
            dates = pl.concat([dates, parts] if dates.width else [parts]).unique(["a", "b", "c"])
            read = dates.select(**{order: wall_time(order) for order in get_args(DateOrder)})
            # Of two short numbers, the year is the one that changes less.
            changes = dates["a"].n_unique() - dates["c"].n_unique()
            steady_month = dates["b"].n_unique() < dates["c"].n_unique()
            if (dates["c"] > 31).any() or changes > 0 or not (steady_month or dates["c"].n_unique() == 1):
                read = read.drop("year_first")
            fewest = min(column.null_count() for column in read)
            orders = [order for order in get_args(DateOrder) if order in read.columns]
            orders = [order for order in orders if read[order].null_count() == fewest]
            if len(orders) == 1:
                return orders
        if dates.width and not proof and all(read[order].equals(read[orders[0]]) for order in orders):
            return orders[:1]
        return orders

    def _localise(self, zone: tzinfo, wall: Ints, series: Ints, unique: bool, later: bool | None) -> Ints:
        if (fixed := zone.utcoffset(None)) is not None:
            return wall - int(fixed.total_seconds() * 1000)
        early, late = (in_zone(wall, str(zone), second) for second in (False, True))
        if (gone := early == NO_TIME).any():
            # A period that ends as the clocks go forward can be stamped with the hour that never starts.
            before = in_zone(wall[gone] - 1, str(zone), False)
            follows = (before != NO_TIME) & ~np.isin(before + 1, early)
            early[gone] = late[gone] = np.where(follows, before + 1, NO_TIME)
            if (gone := early == NO_TIME).any():
                self.table.remarks.count_once(
                    f"tables with times in the hour that {zone} skips in spring; if their clock ignores "
                    "daylight saving, set timezone to a fixed one, such as Etc/GMT-1 for UTC+1",
                    self.table.name,
                )
        steps = np.sign(np.diff(wall)).sum()
        self._descending = bool(steps < 0) if steps else self._descending
        if later is not None:
            return late if later else early
        twice = np.flatnonzero(early != late)
        for row in twice:
            if self._is_second_pass(int(wall[row]), int(series[row]), unique):
                early[row] = late[row]
        return early

    def _is_second_pass(self, wall: int, series: int, unique: bool) -> bool:
        """The clocks have gone back once a time recurs, or falls behind an earlier row's."""
        night, moment = (series, wall // DAY_MS), -wall if self._descending else wall
        furthest, turned = self._turns.get(night, (moment, False))
        turned = turned or moment < furthest
        self._turns[night] = max(furthest, moment), turned
        seen = self._repeated.setdefault(night, {})
        seen[wall] = not seen[wall] if wall in seen and unique else turned
        return seen[wall] != self._descending


def _chosen(
    clock: Clock, period: tuple[int, int], times: Ints, chunk: pl.DataFrame, turbines: Names
) -> Flags:
    rows = (times >= 1000 * period[0]) & (times < 1000 * period[1])
    if clock.turbines:
        rows &= np.isin(np.asarray(turbines), clock.turbines)
    return np.asarray(rows & ~corrected_rows(chunk))


def corrected_rows(chunk: pl.DataFrame) -> Flags:
    """Those whose times no setting may move again."""
    if CORRECTED not in chunk.columns:
        return np.zeros(chunk.height, bool)
    return (as_text(chunk[CORRECTED]).str.to_lowercase() == "true").fill_null(False).to_numpy()


def in_zone(wall: Ints, zone: str, later: bool) -> Ints:
    """Local times to UTC, with NO_TIME for those that the zone skips."""
    local = pl.Series(wall).cast(pl.Datetime("ms"))
    placed = local.dt.replace_time_zone(
        zone, ambiguous="latest" if later else "earliest", non_existent="null"
    )
    return placed.dt.epoch("ms").fill_null(NO_TIME).to_numpy().copy()


def _joined(parts: list[pl.Series]) -> pl.Series:
    """A date or year, month and day; then a time of day or hour, minute and second."""
    frame = pl.DataFrame({str(at): part for at, part in enumerate(parts)})
    columns = [pl.col(name) for name in frame.columns]
    if len(parts) >= 3 and parts[0].str.contains(r"^\d{4}$").any():
        date, clock = pl.concat_str(columns[:3], separator="-"), columns[3:]
    else:
        serial = columns[0].cast(pl.Int32, strict=False)
        day = (pl.when(serial.is_between(*EXCEL_DAYS)).then(serial) - EXCEL_EPOCH_DAYS).cast(pl.Date)
        bare = columns[0].str.replace(r"[ T]0?0:00(:00)?(\.0+)?$", "")
        date, clock = pl.coalesce(day.cast(pl.String), bare), columns[1:]
    if len(clock) != 1:
        text = pl.concat_str(date, pl.concat_str(clock, separator=":"), separator=" ") if clock else date
        return frame.select(text).to_series()
    written = (
        clock[0].str.replace(r"^1900-01-01 00:00(:00)?$", "24:00").str.replace(r"^1\d{3}-\d\d-\d\d ", "")
    )
    share = written.str.extract(r"^(0[.,]\d{3,}|0[.,][27]?5)$").str.replace(",", ".").cast(pl.Float64)
    seconds = (share * 86400).round().cast(pl.Int64)
    digits = parts[-1].str.extract(r"^(\d{1,6})$").str.len_bytes().max()
    width = 2 * ((int(str(digits or 0)) + 1) // 2)
    compact = written.str.extract(r"^(\d{1,6})$").str.zfill(width).str.replace_all(r"(\d\d)", "$1:")
    written = pl.coalesce(
        pl.format("{}:{}:{}", seconds // 3600, seconds // 60 % 60, seconds % 60),
        compact.str.strip_suffix(":"),
        written.str.replace(r"^(\d\d?(:\d\d)?)\s*-\s*\d\d?(:\d\d)?$", "$1"),
    )
    return frame.select(pl.concat_str(date, written, separator=" ")).to_series()
