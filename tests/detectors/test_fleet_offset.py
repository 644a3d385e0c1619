"""A part that has been warm since before training. All simulated."""

import numpy as np
import pytest

from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.registry import only
from rotorwatch.detectors.temperature.fleet_offset import _median_of_others, found_in_training
from rotorwatch.domain.events import Maintenance
from rotorwatch.domain.time import to_datetime
from rotorwatch.engine.training import fit_bundle, screen_history
from rotorwatch.reports.health import State, health
from rotorwatch.simulation.farm import Fault, simulate, simulated_farm
from tests.reports.support import fleet_page
from tests.support import between, day, series

FARM = only(simulated_farm(5), "fleet_offset", "lasting_rise")
TAG = "generator_bearing_temp"


@pytest.fixture(scope="module")
def records():
    return simulate(FARM, 38, faults=[Fault("heat", "T03", -1, 0, 11, TAG)])


@pytest.fixture(scope="module")
def trained(records):
    history, screen = screen_history(FARM, between(records, 0, 30))
    return history, fit_bundle(history, screen)


def test_the_median_of_the_others():
    values = np.array([[1, 1, 5], [2, np.nan, np.nan], [4, 3, np.nan], [9, 7, np.nan]])
    others = np.where(np.isnan(values), np.nan, _median_of_others(values))
    np.testing.assert_array_equal(others.T, [[4, 4, 2, 2], [5, np.nan, 4, 2], [np.nan] * 4])


def test_training_names_it(trained):
    ((found, _),) = found_in_training(trained[0])
    assert (found.turbine, found.signal, found.kelvin) == ("T03", TAG, pytest.approx(11, abs=3))


@pytest.mark.parametrize("kept", [1, 0.3])
def test_it_is_worth_a_look_and_no_alarm_even_from_gappy_records(records, trained, kept):
    later = between(records, 30)
    result = replay(FARM, trained[1], [later[np.random.default_rng(0).random(len(later)) < kept]])
    offsets = series(result.outputs, "fleet_offset")[:, 2, FARM.temperature_tags.index(TAG)]
    assert np.isfinite(offsets).sum() >= 6
    assert np.nanmedian(offsets) == pytest.approx(11, abs=3)
    assert not result.outputs.alarms
    worst = health(result.status).rows[0]
    assert (worst.turbine, worst.state) == ("T03", State.WORTH_A_LOOK)
    assert "<h2>Worth a look</h2>" in fleet_page([result.status], simulated=True)


def test_a_known_difference_a_repair_and_an_alarm_on_request(records, trained):
    def status(*events, **condition):
        return replay(
            FARM.replace(condition=condition), trained[1], [between(records, 30, 32)], events
        ).status

    assert not status(known_offsets_k={"T03": {"generator_bearing": 11}}).worth_a_look
    assert status(known_offsets_k={"T03": {TAG: 2}}).worth_a_look
    assert not status(Maintenance(farm=FARM.name, turbine="T03", time=to_datetime(day(31)))).worth_a_look
    assert [(a.turbine, a.signals) for a in status(fleet_offset_alarms=True).alarms] == [("T03", (TAG,))]
