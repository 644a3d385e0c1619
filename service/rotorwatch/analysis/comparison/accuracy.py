"""How well the normal-behaviour models predict data that they have not seen."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np

from rotorwatch.domain.arrays import Floats, median
from rotorwatch.domain.history import History
from rotorwatch.domain.time import SLOT_S
from rotorwatch.models.temperature.ensemble import Ensemble, fit_ensemble
from rotorwatch.models.temperature.samples import Samples
from rotorwatch.models.temperature.thermal import FEWEST_SAMPLES

_HELD_OUT_SHARE = 0.2


@dataclass(frozen=True)
class Errors:
    mae_k: float
    rmse_k: float
    deviation_k: float
    r2: float
    kurtosis: float
    """3 for a normal distribution."""

    @classmethod
    def of(cls, measured: Floats, predicted: Floats) -> "Errors":
        known = np.isfinite(measured - predicted)
        if known.sum() < 2:
            return cls(*[np.nan] * 5)
        measured = measured[known].astype(np.float64)
        residual = measured - predicted[known]
        square, variance = np.mean(residual**2), residual.var()
        return cls(
            mae_k=float(np.abs(residual).mean()),
            rmse_k=float(np.sqrt(square)),
            deviation_k=float(np.sqrt(variance)),
            r2=float(1 - square / (measured.var() or np.nan)),
            kurtosis=float(np.mean((residual - residual.mean()) ** 4) / (variance**2 or np.nan)),
        )

    @classmethod
    def median_of(cls, turbines: Iterable["Errors"]) -> "Errors":
        return cls(*median(np.array([astuple(errors) for errors in turbines]), 0).tolist())


@dataclass(frozen=True)
class ModelAccuracy:
    signal: str
    model: str
    median: Errors
    turbines: dict[str, Errors]


def held_out_accuracy(history: History) -> tuple[int, list[ModelAccuracy]]:
    """Fit on the first four fifths of the samples, test on the rest, and say when that starts."""
    farm, samples = history.farm, Samples.of(history)
    split = int(np.quantile(np.nonzero(samples.healthy.any(2))[1], 1 - _HELD_OUT_SHARE))
    earlier, later = samples.part(slice(split)), samples.part(slice(split, None))
    results = []
    if earlier.healthy.sum((0, 1)).max() >= FEWEST_SAMPLES:
        ensemble = Ensemble(fit_ensemble(earlier), farm)
        predicted = ensemble.predict(later.drivers, later.values)
        measured = np.where(later.healthy, later.temperatures, np.nan)
        for at, tag in enumerate(farm.temperature_tags):
            for member, model in enumerate(ensemble.names):
                each = {
                    name: Errors.of(measured[row, :, at], predicted[row, :, at, member])
                    for row, name in enumerate(farm.turbines)
                }
                results.append(ModelAccuracy(tag, model, Errors.median_of(each.values()), each))
    return history.start + split * SLOT_S, results
