"""Which role or component a tag's name suggests."""

import re
from typing import NamedTuple

from rotorwatch.domain.vocabulary import PLAIN_WORDS, component_named, fold, has_words, words
from rotorwatch.inputs.names import split_unit, unit_named

# Role; the words of which it needs one from each group; the words that may stand beside them; its units.
_ROLES = (
    ("power_factor", "power, factor", "grid", ""),
    ("reactive_power", "reactive", "power grid generator", "kvar var Mvar kW kVA"),
    ("power_setpoint", "power, setpoint", "active grid", "kW W MW"),
    ("power", "power", "active grid", "kW W MW"),
    ("curtailed", "curtailed", "power active", ""),
    ("yaw_error", "relative, wind yaw direction position angle nacelle", "ambient", "° rad"),
    ("wind_direction", "wind, direction angle", "ambient absolute nacelle", "° rad"),
    ("wind_speed", "wind", "speed ambient nacelle", "m/s km/h kn mph"),
    ("nacelle_direction", "nacelle yaw, direction position angle", "absolute", "° rad"),
    ("pitch", "pitch blade", "angle position rotor", "° rad"),
    ("generator_speed", "generator, speed rpm", "", "rpm rad/s"),
    ("rotor_speed", "rotor rpm main, speed rpm", "shaft", "rpm rad/s"),
    ("ambient_temperature", "ambient air, temperature", "nacelle", "°C °F K"),
    ("nacelle_temperature", "nacelle, temperature", "inside air", "°C °F K"),
    ("humidity", "humidity", "relative ambient air", "%"),
    ("hydraulic_pressure", "hydraulic, pressure", "oil main", "bar kPa MPa psi"),
    ("air_pressure", "pressure", "air ambient", "hPa mbar Pa kPa bar"),
    ("nacelle_vibration", "vibration, nacelle housing", "", "m/s2 mm/s2"),
)
_DEVIATIONS = {"power": "power_deviation", "wind_speed": "wind_speed_deviation"}
_TOLERATED = {"power": {"generator", "converter"}, "nacelle_direction": {"bearing"}}
OTHER = "other"
BY_VALUES = 5
"""The doubt of a temperature that only its values show to be one."""
_MINOR_PARTS = {"housing", "ambient", "pitch", "yaw"}


class Meaning(NamedTuple):
    owner: str
    """A role, a component, or OTHER for a temperature of no known component."""
    is_role: bool
    doubt: float
    """Of the candidates for a role, the least doubtful is taken. From 1 on, it is a guess."""


def component_of(name: str) -> str | None:
    """The main component to which a temperature belongs."""
    component = None if is_minor_part(name) else component_named(name)
    is_fast_shaft = has_words(set(words(name)), "high intermediate, speed")
    return "gearbox" if is_fast_shaft and component in ("main_bearing", "bearing") else component


def is_minor_part(name: str) -> bool:
    return bool(_MINOR_PARTS & set(words(name)))


def meaning(label: str, unit: str | None = None) -> Meaning | None:
    name, own_unit = split_unit(label)
    unit, present = unit_named(unit or "") or own_unit, set(words(name))
    if present & {"extreme", "derived"}:
        return None
    if unit in ("°C", "°F") or (unit == "K" and "std" not in present):
        present.add("temperature")
    if unit == "rpm":
        present.add("rpm")
    present -= {"avg"}
    for role, needs, beside, units in _ROLES:
        extra = present - set(re.split("[, ]+", f"{needs} {beside}")) - {"std"}
        clashes = extra & PLAIN_WORDS - _TOLERATED.get(role, set())
        if has_words(present, needs) and not clashes and (unit is None or unit in units.split() or not units):
            doubt = sum(0.25 if word.isdigit() or len(word) == 1 else 1 for word in extra)
            if "std" not in present:
                return Meaning(role, True, doubt)
            return Meaning(_DEVIATIONS[role], True, doubt) if role in _DEVIATIONS else None
    if present & {"std", "setpoint"}:
        return None
    if present == {"relative"} and "vane" in fold(name):
        return Meaning("yaw_error", True, 0.5)
    if "temperature" in present:
        if present == {"temperature"}:
            return Meaning("ambient_temperature", True, 2)
        component = component_of(name)
        return Meaning(component or OTHER, False, float(component in (None, "bearing")))
    by_unit = {"kW": "power", "MW": "power", "m/s": "wind_speed", "kvar": "reactive_power"}
    if unit in by_unit and not present & PLAIN_WORDS - {"speed", "active"}:
        return Meaning(by_unit[unit], True, 9)
    return None
