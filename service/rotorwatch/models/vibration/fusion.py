"""Spectra at irregular times to band levels on the ten-minute grid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, median
from rotorwatch.domain.config import Farm
from rotorwatch.domain.events import Spectrum, TimedEvent
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.base import unknown
from rotorwatch.domain.settings.vibration import BINS, VibrationSensor
from rotorwatch.domain.time import HOUR_S, SLOT_S

_DYNAMIC_RANGE_DB = 120
_AXIS_TOLERANCE = 0.005
"""Exports differ on whether the axis ends at the last line or one beyond it, and they round it."""


def spectrum_fault(farm: Farm, spectrum: Spectrum) -> str | None:
    """Why this spectrum cannot be used, if it cannot."""
    if not farm.vibration.sensors:
        return f"farm {farm.name!r} has no vibration sensors in its configuration"
    if not (sensor := farm.vibration.sensors.get(spectrum.sensor)):
        return unknown("sensor", spectrum.sensor, farm.vibration.sensors)
    expects = f"sensor {spectrum.sensor!r} is configured with"
    if spectrum.kind != sensor.kind:
        return f"the kind is {spectrum.kind}, but {expects} {sensor.kind}"
    if len(spectrum.amplitudes) != sensor.lines:
        return f"the spectrum has {len(spectrum.amplitudes)} lines, but {expects} {sensor.lines}"
    if abs(spectrum.axis_max / sensor.axis_max - 1) > _AXIS_TOLERANCE:
        unit = axis_unit(sensor)
        return f"the axis ends at {spectrum.axis_max:g} {unit}, but {expects} {sensor.axis_max:g} {unit}"
    if not any(spectrum.amplitudes[1:]):
        return f"the amplitudes are all zero; check sensor {spectrum.sensor!r} and its cable"
    if sensor.kind != "cepstrum" and min(spectrum.amplitudes) < 0:
        return "an amplitude is negative; send linear amplitudes, not decibels"
    return None


def rejections(farm: Farm, events: Iterable[TimedEvent]) -> list[str]:
    """The fault of each spectrum among the events that has one."""
    return [fault for one in events if isinstance(one, Spectrum) and (fault := spectrum_fault(farm, one))]


def axis_unit(sensor: VibrationSensor) -> str:
    return "s" if sensor.kind == "cepstrum" else "Hz"


def band_name(sensor: VibrationSensor, band: int) -> str:
    low, high = (float(f"{edge * sensor.axis_max / BINS:.3g}") for edge in (band, band + 1))
    return f"{low:g}–{high:g} {axis_unit(sensor)}"


def band_levels(amplitudes: Sequence[float]) -> Floats:
    """The root mean square amplitude of each of 17 equal bands, in decibels."""
    lines = np.abs(np.array(amplitudes))
    # The line at zero is the signal's mean: an amplifier's offset, not a vibration.
    lines[0] = lines[1]
    peak = lines.max()
    starts = -(-np.arange(BINS + 1) * len(lines) // BINS)
    power = np.add.reduceat((lines / peak) ** 2, starts[:-1]) / np.diff(starts)
    return np.asarray(20 * np.log10(peak) + 10 * np.log10(np.maximum(power, 10 ** (-_DYNAMIC_RANGE_DB / 10))))


def power_interval(farm: Farm, power_kw: Floats) -> Ints:
    """-1 below the first interval, and where the power is unknown."""
    load = np.nan_to_num(power_kw / farm.rated_power_kw)
    return np.asarray(np.searchsorted(farm.vibration.power_edges, load, side="right") - 1)


def signature(farm: Farm, name: str) -> str:
    """Names what was learnt of a sensor, so that it is not applied to other bands or intervals."""
    sensor = farm.vibration.sensors[name]
    return f"{name}|{sensor.kind}|{sensor.lines}|{sensor.axis_max}|{farm.vibration.power_edges}"


@dataclass(frozen=True)
class Binned:
    """One sensor's spectra in time order, a row each."""

    turbine: Ints
    time: Ints
    interval: Ints
    levels_db: Floats

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Ints | Flags) -> "Binned":
        return Binned(self.turbine[rows], self.time[rows], self.interval[rows], self.levels_db[rows])

    def by_interval(self, farm: Farm, values: Floats) -> list[Floats]:
        """`values` has a row per spectrum. These are the rows of each power interval."""
        return [values[self.interval == at] for at in range(len(farm.vibration.power_edges))]

    def centres(self, farm: Farm, values: Floats, fewest: int = 1) -> Floats:
        """(interval, band): the median of those rows."""
        return np.array([median(rows, 0, fewest) for rows in self.by_interval(farm, values)])

    def hold(self, farm: Farm, ends: Ints, values: Floats, turbines: Sequence[int]) -> Floats:
        """(turbine, end, band): `values` has a row per spectrum, which lasts until the next or too old."""
        held = np.full((len(turbines), len(ends), values.shape[1]), np.nan, np.float32)
        for at, turbine in enumerate(turbines):
            if len(own := np.flatnonzero(self.turbine == turbine)):
                last = own[np.maximum(np.searchsorted(self.time[own], ends) - 1, 0)]
                age_s = ends - self.time[last]
                valid = (age_s > 0) & (age_s <= farm.vibration.max_age_hours * HOUR_S)
                held[at, valid] = values[last[valid]]
        return held


def place(farm: Farm, rows: Sequence[Sequence[float]], power_kw: Floats, start: int) -> Binned:
    """Give each row (turbine, time, 17 levels) the interval of its ten minutes, or drop it for want of one.

    `power_kw` is shaped (turbine, slot) and begins at `start`.
    """
    table = np.array(rows, np.float64).reshape(-1, 2 + BINS)
    table = table[np.lexsort(table[:, [2, 0, 1]].T)]
    turbine, time = table[:, :2].astype(np.int64).T
    slot = (time - start) // SLOT_S
    inside = (slot >= 0) & (slot < power_kw.shape[1])
    interval = power_interval(farm, power_kw[turbine, slot * inside])
    return Binned(turbine, time, interval, table[:, 2:])[inside & (interval >= 0)]


def binned_history(history: History) -> dict[str, Binned]:
    """By sensor: the history's usable spectra. A repeated one counts once."""
    farm, power_kw = history.farm, history.role("power")
    rows: dict[str, dict[tuple[int, int], list[float]]] = {name: {} for name in farm.vibration.sensors}
    for event in history.events:
        if isinstance(event, Spectrum) and not spectrum_fault(farm, event):
            key = farm.turbine_index[event.turbine], event.seconds
            rows[event.sensor].setdefault(key, [*key, *band_levels(event.amplitudes)])
    return {name: place(farm, list(own.values()), power_kw, history.start) for name, own in rows.items()}
