"""Availability, and stops by assembly where a status log gives them."""

import numpy as np
from markupsafe import Markup

from rotorwatch.domain.arrays import Plain, mean
from rotorwatch.reports.charts import Axis, bars, columns
from rotorwatch.reports.charts.axes import figure
from rotorwatch.reports.page import words
from rotorwatch.reports.sections.quality import SHARE_AXIS
from rotorwatch.reports.tables import TextTable
from rotorwatch.reports.view import Fact, FarmView, Section, TurbineView, percent

INDICES = (
    "availability",
    "stops",
    "availability_30d",
    "mtbf_30d_hours",
    "mttr_30d_hours",
    "unclassified_hours",
    "unclassified_30d_hours",
    "record_availability",
)
_MOST_BARS = 8


def availability(view: FarmView, turbine: int | slice = slice(None)) -> float:
    """From records, over the days shown."""
    return float(mean(view.daily["record_availability"].of("")[turbine].ravel(), 0))


def logged(view: FarmView, turbine: str | None = None) -> Plain:
    """The status log's summary of a turbine or of the farm; empty if it sent no event."""
    log = view.details.get("status_log", {})
    return dict(log.get("farm", {}) if turbine is None else log.get("turbines", {}).get(turbine, {}))


def doubt(log: Plain) -> str:
    """What to add beside a figure from the status log."""
    return f"; {_hours(hours)} unclassified" if (hours := log.get("unclassified_hours")) else ""


def section(turbine: TurbineView) -> Section:
    view, log = turbine.whole, logged(turbine.whole, turbine.name)
    facts, charts = [], []
    intro = "With no status log, this is judged from the records, which miss stops in calm wind and in gaps."
    if log:
        since, until = (view.details["status_log"][key][:10] for key in ("from", "until"))
        intro = f"From the status log, {since} to {until}. Overlapping stops count once."
        facts = [
            Fact("Availability", percent(log["availability"]), f"operational, IEC 61400-26-1{doubt(log)}"),
            Fact("Stops", f"{log['stops']:,}", f"{_hours(log['downtime_hours'])} down{doubt(log)}"),
            Fact("MTBF", _hours(log["mtbf_hours"]), f"mean time between stops{doubt(log)}"),
            Fact("MTTR", _hours(log["mttr_hours"]), f"mean length of a stop{doubt(log)}"),
        ]
        if doubt(log):
            intro += " No rule understands the log in the unclassified hours, which count as running."
            worst = percent(log["availability_at_worst"])
            facts.insert(1, Fact("Availability at worst", worst, "if all unclassified hours were stops"))
        longest = {_named(one): one["downtime_hours"] for one in log["assemblies"][:_MOST_BARS]}
        charts = [
            turbine.beside_farm("Availability", "availability", SHARE_AXIS, factor=100),
            bars("Longest downtime, by assembly", longest, Axis(unit="h")) if longest else Markup(),
            turbine.beside_farm("Unclassified hours", "unclassified_hours", Axis(unit="h", low=0))
            if doubt(log)
            else Markup(),
        ]
    if np.isfinite(share := availability(view, turbine.position)):
        facts.append(Fact("Availability from records", percent(share), "generating, or waiting in calm wind"))
    recorded = turbine.beside_farm("Availability from records", "record_availability", SHARE_AXIS, factor=100)
    if not log:
        return Section("Reliability", intro, facts, [recorded])
    return Section("Reliability", intro, facts, charts, "Stops in detail", [recorded, *_detail(turbine, log)])


def _detail(turbine: TurbineView, log: Plain) -> list[Markup | TextTable]:
    daily = turbine.whole.daily
    if not len(daily.times):
        return []
    stops = {"Stops": daily.monthly_sums(turbine.values("stops"))}
    rows = [
        (
            _named(one),
            f"{one['stops']:,}",
            *(_hours(one[f"{key}_hours"]) for key in ("downtime", "mtbf", "mttr")),
        )
        for one in log["assemblies"]
    ]
    return [
        columns("Stops per month", list(daily.months), stops, height=140),
        turbine.beside_farm("Availability over 30 days", "availability_30d", Axis(unit="%"), factor=100),
        turbine.beside_farm("MTBF over 30 days", "mtbf_30d_hours", Axis(unit="h", low=0)),
        turbine.beside_farm("MTTR over 30 days", "mttr_30d_hours", Axis(unit="h", low=0)),
        turbine.beside_farm("Unclassified over 30 days", "unclassified_30d_hours", Axis(unit="h", low=0))
        if doubt(log)
        else Markup(),
        TextTable("By assembly", ("Assembly", "Stops", "Downtime", "MTBF", "MTTR"), rows)
        if rows
        else Markup(),
    ]


def _named(assembly: Plain) -> str:
    return ": ".join(dict.fromkeys(words(assembly[key]) for key in ("subsystem", "assembly")))


def _hours(hours: float | None) -> str:
    return "–" if hours is None else f"{figure(hours)} h"
