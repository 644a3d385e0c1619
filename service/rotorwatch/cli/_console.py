"""Results go to standard output and remarks to standard error. Users' text is never markup or a control."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from math import isnan
from numbers import Real

from rotorwatch.domain.text import inert


def say(message: str) -> None:
    print(inert(message, lines=True), file=sys.stderr, flush=True)


def show(*lines: object) -> None:
    print(*(inert(str(line), lines=True) for line in lines), sep="\n", flush=True)


def print_json(document: object) -> None:
    """NaN and infinity become null."""
    import orjson

    options = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
    print_json_text(orjson.dumps(document, option=options).decode())


def print_json_text(text: str) -> None:
    """In ASCII, which is the same JSON in every locale."""
    print(re.sub(r"[^\x00-\x7e]+", lambda letters: json.dumps(letters[0])[1:-1], text))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    title = inert(title)
    table = Table(
        *map(inert, header), title=title, title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title)
    )
    for row in rows:
        table.add_row(*map(_cell, row))
    width = None if sys.stdout.isatty() else 240
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def _cell(value: object) -> str:
    if value is None or (isinstance(value, Real) and isnan(value)):
        return "-"
    return f"{value:.2f}" if isinstance(value, float) else inert(str(value))
