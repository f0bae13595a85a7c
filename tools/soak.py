"""Run a radio's stream through ``smstream run --restart``, upset it again and again, and check that it holds.

    python -m tools.soak                30 minutes at a KrakenSDR's rate
    python -m tools.soak --rate 100e3   the same on a small share of a core
    python -m tools.soak --calm         with no upsets, so that no sample may be lost
    python -m tools.soak --short        each upset once, with no check that depends on speed

In the first half, blocks are killed and the radio drops out. In the second only the radio does, so that
the processes live long enough to show a leak. Rotated files are counted and deleted, so no disk fills up.
"""

import argparse
import itertools
import json
import os
import random
import resource
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.sim.scores import SETTLING, output_sinr_db
from tools.chain_rig import (
    KRAKEN_CHANNELS,
    KRAKEN_RATE,
    LOOK_DEG,
    PATIENCE_S,
    Rig,
    counts_in,
    memory_mib,
    save_capture,
    workers_of,
)
from tools.soak_radio import Radio

MEMORY_GROWTH = 0.05
SINR_SPREAD_DB, LEAST_SINR_DB = 1.0, 15.0
FRAME_SIZE = 16384
DROP_OUT, NOTHING = "radio", "none"
UPSETS = ("source", "beamform", "sink", DROP_OUT)

_ROUND_S = 30
_CAPTURE_LENGTH, _SCORED = 2**18, 8192
_GRAPH = """
[source]
inputs = "{radio}"
rate = {rate}

[beamform]
look = {look}
telemetry = "{telemetry}"

[sink]
output = "beam.sigmf-meta"
rotate_seconds = 2
"""


class Round(NamedTuple):
    """An upset, and how things stood once samples flowed again."""

    upset: str
    sinr_db: float
    memory_mib: dict[str, float]


class Totals(NamedTuple):
    from_radio: int
    blocks: dict[str, tuple[int, ...]]
    in_files: int


class Recordings:
    """The sink's files."""

    def __init__(self, folder: Path, signal: Samples) -> None:
        self._folder, self._signal, self._spectrum = folder, signal, np.fft.fft(signal)
        self._deleted = 0

    def count(self) -> int:
        """Samples so far. Deletes all but the newest files."""
        paths = self._data_files()
        for path in paths[:-3]:
            self._deleted += path.stat().st_size // 8
            path.unlink()
            path.with_suffix(".sigmf-meta").unlink(missing_ok=True)
        return self._deleted + sum(path.stat().st_size // 8 for path in paths[-3:])

    def latest_sinr_db(self) -> float:
        """Against the true signal, whose place a drop-out changes. NaN if gaps leave nothing to score."""
        for path in reversed(self._data_files()):
            if not (meta := path.with_suffix(".sigmf-meta")).exists():
                continue
            length = path.stat().st_size // 8
            starts = [capture["core:sample_start"] for capture in json.loads(meta.read_text())["captures"]]
            for start, end in reversed(list(itertools.pairwise([*starts, length]))):
                if min(end, length) - start >= _SCORED:
                    y = np.fromfile(path, np.complex64, _SCORED, offset=8 * (min(end, length) - _SCORED))
                    match = np.fft.ifft(self._spectrum * np.fft.fft(y, len(self._signal)).conj())
                    return output_sinr_db(y, np.roll(self._signal, -np.abs(match).argmax())[:_SCORED])
        return np.nan

    def _data_files(self) -> list[Path]:
        return sorted(self._folder.glob("beam-*.sigmf-data"), key=lambda path: path.stat().st_mtime_ns)


def plan(rounds: int, draw: random.Random) -> list[str]:
    shuffles = (draw.sample(UPSETS, len(UPSETS)) for _ in itertools.count())
    stormy = list(itertools.islice(itertools.chain.from_iterable(shuffles), max(rounds // 2, len(UPSETS))))
    return stormy + [DROP_OUT] * (rounds - len(stormy))


def soak(
    folder: Path, upsets: list[str], round_s: float, rate_hz: float, draw: random.Random
) -> tuple[list[Round], Totals]:
    capture = folder / "capture.npy"
    files = Recordings(folder, save_capture(capture, KRAKEN_CHANNELS, _CAPTURE_LENGTH, jammer_db=20))
    with Radio(np.load(capture), rate_hz) as radio, Rig(folder) as rig:
        text = _GRAPH.format(radio=radio.address, rate=rate_hz, look=LOOK_DEG, telemetry=rig.telemetry)
        (folder / "graph.toml").write_text(text)
        run = rig.start("run", folder / "graph.toml", "--restart")
        rig.start("monitor", rig.telemetry)

        def wait_for_fresh_samples() -> None:
            wanted = files.count() + rate_hz + SETTLING  # more than can have been on their way
            rig.wait_until(lambda: files.count() > wanted, every_s=0.2)

        wait_for_fresh_samples()
        rounds, started = [], time.monotonic()
        for number, upset in enumerate(upsets, 1):
            time.sleep(draw.uniform(0, min(round_s / 4, 5) + 0.1))
            if upset == DROP_OUT:
                radio.drop_out(draw.uniform(0.2, 3))
            elif upset != NOTHING:
                os.kill(workers_of(run.process.pid)[upset], signal.SIGKILL)
            wait_for_fresh_samples()
            while time.monotonic() < started + number * round_s:
                time.sleep(0.5)
                files.count()
            pids = {name: block.process.pid for name, block in rig.blocks.items()} | workers_of(
                run.process.pid
            )
            memory = {name: memory_mib(pid) for name, pid in sorted(pids.items())}
            rounds.append(Round(upset, files.latest_sinr_db(), memory))
            sizes = ", ".join(f"{name} {mib:.1f}" for name, mib in memory.items())
            elapsed_s, sinr_db = time.monotonic() - started, rounds[-1].sinr_db
            print(f"{elapsed_s:6.0f} s  upset: {upset:8}  {sinr_db:.2f} dB  MiB: {sizes}", flush=True)
        run.interrupt()
        if run.process.wait(PATIENCE_S):
            raise SystemExit(run.output)
        return rounds, Totals(radio.sent, counts_in(run.output), files.count())


def verdicts(rounds: list[Round], totals: Totals, short: bool) -> Iterator[tuple[bool, str]]:
    (sent,), beam, sink = (totals.blocks[name] for name in UPSETS[:3])
    upsets = [each.upset for each in rounds]
    calm = set(upsets) == {NOTHING}
    yield (
        totals.from_radio >= sent == sum(beam) == sum(sink) and not (calm and sink[1]),
        f"counts: {totals.from_radio:,} from the radio, {sent:,} sent, "
        f"{beam[0]:,} + {beam[1]:,} lost at the beamformer, {sink[0]:,} + {sink[1]:,} lost at the sink",
    )
    yield (
        0 <= totals.in_files - sink[0] <= FRAME_SIZE * upsets.count("sink"),  # written, but not yet counted
        f"files: {totals.in_files:,} samples, after {sum(map(upsets.count, UPSETS[:3]))} kills "
        f"and {upsets.count(DROP_OUT)} drop-outs",
    )
    sinrs = np.array([each.sinr_db for each in rounds])
    spread = np.median(sinrs) - sinrs.min()
    steady = spread <= SINR_SPREAD_DB and sinrs.min() > LEAST_SINR_DB
    yield bool(steady), f"SINR: median {np.median(sinrs):.2f} dB, and at worst {spread:.2f} dB less"
    if not short:
        early, late = rounds[: len(rounds) // 2], rounds[len(rounds) // 2 :]
        growth, name = max(
            (max(r.memory_mib[name] for r in late) / max(r.memory_mib[name] for r in early) - 1, name)
            for name in rounds[0].memory_mib
        )
        yield growth <= MEMORY_GROWTH, f"memory: at most {growth:+.1%} on the first half's peak, in {name}"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seconds", type=float, help="default: 1800")
    parser.add_argument("--rate", type=float, help="of the radio's 5 channels; default: 2.4e6")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--calm", action="store_true", help="no kills and no drop-outs")
    parser.add_argument("--short", action="store_true", help="the form for CI")
    options = parser.parse_args()
    seconds = options.seconds or (0 if options.short else 1800)
    rate_hz = options.rate or (200e3 if options.short else KRAKEN_RATE)
    rounds = len(UPSETS) if options.short else max(round(seconds / _ROUND_S), 2 * len(UPSETS))
    draw, started = random.Random(options.seed), time.monotonic()
    upsets = [NOTHING] * rounds if options.calm else plan(rounds, draw)
    with tempfile.TemporaryDirectory() as folder:
        results = list(verdicts(*soak(Path(folder), upsets, seconds / rounds, rate_hz, draw), options.short))
    used_s = sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(f"all of this took {used_s / (time.monotonic() - started):.0%} of a core")
    for passed, text in results:
        print("pass" if passed else "FAIL", text)
    return 0 if all(passed for passed, _ in results) else 1


if __name__ == "__main__":
    sys.exit(main())
