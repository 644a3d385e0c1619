"""Operating regimes and critical periods: spells of less power than the turbine's regime usually gives."""

from enum import IntEnum

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.behaviour.common import columns_named, evidence, trained_columns, turbine_groups
from rotorwatch.detectors.behaviour.regime_model import NO_REGIME, RegimeModel, assign, fit_regimes
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Flags, Floats, Ints, Plain, compiled
from rotorwatch.domain.config import Farm
from rotorwatch.domain.findings import Explanation
from rotorwatch.domain.history import History
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_HOUR

_CHART_HOURS = 48
_CHART_SLOTS = _CHART_HOURS * SLOTS_PER_HOUR
USEFUL_VARIANCE_SHARE = 0.6
_PERIODS_KEPT = 10


class Verdict(IntEnum):
    NOT_MEASURED = 0
    INCONCLUSIVE = 1
    CRITICAL = 2
    ACCEPTED = 3


VERDICTS = tuple(verdict.name.lower() for verdict in Verdict)
_VERDICT_COUNT = len(Verdict)


def trailing_counts(verdicts: Ints, span: int) -> Ints:
    """How many of the last `span` records have each verdict, from slot `span` on: (turbine, slot, 4)."""
    totals: Ints = np.eye(_VERDICT_COUNT, dtype=np.int16).take(verdicts, 0).cumsum(1, np.int16)
    return totals[:, span:] - totals[:, :-span]


@compiled
def judge(regimes: Ints, power: Floats, wind: Floats, curtailed: Flags, rare: Flags, floors: Floats) -> Ints:
    """A Verdict for each record. `regimes` begins one earlier, with the regime that the first comes from.

    `floors` is (turbine, regime, 2): the power, and the wind below which no more is expected.
    """
    verdicts = np.empty(power.shape, np.uint8)
    for turbine, slot in np.ndindex(power.shape):
        before, regime, kw = regimes[turbine, slot], regimes[turbine, slot + 1], power[turbine, slot]
        if regime == NO_REGIME or np.isnan(kw) or curtailed[turbine, slot]:
            verdict = Verdict.NOT_MEASURED
        elif before != NO_REGIME and rare[turbine, before, regime]:
            verdict = Verdict.INCONCLUSIVE
        elif max(kw, 0) >= floors[turbine, regime, 0] or wind[turbine, slot] < floors[turbine, regime, 1]:
            verdict = Verdict.ACCEPTED
        else:
            verdict = Verdict.CRITICAL
        verdicts[turbine, slot] = verdict.value
    return verdicts


@compiled
def _summarise(verdicts: Ints, span: int) -> tuple[Floats, Floats]:
    """After `span` slots that lead in: each verdict's share, and the peak count of critical records."""
    turbines, slots = verdicts.shape
    shares, peak = np.zeros((turbines, _VERDICT_COUNT)), np.full(turbines, np.nan)
    for turbine, own in enumerate(verdicts):
        counts = np.zeros(_VERDICT_COUNT)
        for slot in range(slots):
            counts[own[slot]] += 1
            if slot >= span:
                counts[own[slot - span]] -= 1
                shares[turbine, own[slot]] += 1 / (slots - span)
                if counts[Verdict.NOT_MEASURED.value] < span:
                    peak[turbine] = np.fmax(peak[turbine], counts[Verdict.CRITICAL.value])
    return shares, peak


class Regimes(Detector):
    """Clusters the running into regimes, and counts the records below their regime's power floor.

    After Urmeneta et al., Renewable Energy 205 (2023).

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Regimes, "cap", 0.25).highest("critical_count")
    'T02'
    """

    name = "regimes"
    needs = ("power", "wind_speed")
    every_hours = 6
    model_type = RegimeModel
    trained_under = tuple(
        f"behaviour.regimes.{key}" for key in ("fit_per", "signals", "correlated_above", "count", "floor_")
    )

    def __init__(self, farm: Farm, model: RegimeModel) -> None:
        super().__init__(farm, model)
        self._settings = settings = farm.behaviour.regimes
        self._model = model
        self._columns = np.array(trained_columns(farm, model.signals))
        own = model.model_of
        self._weights, self._offsets = model.weights[own], model.offsets[own]
        self._rare = model.transitions[own] < settings.rare_transition
        floors = model.floor_kw, model.floor_wind_m_s * settings.excuse_low_wind
        self._floors = np.stack(floors, -1)[own]
        self._variance_share = model.variance_share[own]
        self._note = self._caution()
        slots = _CHART_SLOTS + settings.among_records
        chart = self.memory.under(repair="keep", retraining="keep")
        self._verdicts = chart.rolling("verdicts", slots, fill=Verdict.NOT_MEASURED, dtype=np.uint8)
        self._periods = chart.array("periods", "turbine", _PERIODS_KEPT, 2, fill=0, dtype=np.int64)

    @classmethod
    def check(cls, farm: Farm) -> None:
        super().check(farm)
        columns_named(farm, farm.behaviour.regimes.signals, "regimes.signals")
        if farm.behaviour.regimes.fit_per == "group":
            turbine_groups(farm)

    @classmethod
    def fit(cls, history: History) -> RegimeModel:
        return fit_regimes(history)

    def update(self, window: Window) -> None:
        slots, span = self.every_hours * SLOTS_PER_HOUR, self._settings.among_records
        period = window.last(self.every_hours)
        signals = window.readings.last(slots + 1).take(self._columns, 2)
        regimes = assign(signals, self._weights, self._offsets)
        power, wind = period.role("power"), period.role("wind_speed")
        self._verdicts.append(judge(regimes, power, wind, period.curtailed, self._rare, self._floors))
        verdicts = self._verdicts.last(slots + span)
        shares, peak = _summarise(verdicts, span)
        window.publish("regime_share", shares, VERDICTS)
        window.publish("critical_count", peak)
        if np.count_nonzero(peak >= self._settings.critical_records):
            self._log_periods(self._critical(verdicts), window.end)
        self.memory.notes["end"] = window.end
        window.note(self.name, self._note)
        recent = self._periods[:, -1:, 1] > window.end - _CHART_SLOTS * SLOT_S
        window.report(evidence(self.name, "performance", ("production",), recent, self._explain))

    def details(self) -> Plain:
        settings, model = self._settings, self._model
        counts = trailing_counts(self._verdicts.last(), settings.among_records)
        return {
            "fit_per": model.fit_per,
            "signals": list(model.signals),
            "variance_share": self._variance_share,
            "regimes": {
                key: getattr(model, key)[model.model_of]
                for key in ("record_share", "mean_power_kw", "floor_kw")
            },
            "chart": {
                "end": self.memory.notes.get("end"),
                "classes": list(VERDICTS),
                "counts": counts.astype(np.uint8),
                "limit": settings.critical_records,
            },
            "critical_periods": [own[own[:, 1] > 0].tolist() for own in self._periods],
        }

    def _critical(self, verdicts: Ints) -> Flags:
        """Which records lie in a critical period, after those that lead in."""
        counts = trailing_counts(verdicts, self._settings.among_records)
        return counts[:, :, Verdict.CRITICAL] >= self._settings.critical_records

    def _log_periods(self, critical: Flags, end: int) -> None:
        """Keep each turbine's latest periods as (start, end), joining one that spans two windows."""
        start = end - critical.shape[1] * SLOT_S
        for turbine in np.flatnonzero(critical.any(1)):
            own = self._periods[turbine]
            edges = np.flatnonzero(np.diff(critical[turbine], prepend=False, append=False))
            for first, last in (start + edges * SLOT_S).reshape(-1, 2):
                if own[-1, 1] != first:
                    own[:-1] = own[1:]
                    own[-1, 0] = first
                own[-1, 1] = last

    def _explain(self, turbine: int, _: int) -> Explanation:
        critical = self._critical(self._verdicts.last()[turbine, None])
        hours = round(float(critical.sum()) / SLOTS_PER_HOUR, 1)
        return Explanation("", evidence={f"critical_hours_of_{_CHART_HOURS}": hours})

    def _caution(self) -> str:
        least = self._variance_share.min()
        if round(least, 2) >= USEFUL_VARIANCE_SHARE:
            return ""
        return (
            f"Two components hold only {least:.0%} of the variance, and regimes are a weak guide below "
            f"{USEFUL_VARIANCE_SHARE:.0%}; list fewer signals in behaviour.regimes.signals and train again."
        )
