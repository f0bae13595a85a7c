"""Trials in scenes that stand still."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from smstream.array_types import Complexes
from smstream.dsp.interface import Status
from smstream.sim.scene import Scene
from smstream.sim.scores import SETTLING, optimum_sinr_db, output_sinr_db
from smstream.sim.synthesis import synthesize

from .scenes import jammed, six_users, with_emitter
from .trial import Trial, as_shipped, without_delay

SIZES = (2, 4, 8, 16, 64)


class Kind(NamedTuple):
    draw: Callable[[Generator, int], Scene]
    pointing_error_deg: float = 0.0
    sizes: tuple[int, ...] = SIZES


class Outcome(NamedTuple):
    loss_db: float
    sinr_db: float
    update_rate: float
    status: Status


def _after_array_gain(snr_db: float, rng: Generator, m: int) -> Scene:
    return jammed(rng, m, snr_db=snr_db - 10 * np.log10(m))


def _in_main_lobe(share: float, rng: Generator, m: int) -> Scene:
    """One constant-modulus jammer 20 dB up, this share of the way to the first null."""
    scene = jammed(rng, m, jammers=1)
    cosine = np.cos(np.radians(scene.wanted.angle))
    angle = np.degrees(np.arccos(cosine - np.sign(cosine) * share * 2 / m))
    return with_emitter(scene, 1, angle=angle, power_db=20, waveform="qpsk", offset=0)


def _too_many(rng: Generator, m: int) -> Scene:
    return jammed(rng, m, jammers=m + 1)


KINDS = {
    "Constant modulus": Kind(jammed),
    "3° of pointing error": Kind(jammed, 3),
    "10° rms of phase error": Kind(partial(jammed, phase_error_deg=10)),
    "SNR of 5 dB after array gain": Kind(partial(_after_array_gain, 5)),
    "The paper's six users": Kind(six_users, sizes=(16,)),
    "Pulse-shaped QPSK": Kind(partial(jammed, waveforms=["shaped-qpsk"])),
    "OFDM, 1° of pointing error": Kind(partial(jammed, waveforms=["ofdm"]), 1),
}
SMALL = (4, 8, 16)
LIMITS = {
    "Jammer halfway to the first null": Kind(partial(_in_main_lobe, 0.5), sizes=SMALL),
    "Jammer a fifth of the way": Kind(partial(_in_main_lobe, 0.2), sizes=SMALL),
    "The same, 3° of pointing error": Kind(partial(_in_main_lobe, 0.2), 3, SMALL),
    "m + 1 jammers": Kind(_too_many, sizes=SMALL),
    "SNR of 0 dB after array gain": Kind(partial(_after_array_gain, 0), sizes=SMALL),
    "SNR of -5 dB, 10° rms of phase error": Kind(
        lambda rng, m: jammed(rng, m, snr_db=-5 - 10 * np.log10(m), phase_error_deg=10), sizes=SMALL
    ),
    "OFDM, 10° rms of phase error": Kind(partial(jammed, waveforms=["ofdm"], phase_error_deg=10), 1, SMALL),
}


def steady_trial(kind: Kind, m: int, seed: int) -> tuple[Trial, Outcome]:
    """One draw, scaled by anything from 1e-4 to 1e4, and how auto mode does in it once it has settled."""
    rng = np.random.default_rng([m, seed])
    scene = kind.draw(rng, m)
    x, signal = synthesize(scene)
    look_deg = scene.wanted.angle + kind.pointing_error_deg * rng.choice([-1, 1])
    x, optimum_db = x * np.float32(10 ** rng.uniform(-4, 4)), optimum_sinr_db(scene)

    def loss_db(y: Complexes) -> float:
        return optimum_db - output_sinr_db(y[SETTLING:], signal[SETTLING:])

    beamformer = as_shipped(scene.antennas, look_deg)
    out = beamformer.process(x)
    loss, update_rate = loss_db(without_delay(beamformer, out.y)), float(out.updated[SETTLING:].mean())
    outcome = Outcome(loss, optimum_db - loss, update_rate, beamformer.status)
    return Trial(x, scene.antennas, look_deg, loss_db, SETTLING), outcome
