"""The entry point. Only the chosen command's module is imported, and each imports its work late."""

import atexit
import gc
import io
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from rotorwatch import __version__, cli
from rotorwatch.cli._console import say
from rotorwatch.domain.errors import UserError


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rotorwatch {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def build(chosen: str | None = None) -> typer.Typer:
    """A module gives `command`, a function, or `group`, a Typer of subcommands."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help="Condition monitoring for wind farms. Start with: rotorwatch demo")(_options)
    names = [module.name for module in pkgutil.iter_modules(cli.__path__) if module.name[0] != "_"]
    for name in [chosen] if chosen in names else names:
        module = import_module(f"rotorwatch.cli.{name}")
        if hasattr(module, "group"):
            app.add_typer(module.group, name=name)
        else:
            app.command(name)(module.command)
    return app


def main() -> None:
    # The matrices here are small: more threads only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and replays make many lasting objects and few cycles, so frequent collections find nothing.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # A console that lacks θ or a turbine's letters must not cost the result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="rotorwatch")
    except UserError as error:
        say(f"rotorwatch: {error}")
        sys.exit(2)


# Older versions of CPython map and unmap memory whenever a call crosses the end of their frame stack,
# as the engine's may in every window. A large first frame leaves room behind it for all the others.
main.__code__ = main.__code__.replace(co_stacksize=2**15)
