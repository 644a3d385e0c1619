"""Logbooks, status logs and files of messages to events."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pydantic import ValidationError

from rotorwatch.domain.config import Farm, explain
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import EVENT, Maintenance, Spectrum, Status, TimedEvent
from rotorwatch.domain.settings.base import LONGEST_NAME
from rotorwatch.domain.settings.files import DateOrder, FileSettings
from rotorwatch.domain.settings.logs import LogColumns
from rotorwatch.domain.time import iso, to_datetime
from rotorwatch.domain.vocabulary import component_named, fold
from rotorwatch.inputs.layouts import turbines_of, whose
from rotorwatch.inputs.log_columns import Log
from rotorwatch.inputs.log_content import first_block
from rotorwatch.inputs.logs import as_log, how_to_name, log_rows, remark_on_columns, why_no_log
from rotorwatch.inputs.message_clocks import corrected_event
from rotorwatch.inputs.names import key, named, snake, tokens
from rotorwatch.inputs.remarks import Remarks, listed
from rotorwatch.inputs.status_rows import ended_by_the_next, statuses
from rotorwatch.inputs.tables.json_lines import JsonLines, is_event
from rotorwatch.inputs.tables.opening import Openable, open_tables
from rotorwatch.inputs.tables.table import LINE, SourceTable
from rotorwatch.inputs.turbines import STRANGERS, Turbines, apparent_turbine
from rotorwatch.inputs.verdicts import is_export, read_export

_WHOLE_TURBINE = "", "all", "turbine", "wholeturbine", "general", "na", "none"
_SEVERAL = re.compile(
    r"^(all|alle|tous|toutes|tod[oa]s|(wind ?)?(farm|park)|全场|全部)( [^\d]*)?$|\d ?[,;&+] ?\w*\d"
)
_NOT_DONE = re.compile("cancel|rejected|storniert|已取消")
_PERHAPS_NOT_DONE = re.compile(
    r"\b(planned|postponed|deferred|pending|cancell?ed|recommended|to be|(scheduled|waiting) for|awaiting"
    r"|(not|never) (yet |been )*(replaced|repaired|changed|exchanged|fixed|done)|no (repair|replacement|work)"
    r"|geplant|verschoben|nicht (aus)?getauscht|nicht (ersetzt|repariert)|prevue?|pendiente)\b"
    r"|计划更换|待更换|未更换|未修复"
)


class LogbookRow(NamedTuple):
    line: int | None
    turbine: str
    time: str | None
    component: str
    remark: str
    read_as: str


@dataclass(frozen=True)
class LogReading:
    """How a table was read, for `check`."""

    table: str
    kind: str
    columns: dict[str, str] = field(default_factory=dict)
    guessed: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    rows: list[LogbookRow] = field(default_factory=list)


def read_events(paths: Sequence[Openable], farm: Farm) -> list[TimedEvent]:
    """The events of this farm's turbines in time order, with components spelt as it spells them."""
    return EventReader(farm).read(paths)


def read_status_log(
    paths: Sequence[Openable],
    timezone: str = "UTC",
    farm: Farm | None = None,
    date_order: DateOrder | None = None,
    columns: LogColumns | None = None,
) -> list[Status]:
    """Every row in time order. With a farm, its name, turbines, time zone and file settings apply."""
    events = EventReader(farm, timezone, date_order, statuses_only=True, columns=columns).read(paths)
    return [event for event in events if isinstance(event, Status)]


class EventReader:
    def __init__(
        self,
        farm: Farm | None,
        timezone: str = "UTC",
        order: DateOrder | None = None,
        statuses_only: bool = False,
        columns: LogColumns | None = None,
    ) -> None:
        """`columns` are named for these very files, so each must be there. They displace the farm's."""
        self.farm, self.statuses_only = farm, statuses_only
        self.farm_name, self.timezone = (farm.name, farm.timezone) if farm else ("farm", timezone)
        self.files = farm.files if farm else FileSettings()
        self.order = order or self.files.date_order
        self.turbines = Turbines(farm.turbines, farm.aliases) if farm else None
        self.remarks = Remarks()
        self.readings: list[LogReading] = []
        self._refusals: list[str] = []
        self._spellings: dict[tuple[str, ...], str] = {}
        self._demanded = (columns or LogColumns()).model_dump(exclude_none=True)
        own = farm.log_columns.model_dump(exclude_none=True) if farm else {}
        shared = {"turbine": farm.columns.turbine} if farm and farm.columns.turbine else {}
        self._named = own | self._demanded
        self._columns = LogColumns(**shared | self._named)

    def read(self, paths: Sequence[Openable]) -> list[TimedEvent]:
        with self.remarks:
            files = self._by_file(open_tables(paths, self.files, self.remarks))
            if self._refusals and not files:
                raise UserError(self._refusals[0])
            for refusal in self._refusals:
                self.remarks.count("tables with no events, skipped", 1, refusal)
            return sorted(_without_overlaps(files), key=lambda event: event.time)

    def _by_file(self, tables: list[SourceTable]) -> list[Sequence[TimedEvent]]:
        files: list[Sequence[TimedEvent]]
        files = [list(self._messages(t)) for t in tables if isinstance(t, JsonLines) and t.messages]
        files += [self._export(table) for table in tables if is_export(table)]
        tables = [table for table in tables if not (table.messages or is_export(table))]
        spectral = [table for table in tables if named(table.columns, "axismax amplitudes line1")]
        if spectral and self.farm and not self.statuses_only:
            from rotorwatch.inputs.spectra import read_spectra

            files += [list(read_spectra(table, self.farm, spectral)) for table in spectral]
            tables = [table for table in tables if table not in spectral]
        logs = list(filter(None, map(self._log, tables)))
        self._check_named(tables)
        owners = self._owners([log.table for log in logs if not log.turbine])
        logs = [log for log in logs if log.turbine or owners.get(log.table)]
        read = [self._events(log, owners.get(log.table), tables) for log in logs]
        has_ends = [any(getattr(event, "end", None) for event in one) for one in read]
        for log, one, ends in zip(logs, read, has_ends, strict=True):
            only_codes = "code" in log.fields and "status" not in log.fields
            is_of_changes = only_codes and not (log.is_logbook or log.end or ends)
            files.append(ended_by_the_next(one) if is_of_changes and any(has_ends) else one)
        return files

    def _export(self, table: SourceTable) -> Sequence[TimedEvent]:
        events = list(read_export(table, self.farm_name, self._turbine, self._subject))
        self.readings.append(reading := LogReading(table.name, "export of verdicts and repairs"))
        for event in events:
            read_as = "repair" if isinstance(event, Maintenance) else f"verdict: {event.verdict}"
            cells = event.turbine, iso(event.seconds), event.component or "", event.remark
            reading.rows.append(LogbookRow(None, *cells, read_as))
        return events

    def _log(self, table: SourceTable) -> Log | None:
        log = as_log(table, self._columns, self.turbines)
        if not table.sample.height and table.header.cells:
            self.remarks.count("tables with no rows", 1, table.name)
            return None
        if log and self.farm and (column := log.fields.get("farm")):
            farms = first_block(table, column)[column].drop_nulls().unique()
            if key(self.farm.name) not in map(key, farms):
                what = (
                    f"logs that seem to mix farms, none called {self.farm.name!r}; all rows count as its own"
                )
                self.remarks.count_cell(what, table.name, column)
                del log.fields["farm"]
        if log is None:
            self._refusals.append(why_no_log(table, self._columns))
        elif self.statuses_only and log.is_logbook:
            if "component" not in log.fields or "component" in log.guessed:
                return replace(log, is_logbook=False)
            self._refusals.append(
                f"{table.name}: a maintenance logbook, with no status or code column; "
                "if it is a status log, give --column component="
            )
            return None
        return log

    def _check_named(self, tables: list[SourceTable]) -> None:
        """A farm's settings serve all its logs, so a column that these files lack is only noted."""
        for name, headers in self._named.items():
            if headers and tables and not any(table.column(one) for table in tables for one in headers):
                if name in self._demanded:
                    raise UserError(f"--column {name}: {tables[0].lacks(listed(map(repr, headers)))}")
                self.remarks.note(f"log_columns.{name}: none of these logs has {listed(map(repr, headers))}")

    def _owners(self, tables: list[SourceTable]) -> dict[SourceTable, str]:
        """The turbine of each table that has no column for it. One that is no turbine's is refused."""
        if not self.turbines:
            names = {t: apparent_turbine(t.header.title, t.labels) or t.source.stem for t in tables}
            return {table: name[:LONGEST_NAME] for table, name in names.items()}
        found = dict(zip(tables, turbines_of(tables, self.turbines), strict=True))
        remedy = f"if it has a column of turbines, {how_to_name('turbine')}"
        self._refusals += [
            f"{whose(table, self.turbines)}; {remedy}" for table in tables if found[table] is None
        ]
        return {table: self.turbines.names[at] for table, at in found.items() if at is not None}

    def _configured(self, written: str) -> str:
        return self.turbines.spelt(written) if self.turbines else ""

    def _turbine(self, written: str, place: str) -> str | None:
        if name := self._configured(written):
            return name
        if self.turbines or not written:
            self.remarks.count_cell(STRANGERS if written else "rows with no turbine, skipped", place, written)
            return None
        if _SEVERAL.search(fold(written)):
            what = "rows that seem to be about several turbines, but count as one more; give each its own row"
            self.remarks.count_cell(what, place, written)
        return self._spellings.setdefault(tokens(written) or (written,), written[:LONGEST_NAME])

    def _turbine_of(self, row: dict[str, Any], place: str) -> str | None:
        """A row has a `farm` if farms in its log share names of turbines."""
        farm, turbine = row.get("farm"), row["turbine"]
        if farm and self.farm and key(farm) != key(self.farm.name):
            what = f"rows of other farms than {self.farm.name!r}, skipped"
            self.remarks.count_cell(what, place, farm)
            return None
        return self._turbine(f"{farm} {turbine}" if farm and turbine and not self.farm else turbine, place)

    def _component(self, written: str, place: str) -> str | None:
        if key(written) in _WHOLE_TURBINE:
            return None
        known = dict.fromkeys([*self.farm.components, *self.farm.vibration.components] if self.farm else ())
        for spell in (key, lambda name: key(name).removesuffix("s"), component_named):
            found = [name for name in known if spell(written) and spell(name) == spell(written)]
            if len(found) == 1:
                return found[0]
        what = "logbook entries of components that the configuration does not monitor"
        self.remarks.count_cell(what, place, written)
        return snake(written)[:LONGEST_NAME]

    def _subject(self, written: str, place: str) -> str | None:
        """Alarms are also on roles and on the turbine's production and feed."""
        known = (name for name in (self.farm.repairable if self.farm else ()) if key(name) == key(written))
        return next(known, None) or self._component(written, place)

    def _events(self, log: Log, owner: str | None, peers: list[SourceTable]) -> list[Any]:
        remark_on_columns(log, owner)
        kind = "logbook" if log.is_logbook else "status log"
        reading = LogReading(log.table.name, kind, log.columns(), tuple(log.guessed.values()), log.unused)
        self.readings.append(reading)
        rows, repairs, clocks = [], [], self.farm.clocks if self.farm else ()
        for frame in log_rows(log, self.timezone, self.order, peers, clocks, self.turbines, owner):
            for row in frame.iter_rows(named=True):
                place = log.table.place(row[LINE])
                turbine = row["usable"] and (owner or self._turbine_of(row, place))
                if log.is_logbook:
                    repair, read_as = self._repair(row, turbine, place)
                    repairs += [repair] if repair else []
                    time = iso(row["start"]) if row["usable"] else None
                    texts = row.get("component", ""), row.get("message", ""), read_as
                    reading.rows.append(
                        LogbookRow(row[LINE], turbine or row.get("turbine", ""), time, *texts)
                    )
                elif turbine:
                    rows.append((turbine, row))
        if log.is_logbook and "component" not in log.fields:
            what = "logbooks with no component column, whose every row counts as work on the whole turbine"
            self.remarks.count(what, 1, log.table.name)
        return repairs if log.is_logbook else statuses(log, rows, self.farm_name)

    def _repair(self, row: dict[str, Any], turbine: str | None, place: str) -> tuple[Maintenance | None, str]:
        """With what the row was read as."""
        if not turbine:
            return None, f"skipped: {'not a turbine of this farm' if row['usable'] else 'no readable time'}"
        if _NOT_DONE.match(fold(state := row.get("status", ""))):
            self.remarks.count_cell("logbook entries of work that was not done, skipped", place, state)
            return None, f"skipped: {state}"
        component = self._component(row.get("component", ""), place)
        repair = Maintenance(
            farm=self.farm_name,
            turbine=turbine,
            time=to_datetime(row["start"]),
            component=component,
            remark=row.get("message", ""),
        )
        read_as = f"repair of {component or 'the whole turbine'}"
        if component and self.farm and component not in self.farm.repairable:
            read_as += ", which is not monitored"
        if doubt := next((one for one in (repair.remark, state) if _PERHAPS_NOT_DONE.search(fold(one))), ""):
            what = "logbook entries that count as repairs, though their words suggest work not done (a guess)"
            self.remarks.count_cell(what, place, doubt)
            read_as += "; perhaps not done (a guess)"
        return repair, read_as

    def _messages(self, table: JsonLines) -> Iterator[TimedEvent]:
        for line, item in table.objects(self.remarks):
            place = table.place(line)
            if not is_event(item):
                continue
            if self.farm and (name := self._configured(str(item.get("turbine")))):
                item = corrected_event(self.farm, item, name)
            try:
                event = EVENT.validate_python(item)
            except ValidationError as error:
                self.remarks.count("messages that are not valid, skipped", 1, f"{place}: {explain(error)}")
                continue
            if not isinstance(event, Maintenance | Status | Spectrum):
                self.remarks.count("messages that only the running service can use, skipped", 1, place)
            elif self.farm and key(event.farm) != key(self.farm.name):
                self.remarks.count_cell("messages of other farms, skipped", place, event.farm)
            elif turbine := self._turbine(event.turbine, place):
                changes: dict[str, str | None] = {"turbine": turbine}
                if self.farm:
                    changes["farm"] = self.farm.name
                    if isinstance(event, Maintenance) and event.component:
                        changes["component"] = self._component(event.component, place)
                yield event.model_copy(update=changes)


def _without_overlaps(files: list[Sequence[TimedEvent]]) -> list[TimedEvent]:
    """Exports overlap; but within one log the same row can truly occur twice in a second."""
    events: list[TimedEvent] = []
    seen: dict[tuple[Any, ...], int] = {}
    for file in files:
        own = {}
        for event in file:
            identity = tuple(value for name, value in event if name != "end")
            if (at := seen.get(identity)) is None:
                own[identity] = len(events)
                events.append(event)
            elif isinstance(event, Status) and event.end and not getattr(events[at], "end", None):
                events[at] = event
        seen |= own
    return events
