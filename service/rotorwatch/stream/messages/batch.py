"""What the ingest agent hands to a farm's monitor: many checked inputs in one message.

A batch is a line of JSON and then the rows as packed numbers. It names its turbines and tags, so a
worker whose configuration has changed since can still read it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import orjson
from pydantic import ValidationError

from rotorwatch.domain.config import Farm, explain
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import EARLIEST_S, EVENT, LATEST_S, Event
from rotorwatch.domain.outputs import Rejection
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import DAY_S
from rotorwatch.state.labelled import by_name
from rotorwatch.stream.client.connection import SEND_LIMIT_BYTES

BATCH_FORMAT = 1
_NEWEST_FORMAT = 2
"""Adds commands and causes. A batch that has neither keeps the first format."""
_EVENT_OVERHEAD_BYTES = 80
_MOST_ITEMS = 500
_ITEM_WEIGHT_BYTES = 2000
"""An event costs the engine about as much as this many bytes of records."""


class Arrival(NamedTuple):
    """An event, with its partition and offset unless the service made it."""

    event: Event
    origin: tuple[int, int] | None


class Cause(NamedTuple):
    """Why some of a turbine's values could not be used, which only the raw messages show."""

    turbine: str
    time: int
    text: str


Item: TypeAlias = Records | Arrival | Cause


class NotABatch(ValueError):
    pass


def offset_ranges(origins: Iterable[tuple[int, int]]) -> str:
    """For an error: where these messages lie, as in "partition 0 offsets 6 to 9"."""
    offsets: dict[int, list[int]] = {}
    for partition, offset in origins:
        offsets.setdefault(partition, []).append(offset)
    return ", ".join(f"partition {at} offsets {min(own)} to {max(own)}" for at, own in offsets.items())


def _row_type(tags: int) -> np.dtype[Any]:
    return np.dtype([("turbine", "<i4"), ("time", "<i8"), ("origin", "<i8", 2), ("values", "<f4", (tags,))])


def pack(farm: Farm, items: Sequence[Item], packed_ms: int) -> Iterator[bytes]:
    """Keeps the order, and splits so that every batch fits in a message."""
    head = {"format": BATCH_FORMAT, "farm": farm.name, "packed_ms": packed_ms}
    names = {"turbines": farm.turbines, "tags": farm.tags}
    row_type = _row_type(len(farm.tags))
    room = SEND_LIMIT_BYTES - len(orjson.dumps(names)) - 2000
    listed: list[object] = []
    blocks: list[bytes] = []
    used = 0

    def sealed() -> bytes:
        return b"".join(
            [orjson.dumps({**head, **(names if blocks else {}), "items": listed}), b"\n", *blocks]
        )

    for item in _cut(items, max(1, room // row_type.itemsize // 4)):
        if isinstance(item, Records):
            rows = np.empty(len(item), row_type)
            with np.errstate(over="ignore"):
                rows["turbine"], rows["time"], rows["values"] = item.turbine, item.time, item.values
            rows["origin"] = -1 if item.origin is None else item.origin
            entry: object = len(rows)
            block, size = rows.tobytes(), rows.nbytes + 8
        elif isinstance(item, Cause):
            entry, head["format"] = {"cause": list(item)}, _NEWEST_FORMAT
            block, size = b"", len(orjson.dumps(entry)) + 1
        else:
            text = item.event.model_dump_json().encode()
            entry = {"event": orjson.Fragment(text), "origin": item.origin}
            block, size = b"", len(text) + _EVENT_OVERHEAD_BYTES
        if listed and (used + size > room or len(listed) >= _MOST_ITEMS):
            yield sealed()
            listed, blocks, used = [], [], 0
        listed.append(entry)
        blocks += [block] if block else []
        used += size
    if listed:
        yield sealed()


def _cut(items: Sequence[Item], rows: int) -> Iterator[Item]:
    for item in items:
        if isinstance(item, Records):
            yield from (item[first : first + rows] for first in range(0, len(item), rows))
        else:
            yield item


def pack_command(farm: str, command: dict[str, Any], packed_ms: int, body: bytes = b"") -> bytes:
    """An operator's command, which takes its place among the farm's inputs."""
    head = {"format": _NEWEST_FORMAT, "farm": farm, "packed_ms": packed_ms, "command": command}
    return orjson.dumps(head) + b"\n" + body


@dataclass(frozen=True)
class FarmBatch:
    content: bytes
    farm: str
    packed_ms: int
    name: str
    """Says in errors where it lies."""
    _head: dict[str, Any]

    @classmethod
    def open(cls, content: bytes, name: str) -> "FarmBatch":
        try:
            head = orjson.loads(content[: content.index(b"\n")])
            if [type(head[key]) for key in ("format", "farm", "packed_ms")] != [int, str, int]:
                raise TypeError
            return cls(content, head["farm"], head["packed_ms"], name, head)
        except (ValueError, KeyError, TypeError):
            raise NotABatch(f"{name} was not written by Rotorwatch") from None

    @property
    def command(self) -> dict[str, Any] | None:
        command = self._head.get("command")
        return command if self._head["format"] == _NEWEST_FORMAT and type(command) is dict else None

    @property
    def is_newer(self) -> bool:
        return bool(self._head["format"] > _NEWEST_FORMAT)

    @property
    def body(self) -> memoryview:
        return memoryview(self.content)[self.content.index(b"\n") + 1 :]

    @property
    def weight(self) -> int:
        items = self._head.get("items")
        return len(self.content) + _ITEM_WEIGHT_BYTES * (len(items) if type(items) is list else 0)

    def origins(self) -> list[tuple[int, int]]:
        """The partitions and offsets of its inputs, as far as they can be read."""
        try:
            rows = np.frombuffer(self.body, _row_type(len(self._head.get("tags", ()))))["origin"].tolist()
            events = [entry.get("origin") for entry in self._head["items"] if type(entry) is dict]
            return [(int(partition), int(offset)) for partition, offset in filter(None, rows + events)]
        except (ValueError, LookupError, TypeError):
            return []

    def items(self, farm: Farm) -> list[Item | Rejection]:
        """What cannot be used, such as the rows of a turbine that is no longer configured, is a rejection."""
        if self.is_newer:
            raise UserError(
                f"{self.name} has batch format {self._head['format']}, and this release reads up to "
                f"{_NEWEST_FORMAT}; upgrade Rotorwatch"
            )
        try:
            return list(self._items(farm))
        except (ValueError, LookupError, TypeError):
            return [Rejection("malformed", f"{self.name} was not written by Rotorwatch", None, 0)]

    def _items(self, farm: Farm) -> Iterator[Item | Rejection]:
        tags, turbines = self._head.get("tags", ()), self._head.get("turbines", ())
        rows = np.frombuffer(self.body, _row_type(len(tags)))
        if ((rows["time"] < EARLIEST_S - DAY_S) | (rows["time"] > LATEST_S + DAY_S)).any():
            raise ValueError
        places = np.array([farm.turbine_index.get(name, -1) for name in turbines], np.int64)
        values = rows["values"]
        if len(rows) and tuple(tags) != farm.tags:
            values = by_name(values, [None, "signal"], {"signal": tags}, farm.labels)
        records = Records(farm.name, places[rows["turbine"]], rows["time"], values, rows["origin"])
        first = 0
        for entry in self._head["items"]:
            if isinstance(entry, int):
                yield from _configured(records[first : first + entry])
                first += entry
            elif "cause" in entry:
                turbine, time, text = entry["cause"]
                yield Cause(str(turbine), int(time), str(text))
            else:
                yield _arrival(entry)


def _configured(records: Records) -> Iterator[Records | Rejection]:
    gone = records.turbine < 0
    if not gone.all():
        yield records[~gone] if gone.any() else records
    assert records.origin is not None
    detail = "the worker that monitors this farm does not have the turbine in its configuration"
    for time, (partition, offset) in zip(
        records.time[gone].tolist(), records.origin[gone].tolist(), strict=True
    ):
        yield Rejection("unknown_turbine", detail, None, time, (partition, offset))


def _arrival(entry: dict[str, Any]) -> Arrival | Rejection:
    """An event that another release let in may not pass this one's checks."""
    origin = (int(entry["origin"][0]), int(entry["origin"][1])) if entry["origin"] else None
    try:
        return Arrival(EVENT.validate_python(entry["event"]), origin)
    except ValidationError as error:
        return Rejection("malformed", explain(error), None, 0, origin)
