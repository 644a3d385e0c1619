"""When windows are run again, what was published stands, and whatever differs is told now."""

from collections.abc import Callable, Iterable, Iterator

from rotorwatch.alarms.alarm import Alarm, Subject, identifier, subject_of
from rotorwatch.alarms.policy import Policy
from rotorwatch.domain.arrays import Plain
from rotorwatch.domain.outputs import AlarmEvent
from rotorwatch.domain.time import iso, to_datetime, to_seconds

_SHOWN = "Shown by records that came late: "


class Revisions:
    def __init__(self) -> None:
        self._count = 0
        self._cleared: dict[str, int] = {}
        """By subject, when its last alarm was published as cleared."""

    def note(self, published: Iterable[AlarmEvent]) -> None:
        for event in published:
            if event.state == "cleared":
                # A verdict on an old alarm tells it as cleared once more, at its old time.
                subject = repr(subject_of(event))
                self._cleared[subject] = max(to_seconds(event.time), self._cleared.get(subject, 0))

    def carry_over(
        self, old: Policy, new: Policy, rerun: list[AlarmEvent], now: int, stands: Callable[[Alarm], bool]
    ) -> list[AlarmEvent]:
        """Gives the new alarms the old ones' ids and answers. `rerun` is what the windows gave this time.

        An old alarm that `stands` is not disproved by being absent from them, and ends in the usual way.
        """
        self._count += 1
        published = {subject_of(alarm): alarm for alarm in old.published()}
        confirmed = {subject: alarm for subject, alarm in old.open.items() if alarm.confirmed}
        events = list(self._missed(rerun, published | confirmed, now))
        for subject, alarm in sorted(new.open.items()):
            if closed := confirmed.get(subject):
                # Whether it has worsened is for the next window to say.
                alarm.severity = closed.severity
                _continue(closed, alarm, now)
                continue
            if known := published.pop(subject, None):
                events += _continue(known, alarm, now)
                continue
            if alarm.confirmed or (alarm.category == "condition" and not alarm.changes):
                continue
            alarm.published_as = identifier(alarm.alarm_id, self._count), now
            alarm.state, alarm.shelved_until, alarm.changes = "raised", None, 0
            if alarm.category != "data_quality" or alarm.quiet_since is None:
                events.append(alarm.change("raised", now, _SHOWN + alarm.summary))
        for alarm in published.values():
            if stands(alarm):
                new.open[subject_of(alarm)] = alarm
                continue
            summary = f"Records that came late show no such fault now. Last report: {alarm.summary}"
            events.append(alarm.change("cleared", now, summary))
        self.note(events)
        return events

    def dump(self) -> Plain:
        return {"count": self._count, "cleared": self._cleared}

    def load(self, stored: Plain) -> None:
        self._count, self._cleared = stored["count"], dict(stored["cleared"])

    def _missed(self, rerun: list[AlarmEvent], known: dict[Subject, Alarm], now: int) -> Iterator[AlarmEvent]:
        """A fault of the machine that came and went unseen is told as a whole."""
        reports: dict[str, AlarmEvent] = {}
        for event in rerun:
            if event.state != "cleared":
                reports[event.alarm_id] = event
            elif event.category != "data_quality" and (last := reports.get(event.alarm_id)):
                began, subject = str(last.evidence["raised"]), subject_of(event)
                still_open = subject in known and known[subject].raised <= to_seconds(event.time)
                if still_open or iso(self._cleared.get(repr(subject), 0)) >= began:
                    continue
                alarm_id, when = identifier(event.alarm_id, self._count), f"{began} to {event.time:%FT%TZ}"
                for state, summary in (
                    ("raised", f"{_SHOWN}from {when}. {last.summary}"),
                    ("cleared", event.summary),
                ):
                    changes = {"id": identifier(alarm_id, state), "state": state, "summary": summary}
                    yield last.model_copy(update={"alarm_id": alarm_id, "time": to_datetime(now), **changes})


def _continue(known: Alarm, alarm: Alarm, now: int) -> list[AlarmEvent]:
    worse = alarm.severity == "critical" and known.severity == "warning"
    alarm.published_as = known.published_as or (known.alarm_id, known.raised)
    alarm.state, alarm.changes = known.state, known.changes
    alarm.shelved_until = None if worse else known.shelved_until
    alarm.confirmed, alarm.marks, alarm.returned_from = known.confirmed, known.marks, known.returned_from
    alarm.withheld = False
    alarm.severity = "critical" if worse else known.severity
    return [alarm.change("escalated", now)] if worse else []
