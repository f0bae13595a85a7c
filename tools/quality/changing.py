"""Trials in scenes that change."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.interface import Beamformer, Status
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import optimum_sinr_db, output_sinr_db, segment_sinrs_db, weights_sinr_db
from smstream.sim.synthesis import SceneStream, synthesize

from .scenes import jammed, with_emitter

ONSET_DELAYS = (64, 2048)
_BURST_PERIOD = 37_000


class Bursts(NamedTuple):
    worst_loss_db: float
    """Of any burst, from 2048 snapshots into it."""
    locked_in_silence: float
    """Share of the silence, from 2048 snapshots into it, in which the state was "locked"."""


class Stretch(NamedTuple):
    loss_db: float
    true_deg: float
    status: Status


def onset_trial(
    m: int, seed: int, make: Callable[[AntennaArray, float], Beamformer] = SMCMGSCBeamformer
) -> list[float]:
    """Loss of the weights at each of `ONSET_DELAYS` after one more jammer switches on, 30 dB up."""
    rng = np.random.default_rng([m, seed])
    start = int(rng.integers(20_000, 40_000))
    scene = with_emitter(jammed(rng, m, length=start + ONSET_DELAYS[-1]), -1, power_db=30, start=start)
    beamformer, stream = make(scene.antennas, scene.wanted.angle), SceneStream(scene)
    losses = []
    for at in (start + delay for delay in ONSET_DELAYS):
        beamformer.process(stream.read(at - stream.position).x)
        losses.append(optimum_sinr_db(scene, at) - weights_sinr_db(scene, beamformer.weights, at))
    return losses


def bursts_trial(m: int, seed: int) -> Bursts:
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

    beamformer = SMCMGSCBeamformer(scene.antennas, scene.wanted.angle + rng.uniform(-1, 1))
    pieces = [(beamformer.process(x[k : k + 500]).y, beamformer.status.state) for k in range(0, len(x), 500)]
    y = np.concatenate([piece for piece, _ in pieces])
    losses = []
    for start in range(first, len(x), _BURST_PERIOD):
        settled = slice(start + 2048, start + on)
        losses.append(optimum_sinr_db(scene, start) - output_sinr_db(y[settled], signal[settled]))
    ends = 500 * np.arange(1, len(pieces) + 1)
    silent = ~(scene.wanted.is_on(ends) | scene.wanted.is_on(ends - 2048))
    locked = np.array([state == "locked" for _, state in pieces])
    return Bursts(max(losses), float(locked[silent].mean()))


def long_run(m: int, waveform: str, length: int, degrees_per_million: float = 0.0) -> Iterator[Stretch]:
    """Every 20,000 snapshots after the first, at an SNR of 15 dB beside an FM jammer 30 dB up."""
    wanted = Emitter(angle=70, waveform=waveform, angular_rate=degrees_per_million)
    emitters = wanted, Emitter(angle=125, power_db=30, waveform="fm")
    scene = Scene(channels=m, emitters=emitters, noise_db=-15, rate=1e6)
    beamformer, stream = SMCMGSCBeamformer(scene.antennas, wanted.angle), SceneStream(scene)
    beamformer.process(stream.read(20_000).x)
    while stream.position < length:
        x, signal = stream.read(20_000)
        # A moving source's phase turns at the array's centre, so its gain is fitted in short pieces.
        sinr_db = segment_sinrs_db(beamformer.process(x).y, signal, 500 if degrees_per_million else len(x))
        true_deg = wanted.angle + degrees_per_million * stream.position / 1e6
        yield Stretch(optimum_sinr_db(scene, stream.position) - sinr_db.mean(), true_deg, beamformer.status)
