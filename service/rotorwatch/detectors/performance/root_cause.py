"""Names the likely cause of each loss that the power curve detector has found."""

from typing import Annotated

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.performance.caps import LOSS
from rotorwatch.detectors.performance.power_model import PowerModel, fit_power_model
from rotorwatch.detectors.performance.production import LOSS_SCORE, PRODUCTION, Loss, Losses, ProductionModel
from rotorwatch.detectors.performance.suspects import Attribution, Candidate, candidates, judge
from rotorwatch.detectors.window import RECENT_HOURS, Window
from rotorwatch.domain.arrays import Flags, Floats, Ints, median, spread
from rotorwatch.domain.config import Farm
from rotorwatch.domain.findings import Explanation, Finding
from rotorwatch.domain.history import History
from rotorwatch.domain.outputs import Evidence
from rotorwatch.domain.period import Period
from rotorwatch.domain.time import DAY_S
from rotorwatch.models.power.bins import BINS, wind_bin
from rotorwatch.models.power.conditions import stops
from rotorwatch.models.power.curves import CLOSE_LOAD, PowerCurves, training_sample
from rotorwatch.state.labelled import Model, axes

_FEWEST_RECORDS = 8
_FEWEST_IN_A_BIN = 10
_ENOUGH_ANOMALOUS = 36
_MOST_PEERS = 8
_MOST_ROWS = 60_000
_ADVICE = {
    "pitch": ("the pitch system", "Inspect the pitch controller, its encoders and the blades' zero marks"),
    "yaw": ("yaw misalignment", "Inspect the wind vane and the yaw drives and brakes"),
    "gearbox_temperature": ("a hot gearbox", "Inspect its oil level, cooler and filters"),
    "ambient_temperature": ("hot air", "Inspect the cooling, and the ambient sensor that may derate it"),
    "speed": ("speed control", "Inspect the converter's torque settings and any reduced-noise mode"),
}
_CAPPED = "Likely cause: a power limit in the controller. Check for a derating or a forgotten setpoint."
_UNKNOWN = (
    "No signal is out of the ordinary for the wind. Inspect the blades for dirt or damage, "
    "and check for a power limit, the vane's alignment, the blades' zero marks and the power meter."
)


class CauseModel(Model):
    power_model: PowerModel
    centres: Annotated[Floats, axes("signal")]
    """What is ordinary in each wind bin."""
    spreads: Annotated[Floats, axes("signal")]


def close_to_curve(history: History, reference: PowerCurves) -> tuple[Floats, Flags]:
    """A sample of the history's readings, and where they show a turbine producing close to its curve."""
    values, seen, usable = training_sample(history)
    expected, _ = reference.expected(seen)
    # The sample's eligible records are in no logged stop.
    running = usable & Period(history.farm, history.start, values).producing & ~stops(seen.load, expected)
    return values, running & (np.abs(seen.load - expected) < CLOSE_LOAD)


class RootCause(Detector):
    """Principal components of the records that fall short name the signal behind an open loss.

    The method is in docs/performance.md. It adds to an alarm, and raises none.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(RootCause, "cap", 0.4).highest("anomalous_share")
    'T02'
    """

    name = "root_cause"
    needs = ("power", "wind_speed")
    model_type = CauseModel
    trained_under = ("kind of ",)
    reads = (ProductionModel, Losses)

    def __init__(self, farm: Farm, model: CauseModel) -> None:
        super().__init__(farm, model)
        self._network, tags = model.power_model.network, model.power_model.tags
        self._inputs = [farm.tags.index(tag) for tag in tags] if set(tags) <= set(farm.tags) else None
        self._candidates = candidates(farm)
        self._columns = [farm.tags.index(candidate.tag) for candidate in self._candidates]
        least = np.array([each.least_spread for each in self._candidates])[:, None]
        self._centres = model.centres[self._columns]
        self._spreads = np.fmax(model.spreads[self._columns], least)
        self._limit = farm.performance.anomalous_percent_of_rated / 100
        episode = self.memory.under(repair="reset", retraining="keep", **LOSS)
        self._named = episode.array("named", "turbine", fill=False, dtype=bool)

    @classmethod
    def fit(cls, history: History) -> CauseModel:
        farm = history.farm
        values, normal = close_to_curve(history, history.results.read(ProductionModel).reference)
        model = fit_power_model(farm, values, normal)
        turbine, slot = np.nonzero(normal)
        every = slice(None, None, len(slot) // _MOST_ROWS + 1)
        rows = values[turbine[every], slot[every]]
        among = candidates(farm)
        columns = [farm.tags.index(candidate.tag) for candidate in among]
        signals, bins = _signals(rows, columns, among), wind_bin(rows[:, farm.column["wind_speed"]])
        centres, spreads = np.full((2, len(farm.tags), BINS), np.nan, np.float32)
        for at in np.unique(bins):
            centres[columns, at] = median(signals[bins == at], 0, at_least=_FEWEST_IN_A_BIN)
            spreads[columns, at] = spread(signals[bins == at], 0, at_least=_FEWEST_IN_A_BIN)
        return CauseModel(power_model=model, centres=centres, spreads=spreads)

    def update(self, window: Window) -> None:
        if window.end % DAY_S == 0:
            usable = window.last(24).usable
            error = np.full(usable.shape, np.nan)
            error[usable] = np.abs(self._error(window.values(24)[usable]))
            count, anomalous = np.isfinite(error).sum(1), (error > self._limit).sum(1)
            window.publish("anomalous_share", anomalous / np.where(count >= _FEWEST_RECORDS, count, np.nan))
        if (losses := window.results.find(Losses)) is None:
            return
        score, told = np.zeros((len(self.farm.turbines), 1)), {}
        named = np.zeros_like(self._named)
        for turbine, loss in losses.items():
            explanation, found = self._explain(window, turbine, loss)
            named[turbine] = found or self._named[turbine]
            # The days after a fault has ended must not take back the cause that was named.
            if explanation and (found or not named[turbine]):
                score[turbine], told[turbine] = LOSS_SCORE / self.farm.sensitivity, explanation
            else:
                score[turbine] = np.nan
        self._named[:] = named
        finding = Finding(self.name, "performance", PRODUCTION, score, lambda at, _: told[at], raises=False)
        window.report(finding)

    def _error(self, values: Floats) -> Floats:
        """Measured minus predicted load; unknown if an input has been taken out of the configuration."""
        load = values[..., self.farm.column["power"]] / self.farm.rated_power_kw
        return load - (self._network.predict(values.take(self._inputs, -1)) if self._inputs else np.nan)

    def _explain(self, window: Window, turbine: int, loss: Loss) -> tuple[Explanation | None, bool]:
        values = (period := window.last(RECENT_HOURS)).values
        slots = np.flatnonzero(np.isfinite(loss.shortfall))
        if not len(slots):
            return None, False
        # A model that sees pitch explains a pitch fault away, so the weather-only curve has a say too.
        off = np.fmax(loss.shortfall[slots], np.abs(self._error(values[turbine, slots])))
        anomalous = slots[off > self._limit]
        evidence: Evidence = {"anomalous_records": len(anomalous)}
        # A small loss has few records that far off, so then all that fall short are examined.
        slots = anomalous if len(anomalous) >= _ENOUGH_ANOMALOUS else slots[loss.shortfall[slots] > 0]
        attribution = self._judge(period, turbine, slots, loss.capped)
        if attribution:
            evidence["suspects"] = ",".join(suspect.tag for suspect in attribution.suspects)
            evidence["two_component_share"] = round(attribution.variance_share, 2)
        if not attribution or not (cause := attribution.cause):
            evidence["cause"] = "power_limit" if loss.capped else "unknown"
            return Explanation(_CAPPED if loss.capped else _UNKNOWN, (), evidence), False
        what, advice = _ADVICE[cause.cause]
        summary = (
            f"Likely cause: {what}, as {cause.tag} is {abs(attribution.shift):.1f}{cause.unit} "
            f"{'above' if attribution.shift > 0 else 'below'} what is ordinary for the wind. {advice}."
        )
        return Explanation(summary, (cause.tag,), {**evidence, "cause": cause.cause}), True

    def _judge(self, period: Period, turbine: int, slots: Ints, capped: bool) -> Attribution | None:
        # Pitching and slowing are how a turbine holds a cap, so only heat can be the cause of one.
        kept = [at for at, candidate in enumerate(self._candidates) if candidate.only_high or not capped]
        if not kept or len(slots) < _FEWEST_RECORDS:
            return None
        count = len(self.farm.turbines)
        with_peers = (turbine + np.arange(min(count, _MOST_PEERS + 1))[:, None]) % count
        rows = period.values[with_peers, slots]
        bins = wind_bin(rows[..., self.farm.column["wind_speed"]])
        shifts = (_signals(rows, self._columns, self._candidates) - self._centres.T[bins])[..., kept]
        shifts[~period.producing[with_peers, slots]] = np.nan
        among = [self._candidates[at] for at in kept]
        return judge(among, shifts[0], self._spreads.T[bins[0]][:, kept], median(shifts[1:], 0))


def _signals(values: Floats, columns: list[int], among: list[Candidate]) -> Floats:
    signals = values[..., columns]
    for at, candidate in enumerate(among):
        if candidate.cause == "yaw":
            signals[..., at] = (signals[..., at] + 180) % 360 - 180
    return signals
