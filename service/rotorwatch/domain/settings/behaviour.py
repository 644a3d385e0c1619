"""Settings of the detectors of whole-turbine behaviour. A signal is named by its role or its tag."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from rotorwatch.domain.settings.base import Section, refuse_repeats

LARGEST_GROUP = 12


class RegimeSettings(Section):
    fit_per: Literal["turbine", "group", "farm"] = "farm"
    signals: tuple[str, ...] = ()
    correlated_above: float = Field(default=0.9, gt=0, le=1)
    count: int = Field(default=5, ge=2, le=20)
    floor_energy_share: float = Field(default=0.02, gt=0, lt=1)
    rare_transition: float = Field(default=0.1, ge=0, lt=1)
    critical_records: int = Field(default=12, ge=1)
    among_records: int = Field(default=18, ge=1, le=144)
    excuse_low_wind: bool = True

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.critical_records > self.among_records:
            raise ValueError("critical_records cannot exceed among_records")
        return self


class ClassifierSettings(Section):
    hidden_units: int = Field(default=14, ge=1, le=200)
    fewest_failures: int = Field(default=20, ge=1)
    quote_in_alarms: bool = False


class DriftSettings(Section):
    pairs: dict[str, tuple[str, str]] = {}
    period: Literal["two_weeks", "month", "records"] = "two_weeks"
    period_records: int = Field(default=1000, ge=288)
    reference: Literal["fixed", "growing", "sliding"] = "fixed"
    sliding_periods: int = Field(default=10, ge=1, le=52)


class LoadSettings(Section):
    rated_wind_m_s: float | None = Field(default=None, gt=0, le=35)
    rated_speed_rpm: float | None = Field(default=None, gt=0)
    kappa_signals: tuple[str, ...] = ()


class BehaviourSettings(Section):
    groups: dict[str, tuple[str, ...]] = {}
    regimes: RegimeSettings = RegimeSettings()
    classifier: ClassifierSettings = ClassifierSettings()
    drift: DriftSettings = DriftSettings()
    loads: LoadSettings = LoadSettings()

    @field_validator("groups")
    @classmethod
    def _small_and_apart(cls, groups: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        for name, turbines in groups.items():
            if not 1 <= len(turbines) <= LARGEST_GROUP:
                raise ValueError(f"group {name!r} must have 1 to {LARGEST_GROUP} turbines")
        refuse_repeats("turbine", (name for group in groups.values() for name in group))
        return groups
