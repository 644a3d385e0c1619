"""Which column of a log holds what: as the user names it, by its header, or else by its values."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rotorwatch.domain.settings.logs import LogColumns
from rotorwatch.domain.vocabulary import fold
from rotorwatch.inputs import log_content as content
from rotorwatch.inputs.names import bare, key, named
from rotorwatch.inputs.numbers import has_fractions, is_numeric
from rotorwatch.inputs.shapes import turbine_columns
from rotorwatch.inputs.tables.table import SourceTable
from rotorwatch.inputs.time_columns import dated_columns, stamps_named, time_columns, with_clock
from rotorwatch.inputs.turbines import Turbines, apparent_turbine

_FIELDS = {
    "code": "code statuscode alarmcode errorcode faultcode eventcode logcode alarmid alarmno"
    " alarmnumber eventno eventnumber errornumber errorno fullstatus mainstatus"
    " hauptstatus statecode fehlercode fehlernummer statusnummer codigo 故障代码 故障码 状态码"
    " 状态代码 fullwarning",
    "subcode": "substatus substate zusatzstatus nebenstatus",
    "status": "status state turbinestatus turbinestate operatingstate operationalstate"
    " newstate newstatus tostate tostatus"
    " wturturst zustand etat estado eventtype alarmtype logtype severity type level 状态"
    " 风机状态 运行状态 类型",
    "component": "component componentname failedcomponent assembly subassembly subsystem system"
    " part komponente baugruppe bauteil composant componente 部件 故障部件 部件名称",
    "message": "message statustext statusmessage alarmtext alarmmessage alarmdescription"
    " eventtext errortext faulttext faultdescription eventdescription alarmname"
    " eventname alarm event fault meldung meldetext fehlertext description text remark"
    " remarks beschreibung libelle descripcion failure failuremode workdone action"
    " details note notes comment comments bemerkung 故障描述 故障名称 状态描述 描述 内容 备注",
    "category": "ieccategory category alarmcategory eventcategory servicecontractcategory stopcat"
    " stopcategory kategorie 类别 分类",
}
_ENDS = re.compile(
    r"end|reset|clear|finish|resolv|clos|gone|geh(en|t)|gegangen|hasta|slut|结束|复位|恢复|消除|^(to|until|bis)$"
    r"|restart|resum|off$|^fin|fi[nm]e?$"
)
_BARE_TIMES = "start begin beginn from von detected on end ende to until bis reset off"
_NO_ENDS = re.compile(r"ack|quitt|creat|modif|updat|export|insert|receiv|report|utc|local|server|确认")
_DURATION = re.compile(
    r"^(total|stop|alarm|event|fault)?(dura|downtime|dauer|duree|elapsed)|(hours|minutes|time)lost|lost(hours|time)|持续时间|时长"
)
_TURBINE = re.compile(
    r"turb|wtg|^(wt|wec|wea|wka|unit|asset|station|plant|machine|device|equipment|mill)(n[or]|num|id|name|code|$)"
    r"|anlage|aerog|eolien|maquina|风机|机组|机位|호기"
)
_FARM = re.compile(r"(wind)?(farm|park|parc|parque|site|plant)(name|id|n[or])?|风?电?场(名称)?")
_NO_TURBINE = re.compile(
    r"year|month|week|day|jahr|monat|woche|^(kw|tag|ano|mes|mois|annee)$|shift|prio|sever|level|class|group|count"
    r"|anzahl|user|wind|[年月周日级]"
)
_ABOUT_A_TURBINE = re.compile(r"typ|model|stat(e|us)|fault|error|alarm|power|speed|destination|状态|型|故障")
_CODE = re.compile(
    r"^cod|code|codi[gc]|kod|码|(alarm|event|error|fault|stat|fehler|meld|stor|zustand|warn|msg|message).*(n[or]|num|id)"
)
_STATUS = re.compile(r"(status|state|zustand|状态)$")
_FORMER = re.compile(
    r"(old|prev|previous|prior|last|from|alter?|vorheriger)(status|state|zustand)|(status|state)(before|old|from)"
    r"|(原|上一|前)状态"
)
_TEXT = re.compile(r"text|desc|messa|meld|reason|cause|grund|描述|原因|名称")
_ASIDES = "remark remarks note notes comment comments bemerkung 备注"
_ACTIVE = re.compile(r"^(is|alarm)?(active|aktiv|onoff|raised|set|value)$")
_FLAGS = {
    "stop_flag": re.compile(r"(is|causes?)?(stop|stopping|stopped|stoppage|shutdown)(flag)?|是否停机"),
    "fault_flag": re.compile(r"(is)?(fault|error)(msg|flag)?|storung|是否故障"),
}
_LOGBOOK = re.compile(
    r"failure|mainten|repair|logbook|(work|service).?(order|done|perf)|order.?(n[ou]|type)|technician|replac|wartung|reparatur"
    r"|auftrag|维修|检修|更换|工单"
)
_MAX_NUMERIC_COLUMNS = 8


@dataclass(frozen=True)
class Log:
    table: SourceTable
    start: tuple[str, ...]
    end: tuple[str, ...]
    duration: str | None
    turbine: str | None
    fields: dict[str, str]
    """The column of each of _FIELDS and _FLAGS that the table has, `transition` (On, Off) and `farm`."""
    is_logbook: bool
    guessed: dict[str, str] = field(default_factory=dict)
    """Those that were chosen by their values alone."""
    unused: tuple[str, ...] = ()

    @property
    def is_stamped_at_end(self) -> bool:
        """Its only time is the end, from which the duration counts back."""
        time = self.start[0]
        return bool(
            self.duration and not self.end and _ENDS.search(bare(time)) and stamps_named(time) == "end"
        )

    def columns(self) -> dict[str, str]:
        """By the names that `log_columns` has for them."""
        times = {"start": " + ".join(self.start), "end": " + ".join(self.end), "duration": self.duration}
        every = {"turbine": self.turbine, **times, **self.fields}
        if self.is_logbook:
            every = {**every, "end": None, "duration": None, "remark": every.get("message"), "message": None}
        return {name: column for name, column in every.items() if column}


class ColumnFinder:
    """Each column serves one purpose, and the surer signs choose first."""

    def __init__(self, table: SourceTable, given: LogColumns, turbines: Turbines | None) -> None:
        self._table, self._given, self._turbines = table, given, turbines
        self._free = list(table.columns)
        self._found: dict[str, str] = {}
        self._guessed: dict[str, str] = {}
        self._absent = {name for name, headers in given if headers == ()}
        for name, headers in given:
            self._take(name, filter(None, map(table.column, headers or ())))
        self._named = set(self._found)
        # Beside the new state, the one that a row leaves would turn the log upside down.
        others = [column for column in self._free if not _FORMER.fullmatch(bare(column))]
        if any(re.search("stat[eu]|zustand|状态", bare(column)) for column in others):
            self._free = others
        if "remark" in self._found:
            self._found["message"] = self._found.pop("remark")
        self._dated = dated_columns(table)
        counted = [c for c in named(table.columns, _BARE_TIMES) if content.are_counted_times(table.cells(c))]
        self._dated += [column for column in counted if column not in self._dated]
        self.start, self._end = self._times()
        times = [cell for column in self.start for cell in table.cells(column)]
        self._timed = any(
            re.search(r"\d[:h]\d\d|\d{10}|\d{5}[.,]\d", cell.replace("00:00:00", "")) for cell in times
        )

    def log(self) -> Log | None:
        table, found = self._table, self._found
        if not self.start:
            return None
        self._take("duration", (column for column in self._free if _DURATION.search(bare(column))))
        has_ends = bool(self._end or "duration" in found)
        numeric = self._holding(is_numeric)
        self._by_header()
        if len(numeric) > _MAX_NUMERIC_COLUMNS and "message" not in found and not self._named:
            return None
        self._turbine()
        said = bool(_LOGBOOK.search(fold(" ".join([*table.labels[:2], *table.columns]))))
        self._by_values(has_ends, said)
        if not found.keys() & _FIELDS.keys():
            return None
        if is_logbook := self._is_logbook(has_ends, said):
            self._guess("component", self._holding(content.are_components))
        else:
            self._refine_status(has_ends)
            self._numbered_turbine()
        self._farm()
        table.free_text = found.get("message")
        apart = {name: found.pop(name, None) for name in ("start", "end", "duration", "turbine")}
        columns = self.start, self._end, apart["duration"], apart["turbine"], found
        return Log(table, *columns, is_logbook, self._guessed, tuple(self._free))

    def _take(self, name: str, columns: Iterable[str]) -> bool:
        if name in self._found or name in self._absent:
            return False
        if column := next((column for column in columns if column in self._free), None):
            self._found[name] = column
            self._free.remove(column)
        return bool(column)

    def _guess(self, name: str, columns: Iterable[str]) -> None:
        if self._take(name, columns):
            self._guessed[name] = self._found[name]

    def _holding(self, test: Callable[[list[str]], bool], header: re.Pattern[str] | None = None) -> list[str]:
        columns = [c for c in self._free if c not in self._dated and (not header or header.search(bare(c)))]
        return [column for column in columns if (cells := self._table.cells(column)) and test(cells)]

    def _times(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        table, dated, found = self._table, self._dated, self._found
        ends = [
            c for c in table.columns if _ENDS.search(bare(c)) and (c in dated or _is_empty_time(table, c))
        ]
        if dated and re.search("(?<!re)start", bare(dated[0])):
            ends += [column for column in dated[1:] if "stop" in bare(column)]
        self._take("start", (column for column in dated if column not in ends))
        start = with_clock(table, found["start"]) if "start" in found else time_columns(table)
        self._free = [column for column in self._free if column not in start]
        self._take("end", ends)
        later = (c for c in dated if c in self._free and not _NO_ENDS.search(key(c)))
        self._guess("end", (column for column in later if start and content.follows(table, column, start[0])))
        end = with_clock(table, found["end"]) if "end" in found else ()
        if len(start) == 2 and not end:
            clocks = self._holding(content.are_clocks, _ENDS)
            self._take("end", clocks + named(self._holding(content.are_clocks), "stop stoptime"))
        # Date, From, To: the end borrows the start's date.
        if len(start) == 2 and "end" in found and content.are_clocks(table.cells(found["end"])):
            end = start[0], found["end"]
        self._free = [column for column in self._free if column not in (*end, *ends)]
        return start, end

    def _by_header(self) -> None:
        for name, header in _FLAGS.items():
            self._take(name, (c for c in self._holding(content.are_flags) if header.fullmatch(bare(c))))
        undated = [column for column in self._free if column not in self._dated]
        for name, headers in _FIELDS.items():
            self._take(name, named(undated, headers))

    def _turbine(self) -> None:
        table, turbines = self._table, self._turbines
        called = [c for c in turbine_columns(table) if not named([c], "name id alias") or self._names(c)]
        hinted = [
            column
            for column in self._holding(lambda cells: not content.counts_rows(cells), _TURBINE)
            if not _ABOUT_A_TURBINE.search(bare(column)) and self._varies_or_is_alone(column)
        ]
        if turbines:
            for column in (*called, *hinted, *self._free):
                cells = table.cells(column)
                known = sum(turbines.find(cell) is not None for cell in cells)
                # Small numbers are easily something else.
                is_plain = 2 * known > len(cells) and not is_numeric(cells)
                if known and (is_plain or column in (*called, *hinted)):
                    self._take("turbine", [column])
            self._take("turbine", called)
            return
        self._take("turbine", [*called, *(c for c in hinted if re.search(r"\d", "".join(table.cells(c))))])
        if self._found.keys() & {"code", "message", "status", "component"}:
            likely = [c for c in self._holding(content.are_turbine_names) if not _CODE.search(bare(c))]
            self._guess(
                "turbine", (c for c in likely if self._varies_or_is_alone(c) and not self._is_code(c))
            )

    def _numbered_turbine(self) -> None:
        """Bare numbers under an unknown header, ahead of the columns that say what happened."""
        table, found = self._table, self._found
        alarm = [found[name] for name in ("code", "subcode", "status", "message") if name in found]
        if "turbine" in found or self._turbines or apparent_turbine(table.header.title, table.labels[:2]):
            return
        ahead = table.columns[: min(map(table.columns.index, alarm), default=0)]
        likely = [
            column
            for column in self._holding(is_numeric)
            if column in ahead
            and not (_NO_TURBINE.search(bare(column)) or _ABOUT_A_TURBINE.search(bare(column)))
            and content.are_turbine_numbers(table, column, alarm, "code" in found)
        ]
        self._guess("turbine", likely if len(likely) == 1 else ())

    def _farm(self) -> None:
        """It matters only where two farms have a turbine of the same name."""
        for column in self._free if (turbine := self._found.get("turbine", "")) else ():
            if _FARM.fullmatch(bare(column)):
                rows = content.first_block(self._table, column, turbine).drop_nulls()
                self._take("farm", [column] if content.varies_within(rows, column, turbine) else ())

    def _names(self, column: str) -> bool:
        """A column called Name or ID may as well be about the alarm."""
        cells = self._table.cells(column)
        has_other = "code" if is_numeric(cells) else "message"
        return content.are_turbine_names(cells) or has_other in self._found

    def _varies_or_is_alone(self, column: str) -> bool:
        table = self._table
        return len(set(table.cells(column))) > 1 or not apparent_turbine(table.header.title, table.labels[:2])

    def _is_code(self, column: str) -> bool:
        """Each of its values goes with one message, and the other way round."""
        if "code" in self._found or "message" not in self._found:
            return False
        pairs = self._table.sample.select(column, self._found["message"])
        distinct = pairs.n_unique()
        return distinct < pairs.height and all(one.n_unique() == distinct for one in pairs)

    def _by_values(self, has_ends: bool, said: bool) -> None:
        table = self._table
        # Whoever notes bare dates or components keeps a logbook, whose codes and kinds of work are no states.
        if has_ends or (self._timed and not said and "component" not in self._found):
            if "component" not in self._found:
                self._take("code", self._holding(content.are_codes, _CODE))
            coded = "code" in self._found
            worded = self._holding(
                lambda cells: not (content.are_flags(cells) or (coded and content.are_codes(cells))), _STATUS
            )
            self._take("status", worded)
            states = self._holding(content.are_states)
            self._guess("status", (c for c in states if has_ends or content.tells_of_running(table.cells(c))))
        texts = sorted(self._holding(content.are_texts), key=lambda column: -len(set(table.cells(column))))
        texts = [column for column in texts if not content.are_transitions(table.cells(column))]
        called = [column for column in texts if _TEXT.search(bare(column))]
        if called and "message" not in self._named and named([self._found.get("message", "")], _ASIDES):
            self._free.append(self._found.pop("message"))
        self._take("message", called)
        # Records have stray texts too, such as their quality.
        if has_ends or said or self._found.keys() & _FIELDS.keys() or not self._holding(has_fractions):
            self._guess(
                "message", (c for c in texts if len(set(table.cells(c))) > 1 or table.sample.height == 1)
            )
        if has_ends and not self._found.keys() & _FIELDS.keys():
            codes = self._holding(lambda cells: content.are_codes(cells) and not has_fractions(cells))
            self._guess("code", codes if len(codes) == 1 else ())

    def _is_logbook(self, has_ends: bool, said: bool) -> bool:
        table, found = self._table, self._found
        if "remark" in self._named or ("message" in self._named and "component" not in found):
            return "remark" in self._named
        states = table.cells(found["status"]) if "status" in found else []
        operating = bool(states) and not content.is_workflow(states)
        operating = operating and (key(found["status"]) != "type" or not (said or "component" in found))
        if "component" in found:
            return said or not (operating or "code" in found)
        if operating or found.keys() & {"code", "category", *_FLAGS}:
            return False
        messages = table.cells(found["message"]) if "message" in found else []
        by_machine = self._timed and len(messages) >= max(8, 3 * len(set(messages)))
        by_machine |= content.tells_of_running(messages) or bool(self._holding(_come_and_go))
        called = re.search("message|alarm|event|status|meld", key(found.get("message", "")))
        return said or not (has_ends or called or by_machine)

    def _refine_status(self, has_ends: bool) -> None:
        """An alarm's own state (active, cleared) must not pass for the turbine's, nor hide its severity."""
        found, cells = self._found, self._table.cells
        for name in {"status", "message"} & found.keys() - self._named:
            values = cells(found[name])
            if content.are_transitions(values) and (has_ends or _come_and_go(values)):
                self._free.append(found.pop(name))
                self._take(name, named(self._free[:-1], _FIELDS[name]))
        if not has_ends:
            self._take("transition", self._holding(_come_and_go))
            self._take("transition", self._holding(content.are_flags, _ACTIVE))
        for name in ("status", "category"):
            self._guess(name, self._holding(content.are_states))


def _come_and_go(cells: list[str]) -> bool:
    words = set(map(content.transition, cells))
    return content.are_transitions(cells) and bool(words & content.COMES and words & content.GOES)


def _is_empty_time(table: SourceTable, column: str) -> bool:
    """An end column can be empty for a long way down."""
    timely = re.search(r"time|date|zeit|datum|时间|^(end|ende|to|until|bis)$", bare(column))
    return bool(timely) and not any(re.search(r"\d", cell) for cell in table.cells(column))
