"""The commands that read and answer alarms, with a farm that the test drives and no worker."""

import json
import time

import pytest
from typer.testing import CliRunner

from rotorwatch.cli._app import build
from rotorwatch.domain.events import Close, Comment
from rotorwatch.domain.time import to_datetime
from rotorwatch.stream.client.connection import Outgoing
from rotorwatch.stream.farms.engine import Engine
from rotorwatch.stream.farms.fleet import Fleet
from rotorwatch.stream.farms.runner import Runner
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.messages.batch import Arrival, pack
from rotorwatch.stream.runtime.health import Health
from rotorwatch.stream.runtime.reconciler import corrections
from rotorwatch.stream.web.metrics import Metrics
from tests.stream.rig import running_rig
from tests.stream.test_checkpoint import MemoryTable
from tests.support import DEADLINE_S, TRAINING_DAYS, between, day


class PublishedTable(MemoryTable):
    def __init__(self, kafka):
        super().__init__([])
        self.kafka = kafka

    async def write(self, partition, changes):
        await self.kafka.send([Outgoing(self.kafka.settings.state_topic, *one, partition) for one in changes])
        await super().write(partition, changes)


class Driven:
    def __init__(self, rig, farm, bundle):
        rig.configure((farm, None))
        self.rig, self.farm = rig, farm
        runner = Runner(rig.kafka, PublishedTable(rig.kafka), Engine(Health(DEADLINE_S)), Metrics({}, {}), 1)
        self.fleet = Fleet(runner, {}, {})
        rig.call(self.fleet.settle({farm.name: Setup(farm, bundle)}, {0}))

    @property
    def live(self):
        return self.fleet.farms[self.farm.name]

    def take(self, *items):
        """And whatever else waits in the farms topic."""
        topic = self.rig.settings.farms_topic
        self.rig.send(list(pack(self.farm, items, int(time.time() * 1000))), b"demo", topic)
        self.rig.call(self.fleet.take(self.rig.messages(topic)))

    def tell(self, kind, when=TRAINING_DAYS + 11, **fields):
        self.take(Arrival(kind(farm=self.farm.name, time=to_datetime(day(when)), **fields), None))

    def save(self):
        self.rig.call(self.fleet.keep_house(self.farm.name, save=True))

    def run(self, *words):
        arguments = [*map(str, words), "--config", str(self.rig.config)]
        return CliRunner().invoke(build(words[0]), arguments, catch_exceptions=False)

    def history(self):
        return {
            (one["alarm_id"], one["what"])
            for one in json.loads(self.run("alarms", "history", "--json").stdout)
        }


@pytest.fixture
def driven(tmp_path, farm, bundle, eventful):
    """With several open alarms."""
    with running_rig(tmp_path, partitions=1) as rig:
        driven = Driven(rig, farm, bundle)
        driven.take(between(eventful, TRAINING_DAYS, TRAINING_DAYS + 11))
        yield driven


def test_a_reset_deletes_the_history_although_the_alarm_topic_keeps_its_events(driven, eventful, tmp_path):
    judged, *_ = alarms = driven.live.view.status.alarms
    driven.save()
    driven.tell(Close, alarm_id=judged.alarm_id, verdict="false")
    driven.tell(Comment, alarm_id=judged.alarm_id, remark="new fan")
    assert {(judged.alarm_id, what) for what in ("raised", "false", "remark")} <= driven.history()

    driven.run("state", "reset", "--yes", "--wait", 0)
    driven.take()
    driven.rig.call(driven.fleet.runner.announce(list(corrections(alarms[1:], [], time.time()))))
    assert driven.history() == set()
    assert "verdicts: none" in driven.run("alarms", "export", tmp_path / "logbook.csv").stderr

    # The same records raise alarms with the same ids, whose old verdicts must not return.
    driven.take(between(eventful, TRAINING_DAYS, TRAINING_DAYS + 11))
    assert (judged.alarm_id, "raised") in driven.history()
    driven.save()
    assert {what for _, what in driven.history()} <= {"raised", "escalated", "cleared"}
