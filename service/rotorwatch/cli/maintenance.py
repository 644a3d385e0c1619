from time import time
from typing import Annotated

import typer

from rotorwatch.cli._console import print_json_text, say
from rotorwatch.cli._options import ConfigPath, FarmName, seconds
from rotorwatch.cli._service import (
    Broker,
    By,
    Remark,
    Strict,
    checked,
    deliver,
    say_unconfirmed,
    service_settings,
    signature,
    with_kafka,
)
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.time import iso, to_datetime


def command(
    config: ConfigPath,
    turbine: Annotated[str, typer.Option(help="The turbine that was worked on.")],
    component: Annotated[str | None, typer.Option(help="Default: the whole turbine.")] = None,
    when: Annotated[str | None, typer.Option("--time", help="When the work ended. Default: now.")] = None,
    remark: Remark = "",
    farm_name: FarmName = None,
    broker: Broker = None,
    by: By = None,
    strict: Strict = False,
) -> None:
    """Tell the running service of a repair. It clears the component's alarm and relearns its baseline."""
    from rotorwatch.domain.config import load_config
    from rotorwatch.domain.events import Maintenance
    from rotorwatch.domain.settings.base import unknown

    loaded = load_config(config)
    farm, settings = loaded.farm(farm_name), service_settings(loaded, broker=broker)
    if turbine not in farm.turbine_index:
        raise UserError(f"--turbine: {unknown('turbine', turbine, farm.turbines)}")
    if component not in (None, *farm.repairable):
        raise UserError(f"--component: {unknown('component', component or '', farm.repairable)}")
    moment = int(time()) if when is None else seconds(when, "--time")
    if moment > time() + settings.future_allowance_s:
        raise UserError(f"--time: {iso(moment)} lies in the future; log a repair once it is done")
    event = checked(
        Maintenance,
        farm=farm.name,
        turbine=turbine,
        component=component,
        time=to_datetime(moment),
        remark=remark,
        by=signature(by),
    )
    taken = with_kafka(settings, lambda kafka: deliver(kafka, event))
    print_json_text(event.model_dump_json())
    say(f"it takes effect when the farm's records have passed {iso(moment)}")
    if taken:
        say("the service has taken it")
    else:
        say_unconfirmed(strict)
