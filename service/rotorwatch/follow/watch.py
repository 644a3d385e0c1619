"""What a follower asks of each kind of source."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from time import monotonic

from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import TimedEvent
from rotorwatch.domain.time import HOUR_S
from rotorwatch.follow.progress import Progress
from rotorwatch.inputs.logbook import EventReader
from rotorwatch.inputs.remarks import Remarks, printable
from rotorwatch.inputs.tables.sources import Source
from rotorwatch.inputs.tables.table import SourceTable

log = logging.getLogger(__name__)


@dataclass
class News:
    """What a source has gained since the last look."""

    records_from: int | None = None
    events: list[TimedEvent] = field(default_factory=list)
    unfinished_from: int | None = None
    """Records from this time on are still being written."""
    unreadable_files: int = 0
    skipped_messages: int = 0


class Watch(ABC):
    name: str

    def __init__(self, farm: Farm, progress: Progress, notes: "Notes") -> None:
        self.farm, self.progress, self.notes = farm, progress, notes

    @abstractmethod
    async def look(self) -> News:
        """A look that fails must leave its news for the next."""

    @abstractmethod
    def tables(self, start: int) -> Sequence[SourceTable | Source]:
        """All that holds records from this time on."""

    def release(self, before: int) -> None:  # noqa: B027
        """No record before this time is waiting any more."""

    def events(self, tables: Sequence[SourceTable | Source]) -> list[TimedEvent]:
        reader = EventReader(self.farm)
        reader.remarks = self.notes.remarks()
        return reader.read(tables)


class Notes:
    """The same rows are read again and again, so each kind of remark is logged once an hour at most."""

    def __init__(self, farm: str) -> None:
        self._farm = farm
        self._said_at: dict[str, float] = {}

    def say(self, kind: str, text: str) -> None:
        self._said_at = {said: at for said, at in self._said_at.items() if monotonic() - at < HOUR_S}
        if kind not in self._said_at:
            self._said_at[kind] = monotonic()
            log.warning("%s: %s", self._farm, printable(text))

    def remarks(self) -> Remarks:
        return Remarks(lambda remark: self.say(remark.what, str(remark)))
