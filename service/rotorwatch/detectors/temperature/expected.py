"""Score the frozen normal-behaviour models, and share their residuals with the other detectors."""

from typing import Annotated, NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.temperature.components import Components
from rotorwatch.detectors.temperature.kept_models import KeptModels
from rotorwatch.detectors.window import RECENT_HOURS, RECENT_SLOTS, Window
from rotorwatch.domain.arrays import Flags, Floats, Plain, compiled, mean, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.history import History
from rotorwatch.domain.time import HOUR_S, SLOTS_PER_DAY, SLOTS_PER_HOUR, STEP_HOURS, STEP_SLOTS
from rotorwatch.models.temperature.by_load import by_load
from rotorwatch.models.temperature.drivers import LOAD_EXPONENTS, Drivers, speed_role
from rotorwatch.models.temperature.ensemble import Ensemble, FittedMember, fit_ensemble
from rotorwatch.models.temperature.samples import Samples
from rotorwatch.models.temperature.thermal import FEWEST_SAMPLES, Thermal
from rotorwatch.state.labelled import Model, axes
from rotorwatch.state.memory import Memory

_FEWEST_DAYS = 21
_JUMP_AFTER_GAP_K = 5.0
_PUBLISHED_HOURS = 6
_PROBES = 28


@compiled
def _residuals(measured: Floats, expected: Floats, last: Floats, in_gap: Flags) -> Floats:
    """Leaves out the first sample after a gap if it, its prediction or its residual has jumped."""
    residuals = np.empty(expected.shape, np.float32)
    for turbine, slot, signal in np.ndindex(measured.shape):
        value = measured[turbine, slot, signal]
        for member in range(expected.shape[3]):
            residuals[turbine, slot, signal, member] = value - expected[turbine, slot, signal, member]
        residual = residuals[turbine, slot, signal, 0]
        if not np.isnan(residual):
            rise, wider = value - last[turbine, signal, 0], residual - last[turbine, signal, 1]
            if in_gap[turbine, signal] and max(abs(rise), abs(wider), abs(rise - wider)) > _JUMP_AFTER_GAP_K:
                residuals[turbine, slot, signal] = np.nan
            last[turbine, signal, 0], last[turbine, signal, 1] = value, residual
        in_gap[turbine, signal] = np.isnan(residual)
    return residuals


class TemperatureModels(Model):
    speed: str | None
    """The role that gives the speed."""
    ambient: bool
    modelled: Annotated[Flags, axes("temperature", fill=False)]
    members: list[FittedMember]
    by_load: Annotated[Floats, axes("turbine", "temperature")] | None = None
    """For pages: the spread of training's residuals about their median. Older bundles lack it."""

    @property
    def thermal(self) -> Thermal | None:
        return next((one.model for one in self.members if isinstance(one.model, Thermal)), None)


class Residuals(NamedTuple):
    """Measured minus expected, in kelvin: of the last week, or in training of the healthy records."""

    first: Floats
    """(turbine, slot, temperature), by the member that alarms rest on."""
    members: Floats
    """(turbine, slot, temperature, member)"""
    weights: Floats
    """Of the members."""
    shift: Floats
    """(turbine, temperature): how far all retrainings so far have moved `first`."""
    unmeasured: Flags
    """(turbine, temperature): where nothing showed how far the last one did."""


class Scorer:
    """Readings to residuals, shaped (turbine, slot, temperature, member)."""

    def __init__(
        self,
        farm: Farm,
        model: TemperatureModels,
        memory: Memory | None = None,
        notes: Plain | None = None,
    ) -> None:
        """`notes` are those of `Expected`, which hold the models that sensors in alarm have kept."""
        for role in filter(None, (model.speed, "ambient_temperature" if model.ambient else None)):
            if role not in farm.column:
                raise SwitchedOff(f"its models need the signal {role}; restore that or train again")
        memory = (memory or Memory(farm.labels)).under(repair="keep", retraining="keep")
        self._columns = farm.temperature_columns
        self.kept = KeptModels(
            farm, memory.notes if notes is None else notes, model.members[0].model, model.speed, model.ambient
        )
        self.ensemble = Ensemble(model.members, farm)
        self._drivers = Drivers(farm, memory, model.speed, model.ambient)
        self._last = memory.array("last_sample", "turbine", "temperature", 2)
        self._in_gap = memory.array("in_gap", "turbine", "temperature", fill=False, dtype=bool)

    def predict(self, values: Floats) -> tuple[Floats, Floats]:
        """The drivers, and the expected temperatures."""
        drivers = self._drivers.advance(values)
        return drivers, self.expect(drivers, values)

    def expect(self, drivers: Floats, values: Floats) -> Floats:
        expected = self.ensemble.predict(drivers, values)
        self.kept.correct(drivers, expected[..., 0])
        return expected

    def residuals(self, values: Floats, expected: Floats) -> Floats:
        return _residuals(values[:, :, self._columns], expected, self._last, self._in_gap)

    def over(self, values: Floats) -> Floats:
        """Residuals, a week at a time to bound memory."""
        weeks = (values[:, at : at + RECENT_SLOTS] for at in range(0, values.shape[1], RECENT_SLOTS))
        return np.concatenate([self.residuals(week, self.predict(week)[1]) for week in weeks], 1)


class _Probes:
    """Each turbine's latest samples of production, however old, with what the model made of them.

    The old model is gone when a new one comes, and this is all that shows how the two differ.
    """

    def __init__(self, farm: Farm, memory: Memory, scorer: Scorer) -> None:
        self._scorer, self._to_kw = scorer, farm.rated_power_kw**LOAD_EXPONENTS
        self._drivers = memory.array("probe_drivers", "turbine", _PROBES, len(self._to_kw))
        self._values = memory.array("probe_values", "turbine", _PROBES, "signal", dtype=np.float32)
        self._expected = memory.array("probe_expected", "turbine", _PROBES, "temperature", dtype=np.float32)
        self._next = memory.array("probe_next", "turbine", fill=0, dtype=np.int64)

    def add(self, drivers: Floats, values: Floats, expected: Floats) -> None:
        """Each has a row per turbine."""
        rows = np.isfinite(drivers[:, 0]).nonzero()[0]
        at = rows, self._next[rows] % _PROBES
        self._drivers[at] = drivers[rows] * self._to_kw
        self._values[at] = values[rows]
        self._expected[at] = expected[rows]
        self._next[rows] += 1

    def shift(self) -> Floats:
        """(turbine, temperature): how far the present model moves the residuals."""
        drivers = (self._drivers / self._to_kw).astype(np.float32)
        expected = self._scorer.expect(drivers, self._values)[..., 0]
        shift, self._expected[:] = mean(self._expected - expected, 1), expected
        return shift


class Expected(Detector):
    """Residuals: each temperature less what frozen models expect from load, speed and air.

    Normal-behaviour modelling. After Tautz-Weinert's thesis.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Expected, "heat", 6, "main_bearing_temp").highest("residual", "main_bearing_temp")
    'T02'
    """

    name = "temperature_models"
    needs = ("power",)
    model_type = TemperatureModels
    trained_under = ("ensemble",)
    provides = (Residuals,)

    def __init__(self, farm: Farm, model: TemperatureModels) -> None:
        super().__init__(farm, model)
        self._model, self._scorer = model, Scorer(farm, model, self.memory)
        memory = self.memory.under(repair="keep", retraining="adapt")
        self._residuals = memory.rolling("residuals", RECENT_SLOTS, "temperature", len(model.members))
        self._shift = memory.array("shift", "turbine", "temperature", fill=0)
        self._unmeasured = memory.array("shift_unmeasured", "turbine", "temperature", fill=False, dtype=bool)
        self._probes = _Probes(farm, memory, self._scorer)
        unmodelled = ", ".join(np.array(farm.temperature_tags)[~model.modelled])
        self._note = unmodelled and f"No model for {unmodelled}; train again to monitor them."

    @classmethod
    def check(cls, farm: Farm) -> None:
        super().check(farm)
        if not farm.temperature_tags:
            raise SwitchedOff("no temperatures are configured")

    @classmethod
    def fit(cls, history: History) -> TemperatureModels:
        farm, samples = history.farm, Samples.of(history)
        days = samples.healthy.any((0, 2)).reshape(-1, SLOTS_PER_DAY).any(1).sum()
        modelled = samples.healthy.sum((0, 1)) >= FEWEST_SAMPLES
        if days < _FEWEST_DAYS or not modelled.any():
            raise SwitchedOff(f"needs {_FEWEST_DAYS} days of temperatures while producing, and has {days}")
        ambient, members = "ambient_temperature" in farm.column, fit_ensemble(samples)
        model = TemperatureModels(speed=speed_role(farm), ambient=ambient, modelled=modelled, members=members)
        scorer = Scorer(farm, model)
        residuals = scorer.over(history.values)
        residuals[~samples.healthy] = np.nan
        history.results.provide(
            Residuals(residuals[..., 0], residuals, scorer.ensemble.weights, np.zeros(()), np.zeros((), bool))
        )
        turbines = zip(history.role("power") / farm.rated_power_kw, residuals[..., 0], strict=True)
        spreads = np.array([by_load(load, own - median(own, 0)) for load, own in turbines])
        return model.model_copy(update={"by_load": spreads})

    def update(self, window: Window) -> None:
        drivers, expected = self._scorer.predict(values := window.values(STEP_HOURS))
        residuals = self._scorer.residuals(values, expected)
        if np.count_nonzero(stopped := window.stopped.last(STEP_SLOTS)):
            residuals[stopped] = np.nan
        self._residuals.append(residuals)
        window.residual.last(STEP_SLOTS)[:] = residuals[..., 0]
        weights = self._scorer.ensemble.weights
        window.results.provide(
            Residuals(window.residual.last(), self._residuals.last(), weights, self._shift, self._unmeasured)
        )
        self._scorer.kept.remember()
        window.note(self.name, f"{self._note} {self._scorer.kept.note()}".strip())
        if window.end % (_PUBLISHED_HOURS * HOUR_S) == 0:
            self._publish(window)
            self._probes.add(drivers[:, -1], values[:, -1], expected[:, -1, :, 0])

    def retrained(self, window: Window) -> None:
        """Rescore the last week, and tell later detectors how far the new model moves each residual."""
        self._scorer.kept.retrained(Components(self.farm).alarmed(window))
        residuals = Scorer(self.farm, self._model, notes=self.memory.notes).over(window.values(RECENT_HOURS))
        residuals[window.stopped.last()] = np.nan
        moved, by_probes = residuals[..., 0] - window.residual.last(), self._probes.shift()
        # The week is the better witness, unless the turbine stood or the sensor was out for most of it.
        in_week = np.where(np.isnan(by_probes), mean(moved, 1), mean(moved, 1, RECENT_SLOTS // 2))
        self._shift += np.nan_to_num(np.where(np.isnan(in_week), by_probes, in_week))
        self._unmeasured[:] = np.isnan(in_week) & np.isnan(by_probes) & ~self._scorer.kept.sensors()
        self._residuals.append(residuals)
        window.residual.append(residuals[..., 0])

    def _publish(self, window: Window) -> None:
        residual = window.residual.last(_PUBLISHED_HOURS * SLOTS_PER_HOUR)
        columns = self.farm.temperature_columns
        scored = np.where(np.isnan(residual), np.nan, window.values(_PUBLISHED_HOURS)[:, :, columns])
        level, measured = mean(residual, 1, SLOTS_PER_HOUR), mean(scored, 1, SLOTS_PER_HOUR)
        for name, values in (("measured", measured), ("expected", measured - level), ("residual", level)):
            window.publish(name, values, self.farm.temperature_tags)
