"""Which turbine a cell, a title line or a file's name means."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from rotorwatch.domain.vocabulary import fold
from rotorwatch.inputs.names import TURBINE_NAMES, WORD, named, tokens

STRANGERS = "rows of turbines that are not in the configuration, skipped"
TURBINE_LIKE = re.compile(
    r"(?<![a-z0-9])(?:(?:wtg|wec|wea|wka|wt|turbine|turb|anlage|unit)[ _#-]?[a-z]?\d{1,7}"
    r"|t[_-]?\d{1,3}|r\d{5})(?!\d)|(?<!\d)\d{1,3}(?:#|号)|(?:风机|机组|#)\d{1,3}(?!\d)",
    re.I,
)
_DATES = re.compile(
    r"(?<![a-z\d])(?:\d\d[-_.]\d\d[-_.](?:19|20)\d\d|(?:19|20)\d\d(?:[-_.]?[01]\d(?:[-_.]?[0-3]\d)?)?"
    r"(?:t[0-2]\d(?:[-_.:]?[0-5]\d){1,2}z?)?|\d+ ?min)(?!\d)",
    re.I,
)


def titled_turbine(title: Iterable[str]) -> str | None:
    """The name in a line such as 'Turbine: Kelmarsh 1'."""
    for line in title:
        label, _, name = re.sub("[=\uff1a]", ":", line, count=1).partition(":")
        if name.strip(": ") and named([label], f"{TURBINE_NAMES} unit plant"):
            return name.strip(": ").split(": ")[0]
    return None


def undated(label: str) -> str:
    return _DATES.sub(" ", label)


def apparent_turbine(title: Iterable[str], labels: Iterable[str]) -> str | None:
    """The turbine that a table seems to be about, judged with no list of turbines."""
    likely = (match[0] for label in labels if (match := TURBINE_LIKE.search(undated(label))))
    return titled_turbine(title) or next(likely, None)


def numbers_in(name: str) -> list[str]:
    return [word for word in tokens(name) if word.isdigit()]


class Turbines:
    """A farm's turbines, found in any case and spacing and with or without leading zeros."""

    def __init__(self, names: Sequence[str], aliases: Mapping[str, Sequence[str]] | None = None) -> None:
        self.names = names
        self._exact = {
            one: at for at, name in enumerate(names) for one in (name, *(aliases or {}).get(name, ()))
        }
        spelt = {(tokens(name), at) for name, at in self._exact.items()}
        claims = Counter(words for words, _ in spelt)
        self._loose = {words: at for words, at in spelt if words and claims[words] == 1}
        self._lengths = sorted({len(words) for words in self._loose}, reverse=True)

    def find(self, name: str) -> int | None:
        return self._exact.get(name, self._loose.get(tokens(name)))

    def spelt(self, name: str) -> str:
        """As the configuration has it; empty for a stranger."""
        return "" if (at := self.find(name)) is None else self.names[at]

    def within(self, text: str) -> Iterator[tuple[int, str, str]]:
        """Each turbine that a text names, longest name first, with the text before and after it."""
        text = fold(text)
        found = list(WORD.finditer(text))
        words = tuple(word[0].lstrip("0") or "0" for word in found)
        for length in self._lengths:
            for at in range(len(words) - length + 1):
                if (turbine := self._loose.get(words[at : at + length])) is not None:
                    yield turbine, text[: found[at].start()], text[found[at + length - 1].end() :]

    def labelled(self, label: str) -> int | None:
        """The one turbine that the name of a file, sheet or folder stands for."""
        if (whole := self.find(label)) is not None and not self.names[whole].isdigit():
            return whole
        if re.fullmatch(r"(sheet|tabelle|feuil|hoja|part|page)\W?\d+", label, re.I):
            return None
        like = TURBINE_LIKE.search(undated(label))
        # The T02 in 2021-03-01T02-00 is no turbine, but a turbine's name may hold a year.
        dated = [at for at, _, _ in self.within(label) if undated(self.names[at]) != self.names[at]]
        found = [*dated, *(at for at, _, _ in self.within(undated(label)))]
        found = [at for at in found if not self.names[at].isdigit()]
        # A bare number is easily part of a date or of a copy's name.
        found = found or [turbine for turbine, _, _ in self.within(like[0] if like else undated(label))]
        found = found or dated
        longest = {at for at in found if len(tokens(self.names[at])) == len(tokens(self.names[found[0]]))}
        return found[0] if len(longest) == 1 else None
