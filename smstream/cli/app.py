"""Gathers the commands, and turns expected failures into one line and an exit status."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from smstream import __version__
from smstream.cli import commands, messages
from smstream.cli.help import HELP_FLAGS, GroupedHelp
from smstream.cli.options import flag, with_options
from smstream.errors import SettingError, SmstreamError, require_posix

_HELP_ORDER = (
    *("listen", "demo", "info", "scan", "separate", "process", "batch", "calibrate", "simulate"),
    *("run", "source", "beamform", "sink", "monitor", "control", "keygen"),
    *("examples", "gnuradio"),
)
_NEED_POSIX = ("run", "source", "beamform", "sink", "monitor", "control", "gnuradio")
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


def _command_modules() -> dict[str, str]:
    """Each file under `commands` has a function of its name. Any not in the help order come last."""
    modules = {
        path.stem: ".".join([commands.__name__, *path.relative_to(folder).with_suffix("").parts])
        for folder in commands.__path__
        for path in sorted(Path(folder).rglob("[a-z]*.py"))
    }
    return {name: modules[name] for name in (*_HELP_ORDER, *modules) if name in modules}


def build_app(wanted: str | None = None) -> typer.Typer:
    """If ``wanted`` names a command, the others are not loaded, which makes for a quicker start."""
    modules = _command_modules()
    app = typer.Typer(
        add_completion=wanted not in modules,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": list(HELP_FLAGS)},
    )
    app.callback()(_overview)
    for name in [wanted] if wanted in modules else modules:
        command = getattr(import_module(modules[name]), name)
        app.command(name, cls=GroupedHelp, short_help=command.__doc__)(with_options(command))
    return app


def run() -> None:
    messages.show_log()
    try:
        if sys.argv[1:] and sys.argv[1] in _NEED_POSIX and not {*HELP_FLAGS} & {*sys.argv}:
            require_posix(f"'smstream {sys.argv[1]}'")
        build_app(*sys.argv[1:2])(prog_name="smstream")
    except SettingError as error:
        messages.error(f"{flag(error.name)} {error.problem}" if error.name else str(error))
        sys.exit(_BAD_USAGE)
    except SmstreamError as error:
        messages.error(str(error))
        sys.exit(_FAILED)
    except MemoryError:
        messages.error("out of memory; close other programs, or give a smaller input or --frame-size")
        sys.exit(_FAILED)
    except UnicodeError as error:
        messages.error(f"a name cannot be written in this locale ({error}); use ASCII, or a UTF-8 locale")
        sys.exit(_FAILED)
    except OSError as error:
        messages.error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(_FAILED)
