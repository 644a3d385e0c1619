"""What a release has left in the state topic, a worker of every later one takes over."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from rotorwatch.domain.config import Farm, load_config
from rotorwatch.models.bundle import load_bundle
from rotorwatch.stream.client.connection import Outgoing
from rotorwatch.stream.farms import backup
from rotorwatch.stream.farms.engine import Engine
from rotorwatch.stream.farms.fleet import Fleet
from rotorwatch.stream.farms.live_farm import LiveFarm
from rotorwatch.stream.farms.runner import Runner
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.runtime.health import Health
from rotorwatch.stream.web.metrics import Metrics
from tests.stream.rig import running_rig
from tests.stream.test_checkpoint import MemoryTable
from tests.support import DEADLINE_S, tick, wait_for

SAMPLES = sorted(Path(__file__).parent.glob("topic-*"))


def state_in(archive):
    keys = [name for name in archive.namelist() if name.endswith(".key")]
    return [(archive.read(name), archive.read(name[:-3] + "value")) for name in keys]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)
def test_a_worker_goes_on_from_the_snapshot_and_its_journal(tmp_path, sample):
    """The snapshot has several chunks and an open vibration alarm. The journal acknowledges that alarm."""
    farm = load_config(sample / "farm.yaml").farm(None)
    events = [json.loads(line) for line in (sample / "alarms.jsonl").read_text("utf-8").splitlines()]
    with zipfile.ZipFile(sample / "topics.zip") as archive, running_rig(tmp_path, partitions=1) as rig:
        for key, value in state_in(archive):
            rig.call(rig.kafka.send([Outgoing(rig.settings.state_topic, key, value, 0)]))
        rig.send(events, b"demo", rig.settings.alarms_topic)
        rig.configure((farm, None))
        worker = rig.start().wait_ready()
        assert (worker.failed(), "has gone missing" in worker.log) == ({farm.name}, True)
        rig.configure((farm, load_bundle(sample, farm.name)))
        worker.reload()
        wait_for(worker.farms, "the farm")
        assert worker.alarms() == {events[-1]["alarm_id"]: "acknowledged"}, worker.log
        for detector in ("vibration", "vibration_predictor"):
            (off,) = worker.samples("rotorwatch_detector_off", detector=detector)
            assert off.value == 0

        rig.send(archive.read("later-inputs").splitlines(), b"demo")
        rig.drain()
        wait_for(lambda: "agree" in worker.log, "the comparison with the alarm topic")
        assert (rig.alarms(), rig.read(rig.settings.rejected_topic)) == (events, [])
        scores = [
            np.array(index["values"], float)
            for window in rig.read(rig.settings.indices_topic)
            for index in window["indices"]
            if index["index"] == "vibration_rise_db"
        ]
        assert farm.turbines[np.nanargmax(scores[0])] == "T03"


@pytest.mark.parametrize("sample", sorted(Path(__file__).parent.glob("batches-*")), ids=lambda one: one.name)
def test_causes_in_the_journal_and_commands_that_wait_have_their_effect(tmp_path, sample):
    """The journal says why T02 cannot be read. After it, the farms topic holds a reset and a restore."""
    with zipfile.ZipFile(sample) as archive, running_rig(tmp_path, partitions=1) as rig:
        farm = Farm.model_validate_json(archive.read("farm.json"))
        (raised,) = json.loads(archive.read("alarms.json"))
        batches = [archive.read(name) for name in archive.namelist() if name.startswith("farms/")]
        rig.send(batches, b"demo", rig.settings.farms_topic)
        *until_reset, backup_part, restore = rig.messages(rig.settings.farms_topic)
        table, engine = MemoryTable(state_in(archive)), Engine(Health(DEADLINE_S))
        fleet = Fleet(Runner(rig.kafka, table, engine, Metrics({}, {}), 1), {}, {})

        def open_after(step):
            rig.call(step)
            alarms = fleet.farms["demo"].view.status.alarms
            return [(one.alarm_id, "Tags seen: new_power" in one.summary) for one in alarms]

        assert open_after(fleet.settle({"demo": Setup(farm, None)}, {0})) == [(raised["alarm_id"], True)]
        assert open_after(fleet.take(until_reset)) == []
        assert open_after(fleet.take([backup_part, restore])) == [(raised["alarm_id"], True)]
        assert (rig.alarms(), rig.read(rig.settings.rejected_topic)) == ([raised], [])


@pytest.mark.parametrize("sample", sorted(Path(__file__).parent.glob("backup-*")), ids=lambda one: one.name)
def test_a_backup_opens_with_the_past_that_late_records_need(sample):
    """T02 is in alarm for its silence, and the journal holds the two days of records that it had buffered."""
    signals = {"power": "power", "wind_speed": "wind_speed"}
    farm = Farm(name="demo", rated_power_kw=2000, turbines=("T01", "T02"), signals=signals)
    saved = backup.decode(sample.read_bytes(), sample.name)["demo"]
    live = LiveFarm(Setup(farm, None), saved.stored)
    assert live.take(saved.stored.journal).rejections == []
    (cleared,) = live.monitor.add(tick(farm, live.view.status.closed)).alarms
    assert (cleared.alarm_id, cleared.state) == (saved.alarms[0].alarm_id, "cleared")
