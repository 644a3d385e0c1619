"""A turbine that stands for a day in good wind, with no planned stop on record."""

import numpy as np

from rotorwatch.detectors.performance.wording import explain_standstill
from rotorwatch.detectors.status.log import Planned
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Floats, Plain, compiled, median
from rotorwatch.domain.config import STANDSTILL, Farm
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.findings import Explanation, Finding
from rotorwatch.domain.time import DAY_S, SLOTS_PER_HOUR, STEP_HOURS
from rotorwatch.models.power.bins import BIN_CENTRES_M_S, read_curve
from rotorwatch.models.power.conditions import IDLE_LOAD
from rotorwatch.state.memory import Memory

_GOOD_LOAD = 0.1
_GOOD_HOURS = 12
_STORM_M_S = 24.0
_RUNNING_SLOTS = 3
"""In one window. Fewer are a failed attempt to start."""


class Standstills:
    def __init__(self, farm: Farm, memory: Memory, curves: Floats) -> None:
        """`curves` give each turbine's load by wind."""
        self._farm, self._curves = farm, curves
        self._calm_m_s = BIN_CENTRES_M_S[max(int((curves >= _GOOD_LOAD).any(0).argmax()) - 1, 0)]
        subject: Plain = {"component": STANDSTILL, "category": "performance"}
        accepted = memory.under(repair="reset", retraining="keep", verdict="adapt", **subject)
        self._accepted = accepted.array("standing_accepted", "turbine", fill=False, dtype=bool)
        """This stop has been called a false alarm."""
        memory = memory.under(repair="reset", retraining="keep", **subject)
        self._since = memory.array("standing_since", "turbine", fill=0, dtype=np.int64)
        self._good_hours = memory.array("standing_good_hours", "turbine", fill=0)
        self._lost_hours = memory.array("standing_lost_hours", "turbine", fill=0)

    def closed(self, verdict: Verdict) -> None:
        turbine = self._farm.turbine_index[verdict.turbine]
        if verdict.accepts(STANDSTILL, "performance"):
            self._accepted[turbine] = self._since[turbine] > 0
        elif verdict.concerns(STANDSTILL, "performance"):
            self._since[turbine] = self._good_hours[turbine] = self._lost_hours[turbine] = 0

    def update(self, window: Window) -> None:
        if not self._worth_judging(window):
            return
        farm, period = self._farm, window.last(STEP_HOURS)
        load = period.role("power") / farm.rated_power_kw
        runs = load > IDLE_LOAD
        running = runs.sum(1) >= _RUNNING_SLOTS
        for piece in (self._since, self._good_hours, self._lost_hours, self._accepted):
            piece[running] = 0
        score = np.where(running, 0, np.nan)
        if not running.all():
            wind = period.role("wind_speed")
            # One peer's anemometer may be wrong, unless its power bears it out.
            witnessed = ((wind > 0).sum(0) > 2) | runs.any(0)
            wind = np.where(wind > 0, wind, np.where(witnessed, median(wind, 0), np.nan))
            possible = read_curve(self._curves, wind, np.arange(len(wind))[:, None])
            planned = window.results.find(Planned)
            excused = period.curtailed | (wind >= _STORM_M_S) | (planned.stopped if planned else False)
            standing = (load <= IDLE_LOAD) & ~running[:, None] & ~excused & np.isfinite(possible)
            good = standing & (possible >= _GOOD_LOAD)
            np.copyto(self._since, period.times[good.argmax(1)], where=good.any(1) & (self._since == 0))
            self._good_hours += good.sum(1) / SLOTS_PER_HOUR
            self._lost_hours += np.where(standing, possible, 0).sum(1) * (self._since > 0) / SLOTS_PER_HOUR
            long = (window.end - self._since >= DAY_S) & (self._good_hours * farm.sensitivity >= _GOOD_HOURS)
            score[long & standing.any(1) & ~self._accepted] = 1.5 / farm.sensitivity

        def explain(at: int, _: int) -> Explanation:
            hours = float(self._good_hours[at]), float(self._lost_hours[at])
            return explain_standstill(farm, int(self._since[at]), window.end, *hours)

        window.report(Finding(STANDSTILL, "performance", (STANDSTILL,), score[:, None], explain))

    def _worth_judging(self, window: Window) -> bool:
        """In most windows every turbine runs, or there is no wind to stand in."""
        if np.count_nonzero(self._since) or np.count_nonzero(window.in_alarm("performance", (STANDSTILL,))):
            return True
        power, wind = window.role("power", STEP_HOURS), window.role("wind_speed", STEP_HOURS)
        return _may_stand_in_wind(power, wind, IDLE_LOAD * self._farm.rated_power_kw, self._calm_m_s)


@compiled
def _may_stand_in_wind(power: Floats, wind: Floats, idle_kw: float, calm_m_s: float) -> bool:
    for turbine in range(len(power)):
        running, windy = 0, False
        for slot in range(power.shape[1]):
            running += power[turbine, slot] > idle_kw
            windy |= power[turbine, slot] <= idle_kw and not 0 < wind[turbine, slot] <= calm_m_s
        if windy and running < _RUNNING_SLOTS:
            return True
    return False
