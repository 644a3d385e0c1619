from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch.cli._console import print_json, print_table, say, show
from rotorwatch.cli._options import ConfigPath, Events, FarmName, Files, From, Json, Out, Until, period

if TYPE_CHECKING:
    from rotorwatch.analysis.vibration.study import Study


def command(
    files: Files,
    config: ConfigPath,
    events: Events = None,
    out: Out = Path("vibration"),
    turbine: Annotated[list[str] | None, typer.Option(help="Draw this turbine's dendrograms.")] = None,
    start: From = None,
    until: Until = None,
    farm_name: FarmName = None,
    as_json: Json = False,
) -> None:
    """Study the spectra in --events beside SCADA: clusters, power intervals and predictors of alarms."""
    from rotorwatch.analysis.vibration.study import check_farm, study
    from rotorwatch.domain.config import load_config
    from rotorwatch.domain.errors import UserError
    from rotorwatch.domain.events import Spectrum
    from rotorwatch.domain.settings.base import unknown
    from rotorwatch.engine.training import screen_history
    from rotorwatch.inputs.logbook import read_events
    from rotorwatch.inputs.records import load_records
    from rotorwatch.models.vibration.fusion import rejections
    from rotorwatch.reports.vibration import vibration_page
    from rotorwatch.state.storage import write_atomically

    farm = load_config(config).farm(farm_name)
    check_farm(farm)
    for name in turbine or ():
        if name not in farm.turbines:
            raise UserError(f"--turbine: {unknown('turbine', name, farm.turbines)}")
    given = read_events(events or [], farm)
    if not (spectra := sum(isinstance(event, Spectrum) for event in given)):
        raise UserError(f"no spectra of farm {farm.name!r}; name their file with --events")
    if rejected := rejections(farm, given):
        say(f"{len(rejected):,} of {spectra:,} spectra rejected; the first: {rejected[0]}")
    history, _ = screen_history(farm, load_records(files, farm, *period(start, until)), given)
    found = study(history, lambda step: say(f"  {step}"))
    page = out / "vibration.html"
    write_atomically(page, vibration_page(found, turbine or ()).encode())
    if as_json:
        print_json(found.plain())
    else:
        _print_tables(found)
    say(f"wrote {page}")


def _print_tables(found: "Study") -> None:
    from rotorwatch.reports.vibration import briefly

    print(found.caveat, end="\n\n")
    splits = [tree for tree in found.trees if tree.split_off]
    print_table(
        f"Clusters split off in {len(splits)} of {len(found.trees)} turbine-quarters",
        ["turbine", "quarter", "distance", "limit", "split off"],
        [(tree.turbine, tree.quarter, tree.height, tree.cut, briefly(tree.split_off)) for tree in splits],
    )
    verdicts = {True: "yes", False: "no", None: None}
    print_table(
        "Warping distances of power intervals",
        ["sensor", "between, dB", "within, dB", "one interval is enough"],
        [(one.sensor, one.widest_db, one.within_db, verdicts[one.one_is_enough]) for one in found.intervals],
    )
    for one in found.predictions:
        if one.obstacle:
            show(f"{one.component}: no predictor; it {one.obstacle}.")
            continue
        print_table(
            f"{one.component}: alarms ({one.alarm_share:.1%} of samples) predicted on turbines left out",
            ["technique", "average precision", "precision", "recall", "count RMSE", "relies most on"],
            [
                (
                    s.technique,
                    s.average_precision,
                    s.precision,
                    s.recall,
                    s.count_rmse,
                    next(iter(s.probability_importance)),
                )
                for s in one.skills
            ],
        )
    if any(one.skills for one in found.predictions):
        print(
            f"`rotorwatch train` fits {found.farm.vibration.predictor}; vibration.predictor chooses another."
        )
