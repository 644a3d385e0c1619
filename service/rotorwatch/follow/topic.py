"""Watch another program's topic. Its messages are kept, as a table, until their records have been sent."""

import asyncio
from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Any

import polars as pl

from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.base import unknown
from rotorwatch.domain.settings.clocks import reach_s
from rotorwatch.domain.settings.files import Columns
from rotorwatch.domain.settings.sources import TopicSource
from rotorwatch.domain.time import HOUR_S, SLOT_S
from rotorwatch.follow.envelopes import column_of, rows_of
from rotorwatch.follow.log_reader import messages_until_end
from rotorwatch.follow.progress import Progress
from rotorwatch.follow.watch import News, Notes, Watch
from rotorwatch.inputs.remarks import Remarks
from rotorwatch.inputs.tables.header import plain_header
from rotorwatch.inputs.tables.sources import Source
from rotorwatch.inputs.tables.table import LINE, SAMPLE_ROWS, SourceTable
from rotorwatch.inputs.time_columns import time_columns
from rotorwatch.inputs.times import Times
from rotorwatch.stream.client.connection import Kafka

_PARTITION, _TIME = "\0partition", "\0time"
_OWN = {LINE: pl.Int64, _PARTITION: pl.Int64}
_CONTEXT_S = 3 * HOUR_S
"""Rows stay this much longer, since their neighbours tell the rate of the data and a repeated hour."""


class Messages(SourceTable):
    def __init__(self, topic: str, rows: pl.DataFrame, given: Columns | None, remarks: Remarks) -> None:
        names = [name for name in rows.columns if not name.startswith("\0")]
        header = plain_header(names)
        own = {column: rows[name] for column, name in zip(header.columns, names, strict=True)}
        self._rows, self.given = pl.DataFrame({**own, LINE: rows[LINE]}), given
        # The newest rows, so that a few odd messages do not decide for ever how the topic is read.
        super().__init__(Source.named(topic), header, self._rows.tail(SAMPLE_ROWS).drop(LINE), remarks)

    def place(self, line: int) -> str:
        return f"topic {self.name}, offset {line}"

    def _chunks(self, columns: list[str], remarks: Remarks) -> Iterator[pl.DataFrame]:
        yield self._rows.select(pl.nth([self._rows.columns.index(name) for name in (*columns, LINE)]))


class TopicWatch(Watch):
    def __init__(
        self, settings: TopicSource, farm: Farm, progress: Progress, notes: Notes, kafka: Kafka
    ) -> None:
        super().__init__(farm, progress, notes)
        self._kafka, self.name = kafka, settings.topic
        self._where = {column_of(field): str(value) for field, value in settings.where.items()}
        self._given = settings.columns and _as_columns(settings.columns)
        # Under a corrected mapping the topic is read again from its beginning.
        self._key = f"{self.name} {sha256(settings.model_dump_json().encode()).hexdigest()[:8]}"
        self._next = {int(partition): at for partition, at in progress.offsets.get(self._key, {}).items()}
        self._kept = pl.DataFrame(schema={**_OWN, _TIME: pl.Int64})
        self._new: list[pl.DataFrame] = []
        self._skipped = 0
        self._clocks = [clock for clock in farm.clocks if clock.is_of_file(self.name)]
        self._reach_s = reach_s(self._clocks)

    async def look(self) -> News:
        if self.name not in (topics := await self._kafka.admin.list_topics()):
            raise UserError(unknown("topic", self.name, topics))
        async for partition, messages, position in messages_until_end(self._kafka, self.name, self._next):
            if (rows := await asyncio.to_thread(self._frame, partition, messages)).height:
                self._new.append(rows)
            self._next[partition] = position
        news = await asyncio.to_thread(self._take_new) if self._new else News()
        news.skipped_messages, self._skipped = self._skipped, 0
        return news

    def tables(self, start: int) -> list[SourceTable]:
        rows = self._kept.filter(pl.col(_TIME) >= start - _CONTEXT_S - self._reach_s)
        return [Messages(self.name, rows, self._given, Remarks())] if rows.height else []

    def release(self, before: int) -> None:
        self._kept = self._kept.filter(pl.col(_TIME) >= before - _CONTEXT_S - self._reach_s)
        firsts = dict(self._kept.group_by(_PARTITION).agg(pl.col(LINE).min()).iter_rows())
        self.progress.offsets[self._key] = {str(p): firsts.get(p, at) for p, at in sorted(self._next.items())}

    def _frame(self, partition: int, messages: Sequence[Any]) -> pl.DataFrame:
        rows: list[dict[str, Any]] = []
        for message in messages:
            try:
                found = rows_of(message.value)
            except ValueError as error:
                self._skipped += 1
                place = f"topic {self.name}, partition {partition}, offset {message.offset}"
                self.notes.say(
                    self.name, f"messages that cannot be read are skipped, such as {place}: {error}"
                )
                continue
            origin = {LINE: message.offset, _PARTITION: partition}
            rows += [{**row, **origin} for row in found if self._where.items() <= row.items()]
        names = dict.fromkeys((name for row in rows for name in row if not name.startswith("\0")), pl.String)
        return pl.DataFrame(rows, {**names, **_OWN})

    def _take_new(self) -> News:
        rows = pl.concat([self._kept.drop(_TIME), *self._new], how="diagonal")
        table = Messages(self.name, rows, self._given, self.notes.remarks())
        for name in self._given.names if self._given else ():
            if not table.column(name):
                raise UserError(f"topic {self.name}: {unknown('field', name, table.columns)}")
        if not (columns := time_columns(table, (self._given or self.farm.columns).time)):
            raise UserError(table.lacks("dates and times") + "; name the field as columns.time")
        # The farm's zone may skip an hour that a turbine's own has.
        zone = "UTC" if any(clock.timezone for clock in self._clocks) else self.farm.timezone
        clock = Times(table, columns, zone, self.farm.files.date_order)
        (chunk,) = table.chunks(columns)
        # Here only the span matters, so a time in the repeated hour is given the later of its two readings.
        times = clock.read(chunk, later=True)
        usable = clock.usable(chunk, times)
        table.remarks.say()
        fresh = times[self._kept.height :][usable[self._kept.height :]] // 1000
        self._skipped += rows.height - self._kept.height - len(fresh)
        self._kept, self._new = rows.with_columns(pl.Series(_TIME, times // 1000)).filter(usable), []
        return News(int(fresh.min()) - HOUR_S - 2 * SLOT_S - self._reach_s if len(fresh) else None)


def _as_columns(fields: Columns) -> Columns:
    given = fields.model_dump(exclude_none=True).items()
    return Columns.model_validate(
        {role: column_of(f) if isinstance(f, str) else tuple(map(column_of, f)) for role, f in given}
    )
