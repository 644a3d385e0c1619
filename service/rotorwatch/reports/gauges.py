"""The names and labels of a farm's metrics, which the service and a replay's history share."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, get_args

from rotorwatch.alarms.history import raised_at
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Outcome
from rotorwatch.domain.outputs import AlarmEvent, Index, Severity
from rotorwatch.engine.status import FarmStatus
from rotorwatch.reports.health import State, health

_INDEX, _RESIDUAL = "rotorwatch_index", "rotorwatch_residual_celsius"
INDEX_FAMILIES = {
    _INDEX: "The latest value of each of the engine's indices.",
    _RESIDUAL: "Measured minus expected temperature.",
}


class Gauge(NamedTuple):
    name: str
    meaning: str
    labels: str
    """Their names, with spaces between."""
    samples: Iterable[tuple[tuple[str, ...], float]]


class FarmGauges:
    def __init__(self) -> None:
        self._counted: dict[str, tuple[FarmStatus, dict[str, int]]] = {}

    def of(
        self, farms: Sequence[FarmStatus], now: float, stranded: Sequence[AlarmEvent] = ()
    ) -> Iterator[Gauge]:
        """`stranded` are the open alarms of farms that have no status."""
        statuses = [(status.farm.name, status) for status in farms]
        turbines = [
            ((farm, name), status.latest[at], status.learning[at])
            for farm, status in statuses
            for at, name in enumerate(status.farm.turbines)
        ]
        alarms = [*(alarm for status in farms for alarm in status.alarms), *stranded]
        tally = Counter((alarm.farm, alarm.turbine, alarm.severity) for alarm in alarms)
        self._counted = counted = {farm: (status, self._unjudged(status)) for farm, status in statuses}

        yield Gauge(
            "rotorwatch_alarm",
            "1 for each open alarm.",
            "farm turbine component category severity state alarm_id",
            (
                ((a.farm, a.turbine, a.component, a.category, a.severity, a.state, a.alarm_id), 1)
                for a in alarms
            ),
        )
        yield Gauge(
            "rotorwatch_alarm_raised_timestamp_seconds",
            "Event time at which each open alarm was raised.",
            "farm turbine component category alarm_id",
            (((a.farm, a.turbine, a.component, a.category, a.alarm_id), raised_at(a)) for a in alarms),
        )
        yield Gauge(
            "rotorwatch_open_alarms",
            "Open alarms, including acknowledged and shelved ones.",
            "farm turbine severity",
            (((*key, s), tally[*key, s]) for key, _, _ in turbines for s in get_args(Severity)),
        )
        yield Gauge(
            "rotorwatch_data_age_seconds",
            "Wall-clock time minus the time of the turbine's newest record.",
            "farm turbine",
            ((key, now - latest) for key, latest, _ in turbines if latest is not None),
        )
        yield Gauge(
            "rotorwatch_learning",
            "1 while the turbine is still learning what is normal.",
            "farm turbine",
            ((key, learning) for key, _, learning in turbines),
        )
        yield Gauge(
            "rotorwatch_verdicts",
            "Alarms in the farm's history that were closed with this verdict.",
            "farm verdict",
            (((farm, one), s.history.verdicts()[one]) for farm, s in statuses for one in get_args(Outcome)),
        )
        yield Gauge(
            "rotorwatch_known_fault",
            "1 for each confirmed fault that waits for its repair.",
            "farm turbine component category",
            (((farm, a.turbine, a.component, a.category), 1) for farm, s in statuses for a in s.known_faults),
        )
        yield Gauge(
            "rotorwatch_distrusted_signal",
            "1 for each signal that is not used until its repair.",
            "farm turbine component signal",
            (((farm, d.turbine, d.component, d.signal), 1) for farm, s in statuses for d in s.distrusted),
        )
        yield Gauge(
            "rotorwatch_detector_off",
            "1 if the detector does not run on this farm, else 0.",
            "farm detector",
            (((farm, name), name in s.off) for farm, s in statuses for name in sorted({*s.running, *s.off})),
        )
        yield Gauge(
            "rotorwatch_changed_settings",
            "Settings that differ from those under which the farm's bundle was trained.",
            "farm",
            (((farm,), len(status.changed_settings)) for farm, status in statuses),
        )
        yield Gauge(
            "rotorwatch_window_end_timestamp_seconds",
            "Event time at which the farm's last closed window ends.",
            "farm",
            (((farm,), status.closed) for farm, status in statuses if status.closed is not None),
        )
        yield Gauge(
            "rotorwatch_unjudged_parts",
            "Parts of the turbine that the status page shows as having no data to judge by.",
            "farm turbine",
            (((farm, name), count) for farm, (_, own) in counted.items() for name, count in own.items()),
        )

    def _unjudged(self, status: FarmStatus) -> dict[str, int]:
        """Counted anew only when the farm has changed."""
        if (known := self._counted.get(status.farm.name)) and known[0] is status:
            return known[1]
        counts = {}
        for row in health(status).rows:
            unseen = State.OFF if row.state is State.OFF else State.NO_DATA
            counts[row.turbine] = sum(cell.state is unseen for cell in row.cells)
        return counts


def newest_columns(indices: Iterable[Index]) -> Iterator[tuple[Index, dict[int, str]]]:
    """After a change of signals an index exists twice for a while, and the newer one counts."""
    seen: set[tuple[str, str]] = set()
    for index in sorted(indices, key=lambda index: -index.time):
        yield (
            index,
            {at: signal for at, signal in enumerate(index.signals) if (index.name, signal) not in seen},
        )
        seen.update((index.name, signal) for signal in index.signals)


def index_labels(farm: Farm, name: str, signal: str) -> dict[str, str]:
    """For each metric that carries this index, its labels besides farm and turbine."""
    labels = {_INDEX: label_text(signal=signal, index=name)}
    if name == "residual" and signal in farm.tags:
        labels[_RESIDUAL] = label_text(component=farm.owner[signal], signal=signal)
    return labels


def label_text(**labels: str) -> str:
    return ",".join(f'{name}="{_escaped(value)}"' for name, value in labels.items())


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace("\n", "\\n").replace('"', '\\"')
