"""A farm over the whole period: headline figures, its alarms in time, and its turbines side by side."""

from collections import Counter

import numpy as np
from markupsafe import Markup

from rotorwatch.domain.arrays import Floats, mean
from rotorwatch.reports.charts import Band, Scale, heat_map, periods
from rotorwatch.reports.daily import weekly_means
from rotorwatch.reports.episodes import Episode
from rotorwatch.reports.page import counted
from rotorwatch.reports.sections import production, reliability
from rotorwatch.reports.sections.quality import SHARE_SCALE
from rotorwatch.reports.sections.temperatures import SCORE_SCALE
from rotorwatch.reports.tables import TextTable
from rotorwatch.reports.view import Fact, FarmView, Section, percent

_CATEGORIES = {"condition": "condition", "performance": "production", "data_quality": "data"}
_MOST_TIMELINES = 30
_MOST_COMPARED = 15


def farm_facts(view: FarmView) -> list[Fact]:
    counts: Counter[str] = Counter(episode.alarm.category for episode in view.episodes)
    split = ", ".join(
        f"{counts[name]}\N{NO-BREAK SPACE}{word}" for name, word in _CATEGORIES.items() if counts[name]
    )
    facts = [Fact("Alarms in the period", f"{counts.total():,}", split)]
    if "lost_energy_kwh" in view.daily:
        lost = {cause: float(days.sum()) for cause, days in production.lost_mwh(view).items()}
        faulty = lost.pop("underperformance")
        facts += [
            Fact("Lost to under-performance", production.energy(faulty), "during alarms"),
            Fact("Lost otherwise", production.energy(sum(lost.values())), "stops, curtailment and icing"),
        ]
    if log := reliability.logged(view):
        facts.append(
            Fact("Availability", percent(log["availability"]), f"from the status log{reliability.doubt(log)}")
        )
    if log.get("availability") is None and np.isfinite(share := reliability.availability(view)):
        facts.append(
            Fact(
                "Availability from records" if log else "Availability", percent(share), "judged from records"
            )
        )
    if "coverage" in view.daily:
        received = float(mean(view.daily["coverage"].values.ravel(), 0))
        facts.append(
            Fact("Records received", percent(received), f"over {counted(len(view.daily.times), 'day')}")
        )
    return facts


def timeline(view: FarmView) -> Markup:
    def subject(episode: Episode) -> str:
        return "Data" if episode.alarm.category == "data_quality" else episode.subject

    crowded = len({(episode.alarm.turbine, subject(episode)) for episode in view.episodes}) > _MOST_TIMELINES
    rows: dict[str, list[Band]] = {}
    # The gravest are drawn last, on top.
    for episode in sorted(view.episodes, key=lambda episode: -episode.state.rank):
        name = episode.alarm.turbine + ("" if crowded else f" · {subject(episode)}")
        rows.setdefault(name, []).append(episode.band(described=True))
    return periods("When they were open", dict(sorted(rows.items())), view.period) if rows else Markup()


def comparison(view: FarmView) -> Section:
    """A large farm shows its worst turbines, and folds the full lists away."""
    everyone = list(range(len(view.farm.turbines)))
    title, losses = "Turbines side by side", production.monthly_losses(view)
    if len(everyone) <= _MOST_COMPARED:
        return Section(title, charts=[*_side_by_side(view, everyone), losses])
    # Episodes are sorted with the open and the grave ones first.
    alarmed = (view.farm.turbine_index.get(episode.alarm.turbine) for episode in view.episodes)
    ranked = dict.fromkeys((*alarmed, *(row.position for row in view.health.rows)))
    worst = [position for position in ranked if position is not None][:_MOST_COMPARED]
    return Section(
        title,
        f"{_MOST_COMPARED} turbines, beginning with those that had alarms. Monthly losses are the farm's.",
        charts=[*_side_by_side(view, worst), losses],
        more_title=f"All {len(everyone)} turbines",
        more=_side_by_side(view, everyone),
    )


def _side_by_side(view: FarmView, turbines: list[int]) -> list[Markup | TextTable]:
    names = [view.farm.turbines[at] for at in turbines]

    def by_day(title: str, values: Floats, scale: Scale, note: str = "") -> Markup:
        if not np.isfinite(values).any():
            return Markup()
        return heat_map(title, names, values[turbines], view.period, scale, note=note)

    if not len(view.daily.times):
        return []
    highest = np.fmax.reduce(view.daily["alarm_score"].values, 1, initial=np.nan)
    ratio = weekly_means(view.daily["power_curve_ratio"].of(""))
    return [
        _figures(view, turbines),
        by_day(
            "How near to a temperature alarm",
            highest,
            SCORE_SCALE,
            "Each turbine's highest score. 1 raises an alarm.",
        ),
        by_day(
            "Power against its own curve, 7-day mean",
            100 * ratio - 100,
            production.DEVIATION_SCALE,
            production.LEFT_OUT,
        ),
        by_day("Records received", 100 * view.daily["coverage"].of(""), SHARE_SCALE),
    ]


def _figures(view: FarmView, turbines: list[int]) -> TextTable:
    alarms, rows = Counter(episode.alarm.turbine for episode in view.episodes), []
    for at in turbines:
        name = view.farm.turbines[at]
        row = {"Turbine": name, "Alarms": str(alarms[name])}
        if "lost_energy_kwh" in view.daily:
            for cause, days in production.lost_mwh(view, at).items():
                row[f"{production.CAUSES[cause]}, MWh"] = f"{days.sum():,.1f}"
        if reliability.logged(view):
            row["Availability"] = percent(reliability.logged(view, name).get("availability"))
            if reliability.doubt(reliability.logged(view)):
                row["Unclassified, h"] = f"{reliability.logged(view, name).get('unclassified_hours', 0):,.1f}"
        elif "record_availability" in view.daily:
            row["Availability from records"] = percent(reliability.availability(view, at))
        row["Records"] = percent(float(mean(view.daily["coverage"].of("")[at], 0)))
        rows.append(row)
    return TextTable.of("Over the period", rows)
