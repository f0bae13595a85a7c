"""Measure the three-process chain beside a bare pyzmq relay, and against a KrakenSDR's rate.

    python -m tools.bench_chain [--frame-size 4096] [--seconds 2]

The source loops a file and the sink writes one, both in the temporary folder. The relay only passes
frames of the same size from memory to nowhere. Each rate is the median of three turns.
"""

import argparse
import json
import multiprocessing
import os
import platform
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zmq

from smstream.stream.link.receiver import Receiver
from smstream.stream.link.sockets import wait_for_any
from tools.chain_rig import KRAKEN_CHANNELS, KRAKEN_RATE, Rig, free_endpoints, save_capture
from tools.pages import Rows, print_table

_CAPTURE_LENGTH = 2**20
_WARM_UP_S = 0.3
_TUNER = ("--tune", 0, "--bandwidth", "25k")


def _relay_block(source: str | None, target: str, frame: bytes) -> None:
    context = zmq.Context()
    inlet, outlet = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inlet.hwm = outlet.hwm = 16
    outlet.bind(target)
    if source:
        inlet.connect(source)
    while True:
        outlet.send(inlet.recv(copy=False) if source else frame, copy=False)


class Bench:
    def __init__(self, folder: Path, frame_size: int, seconds: float, turns: int) -> None:
        self._folder, self._frame_size, self._seconds, self._turns = folder, frame_size, seconds, turns
        self._output = folder / "out.sigmf-meta"

    def against_relay(self, channels: int) -> tuple[float, float]:
        """Snapshots per second of the chain and of the relay, measured turn about."""
        turns = [(self.chain_rate(channels), self._relay_rate(channels)) for _ in range(self._turns)]
        chain, relay = (statistics.median(rates) for rates in zip(*turns, strict=True))
        return chain, relay

    def chain_rate(self, channels: int, tuned: bool = False) -> float:
        with self._chain(channels, tuned=tuned):
            first, started = self._written(), time.perf_counter()
            time.sleep(self._seconds)
            return (self._written() - first) / (time.perf_counter() - started)

    def tuned_rate(self) -> float:
        return statistics.median(self.chain_rate(KRAKEN_CHANNELS, tuned=True) for _ in range(self._turns))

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

    def core_share(self, monitored: bool) -> float:
        """The share of one core that the beamformer's process takes at a KrakenSDR's rate."""
        with self._chain(KRAKEN_CHANNELS, "--realtime") as rig:
            if monitored:
                monitor = rig.start("monitor", rig.telemetry)
                rig.wait_until(lambda: "locked" in monitor.output)
            shares = []
            for _ in range(self._turns):
                used_s, first = rig.blocks["beamform"].cpu_s, self._written()
                time.sleep(self._seconds)
                shares.append(
                    (rig.blocks["beamform"].cpu_s - used_s) * KRAKEN_RATE / (self._written() - first)
                )
            return statistics.median(shares)

    def tenfold(self) -> tuple[float, float]:
        """Time, and the three blocks' memory, at ten times a length over those at that length."""
        with self._chain(KRAKEN_CHANNELS) as rig:
            first, started, marks = self._written(), time.perf_counter(), []
            for length in np.array([1, 10]) * 4e6 * self._seconds:
                rig.wait_until(lambda: self._written() >= first + length)  # noqa: B023
                per_sample_s = (time.perf_counter() - started) / (self._written() - first)
                marks.append((per_sample_s * length, sum(block.memory_mib for block in rig.blocks.values())))
        return marks[1][0] / marks[0][0], marks[1][1] / marks[0][1]

    @contextmanager
    def _chain(self, channels: int, *source_options: object, tuned: bool = False) -> Iterator[Rig]:
        with Rig(self._folder) as rig:
            rig.start("sink", self._output, "--in", rig.beam)
            rig.start_beamformer(*(_TUNER if tuned else ()))
            rig.start_source(
                self._capture(channels, tuned), "--frame-size", self._frame_size, *source_options
            )
            rig.wait_until(self._output.exists)
            time.sleep(_WARM_UP_S)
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

    def _relay_rate(self, channels: int) -> float:
        first, second = free_endpoints(2)
        frame = np.ones((self._frame_size, channels), np.complex64).tobytes()
        spawn = multiprocessing.get_context("spawn")
        links = (None, first, frame), (first, second, b"")
        blocks = [spawn.Process(target=_relay_block, args=link, daemon=True) for link in links]
        with zmq.Context() as context, context.socket(zmq.PULL) as inlet:
            inlet.hwm, inlet.rcvtimeo = 16, 120_000
            inlet.connect(second)
            for block in blocks:
                block.start()
            inlet.recv()
            for seconds in (_WARM_UP_S, self._seconds):
                frames, started = 0, time.perf_counter()
                while (elapsed := time.perf_counter() - started) < seconds:
                    inlet.recv(copy=False)
                    frames += 1
        for block in blocks:
            block.kill()
            block.join()
        return frames * self._frame_size / elapsed


def rows(bench: Bench) -> Rows:
    yield "Measure", "Result", "Target"
    rates = {}
    for m in (KRAKEN_CHANNELS, 16):
        rates[m], relay = bench.against_relay(m)
        result = f"{rates[m] / relay:.2f} ({rates[m] / 1e6:.1f} against {relay / 1e6:.1f} MS/s)"
        yield f"Chain against a bare relay, m = {m}", result, "0.7"
    yield "Chain against a KrakenSDR's rate", f"{rates[KRAKEN_CHANNELS] / KRAKEN_RATE:.1f}x", "4x"
    yield "The same with a 25 kHz tuner", f"{bench.tuned_rate() / KRAKEN_RATE:.1f}x", "4x"
    median, worst = bench.latency_frames()
    yield "Latency at that rate, 99th percentile", f"{worst:.2f} frames (median {median:.2f})", "under 2"
    alone, watched = bench.core_share(monitored=False), bench.core_share(monitored=True)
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
    options = parser.parse_args()
    versions = f"Python {platform.python_version()}, pyzmq {zmq.__version__}, libzmq {zmq.zmq_version()}"
    print(f"{os.cpu_count()} cores, {platform.machine()}; {versions}; frames of {options.frame_size}\n")
    with tempfile.TemporaryDirectory() as folder:
        print_table(rows(Bench(Path(folder), options.frame_size, options.seconds, options.turns)))


if __name__ == "__main__":
    main()
