import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from rotorwatch.engine.training import train
from rotorwatch.simulation.farm import Fault, simulate, simulated_farm
from tests.support import TRAINING_DAYS, between

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failure shows what its workers logged, as their folder is gone with the CI machine."""
    report = yield
    if report.failed and (folder := getattr(item, "funcargs", {}).get("tmp_path")):
        report.sections += [
            (log.name, log.read_text()[-4000:]) for log in sorted(folder.rglob("worker-*.log"))
        ]
    return report


@pytest.fixture(scope="session")
def farm():
    return simulated_farm(4)


@pytest.fixture(scope="session")
def bundle(farm):
    """Trained on the first TRAINING_DAYS of seed 0, with which every longer run of that seed begins."""
    return train(farm, simulate(farm, TRAINING_DAYS))


@pytest.fixture(scope="session")
def eventful(farm):
    """The 30 days after training, with faults of every category."""
    faults = [
        Fault("heat", "T02", TRAINING_DAYS + 3, 8, 14, "gearbox_bearing_temp"),
        Fault("heat", "T04", TRAINING_DAYS + 20, 0.1, 20, "generator_bearing_temp"),
        Fault("cap", "T03", TRAINING_DAYS + 5, 8, 0.4),
        Fault("frozen", "T01", TRAINING_DAYS + 2, 6, signal="transformer_temp"),
        Fault("silent", "T04", TRAINING_DAYS + 12, 2),
    ]
    return between(simulate(farm, TRAINING_DAYS + 30, faults=faults), TRAINING_DAYS)
