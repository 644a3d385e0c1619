"""The method of bins of IEC 61400-12-1, air density, sectors and seasons."""

import numpy as np

from rotorwatch.domain.arrays import Flags, Floats, Ints, months

BIN_M_S = 0.5
BINS = 71
BIN_CENTRES_M_S = np.arange(BINS) * BIN_M_S
FEWEST_PER_BIN = 3
STANDARD_DENSITY_KG_M3 = 1.225
STANDARD_PRESSURE_HPA = 1013.25
SECTORS = 12
SEASONS = 4

_DRY_AIR_J_KG_K = 287.05
_VAPOUR_J_KG_K = 461.5


def air_density(
    temperature_c: Floats,
    pressure_hpa: Floats | float = STANDARD_PRESSURE_HPA,
    humidity_percent: Floats | float = 0.0,
) -> Floats:
    """In kg/m³."""
    kelvin = temperature_c + 273.15
    vapour_pa = humidity_percent / 100 * 0.0000205 * np.exp(0.0631846 * kelvin)
    lighter = vapour_pa * (1 / _DRY_AIR_J_KG_K - 1 / _VAPOUR_J_KG_K)
    return np.asarray((100 * pressure_hpa / _DRY_AIR_J_KG_K - lighter) / kelvin)


def wind_bin(wind: Floats) -> Ints:
    """The bin of each wind speed. A missing one gets bin 0, so mask it."""
    return np.asarray(np.fmin(np.fmax(wind / BIN_M_S + 0.5, 0), BINS - 1), np.intp)


def sector(direction: Floats) -> Ints:
    """Sector 0 is centred on north. A missing direction gets SECTORS."""
    return np.asarray(np.fmin((direction * (SECTORS / 360) + 0.5) // 1 % SECTORS, SECTORS), np.intp)


def season(seconds: Ints) -> Ints:
    """0 is December to February, 1 March to May, and so on."""
    return (months(seconds) + 1) % 12 // 3


def bin_sums(bins: Ints, x: Floats, y: Floats, counted: Flags) -> Floats:
    """From (turbine, slot) to (turbine, 3, bin): the records that have both, and their sums of x and of y."""
    counted = counted & ~np.isnan(x + y)
    cells = (bins + BINS * np.arange(len(bins))[:, None])[counted]
    sums = [np.bincount(cells, each, len(bins) * BINS) for each in (None, x[counted], y[counted])]
    return np.array(sums, float).reshape(3, len(bins), BINS).swapaxes(0, 1)


def bin_means(wind: Floats, values: Floats) -> Floats:
    """The mean of the values in each wind bin; NaN where there are too few. Gaps are left out."""
    present = np.isfinite(wind + values)
    bins = wind_bin(wind[present])
    count = np.bincount(bins, minlength=BINS)
    return np.bincount(bins, values[present], BINS) / np.where(count >= FEWEST_PER_BIN, count, np.nan)


def fit_curve(wind: Floats, power: Floats) -> Floats:
    """Power at each of BIN_CENTRES_M_S, from the records given; NaN outside the winds that they cover.

    A bin's mean power belongs to its mean wind, which is not quite its centre.
    """
    winds = bin_means(wind, np.where(np.isnan(power), np.nan, wind))
    powers = bin_means(wind, power)
    filled = np.flatnonzero(np.isfinite(powers))
    curve = np.full(BINS, np.nan)
    if len(filled):
        covered = slice(filled[0], filled[-1] + 1)
        curve[covered] = np.interp(BIN_CENTRES_M_S[covered], winds[filled], powers[filled])
    return curve


def extend_curve(curve: Floats) -> Floats:
    """Hold a curve's first and last values beyond the winds that it covers."""
    known = np.isfinite(curve)
    return np.interp(BIN_CENTRES_M_S, BIN_CENTRES_M_S[known], curve[known]) if known.any() else curve


def read_curve(curves: Floats, wind: Floats, rows: Ints | int = 0) -> Floats:
    """Interpolate one curve, or a table of them with `rows` choosing one for each wind speed."""
    position = wind / BIN_M_S
    below = np.fmin(np.fmax(position, 0), BINS - 2).astype(np.intp)
    at = below + rows * BINS
    low, high = curves.take(at), curves.take(at + 1)
    return np.asarray(low + np.minimum(position - below, 1) * (high - low))
