"""Temperatures against their models, the condition indices, and the comparison with peers."""

import numpy as np
from markupsafe import Markup

from rotorwatch.detectors.temperature.peers import Skip
from rotorwatch.domain.arrays import mean
from rotorwatch.reports.charts import Axis, Scale
from rotorwatch.reports.charts.heat_map import BLUES, COLD_TO_HOT, HEAT
from rotorwatch.reports.page import counted, words
from rotorwatch.reports.view import Section, TurbineView

INDICES = (
    *(
        "measured",
        "expected",
        "residual",
        "excess",
        "baseline",
        "alarm_score",
        "fleet_offset",
        "worth_a_look",
    ),
    *("theta_6h", "theta_12h", "theta_7d", "psi", "adf", "asf", "peer_skip"),
)
SCORE_SCALE = Scale(0, 1.5, steps=30)
_KELVIN = Scale(-10, 10, "K", COLD_TO_HOT, 100)
_OFFSET = Scale(-20, 20, "K", COLD_TO_HOT, 100)
# θ is a rank, so a healthy signal visits its lower half daily: only the top should catch the eye.
_THETA = Scale(0, 100, colours=(HEAT[0], HEAT[0], *HEAT[1:4]))
_SHOWN_UNFOLDED = 6
_RECENT_DAYS = 14
_SKIPPED = {
    Skip.TOO_FEW_RECORDS: "too few records",
    Skip.UNLIKE_ITS_PEERS: "wind or power unlike any neighbour's",
    Skip.LOW_POWER: "too little power",
}


def against_expected(turbine: TurbineView, tag: str, days: slice = slice(None)) -> Markup:
    """Expected includes the turbine's learnt offset, because alarms are judged and worded against that."""
    component = turbine.whole.farm.owner[tag]
    learnt = turbine.values("baseline", tag)
    last_known = np.maximum.accumulate(np.where(np.isfinite(learnt), np.arange(len(learnt)), 0))
    return turbine.lines(
        f"{words(component)}: {tag}",
        {"Measured": turbine.values("measured", tag)},
        Axis(unit="°C"),
        reference=("Expected", turbine.values("expected", tag) + np.nan_to_num(learnt[last_known])),
        bands=turbine.bands("condition", component),
        days=days,
    )


def above_normal(turbine: TurbineView, tag: str, days: slice) -> Markup:
    excess = "excess" in turbine.whole.daily
    return turbine.beside_farm(
        "Above its own normal" if excess else "Measured minus the model",
        "excess" if excess else "residual",
        Axis(unit="K"),
        signal=tag,
        bands=turbine.bands("condition", turbine.whole.farm.owner[tag]),
        days=days,
    )


def section(turbine: TurbineView) -> Section:
    bands = turbine.bands("condition")
    alarmed = {
        tag for one in turbine.episodes if one.alarm.category == "condition" for tag in one.alarm.signals
    }
    index = "excess" if "excess" in turbine.whole.daily else "residual"

    def interest(tag: str) -> tuple[bool, float]:
        lately = mean(turbine.values(index, tag)[-_RECENT_DAYS:], 0)
        return tag in alarmed, float(np.nan_to_num(lately, nan=-np.inf))

    tags = turbine.whole.farm.temperature_tags
    unfolded = set(sorted(tags, key=interest, reverse=True)[:_SHOWN_UNFOLDED])
    note = (
        "What alarms rest on: a week's warmth that the model, the turbine's past and the farm do not explain."
    )
    learnt = "The offset from the model that has been learnt as usual for this turbine."
    excess = turbine.heat("Above its own normal", "excess", _KELVIN, bands=bands, note=note)
    residual = turbine.heat("Measured minus the model", "residual", _KELVIN, bands=bands)
    fleet = "In the same conditions, with no allowance for this turbine's past, so an old fault shows too."
    offset = turbine.heat("Above the other turbines", "fleet_offset", _OFFSET, bands=bands, note=fleet)
    return Section(
        "Temperatures",
        "Daily means while producing. Expected is the model's value for that load and weather, plus the "
        "offset that is normal for this turbine.",
        charts=[
            excess or residual,
            offset,
            *(against_expected(turbine, tag) for tag in tags if tag in unfolded),
        ],
        more_title="The other temperatures, and residuals" if len(tags) > len(unfolded) else "Residuals",
        more=[
            *(against_expected(turbine, tag) for tag in tags if tag not in unfolded),
            residual if excess else Markup(),
            turbine.heat("Its own normal", "baseline", _KELVIN, note=learnt),
        ],
    )


def condition_indices(turbine: TurbineView) -> Section:
    hours = turbine.whole.farm.condition.short_window_hours

    def heat(title: str, index: str, scale: Scale, note: str) -> Markup:
        return turbine.heat(title, index, scale, bands=turbine.bands("condition"), note=note)

    theta = "θ ranks the gap from the model, and its growth, against the signal's past: 100 is the worst yet."
    psi = "ψ is the agreement of several models: it nears 100 only when the trusted ones all give a high θ."
    return Section(
        "Condition indices",
        "Supporting evidence. A healthy turbine has high days too; look for a streak along one row.",
        charts=[
            heat("θ over 7 days", "theta_7d", _THETA, theta),
            heat("ψ, the ensemble index", "psi", _THETA, psi),
        ],
        more_title=f"θ over {hours} hours, and the alarm score",
        more=[
            heat(f"θ over {hours} hours", f"theta_{hours}h", _THETA, "Each day's mean."),
            heat("Alarm score", "alarm_score", SCORE_SCALE, "1 raises an alarm."),
        ],
    )


def peers(turbine: TurbineView) -> Section:
    skips, bands = turbine.values("peer_skip"), turbine.bands("condition")
    most = min(max(len(turbine.whole.daily["adf"].signals) - 1, 1), 200)
    counts = {reason: int((skips == skip).sum()) for skip, reason in _SKIPPED.items()}
    skipped = "; ".join(f"{counted(count, 'day')} with {reason}" for reason, count in counts.items() if count)
    adf = "ADF counts the other signals that this one has moved away from, compared with two neighbours."
    asf = "ASF counts the other signals that this one has come unusually close to."
    return Section(
        "Peer factors",
        f"Not compared: {skipped}." if skipped else "",
        charts=[
            turbine.heat("ADF", "adf", Scale(0, most, "signals", steps=most), bands=bands, note=adf),
            turbine.heat("ASF", "asf", Scale(0, most, "signals", BLUES, most), bands=bands, note=asf),
        ],
    )
