"""Help pages in plain text: a short one with the usual flags, and a full one with all in groups."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

from smstream.cli.help_pages import EXAMPLES, USUAL_FLAGS

HELP_FLAGS = ("-h", "--help", "--help-all")

_COLUMN = 20  # the same in every group, so that the descriptions line up


class GroupedHelp(TyperCommand):
    """Typer's own pages either lose the groups, or box them and print Python types beside the flags.

    Its contexts and formatters come from a private copy of Click, so they have no type to name here.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["shows_all"] = "--help-all" in args
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        if examples := EXAMPLES.get(str(self.name)):
            lines = (f"  smstream {self.name} {example}".rstrip() for example in examples)
            formatter.write("\n".join(["Examples:", *lines, "", ""]))
        super().format_help(ctx, formatter)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        needed = [each for each in self._arguments_first() if each.required or _is_argument(each)]
        return [*(_written(each, brief=True) for each in needed), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if self.name in USUAL_FLAGS and not ctx.meta["shows_all"]:
            self._format_usual(formatter, USUAL_FLAGS[self.name].split())
            return
        groups = defaultdict(list)
        for each in self._arguments_first():
            title = "Arguments" if _is_argument(each) else each.rich_help_panel or "Options"
            groups[title].append(each)
        for title, members in groups.items():
            _write_section(formatter, title, sorted(members, key=lambda each: not each.required))

    def _format_usual(self, formatter: Any, names: list[str]) -> None:
        usual = [each for each in self.params if _is_argument(each)]
        usual += [each for name in names for each in self.params if f"--{name}" in each.opts]
        _write_section(formatter, "Usual options", usual)
        formatter.write(f"\n--help-all lists {len(self.params) - len(usual)} more.\n")

    def _arguments_first(self) -> list[Any]:
        return sorted(self.params, key=lambda each: not _is_argument(each))


def _write_section(formatter: Any, title: str, parameters: list[Any]) -> None:
    with formatter.section(title):
        formatter.write_dl([(_written(each).ljust(_COLUMN), each.help) for each in parameters], _COLUMN)


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _written(parameter: Any, *, brief: bool = False) -> str:
    """A parameter as it is typed, such as `-o, --output FILE`."""
    if _is_argument(parameter):
        name = parameter.metavar.removesuffix("...") + ("..." if parameter.nargs != 1 else "")
        return str(name if parameter.required else f"[{name}]")
    flags = sorted(parameter.opts, key=len)[: 1 if brief else None]
    return ", ".join(flags) + ("" if parameter.is_flag else f" {parameter.metavar or 'TEXT'}")
