"""What all commands share: help pages, and output that nobody reads."""

import os
import re
import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from smstream.cli import commands
from smstream.cli.app import build_app
from smstream.cli.help_pages import USUAL_FLAGS
from tests.support.environment import ROOT
from tests.support.monitoring import last_report, publish  # noqa: F401
from tests.support.processes import COMMAND, PATIENCE_S, smstream

APP = build_app()
COMMANDS = get_command(APP).commands
SCENE = ROOT / "examples/scenes/jammer.toml"


def help_of(name, flag="--help"):
    result = CliRunner().invoke(APP, [name, flag], prog_name="smstream")
    assert result.exit_code == 0
    return result.output


def into_a_closed_pipe(*arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        command = [*COMMAND, *map(str, arguments)]
        result = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True, timeout=PATIENCE_S)
    assert result.returncode == 0, result.stderr
    assert "pipe" not in result.stderr.lower()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_all_lists_every_flag_without_python_types(name):
    page = help_of(name, "--help-all")
    flags = {flag for each in COMMANDS[name].params for flag in each.opts if flag.startswith("--")}
    assert set(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", page)) == flags
    assert not re.search(r"[<{]|\.{4}", page)
    assert max(map(len, page.splitlines())) <= 80


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_short_and_starts_with_examples(name):
    page = help_of(name)
    assert page.startswith(f"Examples:\n  smstream {name}")
    assert len(page.splitlines()) <= 50
    needed = {max(each.opts, key=len) for each in COMMANDS[name].params if each.required}
    usual = {f"--{flag}" for flag in USUAL_FLAGS.get(name, "").split()}
    assert {flag for flag in needed | usual if flag.startswith("--")} <= set(re.findall(r"--[\w-]+", page))
    assert ("--help-all" in page) == (page != help_of(name, "--help-all"))


def test_usage_shows_what_must_be_given():
    assert "\nUsage: smstream process INPUT... -o OUTPUT [OPTIONS]\n" in help_of("process")
    assert "\nUsage: smstream keygen [FOLDER] [OPTIONS]\n" in help_of("keygen")


def test_a_new_command_needs_only_its_file(tmp_path, monkeypatch):
    (tmp_path / "added.py").write_text(
        "from smstream.settings import Settings\ndef added(settings: Settings):\n    'Do something new.'\n"
    )
    monkeypatch.setattr(commands, "__path__", [*commands.__path__, str(tmp_path)])
    assert list(get_command(build_app()).commands) == [*COMMANDS, "added"]
    assert CliRunner().invoke(build_app("added"), ["added"]).exit_code == 0


def test_process_loads_no_other_command_and_none_of_scipys_parts(tmp_path):
    def loaded():
        script = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); import smstream.__main__"
        command = [sys.executable, "-c", script, "process", SCENE, "--look", "60", "--force", "-o", "y.npy"]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout.split()

    loaded()  # compiling does need SciPy
    modules = loaded()
    assert [name for name in modules if name.startswith(f"{commands.__name__}.")] == [
        f"{commands.__name__}.process"
    ]
    assert not {"scipy.linalg", "scipy.signal", "scipy.special", "matplotlib", "bokeh"} & set(modules)


@pytest.mark.parametrize("view", [[], ["--json"]])
def test_a_monitor_ends_quietly_when_its_reader_leaves(publish, view):  # noqa: F811
    into_a_closed_pipe("monitor", publish(last_report()).endpoint, *view)


def test_work_is_finished_although_the_summary_is_not_read(tmp_path):
    into_a_closed_pipe("scan", SCENE, "--plot", tmp_path / "scan.png")
    assert (tmp_path / "scan.png").read_bytes().startswith(b"\x89PNG")


def test_process_says_what_to_do_about_no_signal(tmp_path):
    summary = smstream("process", SCENE, "--look", 30, "-o", tmp_path / "out.npy").stdout
    assert "no signal" in summary
    assert "smstream scan" in summary
