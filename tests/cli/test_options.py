"""A flag that is given twice works or is refused."""

from dataclasses import dataclass

import pytest
import typer
from typer.main import get_command
from typer.testing import CliRunner

from smstream.cli.app import build_app
from smstream.cli.options import with_options
from smstream.errors import SettingError
from smstream.settings import Settings, setting

APP = build_app()
COMMANDS = get_command(APP).commands
MAY_REPEAT = {"--null", "--variable", "monitor --control", "process --output"} | {
    f"{name} {flag}" for name in ("process", "batch") for flag in ("--look", "--tune", "--bandwidth")
}


@dataclass(frozen=True, kw_only=True)
class Example(Settings):
    repeatable = ("look", "tune")

    look: float = setting(0.0, "")
    tune: float = setting(0.0, "")
    rate: float = setting(1.0, "")
    null: tuple[float, ...] = setting((), "")


def parsed(line):
    got, app = [], typer.Typer()

    def command(settings: list[Example]):
        got.extend(settings)

    app.command()(with_options(command))
    CliRunner().invoke(app, line.split(), catch_exceptions=False)
    return got


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.slow
def test_no_flag_of_any_command_drops_a_value(name):
    parameters = COMMANDS[name].params
    for each in parameters:
        flag = max(each.opts, key=len)
        if each.param_type_name == "argument" or each.is_flag or {flag, f"{name} {flag}"} & MAY_REPEAT:
            continue
        needed = [p for p in parameters if p.required and p is not each]
        words = [word for p in needed for word in (*p.opts[: p.param_type_name == "option"], "1")]
        error = CliRunner().invoke(build_app(name), [name, *words, flag, "1", flag, "2"]).exception
        assert "takes one value, but was given '1' and '2'" in str(error), flag


def test_a_list_grows_and_the_same_value_may_come_twice():
    assert parsed("--null 10,20 --rate 2k --null -30 --rate 2k") == [Example(null=(10, 20, -30), rate=2000)]


def test_repeatable_flags_pair_up_in_order_or_serve_all():
    assert parsed("--look 1 --look 2 --tune 3 --tune 4") == [Example(look=1, tune=3), Example(look=2, tune=4)]
    assert parsed("--look 1 --tune 3 --tune 4") == [Example(look=1, tune=3), Example(look=1, tune=4)]
    with pytest.raises(SettingError, match="tune is given 2 times and --look 3 times"):
        parsed("--look 1 --look 2 --look 3 --tune 3 --tune 4")
