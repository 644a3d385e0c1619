"""What detectors see of a farm when a window closes, and where they put their results."""

from collections.abc import Callable

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.findings import Finding
from rotorwatch.domain.outputs import WHOLE_TURBINE, Category, Index
from rotorwatch.domain.period import Logged, Period
from rotorwatch.domain.results import Results
from rotorwatch.domain.time import HOUR_S, SLOTS_PER_HOUR, STEP_SLOTS
from rotorwatch.screening.screen import Screened
from rotorwatch.state.memory import Memory

RECENT_HOURS = 7 * 24
RECENT_SLOTS = RECENT_HOURS * SLOTS_PER_HOUR


class Window:
    """The last seven days of every turbine, up to `end`."""

    def __init__(self, farm: Farm, in_alarm: Callable[[Category, tuple[str, ...]], Flags]) -> None:
        self.farm = farm
        self.end = 0
        self.trained_until = 0
        """The end of the history behind the present models."""
        self.in_alarm = in_alarm
        """(turbine, component): where an alarm of this category is open."""
        self.memory = Memory(farm.labels)
        memory = self.memory.under(repair="keep", retraining="keep")
        self.readings = memory.rolling("readings", RECENT_SLOTS, "signal")
        """Screened and in the product's units; NaN where missing or not to be trusted."""
        self.residual = memory.rolling("residual", RECENT_SLOTS, "temperature")
        """Holds `Residuals.first`, and NaN while the temperature models are off."""
        self.stopped = memory.rolling("stopped", RECENT_SLOTS, fill=False, dtype=bool)
        self.curtailed = memory.rolling("curtailed", RECENT_SLOTS, fill=False, dtype=bool)
        """These two hold `Logged`. New slots start False; the status detector sets them."""
        self.screened: Screened
        self.distrusted: Flags | None = None
        """(turbine, signal): tags that a verdict has put out of use, if any. Their readings are NaN."""
        self.broken = np.zeros((len(farm.turbines), len(farm.temperature_tags)), bool)
        """Sensors whose open overheat alarm is put down to the sensor itself."""
        self.results = Results()
        self.indices: list[Index] = []
        self.findings: list[Finding] = []
        self.notes: dict[str, str] = self.memory.notes
        """Lasting remarks for the status page, by subject."""

    def advance(self, screened: Screened) -> None:
        self.screened, self.indices, self.findings = screened, [], []
        self.readings.append(screened.values)
        for rolling in (self.residual, self.stopped, self.curtailed):
            rolling.extend(STEP_SLOTS)

    def last(self, hours: int) -> Period:
        slots = hours * SLOTS_PER_HOUR
        logged = Logged(self.stopped.last(slots), self.curtailed.last(slots))
        return Period(self.farm, self.end - hours * HOUR_S, self.readings.last(slots), logged=logged)

    def values(self, hours: int) -> Floats:
        """(turbine, slot, signal). A view: do not write to it."""
        return self.readings.last(hours * SLOTS_PER_HOUR)

    def role(self, name: str, hours: int) -> Floats:
        return self.values(hours)[:, :, self.farm.column[name]]

    def producing(self, hours: int) -> Flags:
        return self.last(hours).producing

    def publish(self, name: str, values: Floats, signals: tuple[str, ...] = WHOLE_TURBINE) -> None:
        """Publish an index: a row per turbine and a column per signal, or one value per turbine."""
        shape = len(self.farm.turbines), len(signals)
        self.indices.append(Index(self.end, name, signals, np.array(values, np.float32).reshape(shape)))

    def report(self, finding: Finding) -> None:
        self.findings.append(finding)

    def note(self, subject: str, text: str) -> None:
        """Keep a remark on the status page, or with no text take it away."""
        self.notes[subject] = text
        if not text:
            del self.notes[subject]
