"""Turns settings declarations into command-line options."""

import inspect
import logging
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import typer

from smstream.errors import SettingError
from smstream.settings import REQUIRED, Declaration, declarations
from smstream.units import missing_prefix

log = logging.getLogger(__name__)


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def with_options(command: Callable[[Any], int | None]) -> Callable[..., None]:
    """Give ``command(settings: SomeSettings)`` one Typer parameter per setting.

    Values arrive as text and the settings convert them, so flags and files obey the same rules.
    A command that takes a ``list[SomeSettings]`` gets one for each value of their `Settings.repeatable`
    flags. The command may return an exit status.
    """
    hint = get_type_hints(command)["settings"]
    takes_several = get_origin(hint) is list
    group = get_args(hint)[0] if takes_several else hint
    repeatable = group.repeatable if takes_several else ()
    known = {declared.attribute: declared for declared in declarations(group)}
    positional = {declared.key for declared in known.values() if declared.positional}

    def run(**parsed: Any) -> None:
        given = {name: value for name, value in parsed.items() if value not in (None, [], ())}
        for name, values in given.items():
            for value in values if isinstance(values, list) else ():
                if doubt := missing_prefix(name, value):
                    log.warning("%s %s", flag(name), doubt)
        repeated = {name: given.pop(name) for name in repeatable if name in given}
        shared = {name: _one_value(known[name], value) for name, value in given.items()}
        try:
            several = [group(**shared, **own) for own in _paired(repeated)]
        except SettingError as error:
            if error.name in positional:
                raise SettingError(f"{error.name.upper()} {error.problem}") from None
            raise
        raise typer.Exit(command(several if takes_several else several[0]) or 0)

    parameters = [_parameter(declared, name in repeatable) for name, declared in known.items()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__doc__ = command.__doc__
    return run


def _one_value(declared: Declaration, given: Any) -> Any:
    """What all uses of one flag say together. Only a list that starts out empty can grow."""
    if declared.positional or declared.type is bool:
        return given
    if declared.default == ():
        return given if get_args(declared.type)[0] is str else ",".join(given)
    if len(set(given)) > 1:
        values = " and ".join(map(repr, dict.fromkeys(given)))
        raise SettingError(f"takes one value, but was given {values}; keep one", declared.key)
    return given[0]


def _paired(repeated: dict[str, list[str]]) -> list[dict[str, str]]:
    """The first values of all flags, then the second, and so on. A flag that is given once serves all."""
    most = max(repeated, key=lambda name: len(repeated[name]), default="")
    count = len(repeated[most]) if repeated else 1
    for name, values in repeated.items():
        if len(values) not in (1, count):
            problem = f"is given {len(values)} times and {flag(most)} {count} times"
            raise SettingError(f"{problem}; give it once for all, or once for each", name)
    return [{name: values[n % len(values)] for name, values in repeated.items()} for n in range(count)]


def _parameter(declared: Declaration, repeatable: bool) -> inspect.Parameter:
    kind: Any = str | None
    default: Any = inspect.Parameter.empty if declared.default is REQUIRED else None
    text = declared.help + (f" One of: {', '.join(declared.choices)}." if _lists_choices(declared) else "")
    text += " Repeat it for several signals." if repeatable else ""
    if declared.positional:
        kind = list[str] | None if get_origin(declared.type) is tuple else kind
        info = typer.Argument(help=text, metavar=declared.metavar or declared.key.upper(), show_default=False)
    else:
        # Every use of a flag is collected, because the parser alone would keep the last without a word.
        kind, default = (bool, False) if declared.type is bool else (list[str] | None, default)
        has_default = declared.default not in (REQUIRED, None, ()) and declared.type is not bool
        info = typer.Option(
            flag(declared.key),
            *([declared.short] if declared.short else []),
            help=text + (f" Default: {declared.default}." if has_default else ""),
            metavar=declared.metavar or ("NAME" if declared.choices else None),
            show_default=False,
            autocompletion=(lambda: list(declared.choices)) if declared.choices else None,
            rich_help_panel=declared.group,
        )
    return inspect.Parameter(
        declared.attribute, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
    )


def _lists_choices(declared: Declaration) -> bool:
    """Whether the help text leaves it to us to name the choices."""
    return not all(choice in declared.help for choice in declared.choices)
