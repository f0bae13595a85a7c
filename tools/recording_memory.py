"""Shows that reading a recording starts at once and takes the same memory at any length.

    python -m tools.recording_memory [--megabytes 200 2000] [--folder DIR]

Each file is written, read to its end by a fresh process, and deleted. It is in the page cache, so the
speed is smstream's and not the disk's. Peak memory is the reading process's whole resident set.
"""

import argparse
import json
import platform
import struct
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from smstream.array_types import Samples
from smstream.formats import create_recording, open_recording
from smstream.formats.settings import RecordingSettings
from smstream.sim.waveforms import gaussian
from smstream.stream.frame import Frame
from tools.pages import Rows, print_table

CHANNELS = 5
FRAME_SIZE = 4096
BLOCK = gaussian(np.random.default_rng(0), 25_000, CHANNELS)  # 1 MB


def _blocks(megabytes: int) -> Iterator[tuple[int, Samples]]:
    return ((index * len(BLOCK), BLOCK) for index in range(megabytes))


def _by_smstream(path: Path, megabytes: int) -> None:
    with create_recording(path, force=False) as writer:
        for start, block in _blocks(megabytes):
            writer.write(Frame(samples=block, first_sample=start, rate_hz=2.4e6))


def _fill(file: IO[bytes], megabytes: int) -> None:
    file.writelines(block.data for _, block in _blocks(megabytes))


def _bare(path: Path, megabytes: int) -> None:
    with path.open("wb") as file:
        _fill(file, megabytes)


def _planar_npz(path: Path, megabytes: int) -> None:
    header = {"descr": "<c8", "fortran_order": False, "shape": (CHANNELS, megabytes * len(BLOCK))}
    with zipfile.ZipFile(path, "w") as archive, archive.open("x.npy", "w", force_zip64=True) as file:
        np.lib.format.write_array_header_1_0(file, header)
        _fill(file, megabytes)


def _matlab_v5(path: Path, megabytes: int) -> None:
    part_bytes = megabytes * BLOCK.nbytes // 2
    shape = (megabytes * len(BLOCK), CHANNELS)
    description = struct.pack("<8I2H4s", 6, 8, 0x807, 0, 5, 8, *shape, 1, 1, b"X")
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0".ljust(124) + b"\0\1IM")
        file.write(struct.pack("<II", 14, len(description) + 2 * (8 + part_bytes)) + description)
        for _ in ("real", "imaginary"):
            file.write(struct.pack("<II", 7, part_bytes))
            _fill(file, megabytes // 2)


def _matlab_v73(path: Path, megabytes: int) -> None:
    import h5py

    pair = np.dtype([("real", "f4"), ("imag", "f4")])
    with h5py.File(path, "w", userblock_size=512) as file:
        matrix = file.create_dataset("X", (CHANNELS, megabytes * len(BLOCK)), pair, chunks=(CHANNELS, 1600))
        for start, block in _blocks(megabytes):
            matrix[:, start : start + len(block)] = block.view(pair).T
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM")


CASES: dict[str, Callable[[Path, int], None]] = {
    "interleaved.sigmf-meta": _by_smstream,
    "interleaved.npy": _by_smstream,
    "float.wav": _by_smstream,
    "interleaved.ci16": _bare,
    "interleaved.cu8": _bare,
    "planar.npz": _planar_npz,
    "v5.mat": _matlab_v5,
    "v73.mat": _matlab_v73,
}


def _measure(path: Path) -> dict[str, float]:
    began = time.perf_counter()
    with open_recording([path], RecordingSettings(channels=CHANNELS)) as reader:
        frames = reader.frames(FRAME_SIZE)
        next(frames)
        started = time.perf_counter()
        snapshots = sum(len(frame) for frame in frames if frame)
    speed = snapshots / (time.perf_counter() - started) / 1e6
    # getrusage would include the peak of the process that started this one.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return {
        "start_ms": 1e3 * (started - began),
        "peak_mb": int(status["VmHWM"].split()[0]) * 1024e-6,
        "speed": speed,
    }


def _run(name: str, megabytes: int, folder: Path | None) -> dict[str, float]:
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        CASES[name](path := Path(scratch, name), megabytes)
        return json.loads(
            subprocess.check_output([sys.executable, "-m", "tools.recording_memory", "--measure", path])
        )


def _rows(megabytes: Sequence[int], folder: Path | None) -> Rows:
    sizes = f"Peak MB at {megabytes[0]} MB", f"at {megabytes[1]} MB"
    yield "File", *sizes, "Ratio", "First frame, ms", "Msnapshots/s"
    for name in CASES:
        small, large = (_run(name, size, folder) for size in megabytes)
        peaks = f"{small['peak_mb']:.1f}", f"{large['peak_mb']:.1f}"
        ratio = large["peak_mb"] / small["peak_mb"]
        yield name, *peaks, f"{ratio:.2f}", f"{large['start_ms']:.0f}", f"{large['speed']:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--megabytes", type=int, nargs=2, default=(200, 2000), help="two even sizes")
    parser.add_argument("--folder", type=Path, help="where the files go; default: the temporary folder")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(_measure(arguments.measure)))
        return
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print_table(_rows(arguments.megabytes, arguments.folder))


if __name__ == "__main__":
    main()
