"""The beamformers beside their peers, on one thread, in frames of 4096 snapshots.

Usage: python -m tools.bench.kernels [--captures FOLDER]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # must precede NumPy

import argparse
import json
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from smstream import ULA, SMCMGSCBeamformer
from smstream.array_types import Samples
from smstream.sim.paper_model import paper_scene
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tools.chain_rig import KRAKEN_RATE
from tools.pages import Rows, print_table
from tools.quality.captures import load

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
RELEASE = "b56ce6c"
FRAME, LENGTH = 4096, 65_536
SETTLING, TURNS, TURN = 2**21, 8, 2**20  # snapshots. The turns are long enough to include auto mode's windows
SIZES = (4, 5, 8, 16, 64)
WAVEFORMS = ("fm", "shaped-qpsk", "qam16", "am", "ssb", "ook", "fsk-bursts", "ofdm", "tone")
PAPER_ANGLES = (70, 120, 30, 100, 145, 50)

Process = Callable[[Samples], object]


def jammed(waveform: str, m: int, **wanted: int) -> Samples:
    """A signal at an SNR of 15 dB, under a noise jammer 20 dB up."""
    signal = replace(Emitter(angle=70, waveform=waveform, offset=5e3), **wanted)  # type: ignore[arg-type]
    emitters = signal, Emitter(angle=125, waveform="noise", power_db=20)
    return synthesize(Scene(channels=m, emitters=emitters, noise_db=-15, length=LENGTH)).x


def fixed_weights(m: int) -> Process:
    weights = ULA(m).steering(70).conj().astype(np.complex64)
    return lambda x: x @ weights


def block_mvdr(m: int) -> Process:
    a = ULA(m).steering(70).astype(np.complex64)

    def process(x: Samples) -> Samples:
        weights = np.linalg.solve(x.T @ x.conj(), a)
        return x @ (weights / np.vdot(a, weights)).conj()

    return process


def auto_mode(m: int, look_deg: float | str = 70) -> Process:
    return SMCMGSCBeamformer(ULA(m), look_deg).process


def rates(x: Samples, *contenders: Process, turn: int = TURN) -> list[float]:
    """Snapshots a second, once settled. The contenders take turns, so that they meet the same machine."""
    frames = np.split(x[: len(x) // FRAME * FRAME], len(x) // FRAME)

    def seconds(process: Process, snapshots: int) -> float:
        stream = frames * -(-snapshots // len(x))
        started = time.perf_counter()
        for frame in stream:
            process(frame)
        return (time.perf_counter() - started) / (len(stream) * FRAME)

    for process in contenders:
        seconds(process, SETTLING * turn // TURN)
    return list(
        1 / np.mean([[seconds(process, turn) for process in contenders] for _ in range(TURNS)], axis=0)
    )


def by_size() -> Rows:
    yield ["Million snapshots a second", *(f"m = {m}" for m in SIZES)]
    columns = []
    for m in SIZES:
        fixed, auto = rates(jammed("fm", m), fixed_weights(m), auto_mode(m))
        scene = paper_scene(PAPER_ANGLES[: m - 1], elements=m, length=LENGTH)
        paper = SMCMGSCBeamformer(scene.antennas, 70, mode="paper", noise_power=scene.noise_power)
        slower = rates(synthesize(scene).x, block_mvdr(m), paper.process, auto_mode(m, "any"), turn=TURN // 8)
        columns.append([*(f"{rate / 1e6:.3g}" for rate in (fixed, auto, *slower)), f"{auto / fixed:.2f}"])
    names = (
        "Fixed weights, `x @ w`",
        "Auto mode, locked on FM",
        "Block MVDR in NumPy",
        "Paper mode",
        "`--look any`",
    )
    for name, *cells in zip((*names, "Auto mode against fixed weights"), *columns, strict=True):
        yield [name, *cells]


def by_signal(captures: Path | None) -> Rows:
    def inputs() -> Iterator[tuple[str, Samples, float]]:
        yield from ((waveform, jammed(waveform, 5), 70) for waveform in WAVEFORMS)
        yield "silence", jammed("fm", 5, start=LENGTH), 70
        if captures:
            yield "a real capture, m = 9", load(captures, 118), 60

    shares = {}
    for name, x, look_deg in inputs():
        fixed, auto = rates(x, fixed_weights(x.shape[1]), auto_mode(x.shape[1], look_deg))
        shares[name] = f"{auto / fixed:.2f}"
    yield ["Signal", *shares]
    yield ["Against fixed weights", *shares.values()]


def hard_cases() -> Rows:
    yield ["Measure", "Ratio"]
    bursts = jammed("fm", 5, start=1000, stop=FRAME, period=FRAME)
    yield [
        "A burst in every frame, against a KrakenSDR's rate",
        f"{rates(bursts, auto_mode(5))[0] / KRAKEN_RATE:.1f}",
    ]
    (rate,) = rates(hopping_jammer(5), auto_mode(5), turn=TURN // 2)
    yield ["A jammer from a new direction in every frame, against that rate", f"{rate / KRAKEN_RATE:.1f}"]
    if cma := gnuradio_cma():
        (rate,) = rates(jammed("fm", 16), auto_mode(16))
        yield [
            f"Auto mode, m = 16, against the 16-tap CMA equalizer of GNU Radio {cma[0]}",
            f"{rate / cma[1]:.0f}",
        ]
    if gain := paper_mode_against_release():
        yield [f"Paper mode, m = 16, against release {RELEASE}", f"{gain:.2f}"]


def hopping_jammer(m: int) -> Samples:
    angles = np.random.default_rng(0).uniform(95, 175, LENGTH // FRAME)
    hops = (
        Emitter(angle=angle, waveform="noise", power_db=20, start=k * FRAME, stop=(k + 1) * FRAME)
        for k, angle in enumerate(angles)
    )
    return synthesize(Scene(channels=m, emitters=(Emitter(angle=70, waveform="fm"), *hops), length=LENGTH)).x


def gnuradio_cma() -> tuple[str, float] | None:
    python = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
    try:
        result = json.loads(
            subprocess.check_output([python, HERE / "gnuradio_cma.py"], stderr=subprocess.PIPE)
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return result["gnuradio_version"], result["samples_per_second"]


_TIME_PAPER_MODE = f"""
import time, numpy as np, smstream
from smstream.sim.paper_model import paper_scene
from smstream.sim.synthesis import synthesize
scene = paper_scene({PAPER_ANGLES}, elements=16, length={LENGTH})
frames = np.split(synthesize(scene).x, {LENGTH // FRAME})
beamformer = smstream.SMCMGSCBeamformer(scene.antennas, 70, mode="paper", noise_power=scene.noise_power)
def turn():
    started = time.perf_counter()
    for frame in frames:
        beamformer.process(frame)
    return time.perf_counter() - started
print(min(turn() for _ in range(300)))
"""


def paper_mode_against_release() -> float | None:
    """None outside a clone that holds the release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "smstream"], capture_output=True)
        if archive.returncode:
            return None
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        then, now = (
            float(subprocess.check_output([sys.executable, "-c", _TIME_PAPER_MODE], cwd=place))
            for place in (folder, ROOT)
        )
    return then / now


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.bench.kernels", description=__doc__)
    parser.add_argument("--captures", type=Path, help="folder with the real capture signal118.mat")
    captures = parser.parse_args().captures
    versions = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "Numba"))
    print(f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}")
    for table in by_size(), by_signal(captures), hard_cases():
        print()
        print_table(table)


if __name__ == "__main__":
    main()
