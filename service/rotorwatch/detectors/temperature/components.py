"""From verdicts on sensors to findings on their components."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rotorwatch.detectors.temperature.wording import Part
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Flags, Floats, Ints, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.findings import HOLD_SCORE, RAISE_SCORE, Explanation, Finding
from rotorwatch.domain.outputs import Category


class Components:
    def __init__(self, farm: Farm) -> None:
        self._farm = farm
        self._of_sensor: Ints = np.array(farm.temperature_component)
        self._first_sensor = np.searchsorted(self._of_sensor, np.arange(len(farm.components)))

    def part(self, sensor: int) -> Part:
        tag = self._farm.temperature_tags[sensor]
        return Part(self._farm.components[self._of_sensor[sensor]], tag, self._farm.kinds[tag])

    def any(self, sensors: Flags) -> Flags:
        return np.logical_or.reduceat(sensors, self._first_sensor, 1)

    def alarmed(self, window: Window) -> Flags:
        """(turbine, temperature): where the sensor's component is in a condition alarm."""
        return window.in_alarm("condition", self._farm.components).take(self._of_sensor, 1)

    def accepted(self, verdict: Verdict) -> Flags:
        """The sensors whose present level this verdict makes normal."""
        return np.array([verdict.accepts(name) for name in self._farm.components], bool)[self._of_sensor]

    def finding(
        self,
        source: str,
        category: Category,
        score: Floats,
        explain: Callable[[int, int], Explanation],
        hot: Flags | None = None,
    ) -> Finding:
        """A component scores as its worst sensor, which explains it.

        While a sensor that was `hot` gives no news, the others cannot say that the component is well.
        """

        def explain_worst(turbine: int, component: int) -> Explanation:
            own = np.where(self._of_sensor == component, or_zero(score[turbine]), 0) * self._farm.sensitivity
            worst, tags = int(own.argmax()), self._farm.temperature_tags
            sensors = dict.fromkeys([worst, *np.flatnonzero(own >= RAISE_SCORE).tolist()])
            return replace(explain(turbine, worst), signals=tuple(tags[at] for at in sensors))

        worst = np.fmax.reduceat(score, self._first_sensor, 1)
        if hot is not None and np.count_nonzero(hot):
            worst[self.any(hot & np.isnan(score)) & (worst * self._farm.sensitivity < HOLD_SCORE)] = np.nan
        return Finding(source, category, self._farm.components, worst, explain_worst)
