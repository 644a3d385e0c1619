"""Lasting changes in a turbine's daily energy: a loss if both witnesses agree, else its anemometer."""

from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.performance.caps import LOSS
from rotorwatch.detectors.performance.days import RATIOS, WEIGHTS, DailyLevels, Day, centred
from rotorwatch.domain.arrays import Flags, Floats, Ints, compiled
from rotorwatch.domain.config import Farm
from rotorwatch.domain.time import DAY_S
from rotorwatch.state.memory import Memory

_KEPT_DAYS = 150
_LONGEST_DAYS = 45
_PRIOR_DAYS = 20.0
_PRIOR_FADES_DAYS = 40.0
_PEER_LAG_DAYS = 7
_FEWEST_BASELINE_DAYS = 7.0
_SLOW_SHARE = 0.25
"""The part of a day's noise that does not average out over weeks."""
_LEAST_PEER_WEIGHT_SHARE = 0.3
"""Of a span's own weight. With less, the turbine is judged alone."""
_LOWEST_BASELINE_SHARE = -0.025
_RAISE_SIGMAS, _SHORT_SPAN_SIGMAS = 3.0, 5.0
"""A change must reach the first, plus the second over its days."""
_LOSS_LOG_ODDS, _SHORT_SPAN_LOG_ODDS = 0.5, 1.0
"""Likewise, the odds for a loss against the anemometer."""
_ANEMOMETER_LOG_ODDS, _RECOVERY_LOG_ODDS = 4.0, 3.0
"""Needed to blame the anemometer, and to end a loss."""
_LIKELY_LOG_ODDS = 3.0
_RECOVERED_SHARE = 0.75
"""Of the smallest loss: a span that has recovered is short by less."""
_LARGEST_WEIGHED_DROP = 0.3
_FEWEST_DRIFT_DAYS = 3.0
_DRIFT_SIZE = 0.5
"""Drop times days before an anemometer is corrected: a wrong correction does more harm than a late one."""
_SUSPECT_DRIFT_SHARE, _LARGEST_DRIFT_SHARE = 0.03, 0.2
_LEAST_OUTPUT_SHARE = 0.1
_OWN_SHARE, _OWN_SHARE_WITH_FEW_PEERS = 0.2, 0.5
"""Of a change, what must show with no allowance for the peers. It takes three to outvote a faulty one."""
_PART_LOAD_ELASTICITY = 2.0
_DRIFT_KEPT_PER_DAY = 0.5 ** (1 / 45)


class _Spans(NamedTuple):
    """The last 1, 2, ... days against those before them. Each is (turbine, span); two add the witness."""

    baseline: Floats
    drop: Floats
    """By the neighbours, NaN where the turbine is judged alone."""
    days: Floats
    """Their weight."""
    sigma: Floats
    """Of the turbine's own drop; infinite while there is no baseline."""
    loss_odds: Floats
    """Log odds against the anemometer, whose change does not show in the neighbours' power. 0 if alone."""


@compiled
def _compare_spans(
    ratios: Floats,
    weights: Floats,
    noise: Floats,
    level: Floats,
    since: Ints,
    prior_days: Floats,
    floor: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """`ratios` and `weights` are (turbine, day, witness), from today backwards."""
    shape = len(ratios), _LONGEST_DAYS
    baseline, drop = np.empty((*shape, 2)), np.empty((*shape, 2))
    days, sigma, loss_odds = np.empty(shape), np.empty(shape), np.zeros(shape)
    weight, variance = np.empty((_LONGEST_DAYS, 2)), np.empty((_LONGEST_DAYS, 2))
    for turbine in range(len(ratios)):
        for witness in range(2):
            all_days = all_sum = recent_days = recent_sum = 0.0
            for day in range(ratios.shape[1]):
                all_days += weights[turbine, day, witness]
                all_sum += weights[turbine, day, witness] * ratios[turbine, day, witness]
            for span in range(_LONGEST_DAYS):
                recent_days += weights[turbine, span, witness]
                recent_sum += weights[turbine, span, witness] * ratios[turbine, span, witness]
                recent = weight[span, witness] = recent_days + 1e-9
                prior = prior_days[turbine] * max(1 - (all_days - recent) / _PRIOR_FADES_DAYS, 0)
                earlier = all_days - recent + prior
                usual = (all_sum - recent_sum + prior * level[turbine, witness]) / earlier
                if since[turbine]:
                    usual = level[turbine, witness]
                elif witness == 0:  # without a floor, it would follow a slow decline all the way down
                    usual = max(usual, floor[turbine])
                baseline[turbine, span, witness] = usual
                drop[turbine, span, witness] = (usual - recent_sum / recent) / (1 + usual)
                share = 1 / recent + 1 / earlier + _SLOW_SHARE**2
                variance[span, witness] = noise[turbine, witness] ** 2 * share
                if earlier < _FEWEST_BASELINE_DAYS:
                    variance[span, witness] = np.inf
        for span in range(_LONGEST_DAYS):
            if weight[span, 1] < _LEAST_PEER_WEIGHT_SHARE * weight[span, 0]:
                # With no neighbours, weeks of unusual weather look like a change of the turbine.
                lonely = noise[turbine, 2] ** 2 * (1 / weight[span, 0] + (2 * _SLOW_SHARE) ** 2)
                variance[span, 0], drop[turbine, span, 1] = max(variance[span, 0], lonely), np.nan
            else:
                own = min(max(drop[turbine, span, 0], -_LARGEST_WEIGHED_DROP), _LARGEST_WEIGHED_DROP)
                loss_odds[turbine, span] = own * (2 * drop[turbine, span, 1] - own) / (2 * variance[span, 1])
            days[turbine, span], sigma[turbine, span] = weight[span, 0], np.sqrt(variance[span, 0])
    return baseline, drop, days, sigma, loss_odds


def _usual_surplus(spans: _Spans) -> Floats:
    return centred(spans.baseline[:, _PEER_LAG_DAYS, 0])


class Shortfalls:
    surplus_share = 0.12
    """No turbine improves by this much, so its power is taken to read too high."""

    def __init__(self, farm: Farm, trained: DailyLevels, borrowed: Flags, memory: Memory) -> None:
        self._trained, self._sensitivity = trained, farm.sensitivity
        self._smallest_loss = farm.performance.smallest_loss_percent / 100
        self._prior_days = np.where(borrowed, 1e-6, _PRIOR_DAYS)
        self._floor = np.where(borrowed, -1, _LOWEST_BASELINE_SHARE)
        ratios = memory.under(repair="adapt", retraining="adapt")
        self._days = ratios.rolling("days", _KEPT_DAYS, len(Day), fill=0, dtype=np.float64)
        self._weather = ratios.rolling("days_weather", _KEPT_DAYS, fill=0)
        """By how much the peers' curves have lowered each day's own ratio."""
        as_peer = np.where(borrowed, np.nan, centred(trained.level[:, 0]))
        renewed = memory.under(repair="keep", retraining="reset")
        self.as_peer = renewed.array("level_as_peer", "turbine", fill=as_peer)
        """Each turbine's usual surplus over its curve; NaN while it is in doubt."""
        adapted = memory.under(repair="keep", retraining="adapt")
        self._noise = adapted.array("noise", "turbine", trained.noise.shape[1], fill=trained.noise)
        self._level = adapted.array("level", "turbine", 2, fill=trained.level)
        """The baseline while a loss lasts, and the first guess at it otherwise."""
        self.gain = ratios.array("wind_gain", "turbine", fill=1)
        loss = memory.under(repair="reset", retraining="keep", **LOSS)
        self._fresh_days = loss.array("fresh_days", "turbine", fill=0, dtype=np.int64)
        self.since = loss.array("shortfall_since", "turbine", fill=0, dtype=np.int64)
        """The midnight at which an open loss began, or 0."""
        self.drop = loss.array("drop", "turbine", 2, fill=0)
        """The size of an open loss by each witness; NaN by the neighbours if there were none."""
        accepted = memory.under(repair="keep", retraining="keep", verdict="adapt")
        self._accepted = accepted.array("accepted_output", "turbine", fill=1)
        """The share of its former output that false alarms have made a turbine's normal."""
        sensor = memory.under(
            repair="reset",
            retraining="keep",
            verdict="reset",
            component="wind_speed",
            category="data_quality",
        )
        self.drift = sensor.array("wind_drift", "turbine", fill=0)
        """The anemometer's recent relative change, which fades as it becomes the new normal."""
        meter = memory.under(
            repair="reset", retraining="reset", verdict="adapt", component="power", category="data_quality"
        )
        self.surplus = meter.array("power_surplus", "turbine", fill=0)
        """The share by which the power reads too high by both witnesses, or 0."""

    def learning(self) -> Flags:
        days = self._days.last()[:, :, Day.OWN_WEIGHT].sum(1) + self._prior_days
        return np.asarray(days < _FEWEST_BASELINE_DAYS)

    def usual_surplus(self) -> Floats:
        """Each turbine's over its curve, measured against the others'."""
        return _usual_surplus(self._spans())

    def known_loss(self) -> Floats:
        """The share that is open, with any that has been accepted as normal."""
        return np.asarray(self.drop[:, 0] * self._accepted + (1 - self._accepted))

    def add(self, day: Floats, weather: Floats, now: int) -> Floats:
        """Take the day that ends `now`. Returns the full-load hours newly found to be lost."""
        self._days.push(day)
        self._weather.push(weather)
        if self.surplus.any():
            self._follow_surplus()
        self._fresh_days += 1
        self.drift *= _DRIFT_KEPT_PER_DAY
        spans = self._spans()
        smallest = self._smallest_loss * (1 + np.isnan(spans.drop[..., 1]))
        # Single days have long tails, so a short span needs more standard deviations.
        needed = (_RAISE_SIGMAS + _SHORT_SPAN_SIGMAS / spans.days) * spans.sigma
        changed = np.abs(spans.drop[..., 0]) * self._sensitivity >= np.maximum(needed, smallest)
        changed &= np.arange(_LONGEST_DAYS) < self._fresh_days[:, None]
        if changed.any():
            changed &= self._shows_alone(spans)

        lost, stirring = np.zeros(len(day)), changed.any(1)
        for turbine in np.flatnonzero(stirring | (self.since > 0)).tolist():
            own = _Spans(*(part[turbine] for part in spans))
            if self.since[turbine]:
                lost[turbine] = self._follow(turbine, own, now)
            else:
                lost[turbine] = self._weigh(turbine, own, changed[turbine], now)
        doubted = (self.since > 0) | stirring | np.isinf(spans.sigma[:, 0]) | (self.surplus > 0)
        self.as_peer[:] = np.where(doubted, np.nan, _usual_surplus(spans))
        return lost

    def close(self, turbine: int, now: int, healthy_days: int = 0) -> None:
        """Keep an ended loss out of the baseline, and look for the next only in later days."""
        if self.since[turbine]:
            age = min((now - self.since[turbine]) // DAY_S, _KEPT_DAYS)
            self._days.last()[turbine, _KEPT_DAYS - age : _KEPT_DAYS - healthy_days, WEIGHTS] = 0
        self.since[turbine] = self.drop[turbine] = self._fresh_days[turbine] = 0

    def accept(self, turbine: int, now: int) -> None:
        """Make an open loss the normal, at its mean size or that of its last week if that is larger."""
        if self.since[turbine]:
            drop, days = self.drop[turbine, 0], min((now - self.since[turbine]) // DAY_S, _PEER_LAG_DAYS)
            if self._days.last(_PEER_LAG_DAYS)[turbine, :, Day.OWN_WEIGHT].sum() > 1:
                drop = max(drop, self._spans().drop[turbine, days - 1, 0])
            self.close(turbine, now)
            self._rescale(turbine, max(1 - drop, _LEAST_OUTPUT_SHARE), _KEPT_DAYS)

    def retrained(self, old_over_new: Floats, renewed: Flags) -> None:
        """The new curve may have been fitted to a loss. So a turbine keeps its baseline while it has one,
        and where it has been doing clearly better than that curve. Only the `renewed` take that curve.
        """
        losing = (self.since > 0) | (self._accepted < 1)
        kept = (1 + self._spans().baseline[:, 0]) * old_over_new[:, None] - 1
        better = kept[:, 0] > self._trained.level[:, 0] + self._smallest_loss
        self._level[renewed] = np.where((losing | better)[:, None], kept, self._trained.level)[renewed]
        self._noise[renewed] = self._trained.noise[renewed]
        self.gain[renewed], self._days.last()[renewed] = 1, 0
        self.as_peer[losing | better | ~renewed] = np.nan

    def _rescale(self, turbine: int, factor: float, oldest_days: int) -> None:
        for ratios in (self._days.last()[turbine, :oldest_days, RATIOS], self._level[turbine]):
            ratios[:] = (1 + ratios) * factor - 1
        self._accepted[turbine] *= factor

    def _spans(self) -> _Spans:
        days, floor = self._days.last()[:, ::-1], self._floor - (1 - self._accepted)
        known = self._noise, self._level, self.since, self._prior_days, floor
        return _Spans(*_compare_spans(days[..., RATIOS], days[..., WEIGHTS], *known))

    def _shows_alone(self, spans: _Spans) -> Flags:
        """Peers can excuse a turbine, but a change that only they show may be a fault of theirs."""
        weights = self._days.last()[:, ::-1, Day.OWN_WEIGHT]
        sums, weight = (weights * self._weather.last()[:, ::-1]).cumsum(1), spans.days
        total, earlier = sums[:, :_LONGEST_DAYS], weights.sum(1, keepdims=True) - weight
        usual = (sums[:, -1:] - total) / np.maximum(earlier, _PRIOR_DAYS)
        lift, drop = (total / weight - usual) / (1 + spans.baseline[..., 0]), spans.drop[..., 0]
        share = _OWN_SHARE if len(drop) > 3 else _OWN_SHARE_WITH_FEW_PEERS
        return np.asarray((drop - lift) * drop >= share * drop**2)

    def _follow_surplus(self) -> None:
        """Days of a power that reads too high stay out of the baseline, or their end would be a loss."""
        high, today = self.surplus > 0, self._days.last(1)[:, 0]
        seen = (1 + today[:, Day.OWN_RATIO]) / (1 + self._level[:, 0]) - 1
        self.surplus += high * today[:, Day.OWN_WEIGHT] / 2 * (seen - self.surplus)
        self.surplus[self.surplus < self.surplus_share / 2] = 0
        today[high, WEIGHTS] = 0

    def accept_surplus(self, turbine: int) -> None:
        """The turbine does give this much more."""
        for ratios in (self._days.last()[turbine, :, RATIOS], self._level[turbine]):
            ratios[:] = (1 + ratios) * (1 + self.surplus[turbine]) - 1

    def _weigh(self, turbine: int, spans: _Spans, changed: Flags, now: int) -> float:
        span = int(np.argmax(changed * spans.drop[:, 0] ** 2 * spans.days))
        drop, days, odds = spans.drop[span, 0], spans.days[span], spans.loss_odds[span]
        alone = np.isnan(spans.drop[span, 1])
        if drop < 0 and self._accepted[turbine] < 1:
            # An accepted loss has gone, and its return must not pass for normal.
            self._rescale(turbine, min(1 - drop, 1 / self._accepted[turbine]), _KEPT_DAYS - span - 1)
            return 0
        if -drop >= self.surplus_share and odds >= _ANEMOMETER_LOG_ODDS:
            self.surplus[turbine], self._level[turbine] = -drop, spans.baseline[span]
            self._days.last(span + 1)[turbine, :, WEIGHTS] = 0
            return 0
        # Turbines seldom improve, and an anemometer that has just shifted often shifts again.
        if not alone and (drop < 0 or abs(self.drift[turbine]) > _SUSPECT_DRIFT_SHARE):
            odds -= _LIKELY_LOG_ODDS
        if odds <= -_ANEMOMETER_LOG_ODDS and days >= max(_FEWEST_DRIFT_DAYS, _DRIFT_SIZE / abs(drop)):
            self._correct_anemometer(turbine, spans, span)
            return 0
        if drop < 0 or (odds < _LOSS_LOG_ODDS + _SHORT_SPAN_LOG_ODDS / days and not alone):
            return 0
        self.since[turbine], self._level[turbine] = now - (span + 1) * DAY_S, spans.baseline[span]
        self.drop[turbine] = spans.drop[span]
        return self._lost_hours(turbine, span + 1)

    def _follow(self, turbine: int, spans: _Spans, now: int) -> float:
        span = min((now - self.since[turbine]) // DAY_S, _LONGEST_DAYS) - 1
        smallest = self._smallest_loss / self._sensitivity
        size, recent = self.drop[turbine, 0], spans.drop[: span + 1, 0]
        # Mis-set blades cost nothing at rated power, so days of strong wind cannot show that they are mended.
        days = self._days.last(span + 1)[turbine, ::-1]
        elasticity = (days[:, Day.ELASTICITY] * days[:, Day.OWN_WEIGHT]).cumsum() / spans.days[: span + 1]
        visible = np.minimum(elasticity / _PART_LOAD_ELASTICITY, 1)
        odds = visible * size * (visible * size - 2 * recent) / (2 * spans.sigma[: span + 1] ** 2)
        odds *= recent < _RECOVERED_SHARE * smallest * visible
        if odds.max() >= _RECOVERY_LOG_ODDS:
            self.close(turbine, now, int(odds.argmax()) + 1)
            return 0
        if spans.days[span] >= 0.5:
            if recent[-1] < smallest / 2 * visible[-1]:
                self.close(turbine, now, span + 1)
                return 0
            if spans.loss_odds[span] <= -_ANEMOMETER_LOG_ODDS:
                self._correct_anemometer(turbine, spans, span)
                self.close(turbine, now, span + 1)
                return 0
            self.drop[turbine] = spans.drop[span]
        return self._lost_hours(turbine, 1)

    def _lost_hours(self, turbine: int, count: int) -> float:
        """In frost, where nothing is judged, the loss is taken to go on at its size."""
        days, level = self._days.last(count)[turbine], self._level[turbine, 0]
        seen = days[:, Day.HOURS] @ (level - days[:, Day.OWN_RATIO])
        return float(seen + days[:, Day.ICY_HOURS].sum() * self.drop[turbine, 0])

    def _correct_anemometer(self, turbine: int, spans: _Spans, span: int) -> None:
        days = self._days.last(span + 1)[turbine]
        elasticity = days[:, Day.ELASTICITY] @ days[:, Day.OWN_WEIGHT] / spans.days[span]
        error = -np.log(max(1 - spans.drop[span, 0], _LEAST_OUTPUT_SHARE)) / max(elasticity, 1)
        error = float(np.clip(error, -_LARGEST_DRIFT_SHARE, _LARGEST_DRIFT_SHARE))
        days[:, Day.OWN_RATIO] = (1 + days[:, Day.OWN_RATIO]) * np.exp(error * days[:, Day.ELASTICITY]) - 1
        self.gain[turbine] *= np.exp(-error)
        self.drift[turbine] += error
