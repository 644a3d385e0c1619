import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.detectors.behaviour.drift import Drift, DriftModel
from rotorwatch.detectors.behaviour.drift_curves import Periods, curve_gap
from rotorwatch.detectors.window import Window
from rotorwatch.domain.history import History
from rotorwatch.domain.time import iso
from rotorwatch.engine.training import train
from rotorwatch.models.power.bins import bin_sums, wind_bin
from rotorwatch.simulation.farm import Fault
from rotorwatch.state.memory import Memory
from tests.detectors.behaviour.support import healthy_records, monitored, with_only, with_roles
from tests.support import TRAINING_DAYS, day, series

WIND = np.repeat(np.arange(4, 14.5, 0.5), 10)
SPEED = 900 + 60 * WIND
POWER = (SPEED / 270) ** 4


def curve(y, counted=WIND > 0, x=SPEED):
    return bin_sums(wind_bin(WIND)[None], x[None], y[None], counted[None])[0]


@given(st.floats(-500, 500))
def test_curves_that_differ_by_a_constant_give_its_size(k):
    wavy = POWER + 40 * np.sin(WIND)
    assert curve_gap(curve(wavy + k), curve(wavy)) == pytest.approx((abs(k), k), abs=1e-6)


def test_crossing_curves_have_a_c_and_no_signed_gap():
    # A line from −30 to 30 across the range is 15 from zero on average.
    assert curve_gap(curve(POWER + 6 * (WIND - 9)), curve(POWER)) == pytest.approx((15, 0), abs=1e-6)


def test_only_the_range_that_both_periods_have_counts():
    bent = POWER + 5 + 300 * (WIND > 12)
    assert curve_gap(curve(bent), curve(POWER, WIND <= 12)) == pytest.approx((5, 5))


@pytest.mark.filterwarnings("error")
def test_thin_or_flat_periods_give_no_c():
    for present in (curve(POWER, WIND < 6), curve(POWER, WIND < 0), curve(POWER, x=0 * SPEED + 1500)):
        assert np.isnan(curve_gap(present, curve(POWER))).all()


def steady_days(farm, days, offset=0.0):
    """Every day alike, with the pitch `offset` above a fixed curve."""
    wind = np.resize(np.arange(4, 12, 0.5), (len(farm.turbines), days * 144))
    return np.stack([200 * wind, wind, wind / 4 + offset], -1).astype(np.float32)


@pytest.fixture
def small(farm):
    def small(**drift):
        plain = with_roles(farm, "power", "wind_speed", "pitch")
        return with_only(plain, "pair_drift", drift={"pairs": {"blades": ["wind_speed", "pitch"]}, **drift})

    return small


def follow(farm, offsets, trained_for=None):
    """Train on two periods, then give one period per offset. Returns the window."""
    trained_for = trained_for or farm
    model = Drift.fit(History(trained_for, day(7), steady_days(trained_for, 28)))
    detector, window = (
        Drift(farm, DriftModel.load(model.model_dump(), trained_for.labels, farm.labels)),
        Window(farm, None),
    )
    for number, offset in enumerate(np.repeat(offsets, 14)):
        window.readings.append(steady_days(farm, 1, offset))
        window.end = day(36 + number)
        detector.update(window)
    return window


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"reference": "fixed"}, [6, 6, 6, 6]),
        ({"reference": "growing"}, [6, 4, 3, 2.4]),
        ({"reference": "sliding", "sliding_periods": 3}, [6, 4, 2, 0]),
    ],
)
def test_each_reference_remembers_a_step_in_its_own_way(small, settings, expected):
    window = follow(small(**settings), [-6] * 4)
    assert series(window, "drift_c")[:, 0, 0] == pytest.approx(expected, abs=1e-4)
    assert series(window, "drift_gap")[:, 0, 0] == pytest.approx(-np.array(expected), abs=1e-4)
    assert series(window, "drift_rate")[1:, 0, 0] == pytest.approx(np.diff(expected) * 30 / 14, abs=1e-4)


@pytest.mark.parametrize("reference", ["fixed", "growing", "sliding"])
def test_a_turbine_or_pair_without_training_is_compared_with_its_first_period(small, reference):
    farm = small(reference=reference)
    for trained_for in (farm.replace(turbines=["other"]), small(pairs={"blades": ["power", "pitch"]})):
        c = series(follow(farm, [1, 3], trained_for), "drift_c")[:, 0, 0]
        assert c == pytest.approx([np.nan, 2], nan_ok=True, abs=1e-4)


def closings(farm, days, producing=None):
    periods = Periods(farm, Memory(farm.labels), {"pair": (1, 2)})
    producing = np.ones((4, 144), bool) if producing is None else producing
    for number in days:
        _, closed = periods.add_day(steady_days(farm, 1), producing, day(number + 1))
        if closed:
            yield iso(day(number + 1))[:10], closed["pair"][:, 0].sum(1).tolist()


def test_months_are_the_calendars(small):
    found = dict(closings(small(period="month"), range(70)))
    assert found == {"2024-02-01": [31 * 144] * 4, "2024-03-01": [29 * 144] * 4}


def test_a_period_whose_end_fell_in_a_silence_does_not_leak_into_the_next(small):
    assert dict(closings(small(period="month"), [*range(10), *range(50, 60)])) == {"2024-03-01": [1440] * 4}


def test_counted_periods_hold_equal_records_from_times_when_the_whole_group_produced(small):
    farm = small(period="records", period_records=300)
    farm = farm.replace(behaviour={**farm.behaviour.model_dump(), "groups": {"pair": ["T01", "T02"]}})
    producing = np.ones((4, 144), bool)
    producing[0, 100:] = False
    assert dict(closings(farm, range(6), producing)) == {
        "2024-01-04": [300] * 4,
        "2024-01-06": [0, 0, 300, 300],
        "2024-01-07": [300, 300, 0, 0],
    }


def test_a_change_of_one_turbine_is_evidence_and_one_of_the_whole_farm_is_not(small):
    farm = small()
    one, all_of_them = (follow(farm, [0]), follow(farm, [2]))
    assert not all_of_them.findings[-1].score.any()
    model = Drift.fit(History(farm, day(7), steady_days(farm, 28)))
    detector = Drift(farm, model)
    for number in range(14):
        one.readings.append(steady_days(farm, 1, np.array([[0.1], [0.1], [2], [0.1]])))
        one.end = day(36 + number)
        detector.update(one)
    finding = one.findings[-1]
    assert (finding.score[:, 0] > 0).tolist() == [False, False, True, False]
    assert not finding.raises
    assert finding.explain(2, 0).evidence == {
        "drift_c": 2,
        "drift_gap": 2,
        "drift_of": "pitch against wind_speed",
    }


def test_the_default_pairs_see_a_hotter_gearbox_and_a_loss(farm, bundle):
    faults = Fault("heat", "T01", 50, 1, 6, "gearbox_oil_temp"), Fault("loss", "T02", TRAINING_DAYS, 30, 0.2)
    pairs = monitored(with_only(farm, "pair_drift"), bundle, 18, *faults).details["pair_drift"]["pairs"]
    assert pairs["gearbox"]["gap"][0] - pairs["gearbox"]["gap"][3] == pytest.approx(6, abs=1)
    assert pairs["generator"]["gap"].argmin() == 1


def test_two_names_for_one_pair_count_its_records_once(farm):
    farm = with_only(farm, "pair_drift", drift={"pairs": dict.fromkeys("ab", ("wind_speed", "power"))})
    pairs = monitored(farm, train(farm, healthy_records(20)), 18).details["pair_drift"]["pairs"]
    assert np.isfinite(pairs["a"]["c"]).all()
    assert np.array_equal(pairs["a"]["c"], pairs["b"]["c"])
