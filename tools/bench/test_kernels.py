"""The beamformer as the commands build it, beside its rivals, on one thread."""

import ctypes
import ctypes.util
import itertools
import json
import subprocess
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy import fft

from smstream import ULA, FixedBound, SMCMGSCBeamformer
from smstream.array_types import Samples
from smstream.sim import scores
from smstream.sim.paper_model import paper_scene
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tools.bench.programs import GNURADIO_PYTHON, needs_gnuradio
from tools.bench.turns import Race, report
from tools.chain_rig import KRAKEN_RATE

FRAME, LOOK = 16_384, 65
STRETCH = 128  # snapshots that share one gain when a fading signal is scored
FADING_TURN = 2**16
LOADING = 1e5  # block MVDR's best on the fading pair, of half decades

samples_of = cache(synthesize)


class Player:
    """Gives ``process`` the next ``turn`` snapshots of a scene on each call, and starts again at its end."""

    def __init__(self, scene: Scene, process: Callable[[Samples], Any], turn: int, delay: int = 0) -> None:
        self.x, self.signal = samples_of(scene)
        self._frames = itertools.cycle(enumerate(np.split(self.x, len(self.x) // FRAME)))
        self._process, self._count, self._delay = process, turn // FRAME, delay
        self._outputs: dict[int, Samples] = {}
        self()  # to compile, and to settle

    def __call__(self) -> None:
        for number, frame in itertools.islice(self._frames, self._count):
            self._outputs[number] = self._process(frame)

    @property
    def y(self) -> Samples:
        return np.roll(np.concatenate(list(self._outputs.values())), -self._delay)

    def loss(self, stretch: int = scores.SEGMENT) -> str:
        """Against the best weights for each stretch, in the median."""
        best = scores.best_segment_sinrs_db(self.x, self.signal, stretch)
        return f"{np.median(best) - np.median(scores.segment_sinrs_db(self.y, self.signal, stretch)):z.1f}"


def smstream(scene: Scene, turn: int, look: float | str = LOOK, **options: Any) -> Player:
    beamformer = SMCMGSCBeamformer(scene.antennas, look, **(options or {"taps": "auto"}))
    beamformer.set_rate(scene.rate)
    return Player(scene, lambda x: beamformer.process(x).y, turn, beamformer.delay)


def fading_pair(m: int) -> Scene:
    """FM at an SNR of 20 dB under FM that is 10 dB stronger. It is long enough that nothing is replayed."""
    wanted = Emitter(angle=LOOK, waveform="fm", power_db=20, doppler=2.5)
    emitters = wanted, replace(wanted, angle=120, power_db=30)
    return Scene(channels=m, emitters=emitters, noise_db=0, rate=25e3, length=8 * FADING_TURN)


def jammed(m: int, waveform: str = "fm", **faults: Any) -> Scene:
    """A still signal at an SNR of 15 dB, under a noise jammer 20 dB up."""
    signal = Emitter(angle=LOOK, waveform=waveform, offset=5e3)
    emitters = signal, Emitter(angle=125, waveform="flat-noise", power_db=20)
    return Scene(channels=m, emitters=emitters, noise_db=-15, rate=KRAKEN_RATE, length=4 * FRAME, **faults)


def fixed_weights(scene: Scene, turn: int) -> Player:
    weights = scores.optimum_weights(scene).conj().astype(np.complex64)
    return Player(scene, lambda x: x @ weights, turn)


def block_mvdr(m: int, *, batched: bool) -> Callable[[Samples], Samples]:
    a = ULA(m).steering(LOOK).astype(np.complex64)[:, np.newaxis]
    loading = LOADING * np.eye(m, dtype=np.complex64)

    def process(blocks: Samples) -> Samples:
        weights = np.linalg.solve(blocks.swapaxes(-1, -2) @ blocks.conj() + loading, a)
        return (blocks @ (weights / (a.conj().T @ weights)).conj()).ravel()

    if batched:
        return lambda x: process(x.reshape(-1, STRETCH, m))
    return lambda x: np.concatenate([process(block) for block in x.reshape(-1, STRETCH, m)])


@pytest.mark.parametrize("batched", [False, True], ids=["block by block", "batched"])
def test_fading_against_block_mvdr(race: Race, batched: bool) -> None:
    scene = fading_pair(5)
    ours, rival = smstream(scene, FADING_TURN), Player(scene, block_mvdr(5, batched=batched), FADING_TURN)
    ratio, loss = race.run(ours, rival), f"{ours.loss(STRETCH)} against {rival.loss(STRETCH)}"
    if batched:
        report("The same, if NumPy takes 128 blocks in each call", f"{ratio:.2f}", None, loss)
    else:
        measure = "Following fading FM, m = 5, against block MVDR in NumPy on blocks of 128"
        report(measure, f"{ratio:.2f}; {race.against_kraken(FADING_TURN)}", FADING_TURN / race.seconds, loss)


def test_fading_against_always_updating(race: Race) -> None:
    scene = fading_pair(5)
    ours, rival = smstream(scene, FADING_TURN), smstream(scene, FADING_TURN, taps="auto", bound=FixedBound(0))
    ratio, loss = race.run(ours, rival), f"{ours.loss(STRETCH)} against {rival.loss(STRETCH)}"
    report("The same, against updating on every snapshot", f"{ratio:.2f}", None, loss)


def gnuradio_cma() -> Callable[[], float]:
    needs_gnuradio()
    command = [GNURADIO_PYTHON, str(Path(__file__).with_name("gnuradio_cma.py"))]
    return lambda: FADING_TURN / json.loads(subprocess.check_output(command))["samples_per_second"]


def liquid_cma() -> Callable[[], object]:
    if not (name := ctypes.util.find_library("liquid")):
        pytest.skip("needs liquid-dsp, which is libliquid1 on Debian")
    liquid = ctypes.CDLL(name)
    liquid.eqlms_cccf_create.restype = ctypes.c_void_p
    equalizer = ctypes.c_void_p(liquid.eqlms_cccf_create(None, 16))
    liquid.eqlms_cccf_set_bw(equalizer, ctypes.c_float(0.01))
    x = samples_of(fading_pair(16)).signal[:FADING_TURN]
    y = np.empty_like(x)
    return lambda: liquid.eqlms_cccf_execute_block(equalizer, 1, x.ctypes, len(x), y.ctypes)


@pytest.mark.parametrize("name", ["GNU Radio", "liquid-dsp"])
def test_fading_on_16_antennas_against_a_cma(race: Race, name: str) -> None:
    """An equalizer of 16 taps does the work of a 16-antenna CMA for each sample, but has no loss to show."""
    rival = gnuradio_cma() if name == "GNU Radio" else liquid_cma()
    ratio = race.run(ours := smstream(fading_pair(16), FADING_TURN), rival)
    measure = f"The same at m = 16, against the 16-tap CMA equalizer of {name}"
    report(measure, f"{ratio:.2f}", FADING_TURN / race.seconds, ours.loss(STRETCH))


def test_the_whole_band_against_its_forward_ffts(race: Race) -> None:
    turn, bins, width = 2**19, 2048, 96  # the bins are those that it uses at this rate
    stations = [
        Emitter(angle=angle, waveform="fm", samples_per_symbol=width, offset=offset_hz)
        for angle, offset_hz in ((LOOK, 0), (30, -700e3), (150, -250e3), (90, 400e3))
    ]
    emitters = *stations, Emitter(angle=115, waveform="noise", power_db=25)
    scene = Scene(channels=5, emitters=emitters, noise_db=0, rate=KRAKEN_RATE, length=8 * turn)
    ours, cells = smstream(scene, turn, "all"), np.ones((8, 5, bins), np.complex64)
    ratio = race.run(ours, lambda: [fft.fft(cells).size for _ in range(2 * turn // bins // len(cells))])
    x, y, signal = (
        _central_channel(each[4 * turn : 6 * turn], width) for each in (ours.x, ours.y, ours.signal)
    )
    loss_db = np.median(
        scores.best_segment_sinrs_db(x, signal, 1024) - scores.segment_sinrs_db(y, signal, 1024)
    )
    result = f"{ratio:.2f}; {race.against_kraken(turn)}"
    report("`--look all`, m = 5, against its forward FFTs", result, turn / race.seconds, f"{loss_db:z.1f}")


def _central_channel(x: Samples, decimation: int) -> Samples:
    spectrum, half = fft.fft(x, axis=0), len(x) // decimation // 2
    return fft.ifft(np.concatenate([spectrum[:half], spectrum[-half:]]), axis=0)


@pytest.mark.parametrize(("m", "waveform"), [(5, "fm"), (5, "ofdm"), (5, "ook"), (16, "fm")])
def test_a_calm_scene_against_fixed_weights(race: Race, m: int, waveform: str) -> None:
    scene, turn = jammed(m, waveform), 2**22
    ratio = race.run(ours := smstream(scene, turn), fixed_weights(scene, turn))
    measure = f"A calm scene, `{waveform}`, m = {m}, against fixed weights, `x @ w`"
    report(measure, f"{ratio:.2f}", turn / race.seconds, ours.loss())


def hopping_jammer() -> Scene:
    hops = (
        Emitter(angle=angle, waveform="noise", power_db=20, start=k * 4096, stop=(k + 1) * 4096)
        for k, angle in enumerate(np.random.default_rng(0).uniform(95, 175, 16))
    )
    scene = jammed(5)
    return replace(scene, emitters=(scene.wanted, *hops))


def paper_mode(turn: int) -> Player:
    scene = paper_scene((LOOK, 120, 30, 100), elements=5, length=4 * FRAME)
    return smstream(scene, turn, mode="paper", noise_power=scene.noise_power)


OTHER_WORK: dict[str, Callable[[int], Player]] = {
    "A jammer from a new direction every 4096 snapshots": lambda turn: smstream(hopping_jammer(), turn),
    "15 taps on rippled channels": lambda turn: smstream(jammed(5, ripple_db=0.3), turn, taps=15),
    "`--look any`, on a lone signal": lambda turn: smstream(
        replace(jammed(5), emitters=(jammed(5).wanted,)), turn, "any"
    ),
    "Paper mode": paper_mode,
}


@pytest.mark.parametrize("name", OTHER_WORK, ids=["hopping", "taps", "any", "paper"])
def test_other_work_against_a_radio(race: Race, name: str) -> None:
    turn = 2**19
    race.run(ours := OTHER_WORK[name](turn))
    report(f"{name}, m = 5", race.against_kraken(turn), turn / race.seconds, ours.loss())
