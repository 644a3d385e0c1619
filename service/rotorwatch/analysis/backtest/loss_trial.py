"""Inject losses into a farm's records at random turbines and dates, and see what the engine makes of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rotorwatch.analysis.backtest.episodes import Episode, episodes
from rotorwatch.analysis.backtest.fault_trial import unit_scale
from rotorwatch.analysis.replay import replay
from rotorwatch.detectors.performance.production import Production
from rotorwatch.detectors.registry import only
from rotorwatch.detectors.status.log import StatusLog
from rotorwatch.domain.config import Farm
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import TimedEvent
from rotorwatch.domain.records import Records
from rotorwatch.domain.signals import ROLES
from rotorwatch.domain.time import DAY_S, SLOT_S, SLOTS_PER_HOUR
from rotorwatch.models.bundle import Bundle
from rotorwatch.models.reliability.stops import NEVER

_BITING_RECORDS = 6 * SLOTS_PER_HOUR
_REST_S = 21 * DAY_S
_LONGEST_PAUSE_S = 10 * DAY_S
_ENERGY_TOLERANCE = 0.2


@dataclass(frozen=True)
class Kind:
    name: str
    days: int
    deadline_days: int | None = None
    """None for the cap, whose deadline is six hours of wind that makes it bite."""
    power_factor: float = 1
    cap_share: float = np.inf
    wind_factor: float = 1


KINDS = (
    Kind("cap at half of rated", 14, cap_share=0.5),
    Kind("10 % loss", 14, 7, power_factor=0.9),
    Kind("5 % loss", 30, 30, power_factor=0.95),
    Kind("anemometer 5 % high", 30, 30, wind_factor=1.05),
)
"""The last loses nothing, and should raise nothing."""


@dataclass(frozen=True)
class Injection:
    kind: Kind
    turbine: str
    start: int
    deadline: int
    lost_kwh: float


@dataclass(frozen=True)
class KindResult:
    kind: str
    is_loss: bool
    injected: int
    raised: int
    """By the deadline, at a time when the run without injections has no alarm on that turbine."""
    median_delay_days: float | None = None
    """Of those raised, from the start of the injection."""
    energy_ratio: float | None = None
    """Reported over injected energy, each summed over those raised."""
    median_energy_error: float | None = None
    energy_within_20_percent: int = 0


@dataclass(frozen=True)
class LossTrial:
    seed: int
    turbine_years: float
    alarms_per_turbine_year: float
    """Performance alarms in the run without injections."""
    kinds: list[KindResult]


def loss_trial(
    farm: Farm,
    bundle: Bundle,
    records: Records,
    seed: int = 0,
    runs: int = 12,
    events: Sequence[TimedEvent] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> LossTrial:
    """Replay `records`, which are in time order, once as they are and `runs` times with injections."""
    if Production.name not in bundle.models or Production.name in farm.detectors_off:
        reason = bundle.off.get(Production.name, "it is not running")
        raise UserError(f"the loss trial needs the {Production.name} detector: {reason}")
    if not len(records):
        raise UserError("the loss trial needs records to monitor; check the period")
    # Only the power curve raises performance alarms; the status log tells it of curtailment.
    farm = only(farm, *{Production.name, StatusLog.name}.difference(farm.detectors_off))

    def loss_alarms(records: Records) -> list[Episode]:
        result = replay(farm, bundle, records.batches(), events)
        told = (*result.outputs.alarms, *result.status.alarms)
        return episodes((event for event in told if event.component == "production"), NEVER)

    untouched = loss_alarms(records)
    outcomes = []
    for run in range(runs):
        spoilt, injections = inject(farm, records, np.random.default_rng([seed, run]))
        found = loss_alarms(spoilt)
        outcomes += [(injection, *outcome(injection, found, untouched)) for injection in injections]
        progress(run + 1, runs)
    years = len(np.unique(records.turbine)) * float(np.ptp(records.time) + SLOT_S) / (365 * DAY_S)
    kinds = [_tally(kind, [each for each in outcomes if each[0].kind == kind]) for kind in KINDS]
    return LossTrial(seed, years, len(untouched) / years, kinds)


def inject(farm: Farm, records: Records, random: np.random.Generator) -> tuple[Records, list[Injection]]:
    """Up to a third of the turbines are affected at a time, and each rests in between."""
    values = records.values.copy()
    power, wind = farm.column["power"], farm.column["wind_speed"]
    to_kw = unit_scale(farm, power)
    first, last = int(records.time[0]), int(records.time[-1])
    turbines = np.unique(records.turbine)
    lanes = np.full(max(len(turbines) // 3, 1), first + DAY_S)
    rested = np.full(len(turbines), first)
    injections: list[Injection] = []
    while True:
        lane, kind = lanes.argmin(), KINDS[int(random.integers(len(KINDS)))]
        start = max(lanes[lane], rested.min()) + random.integers(_LONGEST_PAUSE_S // SLOT_S) * SLOT_S
        end = start + kind.days * DAY_S
        if end > last:
            return replace(records, values=values), injections
        chosen = random.choice(np.flatnonzero(rested <= start))
        lanes[lane], rested[chosen] = end, end + _REST_S
        rows = np.flatnonzero(
            (records.turbine == turbines[chosen]) & (records.time >= start) & (records.time < end)
        )
        before = values[rows, power] * to_kw
        after = np.minimum(before * kind.power_factor, kind.cap_share * farm.rated_power_kw)
        bites = (after < before) & (before <= ROLES["power"].high * farm.rated_power_kw)
        if kind.deadline_days:
            deadline = start + kind.deadline_days * DAY_S
        elif bites.sum() >= _BITING_RECORDS:
            deadline = records.time[rows[bites][_BITING_RECORDS - 1]] + SLOT_S
        else:
            continue
        values[rows[bites], power] = after[bites] / to_kw
        values[rows, wind] *= kind.wind_factor
        lost_kwh = float((before - after)[bites].sum()) / SLOTS_PER_HOUR
        if lost_kwh or kind.wind_factor != 1:
            injections.append(
                Injection(kind, farm.turbines[turbines[chosen]], int(start), int(deadline), lost_kwh)
            )


def outcome(injection: Injection, found: list[Episode], untouched: list[Episode]) -> tuple[int | None, float]:
    """When the injection was raised, if by its deadline, and the energy that its alarms last reported."""
    end = injection.start + (injection.kind.days + 1) * DAY_S
    own = [one for one in found if one.turbine == injection.turbine and injection.start < one.raised <= end]
    anyway = [each for each in untouched if each.turbine == injection.turbine]
    times = [each.raised for each in own if not any(o.raised <= each.raised < o.cleared for o in anyway)]
    in_time = min((time for time in times if time <= injection.deadline), default=None)
    return in_time, sum(each.lost_kwh for each in own)


def _tally(kind: Kind, outcomes: list[tuple[Injection, int | None, float]]) -> KindResult:
    raised = [(time - each.start, kwh, each.lost_kwh) for each, time, kwh in outcomes if time is not None]
    result = KindResult(kind.name, kind.wind_factor == 1, len(outcomes), len(raised))
    if not raised:
        return result
    delays, reported, injected = np.array(raised).T
    result = replace(result, median_delay_days=float(np.median(delays) / DAY_S))
    if not result.is_loss:
        return result
    errors = np.abs(reported / injected - 1)
    return replace(
        result,
        energy_ratio=float(reported.sum() / injected.sum()),
        median_energy_error=float(np.median(errors)),
        energy_within_20_percent=int((errors <= _ENERGY_TOLERANCE).sum()),
    )
