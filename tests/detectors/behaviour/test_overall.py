from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.behaviour.examples import Condition, Examples, Labeller, first_run
from rotorwatch.detectors.behaviour.level_model import LevelModel, Regions
from rotorwatch.detectors.behaviour.overall import network_inputs, training_examples
from rotorwatch.domain.events import Maintenance
from rotorwatch.domain.time import to_datetime
from rotorwatch.engine.training import fit_bundle, screen_history
from rotorwatch.simulation.farm import Fault, simulate
from tests.detectors.behaviour.support import healthy_records, monitored, with_only
from tests.support import TRAINING_DAYS, between, day, series

CLASSIFYING = ("temperature_models", "abnormal_levels", "overall_condition")
OVERHEATING = Fault("heat", "T02", TRAINING_DAYS + 4, 8, 12, "gearbox_bearing_temp")


def test_an_alert_starts_with_more_than_three_in_a_row_in_one_signal():
    beyond = np.zeros((20, 2), bool)
    beyond[2:5, 0] = beyond[5:8, 1] = True
    assert first_run(beyond) == 20
    beyond[10:14, 1] = True
    assert first_run(beyond) == 13


def test_the_network_gets_the_highest_three_again_and_nothing_if_most_are_missing():
    levels = np.array([[0.9, np.nan, 0.2, np.nan], [0.9, np.nan, np.nan, np.nan]])
    half, less = network_inputs(levels, np.array([0.5, 0.6, 0.5, 0.4]))
    assert half.tolist() == [0.9, 0.6, 0.2, 0.4, 0.4, 0.6, 0.9]
    assert np.isnan(less).all()
    assert network_inputs(np.array([[0.7, 0.1]]), np.zeros(2)).tolist() == [[0.7, 0.1, 0.1, 0.7]]


def test_classes_are_balanced_and_normal_is_drawn_evenly_over_wind(farm, bundle):
    history, _ = screen_history(farm, healthy_records(2))
    labeller = Labeller(history, Regions(farm, LevelModel(**bundle.models["abnormal_levels"])), None)
    labels = np.repeat([0, 0, 1, 2], [2700, 300, 900, 600])
    means = np.full((len(labels), len(farm.tags)), 5.0)
    means[2700:3000] = 13
    drawn = labeller.balance(Examples(means, means, labels))
    assert np.bincount(drawn.labels).tolist() == [600, 600, 600]
    assert (drawn.means[drawn.labels == Condition.NORMAL, 0] == 13).mean() == pytest.approx(0.5, abs=0.06)


def test_a_growing_fault_in_one_sensor_leaves_normal_and_raises_nothing(farm, bundle):
    result = monitored(with_only(farm, *CLASSIFYING), bundle, 18, OVERHEATING)
    classes = series(result.outputs, "condition_class")[..., 0]
    assert np.nanmedian(classes[:16, 1]) == Condition.NORMAL
    assert np.nanmin(classes[-20:, 1]) >= Condition.ALERT
    assert np.nanmedian(classes[:, [0, 2, 3]]) == Condition.NORMAL
    assert not result.outputs.alarms


def test_the_class_joins_an_alarm_on_request_with_its_caveat_and_changes_no_alarm(farm, bundle):
    alarming = "temperature_models", "lasting_rise"
    quoting = with_only(farm, *alarming, *CLASSIFYING, "pair_drift", classifier={"quote_in_alarms": True})
    result = monitored(quoting, bundle, 18, OVERHEATING)
    without = monitored(with_only(farm, *alarming, *CLASSIFYING), bundle, 18, OVERHEATING)
    ours, theirs = ([(a.id, a.summary) for a in each.outputs.alarms] for each in (result, without))
    assert ours == theirs
    assert "condition_class" not in without.status.alarms[0].evidence
    (alarm,) = result.status.alarms
    assert alarm.evidence["condition_class"] in ("Alert", "Dangerous")
    assert alarm.evidence["condition_class_trained_on"] == "injected_faults"
    assert {i.signals for i in result.outputs.indices if i.name == "condition_class"} == {
        ("injected_faults",)
    }
    assert "injected" in result.details["overall_condition"]["caveat"]
    assert "injected" in result.status.notes["overall_condition"]


def test_a_logbook_with_enough_failures_replaces_the_injected_faults(farm):
    farm = with_only(farm, *CLASSIFYING, classifier={"fewest_failures": 4})
    faults = [Fault("heat", name, 45, 12, 10, "transformer_temp") for name in farm.turbines]
    failures = [
        Maintenance(farm=farm.name, turbine=name, component="transformer", time=to_datetime(day(60)))
        for name in farm.turbines
    ]
    records = simulate(farm, 62, faults=faults)
    history, screen = screen_history(farm, between(records, 0, 60), failures)
    bundle = fit_bundle(history, screen)
    result = replay(farm, bundle, [between(records, 60)])
    assert result.details["overall_condition"]["trained_on"] == "logbook"
    assert "overall_condition" not in result.status.notes
    assert np.nanmedian(series(result.outputs, "condition_class")) == Condition.DANGEROUS

    model = Regions(farm, LevelModel(**bundle.models["abnormal_levels"]))
    assert training_examples(replace(history, events=failures[:3]), model)[0] == "injected_faults"
