"""What the running service's pages share."""

import time
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.outputs import Index
from rotorwatch.domain.time import DAY_S, iso
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.status import FarmStatus
from rotorwatch.reports import links
from rotorwatch.reports.health import SILENT_AFTER_S
from rotorwatch.reports.page import render
from rotorwatch.reports.view import FarmView

_EAGER_FOR_S = 60


class Outcome(NamedTuple):
    """What became of an action that was sent from a page."""

    kind: str
    sent: int
    state: Literal["accepted", "pending", "rejected", "unknown"]
    reason: str = ""


class Actions(NamedTuple):
    on: bool = False
    outcome: Outcome | None = None


@dataclass(frozen=True)
class Snapshot:
    """A monitor as it stood. It is quick to take, and another thread may draw from it."""

    status: FarmStatus
    indices: Sequence[Index]
    details: dict[str, Plain]
    trouble: str | None
    """Why the worker is not working."""

    @classmethod
    def of(cls, monitor: FarmMonitor, status: FarmStatus, trouble: str | None = None) -> "Snapshot":
        midnight = (status.closed or 0) // DAY_S * DAY_S
        today = [index for index in monitor.indices.latest() if index.time > midnight]
        return cls(status, [*monitor.indices.daily(), *today], deepcopy(monitor.details()), trouble)

    def view(self, turbine: str) -> FarmView:
        """With this turbine's cleared alarms."""
        cases, now = self.status.history.cases(turbine), clock(self.status)
        return FarmView(
            self.status, self.indices, self.details, now=now, cases=cases, stalled=bool(self.trouble)
        )

    def render(self, template: str, actions: Actions, **context: object) -> str:
        status, outcome, now = self.status, actions.outcome, time.time()
        simulated = status.farm.simulated
        waiting = outcome is not None and outcome.state == "pending" and now - outcome.sent < _EAGER_FOR_S
        return render(
            template,
            actions=actions,
            simulated=simulated,
            refresh_s=2 if waiting else refresh_s(simulated),
            tomorrow=iso(now + DAY_S)[:10],
            # A simulated farm would never reach the wall clock's time.
            repaired_at=iso(status.closed - 60)[:16] if simulated and status.closed else "",
            **live_context(status, self.trouble),
            **context,
        )


def live_context(status: FarmStatus, trouble: str | None) -> dict[str, object]:
    """What the templates of a farm, a turbine and an alarm all read."""
    return {"link": partial(_link, status), "silence_s": _silence_s(status), "trouble": trouble}


def refresh_s(simulated: bool) -> int:
    """A simulated farm runs faster than life."""
    return 10 if simulated else 60


def clock(status: FarmStatus) -> float | None:
    """A simulated farm keeps its own time."""
    return None if status.farm.simulated else time.time()


def _silence_s(status: FarmStatus) -> float:
    """For how long the whole farm has been silent, if that is too long; otherwise 0."""
    now, newest = clock(status), max(filter(None, status.latest), default=None)
    return now - newest if now and newest and now - newest > SILENT_AFTER_S else 0


def _link(status: FarmStatus, turbine: str) -> str:
    return links.turbine(status.farm.name, turbine) if turbine in status.farm.turbine_index else "./"
