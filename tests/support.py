"""Helpers that tests share."""

import atexit
import os
import random
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from rotorwatch.domain.events import Tick
from rotorwatch.domain.outputs import Outputs
from rotorwatch.domain.time import DAY_S, to_datetime
from rotorwatch.engine.monitor import STATE_FORMAT
from rotorwatch.simulation.farm import START
from rotorwatch.state import storage
from rotorwatch.stream.client.embedded import free_port

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("ROTORWATCH_DATA", ROOT.parent / "shared" / "data"))
TRAINING_DAYS = 60
DEADLINE_S = 300
_PORTS = iter(random.SystemRandom().sample(range(10_000, 32_000), 5000))


def wait_for(condition, what, deadline_s=DEADLINE_S):
    deadline = time.monotonic() + deadline_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


def unused_port():
    """Below the range of outgoing connections, so that none takes it while its server is down."""
    for port in _PORTS:
        with suppress(OSError):
            # Holding its UDP twin keeps other test processes off it until its server has started.
            (claim := socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            atexit.register(claim.close)
            return free_port(port)
    raise OSError("no port is free")


def real_data(name):
    path = DATA / name
    if not path.exists():
        pytest.skip(f"no real data at {path}; set ROTORWATCH_DATA")
    return path


def rotorwatch(*arguments, **options):
    command = [sys.executable, "-m", "rotorwatch", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, check=False, **options)


def day(number):
    """The time of a day of a simulated run."""
    return int(START + number * DAY_S)


def between(records, first_day, last_day=100_000):
    return records[(records.time >= day(first_day)) & (records.time < day(last_day))]


def tick(farm, seconds):
    return Tick(farm=farm.name, time=to_datetime(seconds))


def run(monitor, inputs):
    outputs = Outputs()
    for given in inputs:
        outputs.extend(monitor.add(given))
    return outputs


def as_first_release(saved):
    """State without what tells the old models from new ones, which format 1 did not hold."""
    state = storage.decode("farm state", STATE_FORMAT, saved, "state")
    for entry in state["detectors"].values():
        del entry["settings"]
        for name in ("model", "labels", "drivers"):
            entry["memory"]["notes"].pop(name, None)
        for name in list(arrays := entry["memory"]["arrays"]):
            if name.startswith(("probe_", "shift", "curves_kw")) or name.endswith(("|offset", "|centre")):
                del arrays[name]
    if production := state["detectors"].get("power_curve"):
        del production["memory"]["arrays"]["noise"]
    return storage.encode("farm state", STATE_FORMAT, state)


def raised(outputs, category=None):
    return [a for a in outputs.alarms if a.state == "raised" and category in (None, a.category)]


def series(outputs, name):
    """An index over time, shaped (window, turbine, signal)."""
    return np.array([index.values for index in outputs.indices if index.name == name])


def comparable(outputs):
    """Outputs in a form that compares bit for bit."""
    indices = [
        (i.time, i.name, i.signals, np.nan_to_num(i.values, nan=-1e9).tobytes()) for i in outputs.indices
    ]
    return indices, [alarm.model_dump_json() for alarm in outputs.alarms]
