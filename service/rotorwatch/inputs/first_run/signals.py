"""Choose a tag for each role, and each tag's unit, from names and values."""

import math
from dataclasses import dataclass, field

import numpy as np

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.config import Signal
from rotorwatch.domain.signals import ROLES, TEMPERATURE, Quantity
from rotorwatch.domain.time import SLOTS_PER_DAY
from rotorwatch.domain.vocabulary import words
from rotorwatch.inputs import units
from rotorwatch.inputs.first_run.placeholders import placeholders
from rotorwatch.inputs.first_run.survey import Survey, TagSurvey
from rotorwatch.inputs.remarks import listed
from rotorwatch.inputs.vocabulary import BY_VALUES, OTHER, Meaning, is_minor_part
from rotorwatch.screening.ranges import is_valid

_USUAL_RATED_KW = 2000
_LARGEST_KW = 25_000
_SEASON_ROWS = 180 * SLOTS_PER_DAY


@dataclass(eq=False)
class Choice:
    tag: str
    owner: str
    values: Floats
    unit: str | None = None
    sentinels: list[float] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    rivals: list[str] = field(default_factory=list)

    @property
    def quantity(self) -> Quantity:
        return ROLES.get(self.owner, TEMPERATURE)

    @property
    def remarks(self) -> str:
        rivals = [f"or {listed(self.rivals, 2)}"] if self.rivals else []
        return "; ".join([*self.doubts, *rivals])


@dataclass(eq=False)
class Signals:
    roles: dict[str, Choice]
    temperatures: list[Choice]
    spare_temperatures: list[str]
    """Empty, or of a cabinet or the like."""
    unplaced: list[Choice]
    """Likely temperatures of parts that are not known."""
    rated_kw: float
    rating_doubt: str | None

    @property
    def chosen(self) -> list[Choice]:
        return [*self.roles.values(), *self.temperatures]


def choose(meanings: dict[str, Meaning], survey: Survey, stated_kw: float | None) -> Signals:
    widest = max((len(tag.turbines) for tag in survey.tags.values()), default=0)
    choices = {tag: _choice(tag, meanings[tag], survey.tags[tag]) for tag in meanings if tag in survey.tags}

    def rank(choice: Choice) -> tuple[bool, bool, float]:
        is_rare = 2 * len(survey.tags[choice.tag].turbines) < widest
        return not len(choice.values), is_rare, meanings[choice.tag].doubt

    # A short sample may be empty where the whole export is not.
    ranked = sorted((c for c in choices.values() if len(c.values) or survey.rows < SLOTS_PER_DAY), key=rank)
    power = next((choice for choice in ranked if choice.owner == "power"), None)
    rated_kw, rating_doubt = _rating(power, stated_kw, survey.rows)
    roles: dict[str, Choice] = {}
    for choice in ranked:
        if choice is not power:
            _settle_unit(choice, rated_kw, power)
        if choice.owner in roles:
            roles[choice.owner].rivals.append(choice.tag)
        elif choice.owner in ROLES and _fits(choice, rated_kw):
            roles[choice.owner] = choice
    warm = [choice for choice in choices.values() if choice.owner not in ROLES and choice in ranked]
    named = [choice for choice in warm if meanings[choice.tag].doubt != BY_VALUES]
    temperatures = [choice for choice in warm if choice.owner != OTHER] or named
    # 'Air cooler temperature' loses to the plain ambient one, but is no second reading of it.
    losers = [c for c in ranked if c.owner.endswith("_temperature") and meanings[c.tag].doubt >= 1]
    losers = [choice for choice in losers if choice not in roles.values()]
    unplaced = [c for c in warm if c not in temperatures and len(c.values) and not _is_spare(c.tag)] + losers
    _settle_fahrenheit(
        [c for c in (*roles.values(), *temperatures, *unplaced) if c.quantity.unit == TEMPERATURE.unit]
    )
    for choice in temperatures:
        if not _fits(choice, rated_kw):
            choice.doubts.append("most of its values cannot be temperatures")
    spare = [c.tag for c in choices.values() if c.owner not in ROLES and c not in (*temperatures, *unplaced)]
    ordered = {role: roles[role] for role in ROLES if role in roles}
    return Signals(ordered, temperatures, spare, unplaced, rated_kw, rating_doubt)


def _is_spare(tag: str) -> bool:
    """A cabinet's temperature, say, unless its name has a word of the drive train too."""
    return is_minor_part(tag) and not {"bearing", "gearbox", "generator"} & set(words(tag))


def _choice(tag: str, meaning: Meaning, found: TagSurvey) -> Choice:
    sentinels, doubtful, values = placeholders(found.sample.values, meaning.owner)
    choice = Choice(tag, meaning.owner, values, sentinels=sentinels)
    if doubtful:
        choice.doubts.append(f"{listed(doubtful)} stands out as a placeholder does, but could be a reading")
    if choice.owner == "wind_direction" and len(values) > 20:
        ahead = (np.abs(values) < 30).mean() > 0.7 and np.abs(values).max() > 7
        if ahead and (values < 0).mean() > 0.1:
            choice.owner = "yaw_error"
            choice.doubts.append("its values lie around 0, as a direction relative to the nacelle does")
    if choice.owner == "rotor_speed" and len(values) and np.quantile(values, 0.75) > 100:
        choice.owner = "generator_speed"
        choice.doubts.append("too fast for a rotor")
    if found.unit in choice.quantity.units:
        choice.unit = found.unit
    if meaning.doubt == BY_VALUES and not meaning.is_role:
        low, high = np.quantile(values, [0.02, 0.98])
        choice.doubts.append(f"its values, {low:.3g} to {high:.3g}, look like a temperature's")
    elif meaning.doubt >= 1:
        choice.doubts.append("the name leaves doubt" if meaning.is_role else "its component is not known")
    if not len(values):
        choice.doubts.append("empty in these files")
    return choice


def _rating(power: Choice | None, stated_kw: float | None, rows: int) -> tuple[float, str | None]:
    """Also settles the unit of power."""
    top = float(np.quantile(power.values, 0.995)) if power and len(power.values) else 0
    if power and top > 0:
        if not power.unit and (top > _LARGEST_KW or (top < 20 and power.values.min() > -0.5)):
            power.unit = "W" if top > _LARGEST_KW else "MW"
            power.doubts.append(f"unit judged from values of up to {top:.4g}")
        factor = power.quantity.units[power.unit or "kW"][0]
        top, values = top * factor, power.values * factor
        near = values[values > 0.97 * top]
    if stated_kw and 0.9 * top <= stated_kw <= 2 * _LARGEST_KW and stated_kw > 20:
        return stated_kw, None
    if not 0 < top <= 2 * _LARGEST_KW:
        return _USUAL_RATED_KW, "a placeholder: the files do not show it"
    step = 50 if top > 500 else 5
    # At rated power the values pile up.
    below = ((values > 0.94 * top) & (values <= 0.97 * top)).sum()
    if len(near) >= 10 and len(near) > 1.3 * below:
        may_be_chance = rows < _SEASON_ROWS and len(near) - below < 3 * math.sqrt(len(near) + below)
        doubt = "judged from few records" if len(values) < 1000 or may_be_chance else None
        return max(round(float(np.quantile(near, 0.9)) / step), 1) * step, doubt
    return math.ceil(top / step) * step, f"power reaches {top:.0f} kW but does not level off"


def _settle_unit(choice: Choice, rated_kw: float, power: Choice | None) -> None:
    quantity, values = choice.quantity, choice.values
    if choice.unit or not len(values):
        return
    varied, peak = len(np.unique(values)) >= units.FEWEST_LEVELS, np.abs(values).max()
    unit = units.likelier_unit(values, quantity.unit, quantity, rated_kw)
    if quantity.per_rated_power and power and power.unit and power.doubts:
        unit = power.unit if power.unit in quantity.units else {"W": "var", "MW": "Mvar"}.get(power.unit)
    elif choice.owner.endswith("_direction") and varied and 2 < peak < units.FULL_TURN_RAD:
        unit = "rad"
    elif choice.owner == "humidity" and varied and peak <= 1:
        unit = "1"
    elif choice.owner == "wind_speed" and varied and np.median(values) > units.STRONGEST_USUAL_WIND_M_S:
        unit = "km/h"
    # One sensor that reads far too much is more likely broken than in °F.
    if unit and unit != "°F":
        choice.unit = unit
        choice.doubts.append(f"unit judged from values around {np.median(values):.4g}")


def _settle_fahrenheit(temperatures: list[Choice]) -> None:
    unstated = [choice for choice in temperatures if not choice.unit]
    if units.seem_fahrenheit((choice.owner, choice.values) for choice in unstated):
        for choice in unstated:
            choice.unit = "°F"
            choice.doubts.append("the temperatures are too high for °C")


def _fits(choice: Choice, rated_kw: float) -> bool:
    values = choice.values
    if choice.owner == "curtailed":
        return bool(len(values) and np.isin(values, (0, 1)).all())
    tried = [choice.unit] if choice.unit or choice.quantity.unit != TEMPERATURE.unit else [None, "°F"]
    shares = (is_valid(values, Signal(tag="tag", unit=unit), choice.quantity, rated_kw) for unit in tried)
    return any(2 * valid.sum() >= len(values) for valid in shares)
