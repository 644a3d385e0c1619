"""The messages of the input topic."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    StringConstraints,
    TypeAdapter,
    model_serializer,
)

from rotorwatch.domain.outputs import Category
from rotorwatch.domain.settings.base import Name
from rotorwatch.domain.settings.vibration import SpectrumKind
from rotorwatch.domain.time import to_datetime, to_seconds

_OR_EMPTY = BeforeValidator(lambda given: "" if given is None else given)
Remark = Annotated[str, StringConstraints(max_length=2000), _OR_EMPTY]
Outcome: TypeAlias = Literal["confirmed", "false", "sensor"]
EARLIEST_S, LATEST_S = to_seconds(datetime(1980, 1, 1)), to_seconds(datetime(2200, 1, 1))


def _in_utc(moment: datetime) -> datetime:
    """The limits are in UTC, so that a time which passes once passes again after it has been stored."""
    if not EARLIEST_S <= (seconds := to_seconds(moment)) < LATEST_S:
        raise ValueError("the year must lie between 1980 and 2199")
    return to_datetime(seconds)


Moment = Annotated[datetime, AfterValidator(_in_utc)]
_NO_END = re.compile(
    r"\s*(-*|0|null|none|(0000|0001|1753|1899|1900|1970|2999|3000|9999)-.*)\s*", re.IGNORECASE
)
"""The ways in which databases and historians write that something has not ended yet."""
OpenEnd = Annotated[
    Moment | None, BeforeValidator(lambda given: None if _NO_END.fullmatch(str(given)) else given)
]


class Input(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    farm: Name
    time: Moment

    @property
    def seconds(self) -> int:
        return to_seconds(self.time)


class Qualified(BaseModel):
    """A value with the historian's word on its quality."""

    value: float | bool | str | None
    quality: str | int | bool | None = None


class Record(Input):
    """Some or all of a turbine's readings at `time`, keyed by tag: ten-minute averages, or faster samples."""

    type: Literal["record"] = "record"
    turbine: Name
    values: dict[str, float | bool | str | Qualified | None]


class Tick(Input):
    """A promise that these turbines (all, if none are named) have no more records before `time`."""

    type: Literal["tick"] = "tick"
    turbines: tuple[Name, ...] | None = None


class _Signed(Input):
    by: Annotated[str, StringConstraints(max_length=200), _OR_EMPTY] = Field("", description="Who says so.")

    @model_serializer(mode="wrap")
    def _without_an_empty_name(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored state knows a repeated event by its text, which must stay as it was before `by`."""
        return {key: value for key, value in serialise(self).items() if key != "by" or value}


class Maintenance(_Signed):
    """A repair, or a logbook's failure. With no component it covers the whole turbine."""

    type: Literal["maintenance"] = "maintenance"
    turbine: Name
    component: Name | None = None
    remark: Remark = ""


class Acknowledge(_Signed):
    type: Literal["acknowledge"] = "acknowledge"
    alarm_id: Name
    remark: Remark = ""


class Shelve(_Signed):
    type: Literal["shelve"] = "shelve"
    alarm_id: Name
    until: Moment
    remark: Remark = ""


class Comment(_Signed):
    """A remark for the history of an alarm, open or cleared. It changes nothing else."""

    type: Literal["remark"] = "remark"
    alarm_id: Name
    remark: Annotated[str, StringConstraints(min_length=1, max_length=2000)]


class Close(_Signed):
    """What was found: a fault of the machine, nothing, or a fault of the sensor."""

    type: Literal["close"] = "close"
    alarm_id: Name
    verdict: Annotated[Outcome, BeforeValidator(lambda given: "false" if given is False else given)]
    signals: tuple[Name, ...] = Field(
        (), max_length=1000, description="For `sensor`: those to distrust. Default: the alarm's own."
    )
    remark: Remark = ""

    def fault_after(self, earlier: object) -> str | None:
        """Why it cannot be given on an alarm that has this verdict, or none."""
        if earlier and (earlier != "confirmed" or self.verdict == "confirmed"):
            return f"the alarm has been closed as {earlier} already"
        if self.signals and self.verdict != "sensor":
            return "signals: only the verdict `sensor` names any"
        return None


class Verdict(_Signed):
    """A `Close` in terms of its alarm's subject, as detectors and logbooks know it. It is no input."""

    type: Literal["verdict"] = "verdict"
    turbine: Name
    category: Category
    component: Name
    verdict: Outcome
    signals: tuple[str, ...] = ()
    raised: Moment
    alarm_id: str = ""
    remark: Remark = ""
    beside: bool = False
    """It was given on an overheat or a cleared alarm, and spares the subject's open one."""

    def concerns(self, component: str | None, category: Category, signal: str | None = None) -> bool:
        """Whether it overrules what was found on this component, or on this one signal of it."""
        if self.verdict == "confirmed":
            return False
        if signal is not None and (signal in self.signals or self.verdict == "sensor"):
            return signal in self.signals
        return (component, category) == (self.component, self.category)

    def accepts(self, component: str | None, category: Category = "condition") -> bool:
        """Whether the present level of this component is normal from now on."""
        return self.verdict == "false" and self.concerns(component, category)


class Status(Input):
    """A row of a status log. With no `end` it lasts until a later event ends it."""

    type: Literal["status"] = "status"
    turbine: Name
    end: OpenEnd = None
    status: Remark = ""
    code: Remark = ""
    message: Remark = ""
    category: Remark = ""


class Spectrum(Input):
    """One vibration spectrum, its lines evenly spaced from 0 to `axis_max` (Hz; seconds for a cepstrum)."""

    type: Literal["spectrum"] = "spectrum"
    turbine: Name
    sensor: Name
    kind: SpectrumKind = "fft"
    axis_max: float = Field(gt=0, allow_inf_nan=False)
    amplitudes: tuple[Annotated[float, Field(allow_inf_nan=False)], ...] = Field(max_length=32768)


TimedEvent: TypeAlias = Maintenance | Status | Spectrum | Verdict
"""Events that take effect when the farm's clock reaches them."""
Answer: TypeAlias = Acknowledge | Shelve | Comment | Close
Event: TypeAlias = Tick | Answer | Maintenance | Status | Spectrum

EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="type")])
TIMED: TypeAdapter[TimedEvent] = TypeAdapter(TimedEvent)
MOMENT: TypeAdapter[datetime] = TypeAdapter(Moment)
