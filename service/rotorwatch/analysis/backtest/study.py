"""The backtest: what the monitor would have said of a farm's history, and of faults added to it."""

import multiprocessing
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from rotorwatch.analysis.backtest import episodes as scoring
from rotorwatch.analysis.backtest.episodes import Episode
from rotorwatch.analysis.backtest.fault_trial import Outcome, draw_faults, outcomes, with_faults
from rotorwatch.analysis.backtest.shapes import RAMP_DAYS, RAMP_K, Injected
from rotorwatch.analysis.replay import replay
from rotorwatch.detectors import behaviour, performance
from rotorwatch.detectors.temperature.peers import Peers
from rotorwatch.detectors.temperature.theta import ConditionIndices
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Maintenance, TimedEvent, Verdict
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import DAY_S, SLOT_S
from rotorwatch.domain.verdicts import verdicts_in
from rotorwatch.inputs.costs import Costs
from rotorwatch.models.bundle import Bundle


@dataclass(frozen=True)
class Figures:
    """Of one component, or of all. NaN where a figure has no basis."""

    episodes: int
    unexplained_per_turbine_year: float
    time_in_alarm: float
    failures: int
    warned: int
    warned_by_chance: float
    ramps: int
    caught: float
    median_rise_k: float
    """Infinite if half of the ramps or more are missed."""
    savings: float


@dataclass(frozen=True)
class ShapeFigures:
    injected: int
    caught: float
    median_delay_days: float
    """From the onset, or from an overheat's height. Infinite if half of them or more are missed."""
    masked: int
    """Misses on a part that was in such an alarm anyway."""

    @classmethod
    def of(cls, found: Sequence[Outcome]) -> "ShapeFigures":
        days = np.array([one.delay_s for one in found]) / DAY_S
        caught, masked = float(np.isfinite(days).mean()), sum(one.masked for one in found)
        return cls(len(days), caught, float(np.median(days)), masked)


@dataclass(frozen=True)
class Setting:
    """The results at one sensitivity."""

    sensitivity: float
    total: Figures
    components: dict[str, Figures]
    episodes: list[Episode]
    shapes: dict[str, ShapeFigures]


@dataclass(frozen=True)
class Backtest:
    farm: Farm
    bundle: Bundle | None
    records: Records
    """In time order."""
    failures: Sequence[Maintenance] = ()
    """For scoring only."""
    events: Sequence[TimedEvent] = ()
    """What the monitor is told, but for verdicts, which only score it."""
    costs: Mapping[str, Costs] = field(default_factory=dict)

    @property
    def start(self) -> int:
        return int(self.records.time[0])

    @property
    def end(self) -> int:
        return int(self.records.time[-1]) + SLOT_S

    @property
    def turbine_years(self) -> float:
        return len(np.unique(self.records.turbine)) * (self.end - self.start) / scoring.YEAR_S

    @property
    def failures_in_period(self) -> list[Maintenance]:
        return [failure for failure in self.failures if self.start <= failure.seconds < self.end]

    @property
    def verdicts(self) -> list[Verdict]:
        """On the condition alarms of this period."""
        on_parts = (one for one in verdicts_in(self.events) if one.category == "condition")
        return [one for one in on_parts if self.start <= one.raised.timestamp() < self.end]

    def unexplained(self, found: Sequence[Episode]) -> list[Episode]:
        """By a logged failure or a confirmed alarm."""
        confirmed = (one for one in self.verdicts if one.verdict == "confirmed")
        true = {episode for verdict in confirmed for episode in scoring.judged_by(verdict, found)}
        return [episode for episode in scoring.unexplained(found, self.failures) if episode not in true]

    def run(
        self,
        sensitivities: Sequence[float],
        ramps: int = 40,
        seed: int = 0,
        jobs: int = 1,
        progress: Callable[[int, int], None] = lambda done, total: None,
        shapes: Sequence[str] = ("ramp",),
    ) -> list[Setting]:
        """Every sensitivity meets the same ramps, and the farm's own as many of each other shape."""
        runs = [run for shape in shapes for run in draw_faults(self.farm, self.records, shape, ramps, seed)]
        tasks = [
            (sensitivity, run)
            for sensitivity in sensitivities
            for run in ([], *runs)
            if not run or run[0].shape == "ramp" or sensitivity == self.farm.sensitivity
        ]
        found = []
        for one in self._replays(tasks, jobs):
            found.append(one)
            progress(len(found), len(tasks))
        settings = []
        for sensitivity in sensitivities:
            own = [(run, one) for (at, run), one in zip(tasks, found, strict=True) if at == sensitivity]
            plain, by_shape = own[0][1], dict[str, list[Outcome]]()
            for run, faulty in own[1:]:
                by_shape.setdefault(run[0].shape, []).extend(outcomes(run, faulty, plain))
            ramped = by_shape.get("ramp", [])
            logged = [failure.component for failure in self.failures_in_period if failure.component]
            names = dict.fromkeys([*self.farm.components, *(e.component for e in plain), *logged])
            components = {name: self._figures(plain, ramped, name) for name in names}
            scored = {shape: ShapeFigures.of(each) for shape, each in by_shape.items()}
            settings.append(Setting(sensitivity, self._figures(plain, ramped), components, plain, scored))
        return settings

    def episodes(self, sensitivity: float, faults: Sequence[Injected]) -> list[Episode]:
        """The run that counts false alarms has every detector on. The others leave out what cannot matter."""
        farm = self.farm.replace(sensitivity=sensitivity)
        if faults or sensitivity != self.farm.sensitivity:
            farm = farm.replace(detectors_off=(*farm.detectors_off, *bystanders(farm)))
        run = replay(farm, self.bundle, with_faults(farm, self.records, faults).batches(), self.events)
        return scoring.episodes((one for one in run.outputs.alarms if one.category == "condition"), self.end)

    def _replays(self, tasks: list[tuple[float, list[Injected]]], jobs: int) -> Iterator[list[Episode]]:
        if min(jobs, len(tasks)) <= 1:
            yield from (self.episodes(*task) for task in tasks)
            return
        # Forking would copy the threads of polars in whatever state they are.
        with ProcessPoolExecutor(min(jobs, len(tasks)), multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(self.episodes, *zip(*tasks, strict=True))

    def _figures(self, plain: list[Episode], ramps: list[Outcome], name: str | None = None) -> Figures:
        found = [episode for episode in plain if name in (None, episode.component)]
        failures = [failure for failure in self.failures_in_period if name in (None, failure.component)]
        delays_s = np.array([one.delay_s for one in ramps if name in (None, one.fault.component)])
        heights = RAMP_K * delays_s / (RAMP_DAYS * DAY_S)
        parts = 1 if name else max(len({*self.farm.components, *(e.component for e in plain)}), 1)
        open_s = sum(episode.cleared - episode.raised for episode in found)
        unexplained = self.unexplained(found)
        return Figures(
            episodes=len(found),
            unexplained_per_turbine_year=len(unexplained) / self.turbine_years,
            time_in_alarm=open_s / (parts * self.turbine_years * scoring.YEAR_S),
            failures=len(failures),
            warned=sum(scoring.lead_days(failure, found) is not None for failure in failures),
            warned_by_chance=scoring.warned_by_chance(found, failures, self.start, self.end),
            ramps=len(heights),
            caught=float(np.isfinite(heights).mean()) if len(heights) else np.nan,
            median_rise_k=float(np.median(heights)) if len(heights) else np.nan,
            savings=scoring.savings(found, failures, unexplained, self.costs) if self.costs else np.nan,
        )


def bystanders(farm: Farm) -> list[str]:
    """Detectors that neither raise nor hold a condition alarm on this farm."""
    names = [detector.name for detector in (*performance.DETECTORS, *behaviour.DETECTORS)]
    for detector, indices in ((ConditionIndices, {"theta_7d", "psi"}), (Peers, {"adf", "asf"})):
        if indices.isdisjoint(farm.condition.evidence):
            names.append(detector.name)
    return names
