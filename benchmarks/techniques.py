"""Set the best techniques of the gearbox comparison beside the default, on all of EDP's temperatures.

python benchmarks/techniques.py <folder of the EDP data>
"""

import sys
import time
from pathlib import Path

import numpy as np

from rotorwatch.cli._console import print_table
from rotorwatch.domain.arrays import mean
from rotorwatch.domain.config import load_config
from rotorwatch.domain.settings.ensemble import Member
from rotorwatch.domain.time import SLOTS_PER_DAY
from rotorwatch.engine.training import screen_history
from rotorwatch.inputs.logbook import read_events
from rotorwatch.inputs.records import load_records
from rotorwatch.models.temperature.ensemble import Ensemble, fit_ensemble
from rotorwatch.models.temperature.samples import Samples

TECHNIQUES = ("thermal", "perceptron_20", "perceptron_20_20", "forest")
SLOTS_OF_2016 = 366 * SLOTS_PER_DAY


def main(folder: Path) -> None:
    farm = load_config(folder / "farm.yaml").farm(None)
    records = load_records(sorted(folder.glob("scada-*")), farm)
    events = read_events(sorted(folder.glob("failures-*")), farm)
    samples = Samples.of(screen_history(farm, records, events)[0])
    earlier, later = samples.part(slice(SLOTS_OF_2016)), samples.part(slice(SLOTS_OF_2016, None))
    measured = np.where(later.healthy, later.temperatures, np.nan)
    errors, rows = [], []
    for technique in TECHNIQUES:
        began = time.process_time()
        members = fit_ensemble(earlier, [Member(technique=technique)])
        cpu_s = time.process_time() - began
        ensemble = Ensemble(members, farm)
        residual = measured - ensemble.predict(later.drivers, later.values)[..., 0]
        errors.append(np.median(mean(np.abs(residual), 1), 0))
        ratios = errors[-1] / errors[0]
        rows.append((technique, float(np.median(ratios)), f"{(ratios < 1).sum()} of {len(ratios)}", cpu_s))
    print_table("Inputs: lags", ["technique", "median MAE over the default's", "better on", "fit s"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
