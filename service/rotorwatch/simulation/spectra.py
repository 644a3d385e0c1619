"""Simulated spectra of a geared drive train, driven by a simulated farm's speed and load.

Frequencies follow from the kinematics. Amplitudes, and how a defect grows, are assumptions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Maintenance, Spectrum
from rotorwatch.domain.records import Records
from rotorwatch.domain.signals import PRODUCING_SHARE
from rotorwatch.domain.time import DAY_S, SLOT_S, SLOTS_PER_DAY, to_datetime
from rotorwatch.simulation.farm import START, Fault, simulate

LINES = 400
_SPECTRA_PER_DAY = 3
_AVERAGES = 4
_GROWTH_DB = 40
"""A defect's tones grow exponentially, by this much from onset to failure."""
_WARM_SHARE = 0.4
"""Friction heats a bearing only in this last share of the defect's life."""
_KNOCK_CHANCE = 0.02


@dataclass(frozen=True)
class Bearing:
    rollers: int
    diameter_ratio: float
    """Roller over pitch diameter, times the cosine of the contact angle."""

    def order(self, race: str) -> float:
        """How often rollers pass a spot on this race, per turn of the shaft."""
        return self.rollers / 2 * (1 + self.diameter_ratio * (1 if race == "inner" else -1))


@dataclass(frozen=True)
class Position:
    """Where a sensor sits. Tones are (order of its shaft, amplitude over the noise floor at full load)."""

    sensor: str
    kind: Literal["fft", "envelope"]
    axis_max_hz: float
    shaft: str
    temperature: str
    bearing: Bearing
    tones: tuple[tuple[float, float], ...]
    meshes: tuple[tuple[float, float, float], ...] = ()
    """Order, amplitude, and the order of the pinion, which spaces the sidebands."""
    mains_hz: float = 0


# The gearbox: a ring of 99 teeth around a sun of 18 (6.5), then 84/21 (4) and 99/23 (4.3), 112 in all.
_MIDDLE = 23 / 99
POSITIONS = {
    "main_bearing": Position(
        "main_bearing_envelope", "envelope", 20, "rotor_speed", "main_bearing_temp", Bearing(28, 0.07),
        tones=((1, 4), (3, 8), (6, 4), (9, 2)),
    ),
    "gearbox": Position(
        "gearbox_fft", "fft", 2000, "generator_speed", "gearbox_bearing_temp", Bearing(17, 0.17),
        tones=((1, 8), (2, 4), (3, 2)),
        meshes=((23, 25, 1), (21 * _MIDDLE, 12, _MIDDLE), (99 / 112, 6, 1 / 112)),
    ),
    "generator_bearing": Position(
        "generator_envelope", "envelope", 600, "generator_speed", "generator_bearing_temp", Bearing(9, 0.21),
        tones=((1, 6), (2, 3), (3, 1.5)), mains_hz=100,
    ),
}  # fmt: skip


@dataclass(frozen=True)
class BearingFault:
    """A spall that starts on `day` and fails `days` later, when the bearing is replaced."""

    turbine: str
    component: str
    day: float
    days: float
    kelvin: float = 8
    """The extra heat at failure."""
    peak_db: float = 34
    """The defect's first tone over the noise floor at failure."""
    race: Literal["inner", "outer"] = "inner"

    @property
    def last_day(self) -> float:
        return self.day + self.days

    def heat(self) -> list[Fault]:
        tag, warm_days = POSITIONS[self.component].temperature, _WARM_SHARE * self.days
        return [
            Fault("heat", self.turbine, self.last_day - warm_days, warm_days, self.kelvin, tag),
            Fault("heat", self.turbine, self.last_day, 0, -self.kelvin, tag),
        ]

    def repair(self, farm: Farm) -> Maintenance:
        time = to_datetime(START + round(self.last_day * DAY_S))
        remark = "Simulated bearing failure"
        return Maintenance(
            farm=farm.name, turbine=self.turbine, component=self.component, time=time, remark=remark
        )


@dataclass(frozen=True)
class SharedChange:
    """From `day` on, every turbine is louder, as after a change of firmware.

    `gain_db` lifts all lines. `tone_db` adds a tone, so far over the noise floor, that follows the speed.
    """

    day: float
    gain_db: float = 0
    tone_db: float | None = None


def with_sensors(farm: Farm) -> Farm:
    sensors = {
        at.sensor: {"component": component, "kind": at.kind, "lines": LINES, "axis_max": at.axis_max_hz}
        for component, at in POSITIONS.items()
    }
    return farm.replace(vibration={"sensors": sensors})


def simulate_with_spectra(
    farm: Farm,
    days: int,
    seed: int = 0,
    faults: Sequence[Fault | BearingFault] = (),
    changes: Sequence[SharedChange] = (),
) -> tuple[Records, list[Spectrum]]:
    """Records, and spectra in time order from those sensors of `with_sensors` that the farm has."""
    bearings = [fault for fault in faults if isinstance(fault, BearingFault)]
    plain = [fault for fault in faults if isinstance(fault, Fault)]
    records = simulate(farm, days, seed, [*plain, *(heat for fault in bearings for heat in fault.heat())])
    spectra: list[Spectrum] = []
    for turbine, name in enumerate(farm.turbines):
        own = records[records.turbine == turbine]
        own = own[own.values[:, farm.column["power"]] > PRODUCING_SHARE * farm.rated_power_kw]
        chance, second = _generators(seed, turbine, len(POSITIONS))[:2]
        own = own[chance.random(len(own)) < _SPECTRA_PER_DAY / SLOTS_PER_DAY]
        times = [to_datetime(time) for time in (own.time + second.integers(SLOT_S, size=len(own))).tolist()]
        for place, (component, at) in enumerate(POSITIONS.items()):
            if at.sensor not in farm.vibration.sensors or not len(own):
                continue
            defects = [fault for fault in bearings if (fault.turbine, fault.component) == (name, component)]
            lines = _amplitudes(farm, own, at, defects, changes, _generators(seed, turbine, place))
            given = {"turbine": name, "sensor": at.sensor, "kind": at.kind, "axis_max": at.axis_max_hz}
            spectra += (
                Spectrum.model_validate({"farm": farm.name, "time": time, "amplitudes": row, **given})
                for time, row in zip(times, lines.round(6).tolist(), strict=True)
            )
    return records, sorted(spectra, key=lambda spectrum: spectrum.time)


def _generators(*key: int) -> list[np.random.Generator]:
    """One for each series, so that a longer run begins with the shorter one."""
    return [
        np.random.default_rng(seed) for seed in np.random.SeedSequence(key, spawn_key=(1 << 20,)).spawn(5)
    ]


def _amplitudes(
    farm: Farm,
    records: Records,
    at: Position,
    defects: Sequence[BearingFault],
    changes: Sequence[SharedChange],
    generators: Sequence[np.random.Generator],
) -> Floats:
    """(spectrum, line), in m/s²."""
    build, drift, scatter, knocks, noise = generators
    count, day = len(records), (records.time - START) / DAY_S
    load = records.values[:, farm.column["power"]] / farm.rated_power_kw
    cold = (10 - records.values[:, farm.column["ambient_temperature"]]) / 10
    jitter = scatter.normal(size=(count, 64)).T
    # A spectrum takes seconds, in which the speed is not its ten-minute mean.
    shaft_hz = records.values[:, farm.column[at.shaft]] / 60 * (1 + 0.015 * jitter[0])
    speed = shaft_hz / (28 if at.shaft == "generator_speed" else 0.25)
    axis = np.linspace(0, 1, LINES)
    # Each of the floor and the tones wanders for weeks, as lubrication and alignment do.
    kept = np.exp(-1 / 20)
    steps = drift.normal(0, 0.6, (int(day[-1]) + 1, 2))
    steps[1:] *= np.sqrt(1 - kept**2)
    floor_drift_db, tone_drift_db = lfilter([1], [1, -kept], steps, axis=0)[day.astype(int)].T
    floor = speed * (0.6 + 0.4 * load) * _gain(0.6 * cold + floor_drift_db + 0.5 * jitter[1])
    tones = np.zeros((count, LINES))

    def add_tone(hz: Floats, amplitude: Floats) -> None:
        line = hz / at.axis_max_hz * (LINES - 1)
        near = np.rint(line).astype(int)[:, None] + np.arange(-3, 4)
        power = amplitude[:, None] ** 2 * np.exp(-(((near - line[:, None]) / 0.9) ** 2))
        rows, columns = np.nonzero((near >= 0) & (near < LINES))
        tones[rows, near[rows, columns]] += power[rows, columns]

    def own_gain(series: int) -> Floats:
        return _gain(build.normal(0, 2) + tone_drift_db + jitter[series])

    for series, (order, amplitude) in enumerate(at.tones, 2):
        add_tone(order * shaft_hz, amplitude * speed**2 * own_gain(series))
    for series, (order, amplitude, pinion) in enumerate(at.meshes, 10):
        for harmonic in (1, 2, 3):
            carrier = amplitude / harmonic * (0.3 + 0.7 * load) * own_gain(3 * series + harmonic)
            for side, share in ((-1, 0.15), (0, 1), (1, 0.15)):
                add_tone((harmonic * order + side * pinion) * shaft_hz, share * carrier)
    if at.mains_hz:
        add_tone(np.full(count, at.mains_hz), 5 * (0.4 + 0.6 * load) * own_gain(60))

    resonance = np.exp(-(((axis - build.normal(0.62, 0.02)) / 0.07) ** 2))
    shape = (1 + 1.5 * np.exp(-8 * axis) + 0.8 * resonance) ** 2
    knocked = knocks.random((count, 2))
    knock = (knocked[:, :1] < _KNOCK_CHANCE) * 20 * np.exp(-(((axis - knocked[:, 1:]) / 0.15) ** 2))
    broadband = floor[:, None] ** 2 * (shape + knock)
    gain = np.full(count, 0.01 * _gain(build.normal(0, 1.5)))
    for defect in defects:
        progress = (day - defect.day) / defect.days
        growing = (progress >= 0) & (progress < 1)
        size = _gain(defect.peak_db - _GROWTH_DB * (1 - progress.clip(0, 1))) * growing
        impact = size * speed * (0.5 + 0.5 * load) * _gain(2 * jitter[61])
        # A spall on the inner race turns through the loaded zone, which modulates it at the shaft's speed.
        depth = 0.5 if defect.race == "inner" else 0.1
        for harmonic in range(1, 5):
            for side, share in ((-2, depth**2), (-1, depth), (0, 1), (1, depth), (2, depth**2)):
                hz = (harmonic * at.bearing.order(defect.race) + side) * shaft_hz
                add_tone(hz, impact * share / harmonic)
        broadband += (0.06 * impact[:, None]) ** 2 * (1 + 3 * resonance)
    for change in changes:
        gain *= _gain(change.gain_db * (day >= change.day))
        if change.tone_db is not None:
            add_tone(0.4 * at.axis_max_hz * speed, _gain(change.tone_db) * (day >= change.day))
    averaged = noise.gamma(_AVERAGES, 1 / _AVERAGES, (count, LINES))
    return np.asarray(gain[:, None] * np.sqrt(tones + broadband * averaged))


def _gain(decibels: Floats | float) -> Floats:
    return np.asarray(10 ** (np.asarray(decibels) / 20))
