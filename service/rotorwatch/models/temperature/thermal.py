"""The default normal-behaviour model.

One perceptron learns the farm's nonlinear thermal responses. Each turbine and temperature then gets a
robust ridge regression on the drivers and that perceptron's hidden units.
"""

from functools import cached_property
from typing import Annotated

import numpy as np

from rotorwatch.domain.arrays import MAD_TO_SIGMA, Flags, Floats, Ints, compiled, median, spread
from rotorwatch.domain.time import SLOTS_PER_DAY
from rotorwatch.models.perceptron import fit_layers
from rotorwatch.models.temperature.drivers import AMBIENT
from rotorwatch.models.temperature.samples import Samples
from rotorwatch.state.labelled import Model, axes

HIDDEN_UNITS = 40
FEWEST_SAMPLES = 5 * SLOTS_PER_DAY
_MOST_SAMPLES = 12_000
_MOST_FARM_SAMPLES = 40_000
_RIDGE = 30.0
_REWEIGHTINGS = 2
_HALF_WEIGHT_SIGMAS, _SMALLEST_SIGMA_K = 2.5, 0.3
SEASONS_DAYS = 270
_LOAD_MARGIN_SIGMAS = 1.0
_AMBIENT_MARGIN_K = 20.0


class Thermal(Model):
    centre: Floats
    scale: Floats
    trusted: Floats
    """The lowest and highest standardised drivers at which it predicts."""
    clip: Floats
    hidden: Floats
    farm: Annotated[Floats, axes(None, "temperature")]
    own: Annotated[Floats, axes("turbine", None, "temperature")]
    """A turbine with no model of its own borrows the farm's."""

    @cached_property
    def readout(self) -> Floats:
        return np.where(np.isnan(self.own), self.farm, self.own)

    def design(self, drivers: Floats) -> Floats:
        return _design(drivers, self.centre, self.scale, self.trusted, self.clip, self.hidden)

    def read_out(self, design: Floats, turbines: int | slice = slice(None)) -> Floats:
        """A model with no hidden units can read the design of one that was fitted to the same samples."""
        return design[..., : len(self.farm)] @ self.readout[turbines]

    def predict(self, drivers: Floats, turbines: int | slice = slice(None)) -> Floats:
        return self.read_out(self.design(drivers), turbines)


def fit_thermal(samples: Samples, hidden_units: int) -> Thermal:
    turbine, slot = np.nonzero(samples.healthy.any(2))
    seasoned = len(np.unique(slot // SLOTS_PER_DAY)) >= SEASONS_DAYS
    rows = _thinned(len(slot), _MOST_FARM_SAMPLES)
    turbine, slot = turbine[rows], slot[rows]
    drivers = samples.drivers[turbine, slot].astype(np.float64)
    targets = np.where(samples.healthy[turbine, slot], samples.temperatures[turbine, slot], np.nan)

    centre, scale = drivers.mean(0), np.maximum(drivers.std(0), 1e-3)
    standard = (drivers - centre) / scale
    margin = np.where(AMBIENT, _AMBIENT_MARGIN_K / scale, _LOAD_MARGIN_SIGMAS)
    # Curvature in ambient that one season suggests is wrong in the next, so it takes most of a year.
    curved = np.ones_like(AMBIENT) if seasoned else ~AMBIENT
    model = {
        "centre": centre,
        "scale": scale,
        "trusted": np.array([standard.min(0) - margin, standard.max(0) + margin]),
        "clip": np.percentile(standard, [0.5, 99.5], axis=0),
        "hidden": _fit_hidden(standard, curved, targets, turbine, hidden_units),
    }
    design = _design(drivers, **model)
    shared = _robust_ridge(design, targets)
    own = np.full((len(samples.values), *shared.shape), np.nan)
    for turbine_at, healthy in enumerate(samples.healthy):
        slots = np.flatnonzero(healthy.any(1))
        slots = slots[_thinned(len(slots), _MOST_SAMPLES)]
        design = _design(samples.drivers[turbine_at, slots].astype(np.float64), **model)
        targets = np.where(healthy[slots], samples.temperatures[turbine_at, slots], np.nan)
        own[turbine_at] = shared + _robust_ridge(design, targets - design @ shared)
    return Thermal(**{key: one.astype(np.float32) for key, one in dict(model, farm=shared, own=own).items()})


@compiled
def _standardise(
    drivers: Floats, centre: Floats, scale: Floats, trusted: Floats, clip: Floats
) -> tuple[Floats, Floats]:
    """Rows of a constant and the drivers, as they are and clipped. The first constant is NaN if untrusted."""
    plain = np.ones((len(drivers), 1 + len(centre)), drivers.dtype)
    clipped = np.ones_like(plain)
    for row in range(len(drivers)):
        inside = True
        for at in range(len(centre)):
            value = (drivers[row, at] - centre[at]) / scale[at]
            plain[row, 1 + at], clipped[row, 1 + at] = value, min(max(value, clip[0, at]), clip[1, at])
            inside &= (trusted[0, at] <= value) & (value <= trusted[1, at])
        plain[row, 0] = 1 if inside else np.nan
    return plain, clipped


def _design(
    drivers: Floats, centre: Floats, scale: Floats, trusted: Floats, clip: Floats, hidden: Floats
) -> Floats:
    """A constant, the drivers and the hidden units; NaN far outside the conditions of training."""
    rows = np.ascontiguousarray(drivers).reshape(-1, drivers.shape[-1])
    design, clipped = _standardise(rows, centre, scale, trusted, clip)
    if hidden.size:
        design = np.concatenate([design, np.tanh(clipped @ hidden)], 1)
    return design.reshape(*drivers.shape[:-1], design.shape[1])


def _thinned(count: int, most: int) -> slice:
    return slice(None, None, -(-max(count, 1) // most))


def _fit_hidden(standard: Floats, curved: Flags, targets: Floats, turbine: Ints, units: int) -> Floats:
    """The biases, then a row of weights per driver, fitted to what a linear model leaves over."""
    hidden = np.zeros((1 + standard.shape[1], units))
    if not units:
        return hidden
    linear = np.column_stack([np.ones(len(standard)), standard])
    left = targets - linear @ _robust_ridge(linear, targets)
    for one in np.unique(turbine):
        left[turbine == one] -= median(left[turbine == one], 0)
    left = np.nan_to_num(np.clip(left / np.maximum(spread(left, 0), 0.1), -4, 4))
    weights, biases = fit_layers(standard[:, curved], left, (units,), epochs=30, alpha=0.5, batch_size=256)
    hidden[0], hidden[1:][curved] = biases[0], weights[0]
    return hidden


def _robust_ridge(design: Floats, targets: Floats) -> Floats:
    """A column of coefficients per target. Reweighting leaves a fault in the training data little say.

    The targets share one product of the design, which makes this four times as quick as scikit-learn.
    """
    trusted = np.isfinite(design[:, 0])
    design, targets = design[trusted], targets[trusted]
    # The intercept is all but unpenalised.
    penalty = np.diag(np.r_[1e-6, np.ones(design.shape[1] - 1)] * _RIDGE)
    whole, scaled = design.T @ design + penalty, np.empty_like(design)
    fits = np.full((design.shape[1], targets.shape[1]), np.nan)
    for at, target in enumerate(targets.T):
        if (known := np.isfinite(target)).sum() < FEWEST_SAMPLES:
            continue
        target, unknown = np.where(known, target, 0), design[~known]
        fit = np.linalg.solve(whole - unknown.T @ unknown, target @ design)
        for _ in range(_REWEIGHTINGS):
            error = target - design @ fit
            sigma = MAD_TO_SIGMA * np.median(np.abs(error[known] - np.median(error[known])))
            weights = known / (1 + (error / (_HALF_WEIGHT_SIGMAS * max(sigma, _SMALLEST_SIGMA_K))) ** 2)
            np.multiply(design, np.sqrt(weights)[:, None], out=scaled)
            fit = np.linalg.solve(scaled.T @ scaled + penalty, (weights * target) @ design)
        fits[:, at] = fit
    return fits
