"""The processor time of the service's pages for a simulated farm, and how much of it the farms wait for."""

import argparse
import time
from collections.abc import Callable

from rotorwatch.domain.time import DAY_S
from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.engine.training import train
from rotorwatch.reports import alarm_page
from rotorwatch.reports.episodes import episodes
from rotorwatch.reports.live import Actions, Snapshot
from rotorwatch.reports.status_page import Share, farm_section, show_fleet, show_turbine
from rotorwatch.simulation.farm import START, Fault, simulate, simulated_farm

TRAINING_DAYS, WATCHED_DAYS = 30, 27
REPEATS = 3


def least_s(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turbines", type=int, default=200)
    farm = simulated_farm(parser.parse_args().turbines)
    fault = Fault("heat", "T02", TRAINING_DAYS + 7, 10, 12, "gearbox_bearing_temp")
    records = simulate(farm, TRAINING_DAYS + WATCHED_DAYS, faults=[fault])
    earlier = records.time < START + TRAINING_DAYS * DAY_S
    monitor = FarmMonitor(farm, train(farm, records[earlier]))
    monitor.add(records[~earlier])
    status = monitor.status()
    episode = next(one for one in episodes(status) if one.alarm.turbine == "T02")
    snapshot, recent = Snapshot.of(monitor, status), monitor.recent()
    works: dict[str, Callable[[], object]] = {
        "in the farms' thread": lambda: (Snapshot.of(monitor, status), monitor.recent()),
        "the fleet page": lambda: show_fleet([Share([farm_section(status)], [])], True, None),
        "a turbine's page": lambda: show_turbine(snapshot, "T02", Actions()),
        "an alarm's page": lambda: alarm_page.show_alarm(snapshot, episode, recent, Actions()),
        "its refresh": lambda: alarm_page.show_alarm(snapshot, episode, None, Actions()),
    }
    for name, work in works.items():
        print(f"{name}: {least_s(work):.4f} s")


if __name__ == "__main__":
    main()
