"""The speed and memory of taps, on one core. Usage: OPENBLAS_NUM_THREADS=1 python -m tools.bench.taps"""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smstream import ULA, SMCMGSCBeamformer
from smstream.array_types import Samples
from smstream.dsp.bounds import AUTO_LAMBDA, PDB
from smstream.dsp.interface import BeamOutput
from smstream.dsp.spacetime.filter import TapFilter
from smstream.sim.scene import Scene
from smstream.sim.synthesis import synthesize
from tools.chain_rig import KRAKEN_RATE
from tools.pages import Rows, print_table
from tools.taps import LOOK, RIPPLE, TAPS, jammed

FRAME, FRAMES = 16_384, 64
ROUNDS = 5


def frames_of(scene: Scene) -> list[Samples]:
    return np.split(synthesize(replace(scene, length=FRAME * FRAMES)).x, FRAMES)


def rates(frames: list[Samples], *contenders: Callable[[Samples], object], passes: int) -> list[float]:
    """Snapshots per second of CPU time, in the median of rounds that the contenders take in turn."""
    seconds = np.empty((ROUNDS + 1, len(contenders)))
    for row, column in np.ndindex(*seconds.shape):
        started = time.process_time()
        for frame in frames * passes:
            contenders[column](frame)
        seconds[row, column] = time.process_time() - started
    return list(passes * FRAMES * FRAME / np.median(seconds[1:], axis=0))


def process(taps: int | str) -> Callable[[Samples], object]:
    return SMCMGSCBeamformer(ULA(5), LOOK, taps=taps).process


def loop_alone(frames: list[Samples], *, skips: bool) -> tuple[Callable[[Samples], object], BeamOutput]:
    """The tapped loop with its own bound, or with none, which updates at every snapshot."""
    beamformer = SMCMGSCBeamformer(ULA(5), LOOK, taps=TAPS)
    out = [beamformer.process(frame) for frame in frames[:4]][-1]
    taps, state = TapFilter(5, TAPS, PDB().recursion(AUTO_LAMBDA)), beamformer.get_state()
    for name, values in taps.state_arrays().items():
        values[...] = state[f"taps_{name}"]
    if not skips:
        taps.set(gamma=0)
    return lambda x: taps.run(x, out, adapts=True), out


def peak_megabytes(frames: list[Samples]) -> list[float]:
    """After 3 and after 30 million snapshots. The peak is one window's work, which varies with its length."""
    run, peaks = process(TAPS), []
    tracemalloc.start()
    for passes in (3, 27):
        for frame in frames * passes:
            run(frame)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
    tracemalloc.stop()
    return peaks


def table() -> Rows:
    yield ["Five antennas", "Result", "Target"]
    for waveform in ("ofdm", "fm"):
        rippled = frames_of(jammed(5, 40, waveform, **RIPPLE))
        (rate,) = rates(rippled, process(TAPS), passes=2)
        yield [f"15 taps on {waveform}, against a KrakenSDR's rate", f"{rate / KRAKEN_RATE:.1f}", "2"]
    yield ["Peak MB, and for ten times the length", "{:.0f}, {:.0f}".format(*peak_megabytes(rippled)), ""]
    (skipping, out), (updating, _) = (loop_alone(rippled, skips=skips) for skips in (True, False))
    quick, slow = rates(rippled, skipping, updating, passes=1)
    name = f"The loop of 75 weights, updating {out.updated.mean():.2%} of the time, against always"
    yield [name, f"{quick / slow:.1f}", ""]
    for waveform in ("ofdm", "fm"):
        perfect = frames_of(jammed(5, 30, waveform))
        one, auto = rates(perfect, process(1), process("auto"), passes=8)
        yield [f"auto against one tap, on {waveform} and perfect channels", f"{auto / one:.2f}", "0.9"]


if __name__ == "__main__":
    print_table(table())
