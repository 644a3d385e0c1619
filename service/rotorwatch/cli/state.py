from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch.cli._console import say, show
from rotorwatch.cli._options import ConfigPath, Events, FarmName, FilesOrSources, From, Models, period
from rotorwatch.cli._service import Broker, OptionalConfig, service_settings, settings_from, with_kafka
from rotorwatch.domain.errors import UserError

if TYPE_CHECKING:
    from rotorwatch.stream.client.connection import Kafka
    from rotorwatch.stream.farms.backup import FarmBackup
    from rotorwatch.stream.farms.replacement import Inputs

group = typer.Typer(
    no_args_is_help=True, help="Back up, restore, reset or rebuild what the service keeps in Kafka."
)
BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.")]
Farms = Annotated[list[str] | None, typer.Option("--farm", help="A farm; may be repeated. Default: all.")]
Wait = Annotated[float, typer.Option("--wait", min=0, help="Seconds to wait for a worker to carry it out.")]
DiscardInputs = Annotated[
    bool, typer.Option("--discard-inputs", help="Do not catch up on the inputs that Kafka has kept.")
]


@group.command()
def backup(
    file: BackupFile, config: OptionalConfig = None, broker: Broker = None, farms: Farms = None
) -> None:
    """Save the farms' history, open alarms and alarm events to a file. The service may go on running."""
    from rotorwatch.state.storage import write_atomically
    from rotorwatch.stream.client.lag import Lag
    from rotorwatch.stream.farms.backup import back_up, encode

    async def read(kafka: "Kafka") -> tuple[dict[str, "FarmBackup"], list[str]]:
        lag = Lag(0)
        if kafka.settings.farms_topic in await kafka.topics():
            async with kafka.reader() as reader:
                await lag.look(kafka, reader, listening=False)
        if waiting := sum(map(lag.messages, lag.ends)):
            say(f"{waiting:,} messages still wait for the service, and may not be in this backup")
        return await back_up(kafka, farms)

    saved, faults = with_kafka(settings_from(config, broker=broker), read)
    if faults and file.exists():
        raise UserError(f"{file} is left as it was, since it may be needed: {'; '.join(faults)}")
    if saved:
        write_atomically(file, encode(saved))
        show(f"{file}: {', '.join(saved)}")
    if faults or not saved:
        raise UserError("; ".join(faults) or "no farm has any stored state; check service.group")


@group.command()
def restore(
    file: BackupFile,
    config: ConfigPath,
    broker: Broker = None,
    farms: Farms = None,
    discard_inputs: DiscardInputs = False,
    accept_gap: Annotated[
        bool,
        typer.Option("--accept-gap", help="Go on although Kafka no longer has all inputs since the backup."),
    ] = False,
    wait_s: Wait = 120,
) -> None:
    """Replace the farms' state with a backup's, on this cluster or another, and catch up from there."""
    from rotorwatch.domain.config import load_config
    from rotorwatch.domain.settings.base import unknown
    from rotorwatch.stream.farms.backup import decode

    loaded = load_config(config)
    inputs: Inputs = "discard" if discard_inputs else "accept_gap" if accept_gap else "catch_up"
    try:
        saved = decode(file.read_bytes(), str(file))
    except OSError as error:
        raise UserError(f"{file}: cannot be read ({error.strerror})") from None
    for name in farms or saved:
        if name not in saved:
            raise UserError(f"{file}: {unknown('farm', name, saved)}")
        if name not in loaded.farms:
            raise UserError(
                f"{config} has no farm {name!r}; add it, or choose among the backup's with --farm"
            )
    chosen = {name: saved[name] for name in farms or saved}
    with_kafka(service_settings(loaded, broker=broker), lambda kafka: _replace(kafka, chosen, inputs, wait_s))


@group.command()
def reset(
    config: ConfigPath,
    broker: Broker = None,
    farms: Farms = None,
    yes: Annotated[bool, typer.Option("--yes", help="Confirms that their history is to be deleted.")] = False,
    discard_inputs: DiscardInputs = False,
    wait_s: Wait = 120,
) -> None:
    """Delete the farms' history and withdraw their open alarms. Bundles and the alarm topic's events stay."""
    from rotorwatch.domain.config import load_config

    loaded = load_config(config)
    inputs: Inputs = "discard" if discard_inputs else "catch_up"
    chosen = {loaded.farm(name).name: None for name in farms or loaded.farms}
    if not yes:
        raise UserError(
            f"this would delete the history and open alarms of {', '.join(chosen)}; "
            "take a copy with `rotorwatch state backup`, and then add --yes"
        )
    with_kafka(service_settings(loaded, broker=broker), lambda kafka: _replace(kafka, chosen, inputs, wait_s))


@group.command()
def rebuild(
    files: FilesOrSources,
    config: ConfigPath,
    models: Models,
    broker: Broker = None,
    farm_name: FarmName = None,
    start: From = None,
    events: Events = None,
    wait_s: Wait = 120,
) -> None:
    """Work one farm's state out anew from its whole history. Open alarms keep their ids and answers."""
    from rotorwatch.analysis.replay import replay_into
    from rotorwatch.api.farms import events_of, farms_with_records
    from rotorwatch.domain.config import load_config
    from rotorwatch.engine.monitor import FarmMonitor
    from rotorwatch.stream.farms.backup import FarmBackup
    from rotorwatch.stream.farms.checkpoint import Position, Stored
    from rotorwatch.stream.farms.setup import load_setups

    loaded = load_config(config)
    ((farm, batches),) = farms_with_records(files, loaded, loaded.farm(farm_name).name, *period(start, None))
    if (setup := load_setups(loaded, models)[farm.name]).fault:
        raise UserError(setup.fault)
    replay_into(monitor := FarmMonitor(farm, setup.bundle), batches, events_of(farm, files, events))
    chosen = {farm.name: FarmBackup(Stored(monitor.save(), [], Position(), {setup.fingerprint}), [], "files")}
    with_kafka(
        service_settings(loaded, broker=broker), lambda kafka: _replace(kafka, chosen, "rebuild", wait_s)
    )


async def _replace(
    kafka: "Kafka", farms: Mapping[str, "FarmBackup | None"], inputs: "Inputs", wait_s: float
) -> None:
    from rotorwatch.stream.client.alarm_log import alarm_log
    from rotorwatch.stream.client.topics import check_topics, ensure_topics
    from rotorwatch.stream.farms.replacement import order_replacement

    await ensure_topics(kafka)
    await check_topics(kafka)
    if not await kafka.has_workers():
        wait_s = 0
    refusals = []
    async with alarm_log(kafka) as log:
        for name, saved in farms.items():
            was_open = {one.alarm_id for one in log.open() if one.farm == name}
            unsent = saved and replace(
                saved, alarms=[one for one in saved.alarms if one.id not in log.events]
            )
            deadline = monotonic() + wait_s
            try:
                done = await order_replacement(kafka, name, unsent, inputs, wait_s)
            except UserError as error:
                refusals.append(str(error))
                continue
            while done and not saved and was_open and monotonic() < deadline:
                was_open -= {event.alarm_id for event in await log.poll()}
            verb = "rebuilt" if inputs == "rebuild" else "restored" if saved else "reset"
            show(f"{name}: {verb}" if done else f"{name}: will be {verb} when a worker reads the command")
    if refusals:
        raise UserError("; ".join(refusals))
