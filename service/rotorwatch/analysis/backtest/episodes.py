"""Score condition alarms against a failure logbook."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rotorwatch.domain.events import Maintenance, Verdict
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.domain.time import DAY_S, to_seconds
from rotorwatch.inputs.costs import Costs

EARLIEST_WARNING_DAYS = 60
LATEST_WARNING_DAYS = 2
EXPLAINED_AFTER_DAYS = 7
YEAR_S = 365.25 * DAY_S


@dataclass(frozen=True)
class Episode:
    """One alarm of one turbine and component, from raised to cleared."""

    turbine: str
    component: str
    raised: int
    cleared: int
    critical: int | None = None
    """When it turned critical."""
    lost_kwh: float = 0
    """As it last reported."""


def episodes(events: Iterable[AlarmEvent], end: int) -> list[Episode]:
    """Those still open last until `end`."""
    found: dict[str, Episode] = {}
    for event in events:
        time = to_seconds(event.time)
        episode = found.get(event.alarm_id) or Episode(event.turbine, event.component, time, max(time, end))
        found[event.alarm_id] = replace(
            episode,
            cleared=time if event.state == "cleared" else episode.cleared,
            critical=episode.critical or (time if event.severity == "critical" else None),
            lost_kwh=float(event.evidence.get("lost_energy_kwh", episode.lost_kwh)),
        )
    return list(found.values())


def _days_before(episode: Episode, failure: Maintenance) -> float:
    """NaN if they concern different parts."""
    same = episode.turbine == failure.turbine and failure.component in (None, episode.component)
    return (failure.seconds - episode.raised) / DAY_S if same else np.nan


def lead_days(failure: Maintenance, found: Iterable[Episode]) -> float | None:
    """The longest warning that counts, if there was one."""
    leads = (_days_before(episode, failure) for episode in found)
    return max((lead for lead in leads if LATEST_WARNING_DAYS <= lead <= EARLIEST_WARNING_DAYS), default=None)


def unexplained(found: Iterable[Episode], failures: Sequence[Maintenance]) -> list[Episode]:
    return [
        episode
        for episode in found
        if not any(
            -EXPLAINED_AFTER_DAYS <= _days_before(episode, f) <= EARLIEST_WARNING_DAYS for f in failures
        )
    ]


def judged_by(verdict: Verdict, found: Iterable[Episode]) -> list[Episode]:
    """Those on the same part that were open while the verdict's alarm was, give or take a week."""
    slack_s = EXPLAINED_AFTER_DAYS * DAY_S
    first, last = to_seconds(verdict.raised) - slack_s, verdict.seconds + slack_s
    same = (one for one in found if (one.turbine, one.component) == (verdict.turbine, verdict.component))
    return [one for one in same if one.raised <= last and one.cleared >= first]


def warned_by_chance(
    found: Sequence[Episode], failures: Sequence[Maintenance], start: int, end: int
) -> float:
    """The failures warned of, averaged over circular shifts of the episodes by each whole day."""
    shifts = np.arange(DAY_S, max(end - start, DAY_S + 1), DAY_S)
    total = 0.0
    for failure in failures:
        raised = np.array([e.raised for e in found if not np.isnan(_days_before(e, failure))], int)
        lead = (failure.seconds - start - (raised[:, None] - start + shifts) % (end - start)) / DAY_S
        total += ((lead >= LATEST_WARNING_DAYS) & (lead <= EARLIEST_WARNING_DAYS)).any(0).mean()
    return float(total)


def savings(
    found: Sequence[Episode],
    failures: Sequence[Maintenance],
    false: Sequence[Episode],
    costs: Mapping[str, Costs],
) -> float:
    """A warning saves by its lead, a miss costs a replacement, and an unexplained episode an inspection."""
    total = -sum(costs[e.component].inspection for e in false if e.component in costs)
    for failure in failures:
        if cost := costs.get(failure.component or ""):
            lead = lead_days(failure, found)
            saved = (cost.replacement - cost.repair) * (lead or 0) / EARLIEST_WARNING_DAYS
            total += -cost.replacement if lead is None else saved
    return total
