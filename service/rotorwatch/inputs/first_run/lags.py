"""Find clocks that are off, from when each turbine feels the changes of the weather that its peers feel."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rotorwatch.domain.arrays import Flags, Floats, Ints
from rotorwatch.domain.config import Farm
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import DAY_S, SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from rotorwatch.screening.ranges import is_valid

_REACH = 26 * SLOTS_PER_HOUR
"""The largest lag that is tried, in slots: as far as two time zones lie apart."""
_BLOCK = SLOTS_PER_DAY // 2
_TRANSFORM = 384
"""At least a block and the reach on both sides."""
_GUSTS, _WIND, _AIR = range(3)
"""The series compared: the wind's change in ten minutes, and the wind's and the air's in an hour."""
_WEIGHTS = np.array([1, 0.3, 0.3], np.float32)
_SWITCH_COST = 40.0
"""What a change of lag must gain, in summed products of unit changes: about half a day of agreement."""
_SIGMAS = 5.0
_SWEEPS = 3


@dataclass(frozen=True)
class Lag:
    turbine: int
    ahead_s: int
    start: int | None
    until: int | None
    """By the turbine's own clock; None at an end of its records."""
    by_wind: bool
    moved: float
    unmoved: float
    """Correlations with the peers."""
    outvoted: bool
    """Whether more turbines keep the other time than share this one."""


@dataclass(frozen=True)
class Comparison:
    lags: list[Lag]
    judged: Flags
    """By turbine, whether its weather can be matched with its peers' at all."""
    times: Ints
    ahead_s: Floats
    """By turbine and time; NaN where it has no reading."""


class Weather:
    """Each turbine's wind (or power) and ambient temperature, kept by day so that gaps cost nothing."""

    def __init__(self, farm: Farm) -> None:
        self._farm = farm
        self._columns = [
            [farm.column[role] for role in roles if role in farm.column]
            for roles in (("wind_speed", "power"), ("ambient_temperature",))
        ]
        self._days: dict[int, Floats] = {}

    def add(self, records: Records) -> None:
        farm = self._farm
        if len(farm.turbines) < 2:
            return
        days, day = np.unique(records.time // DAY_S, return_inverse=True)
        slot = records.time % DAY_S // SLOT_S
        grid = np.full((len(days), len(farm.turbines), 2, SLOTS_PER_DAY), np.nan, np.float32)
        for at, columns in enumerate(self._columns):
            for column in columns:
                values = records.values[:, column]
                good = is_valid(values, *farm.channels[column], farm.rated_power_kw)
                grid[day, records.turbine, at, slot] = np.where(good, values, np.nan)
                if not _is_one_sensor(grid[:, :, at]):
                    break
                grid[:, :, at] = np.nan
        for number, part in zip(days.tolist(), grid, strict=True):
            self._days[number] = np.fmax(part, self._days.get(number, part))

    def compare(self) -> Comparison:
        turbines = len(self._farm.turbines)
        # Two empty days on either side keep the stretches apart by more than the reach.
        days = sorted({day + step for day in self._days for step in range(-2, 3)})
        if not days:
            return Comparison([], np.zeros(turbines, bool), np.empty(0, np.int64), np.empty((turbines, 0)))
        empty = np.full((2, SLOTS_PER_DAY), np.nan, np.float32)
        times = (np.array(days)[:, None] * DAY_S + np.arange(SLOTS_PER_DAY) * SLOT_S).ravel()
        changes, present = [], []
        for at in range(turbines):
            own = np.concatenate([self._days[day][at] if day in self._days else empty for day in days], 1)
            changes.append(np.array([_changes(own[0], 1), *(_changes(one, SLOTS_PER_HOUR) for one in own)]))
            present.append(~np.isnan(own).all(0))
        return _Alignment(changes, np.array(present), times).run()


def _is_one_sensor(grid: Floats) -> bool:
    """A mast that serves all turbines says nothing of their clocks. By day, turbine and slot."""
    several = (~np.isnan(grid)).sum(1) > 1
    alike = (np.fmin.reduce(grid, 1) == np.fmax.reduce(grid, 1))[several]
    return bool(len(alike) >= _BLOCK and alike.mean() > 0.95)


def _changes(values: Floats, step: int) -> Floats:
    """In units of their usual size at the time, so that neither a storm nor a spike outweighs the rest."""
    change = np.zeros_like(values)
    change[step:] = np.nan_to_num(values[step:] - values[:-step])
    window = np.ones(_BLOCK + 1, np.float32)
    size, count = (np.convolve(part, window, "same") for part in (np.abs(change), change != 0))
    return np.asarray(np.clip(change * count / np.maximum(1.25 * size, 1e-9), -2.5, 2.5), np.float32)


class _Alignment:
    """Moves one turbine at a time to fit the mean of the others, the worst first, until none gains."""

    def __init__(self, changes: list[Floats], present: Flags, times: Ints) -> None:
        self._changes, self._present, self._times = changes, present, times
        self._lags = np.zeros(present.shape, np.int16)
        self._sum, self._count = np.zeros((2, *changes[0].shape), np.float32)
        for turbine in range(len(changes)):
            self._count_in(turbine, 1)

    def run(self) -> Comparison:
        turbines = range(len(self._changes))
        fits = [self._fit(turbine, move=False) for turbine in turbines]
        for _ in range(_SWEEPS if any(fit.gain for fit in fits) else 0):
            before = self._lags.copy()
            for turbine in sorted(turbines, key=lambda at: -fits[at].gain):
                fits[turbine] = self._fit(turbine, move=True)
            if (before == self._lags).all():
                break
        lags = [self._lag(at, stretch) for at, fit in enumerate(fits) for stretch in fit.stretches]
        ahead = np.where(self._present, self._lags.astype(np.float32) * SLOT_S, np.nan)
        return Comparison(lags, np.array([fit.judged for fit in fits]), self._times, ahead)

    def _count_in(self, turbine: int, sign: int) -> None:
        lags = self._lags[turbine]
        moved = np.zeros_like(self._sum)
        slots = np.flatnonzero(self._present[turbine])
        moved[:, slots - lags[slots]] = self._changes[turbine][:, slots]
        self._sum += sign * moved
        self._count += sign * (moved != 0)

    def _fit(self, turbine: int, move: bool) -> "_Fit":
        self._count_in(turbine, -1)
        peers = np.where(self._count > 0, self._sum / np.maximum(self._count, 1), 0)
        fit = _fit(self._changes[turbine], peers, self._present[turbine])
        if move:
            self._lags[turbine] = 0
            for stretch in fit.stretches:
                self._lags[turbine, stretch.slots] = stretch.lag
        self._count_in(turbine, 1)
        return fit

    def _lag(self, turbine: int, stretch: "_Stretch") -> Lag:
        slots, present = stretch.slots, self._present
        start = int(self._times[slots.start]) if present[turbine, : slots.start].any() else None
        until = int(self._times[slots.stop]) if present[turbine, slots.stop :].any() else None
        alike, unmoved = (
            ((self._lags[:, slots] == lag) & present[:, slots]).sum(1) for lag in (stretch.lag, 0)
        )
        half = alike[turbine] / 2
        outvoted = bool((unmoved > half).sum() > (alike > half).sum())
        return Lag(turbine, stretch.lag * SLOT_S, start, until, *stretch.evidence, outvoted)


@dataclass(frozen=True)
class _Stretch:
    slots: slice
    lag: int
    evidence: tuple[bool, float, float]


@dataclass(frozen=True)
class _Fit:
    stretches: list[_Stretch]
    gain: float
    judged: bool


def _fit(own: Floats, peers: Floats, present: Flags) -> _Fit:
    scores = _scores(own, peers)
    path = _steadied(_best_path(scores), own, peers)
    turns = (np.flatnonzero(np.diff(path)) + 1).tolist()
    lags = (path[[0, *turns]] - _REACH).tolist()
    inner = (
        _edge(own, peers, present, at * _BLOCK, *pair) for at, pair in zip(turns, pairwise(lags), strict=True)
    )
    edges = [0, *inner, own.shape[1]]
    stretches, gain, judged = [], 0.0, False
    for lag, (first, last) in zip(lags, pairwise(np.maximum.accumulate(edges).tolist()), strict=True):
        slots = slice(first, last)
        if not lag:
            judged |= bool((_sigmas(*_correlations(own, peers, slots, 0)) > _SIGMAS).any())
        elif evidence := _evidence(own, peers, slots, lag):
            stretches.append(_Stretch(slots, lag, evidence))
            blocks = scores[first // _BLOCK : last // _BLOCK + 1]
            # Of two that disagree, local time and end stamps make the one that is ahead the likelier.
            preference = 1.2 if lag > 0 else 1
            gain += preference * max(float((blocks[:, lag + _REACH] - blocks[:, _REACH]).sum()), 1)
    return _Fit(stretches, gain, judged or bool(stretches))


def _scores(own: Floats, peers: Floats) -> Floats:
    """By block and lag, the weighted sum of own[t] * peers[t - lag]."""
    padded = np.pad(peers, ((0, 0), (_REACH, _REACH)))
    around = sliding_window_view(padded, _BLOCK + 2 * _REACH, 1)[:, ::_BLOCK]
    blocks = own.reshape(len(own), -1, _BLOCK) * _WEIGHTS[:, None, None]
    spectra = np.fft.rfft(around, _TRANSFORM) * np.fft.rfft(blocks, _TRANSFORM).conj()
    return np.asarray(np.fft.irfft(spectra.sum(0), _TRANSFORM)[:, 2 * _REACH :: -1])


def _best_path(scores: Floats) -> Ints:
    """The lag of each block that gains most when every change has its cost (Viterbi)."""
    totals = np.zeros(scores.shape[1])
    totals[_REACH] = 1
    switched, leaders = np.zeros(scores.shape, bool), np.zeros(len(scores), np.int64)
    for at, score in enumerate(scores):
        leaders[at] = totals.argmax()
        floor = totals[leaders[at]] - _SWITCH_COST
        switched[at], totals = totals < floor, np.maximum(totals, floor) + score
    path = np.full(len(scores), totals.argmax())
    for at in range(len(scores) - 1, 0, -1):
        path[at - 1] = leaders[at] if switched[at, path[at]] else path[at]
    return path


def _steadied(path: Ints, own: Floats, peers: Floats) -> Ints:
    """A turn of the wind moves a distant turbine's lag by a slot, which is no new setting of its clock."""
    runs = sorted(np.split(np.arange(len(path)), np.flatnonzero(np.diff(path)) + 1), key=len)
    for run in runs[:-1]:
        slots, lag = slice(run[0] * _BLOCK, (run[-1] + 1) * _BLOCK), int(path[run[0]]) - _REACH
        for rival in (path[[max(run[0] - 1, 0), min(run[-1] + 1, len(path) - 1)]] - _REACH).tolist():
            if abs(lag - rival) == 1 and rival and lag and not _evidence(own, peers, slots, lag, rival):
                path[run] = rival + _REACH
    return path


def _edge(own: Floats, peers: Floats, present: Flags, near: int, before: int, after: int) -> int:
    """The slot at which the lag changes. A clock that is put forward leaves a gap there."""
    slots = np.arange(max(near - 3 * _BLOCK, 0), min(near + 3 * _BLOCK, own.shape[1]))
    old, new = (peers.take(slots - lag, 1, mode="clip") for lag in (before, after))
    mine = own[:, slots]
    favour = np.cumsum(_WEIGHTS @ ((mine != 0) * (mine * (old - new) - (old**2 - new**2) / 2)))
    filled = slots[present[slots]]
    gaps = filled[:-1][np.diff(filled) == after - before + 1] if after > before else filled[:0]
    favour[gaps - slots[0]] += _SWITCH_COST / 4
    return int(slots[favour.argmax()]) + 1


def _correlations(own: Floats, peers: Floats, slots: slice, lag: int) -> tuple[Floats, Ints]:
    """For each series, with the number of changes that it rests on."""
    mine, theirs = own[:, slots], peers.take(np.arange(slots.start, slots.stop) - lag, 1, mode="clip")
    both = (mine != 0) & (theirs != 0)
    sizes = np.sqrt((mine**2 * both).sum(1) * (theirs**2 * both).sum(1))
    return (mine * theirs).sum(1) / np.maximum(sizes, 1e-9), both.sum(1)


def _sigmas(correlations: Floats, counts: Ints) -> Floats:
    """Hourly changes overlap, so fewer of them are independent."""
    return np.asarray(np.arctanh(correlations.clip(-0.99, 0.99)) * np.sqrt(counts / np.array([1, 4, 6])))


def _evidence(
    own: Floats, peers: Floats, slots: slice, lag: int, rival: int = 0
) -> tuple[bool, float, float] | None:
    """Whether the wind shows it, and the correlations with and without the lag. None for chance."""
    (moved, counts), (unmoved, _) = (_correlations(own, peers, slots, one) for one in (lag, rival))
    clear = _sigmas(moved, counts) - _sigmas(unmoved.clip(0), counts) > _SIGMAS
    # Weather takes minutes to cross a farm, and then fits at both lags. A thermometer is slower still.
    shown = {
        _GUSTS: moved[_GUSTS] > max(0.15, 1.6 * unmoved[_GUSTS]),
        _WIND: abs(lag - rival) > 2 and moved[_WIND] > max(0.4, unmoved[_WIND] + 0.25),
        _AIR: abs(lag - rival) > 2 and moved[_AIR] > max(0.4, unmoved[_AIR] + 0.25),
    }
    if _sigmas(unmoved, counts)[_GUSTS] > _SIGMAS and unmoved[_GUSTS] > moved[_GUSTS]:
        return None
    series = next((series for series, fits in shown.items() if fits and clear[series]), None)
    return None if series is None else (series != _AIR, float(moved[series]), float(unmoved[series]))
