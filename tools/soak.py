"""Run a KrakenSDR's load through source, beamformer and sink, with a monitor, and check that it holds.

    python -m tools.soak            10 minutes of live delivery
    python -m tools.soak --short    a few seconds of lossless delivery, with no check that depends on speed

The sink hands its output to this script, which scores it against the true signal. So no disk fills up.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

from smstream.array_types import Samples
from smstream.sim.scores import SETTLING, output_sinr_db
from tools.chain_rig import KRAKEN_CHANNELS, KRAKEN_RATE, Rig, save_capture

PERIODS = 10
MEMORY_GROWTH = 0.05
SINR_SPREAD_DB = 1.0

_CAPTURE_LENGTH = 2_400_001
_SCORE_EVERY = 8


class Period(NamedTuple):
    sinrs_db: list[float]
    memory_mib: dict[str, float]


class Scorer:
    """Takes the sink's output. Its count of samples is the index into the true signal, if none is lost."""

    def __init__(self, socket: zmq.Socket[bytes], signal: Samples) -> None:
        self._socket, self._signal = socket, signal
        self.received = self._messages = 0

    def sinrs_until(self, sample: float, rig: Rig) -> Iterator[float]:
        while self.received < sample:
            rig.wait_until(lambda: self._socket.poll(1000))
            y = np.frombuffer(self._socket.recv(), np.complex64)
            if self._messages % _SCORE_EVERY == 0 and self.received >= SETTLING and len(y) >= 4096:
                at = np.arange(self.received, self.received + len(y))
                yield output_sinr_db(y, self._signal[at % len(self._signal)])
            self.received += len(y)
            self._messages += 1

    def drain(self, rig: Rig) -> None:
        while (waiting := self._socket.poll(200)) or rig.blocks["sink"].process.poll() is None:
            self.received += len(self._socket.recv()) // 8 if waiting else 0


def soak(folder: Path, seconds: float, delivery: str) -> tuple[list[Period], dict[str, int]]:
    """What each tenth of the run looked like, and each block's count of samples."""
    signal = save_capture(capture := folder / "capture.npy", KRAKEN_CHANNELS, _CAPTURE_LENGTH)
    with Rig(folder) as rig, zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.connect(rig.last)
        scorer, periods = Scorer(socket, signal), []
        sink, beamformer = rig.start("sink", f"gr+{rig.last}", "--in", rig.beam), rig.start_beamformer()
        rig.start("monitor", rig.telemetry)
        rig.wait_until(lambda: "waiting" in sink.output)
        source = rig.start_source(capture, "--realtime", "--delivery", delivery, "--consumers", 1)
        print(f"{'until (s)':>9}  {'SINR (dB): median, least':>24}  memory (MiB): {', '.join(rig.blocks)}")
        for until_s in np.linspace(0, seconds, PERIODS + 1)[1:]:
            sinrs = list(scorer.sinrs_until(until_s * KRAKEN_RATE, rig))
            periods.append(Period(sinrs, {name: block.memory_mib for name, block in rig.blocks.items()}))
            memory = ", ".join(f"{mib:.1f}" for mib in periods[-1].memory_mib.values())
            print(f"{until_s:9.1f}  {np.median(sinrs):18.2f}, {min(sinrs):.2f}  {memory}", flush=True)
        source.interrupt()
        scorer.drain(rig)
        counts = {"sent": source.counts()[0], "beamformed": beamformer.counts()[0], "sunk": sink.counts()[0]}
        return periods, {**counts, "scored": scorer.received}


def verdicts(periods: list[Period], counts: dict[str, int], short: bool) -> Iterator[tuple[bool, str]]:
    yield (
        len(set(counts.values())) == 1,
        "samples: " + ", ".join(f"{n:,} {what}" for what, n in counts.items()),
    )
    sinrs = np.concatenate([period.sinrs_db for period in periods])
    spread = np.median(sinrs) - sinrs.min()
    steady = spread <= SINR_SPREAD_DB and sinrs.min() > 15
    yield steady, f"SINR: median {np.median(sinrs):.2f} dB, and at worst {spread:.2f} dB less"
    if not short:
        first = periods[0].memory_mib
        growth, name = max(
            (mib / first[name] - 1, name) for p in periods for name, mib in p.memory_mib.items()
        )
        yield growth <= MEMORY_GROWTH, f"memory: at most {growth:.1%} above the first tenth's, in {name}"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seconds", type=float, default=600, help="length of the full form, at least 3")
    parser.add_argument("--short", action="store_true", help="the form for CI")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        form = (3.0, "lossless") if options.short else (max(options.seconds, 3.0), "live")
        results = list(verdicts(*soak(Path(folder), *form), options.short))
    for passed, text in results:
        print("pass" if passed else "FAIL", text)
    return 0 if all(passed for passed, _ in results) else 1


if __name__ == "__main__":
    sys.exit(main())
