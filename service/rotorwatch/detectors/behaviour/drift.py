"""Drift of a signal pair: how far this period's curve y(x) lies from a reference. A change, not a fault."""

from typing import Annotated

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.behaviour.common import columns_named, evidence, turbine_groups
from rotorwatch.detectors.behaviour.drift_curves import SUMS, Periods, curve_gap
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Flags, Floats, Plain, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.findings import Explanation
from rotorwatch.domain.history import History
from rotorwatch.domain.time import DAY_S, SLOTS_PER_DAY
from rotorwatch.models.power.bins import bin_sums, wind_bin
from rotorwatch.state.labelled import Model, axes
from rotorwatch.state.memory import Memory

_FEWEST_DAYS = 14
_RATE_S = 30 * DAY_S


def signal_pairs(farm: Farm) -> dict[str, tuple[int, int]]:
    """The columns of x and y, by the pair's name. A pair named as a component speaks for it."""
    names = dict(farm.behaviour.drift.pairs)
    if not names:
        if "generator_speed" in farm.column:
            names["generator"] = "generator_speed", "power"
        if (gearbox := farm.tags_of("gearbox")) and "rotor_speed" in farm.column:
            names[farm.owner[gearbox[0]]] = "rotor_speed", gearbox[0]
    columns = {name: columns_named(farm, pair, "drift.pairs") for name, pair in names.items()}
    return {name: (x, y) for name, (x, y) in columns.items()}


def _key(farm: Farm, pair: tuple[int, int]) -> str:
    """Stored curves go by their tags, so that a pair given other signals starts afresh."""
    return repr([farm.tags[column] for column in pair])


class TrainedPair(Model):
    whole: Annotated[Floats, axes("turbine", fill=0)]
    """The curve of all the training."""
    latest: Annotated[Floats, axes("turbine", fill=0)]
    """Those of its last periods."""
    usual_c: float


class DriftModel(Model):
    pairs: dict[str, TrainedPair]


class _Reference:
    """What one pair's periods are compared with. A turbine with no training starts from its first period."""

    def __init__(self, farm: Farm, memory: Memory, key: str, fitted: TrainedPair | None) -> None:
        settings = farm.behaviour.drift
        self._kind = settings.reference
        self._trained = fitted.whole if fitted else np.zeros((len(farm.turbines), *SUMS))
        kept = settings.sliding_periods if self._kind == "sliding" else 1
        memory = memory.under(repair="keep", retraining="adapt")
        self._since = memory.array(f"{self._kind} {key}", "turbine", kept, *SUMS, fill=0)
        if fitted and self._kind == "sliding":
            latest = fitted.latest[:, -kept:]
            self._since[:, kept - latest.shape[1] :] = latest

    def curve(self) -> Floats:
        since: Floats = self._since.sum(1)
        if self._kind == "growing":
            return self._trained + since
        first, otherwise = (since, self._trained) if self._kind == "sliding" else (self._trained, since)
        return np.where(first.any((1, 2), keepdims=True), first, otherwise)

    def add(self, period: Floats) -> None:
        filled = period.any((1, 2))
        if self._kind == "sliding":
            self._since[filled] = np.concatenate([self._since[filled, 1:], period[filled, None]], 1)
        elif self._kind == "growing":
            self._since[:, 0] += period
        elif not self._trained.any((1, 2)).all():
            # Too thin a curve cannot even be compared with itself.
            wanting = np.isnan(curve_gap(self._since[:, 0], self._since[:, 0])[0])
            self._since[wanting, 0] += period[wanting]

    def retrained(self) -> None:
        """The new training may hold the periods that were monitored, which must not count twice."""
        if self._kind == "growing":
            self._since[self._trained.any((1, 2))] = 0


class Drift(Detector):
    """c is the mean gap between quartics fitted to y(x) in this period and in a reference.

    After Yang et al. (2013).

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Drift, "heat", 6, "gearbox_oil_temp", days=20).highest("drift_gap", "gearbox")
    'T02'
    """

    name = "pair_drift"
    needs = ("power", "wind_speed")
    every_hours = 24
    model_type = DriftModel
    trained_under = ("behaviour.drift", "kind of ")

    unusual_ratio = 3
    """A gap is evidence at this multiple of the training's usual one, and of the farm's."""

    def __init__(self, farm: Farm, model: DriftModel) -> None:
        super().__init__(farm, model)
        self._pairs = signal_pairs(farm)
        self._names = tuple(self._pairs)
        self._keys = [_key(farm, pair) for pair in self._pairs.values()]
        distinct = dict(zip(self._keys, self._pairs.values(), strict=True))
        self._periods = Periods(farm, self.memory, distinct)
        trained = model.pairs
        self._references = {key: _Reference(farm, self.memory, key, trained.get(key)) for key in distinct}
        self._usual = np.array([trained[key].usual_c if key in trained else np.nan for key in self._keys])
        figures = self.memory.under(repair="keep", retraining="keep")
        self._latest = {key: figures.array(f"latest {key}", "turbine", 3) for key in distinct}
        """c, the signed gap and the rate of c."""
        self._ended = figures.array("ended", "turbine")

    @classmethod
    def check(cls, farm: Farm) -> None:
        super().check(farm)
        if not signal_pairs(farm):
            raise SwitchedOff(
                "needs generator_speed, or rotor_speed and a gearbox temperature, or behaviour.drift.pairs"
            )
        if farm.behaviour.drift.period == "records":
            turbine_groups(farm)

    @classmethod
    def fit(cls, history: History) -> DriftModel:
        farm, settings = history.farm, history.farm.behaviour.drift
        wind, usable = history.role("wind_speed"), history.normal_running(_FEWEST_DAYS)
        pairs = {_key(farm, pair): pair for pair in signal_pairs(farm).values()}
        periods, closed = Periods(farm, Memory(farm.labels), pairs), []
        for day in range(history.values.shape[1] // SLOTS_PER_DAY):
            slots = slice(day * SLOTS_PER_DAY, (day + 1) * SLOTS_PER_DAY)
            end = history.start + (day + 1) * DAY_S
            closed.append(periods.add_day(history.values[:, slots], usable[:, slots], end)[1])
        fitted = {}
        for key, (x, y) in pairs.items():
            whole = bin_sums(wind_bin(wind), history.values[..., x], history.values[..., y], usable)
            each = np.stack([np.zeros_like(whole), *(sums[key] for sums in closed if sums)], 1)
            # A period is compared with the rest of the training, as a later one will be with all of it.
            c = np.concatenate(
                [curve_gap(own, total - own)[0] for own, total in zip(each, whole, strict=True)]
            )
            kept = settings.sliding_periods if settings.reference == "sliding" else 1
            filled_last = np.argsort(each.any((2, 3)), axis=1, kind="stable")[:, -kept:]
            latest = np.take_along_axis(each, filled_last[..., None, None], 1)
            fitted[key] = TrainedPair(whole=whole, latest=latest, usual_c=float(median(c, 0)))
        return DriftModel(pairs=fitted)

    def update(self, window: Window) -> None:
        day = window.last(24)
        ended, closed = self._periods.add_day(day.values, day.usable, window.end)
        if closed:
            self._close(ended, closed, window)
        # A change of season moves the whole farm's curves.
        c = self._figures()[0]
        unusual = c > self.unusual_ratio * np.fmax(self._usual, median(c, 0, at_least=3))
        window.report(evidence(self.name, "condition", self._names, unusual, self._explain))

    def retrained(self, window: Window) -> None:
        for reference in self._references.values():
            reference.retrained()

    def details(self) -> Plain:
        details = {}
        for (name, pair), key, usual in zip(self._pairs.items(), self._keys, self._usual, strict=True):
            c, gap, rate = self._latest[key].T.copy()
            (x, x_unit), (y, y_unit) = ((self.farm.tags[at], self.farm.channels[at][1].unit) for at in pair)
            details[name] = {
                "x": x,
                "x_unit": x_unit,
                "y": y,
                "y_unit": y_unit,
                "usual_c": float(usual),
                "c": c,
                "gap": gap,
                "rate": rate,
            }
        settings = self.farm.behaviour.drift
        return {"period": settings.period, "reference": settings.reference, "pairs": details}

    def _close(self, ended: Flags, closed: dict[str, Floats], window: Window) -> None:
        elapsed = np.where(ended, window.end - self._ended, np.nan)
        self._ended[ended] = window.end
        for key, period in closed.items():
            latest, reference = self._latest[key], self._references[key]
            c, gap = curve_gap(period, reference.curve())
            latest[ended] = np.column_stack([c, gap, (c - latest[:, 0]) * _RATE_S / elapsed])[ended]
            reference.add(period)
        for name, values in zip(("drift_c", "drift_gap", "drift_rate"), self._figures(), strict=True):
            window.publish(name, values, self._names)

    def _figures(self) -> Floats:
        """c, the gap and the rate, each (turbine, pair)."""
        return np.array([self._latest[key] for key in self._keys]).T

    def _explain(self, turbine: int, pair: int) -> Explanation:
        x, y = (self.farm.tags[column] for column in self._pairs[self._names[pair]])
        c, gap, _ = self._latest[self._keys[pair]][turbine].round(2).tolist()
        return Explanation("", evidence={"drift_c": c, "drift_gap": gap, "drift_of": f"{y} against {x}"})
