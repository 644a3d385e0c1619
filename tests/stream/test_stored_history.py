"""The commands that read and answer alarms, with a farm that the test drives and no worker."""

import json
import time

import pytest
from typer.testing import CliRunner

from rotorwatch.cli import alarms as commands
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
from rotorwatch.stream.web.metrics import Metrics
from tests.reports.support import alarm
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

    def tell(self, kind, **fields):
        given = kind(farm=self.farm.name, time=to_datetime(day(TRAINING_DAYS + 11)), **fields)
        self.take(Arrival(given, None))

    def save(self):
        self.rig.call(self.fleet.keep_house(self.farm.name, save=True))

    def run(self, *words):
        arguments = [*map(str, words), "--config", str(self.rig.config)]
        return CliRunner().invoke(build(words[0]), arguments, catch_exceptions=False)

    def history(self, alarm_id):
        return {one["what"] for one in json.loads(self.run("alarms", "history", alarm_id, "--json").stdout)}


@pytest.fixture
def driven(tmp_path, farm, bundle, eventful):
    """With several open alarms."""
    with running_rig(tmp_path, partitions=1) as rig:
        driven = Driven(rig, farm, bundle)
        driven.take(between(eventful, TRAINING_DAYS, TRAINING_DAYS + 11))
        yield driven


def test_with_no_worker_the_exit_status_tells_that_nothing_is_confirmed_if_asked(rig, farm, monkeypatch):
    monkeypatch.setattr(commands, "_CONFIRM_WITHIN_S", 0)
    driven, raised = Driven(rig, farm, None), alarm(farm, "T01", "gearbox").event(day(20))
    rig.call(driven.fleet.runner.announce([raised]))
    expected = {}
    for line in (
        f"alarms ack {raised.alarm_id}",
        f"alarms shelve {raised.alarm_id} --until 2100-01-01",
        f"alarms close {raised.alarm_id} --verdict false",
        f"alarms remark {raised.alarm_id} seen",
        "maintenance --turbine T01",
    ):
        expected |= {line: 0, f"{line} --strict": 3}
    for line, status in expected.items():
        result = driven.run(*line.split())
        assert (result.exit_code, "not yet confirmed" in result.stderr) == (status, True), line
    assert len(rig.messages(rig.settings.records_topic)) == len(expected)


def test_the_list_tells_of_confirmed_faults_and_needs_only_the_alarm_topic(driven, monkeypatch):
    judged, *others = driven.live.view.status.alarms
    assert "confirmed" not in driven.run("alarms", "list").stderr
    driven.tell(Close, alarm_id=judged.alarm_id, verdict="confirmed")
    monkeypatch.setenv("ROTORWATCH_GROUP", "with-no-state")
    table, document = driven.run("alarms", "list"), driven.run("alarms", "list", "--json")
    assert f"Open alarms: {len(others)}" in table.stdout
    assert "closed as confirmed faults: 1;" in table.stderr
    assert (len(json.loads(document.stdout)), document.stderr) == (len(others), "")


def test_verdicts_outlast_a_reset_which_is_the_last_remedy_for_damaged_state(driven, tmp_path):
    judged = driven.live.view.status.alarms[0].alarm_id
    driven.save()
    driven.tell(Close, alarm_id=judged, verdict="false")
    driven.tell(Comment, alarm_id=judged, remark="new fan")
    assert driven.history(judged) >= {"raised", "false", "remark"}

    driven.run("state", "reset", "--yes", "--wait", 0)
    driven.take()
    assert not driven.live.view.status.history.cases()
    assert driven.history(judged) & {"raised", "false", "remark"} == {"raised", "false"}
    assert "verdicts: 1 false" in driven.run("alarms", "export", tmp_path / "logbook.csv").stderr
