"""The frozen models of every temperature. The first member is the one that alarms rest on."""

from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np

from rotorwatch.domain.arrays import Floats, Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.settings.ensemble import THERMAL_TECHNIQUES, Member
from rotorwatch.models.temperature.samples import Samples
from rotorwatch.models.temperature.thermal import HIDDEN_UNITS, Thermal, fit_thermal
from rotorwatch.state.labelled import Model, axes

_BY_TURBINE = axes("turbine", fill=0)


class Regression(Model):
    """One published technique's model of one temperature."""

    axes: Floats
    """By input: its centre and scale, its lowest and highest standard value, a margin, and a slope."""
    level: float
    size: float
    shape: Plain
    """The `model_` of the technique's estimator."""
    planes: Annotated[Floats, _BY_TURBINE]
    temperature: str = ""
    signals: list[str] = []
    drivers: list[str] = []


class RegressionSet(Model):
    regressions: list[Regression]


class FittedMember(Model):
    name: str
    weight: float
    model: Thermal | RegressionSet


def fit_ensemble(samples: Samples, members: Sequence[Member] = ()) -> list[FittedMember]:
    """Leaves out a member for which the farm has no inputs, or only the same ones as for an earlier one."""
    fitted: list[FittedMember] = []
    fitter = None
    for member in members or samples.farm.ensemble.all_members():
        model: Thermal | RegressionSet | None
        if member.technique in THERMAL_TECHNIQUES:
            model = fit_thermal(samples, HIDDEN_UNITS if member.technique == "thermal" else 0)
        else:
            from rotorwatch.models.techniques.member import MemberFitter

            fitter = fitter or MemberFitter(samples)
            model = fitter.fit(member)
        if model is not None:
            fitted.append(FittedMember(name=member.name, weight=member.weight, model=model))
        elif not fitted:
            raise SwitchedOff(
                f"the farm lacks the inputs of {member.name}; put another ensemble member first"
            )
    return fitted


class Ensemble:
    def __init__(self, members: Sequence[FittedMember], farm: Farm) -> None:
        self.names = [member.name for member in members]
        self.weights = np.array([member.weight for member in members])
        thermals = [member.model for member in members if isinstance(member.model, Thermal)]
        self._widest = max(thermals, key=lambda model: model.hidden.size, default=None)
        self._models: list[Thermal | Callable[[Floats, Floats], Floats]] = []
        for model in (member.model for member in members):
            if isinstance(model, Thermal):
                self._models.append(model)
                continue
            from rotorwatch.models.techniques.member import RegressionMember

            member = RegressionMember(model, farm)
            if member.lost and not self._models:
                raise SwitchedOff(f"its models need the signal {member.lost[0]}; restore that or train again")
            self._models.append(member.predict)

    def predict(self, drivers: Floats, values: Floats) -> Floats:
        """(turbine, slot, temperature, member); NaN where there is no trustworthy prediction."""
        design = self._widest.design(drivers) if self._widest else np.empty(0)
        each = [
            model.read_out(design) if isinstance(model, Thermal) else model(drivers, values)
            for model in self._models
        ]
        return np.concatenate([expected[..., None] for expected in each], -1)
