"""Write a commented configuration for a set of exports."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.base import LONGEST_NAME
from rotorwatch.domain.settings.files import Columns, FileSettings
from rotorwatch.domain.time import iso
from rotorwatch.domain.vocabulary import fold
from rotorwatch.inputs.first_run.discovery import Contents, discover
from rotorwatch.inputs.first_run.signals import Choice, Signals, choose
from rotorwatch.inputs.first_run.survey import Survey, survey
from rotorwatch.inputs.first_run.temperatures import possible_temperatures, seems_temperature
from rotorwatch.inputs.layouts import Wanted, find_layouts
from rotorwatch.inputs.logs import as_log, has_messages
from rotorwatch.inputs.names import named, yaml_scalar
from rotorwatch.inputs.remarks import Remarks, listed, printable, quoted
from rotorwatch.inputs.shapes import shapes_of
from rotorwatch.inputs.tables.opening import Openable, open_tables
from rotorwatch.inputs.tables.table import SourceTable
from rotorwatch.inputs.time_columns import other_times, stamps_named, time_columns, why_no_time
from rotorwatch.inputs.times import AmbiguousDates
from rotorwatch.inputs.turbines import Turbines
from rotorwatch.inputs.vocabulary import BY_VALUES, Meaning, meaning

DOUBT = "CHECK"
_RATINGS = "ratedpower ratedpowerkw nominalpower nennleistung availablecapacityforproduction 额定功率"
_WIDTH = 108
_MOST_UNPLACED = 40


@dataclass
class _Guess:
    wanted: Wanted
    contents: Contents
    survey: Survey
    signals: Signals
    timezone: str | None
    order_guessed: bool
    logs: list[str]


def guess_configuration(
    paths: Sequence[Openable], files: FileSettings, name: str | None = None, timezone: str | None = None
) -> str:
    """YAML in which every doubtful line is marked with DOUBT."""
    with Remarks() as remarks:
        tables = open_tables(paths, files, remarks)
        contents = discover([shape for t in tables if t.sample.height for shape in shapes_of(t, Columns())])
        if not contents.shapes or not contents.turbines:
            raise UserError(_nothing_found(tables))
        records = list(dict.fromkeys(shape.table for shape in contents.shapes))
        nameable = {tag: unit for tag, unit in contents.tags.items() if len(tag) <= LONGEST_NAME}
        meanings = {tag: meant for tag, unit in nameable.items() if (meant := meaning(tag, unit))}
        if not meanings and all(map(has_messages, records)):
            raise UserError(_nothing_found(records))
        tags = list(meanings or contents.tags)
        turbines = Turbines(contents.turbines)
        wanted = Wanted(name or _farm_name(records), turbines, tags, timezone or "UTC", Columns(), files)
        read, found = _survey(records, wanted, remarks)
        if not found.rows:
            raise UserError(f"{records[0].name}: no row has a turbine, a readable time and readings")
        meanings |= _by_values(records, read, contents, meanings, found)
        signals = choose(meanings, found, _stated_rating_kw(tables))
        logs = [table.name for table in tables if table not in records and as_log(table)]
        return "\n".join(_lines(_Guess(read, contents, found, signals, timezone, read is not wanted, logs)))


def _nothing_found(tables: list[SourceTable]) -> str:
    if not tables:
        return "the files hold no table"
    table = tables[0]
    if not table.sample.height:
        return f"{table.name}: has no rows of readings"
    if as_log(table):
        return f"{table.name}: a log of events, which --events takes; init needs the ten-minute records"
    dated = bool(time_columns(table))
    return (not dated and why_no_time(table)) or table.lacks("times with readings")


def _by_values(
    tables: list[SourceTable], wanted: Wanted, contents: Contents, known: dict[str, Meaning], found: Survey
) -> dict[str, Meaning]:
    """The tags whose values look like temperatures, though their names do not say so. They join `found`."""
    owners = possible_temperatures(contents.tags)
    tags = [tag for tag in owners if tag not in known and len(tag) <= LONGEST_NAME]
    if not tags:
        return {}
    others = replace(wanted, tags=[*known, *tags])
    remarks, quiet = tables[0].remarks, Remarks()
    try:
        for table in tables:
            table.remarks = quiet
        more = (survey(find_layouts(tables, others, quiet), others) if known else found).tags
    except UserError as error:
        # Columns that nobody has asked for must not stop the guess.
        remarks.note(f"the tags of unknown meaning could not be judged by their values: {error}")
        return {}
    finally:
        for table in tables:
            table.remarks = remarks
    likely = {
        tag: more[tag] for tag in tags if seems_temperature(more[tag].sample.values, more[tag].roughness())
    }
    found.tags |= likely
    return {tag: Meaning(owners[tag], False, BY_VALUES) for tag in likely}


def _survey(tables: list[SourceTable], wanted: Wanted, remarks: Remarks) -> tuple[Wanted, Survey]:
    """If no date settles the order of day and month, days that follow each other suggest it."""
    layouts = find_layouts(tables, wanted, remarks)
    try:
        return wanted, survey(layouts, wanted)
    except AmbiguousDates as error:
        if "year_first" in str(error):
            raise
        options = [
            replace(wanted, files=wanted.files.model_copy(update={"date_order": order}))
            for order in ("day_first", "month_first")
        ]
        surveys = [survey(layouts, option) for option in options]
        spans = [found.last_ms - found.first_ms for found in surveys]
        if 5 * min(spans) >= max(spans):
            raise
        return options[spans.index(min(spans))], surveys[spans.index(min(spans))]


def _farm_name(tables: list[SourceTable]) -> str:
    if tables[0].messages and (farms := tables[0].cells("farm")):
        return farms[0]
    folder = next(folder for folder in Path(tables[0].source.name).absolute().parents if folder.is_dir())
    return "-".join(re.findall("[a-z0-9]+", fold(folder.resolve().name)))[:60] or "farm"


def _stated_rating_kw(tables: list[SourceTable]) -> float | None:
    """From a list of assets or a column beside the readings."""
    cells = [cell for t in tables for column in named(t.columns, _RATINGS) for cell in t.cells(column)]
    return max((float(cell) for cell in cells if re.fullmatch(r"\d{2,5}(\.0+)?", cell, re.A)), default=None)


def _lines(guess: _Guess) -> Iterator[str]:
    contents, found, signals = guess.contents, guess.survey, guess.signals
    chosen = signals.chosen
    sending = set().union(*(found.tags[tag].turbines for tag in [c.tag for c in chosen] or found.tags))
    period = " to ".join(iso(time // 1000)[:10] for time in (found.first_ms, found.last_ms))
    yield f"# Guessed by `rotorwatch init` from records of {period}."
    yield "# Confirm the lines that are marked as doubtful, then run `rotorwatch check`."
    if guess.logs:
        yield from _comment(f"For --events: {listed(guess.logs, 6, 200)}", 0)
    yield "farms:"
    yield f"  {yaml_scalar(guess.wanted.farm)}:"
    yield _doubtful(2, f"rated_power_kw: {signals.rated_kw:g}", signals.rating_doubt)
    names = ", ".join(yaml_scalar(contents.turbines[at]) for at in sorted(sending))
    silent = [name for at, name in enumerate(contents.turbines) if at not in sending]
    left_out = f"; left out, as they have none of these tags: {listed(silent)}" if silent else ""
    yield _line(2, f"turbines: [{names}]", contents.origin + left_out, contents.guessed or bool(silent))
    if unknown := [table.name for table in contents.unknown if not as_log(table)]:
        why = "no tag there has a known name; add those that you need"
        yield _doubtful(2, f"# not read: {listed(unknown, 6, 200)}", why)
    for choice in chosen:
        if (read := found.tags[choice.tag].read) and (lacking := sorted(sending - read)):
            choice.doubts.append(f"no readings of {listed(contents.turbines[at] for at in lacking)}")
    yield from _clock_lines(guess)
    yield from _column_lines(contents)
    yield from _file_lines(guess)
    yield from _signal_lines(signals)
    yield from _unused_lines(guess)


def _signal_lines(signals: Signals) -> Iterator[str]:
    if signals.roles:
        yield _line(2, "signals:")
    for role, choice in signals.roles.items():
        yield _line(3, f"{role}: {_signal(choice)}", choice.remarks, bool(choice.doubts))
    for role in ("power", "wind_speed", "ambient_temperature"):
        if role not in signals.roles:
            yield _doubtful(3, f"# {role}: TAG", "not found; several detectors need it")
    if signals.temperatures:
        yield _line(2, "temperatures:")
    for component in dict.fromkeys(choice.owner for choice in signals.temperatures):
        yield _line(3, f"{component}:")
        for choice in signals.temperatures:
            if choice.owner == component:
                yield _line(4, f"- {_signal(choice)}", choice.remarks, bool(choice.doubts))
    if signals.unplaced:
        yield _line(2, "# To monitor one of these, list it under a component in temperatures:")
    for choice in signals.unplaced[:_MOST_UNPLACED]:
        yield _doubtful(4, f"# - {_signal(choice)}", f"not monitored; {choice.remarks}")
    if more := [choice.tag for choice in signals.unplaced[_MOST_UNPLACED:]]:
        yield _doubtful(4, f"# and {listed(more, 400, 200)}", "likewise")


def _unused_lines(guess: _Guess) -> Iterator[str]:
    contents, signals = guess.contents, guess.signals
    for column, cell in list(contents.worded.items())[:_MOST_UNPLACED]:
        is_read = guess.wanted.tag(column) or guess.wanted.turbine_and_tag(column)
        if not is_read and (meant := meaning(column)) and meant.owner not in signals.roles:
            why = f"its first cells, such as {quoted(cell)}, are no plain numbers; list it if later ones are"
            yield _doubtful(2, f"# not read: {quoted(column)}", why)
    if signals.spare_temperatures:
        spare = listed(signals.spare_temperatures, 40)
        yield from _comment(f"Temperatures that are empty or of no main component: {spare}", 2)
    used = {*signals.spare_temperatures, *(choice.tag for choice in (*signals.chosen, *signals.unplaced))}
    if unused := [tag for tag in contents.tags if tag not in used]:
        yield from _comment(f"Not used: {listed(unused, 40)}", 2)


def _clock_lines(guess: _Guess) -> Iterator[str]:
    zone = guess.timezone or "UTC"
    changes = guess.survey.nights.changes(zone, guessing=True)
    if guess.timezone:
        yield _line(2, f"timezone: {yaml_scalar(zone)}")
    elif not guess.survey.has_local_times:
        yield _line(2, "timezone: UTC", "for logs that give no zone; these records give their own")
    elif changes and not (changes[0].turbines or changes[0].labelled):
        found = changes.pop(0).zone
        yield _doubtful(2, f"timezone: {found}", "the clocks change when this zone's do; name your own")
    else:
        advice = "the times give no zone; if they are local, name it (Europe/Paris)"
        yield _doubtful(2, "timezone: UTC", advice)
    # A missing hour alone is too little to overrule what the files say.
    off = ["" if change.doubled or not change.labelled else "# " for change in changes]
    if changes:
        yield _line(2, f"{min(off)}clocks:")
    for change, mark in zip(changes, off, strict=True):
        names = [guess.contents.turbines[at] for at in change.turbines]
        yield _doubtful(3, f"{mark}- {change.setting(names)}", change.finding(names))


def _column_lines(contents: Contents) -> Iterator[str]:
    tables = Counter(shape.table for shape in contents.shapes)
    # Where each column has its own times, none is passed over.
    shapes = [shape for shape in contents.shapes if tables[shape.table] == 1]
    choices = {
        (" + ".join(s.time), listed(more)): None for s in shapes if (more := other_times(s.table, s.time))
    }
    doubt = "; ".join(
        f"the time is taken from {taken}, not from {others}" for taken, others in list(choices)[:3]
    )
    if columns := _columns(contents):
        yield _doubtful(2, f"columns: {{{columns}}}", doubt)
    elif doubt:
        yield _doubtful(2, "# columns: {time: NAME}", doubt)


def _columns(contents: Contents) -> str:
    """Only what all tables agree on: the rest is found again in each."""
    settings = []
    for name in ("time", "turbine", "tag"):
        options = {getattr(shape, name) for shape in contents.shapes}
        if len(options) == 1 and (found := options.pop()):
            parts = [found] if isinstance(found, str) else found
            text = ", ".join(map(yaml_scalar, parts))
            settings.append(f"{name}: {text if len(parts) == 1 else f'[{text}]'}")
            if name == "tag":
                settings.append(f"value: {yaml_scalar(contents.shapes[0].values[0])}")
    return ", ".join(settings)


def _file_lines(guess: _Guess) -> Iterator[str]:
    settings = guess.wanted.files.model_dump(exclude_defaults=True)
    doubts = {}
    if guess.order_guessed:
        doubts["date_order"] = "no date settles it, but this way the days follow each other"
    orders = {times.order for times in guess.survey.clocks if times.order}
    if len(orders) == 1:
        settings["date_order"] = orders.pop()
    said = {next(filter(None, map(stamps_named, shape.time)), None) for shape in guess.contents.shapes}
    says_end = said == {"end"}
    if says_end or (said == {None} and guess.survey.seems_end_stamped()):
        settings["stamps"] = "end"
        doubts["stamps"] = (
            "the time column's name says so" if says_end else "the days run from 00:10 to 00:00"
        )
    if settings:
        yield _line(2, "files:")
    for name, value in settings.items():
        yield _doubtful(3, f"{name}: {yaml_scalar(value)}", doubts.get(name))
    if "stamps" not in settings:
        example = "stamps: end" if settings else "files: {stamps: end}"
        yield _line(3 if settings else 2, f"# {example}", "if a record's time is the end of its ten minutes")


def _signal(choice: Choice) -> str:
    quantity = choice.quantity
    parts = [f"tag: {yaml_scalar(choice.tag)}"]
    if choice.unit and quantity.units[choice.unit] != quantity.units[quantity.unit]:
        parts.append(f"unit: {yaml_scalar(choice.unit.replace('°', 'deg'))}")
    if choice.sentinels:
        parts.append(f"sentinels: {choice.sentinels}")
    return f"{{{', '.join(parts)}}}" if parts[1:] else yaml_scalar(choice.tag)


def _line(depth: int, text: str, remark: str = "", doubtful: bool = False) -> str:
    comment = f"  # {DOUBT + ': ' if doubtful else ''}{printable(remark)}" if remark else ""
    return "  " * depth + text + comment


def _doubtful(depth: int, text: str, doubt: str | None) -> str:
    return _line(depth, text, doubt or "", doubtful=True)


def _comment(text: str, depth: int) -> list[str]:
    lead = "  " * depth + "# "
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=lead + "  ",
        break_on_hyphens=False,
        break_long_words=False,
    )
