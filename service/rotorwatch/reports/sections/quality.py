"""How much of the data arrived, and how much of that could be used."""

import numpy as np

from rotorwatch.domain.arrays import mean
from rotorwatch.reports.charts import Axis, Scale
from rotorwatch.reports.charts.heat_map import HEAT
from rotorwatch.reports.page import date, moment
from rotorwatch.reports.view import Fact, Section, TurbineView, percent

INDICES = "coverage", "usable_share"
SHARE_SCALE = Scale(0, 100, "%", tuple(reversed(HEAT)), 100)
SHARE_AXIS = Axis(unit="%", low=0, high=100)


def section(turbine: TurbineView) -> Section:
    bands, usable = turbine.bands("data_quality"), turbine.whole.daily["usable_share"]
    latest = turbine.whole.status.latest[turbine.position]
    facts = [
        Fact("Newest record", date(latest), f"{moment(latest)[-5:]} UTC")
        if latest
        else Fact("Records", "none")
    ]
    if "coverage" in turbine.whole.daily:
        received = float(mean(turbine.values("coverage"), 0))
        facts.append(Fact("Records received", percent(received), "of all ten-minute periods"))
    shares = mean(usable.values[turbine.position], 1)
    if np.isfinite(shares).any():
        worst = int(np.nanargmin(shares))
        lowest = percent(shares[worst])
        named = f"lowest: {usable.signals[worst]}, {lowest}" if lowest != percent(1) else ""
        facts.append(Fact("Values usable", percent(float(mean(shares, 0))), named))
    note = "The share of the received records whose value was present, in range and not frozen."
    charts = [
        turbine.beside_farm("Records received", "coverage", SHARE_AXIS, factor=100, bands=bands),
        turbine.heat("Usable values", "usable_share", SHARE_SCALE, factor=100, bands=bands, note=note),
    ]
    return Section("Data quality", facts=facts, charts=charts)
