"""The vibration alarms of a farm's past, as the farm comparison would have raised them."""

import numpy as np

from rotorwatch.detectors.vibration.comparison import Baselines, SpectralComparison
from rotorwatch.domain.arrays import Floats
from rotorwatch.domain.history import History
from rotorwatch.domain.repairs import Repair
from rotorwatch.models.vibration.baseline import SensorBaseline
from rotorwatch.models.vibration.fusion import Binned
from rotorwatch.models.vibration.predictors import Samples
from rotorwatch.models.vibration.scada_inputs import SAMPLE_S, daily_means, input_tags, usual_excess
from rotorwatch.state.memory import Memory


def alarm_counts(history: History, spectra: dict[str, Binned], baselines: Baselines) -> dict[str, Floats]:
    """By component, (turbine, sample): the bands in alarm, over its sensors. NaN where none could tell."""
    counts: dict[str, Floats] = {}
    for name, sensor in history.farm.vibration.sensors.items():
        if baseline := baselines.of(history.farm, name):
            own = _sensor_counts(history, name, spectra[name], baseline)
            others = counts.get(sensor.component, np.full_like(own, np.nan))
            counts[sensor.component] = np.where(np.isnan(others), own, others + np.nan_to_num(own))
    return counts


def labelled_samples(history: History, counts: dict[str, Floats]) -> tuple[dict[str, Samples], Floats]:
    """Each component's samples, and the `usual_excess` that was taken off their inputs."""
    means = daily_means(history, input_tags(history.farm))
    usual = usual_excess(history.farm, means)
    inputs = means - usual[:, None]
    samples = {}
    for component, count in counts.items():
        known = np.isfinite(count + inputs[:, :, 0])
        turbine, step = np.nonzero(known)
        samples[component] = Samples(turbine, step, inputs[known], count[known])
    return samples, usual


def _sensor_counts(history: History, name: str, spectra: Binned, baseline: SensorBaseline) -> Floats:
    farm, component = history.farm, history.farm.vibration.sensors[name].component
    repairs = [repair for repair in history.failures if repair.component in (None, component)]
    repairs.sort(key=lambda repair: -repair.seconds)
    # The fitted levels are those of the parts now in place. Earlier parts have theirs learnt on the way.
    offset = baseline.offset.copy()
    replaced = [farm.turbine_index[r.turbine] for r in repairs if r.component and r.seconds < history.end]
    offset[replaced] = np.nan
    trained = baseline.model_copy(update={"offset": offset, "end": history.start})
    memory = Memory(farm.labels)
    comparison = SpectralComparison(farm, name, trained, memory)
    edges = np.arange(history.start, history.end + 1, SAMPLE_S)
    rows = np.searchsorted(spectra.time, edges)
    counts = np.empty((len(farm.turbines), len(edges) - 1))
    for at, now in enumerate(edges[1:].tolist()):
        while repairs and repairs[-1].seconds < now:
            comparison.repaired(repair := Repair(event=repairs.pop(), entered=now))
            memory.repair(repair, farm)
        comparison.advance(spectra[rows[at] : rows[at + 1]], now)
        bands = np.maximum(comparison.bands_in_alarm, 1) * np.isfinite(comparison.alarmed_since)
        counts[:, at] = np.where(comparison.watching(now), bands, np.nan)
    return counts
