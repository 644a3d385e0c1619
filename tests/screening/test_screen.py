import numpy as np
import pytest

from rotorwatch.domain.config import Farm
from rotorwatch.screening.ranges import usable
from rotorwatch.screening.screen import Fault, Screen


def screened(rows):
    farm = Farm(
        name="f",
        rated_power_kw=2000,
        turbines=("A",),
        signals={"power": {"tag": "P", "unit": "MW"}},
        temperatures={"gearbox": [{"tag": "T", "unit": "°F", "sentinels": [99.9], "range": [0, 330]}]},
    )
    values, faults = Screen(farm).apply(np.array([rows], np.float32))
    return values[0], faults[0, :, 1].tolist()


def test_units_are_converted():
    assert screened([[1.5, 212]])[0][0] == pytest.approx([1500, 100])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 3e38, 99.9, 331, -1])
def test_a_bad_value_removes_that_value_only(bad):
    assert screened([[1, bad]])[0][0] == pytest.approx([1000, np.nan], nan_ok=True)


def test_a_reading_at_its_own_limit_is_valid_and_the_next_one_up_is_not(farm):
    limits = np.arange(200, 220, dtype=np.float32)
    signals = [{"tag": f"T{limit}", "unit": "°F", "range": [0, limit]} for limit in limits.tolist()]
    farm = farm.replace(turbines=("A",), signals={}, temperatures={"gearbox": signals})
    rows = np.array([limits, limits + 0.01])
    assert (Screen(farm).apply(rows[None])[1][0].T == [Fault.NONE, Fault.INVALID]).all()
    assert (usable(farm, rows).T == [True, False]).all()


def test_a_sensor_is_distrusted_from_a_jump_until_it_jumps_back():
    faults = screened([[1, value] for value in (100, 101, 200, 201, 203, 104, 105)])[1]
    assert faults == [0, 0, Fault.JUMP, Fault.JUMP, Fault.JUMP, 0, 0]


def test_a_change_across_a_gap_or_after_sticking_is_no_jump():
    assert Fault.JUMP not in screened([[1, value] for value in (100, np.nan, 200, *[201] * 30, 290)])[1]
