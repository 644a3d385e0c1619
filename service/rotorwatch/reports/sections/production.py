"""The power curve, and lost energy by cause, month and wind speed."""

import numpy as np
from markupsafe import Markup

from rotorwatch.domain.arrays import Floats, Plain
from rotorwatch.domain.config import STANDSTILL
from rotorwatch.reports.charts import Axis, Scale, Series, columns, heat_map, plot
from rotorwatch.reports.charts.axes import figure
from rotorwatch.reports.charts.heat_map import COLD_TO_HOT
from rotorwatch.reports.daily import weekly_means
from rotorwatch.reports.episodes import Episode
from rotorwatch.reports.tables import TextTable
from rotorwatch.reports.view import Fact, FarmView, Section, TurbineView

INDICES = "lost_energy_kwh", "power_curve_ratio", "peer_power_ratio", "anomalous_share"
CAUSES = {
    "underperformance": "Under-performance",
    "stops": "Stops",
    "curtailment": "Curtailment",
    "icing": "Possible icing",
}
LEFT_OUT = "Capped, curtailed, stopped and icy records are left out."
_TONES = "c1", "grey", "c2", "c3"
DEVIATION_SCALE = Scale(-20, 20, "%", tuple(reversed(COLD_TO_HOT)), 80)
_MOST_UNSMOOTHED_DAYS = 120


def lost_mwh(view: FarmView, turbines: int | slice = slice(None)) -> dict[str, Floats]:
    """By cause, each day's loss of one turbine or the sum over several."""
    table = view.daily["lost_energy_kwh"]
    return {cause: np.nansum(np.atleast_2d(table.of(cause)[turbines]), 0) / 1000 for cause in CAUSES}


def monthly_losses(view: FarmView, turbines: int | slice = slice(None)) -> Markup:
    lost = lost_mwh(view, turbines)
    if not any(days.any() for days in lost.values()):
        return Markup()
    stacks = {CAUSES[cause]: view.daily.monthly_sums(days) for cause, days in lost.items()}
    return columns("Energy lost per month", list(view.daily.months), stacks, Axis(unit="MWh"), tones=_TONES)


def energy(mwh: float) -> str:
    return f"{figure(round(float(mwh), 1))} MWh"


def alarm_charts(turbine: TurbineView, episode: Episode, days: slice) -> list[Markup]:
    stands = episode.alarm.component == STANDSTILL
    lost = lost_mwh(turbine.whole, turbine.position)["stops" if stands else "underperformance"]
    running = np.zeros_like(lost)
    running[days] = lost[days].cumsum()
    total = turbine.lines(
        "Lost to stops" if stands else "Lost to under-performance",
        {turbine.name: running},
        Axis("running total", "MWh", low=0),
        note="" if stands else "The days before an alarm are booked on the day when it is raised.",
        bands=turbine.bands("performance"),
        days=days,
    )
    if stands:
        return [total]
    if "cap_kw" not in episode.alarm.evidence:
        return [_ratios(turbine, days), total]
    # The ratios leave a cap out, and the curve shows only the last weeks.
    ledger = None if episode.over else turbine.whole.details.get("power_curve")
    return [_curve(ledger, turbine.position) if ledger else Markup(), total]


def section(turbine: TurbineView) -> Section:
    view, ledger = turbine.whole, turbine.whole.details.get("power_curve")
    if not ledger or not np.isfinite(turbine.values("lost_energy_kwh", "stops")).any():
        return Section("Production")
    lost = lost_mwh(view, turbine.position)
    limit = view.farm.performance.anomalous_percent_of_rated
    anomalous = turbine.beside_farm(
        "Records that the power model cannot explain",
        "anomalous_share",
        Axis(unit="%", low=0),
        factor=100,
        bands=turbine.bands("performance"),
        note=f"Off by more than {limit:g} % of rated power, given the wind and the turbine's other signals.",
    )
    return Section(
        "Production",
        "Energy lost against this turbine's own power curve. Only under-performance raises an alarm.",
        [Fact(CAUSES[cause], energy(days.sum())) for cause, days in lost.items()],
        [
            _curve(ledger, turbine.position),
            monthly_losses(view, turbine.position),
            _ratios(turbine, slice(None)),
            _by_wind(ledger, turbine.position),
        ],
        "Losses by month and by wind speed",
        [_ledger(ledger, turbine.position), _shortfall(ledger, turbine.position), anomalous],
    )


def _ratios(turbine: TurbineView, days: slice) -> Markup:
    # A short stretch keeps its single days, so that a step shows on the day when it happened.
    short = len(turbine.whole.daily.times[days]) <= _MOST_UNSMOOTHED_DAYS
    lines = {
        label: 100 * (turbine.values(index) if short else weekly_means(turbine.values(index)))
        for label, index in (("By its own curve", "power_curve_ratio"), ("By its peers", "peer_power_ratio"))
    }
    return turbine.lines(
        "Power",
        {label: values for label, values in lines.items() if np.isfinite(values).any()},
        Axis("" if short else "7-day mean", "% of expected"),
        note=LEFT_OUT,
        bands=turbine.bands("performance"),
        days=days,
    )


def _curve(ledger: Plain, at: int) -> Markup:
    measured = ledger["measured_kw"][at]
    wind = np.where(np.isnan(measured), np.nan, ledger["wind_m_s"])
    if not np.isfinite(measured).any():
        return Markup()
    series = [
        Series("Expected", wind, ledger["expected_kw"][at], "dashed", "grey"),
        Series("Measured", wind, measured, "dots", "c0"),
    ]
    return plot("Power curve, last weeks", series, Axis("Wind speed", "m/s", low=0), Axis(unit="kW", low=0))


def _by_wind(ledger: Plain, at: int) -> Markup:
    deviation = 100 * ledger["deviation_by_wind"][at]
    known = np.flatnonzero(np.isfinite(deviation).any(0))
    if not len(known):
        return Markup()
    bins = slice(known[0], known[-1] + 1)
    x = Axis("Wind speed", "m/s", names=[f"{wind:g}" for wind in ledger["wind_m_s"][bins]])
    return heat_map("Deviation from expected power", ledger["months"], deviation[:, bins], x, DEVIATION_SCALE)


def _shortfall(ledger: Plain, at: int) -> Markup:
    return columns(
        "Shortfall by wind speed",
        [f"{wind:g}" for wind in ledger["wind_m_s"]],
        {"Shortfall": np.nansum(ledger["shortfall_by_wind_kwh"][at], 0) / 1000},
        Axis("below 0 is a gain", "MWh"),
        along="Wind speed, m/s",
        height=140,
    )


def _ledger(ledger: Plain, at: int) -> TextTable:
    kwh = np.column_stack([ledger["produced_kwh"][at], *(ledger["lost_kwh"][cause][at] for cause in CAUSES)])
    rows = [
        (month, *(f"{value / 1000:,.1f}" for value in row))
        for month, row in zip(ledger["months"], np.nan_to_num(kwh).tolist(), strict=True)
    ]
    return TextTable("Produced and lost, MWh", ("Month", "Produced", *CAUSES.values()), rows)
