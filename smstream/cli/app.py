"""Gathers the commands, and turns expected failures into one line and an exit status."""

import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from smstream import __version__
from smstream.cli import commands, messages
from smstream.cli.help import GroupedHelp
from smstream.cli.options import flag, with_options
from smstream.errors import SettingError, SmstreamError

_HELP_ORDER = (
    *("demo", "info", "scan", "separate", "process", "batch", "calibrate", "simulate"),
    *("run", "source", "beamform", "sink", "monitor", "control", "keygen"),
)
_FAILED, _BAD_USAGE = 1, 2


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"smstream {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Give one angle and get your signal back from under a jammer."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_overview)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in sorted(names, key=_HELP_ORDER.index):
        command = getattr(import_module(f"{commands.__name__}.{name}"), name)
        app.command(name, cls=GroupedHelp, short_help=command.__doc__)(with_options(command))
    return app


def run() -> None:
    messages.show_log()
    try:
        build_app()(prog_name="smstream")
    except SettingError as error:
        messages.error(f"{flag(error.name)} {error.problem}" if error.name else str(error))
        sys.exit(_BAD_USAGE)
    except SmstreamError as error:
        messages.error(str(error))
        sys.exit(_FAILED)
    except OSError as error:
        messages.error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(_FAILED)
