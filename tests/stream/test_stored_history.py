"""The commands that read and answer alarms, with a farm that the test drives and no worker."""

import json
import time

import pytest
from typer.testing import CliRunner

from rotorwatch.cli import alarms as commands
from rotorwatch.cli._app import build
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Close, Comment, Maintenance
from rotorwatch.domain.time import to_datetime
from rotorwatch.simulation.farm import simulate
from rotorwatch.stream.client.connection import Outgoing
from rotorwatch.stream.farms import live_farm
from rotorwatch.stream.farms.engine import Engine
from rotorwatch.stream.farms.fleet import Fleet
from rotorwatch.stream.farms.runner import Runner
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.messages.batch import Arrival, pack
from rotorwatch.stream.runtime.health import Health
from rotorwatch.stream.runtime.reconciler import corrections
from rotorwatch.stream.web.metrics import Metrics
from tests.reports.support import alarm
from tests.stream.rig import running_rig
from tests.stream.test_checkpoint import MemoryTable
from tests.stream.test_live_farm import batches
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

    def known(self):
        """The categories of the known faults that are listed, which must be the monitor's."""
        listed = json.loads(self.run("alarms", "list", "--json", "--known").stdout)
        known = {one["alarm_id"]: one["category"] for one in listed if one["state"] == "cleared"}
        assert known == {one.alarm_id: one.category for one in self.live.view.status.known_faults}
        return sorted(known.values())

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


def test_with_no_worker_the_exit_status_tells_that_nothing_is_confirmed(rig, farm, monkeypatch):
    """The commands that have always given 0 do so unless they are asked."""
    monkeypatch.setattr(commands, "_CONFIRM_WITHIN_S", 0)
    driven, raised = Driven(rig, farm, None), alarm(farm, "T01", "gearbox").event(day(20))
    rig.call(driven.fleet.runner.announce([raised]))
    expected = {
        f"alarms close {raised.alarm_id} --verdict false": 3,
        f"alarms remark {raised.alarm_id} seen": 3,
        f"alarms remark {raised.alarm_id} seen --no-strict": 0,
    }
    for line in (
        f"alarms ack {raised.alarm_id}",
        f"alarms shelve {raised.alarm_id} --until 2100-01-01",
        "maintenance --turbine T01",
    ):
        expected |= {line: 0, f"{line} --strict": 3}
    for line, status in expected.items():
        result = driven.run(*line.split())
        assert (result.exit_code, "not yet confirmed" in result.stderr) == (status, True), line
    assert len(rig.messages(rig.settings.records_topic)) == len(expected)


def test_a_known_fault_is_listed_until_it_is_repaired_or_over(driven, monkeypatch):
    alarms = {one.category: one for one in driven.live.view.status.alarms}
    hot, capped = alarms["condition"], alarms["performance"]
    for one in (hot, capped):
        driven.tell(Close, alarm_id=one.alarm_id, verdict="confirmed")
    assert driven.known() == ["condition", "performance"]
    still_open, known = driven.run("alarms", "list").stdout.split("Known faults, not yet repaired: 2")
    assert (hot.alarm_id[:8] in still_open, hot.alarm_id[:8] in known) == (False, True)
    assert hot.alarm_id not in driven.run("alarms", "list", "--json").stdout

    # Both stop showing. The cap ends with no event, and is saved soon all the same.
    driven.save()
    later = between(simulate(driven.farm, TRAINING_DAYS + 16), TRAINING_DAYS + 11)
    for records in later.batches(6 * len(driven.farm.turbines)):
        outputs = driven.live.take(batches(driven.farm, records))
        if len(driven.live.view.status.known_faults) < 2:
            break
        if outputs.alarms:
            driven.save()
    assert not outputs.alarms
    with monkeypatch.context() as patch:
        patch.setattr(live_farm, "monotonic", lambda: time.monotonic() + 600)
        assert driven.live.snapshot_due()
    driven.save()
    assert driven.known() == ["condition"]

    driven.tell(Maintenance, TRAINING_DAYS + 14, turbine=hot.turbine, component=hot.component)
    driven.take(later)
    assert driven.known() == []

    monkeypatch.setenv("ROTORWATCH_GROUP", "another")
    unseen = driven.run("alarms", "list")
    assert (unseen.exit_code, "known faults may be missing" in unseen.stderr) == (0, True)
    with pytest.raises(UserError, match="no topic"):
        driven.run("alarms", "list", "--json", "--known")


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
