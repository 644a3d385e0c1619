"""Status events in the stream: they mask stops and curtailment, and give availability, MTBF and MTTR."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.base import Detector
from rotorwatch.detectors.window import RECENT_HOURS, Window
from rotorwatch.domain.arrays import Flags, Floats, Plain
from rotorwatch.domain.events import Status, TimedEvent
from rotorwatch.domain.history import History
from rotorwatch.domain.period import Logged
from rotorwatch.domain.time import DAY_S, HOUR_S, STEP_HOURS, STEP_S, STEP_SLOTS
from rotorwatch.models.reliability.availability import Tally, farm_summary
from rotorwatch.models.reliability.status_mapping import StatusMapping
from rotorwatch.models.reliability.stops import Span, StopLog, logged_events, marks, shows_ends, stated_end

REVISABLE_S = 30 * DAY_S
"""Events are kept this long, so that a late one still corrects the figures. Older time is summed up."""
MOST_EVENTS = 2000
"""Per turbine. A log that holds more is summed up sooner."""

_NO_RULE = "No status event fits a rule; add rules under reliability.states."
_WORTH_A_NOTE_HOURS = 0.05
_PLANNED = "maintenance", "requested", "weather"
_DAILY = {"availability": "availability", "stops": "stops", "unclassified_hours": "unclassified_hours"}
_TRAILING = {
    "availability_30d": "availability",
    "mtbf_30d_hours": "mtbf_hours",
    "mttr_30d_hours": "mttr_hours",
    "unclassified_30d_hours": "unclassified_hours",
}


class Planned(NamedTuple):
    stopped: Flags
    """(turbine, slot) of this window: stopped for maintenance, on request or for the weather."""


class StatusLog(Detector):
    """Marks the records of logged stops and curtailment, and gives availability as IEC 61400-26-1 has it.

    >>> stopped, curtailed = marks([Span(900, 1500, "fault")], 0, np.zeros(6))
    >>> stopped.tolist()
    [False, True, True, False, False, False]

    The notes stay empty until the first event. Then they hold:

    `since` and `heard`, the first and last time in the farm's log; `silences`, its long gaps; `now`;
    whether the log `has_ends`; and by turbine a `log`, a `tally` of the time up to `settled`, and whether
    an event may touch the next step.
    """

    name = "status_log"
    learns = False
    provides = (Logged, Planned)
    trained_under = ("reliability.states", "reliability.use_defaults")

    @cached_property
    def _mapping(self) -> StatusMapping:
        return StatusMapping(self.farm.reliability)

    @classmethod
    def marks(cls, history: History) -> Logged:
        """What `update` would have marked, for a whole history at once."""
        farm = history.farm
        if "power" not in farm.column or not (events := logged_events(history)):
            return Logged()
        marked = [
            marks(events.get(name, []), history.start, load)
            for name, load in zip(farm.turbines, history.role("power") / farm.rated_power_kw, strict=True)
        ]
        return Logged(*np.swapaxes(marked, 0, 1))

    def receive(self, event: TimedEvent, now: int) -> None:
        if not isinstance(event, Status):
            return
        notes, meaning = self.memory.notes, self._mapping.meaning(event)
        start, end = event.seconds, stated_end(event)
        if not notes:
            notes.update(since=start, heard=start, now=now, silences=[], turbines={}, understood=False)
        notes["silences"] += self._silence_until(start)
        notes["heard"] = max(notes["heard"], start, end or 0)
        notes["understood"] |= meaning.state is not None
        if "has_ends" not in notes:  # nor is it in the state of earlier releases
            notes["has_ends"] = any(StopLog(one["log"]).holds_ends() for one in notes["turbines"].values())
        notes["has_ends"] |= shows_ends(event, meaning)
        fresh = {"log": {}, "tally": Tally().dump(), "settled": notes["since"], "active": False}
        turbine = notes["turbines"].setdefault(event.turbine, fresh)
        # Whatever ended an open event of the summed-up past has been forgotten.
        if (end or start) >= turbine["settled"] or not turbine["tally"]["period_s"]:
            log = self._log(turbine)
            turbine["active"] |= log.add(event, meaning)
            if crowded := log.crowded_until(MOST_EVENTS):
                self._settle(turbine, crowded)

    def update(self, window: Window) -> None:
        notes = self.memory.notes
        if not notes:
            return
        notes["now"] = window.end
        stopped, curtailed = window.last(STEP_HOURS).logged
        window.results.provide(planned := Planned(np.zeros_like(stopped)))
        for row, turbine in self._turbines():
            if turbine["active"]:
                stopped[row], curtailed[row], planned.stopped[row] = self._follow(turbine, row, window)
        if window.end % DAY_S == 0:
            self._end_day(window)

    def details(self) -> Plain:
        notes = self.memory.notes
        if not notes:
            return {}
        tallies = {self.farm.turbines[row]: self._sum(one, notes["now"]) for row, one in self._turbines()}
        return farm_summary(tallies, notes["since"], notes["now"], notes["understood"])

    def _turbines(self) -> list[tuple[int, Plain]]:
        heard = self.memory.notes["turbines"]
        return [(row, heard[name]) for row, name in enumerate(self.farm.turbines) if name in heard]

    def _log(self, turbine: Plain) -> StopLog:
        return StopLog(turbine["log"], self.memory.notes.get("has_ends", False))

    def _silence_until(self, time: int) -> list[list[int]]:
        heard = self.memory.notes["heard"]
        return [[heard, time]] if time - heard > self.farm.reliability.longest_silence_days * DAY_S else []

    def _events(self, turbine: Plain) -> list[Span]:
        silences = self.memory.notes["silences"] + self._silence_until(self.memory.notes["now"])
        return self._log(turbine).events() + [Span(start, end, "no_information") for start, end in silences]

    def _follow(self, turbine: Plain, row: int, window: Window) -> tuple[Flags, Flags, Flags]:
        """The slots of this step that a stop touches, that curtailment does, and that a planned stop does."""
        load: Floats = np.zeros(STEP_SLOTS)
        log = self._log(turbine)
        if "power" in self.farm.column:
            load = window.role("power", RECENT_HOURS)[row] / self.farm.rated_power_kw
            log.observe(window.end - RECENT_HOURS * HOUR_S, load)
        events = log.events()
        turbine["active"] = any(event.end > max(window.end, event.start) for event in events)
        step, planned = (window.end - STEP_S, load[-STEP_SLOTS:]), [e for e in events if e.state in _PLANNED]
        return *marks(events, *step), marks(planned, *step)[0]

    def _end_day(self, window: Window) -> None:
        notes, now = self.memory.notes, window.end
        values = {name: np.full(len(self.farm.turbines), np.nan) for name in (*_DAILY, *_TRAILING)}
        for row, turbine in self._turbines():
            self._settle(turbine, now - REVISABLE_S)
            events, settled = self._events(turbine), turbine["settled"]
            day = Tally.of(events, max(now - DAY_S, settled), now, continued=now - DAY_S > notes["since"])
            for names, tally in ((_DAILY, day), (_TRAILING, Tally.of(events, settled, now))):
                figures = tally.figures()
                for name, figure in names.items():
                    values[name][row] = figures[figure] if figures["known_hours"] else np.nan
        del notes["silences"][:-MOST_EVENTS]
        unclassified = self._unclassified(values["unclassified_30d_hours"])
        window.note(self.name, unclassified if notes["understood"] else f"{_NO_RULE} {unclassified}".strip())
        for name, column in values.items():
            if notes["understood"] or name.startswith("unclassified"):
                window.publish(name, column)

    def _unclassified(self, hours: Floats) -> str:
        if (total := np.nansum(hours)) < _WORTH_A_NOTE_HOURS:
            return ""
        return (
            f"{total:,.1f} h of the last 30 days are unclassified, the most on "
            f"{self.farm.turbines[np.nanargmax(hours)]}: no rule understands their status events. They "
            "count as running, and are monitored. `rotorwatch reliability --explain` lists such events."
        )

    def _sum(self, turbine: Plain, until: int) -> Tally:
        past = Tally.load(turbine["tally"])
        recent = Tally.of(self._events(turbine), turbine["settled"], until, continued=past.period_s > 0)
        return Tally.total([past, recent])

    def _settle(self, turbine: Plain, until: int) -> None:
        if until > turbine["settled"]:
            turbine.update(tally=self._sum(turbine, until).dump(), settled=until)
        self._log(turbine).forget(turbine["settled"], MOST_EVENTS)
