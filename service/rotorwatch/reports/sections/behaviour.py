"""The whole turbine: overall condition, operating regimes, drift of signal pairs, and loads."""

from dataclasses import replace

import numpy as np
from markupsafe import Markup

from rotorwatch.detectors.behaviour.overall import CLASSES
from rotorwatch.detectors.behaviour.regimes import USEFUL_VARIANCE_SHARE
from rotorwatch.domain.arrays import Plain, mean
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_HOUR
from rotorwatch.reports.charts import Axis, Limit, Scale, Series, columns, heat_map, plot
from rotorwatch.reports.charts.axes import figure
from rotorwatch.reports.charts.heat_map import HEAT
from rotorwatch.reports.page import moment, words
from rotorwatch.reports.tables import TextTable
from rotorwatch.reports.view import Fact, Section, TurbineView, percent

INDICES = (
    *("regime_share", "critical_count", "ali", "condition_class", "drift_c", "drift_gap", "drift_rate"),
    *("load_deviation", "load_deviation_month", "kappa"),
)
_CLASSES = Scale(0, 2, colours=(HEAT[0], HEAT[2], HEAT[4]), steps=2, names=CLASSES)
_ALI = Scale(0, 1, colours=(HEAT[0], HEAT[0], HEAT[0], HEAT[0], HEAT[0], *HEAT[1:4]))
_REGIME_TONES = {"not_measured": "grey", "inconclusive": "c2", "critical": "critical", "accepted": "c3"}
_LOADS = {
    "near_rated_power": "Time above 90 % of rated power",
    "above_rated_wind": "Time above rated wind",
    "near_rated_speed": "Time above 90 % of rated speed",
    "power_factor_deficit": "1 − power factor",
    "energy_ratio": "Actual over expected energy",
}


def overall_condition(turbine: TurbineView) -> Section:
    view, overall = turbine.whole, turbine.whole.details.get("overall_condition")
    note = "The weighted share of unusual readings in 24 hours. Healthy is 0.5 (yaw error 0.68), not 0."
    bands = turbine.bands("condition")
    levels = turbine.heat("Abnormal level index (ALI)", "ali", _ALI, bands=bands, note=note)
    classes = np.fmax.reduce(view.daily["condition_class"].values[turbine.position], 0, initial=np.nan)
    # The class is never shown without the details that hold its caveat.
    if not overall or not np.isfinite(classes).any():
        return Section("Overall condition", charts=[levels])
    strip = heat_map("Class, each day's mean", ["Class"], [classes], view.period, _CLASSES, bands=bands)
    latest = overall["latest"][turbine.position] or "not known"
    intro = f"The latest class is {latest}; it raises no alarm by itself. {overall['caveat']}"
    return Section("Overall condition", intro, charts=[strip, levels])


def operating_regimes(turbine: TurbineView) -> Section:
    regimes, at = turbine.whole.details.get("regimes"), turbine.position
    if not regimes or "regime_share" not in turbine.whole.daily:
        return Section("Operating regimes")
    daily, limit, held = turbine.whole.daily, regimes["chart"]["limit"], regimes["variance_share"][at]
    periods = regimes["critical_periods"][at]
    weak = "too little: read these with care" if held < USEFUL_VARIANCE_SHARE else "useful from 60 %"
    facts = [
        Fact("Critical records", percent(float(mean(turbine.values("regime_share", "critical"), 0)))),
        Fact("Last critical period", *_period(max(periods))) if periods else Fact("Critical periods", "none"),
        Fact("Variance that the regimes hold", percent(held, 0), weak),
    ]
    among = turbine.whole.farm.behaviour.regimes.among_records
    span = "three hours" if among == 3 * SLOTS_PER_HOUR else f"{among * SLOT_S // 60} minutes"
    peak = turbine.lines(
        f"Critical records in {span}",
        {turbine.name: turbine.values("critical_count")},
        Axis("daily mean of the peaks", low=0, high=among),
        bands=turbine.bands("performance"),
    )
    shares = {
        words(name): 100 * daily.monthly_means(turbine.values("regime_share", name)) for name in _REGIME_TONES
    }
    own = zip(
        *(regimes["regimes"][key][at] for key in ("record_share", "mean_power_kw", "floor_kw")), strict=True
    )
    rows = [
        (str(number), percent(share), f"{figure(power)} kW", f"{figure(floor)} kW")
        for number, (share, power, floor) in enumerate(own, 1)
    ]
    y = Axis(unit="%", low=0, high=100)
    return Section(
        "Operating regimes",
        "A record is critical when its power is below the floor learnt for its way of running. "
        f"{limit} such records in {span} make a critical period.",
        facts,
        [_control_chart(regimes["chart"], at, among, span), peak],
        "The regimes, and classes by month",
        [
            columns("Records by class", list(daily.months), shares, y, tones=list(_REGIME_TONES.values())),
            TextTable("Regimes", ("Regime", "Records", "Mean power", "Floor"), rows),
        ],
    )


def _period(period: list[int]) -> tuple[str, str]:
    day, _, time = moment(period[0]).rpartition(" ")
    return day, f"from {time}, for {figure((period[1] - period[0]) / 3600)} h"


def _control_chart(chart: Plain, position: int, among: int, span: str) -> Markup:
    if chart["end"] is None:
        return Markup()
    counts = chart["counts"][position]
    times = chart["end"] - SLOT_S * np.arange(len(counts))[::-1]
    series = [
        Series(words(name), times, counts[:, at], tone=_REGIME_TONES[name])
        for at, name in enumerate(chart["classes"])
    ]
    return plot(
        "The last 48 hours",
        series,
        Axis(kind="time"),
        Axis(f"records in the trailing {span}", low=0, high=among),
        limits=[Limit(chart["limit"], "critical period")],
        height=140,
    )


def drift(turbine: TurbineView) -> Section:
    daily, charts = turbine.whole.daily, []
    for name, pair in turbine.whole.details.get("pair_drift", {}).get("pairs", {}).items():
        size, gap = turbine.values("drift_c", name), turbine.values("drift_gap", name)
        ends = np.isfinite(size)
        if ends.any():
            rate = figure(pair["rate"][turbine.position])
            trend = f" Lately c changes by {rate} {pair['y_unit']} in 30 days." if rate != "–" else ""
            times, note = daily.times[ends], f"{pair['y']} against {pair['x']}.{trend}"
            series = [
                Series("c", times, size[ends], "marked"),
                Series("Signed gap", times, gap[ends], "marked"),
            ]
            y = Axis(unit=pair["y_unit"])
            charts.append(plot(words(name), series, turbine.whole.period, y, note=note, height=140))
    intro = (
        "c is the mean gap between the present curve of two signals and a reference. It shows a change of "
        "behaviour, not a fault: a repair or a controller update raises it too."
    )
    return Section("Drift", intro, charts=charts)


def load_statistics(turbine: TurbineView) -> Section:
    loads, at = turbine.whole.details.get("loads"), turbine.position
    if not loads or not np.isfinite(loads["values"][at]).any():
        return Section("Loads")
    rows, monthly = [], []
    for column, (name, unit) in enumerate(loads["statistics"].items()):
        label, factor, y = _LOADS.get(name, words(name)), 1, Axis("minus the farm mean", unit)
        if unit == "1":
            factor, y = 100, replace(y, unit="%")
        values, deviations = (factor * loads[key][at, :, column] for key in ("values", "deviations"))
        if np.isfinite(values).any():
            own, apart = float(mean(values, 0)), float(mean(deviations, 0))
            rows.append((label, f"{figure(own)} {y.unit}", f"{'+' * (apart > 0)}{figure(round(apart, 2))}"))
        if np.isfinite(deviations).any():
            monthly.append(columns(label, loads["months"], {label: deviations}, y, height=100))
    months = f"Mean of {loads['months'][0]} to {loads['months'][-1]}"
    return Section(
        "Loads",
        "Context, not alarms: how hard this turbine works while producing, beside the rest of the farm.",
        charts=[TextTable(months, ("Statistic", turbine.name, "Minus the farm mean"), rows)],
        more_title="By month, and dissimilarity κ",
        more=[*monthly, _kappa(turbine, loads)],
    )


def _kappa(turbine: TurbineView, loads: Plain) -> Markup:
    usual = mean(loads["kappa"], 0)
    ratio = loads["kappa"][turbine.position] / np.where(usual > 0, usual, np.nan)
    if not np.isfinite(ratio).any():
        return Markup()
    return heat_map(
        "Dissimilarity κ, over the farm's mean",
        loads["kappa_signals"],
        ratio.T,
        Axis(names=loads["months"]),
        Scale(0, 3, "×", (HEAT[0], HEAT[0], HEAT[2], HEAT[4]), 60),
        note="κ is the median of a turbine's daily distances to the others in one signal. 1 is typical.",
    )
