"""Average-linkage clustering of each turbine's SCADA signals and vibration bands, quarter by quarter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, leaves_list, linkage
from scipy.spatial.distance import squareform

from rotorwatch.detectors.temperature.peers import distances
from rotorwatch.domain.arrays import Flags, Floats, mean, median, months
from rotorwatch.domain.history import History
from rotorwatch.domain.settings.vibration import BINS
from rotorwatch.domain.time import SLOT_S, SLOTS_PER_DAY
from rotorwatch.models.vibration.fusion import Binned, band_name

SPLIT_FACTOR = 2
"""Signals split off where they join the rest this much later than the last ones do on a typical turbine."""
_FEWEST_SLOTS = 10 * SLOTS_PER_DAY


@dataclass(frozen=True)
class Tree:
    turbine: str
    quarter: str
    signals: tuple[str, ...]
    merges: Floats
    """SciPy's linkage matrix."""
    cut: float

    @property
    def height(self) -> float:
        return float(self.merges[-1, 2])

    @property
    def split_off(self) -> list[str]:
        """The signals outside the largest cluster."""
        cluster = fcluster(self.merges, self.cut, "distance")
        return [self.signals[at] for at in np.flatnonzero(cluster != np.bincount(cluster).argmax())]

    def dendrogram(self) -> tuple[list[str], Floats]:
        """The leaves from the top, and line segments as rows of distance, place, distance, place."""
        order = leaves_list(self.merges)
        nodes = [(0.0, float(place)) for place in np.argsort(order)]
        lines = []
        for left, right, height, _ in self.merges:
            (x0, y0), (x1, y1) = nodes[int(left)], nodes[int(right)]
            lines += [(x0, y0, height, y0), (x1, y1, height, y1), (height, y0, height, y1)]
            nodes.append((height, (y0 + y1) / 2))
        return [self.signals[at] for at in order], np.array(lines)


def fused(history: History, spectra: dict[str, Binned], turbine: int) -> tuple[list[str], Floats]:
    """One turbine's SCADA signals and band levels on the ten-minute grid, while it produces.

    The values are shaped (slot, signal). A band's level is relative to the farm's at the same power.
    """
    farm = history.farm
    ends = history.times + SLOT_S
    columns = [at for at, (_, quantity) in enumerate(farm.channels) if not quantity.circular]
    names, parts = [farm.tags[at] for at in columns], [history.values[turbine][:, columns]]
    for name, binned in spectra.items():
        own = binned[binned.turbine == turbine]
        levels = own.levels_db - binned.centres(farm, binned.levels_db)[own.interval]
        # One knock, held for hours, would outweigh weeks of a small change.
        levels[2:] = np.median([levels[2:], levels[1:-1], levels[:-2]], 0)
        parts.append(own.hold(farm, ends, levels, [turbine])[0])
        names += [f"{band_name(farm.vibration.sensors[name], band)} {name}" for band in range(BINS)]
    return names, np.where(history.producing[turbine, :, None], np.hstack(parts), np.nan)


def cluster_quarters(history: History, spectra: dict[str, Binned]) -> list[Tree]:
    """A tree for each turbine and quarter with ten days of production and spectra."""
    turbines = range(len(history.farm.turbines))
    # Scaled by a typical turbine's deviation: its own would shrink the very fault that is looked for.
    scale = median(np.array([_deviation(fused(history, spectra, turbine)[1]) for turbine in turbines]), 0)
    scale[scale < 1e-6] = np.nan
    grown: dict[str, list[tuple[str, tuple[str, ...], Floats]]] = {}
    for turbine, name in enumerate(history.farm.turbines):
        signals, values = fused(history, spectra, turbine)
        standard = (values - median(values, 0)) / scale
        for quarter, slots in _quarters(history):
            between, kept = distances(standard[slots].T, _FEWEST_SLOTS), np.arange(len(signals))
            while (gaps := np.isnan(between[np.ix_(kept, kept)]).sum(0)).any():
                kept = np.delete(kept, gaps.argmax())
            if len(kept) > 2 and kept[-1] >= len(signals) - BINS * len(spectra):
                merges = linkage(squareform(between[np.ix_(kept, kept)], checks=False), "average")
                grown.setdefault(quarter, []).append((name, tuple(signals[at] for at in kept), merges))
    trees = []
    for quarter, own in sorted(grown.items()):
        # The lower quartile is a healthy turbine's even where half of them have a fault.
        cut = SPLIT_FACTOR * float(np.quantile([merges[-1, 2] for _, _, merges in own], 0.25))
        trees += [Tree(name, quarter, kept_signals, merges, cut) for name, kept_signals, merges in own]
    return trees


def _deviation(values: Floats) -> Floats:
    return np.sqrt(mean((values - mean(values, 0)) ** 2, 0))


def _quarters(history: History) -> Iterator[tuple[str, Flags]]:
    quarters = months(history.times) // 3
    for quarter in np.unique(quarters):
        yield f"{1970 + quarter // 4}Q{quarter % 4 + 1}", quarters == quarter
