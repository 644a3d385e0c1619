import signal
from contextlib import suppress
from pathlib import Path
from secrets import token_urlsafe
from time import sleep
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch.cli._console import say, show
from rotorwatch.cli._options import Out
from rotorwatch.cli._service import service_settings, with_kafka
from rotorwatch.domain.errors import UserError

if TYPE_CHECKING:
    from rotorwatch.domain.outputs import AlarmEvent

_FEED_HELP = "Start nothing, and only feed the simulated farm to this broker, in real time, until stopped."
_BROKER_PATIENCE_S = 120


def command(
    out: Out = Path("rotorwatch-demo"),
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Leave the service up to be explored, until Ctrl-C.")
    ] = False,
    web_port: Annotated[int, typer.Option(min=0, max=65535, help="Default: any free port.")] = 0,
    broker: Annotated[str | None, typer.Option(metavar="HOST:PORT", help=_FEED_HELP)] = None,
) -> None:
    """Stream a simulated farm through the embedded broker and the real service, and print its alarms."""
    # The broker and the service are stopped on the way out, however the demo is ended.
    for name in ("SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name, signal.SIGTERM), signal.default_int_handler)
    if broker:
        _feed(broker)
    else:
        _show(out, keep_running, web_port)


def _feed(broker: str) -> None:
    from rotorwatch.stream import demo

    say(f"Feeding SIMULATED records of farm {demo.FARM.name!r} to {broker}: {demo.STORY}.")
    with suppress(KeyboardInterrupt):
        settings = service_settings(None, broker=broker)
        with_kafka(settings, lambda kafka: demo.feed_for_ever(kafka, say), _BROKER_PATIENCE_S)


def _show(out: Path, keep_running: bool, web_port: int) -> None:
    from rotorwatch.analysis.replay import replay
    from rotorwatch.domain.settings.service import ServiceSettings
    from rotorwatch.engine.training import train
    from rotorwatch.models.bundle import save_bundle
    from rotorwatch.reports.results import write_results
    from rotorwatch.simulation.export import write_farm
    from rotorwatch.stream import demo
    from rotorwatch.stream.client.embedded import LOOPBACK, embedded_broker, free_port
    from rotorwatch.stream.web.passwords import set_password

    with embedded_broker() as broker:
        # Only now, or the broker might be given the same free port.
        try:
            port = free_port(web_port)
        except OSError as error:
            raise UserError(f"--web-port {web_port}: {error.strerror}; choose another") from None
        url, log, models = f"http://{LOOPBACK}:{port}/", out / "service.log", out / "models"
        print(f"All data in this demo is simulated: {demo.STORY}.", flush=True)
        say(f"[1/4] Training on {demo.TRAINING_DAYS} healthy days of {len(demo.FARM.turbines)} turbines")
        healthy, watched = demo.history()
        config, _ = write_farm(demo.FARM, watched, out)
        save_bundle(bundle := train(demo.FARM, healthy), models)

        say(f"[2/4] Starting the service, with the embedded broker on {broker}")
        arguments = [f"--config={config}", f"--models={models}", f"--broker={broker}", f"--web-port={port}"]
        password, users = token_urlsafe(9), out / "passwords"
        set_password(users, demo.USER, password)
        with demo.worker(arguments, log, users) as service:

            def check() -> None:
                if service.poll() is not None:
                    raise UserError(f"the demo's service has stopped; see {log}")

            say(f"[3/4] Streaming the next {demo.WATCHED_DAYS} days. Alarms, as a consumer receives them:\n")
            received = with_kafka(
                ServiceSettings(broker=broker), lambda kafka: demo.stream(kafka, watched, url, check, _print)
            )
            say("[4/4] Replaying the same records with no broker, for the report")
            run = replay(demo.FARM, bundle, [watched])
            write_results([run], out)
            same = [alarm.id for alarm in received] == [alarm.id for alarm in run.outputs.alarms]
            print(f"Alarm events: {len(received)}, {'the same as' if same else 'NOT the same as'} replay's.")
            print(f"Report:      {(out / 'report.html').resolve()}")
            print(f"Status page: {url}\nMetrics:     {url}metrics", flush=True)
            if not same:
                raise typer.Exit(1)
            if not keep_running:
                print("The service now stops. To explore those two: rotorwatch demo --keep-running")
                return
            print(f"To act on an alarm's page, give the name {demo.USER} and the password {password}")
            print(f"Try:         rotorwatch alarms list --broker {broker}\nCtrl-C stops it.", flush=True)
            with suppress(KeyboardInterrupt):
                while True:
                    check()
                    sleep(0.5)


def _print(alarm: "AlarmEvent") -> None:
    from textwrap import fill

    what = f"{alarm.state.upper()} {alarm.severity}: {alarm.turbine} {alarm.component} ({alarm.category})"
    summary = fill(alarm.summary, 100, initial_indent="    ", subsequent_indent="    ")
    show(f"{alarm.time:%Y-%m-%d %H:%M}  {what}", summary, "")
