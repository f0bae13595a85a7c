"""Trials in scenes that change."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.interface import Status
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import optimum_sinr_db, output_sinr_db, segment_sinrs_db, weights_sinr_db
from smstream.sim.synthesis import SceneStream, synthesize

from .rivals import Rivals, final_mvdr_weights
from .scenes import jammed, with_emitter
from .trial import Trial, as_shipped, without_delay

ONSET_DELAYS = (64, 2048)
_BURST_PERIOD = 37_000
_STRETCH = 20_000


class Bursts(NamedTuple):
    worst_loss_db: float
    """Of any burst, from 2048 snapshots into it."""
    locked_in_silence: float
    """Share of the silence, from 2048 snapshots into it, in which the state was "locked"."""


class Stretch(NamedTuple):
    loss_db: float
    true_deg: float
    status: Status


def onset_trial(m: int, seed: int) -> tuple[Reals, Rivals]:
    """Loss of the weights at each of `ONSET_DELAYS` after one more jammer switches on, 30 dB up."""
    rng = np.random.default_rng([m, seed])
    start = int(rng.integers(20_000, 40_000))
    scene = with_emitter(jammed(rng, m, length=start + ONSET_DELAYS[-1]), -1, power_db=30, start=start)
    x, steering = synthesize(scene).x, scene.antennas.steering(scene.wanted.angle)
    moments, optimum_db = [start + delay for delay in ONSET_DELAYS], optimum_sinr_db(scene, start)

    def losses_db(weights: list[Complexes]) -> Reals:
        return np.array([optimum_db - weights_sinr_db(scene, each, start) for each in weights])

    def auto_weights() -> Iterator[Complexes]:
        beamformer = as_shipped(scene.antennas, scene.wanted.angle)
        for piece in np.split(x, moments[:-1]):
            beamformer.process(piece)
            yield beamformer.weights

    mvdr = np.transpose([losses_db([*final_mvdr_weights(x[:at], steering)]) for at in moments])
    return losses_db([*auto_weights()]), Rivals(losses_db([steering] * len(moments)), mvdr)


def bursts_trial(m: int, seed: int) -> tuple[Trial, Bursts]:
    """Three bursts that start late. A stronger constant-modulus jammer sends always, or only between them."""
    rng = np.random.default_rng([m, seed])
    first, on = int(rng.integers(10_000, 20_000)), int(rng.integers(6000, 12_000))
    scene = jammed(rng, m, length=first + 3 * _BURST_PERIOD)
    scene = with_emitter(scene, 0, start=first, stop=first + on, period=_BURST_PERIOD)
    between = {"start": first + on, "stop": first + _BURST_PERIOD, "period": _BURST_PERIOD}
    jammer = {
        "waveform": "gmsk",
        "offset": 0,
        "power_db": rng.uniform(10, 40),
        **(between if seed % 2 else {}),
    }
    scene = with_emitter(scene, 1, **jammer)
    x, signal = synthesize(scene)

    starts = range(first, len(x), _BURST_PERIOD)
    settled = [(optimum_sinr_db(scene, start), slice(start + 2048, start + on)) for start in starts]

    def loss_db(y: Complexes) -> float:
        return max(optimum_db - output_sinr_db(y[part], signal[part]) for optimum_db, part in settled)

    trial = Trial(x, scene.antennas, scene.wanted.angle + rng.uniform(-1, 1), loss_db, first)
    beamformer = as_shipped(trial.array, trial.look_deg)
    pieces = [(beamformer.process(x[k : k + 500]).y, beamformer.status.state) for k in range(0, len(x), 500)]
    ends = 500 * np.arange(1, len(pieces) + 1)
    silent = ~(scene.wanted.is_on(ends) | scene.wanted.is_on(ends - 2048))
    locked = np.array([state == "locked" for _, state in pieces])
    return trial, Bursts(
        loss_db(without_delay(beamformer, np.concatenate([y for y, _ in pieces]))),
        float(locked[silent].mean()),
    )


def long_scene(
    m: int, waveform: str, length: int, degrees_per_million: float = 0.0, jammer_speed: float = 0.0
) -> Scene:
    """An SNR of 15 dB beside an FM jammer 30 dB up. Both speeds are in degrees in a million snapshots."""
    wanted = Emitter(angle=70, waveform=waveform, angular_rate=degrees_per_million)
    emitters = wanted, Emitter(angle=125, power_db=30, waveform="fm", angular_rate=jammer_speed)
    return Scene(channels=m, emitters=emitters, noise_db=-15, rate=1e6, length=length)


def long_run(scene: Scene) -> Iterator[Stretch]:
    """Every 20,000 snapshots after the first."""
    beamformer, wanted = SMCMGSCBeamformer(scene.antennas, scene.wanted.angle), scene.wanted
    for end, x, signal in _stretches(scene):
        y = beamformer.process(x).y
        if end > _STRETCH:
            true_deg = wanted.angle + wanted.angular_rate * end / scene.rate
            yield Stretch(_stretch_loss_db(scene, end, signal, y), true_deg, beamformer.status)


def _stretches(scene: Scene) -> Iterator[tuple[int, Samples, Samples]]:
    stream = SceneStream(scene)
    while len((stretch := stream.read(_STRETCH)).x):
        yield stream.position, stretch.x, stretch.signal


def _stretch_loss_db(scene: Scene, end: int, signal: Samples, y: Complexes) -> float:
    # A moving source's phase turns at the array's centre, so its gain is fitted in short pieces.
    segment = 500 if scene.wanted.angular_rate else _STRETCH
    return optimum_sinr_db(scene, end) - segment_sinrs_db(y[-_STRETCH:], signal, segment).mean()
