"""What one record's power, wind and speeds say of each other.

A doubt starts only from a turbine's own signals, or from the word of several others. Peers otherwise just
say which of two signals that disagree is the wrong one, or excuse it. Too little power is never by itself a
contradiction, since stops, curtailment, storms and ice all give that.

Every kernel takes `now`, shaped (turbine, Role, Field), and leaves its findings in `Field.CHARGE`.
They are compiled into those of cross_check.py, which numba caches until that file changes: change both.
"""

from typing import NamedTuple, cast

import numpy as np

from rotorwatch.domain.arrays import Floats, compiled
from rotorwatch.domain.signals import PRODUCING_SHARE
from rotorwatch.screening.limits import CrossLimits

POWER, WIND, ROTOR, GENERATOR = cast(list[int], np.arange(4))
"""The roles that are judged; power as a load. For plain integers numba would compile a kernel each."""
AGREES, PROVEN = -1.0, 1000.0
"""Charges beside those of a contradiction, which is 1, or less on weaker evidence."""
_WEAK, _STRONG = 1 / 3, 4
_RATED_LOAD = 0.95
_STANDING_SHARE, _IDLING_SHARE, _SPINNING_SHARE, _WORKING_SHARE, _FULL_SHARE = 0.02, 0.25, 0.6, 0.75, 0.9
"""Of full speed."""
_HELD_SLOTS = 2
"""A value that has repeated so often may be stuck, and is the first suspect."""
_WITNESS_DOUBT = 3
"""A speed with this much doubt no longer speaks against other signals."""
_CONFIRMING_SHARE = 0.15
"""A peer's power confirms its wind if it implies one this near."""
_STILL_M_S = 1
_ROUND_KW = 0.05


class _Fields(NamedTuple):
    """No enum, since numba before 0.68 cannot index with one."""

    LAST: int = 0
    REPEATS: int = 1
    LOWEST: int = 2
    HIGHEST: int = 3
    """The span of the loads since the value last changed."""
    ROUGHNESS: int = 4
    """Its recent change a slot, as wind in m/s."""
    JITTER: int = 5
    """Of the wind: the same for its difference from that which the power implies."""
    DOUBT: int = 6
    VERDICT: int = 7
    """The Fault for which it is distrusted, or 0."""
    FAILED_AT: int = 8
    """The load at its latest contradiction."""
    ACCEPTED: int = 9
    """The verdict that a user has called false, which is not given again; a freeze, until it ends."""
    VALUE: int = 10
    """This and those below are not stored."""
    CHANGE: int = 11
    USUAL: int = 12
    """Rated wind or full speed; NaN until learnt."""
    CHARGE: int = 13


Field = _Fields()


@compiled
def implied_wind(load: float, rated_m_s: float, limits: CrossLimits) -> tuple[float, float]:
    """The least and the most wind in which a turbine that runs freely gives this load."""
    root = np.cbrt(min(load, 1.0))
    if np.isnan(rated_m_s):
        return limits.lowest_rated_m_s * root, limits.highest_rated_m_s * root
    return rated_m_s * root, rated_m_s * root


@compiled
def _believed(now: Floats, turbine: int, role: int) -> float:
    return np.nan if now[turbine, role, Field.VERDICT] else float(now[turbine, role, Field.VALUE])


@compiled
def _least_speed(load: float, limits: CrossLimits) -> float:
    return float(np.cbrt(min(load / limits.full_speed_load, 1.0)))


@compiled
def _speed(now: Floats, turbine: int, limits: CrossLimits) -> float:
    """As a share of full speed, by the slower of the readings that are trusted. A stuck one is no witness."""
    share = np.nan
    for role, working_rpm in ((ROTOR, limits.working_rotor_rpm), (GENERATOR, limits.working_generator_rpm)):
        rpm, full = _believed(now, turbine, role), now[turbine, role, Field.USUAL]
        repeats, doubt = now[turbine, role, Field.REPEATS], now[turbine, role, Field.DOUBT]
        if repeats < limits.stuck_slots and doubt < _WITNESS_DOUBT:
            # Until full speed is learnt, a rotor is only known to stand or to work.
            rough = _WORKING_SHARE if rpm > working_rpm else 0.0 if rpm < working_rpm / 3 else np.nan
            share = np.fmin(share, rough if np.isnan(full) else rpm / full)
    return share


@compiled
def shows_a_stop(own: Floats, limits: CrossLimits) -> bool:
    """Whether one turbine reads no power, and every speed that is trusted bears that out."""
    fastest = np.nan
    for role in (ROTOR, GENERATOR):
        if not own[role, Field.VERDICT]:
            fastest = np.fmax(fastest, own[role, Field.VALUE] / own[role, Field.USUAL])
    return bool(fastest < _IDLING_SHARE and abs(own[POWER, Field.VALUE]) <= limits.idle_load)


@compiled
def _peers_winds(now: Floats, turbine: int, divide: float) -> tuple[int, int, int]:
    """How many have more wind than `divide`, how many less, and how many of all have power to match."""
    above = below = confirmed = 0
    for peer in range(len(now)):
        wind = _believed(now, peer, WIND)
        if peer != turbine and not np.isnan(wind):
            above += wind > divide
            below += wind <= divide
            load, rated_m_s = _believed(now, peer, POWER), now[peer, WIND, Field.USUAL]
            matches = abs(wind / (rated_m_s * np.cbrt(load)) - 1) < _CONFIRMING_SHARE
            confirmed += load > PRODUCING_SHARE and matches
    return above, below, confirmed


@compiled
def _all_read_low(now: Floats, turbine: int, limits: CrossLimits) -> bool:
    """Whether most producing peers also have less wind than their power implies, as under ice or shear."""
    lead = 0
    for peer in range(len(now)):
        load, wind = _believed(now, peer, POWER), _believed(now, peer, WIND)
        if peer != turbine and load > PRODUCING_SHARE and not np.isnan(wind):
            least, _ = implied_wind(load, now[peer, WIND, Field.USUAL], limits)
            lead += 1 if wind < (1 - limits.wind_share / 2) * least else -1
    return lead > 0


@compiled
def _power_or_wind(now: Floats, turbine: int, needed: float, pitch: float, limits: CrossLimits) -> int:
    """Which is wrong when there is more power than the wind allows. Anemometers fail more often."""
    power, wind = now[turbine, POWER], now[turbine, WIND]
    if power[Field.VERDICT] or wind[Field.VERDICT]:
        return POWER if power[Field.VERDICT] else WIND
    above, below, _ = _peers_winds(now, turbine, (needed + wind[Field.VALUE]) / 2)
    votes = 2.0 * np.sign(below - above) + 0.5 * np.sign(power[Field.DOUBT] - wind[Field.DOUBT])
    votes += 2 * (power[Field.REPEATS] >= _HELD_SLOTS and power[Field.VALUE] < _RATED_LOAD)
    votes += power[Field.REPEATS] >= _HELD_SLOTS
    votes -= 2 * (wind[Field.REPEATS] >= _HELD_SLOTS)
    if wind[Field.JITTER] > limits.jitter_m_s / 2 and power[Field.REPEATS] == wind[Field.REPEATS] == 0:
        votes += 3 * (power[Field.ROUGHNESS] > 2 * wind[Field.ROUGHNESS] and above == below)
        votes -= 3 * (wind[Field.ROUGHNESS] > 2 * power[Field.ROUGHNESS])
    speed = _speed(now, turbine, limits)
    too_slow = speed < (1 - limits.slow_share) * _least_speed(power[Field.VALUE], limits)
    if pitch > limits.feathered_deg or too_slow:
        votes += 3
    elif speed > _FULL_SHARE or (speed > 0.5 and wind[Field.VALUE] < limits.calm_m_s - 1):
        votes -= 3
    return POWER if votes > 0 else WIND


@compiled
def weigh_power_and_wind(now: Floats, turbine: int, pitch: float, told: bool, limits: CrossLimits) -> None:
    """`told` is whether the record itself says that the turbine is curtailed."""
    power, anemometer = now[turbine, POWER], now[turbine, WIND]
    load, wind, rated_m_s = power[Field.VALUE], anemometer[Field.VALUE], anemometer[Field.USUAL]
    stuck, noisy = power[Field.REPEATS] >= limits.stuck_slots, anemometer[Field.JITTER] > limits.jitter_m_s
    least, most = implied_wind(max(load, 0.0), rated_m_s, limits)
    room = limits.wind_share * least + limits.wind_margin_m_s
    if load > (limits.idle_load if stuck else PRODUCING_SHARE):
        if wind < least - (room / 2 if noisy or stuck else room):
            shared = _all_read_low(now, turbine, limits)
            if shared and wind > least / 2 and not stuck:
                return
            wrong = WIND if shared and not stuck else _power_or_wind(now, turbine, least, pitch, limits)
            now[turbine, wrong, Field.CHARGE] = _STRONG if wrong == POWER and stuck else 1
            return
        close = least - room / 2 <= wind and (wind <= most + room / 2 or load > _RATED_LOAD)
        if close and anemometer[Field.JITTER] < limits.jitter_m_s * 2 / 3:
            power[Field.CHARGE] = AGREES
            anemometer[Field.CHARGE] = AGREES if load < _RATED_LOAD else 0

    speed, good_wind = _speed(now, turbine, limits), _believed(now, turbine, WIND)
    # To spin with no load, a turbine needs about two degrees more pitch than its wind in m/s.
    stands = now[turbine, ROTOR, Field.VALUE] < limits.working_rotor_rpm / 3
    stands |= now[turbine, GENERATOR, Field.VALUE] < limits.working_generator_rpm / 3
    set_to_work = np.isnan(speed) and not stands and 0 < abs(pitch) < limits.fine_pitch_deg
    if (speed > _SPINNING_SHARE or set_to_work) and not (told or pitch > wind + 2):
        working = good_wind >= limits.turning_m_s or (speed > _FULL_SHARE and np.isnan(good_wind))
        if working and load <= (PRODUCING_SHARE if stuck else limits.idle_load):
            power[Field.CHARGE] = 1
            return
    if power[Field.VERDICT]:
        return
    free = PRODUCING_SHARE < load < _RATED_LOAD and abs(power[Field.CHANGE]) > limits.flat_load
    if free and wind > most + room:
        above, below, confirmed = _peers_winds(now, turbine, (2 * most + wind) / 3)
        starved = load < limits.starved_share * min(good_wind / rated_m_s, 1.0) ** 3
        held_back = told or pitch > limits.fine_pitch_deg
        if not (above or held_back) and (below > 1 or confirmed):
            anemometer[Field.CHARGE] = _WEAK
        elif starved and above > below and speed > _FULL_SHARE and pitch < limits.fine_pitch_deg and not told:
            power[Field.CHARGE] = 1
    elif load <= limits.idle_load:
        _weigh_idle_wind(now, turbine, limits)


@compiled
def _weigh_idle_wind(now: Floats, turbine: int, limits: CrossLimits) -> None:
    """With no power to go by, only a gale in the farm's calm or a calm in its gale is beyond belief."""
    anemometer = now[turbine, WIND]
    wind = anemometer[Field.VALUE]
    if wind > limits.turning_m_s:
        above, below, _ = _peers_winds(now, turbine, (wind - limits.calm_m_s) / 1.5)
        if below > 1 and not above:
            anemometer[Field.CHARGE] = _WEAK
    elif wind < _STILL_M_S:
        above, below, confirmed = _peers_winds(now, turbine, limits.turning_m_s)
        if wind == 0 and anemometer[Field.CHANGE] < -limits.turning_m_s:
            anemometer[Field.CHARGE] = PROVEN
        elif confirmed and above > below:
            anemometer[Field.CHARGE] = 1


@compiled
def _shared(now: Floats, turbine: int, role: int, limits: CrossLimits) -> bool:
    """Whether a peer runs as this one does: then the farm has a new mode, such as one for the night."""
    load, rpm = now[turbine, POWER, Field.VALUE], now[turbine, role, Field.VALUE]
    for peer in range(len(now)):
        alike = abs(now[peer, role, Field.VALUE] - rpm) < limits.gear_share * rpm
        if peer != turbine and alike and now[peer, POWER, Field.VALUE] > 0.8 * load:
            return True
    return False


@compiled
def weigh_speeds(now: Floats, turbine: int, pitch: float, limits: CrossLimits) -> None:
    """After `weigh_power_and_wind`, since only a power that is believed can speak against a speed."""
    power = now[turbine, POWER]
    load = np.nan if power[Field.CHARGE] > 0 else _believed(now, turbine, POWER)
    for role, working_rpm in ((ROTOR, limits.working_rotor_rpm), (GENERATOR, limits.working_generator_rpm)):
        own, twin = now[turbine, role], now[turbine, ROTOR + GENERATOR - role]
        rpm, stuck = own[Field.VALUE], own[Field.REPEATS] >= limits.stuck_slots
        share, twin_share = rpm / own[Field.USUAL], twin[Field.VALUE] / twin[Field.USUAL]
        calm = _believed(now, turbine, WIND) < limits.calm_m_s and not load > limits.idle_load
        if stuck and rpm > working_rpm and (calm or pitch > limits.feathered_deg):
            own[Field.CHARGE] = 1 if own[Field.REPEATS] < limits.stuck_wind_slots else _STRONG
        # The generator of a direct drive is as slow as its rotor.
        stands = share < _STANDING_SHARE or rpm < limits.working_rotor_rpm / 20
        held_up = stands and power[Field.REPEATS] >= limits.stuck_slots
        if not load > (limits.idle_load if held_up else 2 * PRODUCING_SHARE) or np.isnan(rpm):
            continue
        least = _least_speed(load, limits)
        if share < (1 - limits.slow_share) * least or stands:
            # A rotor that stands under a power that never changes is a real stop.
            seconded = pitch > limits.feathered_deg or abs(share - twin_share) < limits.gear_share
            if power[Field.REPEATS] >= _HELD_SLOTS and (seconded or (not stuck and load < _RATED_LOAD)):
                power[Field.CHARGE] = _STRONG
            elif pitch > limits.feathered_deg and load < _RATED_LOAD / 2:
                continue  # it ran for a part of the record
            elif stands or not _shared(now, turbine, role, limits):
                own[Field.CHARGE] = 1
        elif share > 1 + limits.fast_share:
            own[Field.CHARGE] = 0 if _shared(now, turbine, role, limits) else 1
        elif abs(share - twin_share) > limits.gear_share:
            further = load > limits.full_speed_load and abs(share - 1) > abs(twin_share - 1)
            lags = own[Field.REPEATS] > twin[Field.REPEATS] + limits.stuck_slots
            if own[Field.VERDICT] or ((further or lags) and not twin[Field.VERDICT]):
                own[Field.CHARGE] = 1
        elif (1 - limits.slow_share / 2) * least < share < 1 + limits.fast_share / 2 or np.isnan(share):
            own[Field.CHARGE] = AGREES


@compiled
def weigh_repeats(now: Floats, turbine: int, rated_kw: float, told: bool, limits: CrossLimits) -> None:
    """Wind never holds one value for long, and power only on a setpoint, which is a round figure."""
    power = now[turbine, POWER]
    load = power[Field.VALUE]
    part_load = limits.idle_load < load < _RATED_LOAD
    if power[Field.REPEATS] >= limits.stuck_power_slots and part_load and not told:
        whole_kw, half_percent = abs((load * rated_kw + 0.5) % 1 - 0.5), abs((load * 200 + 0.5) % 1 - 0.5)
        if whole_kw > _ROUND_KW and half_percent > 0.001:
            power[Field.CHARGE] = PROVEN
    anemometer = now[turbine, WIND]
    wind, repeats = anemometer[Field.VALUE], anemometer[Field.REPEATS]
    if wind > limits.calm_m_s and repeats >= limits.stuck_wind_slots:
        span = np.cbrt(anemometer[Field.HIGHEST]) - np.cbrt(anemometer[Field.LOWEST])
        moved = span * limits.lowest_rated_m_s > limits.stuck_span_m_s and wind % 1 > 0
        # Some loggers round to whole m/s.
        if moved or repeats >= limits.stuck_wind_slots * (2 if wind % 1 > 0 else 4):
            anemometer[Field.CHARGE] = PROVEN
