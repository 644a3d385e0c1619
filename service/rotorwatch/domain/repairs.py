"""The one rule for repairs, which the alarm policy and all state follow."""

from pydantic import BaseModel

from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Maintenance, Verdict
from rotorwatch.domain.outputs import Category
from rotorwatch.domain.time import DAY_S

RELEVANT_DAYS = 7


class Repair(BaseModel, frozen=True):
    """A repair ends what was found before it, and says nothing of what was found after it.

    So it leaves alone a part whose open alarm was raised later. It also leaves alone a part with no alarm
    if it is entered over `RELEVANT_DAYS` late, or a fault that began meanwhile would become its normal.
    """

    event: Maintenance
    entered: int
    """The farm's clock when it took effect."""
    open_alarms: list[tuple[Category, str, int]] = []
    """The turbine's at that time: category, component, and when each was raised."""

    def covers(self, component: str | None, category: Category = "condition") -> bool:
        """Whether this component starts afresh. None stands for the turbine as a whole."""
        raised = {(kind, part): time for kind, part, time in self.open_alarms}
        # Sensors that failed together have one alarm between them.
        joint = category == "data_quality" and component and (category, component) not in raised
        subject = "signals" if joint and (category, "signals") in raised else component
        if self.event.component not in (None, component, subject):
            return False
        if subject and (category, subject) in raised:
            return raised[category, subject] <= self.event.seconds
        return self.event.seconds > self.entered - RELEVANT_DAYS * DAY_S


def owner_of(signal: str, farm: Farm) -> str | None:
    """The role or component of a tag or a vibration sensor."""
    if sensor := farm.vibration.sensors.get(signal):
        return sensor.component
    return farm.owner.get(signal)


def mends(repair: Maintenance, verdict: Verdict, signal: str, farm: Farm) -> bool:
    """Whether a signal that this verdict distrusts can be trusted after this repair."""
    named = repair.component in (None, signal, owner_of(signal, farm), verdict.component)
    return named and repair.turbine == verdict.turbine and repair.time >= verdict.raised
