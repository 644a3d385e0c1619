"""What a reader skipped or assumed, counted so that it can be said once."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self


@dataclass
class Remark:
    what: str
    count: int
    first: str

    def __str__(self) -> str:
        return f"{self.what}: {self.count:,}; the first: {self.first}" if self.count else self.what


def _print(remark: Remark) -> None:
    print(f"note: {printable(str(remark))}", file=sys.stderr, flush=True)


class Remarks:
    """They are said at the end of a `with` block, also ahead of an error."""

    def __init__(self, tell: Callable[[Remark], None] = _print) -> None:
        self._tell = tell
        self._remarks: dict[str, Remark] = {}
        self._counted: set[tuple[str, str]] = set()
        self._said = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.say()

    def count(self, what: str, count: int, first: str) -> None:
        if count:
            self._remarks.setdefault(what, Remark(what, 0, first)).count += count

    def count_cell(self, what: str, place: str, cell: object) -> None:
        self.count(what, 1, f"{place}: {quoted(cell)}")

    def count_once(self, what: str, case: str) -> None:
        """For what may be met again, because the start of a file is read twice."""
        if (what, case) not in self._counted:
            self._counted.add((what, case))
            self.count(what, 1, case)

    def note(self, what: str) -> None:
        self._remarks.setdefault(what, Remark(what, 0, ""))

    def all(self) -> list[Remark]:
        return list(self._remarks.values())

    def say(self) -> None:
        """Those that have not been said yet."""
        for remark in self.all()[self._said :]:
            self._tell(remark)
        self._said = len(self._remarks)


def printable(text: str) -> str:
    """A file's text must not steer the terminal or start a new line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def quoted(cell: object) -> str:
    text = "" if cell is None else str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[object], most: int = 12, length: int = 60) -> str:
    every = [printable(str(name))[:length] for name in names]
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")
