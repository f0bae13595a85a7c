"""``process`` with a 25 kHz tuner on a KrakenSDR's cu8 file, beside GNU Radio with the same filters.

    python -m tools.bench.tuner [--seconds 60] [--rounds 3]

smstream adapts in auto mode, on one core. GNU Radio has a fixed beam and all cores. Both times include
start-up. GNURADIO_PYTHON names GNU Radio's Python, by default /usr/bin/python3.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from smstream.dsp.frontend.tuner import design_tuner
from smstream.dsp.spatial.geometry import ULA
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tools.chain_rig import KRAKEN_CHANNELS, KRAKEN_RATE
from tools.pages import print_table

_OFFSET_HZ, _BANDWIDTH_HZ, _LOOK_DEG = 300e3, 25e3, 60
_TARGET = 1.5


def _save_capture(path: Path, seconds: int) -> None:
    """One second of FM with a jammer in its channel and a neighbour outside it, repeated."""
    emitters = (
        Emitter(angle=_LOOK_DEG, waveform="fm", samples_per_symbol=96, offset=_OFFSET_HZ),
        Emitter(angle=113.6, waveform="noise", samples_per_symbol=96, offset=_OFFSET_HZ, power_db=10),
        Emitter(angle=140, waveform="gmsk", samples_per_symbol=24, offset=-500e3, power_db=10),
    )
    scene = Scene(channels=KRAKEN_CHANNELS, rate=KRAKEN_RATE, length=int(KRAKEN_RATE), emitters=emitters)
    codes = np.clip(np.rint(6 * synthesize(scene).x.view(np.float32) + 127.5), 0, 255).astype(np.uint8)
    with path.open("wb") as file:
        for _ in range(seconds):
            codes.tofile(file)


def _save_design(path: Path) -> None:
    tuner = design_tuner(KRAKEN_CHANNELS, KRAKEN_RATE, 0, _BANDWIDTH_HZ)
    design = {
        "rate_hz": KRAKEN_RATE,
        "offset_hz": _OFFSET_HZ,
        "stages": [(stage.factor, stage.taps.tolist()) for stage in tuner],
        "weights": [(w.real, -w.imag) for w in ULA(KRAKEN_CHANNELS).steering(_LOOK_DEG)],
    }
    path.write_text(json.dumps(design))


def _timed(command: list[object], folder: Path) -> tuple[float, float]:
    """Seconds by the clock, and of CPU."""
    started, cpu_s = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        [str(part) for part in command], cwd=folder, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise SystemExit(f"{command[0]} failed:\n{done.stderr}")
    return time.perf_counter() - started, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu_s


def _check_same_signal(folder: Path) -> None:
    one, other = (np.fromfile(folder / name, np.complex64)[-30_000:] for name in ("ours.cf32", "theirs.cf32"))
    likeness = np.abs(np.fft.ifft(np.fft.fft(one) * np.fft.fft(other).conj())).max()
    if not likeness > 0.7 * np.linalg.norm(one) * np.linalg.norm(other):
        raise SystemExit("the two outputs are not the same signal")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60, help="of the capture, at 24 MB each")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    flags = (
        f"--channels {KRAKEN_CHANNELS} --rate {KRAKEN_RATE} --tune {_OFFSET_HZ} --bandwidth {_BANDWIDTH_HZ}"
    )
    ours = f"-m smstream process x.cu8 {flags} --look {_LOOK_DEG} --force -o ours.cf32"
    theirs = Path(__file__).resolve().with_name("gnuradio_tuner.py"), "design.json", "x.cu8", "theirs.cf32"
    commands: dict[str, list[object]] = {
        "smstream": [sys.executable, *ours.split()],
        "GNU Radio": [os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3"), *theirs],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _save_capture(folder / "x.cu8", options.seconds)
        _save_design(folder / "design.json")
        rounds = [[_timed(each, folder) for each in commands.values()] for _ in range(options.rounds)]
        _check_same_signal(folder)
    best = np.min(rounds, axis=0)
    print_table(
        [
            (f"{options.seconds} s of a KrakenSDR, best of {options.rounds}", "Clock", "CPU"),
            *((name, *(f"{s:.2f} s" for s in times)) for name, times in zip(commands, best, strict=True)),
            (f"Ratio (target {_TARGET}x)", *(f"{ratio:.2f}x" for ratio in best[1] / best[0])),
        ]
    )


if __name__ == "__main__":
    main()
