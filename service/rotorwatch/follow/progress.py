"""How far a farm has been followed. It is kept in Kafka, and only ever lags behind what was sent."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Ints, Plain
from rotorwatch.domain.config import Farm
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import DAY_S, SLOT_S
from rotorwatch.screening.ranges import usable
from rotorwatch.state import storage

PROGRESS_FORMAT = 1
_KIND = "follower's progress"
_MOST_GAPS = 100_000
"""Per farm, which keeps the whole within one message. Beyond it, the oldest gaps count as sent."""
_MOST_GAPS_PER_TURBINE = 1000


class Progress:
    def __init__(self, farm: Farm, saved: bytes | None = None) -> None:
        self._farm = farm
        stored = (
            storage.decode(_KIND, PROGRESS_FORMAT, saved, f"the progress of {farm.name!r}") if saved else {}
        )
        self.unread_from: int | None = stored.get("unread_from", 0)
        """The sources may hold unsent records from this time on."""
        self.live: bool = stored.get("live", False)
        """Whether the history that the sources held at first has been sent."""
        self.offsets: dict[str, Plain] = stored.get("offsets", {})
        """Where to go on in each partition of each topic."""
        self._edges: list[Ints] = [
            np.cumsum(np.array(stored.get("sent", {}).get(name, []), np.int64)) for name in farm.turbines
        ]
        """By turbine, the slots at which a run of sent records starts and ends, in turns."""
        self._partial: list[dict[int, int]] = [{} for _ in farm.turbines]
        """By turbine and slot, how many usable values a record had that went without some."""
        self._perhaps_partial = [stored.get("partial", {}).get(name, (0, 0)) for name in farm.turbines]
        """Only their first and last slot are saved, so after a restart the records between go once more."""

    def reread(self, time: int | None) -> None:
        if time is not None:
            self.unread_from = time if self.unread_from is None else min(time, self.unread_from)

    def newest(self) -> Ints:
        """By turbine, the time of the newest record that was sent; 0 for none."""
        return np.array([(edges[-1] - 1) * SLOT_S if len(edges) else 0 for edges in self._edges], np.int64)

    def horizons(self) -> Ints:
        """By turbine, how far back late rows are looked for."""
        return np.maximum(self.newest() - self._farm.follow.look_back_days * DAY_S, 0)

    def unsent(self, records: Records) -> Records:
        """Those that have not been sent, or have gained a usable value since."""
        fresh, counts = ~self._was_sent(records), usable(self._farm, records.values).sum(1)
        for turbine in np.unique(records.turbine):
            partial, (first, last) = self._partial[turbine], self._perhaps_partial[turbine]
            for row in np.flatnonzero((records.turbine == turbine) & ~fresh) if partial or last else ():
                slot = int(records.time[row]) // SLOT_S
                fresh[row] = counts[row] > partial.get(slot, -1 if first <= slot <= last else counts[row])
        return records[fresh]

    def add(self, records: Records) -> None:
        most = 2 * min(_MOST_GAPS_PER_TURBINE, _MOST_GAPS // len(self._edges))
        again, counts = self._was_sent(records), usable(self._farm, records.values).sum(1)
        for turbine in np.unique(records.turbine):
            own = records.turbine == turbine
            slots = records.time[own & ~again] // SLOT_S
            edges = np.setxor1d(self._edges[turbine], np.setxor1d(slots, slots + 1))
            self._edges[turbine] = np.concatenate([edges[:1], edges[1:][-most - 1 :]])
            noted = own & (again | (counts < len(self._farm.tags)))
            partial = self._partial[turbine] | dict(
                zip((records.time[noted] // SLOT_S).tolist(), counts[noted].tolist(), strict=True)
            )
            horizon = self.horizons()[turbine] // SLOT_S
            self._partial[turbine] = {slot: count for slot, count in partial.items() if slot >= horizon}

    def _was_sent(self, records: Records) -> Flags:
        sent = np.zeros(len(records), bool)
        for turbine in np.unique(records.turbine):
            own = records.turbine == turbine
            sent[own] = np.searchsorted(self._edges[turbine], records.time[own] // SLOT_S, "right") % 2 == 1
        return sent

    def _partial_spans(self) -> dict[str, tuple[int, int]]:
        spans = {}
        for name, partial, span, horizon in zip(
            self._farm.turbines, self._partial, self._perhaps_partial, self.horizons().tolist(), strict=True
        ):
            slots = [slot for slot, count in partial.items() if count < len(self._farm.tags)]
            if slots := [*slots, *span] if span[1] * SLOT_S >= max(horizon, 1) else slots:
                spans[name] = max(min(slots), horizon // SLOT_S), max(slots)
        return spans

    def save(self) -> bytes:
        steps = (np.diff(edges, prepend=0).tolist() for edges in self._edges)
        sent = dict(zip(self._farm.turbines, steps, strict=True))
        stored = {"unread_from": self.unread_from, "live": self.live, "offsets": self.offsets, "sent": sent}
        return storage.encode(_KIND, PROGRESS_FORMAT, stored | {"partial": self._partial_spans()})
