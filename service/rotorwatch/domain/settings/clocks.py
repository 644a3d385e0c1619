"""Clocks that differ from the farm's: of some files, of some turbines, or for some time."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, StringConstraints, field_validator, model_validator

from rotorwatch.domain.settings.base import ONE_OR_SEVERAL, Section
from rotorwatch.domain.time import HOUR_S, to_datetime, to_seconds

CORRECTED = "corrected"
"""The member by which a message says that the farm's `clocks` have been applied to it already."""
_YEAR_MINUTES = 366 * 24 * 60
_ZONES_APART_S = 26 * HOUR_S
_FOR_EVER = 2**40
_LATEST_ZONED_S = 2**33


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name such as Europe/Paris") from None
    return name


ZoneName = Annotated[str, AfterValidator(known_zone)]
_Names = Annotated[
    tuple[Annotated[str, StringConstraints(min_length=1)], ...], Field(min_length=1), ONE_OR_SEVERAL
]


class Clock(Section):
    """`files`, `turbines`, `from` and `until` choose rows, and the rest says how to read their times."""

    files: _Names = Field(default=())
    turbines: _Names = Field(default=())
    start: datetime | None = Field(default=None, alias="from")
    until: datetime | None = None
    timezone: ZoneName | None = None
    """Overrides what the file and its times say."""
    stamps: Literal["start", "end"] | None = None
    ahead_minutes: float | None = Field(default=None, ge=-_YEAR_MINUTES, le=_YEAR_MINUTES)

    @field_validator("start", "until", mode="before")
    @classmethod
    def _no_bare_year(cls, given: Any) -> Any:
        if str(given).isdigit():
            raise ValueError("write a date or a time, such as 2024-03-01 14:00")
        return given

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.timezone or self.stamps) and self.ahead_minutes is None:
            raise ValueError("give timezone, stamps or ahead_minutes")
        if self.period[0] >= self.period[1]:
            raise ValueError("from must lie before until")
        if not all(PurePosixPath(pattern).parts for pattern in self.files):
            raise ValueError("files takes names or patterns, such as '*.csv'")
        return self

    @property
    def period(self) -> tuple[int, int]:
        """In UTC, before any `ahead_minutes` are taken off."""
        start = to_seconds(self.start) if self.start else 0
        return start, to_seconds(self.until) if self.until else _FOR_EVER

    @property
    def written_period(self) -> tuple[int, int]:
        """As the clocks of `timezone` show it."""
        zone = ZoneInfo(self.timezone or "UTC")
        start, until = (
            to_seconds(to_datetime(edge).astimezone(zone).replace(tzinfo=UTC))
            if 0 < edge < _LATEST_ZONED_S
            else edge
            for edge in self.period
        )
        return start, until

    @property
    def ahead_s(self) -> int:
        return round(60 * (self.ahead_minutes or 0))

    def is_of_file(self, *names: str) -> bool:
        """A pattern is held against the end of each path, in any case."""
        paths = [PurePosixPath(name.casefold()) for name in names if name]
        return not self.files or any(
            path.match(pattern) or f"/{path}".endswith(f"/{pattern}")
            for pattern in map(str.casefold, self.files)
            for path in paths
        )

    def is_of_messages(self, turbine: str) -> bool:
        return not self.files and (not self.turbines or turbine in self.turbines)


def reach_s(clocks: Sequence[Clock]) -> int:
    """The furthest that these can move a time."""
    zoned = any(clock.timezone for clock in clocks)
    return sum(abs(clock.ahead_s) for clock in clocks) + zoned * _ZONES_APART_S
