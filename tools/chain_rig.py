"""What the tools that run a chain share: a test signal, real blocks, and what Linux knows of them."""

import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from smstream.array_types import Samples
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from smstream.stream.frame import Closing
from tools.ports import free_endpoint

KRAKEN_CHANNELS, KRAKEN_RATE = 5, 2.4e6
LOOK_DEG = 60
PATIENCE_S = 120


def save_capture(
    path: Path, channels: int, length: int, waveform: str = "qpsk", width: int = 1, jammer_db: float = 30
) -> Samples:
    """Save a signal, 1/``width`` of the rate wide, under a stronger jammer. Returns the true signal."""
    wanted = Emitter(angle=LOOK_DEG, waveform=waveform, samples_per_symbol=width)
    jammer = Emitter(angle=110, power_db=jammer_db, waveform="noise")
    scene = Scene(channels=channels, length=length, rate=KRAKEN_RATE, noise_db=-15, emitters=(wanted, jammer))
    simulated = synthesize(scene)
    np.save(path, simulated.x)
    return simulated.signal


def wait_until(
    condition: Callable[[], object], meanwhile: Callable[[], None] = lambda: None, every_s: float = 0.005
) -> bool:
    """Returns false if `PATIENCE_S` runs out first."""
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        meanwhile()
        if time.monotonic() > deadline:
            return False
        time.sleep(every_s)
    return True


def workers_of(supervisor: int) -> dict[str, int]:
    """The process id of each block that ``smstream run`` has running, by name."""
    workers = {}
    with suppress(OSError):  # the supervisor has ended
        for pid in Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text().split():
            with suppress(OSError, ValueError):  # it is being started, or has ended
                words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
                workers[words[words.index("smstream.flow.graph.worker") + 1]] = int(pid)
    return workers


def counts_in(output: str) -> dict[str, tuple[int, ...]]:
    """Each block's last line: (sent,) for a source, and (received, lost) for the others."""
    lines = re.findall(r"^(\w+): ([\d,]+) samples (?:sent|received, ([\d,]+) lost)", output, re.MULTILINE)
    return {name: tuple(int(n.replace(",", "")) for n in numbers if n) for name, *numbers in lines}


def cpu_s(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def memory_mib(pid: int) -> float:
    """Resident now."""
    return int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


class Block:
    """One ``smstream`` command, running."""

    def __init__(self, arguments: tuple[object, ...], log: Path) -> None:
        self._log = log
        with log.open("wb") as output:
            command = [sys.executable, "-m", "smstream", *map(str, arguments)]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    @property
    def output(self) -> str:
        return self._log.read_text()

    @property
    def cpu_s(self) -> float:
        return cpu_s(self.process.pid)

    @property
    def memory_mib(self) -> float:
        return memory_mib(self.process.pid)

    def interrupt(self) -> None:
        self.process.send_signal(signal.SIGINT)

    def counts(self) -> list[int]:
        """Wait for the block to end, and return the numbers of its last line."""
        if self.process.wait(PATIENCE_S):
            raise SystemExit(self.output)
        return [int(n.replace(",", "")) for n in re.findall(r"\d[\d,]*", self.output.splitlines()[-1])]


class Rig(Closing):
    """Starts blocks, and leaves none behind."""

    def __init__(self, folder: Path) -> None:
        self.blocks: dict[str, Block] = {}
        self.raw, self.beam, self.telemetry = (free_endpoint() for _ in range(3))
        self._folder = folder

    def start(self, name: str, *arguments: object) -> Block:
        self.blocks[name] = Block((name, *arguments), self._folder / f"{name}.log")
        return self.blocks[name]

    def start_source(self, capture: Path, *options: object) -> Block:
        return self.start("source", capture, "--out", self.raw, "--rate", KRAKEN_RATE, "--loop", *options)

    def start_beamformer(self, *options: object) -> Block:
        links = "--in", self.raw, "--out", self.beam, "--telemetry", self.telemetry
        return self.start("beamform", *links, "--look", LOOK_DEG, *options)

    def check_running(self) -> None:
        for block in self.blocks.values():
            if block.process.poll() is not None:
                raise SystemExit(f"a block ended early:\n{block.output}")

    def wait_until(self, condition: Callable[[], object], every_s: float = 0.005) -> None:
        if not wait_until(condition, self.check_running, every_s):
            raise SystemExit("\n".join(["the chain is stuck:", *(b.output for b in self.blocks.values())]))

    def close(self) -> None:
        for block in self.blocks.values():
            block.process.kill()
            block.process.wait()
