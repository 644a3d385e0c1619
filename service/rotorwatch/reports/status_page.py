"""The pages of the fleet and of a turbine. Each worker draws its own farms, and any one joins them."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rotorwatch.domain.outputs import AlarmEvent, RejectedKind
from rotorwatch.domain.time import HOUR_S
from rotorwatch.engine.status import FarmStatus
from rotorwatch.reports.evidence import alarm_charts
from rotorwatch.reports.health import State
from rotorwatch.reports.history import repair_line
from rotorwatch.reports.live import Actions, Snapshot, clock, live_context, refresh_s
from rotorwatch.reports.page import render
from rotorwatch.reports.sections import turbine_sections
from rotorwatch.reports.view import FarmView


class Failure(NamedTuple):
    """A farm that is not monitored, with the alarms that were open when it failed."""

    farm: str
    cause: str
    alarms: Sequence[AlarmEvent]
    since: int
    catching_up: bool


@dataclass(frozen=True)
class FarmSection:
    farm: str
    html: str
    tone: str = State.NO_DATA.tone
    blind: str = ""
    """In a word or two, why its state is not known."""
    turbines: int | None = None
    open_alarms: int | None = None
    verdicts: dict[str, int] = field(default_factory=dict)

    @property
    def state(self) -> State:
        return State.__members__.get(self.tone.upper(), State.NO_DATA)

    def out_of_date(self) -> "FarmSection":
        return replace(self, tone=State.NO_DATA.tone, blind=self.blind or "Out of date")


@dataclass(frozen=True)
class Share:
    """One worker's part of the page."""

    sections: list[FarmSection]
    rejected: list[RejectedKind]


def farm_section(status: FarmStatus, trouble: str | None = None) -> FarmSection:
    """`trouble` says why the farm's worker is not working."""
    view = FarmView(status, now=clock(status), stalled=bool(trouble))
    verdicts, state = dict(status.history.verdicts()), view.health.rows[0].state
    html = render("farm.html", view=view, verdicts=verdicts, **live_context(status, trouble))
    section = FarmSection(
        status.farm.name, html, state.tone, "", len(status.farm.turbines), len(view.open), verdicts
    )
    return section.out_of_date() if trouble else section


def failed_section(failure: Failure) -> FarmSection:
    html = render("blind_farm.html", farm=failure.farm, failure=failure)
    return FarmSection(failure.farm, html, blind="Catching up" if failure.catching_up else "Failed")


def unseen(farm: str, cause: str) -> FarmSection:
    return FarmSection(
        farm, render("blind_farm.html", farm=farm, failure=None, cause=cause), blind="Cannot be seen"
    )


def show_fleet(shares: Sequence[Share], simulated: bool, trouble: str | None) -> str:
    """The first share is of the worker that serves the page, and `trouble` says why that is not working."""
    sections = [section.out_of_date() if trouble else section for section in shares[0].sections]
    sections += [section for share in shares[1:] for section in share.sections]
    sections.sort(key=lambda section: (not section.blind, section.state.rank, section.farm))
    rejected = _joined(kind for share in shares for kind in share.rejected)
    return render(
        "fleet.html",
        sections=sections,
        verdicts=sum((Counter(section.verdicts) for section in sections), Counter[str]()),
        trouble=trouble,
        rejected=rejected,
        rejecting=any(time.time() - kind.last < HOUR_S for kind in rejected),
        simulated=simulated,
        refresh_s=refresh_s(simulated),
    )


def show_turbine(snapshot: Snapshot, turbine: str, actions: Actions) -> str:
    view = snapshot.view(turbine).turbine(turbine)
    return snapshot.render(
        "turbine.html",
        actions,
        turbine=view,
        sections=turbine_sections(view),
        alarm_charts=alarm_charts,
        repairs=[repair_line(one) for one in snapshot.status.history.repairs(turbine)],
        home="./",
    )


def _joined(kinds: Iterable[RejectedKind]) -> list[RejectedKind]:
    """The latest first."""
    joined: dict[tuple[str, str], RejectedKind] = {}
    for kind in sorted(kinds, key=lambda kind: -kind.last):
        later = joined.get(key := (kind.farm, kind.reason))
        joined[key] = replace(later, count=later.count + kind.count) if later else kind
    return list(joined.values())
