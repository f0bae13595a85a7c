"""Times ``smstream batch`` by workers and by files, start-up included. Usage: python -m tools.bench.batch"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tools.pages import Rows, print_table

SPEED_UP, GROWTH = 1.7, 11
EMITTERS = (Emitter(angle=60, waveform="qpsk"), Emitter(angle=110, power_db=20, waveform="noise"))


def make_captures(folder: Path, count: int, length: int) -> list[Path]:
    """Links to one recording, so that the disk holds one and the page cache serves all."""
    original = folder / "original.npy"
    np.save(original, synthesize(Scene(channels=5, length=length, emitters=EMITTERS))[0])
    captures = [folder / f"capture-{number}.npy" for number in range(count)]
    for capture in captures:
        os.link(original, capture)
    return captures


def seconds(captures: list[Path], workers: int) -> float:
    """The output is narrowed to a channel, or writing it would be most of what is measured."""
    output = captures[0].parent / "out"
    flags = f"--look 60 --rate 2.4M --output-rate 48k --jobs {workers}".split()
    command = [sys.executable, "-m", "smstream", "batch", *map(str, captures), "-o", str(output), *flags]
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    elapsed = time.perf_counter() - started
    shutil.rmtree(output)
    return elapsed


def measure(captures: list[Path]) -> Rows:
    many, few = len(captures), len(captures) // 10
    yield ["Files", "Workers", "Seconds", "Ratio", "Target"]
    seconds(captures[:1], 1)  # fills Numba's cache
    yield [str(many), "1", f"{(alone := seconds(captures, 1)):.1f}", "", ""]
    both = seconds(captures, 2)
    yield [
        str(many),
        "2",
        f"{both:.1f}",
        f"{alone / both:.2f} times the speed of one worker",
        f"at least {SPEED_UP}",
    ]
    tenth = seconds(captures[:few], 2)
    yield [
        str(few),
        "2",
        f"{tenth:.1f}",
        f"ten times the files take {both / tenth:.1f} times as long",
        f"at most {GROWTH}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--files", type=int, default=20, help="in the small run; the large ones have ten times as many"
    )
    parser.add_argument(
        "--length", type=int, default=4_800_000, help="snapshots of five channels in each file"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print_table(measure(make_captures(Path(folder), 10 * options.files, options.length)))


if __name__ == "__main__":
    main()
