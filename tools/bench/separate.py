"""Times separation on five channels, and its memory by length. Usage: python -m tools.bench.separate"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import smstream
from smstream.sim.scene import Scene
from smstream.sim.synthesis import SceneStream
from tools.pages import Rows, print_table
from tools.separation_quality import changing, unlike_emitters

KRAKEN_HZ = 2.4e6


def save(scene: Scene, path: Path) -> None:
    stream = SceneStream(scene)
    with path.open("wb") as file:
        while len(x := stream.read(2**16).x):
            x.tofile(file)


def command(path: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of the whole command, start-up included."""
    flags = ["--channels", "5", "--force", "-o", str(path.with_suffix(""))]
    started = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "smstream", "separate", str(path), *flags], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit("smstream separate failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1e3


def function(path: Path) -> tuple[float, float]:
    """The least elapsed and CPU seconds of three calls."""
    x, times = np.fromfile(path, np.complex64).reshape(-1, 5), []
    for _ in range(3):
        started = time.perf_counter(), time.process_time()
        smstream.separate(x)
        times.append((time.perf_counter() - started[0], time.process_time() - started[1]))
    return min(times)[0], min(cpu for _, cpu in times)


def measure(folder: Path, length: int) -> Rows:
    scenes = {
        "2 emitters": unlike_emitters(2, 5, 0, length),
        "4 emitters": unlike_emitters(4, 5, 0, length),
        "3 emitters: moving, pausing and late": changing(0, length),
    }
    paths = {name: folder / f"{number}.cf32" for number, name in enumerate(scenes)}
    for name, scene in scenes.items():
        save(scene, paths[name])
    save(replace(scenes["4 emitters"], length=length // 10), short := folder / "short.cf32")
    command(short)  # fills Numba's cache
    # Before this process grows, as a child's peak starts from its parent's.
    runs = {name: command(path) for name, path in {**paths, "short": short}.items()}
    yield [
        "Scene",
        "Python, MS/s",
        "By CPU time",
        "Times a KrakenSDR (target 2)",
        "Command, s",
        "Its memory, MB",
    ]
    for name, path in paths.items():
        rate, by_cpu = (length / seconds for seconds in function(path))
        speeds = f"{rate / 1e6:.1f}", f"{by_cpu / 1e6:.1f}", f"{rate / KRAKEN_HZ:.1f}"
        yield [name, *speeds, f"{runs[name][0]:.1f}", f"{runs[name][1]:.0f}"]
    yield ["4 emitters, a tenth as long", "", "", "", f"{runs['short'][0]:.1f}", f"{runs['short'][1]:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.bench.separate", description=__doc__)
    parser.add_argument("--seconds", type=float, default=4, help="of a KrakenSDR's signal (default: 4)")
    logging.getLogger("smstream").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        print_table(measure(Path(folder), int(parser.parse_args().seconds * KRAKEN_HZ)))


if __name__ == "__main__":
    main()
