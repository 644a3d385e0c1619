"""Parts that run warmer than the same part on the other turbines, however long they have done so."""

from typing import Annotated, NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.temperature.components import Components
from rotorwatch.detectors.temperature.expected import Residuals, TemperatureModels
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Floats, median, spread
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.findings import Explanation
from rotorwatch.domain.history import History
from rotorwatch.domain.period import Period
from rotorwatch.domain.time import SLOTS_PER_DAY, STEP_SLOTS
from rotorwatch.models.temperature.drivers import Drivers
from rotorwatch.models.temperature.samples import Samples
from rotorwatch.models.temperature.thermal import Thermal, fit_thermal
from rotorwatch.state.labelled import BySensor, Model, axes
from rotorwatch.state.memory import Memory

DAYS = 30
_FEWEST_DAYS = 5
_FEWEST_RECORDS = 6
_PEERS_REMEMBERED_DAYS = 14
_LEAST_K, _LEAST_SIGMAS = 5.0, 3.0
_SHARE_OF_HEAT = 0.12
"""Healthy parts differ the more, the further they run above the air."""
_USUAL_AMBIENT_C = 15.0
_FEWEST_FOR_A_SPREAD = 8


class Offset(NamedTuple):
    turbine: str
    component: str
    signal: str
    kelvin: float


class FleetModel(Model):
    speed: str | None
    ambient: bool
    common: Thermal
    """The same for every turbine."""
    heat_k: Annotated[Floats, axes("temperature")]
    """How far each temperature usually lies above the air."""
    throughout: BySensor
    """The median offset in training."""
    lately: Annotated[Floats, axes("turbine", None, "temperature")]
    """The offsets of its last days."""


def _median_of_others(values: Floats) -> Floats:
    """For each row, the median of the other rows that have a value, from one sort."""
    ordered, others = np.sort(values, 0), np.isfinite(values).sum(0) - 1
    middles, columns = np.maximum([others - 1, others], 0) // 2, np.arange(len(others))
    # Leaving out a value at or below a middle moves that middle up by one.
    at, above = ordered[middles, columns], ordered[np.minimum(middles + 1, len(values) - 1), columns]
    low, high = np.where(values <= at[:, None], above[:, None], at[:, None])
    return np.where(others > 0, (low + high) / 2, np.nan)


def _scores(farm: Farm, model: FleetModel, offsets: Floats) -> Floats:
    """From 1 a part stands out, beyond what is known of it. A large farm shows its own scatter."""
    limit = np.fmax(
        np.fmax(_LEAST_K, _SHARE_OF_HEAT * model.heat_k),
        _LEAST_SIGMAS * spread(offsets, 0, _FEWEST_FOR_A_SPREAD),
    )
    return np.asarray((offsets - np.array(farm.known_offsets)) / limit)


def standing_out(
    farm: Farm, model: FleetModel, offsets: Floats, accepted: Floats | float = 0
) -> list[Offset]:
    """The largest first."""
    owners, tags = farm.owners[farm.temperature_columns], farm.temperature_tags
    found = [
        Offset(farm.turbines[row], owners[at], tags[at], float(offsets[row, at]))
        for row, at in np.argwhere(_scores(farm, model, offsets - accepted) >= 1).tolist()
    ]
    return sorted(found, key=lambda one: -one.kelvin)


def typical(days: Floats) -> Floats:
    return median(days, 1, _FEWEST_DAYS)


def found_in_training(history: History) -> list[tuple[Offset, str]]:
    """The parts that stood out, each with the period in which it did so most."""
    model = history.results.read(FleetModel)
    periods = {"all of training": model.throughout, f"its last {DAYS} days": typical(model.lately)}
    found = [
        (one, when) for when, offsets in periods.items() for one in standing_out(history.farm, model, offsets)
    ]
    largest: dict[tuple[str, str], tuple[Offset, str]] = {}
    for one, when in sorted(found, key=lambda pair: -pair[0].kelvin):
        largest.setdefault((one.turbine, one.signal), (one, when))
    return list(largest.values())


class _Days:
    def __init__(self, farm: Farm, memory: Memory, speed: str | None, ambient: bool, common: Thermal) -> None:
        self._drivers, self._common = Drivers(farm, memory, speed, ambient), common
        self._levels = memory.under(repair="keep", retraining="reset").rolling(
            "levels", _PEERS_REMEMBERED_DAYS, "temperature"
        )

    def offsets(self, day: Period) -> Floats:
        expected = self._common.predict(self._drivers.advance(day.values))
        residual = day.values[:, :, day.farm.temperature_columns] - expected
        residual[~day.producing] = np.nan
        self._levels.push(today := median(residual, 1, _FEWEST_RECORDS))
        # A turbine with no records today still serves as a peer, by its last two weeks.
        peers = np.where(np.isnan(today), median(self._levels.last(), 1), today)
        return np.asarray(today - _median_of_others(peers))


class FleetOffset(Detector):
    """Each day's median residual against one model for the whole farm, less the other turbines' median.

    Nothing is learnt of a turbine itself, so a fault that was there throughout training shows.
    The method is our own.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(FleetOffset, "heat", 8, "main_bearing_temp").highest("fleet_offset", "main_bearing_temp")
    'T02'
    """

    name = "fleet_offset"
    needs = ("power",)
    every_hours = 24
    model_type = FleetModel
    reads = (TemperatureModels, Residuals)

    def __init__(self, farm: Farm, model: FleetModel) -> None:
        super().__init__(farm, model)
        self._days = _Days(farm, self.memory, model.speed, model.ambient, model.common)
        self._model, self._components = model, Components(farm)
        memory = self.memory.under(repair="reset", retraining="keep", verdict="reset")
        self._offsets = memory.rolling("offsets", DAYS, "temperature")
        self._offsets.append(model.lately)
        accepted = self.memory.under(repair="reset", retraining="keep", verdict="adapt")
        self._accepted = accepted.array("accepted", "turbine", "temperature", fill=0)
        """What false alarms have made a known difference."""

    @classmethod
    def check(cls, farm: Farm) -> None:
        super().check(farm)
        if len(farm.turbines) < 2:
            raise SwitchedOff("needs two turbines")

    @classmethod
    def fit(cls, history: History) -> FleetModel:
        farm, models = history.farm, history.results.read(TemperatureModels)
        thermal = models.thermal or fit_thermal(Samples.of(history), 0)
        common = Thermal(**{**thermal.model_dump(), "own": np.full_like(thermal.own, np.nan)})
        days = _Days(farm, Memory(farm.labels), models.speed, models.ambient, common)
        stopped = np.broadcast_to(history.logged.stopped, history.values.shape[:2])
        values = np.where(stopped[..., None], np.nan, history.values)
        each = np.split(values, values.shape[1] // SLOTS_PER_DAY, 1)
        offsets = np.stack([days.offsets(Period(farm, 0, day)) for day in each], 1).astype(np.float32)
        air = history.role("ambient_temperature")[history.producing] if models.ambient else _USUAL_AMBIENT_C
        heat = history.values[history.producing][:, farm.temperature_columns].T - air
        return FleetModel(
            speed=models.speed,
            ambient=models.ambient,
            common=common,
            heat_k=median(heat, 1),
            throughout=typical(offsets),
            lately=offsets[:, -DAYS:],
        )

    def closed(self, verdict: Verdict, window: Window) -> None:
        if (sensors := self._components.accepted(verdict)).any():
            turbine, days = self.farm.turbine_index[verdict.turbine], self._offsets.last()
            # A rise of the last hours is not in the days yet, and the present residual stands for it.
            named = np.isin(self.farm.temperature_tags, verdict.signals)
            hours = median(window.residual.last(STEP_SLOTS), 1) * named
            present = np.fmax(np.fmax(typical(days), median(days[:, -_FEWEST_DAYS:], 1)), hours)
            unknown = np.fmax(present - np.array(self.farm.known_offsets), 0)
            self._accepted[turbine, sensors] = unknown[turbine, sensors]

    def update(self, window: Window) -> None:
        farm, tags = self.farm, self.farm.temperature_tags
        self._offsets.push(today := self._days.offsets(window.last(self.every_hours)))
        offsets = typical(self._offsets.last())
        np.fmin(self._accepted, np.maximum(offsets, 0), out=self._accepted)
        scores = _scores(farm, self._model, offsets - self._accepted)
        window.publish("fleet_offset", today, tags)
        window.publish("worth_a_look", np.where(scores < 1, 0, offsets), tags)

        def explain(turbine: int, at: int) -> Explanation:
            return Explanation(
                f"{self._components.part(at)} runs {offsets[turbine, at]:.1f} K above the other turbines in "
                "the same conditions. That is a lasting fault or another make of part. Inspect it, or list "
                "the difference under condition.known_offsets_k.",
                evidence={"fleet_offset_k": round(float(offsets[turbine, at]), 1)},
            )

        if farm.condition.fleet_offset_alarms:
            window.report(self._components.finding(self.name, "condition", scores, explain))

    def worth_a_look(self) -> list[Offset]:
        return standing_out(self.farm, self._model, typical(self._offsets.last()), self._accepted)
