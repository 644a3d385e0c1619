"""Which normal-behaviour models each temperature gets."""

import re
from collections import Counter
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from rotorwatch.domain.settings.base import Section, refuse_unknown

THERMAL_TECHNIQUES = ("thermal", "thermal_linear")
PUBLISHED_TECHNIQUES = (
    "linear",
    "interactions",
    "stepwise",
    "perceptron_10",
    "perceptron_20",
    "perceptron_50",
    "perceptron_20_20",
    "anfis",
    "mars",
    "gaussian_process",
    "support_vector",
    "nset",
    "forest",
    "boosting",
)
AUTOREGRESSIVE_TECHNIQUES = ("open_loop", "closed_loop")
"""These can be compared, but are never members."""

_FIXED_INPUTS = ("lags", "load", "load_ambient")
_COUNTED_INPUTS = ("operating", "unheated", "distant", "correlated")


def check_inputs(name: str) -> str:
    family, _, count = name.rpartition("_")
    if name in _FIXED_INPUTS or (family in _COUNTED_INPUTS and re.fullmatch("[1-9]|1[0-9]|20", count)):
        return name
    counted = ", ".join(f"{family}_N" for family in _COUNTED_INPUTS)
    raise ValueError(
        f"unknown inputs {name!r}; choose from {', '.join(_FIXED_INPUTS)}, {counted} (N: 1 to 20)"
    )


def model_name(technique: str, inputs: str) -> str:
    return technique if technique in THERMAL_TECHNIQUES else f"{technique}/{inputs}"


class Member(Section):
    technique: str
    inputs: str = "lags"
    weight: float = Field(default=1.0, gt=0)

    _known_inputs = field_validator("inputs")(check_inputs)

    @field_validator("technique")
    @classmethod
    def _known_technique(cls, name: str) -> str:
        if name in AUTOREGRESSIVE_TECHNIQUES:
            raise ValueError(
                f"{name} reads the temperature's own past, so it follows a fault; choose another"
            )
        refuse_unknown("technique", [name], (*THERMAL_TECHNIQUES, *PUBLISHED_TECHNIQUES))
        return name

    @model_validator(mode="after")
    def _thermal_takes_lags(self) -> Self:
        if self.technique in THERMAL_TECHNIQUES and self.inputs != "lags":
            raise ValueError(f"{self.technique} always takes the inputs 'lags'; leave inputs out")
        return self

    @property
    def name(self) -> str:
        return model_name(self.technique, self.inputs)


def _full_preset() -> list[Member]:
    """The 17 published input configurations, each weighted by how little a fault can reach its inputs."""
    families = (
        ("operating", (1, 2, 3, 4, 5), 1.0),
        ("unheated", (2, 3, 5, 10), 0.7),
        ("distant", (2, 3, 5, 10), 0.2),
        ("correlated", (2, 3, 5, 10), 0.1),
    )
    return [
        Member(technique=technique, inputs=f"{family}_{count}", weight=weight)
        for family, counts, weight in families
        for count in counts
        for technique in ("linear", "perceptron_20")
    ]


class EnsembleSettings(Section):
    members: tuple[Member, ...] = Field(
        default=(Member(technique="thermal"), Member(technique="thermal_linear")), min_length=1
    )
    preset: Literal["full"] | None = None

    @field_validator("members")
    @classmethod
    def _distinct(cls, members: tuple[Member, ...]) -> tuple[Member, ...]:
        for name, count in Counter(member.name for member in members).items():
            if count > 1:
                raise ValueError(f"{name} is listed {count} times; keep one, and raise its weight")
        return members

    def all_members(self) -> list[Member]:
        """`members`, then those of the preset that are not among them."""
        listed = {member.name for member in self.members}
        added = _full_preset() if self.preset else []
        return [*self.members, *(member for member in added if member.name not in listed)]
