"""Send inputs to the input topic, as a historian would."""

from collections.abc import Iterable, Iterator

import numpy as np
import orjson

from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Event
from rotorwatch.domain.records import Records
from rotorwatch.domain.settings.clocks import CORRECTED
from rotorwatch.stream.client.connection import SEND_LIMIT_BYTES, Kafka, Outgoing, grouped_by_size

_LARGEST = float(np.finfo(np.float64).max)
"""JSON has no infinity, and null would turn an impossible reading into a missing one."""
_ROWS_AT_ONCE = 1000


def elements(farm: Farm, inputs: Iterable[Records | Event]) -> Iterator[bytes]:
    """A JSON object for each record and event. The service must not correct their times again."""
    mark = b',"%b":true}' % CORRECTED.encode()
    return (one[:-1] + mark for one in _objects(farm, inputs)) if farm.clocks else _objects(farm, inputs)


def _objects(farm: Farm, inputs: Iterable[Records | Event]) -> Iterator[bytes]:
    for given in inputs:
        if not isinstance(given, Records):
            yield given.model_dump_json(exclude_none=True).encode()
            continue
        for first in range(0, len(given), _ROWS_AT_ONCE):
            part = given[first : first + _ROWS_AT_ONCE]
            times = np.datetime_as_string(part.time.astype("datetime64[s]"), timezone="UTC").tolist()
            rows = part.values.astype(np.float64).clip(-_LARGEST, _LARGEST).tolist()
            for turbine, time, row in zip(part.turbine.tolist(), times, rows, strict=True):
                values = dict(zip(farm.tags, row, strict=True))
                yield orjson.dumps(
                    {"farm": farm.name, "turbine": farm.turbines[turbine], "time": time, "values": values}
                )


def arrays(objects: Iterable[bytes]) -> Iterator[bytes]:
    """As few messages as will hold them, in order."""
    # Each object is followed by a comma or the closing bracket.
    for group in grouped_by_size(objects, lambda one: len(one) + 1, SEND_LIMIT_BYTES - len(b"[")):
        yield b"[" + b",".join(group) + b"]"


async def publish(kafka: Kafka, farm: Farm, inputs: Iterable[Records | Event]) -> None:
    """Keyed by farm, so that ticks and events keep their place among the records."""
    await kafka.ensure_topic(topic := kafka.settings.records_topic)
    for value in arrays(elements(farm, inputs)):
        await kafka.send([Outgoing(topic, farm.name.encode(), value)])
