"""A seeded wind farm with shared weather, seasons, thermal lag, noise, stops, gaps and injectable faults.

A longer run of one seed begins with the shorter one, and a fault changes nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR

START = 1704067200
"""2024-01-01T00:00:00Z"""
FaultKind = Literal["heat", "loss", "cap", "pitch", "yaw", "anemometer", "frozen", "silent"]

_ROLES = (
    "power",
    "wind_speed",
    "wind_speed_deviation",
    "wind_direction",
    "yaw_error",
    "nacelle_direction",
    "pitch",
    "rotor_speed",
    "generator_speed",
    "ambient_temperature",
    "nacelle_temperature",
    "humidity",
    "air_pressure",
)
# Component; °C idle at 10 °C ambient; K from load, its square and speed; share of ambient; lag in hours.
_PARTS = {
    "gearbox_oil_temp": ("gearbox", 38, 8, 2, 9, 0.25, 2.0),
    "gearbox_bearing_temp": ("gearbox", 40, 10, 3, 14, 0.25, 1.0),
    "generator_winding_temp": ("generator", 35, 18, 42, 10, 0.7, 1.5),
    "generator_bearing_temp": ("generator_bearing", 24, 8, 10, 14, 0.8, 2.0),
    "main_bearing_temp": ("main_bearing", 18, 5, 0, 10, 0.7, 6.0),
    "transformer_temp": ("transformer", 38, 8, 36, 0, 0.8, 4.0),
}
_RATED_WIND_M_S = 11.5


@dataclass(frozen=True)
class Fault:
    """`size` is kelvin (heat), a share (loss, cap, anemometer) or degrees (pitch, yaw).

    Heat grows over `days` and stays. The other kinds last for `days`. Heat and frozen name a `signal`.
    """

    kind: FaultKind
    turbine: str
    day: float
    days: float
    size: float = 0
    signal: str = ""


def simulated_farm(turbines: int = 6, name: str = "demo") -> Farm:
    temperatures: dict[str, list[str]] = {}
    for tag, (component, *_) in _PARTS.items():
        temperatures.setdefault(component, []).append(tag)
    return Farm.model_validate(
        {
            "name": name,
            "simulated": True,
            "rated_power_kw": 2000,
            "turbines": [f"T{number:02}" for number in range(1, turbines + 1)],
            "signals": {role: role for role in _ROLES},
            "temperatures": temperatures,
        }
    )


def simulate(
    farm: Farm, days: int, seed: int = 0, faults: Sequence[Fault] = (), start: int = START
) -> Records:
    """Records in time order, for a farm whose tags are among those of `simulated_farm`."""
    slots = days * SLOTS_PER_DAY
    weather = _weather(_Noise(slots, seed, 0), start)
    values = np.empty((slots, len(farm.turbines), len(farm.tags)))
    sent = np.empty(values.shape[:2], bool)
    for at, name in enumerate(farm.turbines):
        own = [fault for fault in faults if fault.turbine == name]
        signals = _turbine(_Noise(slots, seed, at + 1), weather, own, farm.rated_power_kw)
        values[:, at] = np.column_stack([signals[tag] for tag in farm.tags]).round(2)
        sent[:, at] = signals["sent"]
    slot, turbine = np.nonzero(sent)
    return Records(farm.name, turbine, start + slot * SLOT_S, values[slot, turbine])


def _lagged(values: Floats, hours: float) -> Floats:
    kept = np.exp(-1 / (hours * SLOTS_PER_HOUR))
    return np.asarray(lfilter([1 - kept], [1, -kept], values, zi=values[:1] * kept)[0])


class _Noise:
    """Each series has its own generator, so that none depends on the length of another."""

    def __init__(self, slots: int, *key: int) -> None:
        self.slots = slots
        self._seeds = np.random.SeedSequence(key)

    def white(self, sigma: float = 1.0) -> Floats:
        return np.random.default_rng(self._seeds.spawn(1)[0]).normal(0, sigma, self.slots)

    def constant(self, sigma: float) -> float:
        return float(self.white(sigma)[0])

    def wander(self, sigma: float, hours: float) -> Floats:
        steps, gain = self.white(sigma), np.sqrt(2 * hours * SLOTS_PER_HOUR)
        steps[1:] *= gain
        return _lagged(steps, hours)

    def spells(self, rarity_sigmas: float, slots: int) -> Floats:
        return np.convolve(self.white() > rarity_sigmas, np.ones(slots))[: self.slots]


def _weather(noise: _Noise, start: int) -> dict[str, Floats]:
    day = (start / SLOT_S + np.arange(noise.slots)) / SLOTS_PER_DAY
    winter, night = np.cos(2 * np.pi * (day - 20) / 365.25), np.cos(2 * np.pi * (day - 0.15))
    east, north = 3 + noise.wander(5.2, 30), noise.wander(5.2, 30)
    return {
        "wind": (np.hypot(east, north) + 0.8) * (1 + 0.12 * winter),
        "direction": np.degrees(np.arctan2(east, north)) + 180,
        "ambient": 12 - 7 * winter - 3 * night + _lagged(noise.wander(3, 72), 2),
        "humidity": np.clip(70 + 8 * winter + 8 * night + noise.wander(10, 24), 15, 100),
        "pressure": 1005 + noise.wander(8, 96),
    }


def _turbine(
    noise: _Noise, weather: dict[str, Floats], faults: Sequence[Fault], rated_kw: float
) -> dict[str, Floats]:
    day = np.arange(noise.slots) / SLOTS_PER_DAY

    def effect(kind: FaultKind, signal: str = "") -> Floats:
        total = np.zeros(noise.slots)
        for fault in faults:
            if fault.kind == kind and fault.signal == signal:
                progress = (day - fault.day) / max(fault.days, 1e-9)
                active = (progress >= 0) & (progress < 1)
                total += (
                    fault.size * np.clip(progress, 0, 1) if kind == "heat" else active * (fault.size or 1)
                )
        return total

    wind = np.maximum(weather["wind"] * (1 + noise.constant(0.02) + noise.wander(0.05, 0.5)), 0)
    ambient = weather["ambient"] + noise.wander(0.2, 3)
    yaw_error = noise.wander(3.5, 0.4) + effect("yaw")
    density = weather["pressure"] * 100 / 287.05 / (ambient + 273.15) / 1.225
    available = density * np.maximum(wind**3 - 3**3, 0) / _RATED_WIND_M_S**3
    available *= np.maximum(np.cos(np.radians(yaw_error)), 0) ** 2 * np.exp(-0.035 * np.abs(effect("pitch")))
    running = (wind > 3) & (wind < 25) & (noise.spells(3.3, 4 * SLOTS_PER_HOUR) == 0)
    load = running * available / (1 + available**8) ** (1 / 8) * (1 - effect("loss"))
    load = np.minimum(load, np.where(effect("cap") > 0, effect("cap"), 1))
    speed = np.where(running, np.clip(0.3 + 0.07 * wind, 0.6, 1), 0.04) + noise.white(0.004)
    feathering = 10 * np.sqrt(np.maximum(available / np.maximum(load, 0.05) * (1 - effect("loss")) - 1.1, 0))
    direction = weather["direction"] + noise.white(2)
    signals = {
        "power": rated_kw
        * np.where(running, load + noise.white(0.012) * np.sqrt(load * (1.02 - load)), -0.002),
        "wind_speed": np.clip(wind * (1 + effect("anemometer")) + noise.white(0.12), 0, 35),
        "wind_speed_deviation": (0.3 + 0.1 * wind) * np.exp(noise.white(0.15)),
        "wind_direction": direction % 360,
        "yaw_error": yaw_error,
        "nacelle_direction": (direction - yaw_error) % 360,
        "pitch": np.where(running, np.minimum(feathering, 30) + effect("pitch") + noise.white(0.1), 88),
        "rotor_speed": 15 * speed,
        "generator_speed": 1680 * speed,
        "ambient_temperature": ambient + noise.constant(0.3) + noise.white(0.1),
        "nacelle_temperature": _lagged(ambient + 6 + 6 * load, 1) + noise.wander(0.4, 6),
        "humidity": weather["humidity"].copy(),
        "air_pressure": weather["pressure"].copy(),
    }
    for tag, (_, base, linear, square, friction, share, hours) in _PARTS.items():
        heat = (linear * load + square * load**2 + friction * speed) * (1 + noise.constant(0.04))
        settled = base + noise.constant(1.5) + heat + share * (ambient - 10)
        disturbance = noise.wander(0.4, 4) + noise.wander(0.25, 120) + noise.white(0.15)
        signals[tag] = (_lagged(settled, hours) + disturbance + effect("heat", tag)).round(1)
    for tag, values in signals.items():
        frozen = effect("frozen", tag) > 0
        values[frozen] = values[frozen.argmax()]
    return {**signals, "sent": (noise.spells(3.3, SLOTS_PER_HOUR) == 0) & (effect("silent") == 0)}
