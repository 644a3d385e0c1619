"""Distances between measured and predicted series, for many series at once.

Missing samples are left out, and each measure is normalised by the number that remain.
"""

import numpy as np

from rotorwatch.domain.arrays import Floats, compiled

MAHALANOBIS, WARPING, MINKOWSKI = range(3)
_LANES = 48
"""So many series are warped side by side, for SIMD."""


@compiled
def measures(
    measured: Floats, residual: Floats, centre: Floats, sigma: Floats, band: int, fewest: int
) -> Floats:
    """(series, 3): mean |r - μ| / σ; root mean warped square; (mean r⁶)^(1/6). NaN with too few samples.

    `measured` is (turbine, sample, signal), and `residual` the same by member. The series, by which `centre`
    and `sigma` go too, are in the order of (turbine, signal, member).
    """
    _, samples, signals, members = residual.shape
    result = np.full((len(centre), 3), np.nan)
    x = np.zeros((samples, _LANES), np.float32)
    y = np.zeros((samples, _LANES), np.float32)
    for first in range(0, len(centre), _LANES):
        counts = np.zeros(min(_LANES, len(centre) - first), np.int64)
        for lane in range(len(counts)):
            at = first + lane
            turbine, signal = divmod(at // members, signals)
            values, errors = measured[turbine, :, signal], residual[turbine, :, signal, at % members]
            # An unsigned index needs no check for a negative one.
            count, absolute, sixth, middle = np.uint64(0), 0.0, 0.0, centre[at]
            for sample in range(samples):
                r = float(errors[sample])
                if not np.isnan(r):
                    x[count, lane], y[count, lane] = values[sample], values[sample] - r
                    absolute += abs(r - middle)
                    sixth += (r * r * r) ** 2
                    count += np.uint64(1)
            if count >= max(fewest, 1):
                counts[lane] = count
                result[at, MAHALANOBIS] = absolute / count / sigma[at]
                result[at, MINKOWSKI] = (sixth / count) ** (1 / 6)

        # The warping recursion. Each row of its band overwrites the one before, from left to right.
        row = np.full((2 * band + 3, _LANES), np.inf, np.float32)
        row[band + 1] = 0
        for i in range(counts.max()):
            for j in range(max(0, i - band), min(samples, i + band + 1)):
                cells = row[j - i + band :]
                for lane in range(_LANES):
                    left, diagonal, up = cells[0, lane], cells[1, lane], cells[2, lane]
                    best = diagonal if diagonal < up else up
                    best = left if left < best else best
                    gap = x[i, lane] - y[j, lane]
                    cells[1, lane] = best + gap * gap
            for lane in range(len(counts)):
                if counts[lane] == i + 1:
                    result[first + lane, WARPING] = np.sqrt(row[band + 1, lane] / (i + 1))
    return result
