"""How a farm's export files are laid out. Whatever is not set is worked out from each file."""

from typing import Literal, TypeAlias

from pydantic import Field, field_validator

from rotorwatch.domain.settings.base import Section

DateOrder: TypeAlias = Literal["day_first", "month_first", "year_first"]


class Columns(Section):
    time: str | tuple[str, ...] | None = Field(default=None, min_length=1)
    """Several columns are the parts of a time, largest first: [Date, Time]."""
    turbine: str | None = None
    tag: str | None = None
    """With `value`, for a table that has one reading a row."""
    value: str | None = None

    @property
    def names(self) -> list[str]:
        times = [self.time] if isinstance(self.time, str) else self.time or ()
        return [*times, *filter(None, (self.turbine, self.tag, self.value))]


class FileSettings(Section):
    date_order: DateOrder | None = None
    stamps: Literal["start", "end"] = "start"
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    """Of files that are not UTF-8 and carry no byte-order mark."""
    max_archive_gb: float = Field(default=10, gt=0)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {name!r}; use a name such as cp1251 or shift_jis") from None
        return name
