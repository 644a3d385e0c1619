"""Write a sample of batches with causes and commands. A released sample is never written again.

python -m tests.compatibility.make_batch_sample tests/compatibility/batches-N.zip
"""

import json
import signal
import sys
import tempfile
import zipfile
from pathlib import Path

from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import SLOT_S
from tests.stream.rig import NO_WARM_UP, running_rig
from tests.support import day

FARM = {"name": "demo", "rated_power_kw": 2000, "turbines": ["T01", "T02"]}
FARM["signals"] = {"power": "power", "wind_speed": "wind_speed"}
NO_SNAPSHOTS = """
from rotorwatch.stream.farms import live_farm
live_farm.LiveFarm.snapshot_due = lambda *_: False
"""


def records(slots, prefix):
    """T02's tags have the prefix."""
    return [
        {
            "farm": "demo",
            "turbine": turbine,
            "time": day(0) + slot * SLOT_S,
            "values": {f"{start}power": 500 + 7 * slot, f"{start}wind_speed": 7 + slot / 50},
        }
        for slot in slots
        for turbine, start in (("T01", ""), ("T02", prefix))
    ]


def main(file):
    with tempfile.TemporaryDirectory() as work, running_rig(Path(work), partitions=1) as rig:
        rig.configure((Farm.model_validate(FARM), None))
        worker = rig.start(NO_WARM_UP + NO_SNAPSHOTS).wait_ready()
        for message in (records(range(36), ""), records(range(36, 200), "new_")):
            rig.send([message], b"demo")
            rig.drain()
        worker.stop(signal.SIGKILL)
        backup = Path(work) / "backup"
        for command in (["backup", backup], ["reset", "--yes", "--wait=0"], ["restore", backup, "--wait=0"]):
            rig.run("state", *command).check_returncode()

        with zipfile.ZipFile(file, "x", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("farm.json", json.dumps(FARM))
            archive.writestr("alarms.json", json.dumps(rig.alarms()))
            for message in rig.messages(rig.settings.state_topic):
                archive.writestr(f"state/{message.offset}.key", message.key)
                archive.writestr(f"state/{message.offset}.value", message.value)
            for message in rig.messages(rig.settings.farms_topic):
                archive.writestr(f"farms/{message.offset}", message.value)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
