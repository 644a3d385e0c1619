"""What a user asks: a fault, its repair, and the scenarios to compare."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.events import Moment
from rotorwatch.domain.settings.base import Name, Section
from rotorwatch.domain.settings.money import MoneySettings

_Days = Annotated[float, Field(ge=0, le=10_000)]
_Percent = Annotated[float, Field(gt=0, le=100)]
_MONTHS = "January February March April May June July August September October November December"


class Scenario(Section):
    """How things differ from repairing at once."""

    name: Name | None = None
    delay_days: _Days = 0
    extra_downtime_days: _Days = 0
    month: int | None = Field(default=None, ge=1, le=12)
    """The repair waits for the next such month."""
    icing_days: int = Field(default=0, ge=0)
    """The blades are iced throughout this many of the coldest days."""
    sector: float | None = Field(default=None, ge=0, le=360)
    """The turbine always performs as it does in wind from this direction."""

    @property
    def title(self) -> str:
        parts = [
            self.month and f"repair in {_MONTHS.split()[self.month - 1]}",
            self.delay_days and f"{_days(self.delay_days)} later",
            self.extra_downtime_days and f"{_days(self.extra_downtime_days)} more downtime",
            self.icing_days and f"{_days(self.icing_days)} of icing",
            self.sector is not None and f"wind from {self.sector:g}°",
        ]
        return self.name or ", ".join(str(part) for part in parts if part) or "repair at once"


class Study(Section):
    turbine: Name | None = None
    found: Moment | None = None
    """The earliest time for the repair, from which the turbine is degraded until it is repaired."""
    loss_percent: _Percent | None = None
    degraded_from: Moment | None = None
    degraded_until: Moment | None = None
    """With `degraded_from`, a period in which the records show the fault."""
    downtime_days: _Days = 1
    repair_cost: float = Field(default=0, ge=0)
    icing_loss_percent: _Percent | None = None
    prices: Path | None = None
    money: MoneySettings = MoneySettings()
    scenarios: tuple[Scenario, ...] = ()

    @property
    def has_fault(self) -> bool:
        return bool(self.loss_percent or self.degraded_from)

    @field_validator("found", "degraded_from", "degraded_until", mode="wrap")
    @classmethod
    def _names_the_form(cls, given: Any, read: ValidatorFunctionWrapHandler) -> Any:
        try:
            return read(given)
        except ValidationError:
            raise ValueError("not a time since 1980; write 2017-06-01 or 2017-06-01T12:00Z") from None

    @model_validator(mode="after")
    def _describes_one_fault(self) -> Self:
        if self.loss_percent and self.degraded_from:
            raise ValueError("give loss_percent, or degraded_from to measure the loss, not both")
        if self.degraded_until and not (self.degraded_from and self.degraded_from < self.degraded_until):
            raise ValueError("degraded_until needs an earlier degraded_from")
        if not self.has_fault and any(one.delay_days or one.month for one in self.scenarios):
            raise ValueError(
                "to price a delay, say what the fault loses: --loss-percent, "
                "or --degraded-from to measure it from the records"
            )
        return self


def overlay(base: Plain, top: Plain) -> Plain:
    """Two layers of a study as one. The top's choices displace their rivals, and its scenarios are added."""
    merged = {**base, **top}
    below, above = base.get("money"), top.get("money", {})
    if isinstance(below, dict) and isinstance(above, dict):
        merged["money"] = {**below, **above}
        if "price_per_mwh" in above and "prices" not in top:
            merged.pop("prices", None)
        if "tariff_per_mwh" in above:
            merged["money"]["premium_per_mwh"] = above.get("premium_per_mwh", 0)
        elif "prices" in top or above.keys() & {"price_per_mwh", "premium_per_mwh"}:
            merged["money"]["tariff_per_mwh"] = None
    elif isinstance(above, dict):
        merged["money"] = below
    rivals = {"loss_percent": ("degraded_from", "degraded_until"), "degraded_from": ("loss_percent",)}
    for key in {rival for chosen in top for rival in rivals.get(chosen, ())} - top.keys():
        merged.pop(key, None)
    if "scenarios" in base:
        earlier = base["scenarios"]
        merged["scenarios"] = earlier + top.get("scenarios", []) if isinstance(earlier, list) else earlier
    return merged


def _days(count: float) -> str:
    return f"{count:g} day{'' if count == 1 else 's'}"
