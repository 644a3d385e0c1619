"""What the values of a log's column show it to be, whatever it is called."""

import re
from collections.abc import Callable
from functools import cache

import polars as pl

from rotorwatch.domain.settings.reliability import ReliabilitySettings
from rotorwatch.domain.vocabulary import component_named, fold
from rotorwatch.inputs.names import key
from rotorwatch.inputs.tables.table import SourceTable, as_text
from rotorwatch.models.reliability.status_mapping import Meaning, StatusMapping


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


COMES = _words(
    "on set come came comes coming incoming raised active activated start begin appeared kommt gekommen"
    " k kommen ein apparition debut activa inicio 发生 触发 激活 产生 +"
)
GOES = _words(
    "off reset gone went goes going outgoing cleared inactive deactivated end disappeared geht gegangen"
    " g gehen aus disparition fin inactiva 恢复 复位 消除 结束 -"
)
YES = _words("true yes y 1 x ja wahr oui si 是")
NO = _words("false no n 0 nein falsch non 否")
_WORKFLOW = re.compile(
    r"open|closed|done|complete|finished|pending|in progress|planned|resolved|cancel|rejected|erledigt|offen"
    r"|storniert|(un)?acknowledged|quittiert|[已未](处理|确认|复位|恢复|完成|取消)"
)
_NAME_AND_NUMBER = re.compile(r"(?:[^\W\d]{1,12}[ _.#-]?){1,2}\d{1,7}[a-z]?|\d{1,3}(?:[#号]\w*|[a-z])", re.I)
_CODE = re.compile(r"[a-z_]{0,6}[ _-]?\d[\d :._-]*|0x[\da-f]+", re.I)
_IEC = re.compile("forced outage|(full|partial) performance|technical standby|scheduled maintenance|out of e")
_CHINESE = re.compile("[一-鿿]")
_DATE_ORDERS = (0, 1, 2), (2, 1, 0), (2, 0, 1)


@cache
def built_in_rules() -> StatusMapping:
    return StatusMapping(ReliabilitySettings())


def _most(cells: list[str], fits: Callable[[str], object], share: float = 0.5) -> bool:
    return bool(cells) and sum(bool(fits(cell)) for cell in cells) >= share * len(cells)


def is_workflow(cells: list[str]) -> bool:
    """Open, closed or acknowledged: the state of the row, not of the turbine."""
    return _most(cells, lambda cell: _WORKFLOW.match(fold(cell)), 1)


def transition(cell: str) -> str:
    """As COMES and GOES spell it."""
    return key(cell) or cell.strip("() ")


def are_transitions(cells: list[str]) -> bool:
    return _most(cells, lambda cell: transition(cell) in COMES | GOES or _WORKFLOW.match(fold(cell)), 1)


def are_flags(cells: list[str]) -> bool:
    return _most(cells, lambda cell: key(cell) in YES | NO, 1)


def are_states(cells: list[str]) -> bool:
    """A few short words, of which the rules know most. "Pitch fault" is a message."""

    def is_state(cell: str) -> bool:
        one_word = re.fullmatch(r"[^\W_]+(_\w+)?", cell) and len(cell) <= (4 if _CHINESE.search(cell) else 20)
        return bool(
            _IEC.search(fold(cell)) or (one_word and built_in_rules().look_up(cell, "", "", "", True).state)
        )

    return _most(cells, is_state, 0.6) and not are_transitions(cells)


def tells_of_running(cells: list[str]) -> bool:
    """No logbook says "Turbine in operation"."""
    as_messages = (built_in_rules().look_up("", "", cell, "", False) for cell in set(cells))
    return Meaning("running") in as_messages


def are_texts(cells: list[str]) -> bool:
    return _most(cells, lambda cell: re.search(r"[^\W\d_]{4}|[一-鿿가-힣]{2}", cell)) and not (
        are_flags(cells) or are_turbine_names(cells)
    )


def are_components(cells: list[str]) -> bool:
    return _most(cells, lambda cell: len(cell.split()) <= 2 and component_named(cell))


def are_codes(cells: list[str]) -> bool:
    return _most(cells, _CODE.fullmatch, 0.9) and not counts_rows(cells)


def are_counted_times(cells: list[str]) -> bool:
    """A spreadsheet's day numbers, or seconds or milliseconds since 1970."""
    return _most(cells, re.compile(r"([345]\d{4}|1\d{9}(\d{3})?)([.,]\d+)?").fullmatch)


def are_clocks(cells: list[str]) -> bool:
    return _most(cells, re.compile(r"[0-2]?\d:\d\d(:\d\d)?( ?[ap]m)?", re.I).fullmatch)


def first_block(table: SourceTable, *columns: str) -> pl.DataFrame:
    """Far more than the sample, which in a file sorted by turbine shows only one."""
    rows = next(table.chunks(columns, quiet=True), table.sample)
    return pl.DataFrame({column: as_text(rows[column]) for column in columns})


def varies_within(rows: pl.DataFrame, column: str, *groups: str) -> bool:
    """Whether rows that agree in `groups` can differ in this column."""
    return rows.n_unique([column, *groups]) > rows.n_unique(groups)


def are_turbine_numbers(table: SourceTable, column: str, alarm: list[str], has_code: bool) -> bool:
    """A few numbers that recur. A severity would go with the `alarm` columns, and a code would fix them."""
    rows = first_block(table, column, *alarm)
    numbers = rows[column].fill_null("")
    if not numbers.str.contains(r"^0*[1-9]\d*$").all() or 2 * numbers.n_unique() > rows.height:
        return False
    is_code = not has_code and not any(varies_within(rows, other, column) for other in alarm)
    return varies_within(rows, column, *alarm) and not is_code


def are_turbine_names(cells: list[str]) -> bool:
    """Such as F01 or Kelmarsh 2, with few different stems."""
    stems = {re.sub(r"\d+[a-z]?", "", fold(cell)) for cell in cells}
    return _most(cells, _NAME_AND_NUMBER.fullmatch, 0.9) and len(stems) <= 8 and not counts_rows(cells)


def counts_rows(cells: list[str]) -> bool:
    """A running number, of rows or of orders."""
    numbers = [int(found[-1][:18]) for cell in cells if (found := re.findall(r"[0-9]+", cell))]
    return len(set(numbers)) == len(cells) > 12 and sorted(numbers) in (numbers, numbers[::-1])


def follows(table: SourceTable, later: str, start: str) -> bool:
    """Whether a second column of times ends the first: it is later, and not by a time zone's fixed offset."""
    pairs = [
        [[int(number) for number in re.findall(r"[0-9]{1,9}", cell)] for cell in row]
        for row in table.sample.select(start, later).drop_nulls().iter_rows()
    ]
    pairs = [pair for pair in pairs if min(map(len, pair)) >= 5]
    apart = {(60 * (end[3] - first[3]) + end[4] - first[4]) % 1440 for first, end in pairs}
    if not pairs or (len(apart) <= 2 < len(pairs) and not any(minutes % 30 > 1 for minutes in apart)):
        return False
    for order in _DATE_ORDERS:
        moments = [[[time[at] for at in order] + time[3:] for time in pair] for pair in pairs]
        if sum(end >= first for first, end in moments) >= 0.9 * len(pairs):
            return True
    return False
