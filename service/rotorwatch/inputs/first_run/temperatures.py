"""Tell a temperature by its values, where its name does not say so."""

import re
from collections.abc import Mapping

import numpy as np

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.signals import TEMPERATURE
from rotorwatch.domain.vocabulary import words
from rotorwatch.inputs.first_run.placeholders import placeholders
from rotorwatch.inputs.names import split_unit, unit_named
from rotorwatch.inputs.vocabulary import OTHER, component_of

_NO_TEMPERATURES = {
    *("std", "setpoint", "rpm", "direction", "angle", "factor", "humidity", "pressure", "vibration"),
    "curtailed",
}
_STAND_INS = {"extreme", "derived"}
_MISLEADING = {*_STAND_INS, "speed", "position", "power", "reactive", "wind", "relative"}
"""Words that mostly name something else, but not in 'Bearing pos A', 'Gen wind U' or 'Power module 1'."""
_OTHER_QUANTITY = re.compile(
    r"volt.*|spannung|cur|curr.*|strom|amps?|freq.*|hz|torq.*|level|avail.*|percent|pct|hours?|id|index"
    r"|flow|durchfluss|m?bar|psi|电[压流].*|频率"
)
_FEWEST = 12


def possible_temperatures(tags: Mapping[str, str | None]) -> dict[str, str]:
    """Those of which neither name nor unit says that they are something else, each with its component."""
    said = {tag: set(words(split_unit(tag)[0])) - {"avg"} for tag in tags}
    plain = {frozenset(own) for own in said.values() if not own & _STAND_INS}
    found = {}
    for tag, own in said.items():
        unit = unit_named(tags[tag] or "") or split_unit(tag)[1]
        if own & _NO_TEMPERATURES or any(map(_OTHER_QUANTITY.fullmatch, own)):
            continue
        # A maximum or an estimate matters only where the reading itself is lacking.
        if unit not in (None, "°", *TEMPERATURE.units) or (own & _STAND_INS and own - _STAND_INS in plain):
            continue
        misleading = own & _MISLEADING - ({"speed"} if "bearing" in own else set())
        if not misleading:
            found[tag] = component_of(tag) or OTHER
        elif unit not in (None, "°") or own & {"temperature", "bearing", "module"} or component_of(tag):
            found[tag] = OTHER
    return found


def seems_temperature(values: Floats, roughness: float) -> bool:
    """`roughness` is the usual step from one record to the next, as a share of the values' spread."""
    values = placeholders(values, OTHER).readings
    count, values = len(values), values[(values > -90) & (values < 900)]
    if len(values) < max(_FEWEST, 0.7 * count) or len(np.unique(values)) < 4 or (np.diff(values) >= 0).all():
        return False
    # Around 400 it is more likely a voltage than kelvin.
    zero = 273.15 if 250 < np.median(values) < 380 else 0
    low, usual, high = np.quantile(values, [0.02, 0.5, 0.98]) - zero
    # Speeds, currents and angles rest at zero or swing widely; a grid's frequency hardly moves.
    if high - low < 1 or low < -45 or high > 230 or (np.abs(values) < 0.05).mean() > 0.2:
        return False
    return bool(usual >= 20 and low > 0.15 * usual) or bool(roughness < 0.15 and high - low < 100)
