"""How long ``smstream process`` takes on a short file, against merely importing Numba.

python -m tools.bench.startup
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from smstream.install.shipped import PACKAGE
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize

_ROUNDS = 7
_COMMANDS = {
    "import numba": ["-c", "import numba"],
    "process": ["-m", "smstream", "process", "x.npy", "--look", "60", "--force", "-o", "y.npy"],
}


def _seconds(arguments: list[str], folder: str) -> float:
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # for both, as the command line sets it anyway
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, env=variables, check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> None:
    compileall.compile_dir(PACKAGE, quiet=1)  # as pip does when it installs
    emitters = Emitter(angle=60), Emitter(angle=110, waveform="noise", power_db=20)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "x.npy"), synthesize(Scene(channels=5, length=20_000, emitters=emitters)).x)
        rounds = [[_seconds(each, folder) for each in _COMMANDS.values()] for _ in range(_ROUNDS)]
    numba_s, process_s = np.min(rounds, axis=0)
    print(
        f"Start-up: process on 20,000 snapshots takes {process_s:.2f} s, and import numba {numba_s:.2f} s: "
        f"{process_s / numba_s:.1f}x (best of {_ROUNDS})"
    )


if __name__ == "__main__":
    main()
