"""Whole commands, start-up included."""

import compileall
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest

from smstream.install.shipped import PACKAGE
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tools.bench import listen
from tools.bench.programs import command, program
from tools.bench.turns import Race, report
from tools.chain_rig import KRAKEN_RATE, LOOK_DEG, save_capture

RELEASE = "a4f783a"
PROCESS = f"process x.npy --look {LOOK_DEG} --force -o y.npy"


def test_start_up_against_importing_numba(race: Race, tmp_path: Path) -> None:
    compileall.compile_dir(PACKAGE, quiet=1)  # as pip does when it installs
    save_capture(tmp_path / "x.npy", 5, 20_000)
    (ours := command(tmp_path, PROCESS))()
    ratio = race.run(ours, program(tmp_path, sys.executable, "-c", "import numba"), rounds=5)
    measure = '`process` on 20,000 snapshots, against `python -c "import numba"`'
    report(measure, f"{1 / ratio:.1f} times as long ({race.seconds:.2f} s)")


def test_the_first_compile_against_the_last_release(race: Race, tmp_path: Path) -> None:
    def first_run(root: Path) -> Callable[[], None]:
        def run() -> None:
            command(tmp_path, PROCESS, PYTHONPATH=str(root), NUMBA_CACHE_DIR=str(tmp_path / "cache"))()
            shutil.rmtree(tmp_path / "cache")

        return run

    archive = subprocess.run(
        ["git", "-C", PACKAGE.parent, "archive", RELEASE, "smstream"], capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"needs a clone that holds {RELEASE}")
    (release := tmp_path / "release").mkdir()
    subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
    compileall.compile_dir(release, quiet=1)
    save_capture(tmp_path / "x.npy", 5, 20_000)
    ratio = race.run(first_run(PACKAGE.parent), first_run(release), rounds=2)
    measure = f"The first `process` on a machine, which compiles, against release {RELEASE}"
    report(measure, f"{1 / ratio:.2f} times as long ({race.seconds:.0f} s)")


def test_separate_against_a_radio(race: Race, tmp_path: Path) -> None:
    length, kinds = 2**23, ("fm", "ofdm", "shaped-qpsk")
    emitters = tuple(
        Emitter(angle=40 + 45 * k, waveform=kind, power_db=5 * k) for k, kind in enumerate(kinds)
    )
    np.save(tmp_path / "x.npy", synthesize(Scene(channels=5, emitters=emitters, length=length)).x)
    line = f"separate x.npy --rate {KRAKEN_RATE} --force -o emitters"
    command(tmp_path, f"{line} --duration 0.05")()
    race.run(command(tmp_path, line), rounds=2)
    report("`separate` of three emitters, m = 5", race.against_kraken(length), length / race.seconds)
    shutil.rmtree(tmp_path)


def test_listening(tmp_path: Path) -> None:
    np.save(recording := tmp_path / "band.npy", synthesize(listen.band()).x)
    for demod in listen.CHANNELS:
        measure = f"`listen --demod {demod}` at a KrakenSDR's rate, with the page open and sound on"
        report(measure, listen.measure(recording, demod))
    shutil.rmtree(tmp_path)


def test_batch_on_two_workers_against_one(race: Race, tmp_path: Path) -> None:
    """The captures are links to one, and the outputs are narrow, or the disk would be what is measured."""
    save_capture(tmp_path / "x.npy", 5, int(2 * KRAKEN_RATE))
    names = [f"capture-{number}.npy" for number in range(60)]
    for name in names:
        os.link(tmp_path / "x.npy", tmp_path / name)
    line = f"batch {' '.join(names)} -o out --force --look {LOOK_DEG} --rate 2.4M --output-rate 48k --jobs"
    ratio = race.run(command(tmp_path, f"{line} 2"), command(tmp_path, f"{line} 1"), rounds=1)
    report(f"`batch` on {len(names)} captures of 2 s of a KrakenSDR, two workers against one", f"{ratio:.2f}")
    shutil.rmtree(tmp_path)
