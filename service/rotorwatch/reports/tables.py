"""Tables of text, for the terminal and for pages alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Self


@dataclass(frozen=True)
class TextTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """The columns after these hold numbers."""

    @classmethod
    def of(cls, title: str, rows: Iterable[dict[str, str]], text_columns: int = 1) -> Self:
        """From rows that hold their cells by heading."""
        rows = list(rows)
        return cls(title, list(rows[0]) if rows else [], [list(row.values()) for row in rows], text_columns)


def number(value: float | None, digits: int) -> str:
    return f"{value:z.{digits}f}" if value is not None and isfinite(value) else "-"


def percent(share: float, digits: int = 0) -> str:
    return f"{100 * share:z.{digits}f} %" if isfinite(share) else "-"
