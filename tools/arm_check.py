"""Run smstream on an emulated Raspberry Pi 4, and compare its output with this machine's.

python -m tools.arm_check

It needs Debian with qemu-user-static, but not root: Debian's arm64 Python, and aarch64 wheels of the
versions installed here, are unpacked into build/arm. An emulator shows that the code compiles for ARM and
computes the same. It shows nothing of speed, heat, USB, or the order in which ARM's cores see memory.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import requires, version
from pathlib import Path

import numpy as np

from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize

_ROOT = Path(__file__).resolve().parents[1]
_BUILD = _ROOT / "build/arm"
_SYSTEM = _BUILD / "system"
_CPU = "cortex-a72"
_LEAST_AGREEMENT_DB = 40
_CASES = {
    "Auto mode": "",
    "Auto mode behind the tuner": "--rate 1M --tune 20k --bandwidth 200k --dc-block",
    "Paper mode": "--mode paper --noise-power 0.1",
}


def _unpack_debian() -> Path:
    """apt gets lists and a record of its own, so this machine's stay as they are. Returns the Python."""
    state = _BUILD / "apt"
    if not (state / "done").exists():
        for folder in ("lists/partial", "archives/partial"):
            (state / folder).mkdir(parents=True, exist_ok=True)
        (state / "status").touch()
        options = {
            "APT::Architecture": "arm64",
            "APT::Architectures": "arm64",
            "Dir::State": state,
            "Dir::State::status": state / "status",
            "Dir::Cache": state,
        }
        apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
        subprocess.run([*apt, "update"], check=True)
        wanted = ["--download-only", "--no-install-recommends", "python3", "libstdc++6"]
        subprocess.run([*apt, "install", *wanted], check=True)
        for package in state.glob("archives/*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, _SYSTEM], check=True)
        if not (_SYSTEM / "lib").exists():  # Debian 13 leaves this link to its installer
            (_SYSTEM / "lib").symlink_to("usr/lib")
        (state / "done").touch()
    return (_SYSTEM / "usr/bin/python3").resolve()


def _unpack_wheels(python: Path) -> Path:
    names = [re.split(r"[^\w.-]", each)[0] for each in requires("smstream") or () if "extra ==" not in each]
    pins = [f"{name}=={version(name)}" for name in names]
    folder, record = _BUILD / "wheels", _BUILD / "wheels.txt"
    if not record.exists() or record.read_text().split() != pins:
        shutil.rmtree(folder, ignore_errors=True)
        platforms = [f"--platform=manylinux{glibc}_aarch64" for glibc in ("2014", "_2_27", "_2_28", "_2_34")]
        target = ["--target", str(folder), "--python-version", python.name.removeprefix("python"), *platforms]
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:"]
        subprocess.run([*pip, *target, *pins], check=True)
        record.write_text("\n".join(pins))
    return folder


def _output(python: list[str], variables: dict[str, str], flags: str, folder: str) -> np.ndarray:
    arguments = f"-m smstream process x.npy --look 60 -o y.npy {flags}".split()
    result = subprocess.run([*python, *arguments], cwd=folder, env=variables, capture_output=True, text=True)
    if result.returncode or "plain loops" in result.stderr:
        sys.exit(f"{python[-1]} failed:\n{result.stderr}")
    y = np.load(output := Path(folder, "y.npy"))
    output.unlink()
    return y


def main() -> None:
    qemu = shutil.which("qemu-aarch64-static") or shutil.which("qemu-aarch64")
    if not (qemu and shutil.which("apt-get")):
        sys.exit("this check needs Debian or the like, and: apt install qemu-user-static")
    python = _unpack_debian()
    on_arm = os.environ | {
        "PYTHONPATH": f"{_ROOT}:{_unpack_wheels(python)}",
        "NUMBA_CACHE_DIR": str(_BUILD / "numba"),
        "NUMBA_CPU_NAME": _CPU,  # LLVM would read this machine's /proc/cpuinfo
        "NUMBA_CPU_FEATURES": "+neon",
    }
    machines = (
        ([sys.executable], dict(os.environ)),
        ([qemu, "-cpu", _CPU, "-L", str(_SYSTEM), str(python)], on_arm),
    )
    emitters = (
        Emitter(angle=60, waveform="fm"),
        Emitter(angle=110, waveform="noise", power_db=10, start=10_000),
    )
    print(f"This machine against an emulated {_CPU}. The first run compiles for minutes.", flush=True)
    agreements_db = []
    with tempfile.TemporaryDirectory() as folder:
        scene = Scene(channels=5, length=40_000, noise_db=-10, emitters=emitters)
        np.save(Path(folder, "x.npy"), synthesize(scene).x)
        for name, flags in _CASES.items():
            here, there = (_output(*machine, flags, folder) for machine in machines)
            agreements_db.append(output_sinr_db(there, here))
            alike = f"{np.count_nonzero(here == there):,} of {len(here):,} samples are equal"
            print(f"{name}: {alike}; agreement {agreements_db[-1]:.0f} dB", flush=True)
    if min(agreements_db) < _LEAST_AGREEMENT_DB:
        sys.exit(f"the outputs should agree to {_LEAST_AGREEMENT_DB} dB")


if __name__ == "__main__":
    main()
