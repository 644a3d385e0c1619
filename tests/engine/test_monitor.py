from dataclasses import replace

import pytest

from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.registry import DETECTORS
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Acknowledge, Maintenance
from rotorwatch.domain.time import DAY_S, to_datetime
from rotorwatch.engine import event_queue
from rotorwatch.engine.monitor import STATE_FORMAT, FarmMonitor
from rotorwatch.reports.report import report
from rotorwatch.simulation.farm import simulate
from rotorwatch.state import storage
from tests.reports.support import fleet_page
from tests.support import TRAINING_DAYS, between, comparable, day


def repair(turbine, at):
    return Maintenance(farm="demo", turbine=turbine, time=to_datetime(day(at)))


def test_events_that_cannot_be_used_are_rejected_with_the_reason(farm, bundle, monkeypatch):
    monkeypatch.setattr(event_queue, "MAX_WAITING_BYTES", 10)
    monitor = FarmMonitor(farm, bundle)
    answer = Acknowledge(farm="demo", time=to_datetime(day(1)), alarm_id="nothing")
    events = answer, repair("T99", 1), repair("T01", 1), repair("T01", 1), repair("T01", 2)
    reasons = [[rejection.reason for rejection in monitor.add(event).rejections] for event in events]
    assert reasons == [["unknown_alarm"], ["unknown_turbine"], [], [], ["backlog"]]


def test_a_bundle_or_state_with_a_part_missing_is_refused(farm, bundle):
    with pytest.raises(UserError, match=r"bundle of farm 'demo' is damaged \(its peer_factors lacks"):
        FarmMonitor(farm, replace(bundle, models={**bundle.models, "peer_factors": {}}))
    with pytest.raises(UserError, match="stored state of farm 'demo' is damaged"):
        FarmMonitor.restore(farm, bundle, storage.encode("farm state", STATE_FORMAT, {}))


def test_a_detectors_own_key_error_is_not_called_damage(farm, bundle, monkeypatch):
    saved = FarmMonitor(farm, bundle).save()
    monkeypatch.setattr(DETECTORS["loads"], "retrained", lambda *_: {}["slip"])
    with pytest.raises(KeyError, match="slip"):
        FarmMonitor.restore(farm, replace(bundle, end=0), saved)


def test_a_changed_setting_is_told_and_a_new_rating_moves_no_index(farm, bundle, eventful):
    records, edited = between(eventful, 0, TRAINING_DAYS + 4), farm.replace(rated_power_kw=2300)
    before, after = (replay(each, bundle, [records]) for each in (farm, edited))
    assert comparable(after.outputs) == comparable(before.outputs)
    notice = "rated_power_kw is 2300.0, but the models were trained with 2000.0; train again."
    assert (before.status.changed_settings, after.status.changed_settings) == ((), (notice,))
    assert notice in report([after])


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"performance": {"icing_below_c": 0}}, ["performance.icing_below_c"]),
        (
            {"temperatures": {"gearbox": [{"tag": "gearbox_oil_temp", "unit": "K"}]}},
            ["unit of gearbox_oil_temp"],
        ),
        ({"condition": {"evidence": ["psi"]}}, ["condition.evidence"]),
        ({"component_kinds": {"transformer": "gearbox"}}, ["kind of transformer_temp"]),
        ({"sensitivity": 2, "turbines": ["T01", "T09"], "performance": {"smallest_loss_percent": 5}}, []),
    ],
)
def test_only_settings_that_training_used_are_told(farm, bundle, changes, told):
    assert [one.split(" is ")[0] for one in bundle.changed_settings(farm.replace(**changes))] == told


def test_a_signal_that_is_added_removed_or_swapped_asks_for_training(farm, bundle):
    without = farm.replace(signals={role: one for role, one in farm.signals.items() if role != "pitch"})
    swapped = farm.replace(signals={**without.signals, "pitch": "blade_angle"})
    older = replace(bundle, settings=without.settings("signals."))
    for notices in (
        bundle.changed_settings(without),
        bundle.changed_settings(swapped),
        older.changed_settings(farm),
    ):
        assert [one.split(" is ")[0] for one in notices] == ["signals.pitch"]


def test_a_detector_that_is_off_for_a_while_keeps_its_memory(farm, bundle, eventful):
    monitor = FarmMonitor(farm, bundle)
    monitor.add(eventful)
    without = FarmMonitor.restore(farm.replace(detectors_off=("temperature_models",)), bundle, monitor.save())
    assert without.status().off["lasting_rise"] == "needs the temperature_models detector"
    before, after = (
        storage.decode("farm state", STATE_FORMAT, one.save(), "")["detectors"]["lasting_rise"]
        for one in (monitor, FarmMonitor.restore(farm, bundle, without.save()))
    )
    assert storage.fingerprint(after) == storage.fingerprint(before)


def test_every_part_of_a_healthy_farm_is_judged_and_shown_as_normal(farm, bundle):
    monitor = FarmMonitor(farm, bundle)
    monitor.add(between(simulate(farm, TRAINING_DAYS + 12), TRAINING_DAYS))
    status = monitor.status()
    assert status.judged.keys() == {*farm.components, "production"}
    assert all(status.closed - time <= 3 * DAY_S for times in status.judged.values() for time in times)
    assert "4 normal" in fleet_page([status], simulated=True)
