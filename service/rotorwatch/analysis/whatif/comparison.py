"""Each scenario's energy and net present value, against repairing at once."""

import numpy as np

from rotorwatch.analysis.whatif.cash import earnings_per_mwh, net_present_value, real_cash
from rotorwatch.analysis.whatif.production import Production
from rotorwatch.analysis.whatif.study import Scenario, Study
from rotorwatch.domain.arrays import Floats, Ints, Plain, months
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.base import unknown
from rotorwatch.domain.time import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_DAY, iso, to_datetime, to_seconds
from rotorwatch.models.reliability.availability import Tally
from rotorwatch.models.reliability.stops import UNCLASSIFIED, logged_events

_MWH_PER_KW_SLOT = SLOT_S / HOUR_S / 1000
_USUAL_DELAYS_DAYS = (10, 30, 90)
_NEGLIGIBLE_LOSS = 0.005


def compare(
    history: History,
    study: Study,
    prices: tuple[Ints, Floats] | None = None,
    start: int | None = None,
    until: int | None = None,
) -> Plain:
    """The first scenario is the baseline. A study that lists none gets some usual ones."""
    farm = history.farm
    turbine = study.turbine or farm.turbines[0]
    if turbine not in farm.turbine_index:
        raise UserError(unknown("turbine", turbine, farm.turbines))
    production = Production(history, study, turbine, start, until)
    case = _Case(production, study, prices)
    outcomes = [case.outcome(one) for one in (Scenario(), *(study.scenarios or case.usual_scenarios()))]
    for one in outcomes:
        one["energy_change_mwh"] = one["energy_mwh"] - outcomes[0]["energy_mwh"]
        one["npv_change"] = one["npv"] - outcomes[0]["npv"]
    remarks = production.remarks + case.remarks()
    logged = Tally.of(logged_events(history).get(turbine, []), int(production.times[0]), case.end)
    if unclassified := logged.hours(UNCLASSIFIED):
        remarks.append(
            f"{unclassified:,.1f} h of {turbine}'s status log are unclassified and count as running; "
            "curtailment among them would lower its curve. `rotorwatch reliability --explain` lists the rows"
        )
    for one in outcomes:
        if one["delay_days"] and 0 < one["npv_change"] <= outcomes[0]["downtime_cost"] - one["downtime_cost"]:
            remarks.append(
                f"{one['name']!r} gains only because its stop falls on days that were calmer or cheaper"
            )
    return {
        "turbine": turbine,
        "from": iso(production.times[0]),
        "until": iso(case.end),
        "currency": study.money.currency,
        "loss_percent": 100 * production.loss_share(production.degraded) if study.has_fault else None,
        "unclassified_hours": unclassified,
        "scenarios": outcomes,
        **case.daily_costs(),
        "remarks": remarks,
    }


class _Case:
    def __init__(self, production: Production, study: Study, prices: tuple[Ints, Floats] | None) -> None:
        self._production, self._study, self._times = production, study, production.times
        start, self.end = int(self._times[0]), int(self._times[-1]) + SLOT_S
        began = max(start, to_seconds(study.degraded_from)) if study.degraded_from else start
        self._found = to_seconds(study.found) if study.found else began
        if not start - DAY_S <= self._found < self.end:
            raise UserError(
                f"the fault is found at {iso(self._found)}, outside the period from {iso(start)} to "
                f"{iso(self.end)}; give --found a time within it, such as the same day of an earlier year"
            )
        self._found = max(self._found, start)
        self._month = months(self._times) - months(self._times[:1])
        self._earnings = earnings_per_mwh(self._times, study.money, prices)
        self._prices_unused = prices is not None and study.money.tariff_per_mwh is not None
        always = np.ones(len(self._times), bool)
        self._healthy_mwh = production.power_kw() * _MWH_PER_KW_SLOT
        degraded_mwh = production.power_kw((always, production.degraded)) * _MWH_PER_KW_SLOT
        self._lost_mwh = self._healthy_mwh - degraded_mwh

    def usual_scenarios(self) -> list[Scenario]:
        spare_days = (self.end - self._found) / DAY_S - self._study.downtime_days
        delays = [Scenario(delay_days=days) for days in _USUAL_DELAYS_DAYS if self._study.has_fault]
        usual = (*delays, Scenario(extra_downtime_days=1))
        return [one for one in usual if one.delay_days + one.extra_downtime_days <= spare_days]

    def outcome(self, scenario: Scenario) -> Plain:
        production, study, times = self._production, self._study, self._times
        repair = self._next(scenario.month) + scenario.delay_days * DAY_S
        restart = repair + (study.downtime_days + scenario.extra_downtime_days) * DAY_S
        if restart > self.end or repair >= self.end:
            raise UserError(
                f"scenario {scenario.title!r}: the repair would end at {iso(restart)}, after the period "
                f"does ({iso(self.end)}); add records, or give an earlier --found"
            )
        waiting = (times >= self._found) & (times < repair)
        conditions = [(waiting | (production.was_degraded & (times < self._found)), production.degraded)]
        if scenario.icing_days:
            conditions.append(production.icing(scenario.icing_days))
        if scenario.sector is not None:
            conditions.append(production.sector(scenario.sector))
        stopped_s = np.clip(restart - times, 0, SLOT_S) - np.clip(repair - times, 0, SLOT_S)
        possible_mwh = production.power_kw(*conditions) * _MWH_PER_KW_SLOT
        energy_mwh = possible_mwh * (1 - stopped_s / SLOT_S)
        gross = energy_mwh * self._earnings
        gross[int(repair - times[0]) // SLOT_S] -= study.repair_cost
        cash = self._monthly(gross)
        delay_days = (repair - self._found) / DAY_S
        return {
            "name": scenario.title,
            "repair": iso(repair),
            "delay_days": delay_days,
            "energy_mwh": float(energy_mwh.sum()),
            "npv": net_present_value(cash, study.money),
            "downtime_cost": self._worth(possible_mwh - energy_mwh),
            "delay_cost_per_day": self._worth(self._lost_mwh * waiting) / delay_days if delay_days else None,
            "monthly_cash": cash.tolist(),
        }

    def daily_costs(self) -> Plain:
        """What a day of running degraded and a day of standing still cost after tax, undiscounted."""
        kept = self._earnings * (1 - self._study.money.tax_percent / 100)
        amounts = {"downtime_mwh": self._healthy_mwh, "downtime_cost": self._healthy_mwh * kept}
        if self._study.has_fault:
            amounts |= {"delay_mwh": self._lost_mwh, "delay_cost": self._lost_mwh * kept}

        def per_day(label: str, unit: str) -> list[Plain]:
            periods = self._times.astype("datetime64[s]").astype(f"datetime64[{unit}]")
            names, group, slots = np.unique(periods, return_inverse=True, return_counts=True)
            means = {key: np.bincount(group, one) / slots * SLOTS_PER_DAY for key, one in amounts.items()}
            return [
                {label: str(name), **{key: float(one[at]) for key, one in means.items()}}
                for at, name in enumerate(names)
            ]

        average = {key: float(one.mean() * SLOTS_PER_DAY) for key, one in amounts.items()}
        delay_cost = average.get("delay_cost", 0)
        return {
            "average_day": average,
            "delay_days_per_downtime_day": average["downtime_cost"] / delay_cost if delay_cost > 0 else None,
            "months": per_day("month", "M"),
            "days": per_day("day", "D"),
        }

    def remarks(self) -> list[str]:
        production, study, remarks = self._production, self._study, []
        if self._prices_unused:
            remarks.append("the tariff replaces the market's price, so the file of prices is not used")
        if study.degraded_from and production.loss_share(production.degraded) < _NEGLIGIBLE_LOSS:
            remarks.append("the degraded period's power curve is hardly worse than normal; check its dates")
        if any(one.icing_days for one in study.scenarios) and not study.icing_loss_percent:
            remarks.append(
                f"the power curve of icing weather is {production.loss_share(production.icing(1)[1]):.1%} "
                "below normal while the turbine runs; --icing-loss-percent sets a heavier loss"
            )
        return remarks

    def _monthly(self, gross: Floats) -> Floats:
        cash = np.bincount(self._month, real_cash(gross, self._month, self._study.money))
        return cash.astype(np.float64)

    def _worth(self, energy_mwh: Floats) -> float:
        return net_present_value(self._monthly(energy_mwh * self._earnings), self._study.money)

    def _next(self, month: int | None) -> int:
        found = to_datetime(self._found)
        if month is None or month == found.month:
            return self._found
        return to_seconds(found.replace(found.year + (month < found.month), month, 1, 0, 0, 0))
