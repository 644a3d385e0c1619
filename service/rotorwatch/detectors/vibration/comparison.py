"""DAVE for one sensor: each new spectrum against those that the other turbines gave at the same power.

The published rule at once blames the turbine in the most anomalous pairs. Judging each turbine over several
spectra can name more than one, and ignores a knock or a change that the farm shares.
"""

import numpy as np
from pydantic import ConfigDict

from rotorwatch.domain.arrays import Flags, Floats, Ints, mean, median, or_zero
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Verdict
from rotorwatch.domain.findings import HOLD_SCORE, RAISE_SCORE
from rotorwatch.domain.repairs import Repair
from rotorwatch.domain.settings.vibration import BINS
from rotorwatch.domain.time import HOUR_S
from rotorwatch.models.vibration.baseline import FEWEST_SPECTRA, SensorBaseline, pair_distances, stress_shape
from rotorwatch.models.vibration.fusion import Binned, signature
from rotorwatch.state.labelled import Model
from rotorwatch.state.memory import Memory

VERDICTS = 4
"""So many spectra in a row must stand out: a yawing nacelle or a gust spoils only one."""
BAND_ALARM_DB = 3.0
BAND_ALARM_SIGMAS = 3.0
DEAF_DB = 10.0
_TOLERATED_SCATTER = 1.25
_NEIGHBOURS = (np.arange(BINS)[:, None] + np.arange(-1, 2)).clip(0, BINS - 1)


class Baselines(Model):
    """By each sensor's `signature`, which are the keys of what is stored."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, SensorBaseline]

    def of(self, farm: Farm, name: str) -> SensorBaseline | None:
        return self.__pydantic_extra__.get(signature(farm, name))


class SpectralComparison:
    def __init__(self, farm: Farm, name: str, trained: SensorBaseline, memory: Memory) -> None:
        self.name, self.sensor = name, farm.vibration.sensors[name]
        self._sensitivity, self._turbine_index = farm.sensitivity, farm.turbine_index
        self._max_age_s = farm.vibration.max_age_hours * HOUR_S
        self._trained = trained

        def state(part: str, *axes: int, fill: Floats | float = np.nan) -> Floats:
            return memory.array(f"{signature(farm, name)}|{part}", "turbine", *axes, fill=fill)

        memory = memory.under(repair="adapt", retraining="adapt")
        self._own_sum, self._own_count = state("own_sum", BINS, fill=0), state("own_count", fill=0)
        self._replaced, self._serviced = state("replaced"), state("serviced")
        self._offset = state("offset", BINS, fill=trained.offset)
        self._centre = state("centre", *trained.centre.shape)
        """With `_offset`, what spectra have been measured against. Format 1 state lacks both."""

        component = self.sensor.component
        memory = memory.under(repair="reset", retraining="keep", verdict="adapt", component=component)
        self._accepted_db = state("accepted", BINS, fill=0)
        """The rise that false alarms have made normal."""

        memory = memory.under(
            repair="reset", retraining="keep", verdict="reset", component=component, signal=name
        )
        intervals = len(farm.vibration.power_edges)
        self._levels_db, self._taken = state("levels", intervals, BINS), state("taken", intervals)
        self._ratios, self._judged = state("ratios", VERDICTS), state("judged", VERDICTS)
        self._rises_db, self._alone = state("rises", VERDICTS, BINS), state("alone", VERDICTS, BINS)
        self.alarmed_since = state("alarmed_since")
        # Of the latest spectrum that was judged.
        self.distance, self.peers, self.anomalous_pairs = state("distance"), state("peers"), state("pairs")
        self.bands_in_alarm = state("bands")

        memory = memory.under(
            repair="reset",
            retraining="keep",
            verdict="reset",
            component=name,
            signal=name,
            category="data_quality",
        )
        self._drops_db = state("drops", VERDICTS)

    @property
    def learning(self) -> Flags:
        """Turbines that send spectra, but whose own levels are not known yet."""
        return np.asarray(np.isnan(self._offsets()[:, 0]) & np.isfinite(self._taken).any(1))

    def current(self, now: int) -> Flags:
        """Turbines whose latest verdict is within the age limit."""
        return now - self._judged[:, -1] <= self._max_age_s

    def watching(self, now: int) -> Flags:
        """Turbines on which a fault would be noticed."""
        return self.current(now) & ~(self.drop_db() >= DEAF_DB)

    def age_s(self, now: int) -> Floats:
        return np.asarray(now - np.fmax.reduce(self._taken, 1))

    def rise_db(self) -> Floats:
        """(turbine, band): above both the turbine's own past and its peers, over the last verdicts."""
        return median(self._rises_db, 1)

    def score(self) -> Floats:
        """To raise an alarm, every recent spectrum must be far from its peers and loud in the same place.

        One that is far keeps the alarm, for as long as a band stays loud.
        """
        raising = np.minimum(self._ratios.min(1), self._alone.min(1).max(1).clip(0))
        ratio = np.where(np.isnan(self.alarmed_since), raising, self._ratios.max(1))
        ratio = np.minimum(ratio, np.maximum(self.rise_db().max(1), 0) / BAND_ALARM_DB)
        # Squared, so that the healthy ratio of about a half lies well below what keeps an alarm open.
        return np.asarray(ratio**2)

    def drop_db(self) -> Floats:
        """How much quieter all bands have been, in each of the last verdicts."""
        return np.asarray(self._drops_db.min(1))

    def advance(self, spectra: Binned, now: int) -> None:
        new = np.zeros(self._taken.shape, bool)
        for row, cell in enumerate(zip(spectra.turbine.tolist(), spectra.interval.tolist(), strict=True)):
            time = spectra.time[row]
            if not (time <= self._taken[cell] or time < self._serviced[cell[0]]):
                self._taken[cell], self._levels_db[cell], new[cell] = time, spectra.levels_db[row], True
        held = now - self._taken <= self._max_age_s
        new &= held & np.isfinite(self._trained.scale[:, 0])
        if not new.any():
            return
        self._centre[:] = self._trained.centre
        # One verdict a window, so that a burst of spectra cannot raise an alarm by itself.
        chosen = np.where(new.any(1), np.where(new, self._taken, -np.inf).argmax(1), -1)
        offsets = self._offsets()
        for interval in np.unique(chosen[chosen >= 0]).tolist():
            levels = self._levels_db[:, interval] - self._trained.centre[interval]
            change_db = np.where(held[:, interval, None], levels - offsets, np.nan)
            known = np.isfinite(offsets[:, 0])
            for turbine in np.flatnonzero((chosen == interval) & ~known):
                self._own_sum[turbine] += levels[turbine] - or_zero(median(change_db, 0))
                self._own_count[turbine] += 1
            self._judge(np.flatnonzero((chosen == interval) & known), interval, change_db)
        if self._accepted_db.any():
            self._give_back()
        score = self.score() * self._sensitivity
        self.alarmed_since[(score >= RAISE_SCORE) & np.isnan(self.alarmed_since)] = now
        self.alarmed_since[score < HOLD_SCORE] = np.nan

    def repaired(self, repair: Repair) -> None:
        """Spectra from before count no more. A repair that names the component has its levels learnt anew."""
        turbine, time = self._turbine_index[repair.event.turbine], repair.event.seconds
        if repair.covers(self.sensor.component) and not time <= self._serviced[turbine]:
            self._serviced[turbine] = time
            if repair.event.component and time >= self._trained.end:
                self._replaced[turbine], self._own_sum[turbine], self._own_count[turbine] = time, 0, 0

    def closed(self, verdict: Verdict) -> None:
        turbine = self._turbine_index[verdict.turbine]
        if verdict.accepts(self.sensor.component):
            self._accepted_db[turbine] += np.fmax(self.rise_db()[turbine], 0)
        elif verdict.accepts(self.name, "data_quality"):
            self._replaced[turbine], self._own_sum[turbine], self._own_count[turbine] = verdict.seconds, 0, 0
            self._accepted_db[turbine] = 0

    def retrained(self) -> None:
        """A turbine in alarm keeps its own levels, since the new ones may have been fitted to the fault."""
        trained, own = self._trained, self._offsets() + mean(self._centre - self._trained.centre, 1)
        own = np.where(np.isnan(own), self._offsets_by_last_verdict(), own)
        self._offset[:], self._centre[:] = trained.offset, trained.centre
        superseded = np.isfinite(trained.offset[:, 0]) & ~(self._replaced >= trained.end)
        self._replaced[superseded], self._own_sum[superseded], self._own_count[superseded] = np.nan, 0, 0
        kept = (
            superseded & np.isfinite(own[:, 0]) & (np.isfinite(self.alarmed_since) | self._accepted_db.any(1))
        )
        self._offset[kept] = (own - self._accepted_db)[kept]

    def _give_back(self) -> None:
        """When an accepted rise goes away the normal follows, or it would hide the next fault."""
        fall_db = -self._rises_db.max(1)
        back_db = np.where(fall_db >= BAND_ALARM_DB, np.minimum(fall_db, self._accepted_db), 0)
        self._accepted_db -= back_db
        self._rises_db += back_db[:, None]
        self._drops_db[back_db.any(1)] = 0

    def _offsets(self) -> Floats:
        count = self._own_count[:, None]
        learnt = self._own_sum / np.where(count >= FEWEST_SPECTRA, count, np.nan)
        own = np.where(np.isnan(self._offset) | np.isfinite(self._replaced[:, None]), learnt, self._offset)
        return np.asarray(own + self._accepted_db)

    def _offsets_by_last_verdict(self) -> Floats:
        """Those with which each turbine's latest spectrum gives the rise that it was found to have."""
        latest = or_zero(self._taken).argmax(1)
        levels = self._levels_db[np.arange(len(latest)), latest] - self._trained.centre[latest]
        peers_db = or_zero(median(levels - self._trained.offset, 0))[_NEIGHBOURS].max(1, initial=0)
        return np.asarray(levels - peers_db - self._rises_db[:, -1])

    def _judge(self, turbines: Ints, interval: int, change_db: Floats) -> None:
        scale, taken = self._trained.scale[interval], self._taken[:, interval]
        distances = pair_distances(stress_shape(change_db) / scale)
        # A shared change reaches turbines one by one. Before a run of verdicts is complete, its last one
        # has been reached against spectra that are all younger than its first.
        too_old = taken < self._judged[turbines, 1:2]
        to_peers = np.where(too_old, np.nan, distances[turbines])
        enough = np.isfinite(to_peers).sum(1) >= 2
        if not enough.any():
            return
        turbines, to_peers = turbines[enough], to_peers[enough]
        compared = np.isfinite(to_peers)
        peers = compared.sum(1)
        # Where the whole farm scatters more than it did, one turbine must stand out further.
        among_all = np.sort(distances[np.isfinite(distances)])
        scatter = among_all[(len(among_all) - 1) // 4] / self._trained.lower_quartile
        limit = self._trained.limit * max(1, scatter / _TOLERATED_SCATTER)
        # Above the limit exactly when more than one pair, and more than half of them, are anomalous.
        distance = np.sort(to_peers)[np.arange(len(peers)), (peers - 1) // 2]
        own_db = change_db[turbines]
        peers_db = median(np.where(compared[:, :, None], change_db, np.nan), 1)
        # A tone that is new to the whole farm may lie one band further at this turbine's speed.
        rise_db = own_db - peers_db[:, _NEIGHBOURS].max(2, initial=0)
        drop_db = median(np.minimum(peers_db, 0) - own_db, 1)
        alone_db = own_db - self._seen_elsewhere_db(turbines, change_db)
        alone = (alone_db / np.maximum(BAND_ALARM_DB, scale))[:, _NEIGHBOURS].max(2)
        for past, latest in (
            (self._ratios, np.where(drop_db < DEAF_DB, distance / limit, np.nan)),
            (self._alone, alone),
            (self._drops_db, drop_db),
            (self._judged, taken[turbines]),
            (self._rises_db, rise_db),
        ):
            past[turbines] = np.concatenate([past[turbines, 1:], latest[:, None]], 1)
        self.distance[turbines], self.peers[turbines] = distance / limit, peers
        self.anomalous_pairs[turbines] = (to_peers > limit).sum(1)
        loud = rise_db > np.maximum(BAND_ALARM_DB, BAND_ALARM_SIGMAS * scale)
        self.bands_in_alarm[turbines] = loud.sum(1)

    def _seen_elsewhere_db(self, turbines: Ints, change_db: Floats) -> Floats:
        """(turbine, band): the rise that two other turbines, not in alarm, show in or beside each band.

        A tone that is new to the whole farm shows at some speeds only, so the peers' median can miss it.
        """
        nearby_db = or_zero(change_db[:, _NEIGHBOURS].max(2, initial=0))
        others = (np.arange(len(change_db)) != turbines[:, None]) & np.isnan(self.alarmed_since)
        return np.sort(nearby_db * others[:, :, None], 1)[:, -2]
