"""What all commands share: help pages, and output that nobody reads."""

import os
import re
import subprocess

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from smstream.cli.app import build_app
from tests.support.environment import ROOT
from tests.support.monitoring import last_report, publish  # noqa: F401
from tests.support.processes import COMMAND, PATIENCE_S, smstream

APP = build_app()
COMMANDS = get_command(APP).commands
SCENE = ROOT / "examples/scenes/jammer.toml"


def help_of(*command):
    result = CliRunner().invoke(APP, [*command, "--help"], prog_name="smstream")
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
def test_help_lists_every_flag_without_python_types(name):
    page = help_of(name)
    flags = {flag for each in COMMANDS[name].params for flag in each.opts if flag.startswith("--")}
    assert set(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", page)) == flags
    assert not re.search(r"[<{]|\.{4}", page)
    assert max(map(len, page.splitlines())) <= 80


def test_usage_shows_what_must_be_given():
    assert help_of("process").startswith("Usage: smstream process INPUT... -o OUTPUT --look DEG [OPTIONS]\n")
    assert help_of("keygen").startswith("Usage: smstream keygen [FOLDER] [OPTIONS]\n")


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
