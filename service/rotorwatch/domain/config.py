"""The configuration file: farms, their signals, and the service's settings."""

from collections.abc import Iterator
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.base import Name, Section, refuse_repeats, refuse_unknown, unknown
from rotorwatch.domain.settings.behaviour import BehaviourSettings
from rotorwatch.domain.settings.clocks import Clock, ZoneName
from rotorwatch.domain.settings.condition import ConditionSettings
from rotorwatch.domain.settings.ensemble import EnsembleSettings
from rotorwatch.domain.settings.files import Columns, FileSettings
from rotorwatch.domain.settings.logs import LogColumns
from rotorwatch.domain.settings.money import MoneySettings
from rotorwatch.domain.settings.performance import PerformanceSettings
from rotorwatch.domain.settings.reliability import ReliabilitySettings
from rotorwatch.domain.settings.service import ServiceSettings
from rotorwatch.domain.settings.sources import FollowSettings, SourceSettings
from rotorwatch.domain.settings.vibration import VibrationSettings
from rotorwatch.domain.signals import ROLES, TEMPERATURE, Quantity
from rotorwatch.domain.vocabulary import ComponentKind, guess_kind
from rotorwatch.domain.yaml_file import explain as explain
from rotorwatch.domain.yaml_file import explain_settings
from rotorwatch.domain.yaml_file import read_yaml as read_yaml

SENSITIVITIES = {"low": 0.75, "normal": 1.0, "high": 1.3}
COOLING, STANDSTILL = "cooling", "standstill"
"""What alarms name as their component when several overheat at once, and when the turbine stands."""


class Signal(Section):
    """A historian's tag. `range` and `sentinels` are in the historian's unit."""

    tag: Name
    unit: str | None = None
    range: tuple[float, float] | None = None
    sentinels: tuple[float, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        return {"tag": given} if isinstance(given, str | int) else given

    @model_validator(mode="after")
    def _range_ascends(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("range must be [lowest, highest]")
        return self


class Farm(Section):
    """Turbines of one type. Arrays have a column per entry of `tags`: roles, then temperatures."""

    name: Name
    rated_power_kw: float = Field(gt=0, le=50_000)
    turbines: tuple[Name, ...] = Field(min_length=1)
    aliases: dict[Name, tuple[Name, ...]] = {}
    simulated: bool = False
    """Set by `rotorwatch simulate`, so that results say what they rest on."""
    timezone: ZoneName = "UTC"
    message_times: Literal["utc", "local"] = "utc"
    columns: Columns = Columns()
    log_columns: LogColumns = Field(default=LogColumns(), exclude=True)
    files: FileSettings = FileSettings()
    signals: dict[str, Signal] = {}
    temperatures: dict[Name, tuple[Signal, ...]] = {}
    component_kinds: dict[Name, ComponentKind] = {}
    sensitivity: float = Field(default=1.0, ge=0.25, le=4)
    lateness_minutes: int = Field(default=60, ge=0, le=7 * 24 * 60)
    late_days: int = Field(default=14, ge=0, le=90)
    detectors_off: tuple[str, ...] = ()
    ensemble: EnsembleSettings = EnsembleSettings()
    condition: ConditionSettings = ConditionSettings()
    performance: PerformanceSettings = PerformanceSettings()
    behaviour: BehaviourSettings = BehaviourSettings()
    vibration: VibrationSettings = VibrationSettings()
    reliability: ReliabilitySettings = ReliabilitySettings()
    money: MoneySettings = MoneySettings()
    # Where records come from changes no result, so it stays out of dumps and fingerprints.
    sources: tuple[SourceSettings, ...] = Field(default=(), exclude=True)
    follow: FollowSettings = Field(default=FollowSettings(), exclude=True)
    # Times are corrected before the engine or its journal sees them.
    clocks: tuple[Clock, ...] = Field(default=(), exclude=True)

    @field_validator("sensitivity", mode="before")
    @classmethod
    def _named_sensitivity(cls, given: Any) -> Any:
        if isinstance(given, str) and given.isalpha():
            refuse_unknown("sensitivity", [given], SENSITIVITIES)
            return SENSITIVITIES[given]
        return given

    @field_validator("signals")
    @classmethod
    def _known_roles(cls, signals: dict[str, Signal]) -> dict[str, Signal]:
        refuse_unknown("role", signals, ROLES)
        return signals

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.tags:
            raise ValueError("list at least one tag under signals or temperatures")
        other_names = (alias for aliases in self.aliases.values() for alias in aliases)
        refuse_repeats("turbine", (*self.turbines, *other_names))
        refuse_repeats("tag", self.tags)
        refuse_unknown("turbine", self.aliases, self.turbines, "aliases")
        for clock in self.clocks:
            refuse_unknown("turbine", clock.turbines, self.turbines, "clocks")
        for signal, quantity in self.channels:
            if signal.unit is not None:
                refuse_unknown("unit", [signal.unit], quantity.units, signal.tag)
        refuse_unknown("component", self.component_kinds, self.temperatures, "component_kinds")
        parts, offsets = (*self.temperatures, *self.temperature_tags), self.condition.known_offsets_k
        refuse_unknown("turbine", offsets, self.turbines, "condition.known_offsets_k")
        refuse_unknown("temperature or component", self.condition.limits_c, parts, "condition.limits_c")
        for own in offsets.values():
            refuse_unknown("temperature or component", own, parts, "condition.known_offsets_k")
        return self

    def replace(self, **changes: Any) -> "Farm":
        """A validated copy. Unlike `model_copy`, it does not carry stale derived values over."""
        return Farm.model_validate({**{key: getattr(self, key) for key in Farm.model_fields}, **changes})

    @cached_property
    def channels(self) -> tuple[tuple[Signal, Quantity], ...]:
        roles = [(signal, ROLES[role]) for role, signal in self.signals.items()]
        return (*roles, *((s, TEMPERATURE) for group in self.temperatures.values() for s in group))

    @cached_property
    def tags(self) -> tuple[str, ...]:
        return tuple(signal.tag for signal, _ in self.channels)

    @cached_property
    def column(self) -> dict[str, int]:
        """The column of each role that this farm has."""
        return {role: position for position, role in enumerate(self.signals)}

    @cached_property
    def temperature_columns(self) -> slice:
        return slice(len(self.signals), len(self.tags))

    @cached_property
    def temperature_tags(self) -> tuple[str, ...]:
        return self.tags[self.temperature_columns]

    @cached_property
    def components(self) -> tuple[str, ...]:
        return tuple(name for name, group in self.temperatures.items() if group)

    @cached_property
    def temperature_component(self) -> tuple[int, ...]:
        """For each temperature, its position in `components`."""
        return tuple(at for at, name in enumerate(self.components) for _ in self.temperatures[name])

    @cached_property
    def owners(self) -> tuple[str, ...]:
        """For each tag, its role or its component."""
        return (*self.signals, *(self.components[at] for at in self.temperature_component))

    @cached_property
    def owner(self) -> dict[str, str]:
        """The same by tag."""
        return dict(zip(self.tags, self.owners, strict=True))

    @cached_property
    def kinds(self) -> dict[str, str]:
        """For each temperature's tag, the kind of its component: as configured, or guessed from the names."""
        kinds = {}
        for name, group in self.temperatures.items():
            guess = guess_kind(name)
            for signal in group:
                own = guess_kind(signal.tag) if guess == "other" else guess
                kinds[signal.tag] = self.component_kinds.get(name, own)
        return kinds

    @cached_property
    def temperature_limits(self) -> tuple[float, ...]:
        """For each temperature, its absolute limit in °C; infinite for none."""
        return self._by_temperature(self.condition.limits_c, inf)

    @cached_property
    def known_offsets(self) -> tuple[tuple[float, ...], ...]:
        """For each turbine and temperature, by how many kelvin it is known to differ from the others."""
        known = self.condition.known_offsets_k
        return tuple(self._by_temperature(known.get(name, {}), 0.0) for name in self.turbines)

    def _by_temperature(self, given: dict[str, float], default: float) -> tuple[float, ...]:
        return tuple(given.get(tag, given.get(self.owner[tag], default)) for tag in self.temperature_tags)

    def tags_of(self, kind: ComponentKind) -> list[str]:
        return [tag for tag, own in self.kinds.items() if own == kind]

    def settings(self, *prefixes: str) -> Plain:
        """The settings at or under these paths, as JSON by path: {"performance.curve": "bins"}."""
        return {path: value for path, value in self._settings.items() if path.startswith(prefixes)}

    def changes_since(self, earlier: Plain) -> Plain:
        """Those of the `earlier` settings that now have another value, with that value."""
        now = self._settings
        return {path: now[path] for path, value in earlier.items() if now.get(path, value) != value}

    @cached_property
    def _settings(self) -> Plain:
        settings = dict(_leaves(self, self.model_dump(mode="json")))
        settings |= {f"signals.{role}": (one := self.signals.get(role)) and one.tag for role in ROLES}
        settings |= {f"unit of {signal.tag}": signal.unit or of.unit for signal, of in self.channels}
        return settings | {f"kind of {tag}": kind for tag, kind in self.kinds.items()}

    @cached_property
    def shared_cooling(self) -> str:
        """The component of the alarm that several overheating components share. It is none of the farm's."""
        name = COOLING
        while name in (*self.temperatures, *self.vibration.components):
            name = f"shared_{name}"
        return name

    @cached_property
    def repairable(self) -> tuple[str, ...]:
        """All that a repair can name: the components, and whatever else can have an alarm."""
        vibration = *self.vibration.components, *self.vibration.sensors
        whole = "production", "feed", "signals", self.shared_cooling, STANDSTILL
        return tuple(dict.fromkeys((*self.components, *vibration, *self.signals, *whole)))

    @cached_property
    def turbine_index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.turbines)}

    @cached_property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """The names along each kind of array axis, by which stored arrays follow a changed farm."""
        return {
            "turbine": self.turbines,
            "signal": self.tags,
            "temperature": self.temperature_tags,
            "component": self.components,
        }


def _leaves(section: Section, dumped: Plain, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key in dumped:
        if isinstance(value := getattr(section, key), Section):
            yield from _leaves(value, dumped[key], f"{prefix}{key}.")
        else:
            yield prefix + key, dumped[key]


class Config(Section):
    farms: dict[Name, Farm] = Field(min_length=1)
    service: ServiceSettings = Field(default_factory=ServiceSettings)

    @field_validator("farms", mode="before")
    @classmethod
    def _name_farms(cls, farms: Any) -> Any:
        if not isinstance(farms, dict):
            return farms
        return {key: {**farm, "name": key} if isinstance(farm, dict) else farm for key, farm in farms.items()}

    def farm(self, name: str | None) -> Farm:
        """The named farm, or the only one."""
        if name is None:
            if len(self.farms) > 1:
                raise UserError(f"choose a farm with --farm: {', '.join(self.farms)}")
            return next(iter(self.farms.values()))
        if name not in self.farms:
            raise UserError(unknown("farm", name, self.farms))
        return self.farms[name]


def load_config(path: Path) -> Config:
    document = read_yaml(path)
    if not isinstance(document, dict):
        raise UserError(f"{path}: expected a 'farms:' section; `rotorwatch init` writes one")
    try:
        config = Config.model_validate(document)
    except ValidationError as error:
        raise UserError(f"{path}: {explain_settings(error, document)}") from None
    if not (passwords := config.service.password_file):
        return config
    service = config.service.model_copy(update={"password_file": path.parent / passwords})
    return config.model_copy(update={"service": service})
