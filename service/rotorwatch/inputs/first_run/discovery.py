"""The turbines and tags that a set of tables holds, found with no configuration."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from rotorwatch.domain.settings.base import LONGEST_NAME
from rotorwatch.domain.vocabulary import is_vocabulary
from rotorwatch.inputs.names import key, split_unit, tokens
from rotorwatch.inputs.numbers import is_numeric
from rotorwatch.inputs.shapes import Shape
from rotorwatch.inputs.tables.table import SourceTable, as_text
from rotorwatch.inputs.turbines import TURBINE_LIKE, apparent_turbine, undated
from rotorwatch.inputs.vocabulary import meaning

_SEGMENT = re.compile(r"[^\s._/\\:|,;()\[\]-]+")
_EDGES = " ._/\\:|,;-"
_SOLE_TURBINE = "T1"
Span = tuple[int, int]


@dataclass
class Contents:
    shapes: list[Shape] = field(default_factory=list)
    """Those that hold records."""
    tags: dict[str, str | None] = field(default_factory=dict)
    """Each with the unit that is declared for it."""
    turbines: list[str] = field(default_factory=list)
    origin: str = ""
    """Where the turbines' names come from."""
    guessed: bool = False
    unknown: list[SourceTable] = field(default_factory=list)
    """Those with times and numbers that were passed over, as no tag of theirs is known."""
    worded: dict[str, str] = field(default_factory=dict)
    """Columns with a signal's name that begin with text, each with its first cell."""


def discover(shapes: Sequence[Shape]) -> Contents:
    labels = {shape: _labels(shape) for shape in shapes}
    spans = _turbine_spans({label for shape in shapes if not shape.turbine for label in labels[shape]})
    prefixes = {label[:start] for label, (start, _) in spans.items()}
    tags: dict[Shape, dict[str, str | None]] = {}
    for shape in shapes:
        tags[shape] = {}
        for label, unit in labels[shape].items():
            if label in spans and not shape.turbine:
                before, after = label[: spans[label][0]], label[spans[label][1] :]
                if before[-1:] + after[:1] in ("()", "[]"):
                    before, after = before[:-1], after[1:]
                common = len(prefixes) == 1 and split_unit(f"x{after}")[0] != "x"
                label = after if common else f"{before.rstrip(_EDGES)}{after}"
                if not key(split_unit(f"_{label}")[0]):
                    label = undated(shape.table.labels[0])
            tags[shape][label.strip(_EDGES) if label not in labels[shape] else label] = unit
    known = [shape for shape in shapes if any(meaning(tag, unit) for tag, unit in tags[shape].items())]
    found = Contents(known or [shape for shape in shapes if tags[shape]])
    used = {shape.table for shape in found.shapes}
    found.unknown = list(dict.fromkeys(s.table for s in shapes if tags[s] and s.table not in used))
    found.worded = {
        column: shape.table.cells(column)[0]
        for shape in found.shapes
        for column in shape.values
        if not shape.tag and shape.label(column) not in labels[shape] and meaning(column)
    }
    spelt: dict[str, str] = {}
    for shape in found.shapes:
        for tag, unit in tags[shape].items():
            first = spelt.setdefault(key(split_unit(tag)[0]) + str(split_unit(tag)[1]), tag)
            found.tags[first] = found.tags.get(first) or unit

    names, unnamed = [], []
    for shape in found.shapes:
        if shape.turbine:
            names += _turbines_in(shape, shape.turbine)
            found.origin = f"from the column {shape.turbine!r}"
        elif own := [label[slice(*spans[label])] for label in labels[shape] if label in spans]:
            names += own
            found.origin = "from the tags"
        elif name := apparent_turbine(shape.table.header.title, shape.table.labels):
            names.append(name)
            found.origin = "from the title lines or file names"
        else:
            unnamed.append(shape)
    if not names:
        names, found.guessed = _names_of_files(unnamed), True
        found.origin = "from the file names" if len(names) > 1 else "the files name no turbine"
    distinct = {tokens(name) or (name,): name[:LONGEST_NAME] for name in reversed(names)}
    found.turbines = sorted(distinct.values(), key=lambda name: [word.zfill(12) for word in tokens(name)])
    return found


def _labels(shape: Shape) -> dict[str, str | None]:
    table = shape.table
    if shape.tag:
        chunks = table.chunks([shape.tag, shape.statistic], quiet=True)
        return {tag: None for chunk in chunks for tag in shape.tags(chunk).unique(maintain_order=True) if tag}
    numeric = [column for column in shape.values if is_numeric(table.cells(column))]
    return {shape.label(column): shape.unit_of(column) for column in numeric}


def _turbines_in(shape: Shape, column: str) -> list[str]:
    """Only of rows whose time has a digit, which leaves out totals and footnotes."""
    found: dict[str, None] = {}
    for chunk in shape.table.chunks([column, shape.time[0]], quiet=True):
        cells = chunk[column].filter(chunk[shape.time[0]].cast(str).str.contains(r"\d").fill_null(False))
        found.update(dict.fromkeys(as_text(cells.unique(maintain_order=True)).drop_nulls()))
    return list(found)


def _turbine_spans(labels: set[str]) -> dict[str, Span]:
    """Where the labels of a wide or tall table have their turbine's name; nothing if they have none."""
    like = {label: match.span() for label in labels if (match := TURBINE_LIKE.search(label))}
    # In 'Bearing T1' and 'Bearing T2' beside a plain 'Power', the T is a thermometer.
    if 2 * len(like) > len(labels):
        return like
    options: dict[tuple[int, int], dict[str, Span]] = defaultdict(dict)
    for label in labels:
        for place, span in _segments(label):
            options[place][label] = span
    best: dict[str, Span] = {}
    for _, spans in sorted(options.items(), key=lambda option: (-option[0][1], abs(option[0][0]))):
        rests = {label: key(label[:start] + label[end:]) for label, (start, end) in spans.items()}
        uses = Counter(rests.values())
        shared = {label: span for label, span in spans.items() if uses[rests[label]] > 1}
        is_known = any(
            is_vocabulary(f"{label[:start]} {label[end:]}") for label, (start, end) in shared.items()
        )
        numbered = all(any(map(str.isdigit, label[slice(*span)])) for label, span in shared.items())
        if len(shared) > max(len(best), 0.6 * len(labels)) and (is_known or (numbered and len(uses) == 1)):
            best = shared
    return best


def _segments(label: str) -> Iterator[tuple[tuple[int, int], Span]]:
    """The parts that could be a name, such as 'A01' or 'Hill 2', by their position and length."""
    parts = list(_SEGMENT.finditer(split_unit(label)[0]))
    for at, part in enumerate(parts):
        if is_vocabulary(part[0]) or (len(part[0]) == 1 and at) or (part[0].isdigit() and at):
            continue
        for length in (1, 2):
            if at + length <= len(parts) and (length == 1 or parts[at + 1][0].isdigit()):
                span = part.start(), parts[at + length - 1].end()
                yield (at, length), span
                yield (at + length - len(parts) - 1, length), span


def _names_of_files(shapes: Iterable[Shape]) -> list[str]:
    """Files with the same columns that start on the same day are different turbines."""
    tables = {shape.table: shape.table.cells(shape.time[0])[:1] for shape in shapes}
    starts = Counter((table.columns, "".join(first)[:10]) for table, first in tables.items())
    if max(starts.values(), default=0) > 1:
        for depth in range(3):
            labels = [undated(table.labels[min(depth, len(table.labels) - 1)]) for table in tables]
            split = [_SEGMENT.findall(label) for label in labels]
            common = set.intersection(*map(set, split))
            names = [" ".join(_own_words(words, common)) for words in split]
            if all(names):
                return names
    return [_SOLE_TURBINE]


def _own_words(words: list[str], common: set[str]) -> list[str]:
    own = [at for at, word in enumerate(words) if word not in common]
    if not own:
        return []
    # A bare number keeps the word before it: 'Hill 2'.
    first = own[0] - 1 if own[0] and words[own[0]].isdigit() else own[0]
    return words[first : own[-1] + 1]
