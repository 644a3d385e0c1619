"""`demo`, `broker`, and `publish` of a real farm."""

import asyncio
import json
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from itertools import filterfalse

import pytest

from rotorwatch.analysis.replay import replay
from rotorwatch.cli.demo import _show
from rotorwatch.domain.config import load_config
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.time import DAY_S
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.training import train
from rotorwatch.inputs.logbook import read_events
from rotorwatch.inputs.records import load_records, read_records
from rotorwatch.models.bundle import load_bundle
from rotorwatch.stream import demo
from rotorwatch.stream.client import embedded
from rotorwatch.stream.client.embedded import free_port
from tests.stream.rig import DEADLINE_S, environment, plain, running_rig, wait_for
from tests.support import ROOT, real_data, rotorwatch, unused_port

JUNE_2017 = 1496275200


def start(*arguments, **options):
    command = [sys.executable, "-m", "rotorwatch", *map(str, arguments)]
    return subprocess.Popen(command, env=environment(), text=True, **options)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(port))) == 0


def test_the_demo_shows_its_faults_stays_up_and_leaves_nothing_running(tmp_path):
    with start("demo", "--keep-running", cwd=tmp_path, stdout=subprocess.PIPE) as process:
        try:
            said = ""
            for line in process.stdout:
                said += line
                if "Ctrl-C" in line:
                    break
            assert "simulated" in said.splitlines()[0]
            assert "T02 gearbox (condition)" in said
            assert "T04 transformer (data_quality)" in said
            assert ", the same as replay's" in said
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(re.search(r"Status page: (\S+)", said)[1], timeout=DEADLINE_S) as page:
                assert "simulated" in page.read().decode().lower()
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    assert (tmp_path / "rotorwatch-demo" / "report.html").exists()
    ports = set(re.findall(r"127\.0\.0\.1:(\d+)", said))
    assert [listens(port) for port in ports] == [False, False]


def test_the_demos_pages_and_broker_get_two_ports_although_a_free_one_is_offered_twice(tmp_path, monkeypatch):
    ports = unused_port(), unused_port()

    def worker(arguments, *_):
        raise UserError(" ".join(arguments))

    monkeypatch.setattr(embedded, "free_port", lambda port=0: port or next(filterfalse(listens, ports)))
    monkeypatch.setattr(demo, "worker", worker)
    with pytest.raises(UserError, match=f"--broker=127.0.0.1:{ports[0]} --web-port={ports[1]}"):
        _show(tmp_path, keep_running=False, web_port=0)


def test_the_demo_notices_a_dead_service_whose_port_a_silent_program_holds():
    def check():
        raise UserError("it has stopped")

    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(UserError, match="has stopped"):
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/"
        asyncio.run(asyncio.wait_for(demo.stream(None, None, url, check, print), 20))


def test_the_demo_feeds_a_broker_that_the_broker_command_runs(tmp_path):
    port = free_port()
    with start("broker", "--port", port) as broker, start("demo", "--broker", f"127.0.0.1:{port}") as feeder:
        try:
            wait_for(lambda: listens(port), "the broker")
            assert "choose another --port" in rotorwatch("broker", "--port", port).stderr
            with running_rig(tmp_path, f"127.0.0.1:{port}") as rig:

                def newest():
                    sent = rig.messages("scada.records")
                    return sent and json.loads(sent[-1].value)[-1]

                recent = time.strftime("%Y-%m-%dT%H:%M", time.gmtime(time.time() - 1200))
                wait_for(lambda: (one := newest()) and one["time"] > recent, "the feed to reach the present")
        finally:
            feeder.terminate()
            broker.terminate()
    assert feeder.returncode == 0
    assert not listens(port)


def test_the_demo_farms_configuration_and_bundle_fit_the_feed():
    assert load_config(ROOT / "config" / "demo.yaml").farm("demo").model_dump() == demo.FARM.model_dump()
    bundle = load_bundle(ROOT / "models", "demo")
    if bundle is None:
        pytest.skip("no models/demo.rwb; models/README.md says how to make it")
    assert bundle.labels["signal"] == list(demo.FARM.tags)
    off = FarmMonitor(demo.FARM, bundle).status().off
    assert [name for name, reason in off.items() if reason == "not trained"] == []


def test_publishing_part_of_edp_gives_the_alarms_of_replay(rig):
    folder = real_data("edp")
    farm, files, logbook = (
        load_config(folder / "farm.yaml").farm("edp"),
        [folder / "scada-2017.csv.gz"],
        folder / "failures-2017.csv",
    )
    bundle = train(farm, load_records(files, farm, JUNE_2017 - 90 * DAY_S, JUNE_2017))
    rig.configure((farm, bundle))
    rig.start()
    result = rig.run("publish", *files, "--from", "2017-06-01", "--until", "2017-09-01", "--events", logbook)
    assert result.returncode == 0, result.stderr
    batches = read_records(files, farm, JUNE_2017, JUNE_2017 + 92 * DAY_S)
    expected = replay(farm, bundle, batches, read_events([logbook], farm)).outputs.alarms
    rig.drain()
    assert rig.alarms() == plain(expected) != []
