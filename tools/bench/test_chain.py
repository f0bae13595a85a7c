"""The three-process chain. The source loops a file and the sink writes one, in the temporary folder."""

import json
import os
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pytest

from smstream.array_types import Samples
from smstream.sim import scores
from smstream.stream.link.receiver import Receiver
from smstream.stream.link.sockets import wait_for_any
from tools.bench.bare_relay import bare_relay
from tools.bench.turns import Race, report
from tools.chain_rig import KRAKEN_CHANNELS, KRAKEN_RATE, Block, Rig, save_capture, wait_until

FRAME, CAPTURE, TURN = 16_384, 2**20, 2**24
PACED_S = 3.0


@pytest.fixture
def rig(tmp_path: Path) -> Iterator[Rig]:
    with Rig(tmp_path) as rig:
        yield rig
    shutil.rmtree(tmp_path)


def in_turns(pids: list[int], passed: Callable[[], float], snapshots: int = TURN) -> Callable[[], None]:
    """A contender whose processes are suspended between its turns, so that they take no core from a rival."""

    def turn() -> None:
        first = passed()
        for pid in pids:
            os.kill(pid, signal.SIGCONT)
        assert wait_until(lambda: passed() >= first + snapshots)
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)

    turn()
    return turn


class Chain:
    def __init__(self, rig: Rig, folder: Path, m: int, flags: str = "", tuner: str = "") -> None:
        capture = folder / "x.npy"
        self._signal = save_capture(capture, m, CAPTURE, *(("gmsk", 192) if tuner else ("qpsk", 1)))
        self._x: Samples = np.load(capture)
        if "--channels" in flags:
            parts, capture = self._x.view(np.float32), folder / "x.cu8"
            parts[:] = np.rint(127.5 + parts * (127.5 / np.abs(parts).max()))
            parts.astype(np.uint8).tofile(capture)
            parts -= 127.5
        self._data = folder / "out.sigmf-data"
        rig.start("sink", meta := self._data.with_suffix(".sigmf-meta"), "--in", rig.beam)
        rig.start_beamformer(*tuner.split())
        rig.start_source(capture, *flags.split())
        rig.wait_until(meta.exists)
        self._decimation = KRAKEN_RATE / json.loads(meta.read_text())["global"]["core:sample_rate"]
        self.pids = [block.process.pid for block in rig.blocks.values()]

    def passed(self) -> float:
        """Input snapshots that have reached the sink's file."""
        return self._data.stat().st_size / 8 * self._decimation

    def loss(self) -> str:
        """Of the capture's second pass, against the best fixed weights."""
        y = np.fromfile(self._data, np.complex64, CAPTURE, offset=8 * CAPTURE)
        return (
            f"{scores.wiener_bound_db(self._x, self._signal) - scores.segment_score_db(y, self._signal):z.1f}"
        )


@pytest.mark.parametrize(
    ("measure", "m", "frame_size", "flags"),
    [
        ("The chain, m = 5, against a bare relay", 5, FRAME, ""),
        ("The same from 8-bit samples", 5, FRAME, "--channels 5"),
        ("The same in frames of 4096", 5, 4096, ""),
        ("The same at m = 16", 16, FRAME, ""),
    ],
    ids=["default", "bytes", "short frames", "16 antennas"],
)
def test_against_a_bare_relay(
    race: Race, rig: Rig, tmp_path: Path, measure: str, m: int, frame_size: int, flags: str
) -> None:
    turn = TURN * 5 // m
    chain = Chain(rig, tmp_path, m, f"--frame-size {frame_size} {flags}")
    ours = in_turns(chain.pids, chain.passed, turn)
    with bare_relay((frame_size, m)) as (frames, pids):
        ratio = race.run(ours, in_turns(pids, lambda: frames.value * frame_size, turn), rounds=5)
    report(measure, f"{ratio:.2f}", turn / race.seconds, chain.loss())


def test_with_a_tuner(race: Race, rig: Rig, tmp_path: Path) -> None:
    chain = Chain(rig, tmp_path, KRAKEN_CHANNELS, tuner="--bandwidth 25k")
    race.run(in_turns(chain.pids, chain.passed), rounds=3)
    report("The chain with a 25 kHz tuner", race.against_kraken(TURN), TURN / race.seconds)


def test_ten_times_the_length(rig: Rig, tmp_path: Path) -> None:
    chain = Chain(rig, tmp_path, KRAKEN_CHANNELS)
    turn, marks, started = in_turns(chain.pids, chain.passed), [], time.perf_counter()
    for _ in range(10):
        turn()
        marks.append((time.perf_counter() - started, sum(block.memory_mib for block in rig.blocks.values())))
    times, memory = np.divide(marks[-1], marks[0])
    report(
        "The chain on ten times the length", f"{times:.1f} times as long, in {memory:.2f} times the memory"
    )


def test_latency(rig: Rig, tmp_path: Path) -> None:
    """From the source sending a frame to its arrival where a sink is."""
    save_capture(tmp_path / "x.npy", KRAKEN_CHANNELS, CAPTURE)
    latencies_ms = []
    with Receiver(rig.beam, "the benchmark") as inlet:
        rig.start_beamformer()
        rig.start_source(tmp_path / "x.npy", "--realtime")
        while inlet.count.received < 2 * PACED_S * KRAKEN_RATE:
            if (frame := inlet.take()) is None:
                rig.check_running()
                wait_for_any(inlet.wakers, inlet.idle_s)
                continue
            inlet.confirm()
            if frame.first_sample > PACED_S * KRAKEN_RATE and frame.sent_ns:
                latencies_ms.append((time.time_ns() - frame.sent_ns) / 1e6)
    result = "{:.1f} and {:.1f} ms".format(*np.percentile(latencies_ms, [50, 99]))
    report("Its latency at a KrakenSDR's rate, median and 99th percentile", result)


def core_share(block: Block) -> float:
    used_s, started = block.cpu_s, time.perf_counter()
    time.sleep(PACED_S)
    return (block.cpu_s - used_s) / (time.perf_counter() - started)


def test_the_cost_of_a_monitor(rig: Rig, tmp_path: Path) -> None:
    chain = Chain(rig, tmp_path, KRAKEN_CHANNELS, "--realtime")
    rig.wait_until(lambda: chain.passed() > KRAKEN_RATE)
    alone = core_share(rig.blocks["beamform"])
    monitor = rig.start("monitor", rig.telemetry)
    rig.wait_until(lambda: "locked" in monitor.output)
    result = f"{alone:.0%} and {core_share(rig.blocks['beamform']):.0%} of a core"
    report("The beamformer at that rate, without a monitor and with one", result)
