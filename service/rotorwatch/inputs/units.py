"""Notice a unit that cannot be right, from what a file declares and from its values."""

from collections.abc import Iterable, Mapping

import numpy as np

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.signals import ROLES, TEMPERATURE, Quantity
from rotorwatch.domain.vocabulary import guess_kind
from rotorwatch.inputs.remarks import Remarks, listed
from rotorwatch.screening.ranges import in_range

_SAMPLE_SIZE = 2000
_HOT_KINDS = "generator", "transformer", "converter", "brake"
_HOTTEST_USUAL_C = {"ambient_temperature": 48, "nacelle_temperature": 65}
_HOTTEST_COOL_PART_C = 95
_ENERGIES = "Wh", "kWh", "MWh"
FEWEST_LEVELS = 20
"""Different values that a signal needs before their range or their gaps say anything."""
STRONGEST_USUAL_WIND_M_S = 18
FULL_TURN_RAD = 6.3


class Sample:
    """An even sample of bounded size."""

    def __init__(self) -> None:
        self._parts: list[Floats] = []
        self._size, self._stride = 0, 1

    def add(self, values: Floats) -> None:
        part = values[:: self._stride]
        self._parts.append(part[~np.isnan(part)])
        self._size += len(self._parts[-1])
        while self._size > 2 * _SAMPLE_SIZE:
            # An odd stride does not keep meeting the same of two or four turbines.
            self._parts, self._stride = [self.values[::3].copy()], self._stride * 3
            self._size = len(self._parts[0])

    @property
    def values(self) -> Floats:
        return np.concatenate([np.empty(0), *self._parts])


def likelier_unit(values: Floats, unit: str, quantity: Quantity, rated_kw: float) -> str | None:
    """Another unit, if the values are plainly in it. A few odd values, however frequent, prove nothing."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        return None
    fitting = in_range(distinct, unit, quantity, rated_kw)
    others = [name for name, scale in quantity.units.items() if scale != quantity.units[unit]]
    often_out = (~fitting).sum() >= 3 and fitting.mean() < 0.7
    if often_out and in_range(values, unit, quantity, rated_kw).mean() < 0.8:
        # Kelvin first: whatever fits it would also fit °F, as a very hot part.
        for other in sorted(others, key=lambda name: (name != "K", -quantity.units[name][0])):
            if in_range(distinct, other, quantity, rated_kw).mean() >= 0.9:
                return other
    if quantity is ROLES["power"] and (distinct > 0).sum() >= 5:
        low, high = np.quantile(distinct, [0.02, 0.98], method="nearest") * quantity.units[unit][0] / rated_kw
        for other in others:
            gain = quantity.units[other][0] / quantity.units[unit][0]
            # At rest a turbine draws a few kW, which no larger unit could explain.
            if gain > 1 and 0.05 < high * gain < 1.3 and low * gain > quantity.low:
                return other
    return None


def seem_fahrenheit(temperatures: Iterable[tuple[str, Floats]]) -> bool:
    """Whether the air and the cool parts, each given with its role or component, are too hot for °C."""
    votes = [
        np.median(values) > _HOTTEST_USUAL_C.get(owner, _HOTTEST_COOL_PART_C)
        for owner, values in temperatures
        if len(np.unique(values)) >= 3 and guess_kind(owner) not in _HOT_KINDS and "choke" not in owner
    ]
    return bool(2 * sum(votes) > len(votes))


class UnitCheck:
    """The engine converts by the configuration, so a file in another unit has to stop the reading."""

    def __init__(self, farm: Farm, remarks: Remarks) -> None:
        self.farm, self._remarks = farm, remarks
        self._plausible: set[int] = set()
        self._doubts: dict[int, str] = {}
        self._temperatures = {
            tag for tag, (_, quantity) in enumerate(farm.channels) if quantity.units is TEMPERATURE.units
        }

    def declared(self, table: str, tag: int, unit: str) -> None:
        signal, quantity = self.farm.channels[tag]
        if quantity is ROLES["power"] and unit in _ENERGIES:
            raise UserError(f"{table}: {signal.tag!r} is an energy in {unit}; signals.power needs a power")
        if unit in quantity.units and quantity.units[unit] != quantity.units[self._unit(tag)]:
            raise UserError(f"{table} gives {signal.tag!r} in {unit}, {self._remedy([tag], unit)}")

    def table(self, table: str, samples: Mapping[int, Floats]) -> None:
        """Judge one table's values. One odd sensor is held against a unit only if no table clears it."""
        farm, doubts = self.farm, {}
        samples = {
            tag: kept
            for tag, values in samples.items()
            if len(kept := values[~np.isin(values, farm.channels[tag][0].sentinels)])
            and not farm.channels[tag][0].range
        }
        for tag, values in samples.items():
            if unit := likelier_unit(values, self._unit(tag), farm.channels[tag][1], farm.rated_power_kw):
                doubts[tag] = unit
        temperatures = [tag for tag in samples if tag in self._temperatures]
        unstated = [tag for tag in temperatures if not farm.channels[tag][0].unit and doubts.get(tag) != "K"]
        if seem_fahrenheit((farm.owners[tag], samples[tag]) for tag in unstated):
            doubts.update(dict.fromkeys(unstated, "°F"))
        else:
            doubts = {tag: unit for tag, unit in doubts.items() if tag not in unstated}
        self._plausible |= samples.keys() - doubts.keys()
        for tag, unit in doubts.items():
            alike = [other for other in doubts if doubts[other] == unit]
            low, high = np.quantile(samples[tag], [0.02, 0.98])
            finding = f"{farm.tags[tag]!r} runs from {low:.4g} to {high:.4g}, which looks like {unit}"
            message = f"{table}: {finding}, {self._remedy(alike, unit)}"
            self._doubts.setdefault(tag, message)
            if farm.owners[tag] == "power" or len(alike) > max(1, len(temperatures) / 2):
                raise UserError(message + self._escape(tag))
        for tag, values in samples.items():
            if len(np.unique(values)) >= FEWEST_LEVELS and (hint := self._hint(tag, values)):
                self._remarks.count_once(f"tables where {farm.tags[tag]!r} {hint}", table)

    def finish(self) -> None:
        for tag, message in self._doubts.items():
            if tag not in self._plausible:
                raise UserError(message + self._escape(tag))
            self._remarks.note(message)

    def _hint(self, tag: int, values: Floats) -> str | None:
        """What is possible but unlikely."""
        farm = self.farm
        owner, unit, rated_kw = farm.owners[tag], self._unit(tag), farm.rated_power_kw
        usual = np.median(values) * farm.channels[tag][1].units[unit][0]
        if owner == "power" and (~in_range(np.unique(values), unit, ROLES["power"], rated_kw)).mean() > 0.1:
            return f"is often out of range at {rated_kw:g} kW: check rated_power_kw"
        if owner == "wind_speed" and usual > STRONGEST_USUAL_WIND_M_S:
            return f"is usually {usual:.0f} m/s: check its unit"
        if owner.endswith("_direction") and unit != "rad" and np.abs(values).max() < FULL_TURN_RAD:
            return f"never passes {FULL_TURN_RAD}°: if it is in radians, set unit: rad"
        if unit[-1] == "F" and farm.kinds.get(farm.tags[tag]) == "gearbox" and np.quantile(values, 0.9) < 85:
            return "stays below 30 °C if it is in °F: check its unit"
        return None

    def _unit(self, tag: int) -> str:
        signal, quantity = self.farm.channels[tag]
        return signal.unit or quantity.unit

    def _remedy(self, tags: list[int], unit: str) -> str:
        farm, tag = self.farm, tags[0]
        section = "signals" if tag < len(farm.signals) else "temperatures"
        others = f", and likewise for {listed(farm.tags[other] for other in tags[1:])}" if tags[1:] else ""
        return (
            f"but the configuration has it in {self._unit(tag)}; under farms.{farm.name}.{section}."
            f'{farm.owners[tag]} write {{tag: "{farm.tags[tag]}", unit: {unit}}}{others}'
        )

    def _escape(self, tag: int) -> str:
        rating = "check rated_power_kw, or " if self.farm.channels[tag][1].per_rated_power else ""
        return f". If the unit is right, {rating}give the signal a range"
