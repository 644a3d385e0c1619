from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.analysis.backtest.episodes import Episode
from rotorwatch.analysis.backtest.loss_trial import KINDS, Injection, inject, loss_trial, outcome
from rotorwatch.detectors.registry import only
from rotorwatch.domain.config import load_config
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.time import DAY_S
from rotorwatch.engine.training import train
from rotorwatch.inputs.records import load_records
from tests.detectors.performance.support import FARM, missing_kwh, simulated, trained
from tests.support import real_data


@pytest.mark.parametrize(("unit", "per_kw"), [("kW", 1), ("MW", 0.001)])
def test_the_injections_account_for_all_that_is_taken(unit, per_kw):
    farm = FARM.replace(signals={**FARM.signals, "power": {"tag": "power", "unit": unit}})
    records = simulated(300)
    records.values[:, 0] *= per_kw
    spoilt, injections = inject(farm, records, np.random.default_rng(4))
    assert sum(each.lost_kwh for each in injections) == pytest.approx(missing_kwh(records, spoilt) / per_kw)
    cap = next(each for each in injections if each.kind == KINDS[0])
    until = (records.time >= cap.start) & (records.time < cap.deadline)
    own = until & (records.turbine == FARM.turbine_index[cap.turbine])
    assert (records.values[own, 0] > 1000 * per_kw).sum() == 36


def test_a_late_alarm_another_turbines_or_one_that_was_there_anyway_earns_nothing():
    injection = Injection(KINDS[1], "A", 0, 7 * DAY_S, 100)
    alarm = Episode("A", "production", DAY_S, 20 * DAY_S, lost_kwh=90)
    assert outcome(injection, [alarm], []) == (DAY_S, 90)
    assert outcome(injection, [replace(alarm, raised=8 * DAY_S)], [])[0] is None
    assert outcome(injection, [replace(alarm, turbine="B")], [])[0] is None
    assert outcome(injection, [alarm], [alarm])[0] is None


def test_a_farm_without_the_detector_is_told_why():
    with pytest.raises(UserError, match="needs the power_curve detector"):
        loss_trial(FARM.replace(detectors_off=["power_curve"]), trained(), simulated(1))


def test_losses_injected_at_la_haute_borne_are_raised_with_their_energy():
    folder, year_2015 = real_data("la-haute-borne"), 1420070400
    farm = only(load_config(folder / "farm.yaml").farm(None), "power_curve")
    records = load_records([folder / "scada-2014-2015.csv.gz"], farm)
    bundle = train(farm, records[records.time < year_2015])
    trial = loss_trial(farm, bundle, records[records.time >= year_2015], runs=2)
    losses = [kind for kind in trial.kinds if kind.is_loss]
    assert trial.alarms_per_turbine_year <= 12
    assert sum(kind.raised for kind in losses) >= 0.85 * sum(kind.injected for kind in losses) > 10
    assert np.median([kind.energy_ratio for kind in losses]) == pytest.approx(1, abs=0.2)
