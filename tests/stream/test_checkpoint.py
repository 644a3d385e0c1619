import asyncio
from contextlib import suppress
from hashlib import sha256

import orjson
import pytest

from rotorwatch.domain.errors import UserError
from rotorwatch.stream.client.connection import SEND_LIMIT_BYTES
from rotorwatch.stream.farms.checkpoint import Checkpoints, Key, Position, keys_by_farm, read_stored
from rotorwatch.stream.messages.batch import FarmBatch


class Crash(Exception):
    pass


class MemoryTable:
    """A view of a shared log, as one worker has it."""

    def __init__(self, log, crash_after=-1):
        self.log, self.left, self.data = log, crash_after, {}
        for change in log:
            self.apply(*change)

    def entries(self):
        return self.data

    def apply(self, key, value):
        self.data[key] = value
        if value is None:
            del self.data[key]

    async def write(self, partition, changes):
        for change in changes:
            if self.left == 0:
                raise Crash
            self.left -= 1
            self.log.append(change)
            self.apply(*change)


def state_at(offset):
    return b"%d " % offset + bytes(2 * SEND_LIMIT_BYTES)


def work(table, offsets, done=None):
    """Journal each offset, with a snapshot at every third."""

    async def steps():
        checkpoints = Checkpoints(table, 0, "farm")
        for offset in offsets:
            batch = FarmBatch.open(b'{"format":1,"farm":"farm","packed_ms":0,"items":[]}\n', "batch")
            await checkpoints.journal(Position(0, offset - 1), Position(0, offset), batch, "setup")
            if done is not None:
                done.append(offset)
            if offset % 3 == 2:
                await checkpoints.snapshot(Position(0, offset), state_at(offset), "setup", 1000)

    asyncio.run(steps())


def read(log):
    table = MemoryTable(log)
    return read_stored(keys_by_farm(table.entries()).get("farm", []), table.entries())


def reached(stored):
    base = -1 if stored.snapshot is None else int(stored.snapshot.split()[0])
    assert stored.snapshot in (None, state_at(base))
    assert stored.position.offset == base + len(stored.journal)
    return stored.position.offset


@pytest.mark.parametrize("writes", range(30))
def test_a_crash_between_any_two_writes_loses_nothing_and_leaves_no_litter(writes):
    log, done = [], [-1]
    with suppress(Crash):
        work(MemoryTable(log, crash_after=writes), range(8), done)
    assert reached(read(log)) == done[-1]
    work(MemoryTable(log), range(done[-1] + 1, 9))
    assert reached(read(log)) == 8
    assert sorted(Key.decode(key).kind for key in MemoryTable(log).entries()) == [*["chunk"] * 3, "manifest"]


@pytest.mark.parametrize("successor_reaches", range(4, 10))
def test_a_deposed_worker_cannot_spoil_its_successors_state(successor_reaches):
    log = []
    work(deposed := MemoryTable(log), range(4))
    work(MemoryTable(log), range(4, successor_reaches + 1))
    work(deposed, range(4, 7))
    assert reached(read(log)) == max(successor_reaches, 6)


def test_the_log_ends_on_a_live_key_and_holds_no_oversized_value():
    work(MemoryTable(log := []), range(6))
    assert any(value is None for _, value in log)
    assert log[-1][1] is not None
    assert max(len(value or b"") for _, value in log) <= SEND_LIMIT_BYTES


@pytest.mark.parametrize("kind", ["chunk", "manifest", "journal"])
@pytest.mark.parametrize(
    "harm", [lambda value: None, lambda value: value[:-2] + b"??"], ids=["lost", "altered"]
)
def test_damage_is_refused_by_name(kind, harm):
    work(table := MemoryTable(log := []), range(5))
    key = next(key for key in table.entries() if Key.decode(key).kind == kind)
    with pytest.raises(UserError, match="state of farm 'farm' is damaged at key"):
        read([*log, (key, harm(table.entries()[key]))])


def test_a_snapshot_that_has_lost_its_manifest_is_not_taken_for_no_state():
    work(table := MemoryTable(log := []), range(3))
    (manifest,) = (key for key in table.entries() if Key.decode(key).kind == "manifest")
    with pytest.raises(UserError, match="its manifest is missing"):
        read([*log, (manifest, None)])


@pytest.mark.parametrize("key", [b"junk", b"[1]", b"{}", b'[1,0,"farm","journal",0,"x",0,0,0]', b"null"])
def test_a_foreign_key_is_ignored(key):
    work(MemoryTable(log := []), range(5))
    assert reached(read([*log, (key, b"value")])) == 4


def test_newer_formats_are_refused(farm):
    with pytest.raises(UserError, match=r"checkpoint format 2.*upgrade"):
        Key.decode(b'[2,"anything"]')
    with pytest.raises(UserError, match=r"offset 7 has batch format 99.*upgrade"):
        FarmBatch.open(b'{"format":99,"farm":"demo","packed_ms":0}\n', "offset 7").items(farm)


def test_an_event_that_an_earlier_release_let_in_is_rejected_alone(farm):
    def entry(time):
        return {"event": {"type": "status", "farm": "demo", "turbine": "T01", "time": time}, "origin": [1, 7]}

    items = [entry("1979-12-31T23:00:00Z"), entry("2024-01-01T00:00:00Z")]
    content = orjson.dumps({"format": 1, "farm": "demo", "packed_ms": 0, "items": items}) + b"\n"
    rejection, arrival = FarmBatch.open(content, "batch").items(farm)
    assert (rejection.reason, rejection.origin, arrival.event.time.year) == ("malformed", (1, 7), 2024)


def test_the_first_format_can_still_be_read(farm):
    key = b'[1,0,"farm","journal",0,4,99,0,0]'
    value = b'{"sha256":"SHA","setup":"s","previous":[0,-1,0]}\n'
    batch = (
        b'{"format":1,"farm":"farm","packed_ms":99,"turbines":["T03"],"tags":["power"],"items":'
        b'[1,{"event":{"type":"tick","farm":"farm","time":"2024-01-01T00:10:00Z"},"origin":null}]}\n'
    ) + bytes.fromhex("00000000 8000926500000000 0100000000000000 0700000000000000 0000c03f")
    (stored,) = read([(key, value.replace(b"SHA", sha256(batch).hexdigest().encode()) + batch)]).journal
    records, tick = stored.items(farm)
    assert (records.turbine[0], records.time[0], records.values[0, 0]) == (2, 1704067200, 1.5)
    assert (records.origin.tolist(), tick.event.seconds) == ([[1, 7]], 1704067800)


def test_a_redelivered_batch_is_skipped_but_a_new_topic_is_not():
    position = Position().after(50, packed_ms=2000).after(51, packed_ms=1990)
    assert position.after(50, packed_ms=2000) is None
    assert position.after(0, packed_ms=2001) > position
