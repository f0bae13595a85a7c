"""Turns settings declarations into command-line options."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_origin, get_type_hints

import typer

from smstream.errors import SettingError
from smstream.settings import REQUIRED, Declaration, declarations


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def with_options(command: Callable[[Any], int | None]) -> Callable[..., None]:
    """Give ``command(settings: SomeSettings)`` one Typer parameter per setting.

    Values arrive as text and the settings convert them, so flags and files obey the same rules.
    The command may return an exit status.
    """
    group = get_type_hints(command)["settings"]
    positional = {declared.key for declared in declarations(group) if declared.positional}

    def run(**given: Any) -> None:
        try:
            settings = group(**{name: value for name, value in given.items() if value not in (None, [])})
        except SettingError as error:
            if error.name in positional:
                raise SettingError(f"{error.name.upper()} {error.problem}") from None
            raise
        raise typer.Exit(command(settings) or 0)

    parameters = [_parameter(declared) for declared in declarations(group)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__doc__ = command.__doc__
    return run


def _parameter(declared: Declaration) -> inspect.Parameter:
    kind: Any = str | None
    default: Any = inspect.Parameter.empty if declared.default is REQUIRED else None
    text = declared.help + (f" One of: {', '.join(declared.choices)}." if _lists_choices(declared) else "")
    if declared.positional:
        kind = list[str] | None if get_origin(declared.type) is tuple else kind
        info = typer.Argument(help=text, metavar=declared.metavar or declared.key.upper(), show_default=False)
    else:
        kind, default = (bool, False) if declared.type is bool else (kind, default)
        has_default = declared.default not in (REQUIRED, None, ()) and declared.type is not bool
        info = typer.Option(
            flag(declared.key),
            *([declared.short] if declared.short else []),
            help=text + (f" Default: {declared.default}." if has_default else ""),
            metavar=declared.metavar or ("NAME" if declared.choices else None),
            show_default=False,
            rich_help_panel=declared.group,
        )
    return inspect.Parameter(
        declared.attribute, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
    )


def _lists_choices(declared: Declaration) -> bool:
    """Whether the help text leaves it to us to name the choices."""
    return not all(choice in declared.help for choice in declared.choices)
