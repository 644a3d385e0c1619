"""The backtest as tables, as JSON and as a page."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from math import isfinite, isinf

from markupsafe import Markup

from rotorwatch.analysis.backtest.episodes import judged_by, lead_days
from rotorwatch.analysis.backtest.loss_trial import LossTrial
from rotorwatch.analysis.backtest.study import Backtest, Figures, Setting, ShapeFigures
from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.events import Maintenance
from rotorwatch.domain.time import DAY_S, iso
from rotorwatch.reports.charts import Axis, Series, plot
from rotorwatch.reports.page import render
from rotorwatch.reports.tables import TextTable, number, percent


@dataclass(frozen=True)
class Evaluation:
    backtest: Backtest
    settings: list[Setting]
    losses: LossTrial | None

    @property
    def configured(self) -> Setting:
        return next(one for one in self.settings if one.sensitivity == self.backtest.farm.sensitivity)

    @property
    def uses_maintenance(self) -> bool:
        return any(isinstance(event, Maintenance) for event in self.backtest.events)

    @property
    def heading(self) -> str:
        test = self.backtest
        told = "using" if self.uses_maintenance else "without"
        period = f"{iso(test.start)[:10]} to {iso(test.end - 1)[:10]}"
        return (
            f"{test.farm.name}, {period}, {test.turbine_years:.1f} turbine-years, {told} maintenance events"
        )

    def tables(self) -> list[TextTable]:
        return [table for table in (*self._figures(), *self._logs(), *self._losses()) if table.rows]

    def document(self) -> Plain:
        """JSON has no infinity, so a median rise is null both for a miss and without ramps."""
        test = self.backtest
        return {
            "farm": test.farm.name,
            "from": iso(test.start),
            "until": iso(test.end),
            "turbine_years": test.turbine_years,
            "uses_maintenance": self.uses_maintenance,
            "sensitivity": test.farm.sensitivity,
            "total": asdict(self.configured.total),
            "components": {name: asdict(one) for name, one in self.configured.components.items()},
            "episodes": [
                {
                    key: iso(value) if isinstance(value, int) else value
                    for key, value in asdict(episode).items()
                    if key != "lost_kwh"
                }
                for episode in self.configured.episodes
            ],
            "verdicts": [
                one.model_dump(mode="json", include={"turbine", "component", "raised", "verdict"})
                | {"raised_in_backtest": bool(judged_by(one, self.configured.episodes))}
                for one in test.verdicts
            ],
            "shapes": {name: asdict(one) for name, one in self.configured.shapes.items()},
            "sweep": [{"sensitivity": one.sensitivity, **asdict(one.total)} for one in self.settings],
            "loss_trial": self.losses and asdict(self.losses),
        }

    def page(self) -> str:
        charts = []
        if self.configured.total.ramps:
            charts = [
                self._trade_off("Ramps caught", Axis("", "%", 0, 100), lambda one: 100 * one.caught),
                self._trade_off("Median rise when caught", Axis("", "K", 0), lambda one: one.median_rise_k),
            ]
        return render("evaluation.html", heading=self.heading, charts=charts, tables=self.tables())

    def _trade_off(self, title: str, y: Axis, figure: Callable[[Figures], float]) -> Markup:
        def line(label: str, settings: list[Setting]) -> Series:
            unexplained = [one.total.unexplained_per_turbine_year for one in settings]
            return Series(label, unexplained, [figure(one.total) for one in settings], "marked")

        lines = [line("Each sensitivity", self.settings), line("As configured", [self.configured])]
        return plot(title, lines, Axis("Unexplained episodes a turbine-year", low=0), y, height=240)

    def _figures(self) -> Iterator[TextTable]:
        setting = self.configured
        parts = [*setting.components.items(), ("all", setting.total)] if setting.components else []
        rows = ({"component": name, **_cells(figures)} for name, figures in parts)
        yield TextTable.of(f"Condition alarms at sensitivity {setting.sensitivity:g}", rows)
        yield TextTable(
            "Injected faults",
            ["shape", "injected", "caught", "median delay", "missed while in alarm anyway"],
            [
                [name, str(one.injected), percent(one.caught), _delay(name, one), str(one.masked)]
                for name, one in setting.shapes.items()
            ],
        )
        if len(self.settings) > 1 and parts:
            rows = ({"sensitivity": f"{one.sensitivity:g}", **_cells(one.total)} for one in self.settings)
            yield TextTable.of("Sensitivity against false alarms", rows)

    def _logs(self) -> Iterator[TextTable]:
        found, test = self.configured.episodes, self.backtest
        false = test.unexplained(found)
        episodes = (
            {
                "turbine": episode.turbine,
                "component": episode.component,
                "raised": iso(episode.raised)[:10],
                "near a failure": "no" if episode in false else "yes",
                "days open": number((episode.cleared - episode.raised) / DAY_S, 0),
            }
            for episode in found
        )
        yield TextTable.of("Episodes", episodes, text_columns=4)
        failures = (
            {
                "turbine": failure.turbine,
                "component": failure.component or "-",
                "date": iso(failure.seconds)[:10],
                "remark": failure.remark,
                "days of warning": "none" if (lead := lead_days(failure, found)) is None else number(lead, 0),
            }
            for failure in test.failures_in_period
        )
        yield TextTable.of("Logged failures", failures, text_columns=4)
        verdicts = (
            {
                "turbine": verdict.turbine,
                "component": verdict.component,
                "raised": f"{verdict.raised:%F}",
                "verdict": verdict.verdict,
                "raised in this backtest": "yes" if judged_by(verdict, found) else "no",
            }
            for verdict in test.verdicts
        )
        yield TextTable.of("Verdicts", verdicts, text_columns=5)

    def _losses(self) -> Iterator[TextTable]:
        if not self.losses:
            return
        untouched = f"{self.losses.alarms_per_turbine_year:.1f} performance alarms a turbine-year"
        rows = (
            {
                "kind": kind.kind if kind.is_loss else f"{kind.kind} (no loss)",
                "injected": str(kind.injected),
                "raised in time": f"{kind.raised} ({percent(kind.raised / kind.injected)})",
                "median delay days": number(kind.median_delay_days, 1),
                "reported / injected kWh": number(kind.energy_ratio, 2),
                "within 20 %": str(kind.energy_within_20_percent) if kind.is_loss else "-",
            }
            for kind in self.losses.kinds
            if kind.injected
        )
        yield TextTable.of(f"Injected losses (without them: {untouched})", rows)


def _delay(shape: str, figures: ShapeFigures) -> str:
    days = figures.median_delay_days
    if isinf(days):
        return "missed"
    return f"{days * DAY_S / 60:z.0f} minutes" if shape == "overheat" else f"{days:.1f} days"


def _cells(figures: Figures) -> dict[str, str]:
    return {
        "episodes": str(figures.episodes),
        "unexplained a turbine-year": number(figures.unexplained_per_turbine_year, 2),
        "time in alarm": percent(figures.time_in_alarm, 1),
        "ramps": str(figures.ramps),
        "caught": percent(figures.caught),
        "median rise K": "missed" if isinf(figures.median_rise_k) else number(figures.median_rise_k, 2),
        "failures": str(figures.failures),
        "warned": str(figures.warned),
        "by chance": number(figures.warned_by_chance, 1),
        "savings": f"{figures.savings:z,.0f}" if isfinite(figures.savings) else "-",
    }
