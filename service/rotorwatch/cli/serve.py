from pathlib import Path
from typing import Annotated

import typer

from rotorwatch.cli._options import ConfigPath, Models
from rotorwatch.cli._service import Broker, settings_from


def command(
    config: ConfigPath,
    models: Models,
    broker: Broker = None,
    web_port: Annotated[
        int | None, typer.Option(help="For /metrics and the status page. Default: 6066.")
    ] = None,
    data_dir: Annotated[Path | None, typer.Option(help="For a scratch file. All state is in Kafka.")] = None,
) -> None:
    """Run the service: records in from Kafka; alarms, indices and metrics out. SIGHUP reloads the farms."""
    settings = settings_from(config, broker=broker, web_port=web_port, data_dir=data_dir)

    from rotorwatch.domain.config import load_config
    from rotorwatch.stream.farms.setup import load_setups
    from rotorwatch.stream.runtime.service import serve

    serve(settings, lambda: load_setups(load_config(config), models))
