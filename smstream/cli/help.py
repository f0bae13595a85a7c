"""Help pages in plain text, with the flags in their groups."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

_COLUMN = 20  # the same in every group, so that the descriptions line up


class GroupedHelp(TyperCommand):
    """Typer's own pages either lose the groups, or box them and print Python types beside the flags.

    Its contexts and formatters come from a private copy of Click, so they have no type to name here.
    """

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        needed = [each for each in self._arguments_first() if each.required or _is_argument(each)]
        return [*(_written(each, brief=True) for each in needed), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups = defaultdict(list)
        for each in self._arguments_first():
            title = "Arguments" if _is_argument(each) else each.rich_help_panel or "Options"
            groups[title].append(each)
        for title, members in groups.items():
            members.sort(key=lambda each: not each.required)
            with formatter.section(title):
                formatter.write_dl([(_written(each).ljust(_COLUMN), each.help) for each in members], _COLUMN)

    def _arguments_first(self) -> list[Any]:
        return sorted(self.params, key=lambda each: not _is_argument(each))


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _written(parameter: Any, *, brief: bool = False) -> str:
    """A parameter as it is typed, such as `-o, --output FILE`."""
    if _is_argument(parameter):
        name = parameter.metavar.removesuffix("...") + ("..." if parameter.nargs != 1 else "")
        return str(name if parameter.required else f"[{name}]")
    flags = sorted(parameter.opts, key=len)[: 1 if brief else None]
    return ", ".join(flags) + ("" if parameter.is_flag else f" {parameter.metavar or 'TEXT'}")
