"""The farm comparison over all sensors: takes spectra in, and gives indices and findings."""

from functools import partial

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.vibration.comparison import DEAF_DB, VERDICTS, Baselines, SpectralComparison
from rotorwatch.detectors.window import RECENT_HOURS, Window
from rotorwatch.domain.arrays import Flags, Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import SwitchedOff
from rotorwatch.domain.events import Spectrum, TimedEvent, Verdict
from rotorwatch.domain.findings import Explanation, Finding
from rotorwatch.domain.history import History
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.time import HOUR_S
from rotorwatch.models.vibration.baseline import FEWEST_SPECTRA, FEWEST_TURBINES, fit_baseline
from rotorwatch.models.vibration.fusion import (
    Binned,
    band_levels,
    band_name,
    binned_history,
    place,
    rejections,
    signature,
    spectrum_fault,
)


class Watched(dict[str, Flags]):
    """By component, the turbines on which the spectra would show a fault."""


def fit_baselines(history: History, spectra: dict[str, Binned]) -> Baselines:
    farm = history.farm
    baselines = {
        signature(farm, name): fit_baseline(history, own, farm.vibration.sensors[name].component)
        for name, own in spectra.items()
    }
    if not any(baselines.values()):
        faults = rejections(farm, history.events)
        raise SwitchedOff(
            f"needs {FEWEST_SPECTRA} spectra of one sensor from each of three turbines, taken while "
            "they produced; " + (f"some were rejected: {faults[0]}" if faults else "give them with --events")
        )
    return Baselines(**{key: baseline for key, baseline in baselines.items() if baseline})


class Vibration(Detector):
    """DAVE: alarms on spectra whose warping distance to most peers' is beyond the healthy one.

    After Tautz-Weinert's thesis.

    >>> from rotorwatch.analysis.example import Example
    >>> Example(Vibration, "bearing", days=14).raised
    ['T02 main_bearing']
    """

    name = "vibration"
    needs = ("power",)
    every_hours = 6
    model_type = Baselines
    provides = (Watched,)

    critical_rise_db = 12.0
    """Four times the usual amplitude."""

    def __init__(self, farm: Farm, model: Baselines) -> None:
        super().__init__(farm, model)
        self.comparisons = [
            SpectralComparison(farm, name, baseline, self.memory)
            for name in farm.vibration.sensors
            if (baseline := model.of(farm, name))
        ]
        if not self.comparisons:
            raise SwitchedOff("its sensors or power intervals have changed; train again")
        self._names = tuple(comparison.name for comparison in self.comparisons)
        untrained = ", ".join(name for name in farm.vibration.sensors if name not in self._names)
        self._note = untrained and f"No model for {untrained}: train with their spectra."

    @classmethod
    def check(cls, farm: Farm) -> None:
        super().check(farm)
        if not farm.vibration.sensors:
            raise SwitchedOff("no vibration sensors are configured")
        if len(farm.turbines) < FEWEST_TURBINES:
            raise SwitchedOff("needs at least three turbines")

    @classmethod
    def fit(cls, history: History) -> Baselines:
        return fit_baselines(history, binned_history(history))

    def learning(self) -> Flags:
        return np.asarray(np.any([comparison.learning for comparison in self.comparisons], 0))

    def repaired(self, repair: Repair) -> None:
        for each in self.comparisons:
            each.repaired(repair)

    def closed(self, verdict: Verdict, window: Window) -> None:
        for each in self.comparisons:
            each.closed(verdict)

    def retrained(self, window: Window) -> None:
        for each in self.comparisons:
            each.retrained()

    def receive(self, event: TimedEvent, now: int) -> None:
        # The configuration may have changed while a spectrum waited for the farm's clock.
        if (
            isinstance(event, Spectrum)
            and event.sensor in self._names
            and not spectrum_fault(self.farm, event)
        ):
            # Its power is not known until the window closes.
            waiting = self.memory.notes.setdefault(signature(self.farm, event.sensor), [])
            waiting.append([event.turbine, event.seconds, *band_levels(event.amplitudes).tolist()])

    def update(self, window: Window) -> None:
        farm, now = self.farm, window.end
        power_kw, index = window.role("power", RECENT_HOURS), farm.turbine_index
        for each in self.comparisons:
            waiting = self.memory.notes.pop(signature(farm, each.name), [])
            if rows := [[index[turbine], *rest] for turbine, *rest in waiting if turbine in index]:
                each.advance(place(farm, rows, power_kw, now - RECENT_HOURS * HOUR_S), now)
            self._report(each, window)
        current = np.array([each.current(now) for each in self.comparisons])
        indices: dict[str, list[Floats]] = {
            "vibration_distance": [each.distance for each in self.comparisons],
            "vibration_pairs": [each.anomalous_pairs for each in self.comparisons],
            "vibration_rise_db": [each.rise_db().max(1) for each in self.comparisons],
        }
        for name, values in indices.items():
            window.publish(name, np.where(current, values, np.nan).T, self._names)
        ages_s = np.column_stack([each.age_s(now) for each in self.comparisons])
        window.publish("vibration_age_hours", ages_s / HOUR_S, self._names)
        watched = Watched()
        for each in self.comparisons:
            watched[each.sensor.component] = each.watching(now) | watched.get(each.sensor.component, False)
        window.results.provide(watched)
        window.note(self.name, self._note)

    def _report(self, each: SpectralComparison, window: Window) -> None:
        current, source = each.current(window.end), f"vibration:{each.name}"
        score = np.where(current, each.score(), np.nan)[:, None]
        component, explain = (each.sensor.component,), partial(_louder, each, self.critical_rise_db)
        window.report(Finding(source, "condition", component, score, explain, instrument="vibration"))
        deafness = np.where(current, each.drop_db() / DEAF_DB, np.nan)[:, None]
        window.report(Finding(source, "data_quality", (each.name,), deafness, partial(_quieter, each)))


def _louder(each: SpectralComparison, critical_db: float, turbine: int, _: int) -> Explanation:
    rises_db = each.rise_db()[turbine]
    rise_db, band = float(rises_db.max()), band_name(each.sensor, int(rises_db.argmax()))
    return Explanation(
        f"{each.sensor.component.replace('_', ' ').capitalize()} vibrates {rise_db:.1f} dB more than usual "
        f"at {band} ({each.name}); its peers do not.",
        (each.name,),
        {
            "vibration_band": band,
            "vibration_rise_db": round(rise_db, 1),
            "vibration_distance": round(float(each.distance[turbine]), 2),
            "vibration_pairs": int(each.anomalous_pairs[turbine]),
            "vibration_peers": int(each.peers[turbine]),
        },
        critical=rise_db >= critical_db and bool(np.isfinite(each.alarmed_since[turbine])),
    )


def _quieter(each: SpectralComparison, turbine: int, _: int) -> Explanation:
    drop_db = float(each.drop_db()[turbine])
    return Explanation(
        f"{each.name} has read {drop_db:.0f} dB less than usual in {VERDICTS} spectra in a row; "
        "check its mounting and its cable.",
        (each.name,),
        {"vibration_drop_db": round(drop_db, 1)},
    )
