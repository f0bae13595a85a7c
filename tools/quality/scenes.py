"""Random scenes. Each is drawn from its seed alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from smstream.sim.paper_model import paper_scene
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import SETTLING

CONSTANT_MODULUS = ("bpsk", "qpsk", "gmsk", "fm")
JAMMERS = ("noise", "tone", "fm", "bpsk", "qpsk")
LENGTH = 2 * SETTLING

# An angle that is 3 degrees off must still be nearer to the signal than to a jammer.
_LEAST_SEPARATION_DEG = 6.5


def jammed(
    rng: Generator,
    m: int,
    waveforms: Sequence[str] = CONSTANT_MODULUS,
    *,
    jammers: int | None = None,
    snr_db: float | None = None,
    **options: Any,
) -> Scene:
    """A signal at an SNR of 5 to 25 dB per antenna, and one to three jammers 0 to 40 dB above it."""
    angle = rng.uniform(*((80, 100) if m == 2 else (45, 135)))
    emitters = [Emitter(angle=angle, waveform=str(rng.choice(waveforms)))]
    for _ in range(rng.integers(1, min(m - 1, 3) + 1) if jammers is None else jammers):
        waveform = str(rng.choice(JAMMERS))
        offset = rng.uniform(-2e5, 2e5) if waveform == "tone" else 0.0
        direction = outside_main_lobe(rng, m, angle)
        emitters.append(
            Emitter(angle=direction, power_db=rng.uniform(0, 40), waveform=waveform, offset=offset)
        )
    noise_db = -(rng.uniform(5, 25) if snr_db is None else snr_db)
    options = {"length": LENGTH, "seed": int(rng.integers(2**30)), **options}
    return Scene(channels=m, emitters=tuple(emitters), noise_db=noise_db, **options)


def six_users(rng: Generator, m: int) -> Scene:
    """The paper's scene."""
    angle = rng.uniform(20, 160)
    angles = [angle, *(outside_main_lobe(rng, m, angle) for _ in range(5))]
    return paper_scene(angles, elements=m, length=LENGTH, seed=int(rng.integers(2**30)))


def outside_main_lobe(rng: Generator, m: int, wanted_deg: float) -> float:
    """Past the beam's first null. With two antennas that null may not exist, so nearly there."""
    while True:
        angle = rng.uniform(0, 180)
        cosines = np.cos(np.radians([angle, wanted_deg]))
        apart = abs((cosines[0] - cosines[1] + 1) % 2 - 1)
        if apart >= min(2 / m, 0.8) and abs(angle - wanted_deg) >= _LEAST_SEPARATION_DEG:
            return angle


def with_emitter(scene: Scene, index: int, **changes: Any) -> Scene:
    emitters = list(scene.emitters)
    emitters[index] = replace(emitters[index], **changes)
    return replace(scene, emitters=tuple(emitters))
