"""All that follows from a farm's closed windows: screening, the detectors, indices and alarms."""

from collections.abc import Collection, Sequence

import numpy as np

from rotorwatch.alarms.distrust import Distrust
from rotorwatch.alarms.overheats import broken
from rotorwatch.alarms.policy import Policy
from rotorwatch.detectors.window import Window
from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Maintenance, Spectrum, TimedEvent, Verdict
from rotorwatch.domain.outputs import AlarmEvent, Outputs
from rotorwatch.engine.cold_start import LAST_FIT_DAYS, ColdStart
from rotorwatch.engine.detector_set import DetectorSet
from rotorwatch.engine.index_log import IndexLog
from rotorwatch.engine.intake import Step
from rotorwatch.engine.training import fit_bundle
from rotorwatch.models.bundle import Bundle
from rotorwatch.screening.screen import Screen, Screened


class Assessment:
    def __init__(self, farm: Farm, bundle: Bundle | None) -> None:
        self.farm = farm
        self.indices = IndexLog(farm)
        self.policy = Policy(farm)
        self.distrust = Distrust(farm)
        self.window = Window(farm, self.policy.in_alarm)
        self.screen = Screen(farm, bundle.fitted(bundle.screen, farm) if bundle else None)
        self._own_bundle: Bundle | None = None
        self._use(bundle)
        self._cold_start = ColdStart(farm) if bundle is None and self.detectors.untrained else None

    def learning(self) -> tuple[bool, ...]:
        learning = np.full(len(self.farm.turbines), self._cold_start is not None and not self._own_bundle)
        for detector in self.detectors.running.values():
            learning |= detector.learning()
        return tuple(learning.tolist())

    def off(self) -> dict[str, str]:
        waiting = self.detectors.untrained if self._cold_start else []
        return self.detectors.off | dict.fromkeys(waiting, "learning from the stream")

    def run(
        self, step: Step, events: Sequence[TimedEvent], overheated: Collection[tuple[str, str]] = ()
    ) -> Outputs:
        window, outputs = self.window, Outputs()
        window.end = step.end
        for event in events:
            outputs.alarms += self.deliver(event)
        values, faults = self.screen.apply(step.raw)
        if (distrusted := self.distrust.tags) is not None:
            np.copyto(values, np.nan, where=distrusted[:, None])
        window.distrusted = distrusted
        window.advance(Screened(step.raw, values, faults, step.heard, step.hints))
        turbines, tags = self.farm.turbines, self.farm.temperature_tags
        window.broken[:] = (
            [[(name, broken(tag)) in overheated for tag in tags] for name in turbines]
            if overheated
            else False
        )
        self.detectors.update(window)
        outputs.indices += window.indices
        outputs.alarms += self.policy.update(window.findings, step.end, overheated)
        self.indices.add(window.indices, step.end)

        if self._cold_start and (history := self._cold_start.add(values, list(events), step.end)):
            self._adopt(fit_bundle(history, self.screen.learnt()), self._cold_start.days)
        return outputs

    def deliver(self, event: TimedEvent) -> list[AlarmEvent]:
        if event.turbine not in self.farm.turbine_index:
            return []
        if isinstance(event, Verdict):
            self._close(event)
            return []
        if isinstance(event, Spectrum) and (event.turbine, event.sensor) in self.distrust.verdicts:
            return []
        for detector in self.detectors.running.values():
            detector.receive(event, self.window.end)
        if not isinstance(event, Maintenance):
            return []
        repair = self.policy.scope(event, self.window.end)
        self.screen.memory.repair(repair, self.farm)
        self.detectors.repair(repair)
        self.distrust.repaired(event)
        return self.policy.repaired(repair)

    def dump(self) -> Plain:
        return {
            "labels": self.farm.labels,
            "end": self.window.end,
            "alarms": self.policy.dump(),
            "distrust": self.distrust.dump(),
            "window": self.window.memory.dump(),
            "screen": self.screen.memory.dump(),
            "indices": self.indices.dump(),
            "detectors": self.detectors.dump(),
            "bundle": self._own_bundle and self._own_bundle.plain(),
            "cold_start": self._cold_start and self._cold_start.dump(),
        }

    def load(self, state: Plain) -> None:
        then = state["labels"]
        self.window.end = state["end"]
        self.policy.load(state["alarms"], then)
        self.distrust.load(state.get("distrust"))
        self.window.memory.load(state["window"], then)
        self.screen.memory.load(state["screen"], then)
        self.indices.load(state["indices"], then)
        if state["bundle"] and not self.bundle:
            self._own_bundle = Bundle(**state["bundle"])
            self._use(self._own_bundle)
        if self._cold_start and state["cold_start"]:
            self._cold_start.load(state["cold_start"], then)
        elif self._own_bundle:
            self._cold_start = None
        self.detectors.load(state["detectors"], self.window)

    def _close(self, verdict: Verdict) -> None:
        self.distrust.add(verdict)
        if not self.policy.spares(verdict):
            self.policy.close(verdict)
        elif verdict.verdict == "false":
            return
        self.screen.closed(verdict)
        self.detectors.close(verdict, self.window)

    def _use(self, bundle: Bundle | None) -> None:
        self.bundle, self.window.farm = bundle, bundle.as_trained(self.farm) if bundle else self.farm
        self.window.trained_until = bundle.end if bundle else 0
        self.detectors = DetectorSet(self.window.farm, bundle)

    def _adopt(self, bundle: Bundle, days: int) -> None:
        untrained, before = DetectorSet(self.farm, bundle).untrained, self.detectors
        if len(untrained) < len(before.untrained) or (self._own_bundle and untrained == before.untrained):
            self._own_bundle = bundle
            self._use(bundle)
            self.detectors.load(before.dump(), self.window)
        if days >= LAST_FIT_DAYS and self._own_bundle:
            self._cold_start = None
