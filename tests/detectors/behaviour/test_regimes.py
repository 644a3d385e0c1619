import numpy as np
import pytest

from rotorwatch.detectors import performance
from rotorwatch.detectors.behaviour.regime_model import (
    NO_REGIME,
    RegimeModel,
    assign,
    choose_signals,
    energy_floor,
    transition_matrix,
)
from rotorwatch.detectors.behaviour.regimes import Regimes, Verdict, judge, trailing_counts
from rotorwatch.detectors.window import Window
from rotorwatch.engine.training import screen_history, train
from rotorwatch.reports.report import report
from rotorwatch.simulation.farm import Fault, simulate
from tests.detectors.behaviour.support import healthy_records, monitored, with_only, with_roles
from tests.support import TRAINING_DAYS, day, series

NOT_MEASURED, INCONCLUSIVE, CRITICAL, ACCEPTED = Verdict


def test_the_floor_is_a_share_of_energy_not_of_records():
    # 1 + … + 14 = 105 is the first sum to reach 2 % of 5050; 2 % of the records would give 2.
    assert energy_floor(np.arange(1.0, 101), 0.02) == 14


def test_the_floor_drops_outliers_and_counts_negative_power_as_zero():
    assert energy_floor(np.r_[np.arange(1.0, 101), 5000], 0.02) == 14
    assert energy_floor(np.r_[np.full(10, -20.0), np.arange(1.0, 101)], 0.02) == 14
    assert energy_floor(np.full(10, -20.0), 0.02) == 0


def test_transitions_are_not_counted_across_a_gap():
    regimes = np.array([0, 0, 0, 1, NO_REGIME, 0, 0, 1, 1])
    assert transition_matrix(regimes[:-1], regimes[1:], 3).tolist() == [[0.6, 0.4, 0], [0, 1, 0], [0, 0, 0]]


def test_each_record_gets_one_of_four_verdicts():
    cases = [
        (0, 500, 8, ACCEPTED),
        (0, 99, 8, CRITICAL),
        (0, 100, 8, ACCEPTED),
        (0, 99, 4, ACCEPTED),
        (0, 99, np.nan, CRITICAL),
        (0, np.nan, 8, NOT_MEASURED),
        (1, 0, 8, INCONCLUSIVE),
        (1, -5, 8, ACCEPTED),
        (NO_REGIME, 500, 8, NOT_MEASURED),
        (0, 99, 8, CRITICAL),
    ]
    regimes, power, wind, expected = np.array([cases[0], *cases]).T[:, None]
    rare, floors = ~np.eye(2, dtype=bool)[None], np.array([[[100.0, 5], [0, 0]]])
    verdicts = judge(
        regimes.astype(int), power[:, 1:], wind[:, 1:], np.zeros((1, len(cases)), bool), rare, floors
    )
    assert verdicts.tolist() == expected[:, 1:].tolist()


def test_trailing_counts_match_a_plain_count():
    verdicts = np.random.default_rng(0).integers(0, 4, (2, 60)).astype(np.uint8)
    plain = [[np.bincount(own[end - 18 : end], minlength=4) for end in range(19, 61)] for own in verdicts]
    assert np.array_equal(trailing_counts(verdicts, 18), plain)


@pytest.mark.parametrize(
    ("low", "curtailed", "periods"), [(11, False, []), (12, False, [[41, 48]]), (12, True, [])]
)
def test_twelve_critical_records_among_eighteen_make_a_period_even_across_windows(
    farm, low, curtailed, periods
):
    farm = with_roles(farm, "power", "wind_speed").replace(turbines=["T01"])
    one_regime = {
        "weights": np.zeros((1, 1, 1)),
        "offsets": np.zeros((1, 1)),
        "transitions": np.ones((1, 1, 1)),
    }
    model = {
        **one_regime,
        **dict.fromkeys(["floor_kw", "floor_wind_m_s", "record_share", "mean_power_kw"], np.ones((1, 1))),
        "signals": ["wind_speed"],
        "model_of": np.zeros(1, int),
        "variance_share": np.array([0.5]),
        "fit_per": "farm",
    }
    detector, window = Regimes(farm, RegimeModel(**model)), Window(farm, None)
    values = np.full((1, 72, 2), 9.0)
    values[0, 30 : 30 + low, 0] = 0
    for end in (36, 72):
        window.readings.append(values[:, end - 36 : end])
        window.curtailed.append((values[:, end - 36 : end, 0] == 0) & curtailed)
        window.end = day(0) + end * 600
        detector.update(window)
    assert detector.details()["critical_periods"] == [[[day(0) + 600 * at for at in one] for one in periods]]
    assert (window.findings[-1].score[0, 0] > 0) == bool(periods)
    assert "only 50%" in window.notes["regimes"]


def test_one_signal_of_each_correlated_group_is_chosen_and_never_power(farm):
    farm = with_roles(farm, "power", "generator_speed", "wind_speed", "pitch", "humidity", "power_setpoint")
    wind, other, unrelated, noise = np.random.default_rng(0).normal(size=(4, 2000))
    records = np.column_stack([wind + other, wind + noise / 10, wind, other, unrelated, wind + other])
    assert [farm.tags[at] for at in choose_signals(farm, records)] == ["wind_speed", "pitch"]


def test_regimes_and_variance_are_those_of_scikit_learn(farm):
    from sklearn.cluster import KMeans
    from sklearn.decomposition import PCA
    from sklearn.preprocessing import scale

    history, _ = screen_history(farm.replace(turbines=["T01"]), (r := healthy_records(20))[r.turbine == 0])
    model = Regimes.fit(history)
    signals = history.values[0][:, [farm.tags.index(tag) for tag in model.signals]].astype(float)
    signals = signals[np.isfinite(signals).all(1)]
    pca = PCA(2).fit(scale(signals))
    theirs = KMeans(5, n_init=3, random_state=0).fit_predict(pca.transform(scale(signals)))
    ours = assign(signals[None], model.weights, model.offsets)[0]
    assert model.variance_share[0] == pytest.approx(pca.explained_variance_ratio_.sum())
    assert np.mean(ours == theirs) > 0.99


@pytest.mark.parametrize(
    ("fit_per", "model_of"), [("farm", [0, 0, 0, 0]), ("group", [2, 1, 2, 1]), ("turbine", [1, 2, 3, 4])]
)
def test_each_strategy_fits_its_models_and_finds_a_cap(farm, fit_per, model_of):
    farm = with_only(farm, "regimes", regimes={"fit_per": fit_per}, groups={"ridge": ["T02", "T04"]})
    bundle = train(farm, healthy_records(30))
    assert bundle.models["regimes"]["model_of"].tolist() == model_of
    result = monitored(farm, bundle, 14, Fault("cap", "T03", TRAINING_DAYS, 14, 0.25))
    critical = (series(result.outputs, "critical_count")[..., 0] >= 12).sum(0)
    assert critical[2] >= 5 > critical[[0, 1, 3]].max()
    assert not result.outputs.alarms


def test_the_control_chart_covers_48_hours_of_three_hour_counts(farm, bundle):
    result = monitored(with_only(farm, "regimes"), bundle, 4, Fault("silent", "T02", TRAINING_DAYS + 3, 0.5))
    counts = result.details["regimes"]["chart"]["counts"]
    assert counts.shape == (4, 288, 4)
    assert (counts.sum(2) == 18).all()
    assert (counts[1, :, NOT_MEASURED] == 18).sum() == 72 - 17
    assert series(result.outputs, "regime_share").sum(2) == pytest.approx(1)


def test_the_report_follows_the_span_that_is_set(farm, bundle):
    farm = with_only(farm, "regimes", regimes={"critical_records": 30, "among_records": 40})
    page = report([monitored(farm, bundle, 2)])
    assert "30 such records in 400 minutes" in page
    assert "three hours" not in page
    assert ">40<" in page.partition("The last 48 hours")[2].partition("</figure>")[0]


def test_a_turbine_with_little_history_borrows_the_farms_model(farm):
    records = healthy_records(30)
    records = records[(records.turbine != 1) | (records.time < day(1))]
    bundle = train(with_only(farm, "regimes", regimes={"fit_per": "turbine"}), records)
    assert bundle.models["regimes"]["model_of"].tolist() == [1, 0, 2, 3]


def test_wind_alone_makes_no_regimes(farm):
    farm = with_only(with_roles(farm, "power", "wind_speed"), "regimes")
    assert "needs two signals besides power" in train(farm, simulate(farm, 20)).off["regimes"]


def test_critical_periods_join_the_one_performance_alarm(farm, bundle):
    names = [detector.name for detector in performance.DETECTORS]
    cap = Fault("cap", "T03", TRAINING_DAYS + 1, 14, 0.25)
    result, without = (
        monitored(with_only(farm, *names, *more), bundle, 4, cap) for more in (["regimes"], [])
    )
    assert [alarm.id for alarm in result.outputs.alarms] == [alarm.id for alarm in without.outputs.alarms]
    (alarm,) = result.status.alarms
    assert alarm.evidence["critical_hours_of_48"] > 0
