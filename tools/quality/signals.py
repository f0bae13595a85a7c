"""Trials with every kind of signal under every kind of jammer, on an uncalibrated array."""

import numpy as np
from numpy.random import Generator

from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize

from .trial import Trial, against_fixed_weights

SIGNALS = ("fm", "shaped-qpsk", "qam16", "am", "ssb", "ook", "fsk-bursts", "ofdm", "tone")
JAMMERS = ("noise", "fm", "tone", "am", "pulsed-noise", "sweep")
ARRAYS = ((2, 1), (3, 2), (4, 3), (5, 1), (8, 3), (16, 3))
"""Antennas and jammers."""
LENGTH, SETTLED = 131_072, 32_768


def _emitter(rng: Generator, waveform: str, cosine: float, power_db: float) -> Emitter:
    offset = rng.uniform(-3e5, 3e5) if waveform == "tone" else rng.uniform(2e3, 1e4) * rng.choice([-1, 1])
    symbol = 4 if waveform == "shaped-qpsk" else None
    angle = np.degrees(np.arccos(cosine))
    return Emitter(
        angle=angle, waveform=waveform, power_db=power_db, offset=offset, samples_per_symbol=symbol
    )


def pairing(signal: str, jammer: str, m: int, jammers: int, seed: int) -> tuple[Scene, float]:
    """A scene and a look angle 3° off. Jammers after the first are of any kind."""
    rng = np.random.default_rng([SIGNALS.index(signal), JAMMERS.index(jammer), m, jammers, seed])
    cosines = np.zeros(jammers + 1)
    while np.abs(cosines[1:] - cosines[0]).min() <= 2 / m:
        cosines = rng.uniform(-0.8, 0.8, jammers + 1)
    waveforms = [signal, jammer, *map(str, rng.choice(JAMMERS, jammers - 1))]
    powers_db = [0, *rng.uniform(10, 30, jammers)]
    emitters = tuple(_emitter(rng, *each) for each in zip(waveforms, cosines, powers_db, strict=True))
    scene = Scene(
        channels=m,
        emitters=emitters,
        noise_db=-15,
        phase_error_deg=10,
        length=LENGTH,
        seed=int(rng.integers(2**30)),
    )
    return scene, scene.wanted.angle + rng.choice([-3, 3])


def pairing_trials(signal: str, jammer: str, m: int, jammers: int, seed: int) -> tuple[Trial, Trial]:
    """One draw as a stream, which is scored once settled, and as a file, all of which counts."""
    scene, look_deg = pairing(signal, jammer, m, jammers, seed)
    x, sent = synthesize(scene)
    stream, file = (
        Trial(x, scene.antennas, look_deg, against_fixed_weights(x, sent, k), k) for k in (SETTLED, 0)
    )
    return stream, file
