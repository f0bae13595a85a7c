"""The CPU time of ``smstream listen`` at a KrakenSDR's rate, with the page open and sound on. Linux only.

python -m tools.bench.listen

A recording of five channels at 2.4 MS/s loops. This script asks for the view and the sound as the page does,
so a browser's own work is not counted.
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np

from smstream.flow.outputs.settings import AUDIO_HZ
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tools.ports import free_port

_RATE_HZ = 2_400_000
_REFRESH_S = 0.25  # as in monitor.js
_SETTLE_S, _MEASURED_S = 8.0, 10.0
CHANNELS = {"fm": (300e3, 12_500), "wfm": (-600e3, 200_000)}
_OTHERS_HZ = (-950e3, -300e3, -100e3, 100e3, 500e3, 700e3, 900e3)

_open = build_opener(ProxyHandler({})).open


def band() -> Scene:
    """Two stations on each measured channel, and seven narrow ones elsewhere."""
    places = [(*channel, power_db) for channel in CHANNELS.values() for power_db in (20, 10)]
    places += [(offset_hz, 12_500, 5) for offset_hz in _OTHERS_HZ]
    emitters = tuple(
        Emitter(
            angle=97 * n % 360, waveform="fm", samples_per_symbol=_RATE_HZ // width, offset=at, power_db=db
        )
        for n, (at, width, db) in enumerate(places)
    )
    return Scene(channels=5, array="uca", rate=_RATE_HZ, length=2 * _RATE_HZ, noise_db=0, emitters=emitters)


def _cpu_s(pid: int) -> float:
    """User and system time, with that of the threads that have ended."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _watch(url: str, seconds: float) -> None:
    ends = time.monotonic() + seconds
    while (started := time.monotonic()) < ends:
        _open(f"{url}view/0").read()
        time.sleep(max(started + _REFRESH_S - time.monotonic(), 0))


def measure(recording: Path, demod: str) -> str:
    (tune, bandwidth), port = CHANNELS[demod], free_port()
    url, heard = f"http://127.0.0.1:{port}/", [0]
    flags = (
        f"--rate {_RATE_HZ} --array uca --tune {tune} --bandwidth {bandwidth} --demod {demod} --port {port}"
    )
    command = [sys.executable, "-m", "smstream", "listen", str(recording), *flags.split()]
    with subprocess.Popen(
        [*command, "--look", "emitter-2", "--no-browser"], stdout=subprocess.PIPE
    ) as process:
        assert process.stdout
        process.stdout.readline()  # the address

        def hear() -> None:
            with _open(f"{url}audio.wav") as sound:
                while piece := sound.read1(2**16):
                    heard[0] += len(piece) // 2

        try:
            threading.Thread(target=hear, daemon=True).start()
            _watch(url, _SETTLE_S)
            before = np.array([_cpu_s(process.pid), heard[0] / AUDIO_HZ, time.monotonic()])
            _watch(url, _MEASURED_S)
            cpu_s, sound_s, wall_s = [_cpu_s(process.pid), heard[0] / AUDIO_HZ, time.monotonic()] - before
        finally:
            process.send_signal(signal.SIGINT)
    return f"{cpu_s / sound_s:.2f} of one core, for {sound_s:.1f} s of sound in {wall_s:.1f} s"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.save(recording := Path(folder, "band.npy"), synthesize(band()).x)
        for demod in CHANNELS:
            print(f"{demod}: {measure(recording, demod)}")


if __name__ == "__main__":
    main()
