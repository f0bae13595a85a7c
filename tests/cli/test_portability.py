"""Every command, with awkward file names in a bare locale, and without what Windows lacks."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from smstream.cli.app import build_app
from tests.support.environment import ROOT
from tests.support.processes import PATIENCE_S
from tests.support.recordings import noise, save_sigmf
from tools.ports import free_endpoint, free_port

pytestmark = pytest.mark.slow

# One process runs many commands, since starting one costs more than any of them.
SCRIPT = """
import json, os, sys
from smstream.cli.app import run
for arguments in json.loads(sys.argv[1]):
    sys.argv[1:] = [os.fsdecode(argument.encode(errors="surrogateescape")) for argument in arguments]
    try:
        run()
    except SystemExit as end:
        sys.stdout.flush()
        print("\\0", end.code or 0, "\\0", sep="", end="", file=sys.stderr, flush=True)
"""
SCENE = "channels = 4\nlength = 20000\nfrequency = 1e8\n[[emitter]]\nangle = 60\n"
BARE_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
WINDOWS = {"PYTHONPATH": str(ROOT / "tests/support/windows"), "PYTHONIOENCODING": "cp1252"}
COMMANDS = {command.name for command in build_app().registered_commands}
POSIX_ONLY = [
    "demo",
    "run x.toml",
    "source x.npy",
    "beamform --look 60",
    "sink x.npy",
    "monitor",
    "control --look 60",
    "gnuradio",
]


def file_commands(x):
    return [
        f"simulate {x}.toml -o {x}.sigmf-meta",
        f"simulate {x}.toml -o {x}.sigmf-meta --force",
        f"info {x}.sigmf-meta",
        f"scan {x}.sigmf-meta --plot {x}-scan.png",
        f"scan {x}.toml --json",
        f"calibrate {x}.sigmf-meta --look 60 -o {x}-cal.toml",
        f"process {x}.sigmf-meta --look 60 -o {x}.npy --calibration {x}-cal.toml --state {x}.npz",
        f"process {x}.toml --look 60 -o {x}-y.sigmf-meta --trace {x}-trace.npy --plot {x}.png",
        f"process {x}.toml --look 60 -o {x}.wav --demod fm",
        f"separate {x}.sigmf-meta -o {x}-apart",
        f"batch {x}.sigmf-meta --look 60 -o {x}-batch --jobs 1",
        f"listen {x}.toml --no-browser --port {free_port()} --duration 0.1",
        f"keygen {x}-keys",
        f"examples {x}-examples",
    ]


def run_all(lines, folder, environment, **options):
    """Each line's exit status and messages, and all that was printed."""
    commands = json.dumps([line.split() for line in lines])
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT, commands],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        timeout=2 * PATIENCE_S,
        **options,
    )
    parts = result.stderr.decode(errors="replace").split("\0")
    assert b"Traceback" not in result.stderr, "".join(parts)
    return dict(zip(lines, zip(map(int, parts[1::2]), parts[:-1:2], strict=True), strict=True)), result.stdout


def failures(results):
    return {line: messages for line, (status, messages) in results.items() if status}


def test_no_command_is_left_out_here():
    assert {line.split()[0] for line in (*file_commands("x"), *POSIX_ONLY)} == COMMANDS


@pytest.mark.parametrize(
    ("x", "locale"),
    [("été$_^$東", BARE_LOCALE), ("caf\udce9", {"LC_ALL": "C.UTF-8"})],
    ids=["C", "not UTF-8"],
)
def test_any_name_in_any_locale(tmp_path, x, locale):
    (folder := tmp_path / x).mkdir()
    (folder / f"{x}.toml").write_text(SCENE)
    shutil.copy(folder / f"{x}.toml", folder / "scène.toml")
    graph = '[source]\ninputs = "scène.toml"\n[beamform]\nname = "à"\nlook = 60\n[sink]\noutput = "ü.npy"\n'
    (folder / f"{x}-graph.toml").write_text(graph)
    named = save_sigmf(folder / "named", noise(), dataset="données.bin")
    named.with_suffix(".sigmf-data").rename(folder / "données.bin")
    good = [
        *file_commands(x),
        "info named.sigmf-meta",
        f"run {x}-graph.toml",
        *(f"{c} --help" for c in COMMANDS),
    ]
    bad = [
        *(f"{command} no-{x}.npy" for command in ("info", "scan", "source", "run", "monitor")),
        f"sink no-{x}/y.npy --in {free_endpoint()}",
        f"beamform --look 60 --keys no-{x}",
        f"control {x} --look 60",
    ]
    results, printed = run_all([*good, *bad], folder, locale)
    assert failures(results).keys() == set(bad), failures(results)
    assert (b"60.0 deg" if locale is BARE_LOCALE else "60.0°".encode()) in printed
    assert len(np.load(folder / f"{x}.npy")) == len(np.load(folder / "ü.npy")) == 20_000


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in for Windows reads /proc")
def test_on_windows_the_file_commands_work_and_the_rest_refuse_in_one_line(tmp_path):
    (tmp_path / "x.toml").write_text(SCENE)
    piped = "process - --format cf32 --channels 4 --look 60 -o -"
    helps = ["--help", *(f"{command} --help" for command in COMMANDS)]
    results, printed = run_all(
        [*helps, *file_commands("x"), *POSIX_ONLY, piped], tmp_path, WINDOWS, input=noise().tobytes()
    )
    assert failures(results).keys() == set(POSIX_ONLY), failures(results)
    for line, messages in failures(results).items():
        assert messages.count("\n") == 1, line
        assert "needs Linux or macOS" in messages
    assert len(np.load(tmp_path / "x.npy")) == 20_000
    assert np.abs(np.frombuffer(printed[-8 * 600 :], "c8")).max() < 100
    hidden = [*tmp_path.rglob(".smstream-*"), *tmp_path.rglob(".smstream-*/*")]
    assert [path.name for path in hidden] == [".smstream-batch", "journal"]


def test_on_windows_the_library_works(tmp_path):
    script = "import smstream as s, numpy; [getattr(s, name) for name in s.__all__]; "
    script += "print(len(s.SMCMGSCBeamformer(s.ULA(4), 60).process(numpy.ones((9, 4), 'c8')).y))"
    assert subprocess.check_output([sys.executable, "-c", script], env=os.environ | WINDOWS).strip() == b"9"
