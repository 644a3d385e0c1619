"""The state of every turbine and component. Normal is claimed only for what is being watched."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

from rotorwatch.alarms.distrust import Distrusted
from rotorwatch.detectors.temperature.fleet_offset import Offset
from rotorwatch.domain.config import STANDSTILL, Farm
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.domain.time import DAY_S, HOUR_S, spoken
from rotorwatch.engine.status import FarmStatus
from rotorwatch.models.temperature.drivers import speed_role

PRODUCTION, DATA = "production", "data"
SILENT_AFTER_S = 3 * HOUR_S
_RESULTS_WITHIN_S = 6 * HOUR_S
_JUDGED_WITHIN_S = 7 * DAY_S


class State(Enum):
    """Worst first. Each has a sign and a word, so that colour is never needed."""

    CRITICAL = "✕", "Critical", "an open alarm that needs prompt action"
    WARNING = "▲", "Warning", "an open alarm"
    KNOWN_FAULT = "■", "Known fault", "an alarm was confirmed, and no repair is logged"
    DATA_FAULT = "◆", "Data fault", "a sensor or the feed is at fault, and may hide a fault of the machine"
    NO_DATA = "?", "No data", "nothing recent to judge by"
    WORTH_A_LOOK = "◎", "Worth a look", "no alarm, but warmer than the same part on the other turbines"
    LEARNING = "…", "Learning", "still learning what is normal"
    NORMAL = "✓", "Normal", "watched, and no alarm is open"
    OFF = "–", "Off", "no running detector watches this"

    def __init__(self, sign: str, label: str, meaning: str) -> None:
        self.sign, self.label, self.meaning = sign, label, meaning

    @property
    def tone(self) -> str:
        return self.name.lower()

    @cached_property
    def rank(self) -> int:
        return list(State).index(self)


@dataclass(frozen=True)
class Cell:
    state: State
    reason: str = ""


_STALLED = Cell(State.NO_DATA, "Its worker is not taking in records.")


@dataclass(frozen=True)
class Row:
    turbine: str
    position: int
    cells: tuple[Cell, ...]

    @property
    def state(self) -> State:
        """Good data alone does not make a turbine normal."""
        judged = self.cells[:-1] if self.cells[-1].state is State.NORMAL else self.cells
        return min((cell.state for cell in judged), key=lambda state: state.rank)


@dataclass(frozen=True)
class Health:
    columns: tuple[str, ...]
    """The farm's components, then production, then the data itself."""
    rows: tuple[Row, ...]
    """Worst first."""

    @property
    def counts(self) -> dict[State, int]:
        return Counter(row.state for row in self.rows)

    @property
    def shown(self) -> list[State]:
        present = {cell.state for row in self.rows for cell in row.cells}
        return [state for state in State if state in present]


def alarm_state(alarm: AlarmEvent) -> State:
    if alarm.category == "data_quality":
        return State.DATA_FAULT
    return State.CRITICAL if alarm.severity == "critical" else State.WARNING


def health(status: FarmStatus, now: float | None = None, stalled: bool = False) -> Health:
    """Records are old or recent by `now`, and without it by the farm's own clock.

    `stalled` says that the farm's worker is not taking in records.
    """
    farm, now = status.farm, now or max(filter(None, (status.closed, *status.latest)), default=0)
    conditions = (alarm for alarm in _standing(status) if alarm.category == "condition")
    alarmed = (column for alarm in conditions for column in sorted(_columns(farm, alarm)))
    columns = (*dict.fromkeys((*farm.components, *farm.vibration.components, *alarmed)), PRODUCTION)
    turbines = [_Turbine(status, position, now, stalled) for position in range(len(farm.turbines))]
    # Any one turbine's ambient temperature will do for the models of all.
    air = farm.signals.get("ambient_temperature")
    airless = air is not None and not any(turbine.has_sound(air.tag) for turbine in turbines)
    rows = [
        Row(one.name, one.position, (*(one.cell(column, airless) for column in columns), one.data_cell()))
        for one in turbines
    ]
    rows.sort(key=lambda row: (row.state.rank, sorted(cell.state.rank for cell in row.cells)))
    return Health((*columns, DATA), tuple(rows))


def worth_a_look(status: FarmStatus) -> list[Offset]:
    """Without the parts that have an alarm or a known fault."""
    alarmed = {(one.turbine, column) for one in _standing(status) for column in _columns(status.farm, one)}
    return [one for one in status.worth_a_look if (one.turbine, one.component) not in alarmed]


class _Turbine:
    """What the farm's status says of one turbine."""

    def __init__(self, status: FarmStatus, position: int, now: float, stalled: bool) -> None:
        self.status, self.position, self.name = status, position, status.farm.turbines[position]
        self.latest = status.latest[position]
        self.recent = self.latest is not None and now - self.latest <= SILENT_AFTER_S
        self.unread = status.unread[position] if status.unread else ()
        self.alarms = [alarm for alarm in _standing(status) if alarm.turbine == self.name]
        self.data_faults = [alarm for alarm in self.alarms if alarm.category == "data_quality"]
        self.distrusted = [one for one in status.distrusted if one.turbine == self.name]
        self.faulty = {one.signal for one in self.distrusted}.union(*(a.signals for a in self.data_faults))
        self.silence = _STALLED if stalled else self._silence()

    def has_sound(self, tag: str) -> bool:
        return self.recent and tag not in self.faulty and tag not in self.unread

    def cell(self, column: str, airless: bool) -> Cell:
        farm = self.status.farm
        return (
            _alarmed([alarm for alarm in self.alarms if column in _columns(farm, alarm)])
            or _distrusted(
                [one for one in self.distrusted if _part(farm, one.signal, one.component) == column]
            )
            or self._unalarmed(column, airless)
        )

    def data_cell(self) -> Cell:
        off = self.status.off
        sound = Cell(State.OFF, off["sensors"]) if "sensors" in off else Cell(State.NORMAL)
        return _alarmed(self.data_faults) or _distrusted(self.distrusted) or self.silence or sound

    def _silence(self) -> Cell | None:
        if self.latest is None:
            return Cell(State.NO_DATA, "No record has arrived.")
        if not self.recent or any(alarm.component == "feed" for alarm in self.alarms):
            return Cell(State.NO_DATA, "Its records are missing, old, repeated or unusable.")
        if len(self.unread) == len(self.status.farm.tags):
            return Cell(State.NO_DATA, "Its latest records hold nothing usable.")
        return None

    def _unalarmed(self, column: str, airless: bool) -> Cell:
        status, farm = self.status, self.status.farm
        judges = [
            *(("lasting_rise", "sudden_rise") if column in farm.components else ()),
            *(("vibration",) if column in farm.vibration.components else ()),
            *(("power_curve",) if column == PRODUCTION else ()),
        ]
        reasons = [status.off[name] for name in judges if name in status.off]
        idle = len(reasons) == len(judges)
        if idle and not any(reason.startswith("learning") for reason in reasons):
            return Cell(State.OFF, reasons[0] if reasons else "")
        if blind := self.silence or self._lack_of_signals(column):
            return blind
        if airless and column in farm.components:
            return Cell(State.NO_DATA, "No turbine has a sound ambient temperature to judge it by.")
        if status.closed and (waited_s := (self.latest or 0) - status.closed) > _RESULTS_WITHIN_S:
            return Cell(
                State.NO_DATA, f"Not judged for {spoken(waited_s)}: the farm waits for other turbines."
            )
        if warm := [
            one for one in status.worth_a_look if (one.turbine, one.component) == (self.name, column)
        ]:
            told = (f"{one.signal} runs {one.kelvin:.1f} K above the other turbines." for one in warm)
            return Cell(State.WORTH_A_LOOK, "\n".join(told))
        if idle or status.learning[self.position]:
            return Cell(State.LEARNING)
        judged = status.judged[column][self.position] if column in status.judged else None
        if judged is None:
            return Cell(
                State.NO_DATA, "Not judged yet: it has no model, or too few readings while producing."
            )
        if (since_s := (status.closed or judged) - judged) > _JUDGED_WITHIN_S:
            return Cell(State.NO_DATA, f"Not judged for {spoken(since_s)}: too few readings while producing.")
        return Cell(State.NORMAL)

    def _lack_of_signals(self, column: str) -> Cell | None:
        """A column needs all the signals that it is judged with, and one of its own temperatures."""
        farm = self.status.farm
        roles = ("power", "wind_speed") if column == PRODUCTION else ("power", speed_role(farm))
        needed = [farm.signals[role].tag for role in roles if role in farm.signals]
        own = [signal.tag for signal in farm.temperatures.get(column, ())]
        lacking = [tag for tag in needed if tag in self.unread] + (
            own if set(own) <= set(self.unread) else []
        )
        if lacking:
            return Cell(State.NO_DATA, f"Its latest records hold no usable {', '.join(lacking)}.")
        if faulty := [tag for tag in needed if tag in self.faulty]:
            return Cell(State.DATA_FAULT, f"It cannot be judged without a sound {' and '.join(faulty)}.")
        return None


def _standing(status: FarmStatus) -> tuple[AlarmEvent, ...]:
    return *status.alarms, *status.known_faults


def _columns(farm: Farm, alarm: AlarmEvent) -> set[str]:
    if alarm.component in ("signals", farm.shared_cooling):
        return {farm.owner[tag] for tag in alarm.signals if tag in farm.owner}
    if alarm.category != "data_quality":
        return {PRODUCTION if alarm.component == STANDSTILL else alarm.component}
    return {PRODUCTION if alarm.component == "power" else _part(farm, alarm.component, alarm.component)}


def _part(farm: Farm, signal: str, otherwise: str) -> str:
    """What befalls a vibration sensor is shown under its component."""
    sensor = farm.vibration.sensors.get(signal)
    return sensor.component if sensor else otherwise


def _alarmed(alarms: list[AlarmEvent]) -> Cell | None:
    """Of open alarms and known faults."""

    def state(alarm: AlarmEvent) -> State:
        return State.KNOWN_FAULT if alarm.state == "cleared" else alarm_state(alarm)

    ranked = sorted(alarms, key=lambda alarm: state(alarm).rank)
    return Cell(state(ranked[0]), "\n".join(alarm.summary for alarm in ranked)) if ranked else None


def _distrusted(signals: list[Distrusted]) -> Cell | None:
    told = "\n".join(
        f"{one.signal} is distrusted, and not used until its repair is logged." for one in signals
    )
    return Cell(State.DATA_FAULT, told) if signals else None
