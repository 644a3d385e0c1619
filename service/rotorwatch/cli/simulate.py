from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from rotorwatch.cli._console import say
from rotorwatch.cli._options import Out
from rotorwatch.domain.errors import UserError

if TYPE_CHECKING:
    from rotorwatch.domain.config import Farm
    from rotorwatch.simulation.farm import Fault
    from rotorwatch.simulation.spectra import BearingFault

_FAULT_FORM = "KIND:TURBINE:DAY:DAYS[:SIZE[:SIGNAL]]"
_FAULT_HELP = (
    f"{_FAULT_FORM}, such as heat:T02:100:30:10:gearbox_bearing_temp. May be repeated. "
    "bearing:T03:60:90:8:main_bearing vibrates, heats by 8 K, and is replaced after 90 days."
)


def command(
    out: Out = Path("simulated"),
    turbines: Annotated[int, typer.Option(min=1, max=1000)] = 6,
    days: Annotated[int, typer.Option(min=1, max=3650)] = 180,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    fault: Annotated[list[str] | None, typer.Option(help=_FAULT_HELP)] = None,
    with_spectra: Annotated[bool, typer.Option("--spectra", help="Write vibration spectra too.")] = False,
) -> None:
    """Write a simulated farm's records (scada.csv) and its configuration (farm.yaml)."""
    from rotorwatch.simulation.export import write_farm, write_logbook, write_spectra
    from rotorwatch.simulation.farm import simulated_farm
    from rotorwatch.simulation.spectra import BearingFault, simulate_with_spectra, with_sensors

    farm = with_sensors(simulated_farm(turbines)) if with_spectra else simulated_farm(turbines)
    faults = [parse_fault(text, farm) for text in fault or ()]
    records, spectra = simulate_with_spectra(farm, days, seed, faults)
    say(f"{len(records):,} simulated records" + (f" and {len(spectra):,} spectra" if with_spectra else ""))
    paths = list(write_farm(farm, records, out))
    if with_spectra:
        paths.append(write_spectra(spectra, out))
    if failures := [f.repair(farm) for f in faults if isinstance(f, BearingFault) and f.last_day <= days]:
        paths.append(write_logbook(failures, out))
    print(*paths, sep="\n")


def parse_fault(text: str, farm: "Farm") -> "Fault | BearingFault":
    from rotorwatch.domain.settings.base import unknown
    from rotorwatch.simulation.farm import Fault, FaultKind
    from rotorwatch.simulation.spectra import POSITIONS, BearingFault

    try:
        kind, turbine, first, span, *rest = text.split(":")
        day, days = float(first), float(span)
        size, signal = float(rest[0]) if rest else 0.0, ":".join(rest[1:])
    except ValueError:
        raise UserError(f"--fault {text}: write it as {_FAULT_FORM}") from None
    kinds = {name: name for name in get_args(FaultKind)}
    signals = {"heat": farm.temperature_tags, "frozen": farm.tags, "bearing": tuple(POSITIONS)}
    for what, name, known in (
        ("kind", kind, (*kinds, "bearing")),
        ("turbine", turbine, farm.turbines),
        ("component" if kind == "bearing" else "signal", signal, signals.get(kind, ("",))),
    ):
        if name not in known:
            raise UserError(f"--fault {text}: {unknown(what, name, known)}")
    if not isfinite(day + days + size) or days < 0:
        raise UserError(f"--fault {text}: DAY, DAYS and SIZE must be numbers, and DAYS not negative")
    if kind == "bearing":
        if not days > 0 or day + days < 0:
            raise UserError(f"--fault {text}: a bearing fault must last some days, and end after day 0")
        return BearingFault(turbine, signal, day, days, kelvin=size)
    if not size and kind not in ("frozen", "silent"):
        raise UserError(f"--fault {text}: a {kind} fault needs a size")
    return Fault(kinds[kind], turbine, day, days, size, signal)
