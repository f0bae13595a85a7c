"""Measure the three-process chain beside a bare pyzmq relay, and against a KrakenSDR's rate.

    python -m tools.bench.chain [--frame-size 4096] [--seconds 2] [--only-relay]

The source loops a file and the sink writes one, both in the temporary folder. The bare relay only passes
frames of the same size from memory to nowhere. Each rate is the median of three turns.
"""

import argparse
import json
import os
import platform
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

from smstream.stream.link.receiver import Receiver
from smstream.stream.link.sockets import wait_for_any
from tools.bench.bare_relay import bare_relay
from tools.chain_rig import KRAKEN_CHANNELS, KRAKEN_RATE, Rig, cpu_s, save_capture
from tools.pages import Rows, print_table

_CAPTURE_LENGTH = 2**20
_WARM_UP_S = 0.3
_WARM_UP_SNAPSHOTS = 2**22  # until auto mode has settled
_BLOCKS = ("source", "beamform", "sink")
_TUNER = ("--tune", 0, "--bandwidth", "25k")
_RELAY_TARGETS = {4096: "0.55", 16384: "0.75"}


class Turn(NamedTuple):
    rate: float
    """Snapshots per second."""
    cpu_us: list[float]
    """Of the source, the middle block and the sink, for each frame."""

    def __str__(self) -> str:
        return (
            f"{self.rate / 1e6:.1f} MS/s; CPU for a frame {' + '.join(f'{us:.0f}' for us in self.cpu_us)} µs"
        )


class Bench:
    def __init__(self, folder: Path, frame_size: int, seconds: float, turns: int) -> None:
        self._folder, self._frame_size, self._seconds, self._turns = folder, frame_size, seconds, turns
        self._output = folder / "out.sigmf-meta"

    def in_turns(self, *contenders: Callable[[], Turn]) -> list[Turn]:
        """The median turn of each, measured turn about."""
        turns = [[contender() for contender in contenders] for _ in range(self._turns)]
        return [sorted(own)[self._turns // 2] for own in zip(*turns, strict=True)]

    def chain(self, channels: int, *, tuned: bool = False, as_bytes: bool = False) -> Turn:
        with self._chain(channels, tuned=tuned, as_bytes=as_bytes) as rig:
            return self._turn(self._written, [rig.blocks[name].process.pid for name in _BLOCKS])

    def relay(self, channels: int, *, working: bool = False) -> Turn:
        capture = self._capture(channels) if working else None
        with bare_relay((self._frame_size, channels), capture) as (passed, pids):
            time.sleep(_WARM_UP_S)
            return self._turn(lambda: passed.value * self._frame_size, pids)

    def latency_frames(self) -> tuple[float, float]:
        """Median and 99th percentile, from the source sending a frame to its arrival where a sink is."""
        latencies_ns: list[int] = []
        with Rig(self._folder) as rig, Receiver(rig.beam, "the benchmark") as inlet:
            rig.start_beamformer()
            rig.start_source(self._capture(KRAKEN_CHANNELS), "--realtime", "--frame-size", self._frame_size)
            while inlet.count.received < (1 + 3 * self._seconds) * KRAKEN_RATE:
                if (frame := inlet.take()) is None:
                    rig.check_running()
                    wait_for_any(inlet.wakers, inlet.idle_s)
                    continue
                inlet.confirm()
                if frame.first_sample > KRAKEN_RATE and frame.sent_ns:
                    latencies_ns.append(time.time_ns() - frame.sent_ns)
        median, worst = np.percentile(latencies_ns, [50, 99]) * 1e-9 * KRAKEN_RATE / self._frame_size
        return median, worst

    def core_shares(self) -> tuple[float, float]:
        """Of the beamformer's process at a KrakenSDR's rate, without a monitor and with one, in turns."""
        with self._chain(KRAKEN_CHANNELS, "--realtime") as rig:

            def alone() -> Turn:
                time.sleep(_WARM_UP_S)
                return self._turn(self._written, [rig.blocks["beamform"].process.pid])

            def watched() -> Turn:
                monitor = rig.start("monitor", rig.telemetry)
                rig.wait_until(lambda: "locked" in monitor.output)
                turn = alone()
                monitor.interrupt()
                rig.blocks.pop("monitor").process.wait()
                return turn

            turns_us = [(alone().cpu_us[0], watched().cpu_us[0]) for _ in range(self._turns)]
        without, with_one = np.median(turns_us, axis=0) * 1e-6 * KRAKEN_RATE / self._frame_size
        return without, with_one

    def tenfold(self) -> tuple[float, float]:
        """Time, and the three blocks' memory, at ten times a length over those at that length."""
        with self._chain(KRAKEN_CHANNELS) as rig:
            first, started, marks = self._written(), time.perf_counter(), []
            for length in np.array([1, 10]) * 4e6 * self._seconds:
                rig.wait_until(lambda: self._written() >= first + length)  # noqa: B023
                per_sample_s = (time.perf_counter() - started) / (self._written() - first)
                marks.append((per_sample_s * length, sum(block.memory_mib for block in rig.blocks.values())))
        return marks[1][0] / marks[0][0], marks[1][1] / marks[0][1]

    def _turn(self, snapshots: Callable[[], float], pids: list[int]) -> Turn:
        first, used_s, started = snapshots(), list(map(cpu_s, pids)), time.perf_counter()
        time.sleep(self._seconds)
        count, elapsed_s = snapshots() - first, time.perf_counter() - started
        cpu_us = [
            (cpu_s(pid) - s) * 1e6 * self._frame_size / count for pid, s in zip(pids, used_s, strict=True)
        ]
        return Turn(count / elapsed_s, cpu_us)

    @contextmanager
    def _chain(
        self, channels: int, *source_options: object, tuned: bool = False, as_bytes: bool = False
    ) -> Iterator[Rig]:
        capture = self._capture(channels, tuned)
        if as_bytes:
            capture, source_options = _as_cu8(capture), (*source_options, "--channels", channels)
        with Rig(self._folder) as rig:
            rig.start("sink", self._output, "--in", rig.beam)
            rig.start_beamformer(*(_TUNER if tuned else ()))
            rig.start_source(capture, "--frame-size", self._frame_size, *source_options)
            rig.wait_until(self._output.exists)
            rig.wait_until(lambda: self._written() > _WARM_UP_SNAPSHOTS, every_s=0.05)
            yield rig
        for path in self._folder.glob("out.*"):
            path.unlink()

    def _written(self) -> float:
        """Input snapshots that have reached the sink's file."""
        decimation = KRAKEN_RATE / json.loads(self._output.read_text())["global"]["core:sample_rate"]
        return self._output.with_suffix(".sigmf-data").stat().st_size / 8 * decimation

    def _capture(self, channels: int, narrow: bool = False) -> Path:
        path = self._folder / f"{channels}-{narrow}.npy"
        if not path.exists():
            save_capture(path, channels, _CAPTURE_LENGTH, *(("gmsk", 192) if narrow else ("qpsk", 1)))
        return path


def _as_cu8(capture: Path) -> Path:
    if not (path := capture.with_suffix(".cu8")).exists():
        parts = np.load(capture).view(np.float32)
        np.rint(127.5 + parts * (127.5 / np.abs(parts).max())).astype(np.uint8).tofile(path)
    return path


def rows(bench: Bench, frame_size: int, only_relay: bool) -> Rows:
    yield "Measure", "Result", "Target"
    m = KRAKEN_CHANNELS
    relay, working, chain, from_bytes = bench.in_turns(
        lambda: bench.relay(m),
        lambda: bench.relay(m, working=True),
        lambda: bench.chain(m),
        lambda: bench.chain(m, as_bytes=True),
    )
    yield f"A bare relay, m = {m}", str(relay), ""
    for name, turn, target in (
        ("Chain against it", chain, _RELAY_TARGETS.get(frame_size, "")),
        ("The same from 8-bit samples", from_bytes, ""),
        ("The relay, if it also reads, applies fixed weights and writes", working, ""),
    ):
        yield name, f"{turn.rate / relay.rate:.2f} ({turn})", target
    if only_relay:
        return
    wide, wide_relay, tuned = bench.in_turns(
        lambda: bench.chain(16), lambda: bench.relay(16), lambda: bench.chain(m, tuned=True)
    )
    yield "Chain against a bare relay, m = 16", f"{wide.rate / wide_relay.rate:.2f} ({wide})", "0.7"
    yield "Chain against a KrakenSDR's rate", f"{chain.rate / KRAKEN_RATE:.1f}x", "4x"
    yield "The same with a 25 kHz tuner", f"{tuned.rate / KRAKEN_RATE:.1f}x", "4x"
    median, worst = bench.latency_frames()
    yield "Latency at that rate, 99th percentile", f"{worst:.2f} frames (median {median:.2f})", "under 2"
    alone, watched = bench.core_shares()
    cost = f"{watched - alone:+.1%} of a core ({alone:.1%} to {watched:.1%}, or {watched / alone - 1:+.0%})"
    yield "A monitor's cost in the beamformer at that rate", cost, "under 5%"
    time_ratio, memory_ratio = bench.tenfold()
    yield "Ten times the length", f"{time_ratio:.1f}x the time, {memory_ratio:.2f}x the memory", "11x, 1x"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--frame-size", type=int, default=4096)
    parser.add_argument("--seconds", type=float, default=2.0, help="length of one turn")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--only-relay", action="store_true", help="only the rows on the relay of 5 channels")
    options = parser.parse_args()
    versions = f"Python {platform.python_version()}, pyzmq {zmq.__version__}, libzmq {zmq.zmq_version()}"
    print(f"{os.cpu_count()} cores, {platform.machine()}; {versions}; frames of {options.frame_size}\n")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.frame_size, options.seconds, options.turns)
        print_table(rows(bench, options.frame_size, options.only_relay))


if __name__ == "__main__":
    main()
