"""Coverage-guided fuzzing of the message path: bytes, batch, journal, monitor, outputs, snapshot, restore.

python -m tests.fuzz.message_path -runs=100000 -seed=1

It takes libFuzzer's options, and saves a finding as crash-*. Name that file to run it again.
"""

import asyncio
import inspect
import json
import random
import sys
import tempfile
from pathlib import Path

import atheris

from rotorwatch.domain.time import iso
from rotorwatch.engine.training import train
from rotorwatch.inputs.feed import feed
from rotorwatch.simulation.farm import Fault, simulated_farm
from rotorwatch.simulation.spectra import simulate_with_spectra, with_sensors
from rotorwatch.stream.client.publisher import elements
from rotorwatch.stream.farms.checkpoint import Checkpoints, Position, Stored, read_stored
from rotorwatch.stream.farms.live_farm import LiveFarm
from rotorwatch.stream.farms.runner import describe_rejection
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.messages.batch import FarmBatch, NotABatch, pack
from rotorwatch.stream.messages.inputs import UNFORESEEN, InputParser
from rotorwatch.stream.messages.outputs import alarm_message, index_messages, rejected_message
from rotorwatch.stream.messages.rejections import Rejections
from rotorwatch.stream.web.metrics import REASONS, Metrics
from tests.reports.support import fleet_page
from tests.stream.test_checkpoint import MemoryTable
from tests.support import between, comparable, day

TRAINED, NOW = 40, 44.9
AWKWARD = [
    *(None, True, 0, -1, 1e38, -1e38, 1e300, 5e-324, 2**63, -(2**63), float("nan"), float("inf"), [], {}),
    *(
        "",
        " ",
        "\0",
        "\ud800",
        "é" * 200,
        "<b>\n\"'{}%s\\",
        "x" * 2000,
        "T01",
        "gearbox",
        "Stop",
        "tick",
        "status",
    ),
    *(
        "1980-01-01T00:00:00+01:00",
        "1980-01-01T00:00:00Z",
        "2199-12-31T23:59:59-12:00",
        "2199-12-31T23:59:59Z",
    ),
    *(iso(day(NOW + days)) for days in (-400, -3, -0.01, 0, 0.05, 0.5, 2, 20)),
]


class MessagePath:
    """A farm with every detector and an open alarm, just before midnight, when they all run."""

    def __init__(self):
        self.farm = farm = with_sensors(simulated_farm(3))
        frozen = Fault("frozen", "T01", TRAINED, 99, signal="transformer_temp")
        records, spectra = simulate_with_spectra(farm, 46, faults=[frozen])
        self.setup = Setup(farm, train(farm, between(records, 0, TRAINED), spectra))
        live = LiveFarm(self.setup, Stored(None, [], Position(), set()))
        for given in feed(farm, [between(records, TRAINED, NOW)]):
            live.monitor.add(given)
        self.start = live.save()
        self.closing = b"[%b]" % b",".join(elements(farm, feed(farm, [between(records, NOW, 45.01)])))

        now = {"farm": farm.name, "time": iso(day(NOW))}
        alarm = {**now, "alarm_id": live.monitor.status().alarms[0].alarm_id, "remark": "seen"}
        stop = {
            "end": iso(day(NOW + 0.05)),
            "status": "Stop",
            "code": "1",
            "message": "Pitch",
            "category": "",
        }
        self.examples = [
            json.loads(self.closing)[0],
            {**now, "type": "tick", "turbines": ["T01"]},
            {**now, "type": "maintenance", "turbine": "T01", "component": "transformer", "remark": "new"},
            {**now, "type": "status", "turbine": "T02", **stop},
            {**alarm, "type": "acknowledge"},
            {**alarm, "type": "shelve", "until": iso(day(NOW + 0.05))},
            {**alarm, "type": "remark", "remark": "seen", "by": "ana"},
            {**alarm, "type": "close", "verdict": "false"},
            {**alarm, "type": "close", "verdict": "sensor", "signals": ["power"]},
            spectra[-1].model_dump(mode="json") | now,
        ]

    def batches(self, content):
        parser = InputParser({"demo": self.farm}, "topic", day(NOW + 30), rejections := Rejections())
        parser.add(content, 0, 0)
        for rejected in rejections.take():
            assert rejected.reason in REASONS
            assert UNFORESEEN not in rejected.detail, rejected.detail
            rejected_message("topic", rejected)
        return [FarmBatch.open(one, "batch") for one in pack(self.farm, parser.items().get("demo", []), 0)]

    def follow(self, content):
        """Nothing may raise, and a worker that restores must go on exactly as one that never stopped."""
        batches = self.batches(content)
        try:
            batches.append(FarmBatch.open(content, "junk on the internal topic"))
            if batches[-1].is_newer:
                return
        except NotABatch:
            if not batches:
                return
        checkpoints = Checkpoints(table := MemoryTable([]), 0, "demo")
        asyncio.run(self._journal(checkpoints, batches))
        stored = read_stored(checkpoints.keys(), table.entries())
        live = LiveFarm(self.setup, stored)
        self._send(live.take(stored.journal))
        restored = LiveFarm(self.setup, Stored(live.save(), [], stored.position, set()))
        closing = self.batches(self.closing)
        assert comparable(self._send(live.take(closing))) == comparable(restored.take(closing))
        fleet_page([live.view.status]).encode()
        Metrics({"demo": live}, {}).render()

    async def _journal(self, checkpoints, batches):
        await checkpoints.snapshot(Position(), self.start, "setup", 0)
        for offset, batch in enumerate(batches):
            await checkpoints.journal(Position(0, offset - 1), Position(0, offset), batch, "setup")

    def _send(self, outputs):
        list(index_messages("topic", self.farm, outputs.indices))
        for alarm in outputs.alarms:
            alarm_message("topic", alarm)
        rejections = Rejections()
        for one in outputs.rejections:
            rejections.add(one.reason, "demo", "topic", one.origin, lambda one=one: describe_rejection(one))
        for rejected in rejections.take():
            rejected_message("topic", rejected)
        return outputs

    def mutate(self, content, max_size, seed):
        """Mostly by fields, since few random bytes are JSON."""
        chance = random.Random(seed)
        try:
            document = json.loads(content)
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict | list) or not document or chance.random() < 0.3:
            return atheris.Mutate(content, max_size)
        if chance.random() < 0.15:
            document = [
                *(document if isinstance(document, list) else [document]),
                chance.choice(self.examples),
            ]
            return json.dumps(document[-6:]).encode()[:max_size]
        holder = document
        while True:
            key = chance.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not (isinstance(holder[key], dict | list) and holder[key] and chance.random() < 0.85):
                break
            holder = holder[key]
        if chance.random() < 0.1:
            del holder[key]
        else:
            holder[key] = chance.choice(AWKWARD)
        return json.dumps(document).encode()[:max_size]


def instrument():
    """Every method, and every function outside the numeric packages, whose kernels numba must still read."""
    for name, module in list(sys.modules.items()):
        if name.startswith("rotorwatch."):
            own = [one for one in vars(module).values() if getattr(one, "__module__", None) == name]
            found = [member for one in own if inspect.isclass(one) for member in vars(one).values()]
            found += (
                own
                if name.startswith(("rotorwatch.stream", "rotorwatch.engine", "rotorwatch.domain.events"))
                else []
            )
            for function in {one for one in found if inspect.isfunction(one) and one.__module__ == name}:
                atheris.instrument_func(function)


def main():
    path = MessagePath()
    instrument()
    with tempfile.TemporaryDirectory() as corpus:
        seeds = [json.dumps(example).encode() for example in path.examples]
        seeds += [batch.content for seed in seeds[:4] for batch in path.batches(seed)]
        for number, seed in enumerate(seeds):
            (Path(corpus) / str(number)).write_bytes(seed)
        files = [word for word in sys.argv[1:] if not word.startswith("-")]
        arguments = [
            *sys.argv,
            "-max_len=30000",
            "-len_control=0",
            "-rss_limit_mb=4000",
            *([] if files else [corpus]),
        ]
        atheris.Setup(arguments, path.follow, custom_mutator=path.mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
