"""Which signal is behind a loss: principal components name suspects, and the ordinary ones are dismissed."""

from typing import NamedTuple

import numpy as np

from rotorwatch.detectors.performance.power_model import speed_tags
from rotorwatch.domain.arrays import Floats, median, or_zero
from rotorwatch.domain.config import Farm

_SUSPECT_LOADING = 0.3


class Candidate(NamedTuple):
    cause: str
    tag: str
    unit: str
    least_spread: float
    """Below this, a difference means nothing, however steady the signal is."""
    ordinary_spreads: float
    """A median shift of fewer spreads than this is ordinary for the wind."""
    only_high: bool = False
    """A low temperature follows from low power, and does not cause it."""


class Attribution(NamedTuple):
    suspects: list[Candidate]
    cause: Candidate | None
    shift: float
    """Of the cause, from what is ordinary for the wind, in its own unit."""
    variance_share: float
    """What the first two components hold."""


def candidates(farm: Farm) -> list[Candidate]:
    """Causes come before the signals that they also move."""
    tag = {role: signal.tag for role, signal in farm.signals.items()}
    least_rpm = 0.3 if "rotor_speed" in tag else 30
    every = [
        Candidate("pitch", tag.get("pitch", ""), "°", 0.4, 1.5),
        Candidate("yaw", tag.get("yaw_error", ""), "°", 4, 0.8),
        *(Candidate("gearbox_temperature", each, " K", 3, 2.5, True) for each in farm.tags_of("gearbox")),
        Candidate("ambient_temperature", tag.get("ambient_temperature", ""), " K", 4, 2.5, True),
        *(Candidate("speed", each, " rpm", least_rpm, 2) for each in speed_tags(farm)),
    ]
    return [candidate for candidate in every if candidate.tag]


def principal_components(standard: Floats) -> tuple[Floats, Floats]:
    """The first two loadings, (signal, component), and each one's share of the variance.

    They are taken about healthy running, not about the records' own mean, which would hide a steady offset.
    """
    from scipy.linalg import svd

    _, sizes, loadings = svd(standard, full_matrices=False)
    return loadings[:2].T, sizes[:2] ** 2 / max((sizes**2).sum(), 1e-12)


def judge(among: list[Candidate], shifts: Floats, spreads: Floats, of_peers: Floats) -> Attribution:
    """`shifts` and `spreads` are (record, candidate); `of_peers` is the peers' median shift meanwhile."""
    standard = np.clip(shifts / spreads, -10, 10)
    loadings, shares = principal_components(or_zero(standard))
    named = np.linalg.norm(loadings, axis=1) >= _SUSPECT_LOADING
    # What the peers show as well is the weather.
    own, beyond_peers = median(standard, 0), median((shifts - or_zero(of_peers)) / spreads, 0)
    suspects = [candidate for candidate, suspect in zip(among, named, strict=True) if suspect]
    for at, candidate in enumerate(among):
        least = min(own[at], beyond_peers[at])
        if not candidate.only_high:
            least = max(least, min(-own[at], -beyond_peers[at]))
        if named[at] and least >= candidate.ordinary_spreads:
            return Attribution(suspects, candidate, float(median(shifts, 0)[at]), float(shares.sum()))
    return Attribution(suspects, None, 0, float(shares.sum()))
