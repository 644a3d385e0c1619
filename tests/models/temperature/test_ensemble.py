import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.settings.ensemble import EnsembleSettings
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.training import screen_history, train
from rotorwatch.models.techniques.inputs import Candidates
from rotorwatch.models.temperature.ensemble import Ensemble, FittedMember, fit_ensemble
from rotorwatch.models.temperature.samples import Samples
from rotorwatch.simulation.farm import simulate, simulated_farm
from rotorwatch.state import storage
from tests.support import between, run, series

FARM = simulated_farm(2)
MEMBERS = [
    {"technique": "linear", "inputs": "load_ambient"},
    {"technique": "interactions", "inputs": "correlated_10", "weight": 0.1},
    {"technique": "linear"},
]


def samples_of(farm, days=25):
    return Samples.of(screen_history(farm, simulate(farm, days))[0])


def with_roles(farm, *roles):
    return farm.replace(signals={role: role for role in roles})


@pytest.fixture(scope="module")
def samples():
    return samples_of(FARM.replace(ensemble={"members": MEMBERS}))


@pytest.fixture(scope="module")
def members(samples):
    return storage.decode(
        "m",
        1,
        storage.encode("m", 1, {"all": [member.model_dump() for member in fit_ensemble(samples)]}),
        "test",
    )["all"]


def loaded(members, farm):
    return Ensemble([FittedMember.load(member, FARM.labels, farm.labels) for member in members], farm)


def predict(members, samples):
    return loaded(members, samples.farm).predict(samples.drivers, samples.values)


def chosen(samples, inputs):
    candidates = Candidates(samples, FARM.temperature_tags.index("gearbox_bearing_temp"))
    return candidates.names(candidates.choose(inputs))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([{"technique": "marz"}], "did you mean 'mars'"),
        ([{"technique": "closed_loop"}], "follows a fault"),
        ([{"technique": "mars", "inputs": "correlated_0"}], "unknown inputs 'correlated_0'"),
        ([{"technique": "thermal", "inputs": "load"}], "leave inputs out"),
        ([{"technique": "mars"}, {"technique": "mars", "inputs": "lags"}], "mars/lags is listed 2 times"),
    ],
)
def test_a_mistaken_member_is_named(members, message):
    with pytest.raises(ValidationError, match=message):
        EnsembleSettings(members=members)


def test_the_preset_adds_17_configurations_of_two_techniques_after_the_members():
    members = EnsembleSettings(preset="full").all_members()
    added = members[len(EnsembleSettings().members) :]
    assert members[0].name == "thermal"
    assert (len({member.name for member in added}), len({member.inputs for member in added})) == (34, 17)
    assert sum(member.weight for member in added) == pytest.approx(2 * (5 + 4 * 0.7 + 4 * 0.2 + 4 * 0.1))


def test_input_sets_follow_their_definitions(samples):
    correlated = chosen(samples, "correlated_10")
    tables = [
        one[np.isfinite(one).all(1) & healthy.all(1)]
        for one, healthy in zip(samples.values, samples.healthy, strict=True)
    ]
    pearson = np.corrcoef(np.vstack([table - table.mean(0) for table in tables]).T)
    ranked = np.argsort(-np.abs(pearson[FARM.tags.index("gearbox_bearing_temp")]))
    assert correlated[:4] == [FARM.tags[at] for at in ranked[1:5]]
    assert "gearbox_bearing_temp" not in chosen(samples, "correlated_20")
    assert chosen(samples, "distant_3") == correlated[5:8]
    assert [tag for tag in chosen(samples, "unheated_20") if "temp" in tag] == ["ambient_temperature"]
    assert chosen(samples, "operating_5") == [
        "ambient_temperature",
        "power",
        "pitch",
        "rotor_speed",
        "yaw_error",
    ]
    assert chosen(samples, "load") == ["power", "rotor_speed"]


def test_a_signal_that_is_often_missing_or_constant_is_passed_over(samples):
    values = samples.values.copy()
    values[0, :, FARM.column["rotor_speed"]] = np.nan
    values[:, :, FARM.column["pitch"]] = 0
    expected = ["ambient_temperature", "power", "generator_speed", "yaw_error"]
    assert chosen(replace(samples, values=values), "operating_5") == expected


def test_members_predict_while_producing_and_only_then(members, samples):
    predicted = predict(members, samples)
    assert np.isnan(predicted[np.isnan(samples.drivers[:, :, 0])]).all()
    assert np.isfinite(predicted[samples.healthy]).mean() > 0.98
    errors = np.nanmean(np.abs(predicted - samples.temperatures[..., None]), (0, 1, 2))
    assert errors[2] < 0.6 * errors[0] < 3


def test_no_member_reads_its_target(members, samples):
    samples = samples.part(slice(500))
    for at in range(len(FARM.temperature_tags)):
        values = samples.values.copy()
        values[:, :, FARM.temperature_columns.start + at] = np.nan
        blind = predict(members, replace(samples, values=values))
        np.testing.assert_array_equal(blind[:, :, at], predict(members, samples)[:, :, at])


def test_members_follow_names_when_the_farm_changes(members, samples):
    farm = FARM.replace(
        turbines=["new", "T02", "T01"],
        signals=dict(reversed(FARM.signals.items())),
        temperatures={"other": ["added"], "gearbox": ["gearbox_bearing_temp"]},
    )
    rows, columns = [0, 1, 0], [FARM.tags.index(tag) if tag != "added" else 0 for tag in farm.tags]
    after = predict(members, Samples(farm, samples.values[rows][:, :, columns], samples.drivers[rows], None))
    before = predict(members, samples)[::-1, :, FARM.temperature_tags.index("gearbox_bearing_temp")]
    np.testing.assert_allclose(after[1:, :, 1, ::2], before[..., ::2], atol=1e-4)
    assert np.nanmax(np.abs(after[0, :, 1, 0] - before[1, :, 0])) < 5  # the new turbine has the farm's model
    assert np.isnan(after[:, :, 0]).all()  # an added temperature has none
    assert np.isnan(after[..., 1]).all()  # this member has lost its inputs


def test_the_first_member_cannot_go_blind_unnoticed(members):
    with pytest.raises(SwitchedOff, match="need the signal rotor_speed"):
        loaded(members, with_roles(FARM, "power", "ambient_temperature"))
    farm = with_roles(FARM, "power").replace(
        ensemble={"members": [{"technique": "linear", "inputs": "distant_2"}]}
    )
    with pytest.raises(SwitchedOff, match="lacks the inputs of linear/distant_2"):
        fit_ensemble(samples_of(farm.replace(temperatures={"gearbox": ["gearbox_oil_temp"]})))


def test_the_preset_trains_and_monitors_a_farm_that_lacks_most_inputs():
    farm = with_roles(FARM, "power", "ambient_temperature").replace(
        temperatures={"gearbox": ["gearbox_oil_temp", "gearbox_bearing_temp"]}, ensemble={"preset": "full"}
    )
    records = simulate(farm, 70)
    bundle = train(farm, between(records, 0, 55))
    names = [member["name"] for member in bundle.models["temperature_models"]["members"]]
    inputs = [name.removeprefix("linear/") for name in names if name.startswith("linear/")]
    assert inputs == ["operating_1", "operating_2", "correlated_2", "correlated_3"]
    psi = series(run(FarmMonitor(farm, bundle), [between(records, 55)]), "psi")
    assert ((psi[-1] >= 0) & (psi[-1] <= 100)).all()


@pytest.mark.parametrize(("count", "unwanted"), [(0, "rotorwatch.models.techniques"), (3, "sklearn")])
def test_scoring_imports_nothing_that_it_does_not_need(members, tmp_path, count, unwanted):
    (tmp_path / "m").write_bytes(storage.encode("m", 1, {"all": members[:count], "farm": FARM.model_dump()}))
    script = f"""
import sys
from rotorwatch.state.storage import decode
from rotorwatch.models.temperature.ensemble import Ensemble, FittedMember
from rotorwatch.domain.config import Farm
data = decode("m", 1, open(sys.argv[1], "rb").read(), "m")
Ensemble([FittedMember(**member) for member in data["all"]], Farm(**data["farm"]))
assert {unwanted!r} not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "m"], check=True)
