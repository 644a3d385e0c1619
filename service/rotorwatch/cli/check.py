from dataclasses import asdict
from typing import TYPE_CHECKING

from rotorwatch.cli._console import print_json, print_table
from rotorwatch.cli._options import ConfigPath, Events, FarmName, FilesOrSources, From, Json, Until, period
from rotorwatch.domain.time import to_the_minute

if TYPE_CHECKING:
    from rotorwatch.inputs.first_run.inspection import Inspection


def command(
    files: FilesOrSources,
    config: ConfigPath,
    start: From = None,
    until: Until = None,
    events: Events = None,
    farm_name: FarmName = None,
    as_json: Json = False,
) -> None:
    """Show what is read from export files, what is wrong with it, and which detectors can run."""
    from rotorwatch.api.farms import readings
    from rotorwatch.cli._event_review import print_review, review_events
    from rotorwatch.domain.config import load_config
    from rotorwatch.inputs.first_run.inspection import inspect

    results = {}
    for reading, batches in readings(files, load_config(config), farm_name, *period(start, until)):
        farm = reading.farm
        found = inspect(reading, batches)
        review = review_events(farm, files, events)
        results[farm.name] = {**asdict(found), **review}
        if not as_json:
            _print(farm.name, found)
            print_review(farm.name, review)
    if as_json:
        print_json(results)


def _print(farm: str, found: "Inspection") -> None:
    from rotorwatch.inputs.remarks import listed, printable

    clocks: dict[str, list[str]] = {}
    for table, clock in found.tables.items():
        clocks.setdefault(printable(clock), []).append(table)
    print_table(
        f"{farm}: read", ["files", "times"], [(listed(t, 2, 200), clock) for clock, t in clocks.items()]
    )
    turbines = [
        {
            "turbine": one.turbine,
            "first": one.first and to_the_minute(one.first),
            "last": one.last and to_the_minute(one.last),
            "records": f"{one.records:,}",
            "coverage": f"{one.coverage:.1%}",
            "gaps": f"{one.gaps:,}",
            "longest gap": f"{one.longest_gap_hours:.1f} h",
            "repeats": f"{one.repeats:,}",
            "bad values": f"{one.bad_values:,}",
            "clock": one.clock,
        }
        for one in found.turbines
    ]
    print_table(f"{farm}: turbines (times in UTC)", list(turbines[0]), [[*row.values()] for row in turbines])
    print_table(
        f"{farm}: signals (lowest, mean and highest of the good readings)",
        ["tag", "used as", "unit", "lowest", "mean", "highest", "missing", "bad values"],
        [
            (
                *(one.tag, one.use, one.unit, one.lowest, one.mean, one.highest, f"{one.missing:,}"),
                ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in one.bad.items() if count),
            )
            for one in found.signals
        ],
    )
    rows = []
    for name, reason in found.detectors.items():
        without = [one.turbine for one in found.turbines if name in one.detectors_off]
        exceptions = f"except on {listed(without)}, for lack of readings" if without else ""
        rows.append((name, "no" if reason else "yes", reason or exceptions))
    print_table(f"{farm}: detectors", ["detector", "can run", ""], rows)
    if found.clock_faults:
        print(f"{farm}: if the notes on clocks are right, add these to the farm's settings\n\n    clocks:")
        print("".join(f"      - {printable(fault.setting)}\n" for fault in found.clock_faults))
