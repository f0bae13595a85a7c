"""Trials in scenes that stand still."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.interface import Status
from smstream.sim.scene import Scene
from smstream.sim.scores import SETTLING, optimum_sinr_db, output_sinr_db
from smstream.sim.synthesis import synthesize

from .scenes import jammed, six_users, with_emitter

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
_SMALL = (4, 8, 16)
LIMITS = {
    "Jammer halfway to the first null": Kind(partial(_in_main_lobe, 0.5), sizes=_SMALL),
    "Jammer a fifth of the way": Kind(partial(_in_main_lobe, 0.2), sizes=_SMALL),
    "The same, 3° of pointing error": Kind(partial(_in_main_lobe, 0.2), 3, _SMALL),
    "m + 1 jammers": Kind(_too_many, sizes=_SMALL),
    "SNR of 0 dB after array gain": Kind(partial(_after_array_gain, 0), sizes=_SMALL),
    "SNR of -5 dB, 10° rms of phase error": Kind(
        lambda rng, m: jammed(rng, m, snr_db=-5 - 10 * np.log10(m), phase_error_deg=10), sizes=_SMALL
    ),
    "OFDM, 10° rms of phase error": Kind(partial(jammed, waveforms=["ofdm"], phase_error_deg=10), 1, _SMALL),
}


def steady_trial(kind: Kind, m: int, seed: int) -> Outcome:
    """Run one draw, scaled by anything from 1e-4 to 1e4, and score it once it has settled."""
    rng = np.random.default_rng([m, seed])
    scene = kind.draw(rng, m)
    x, signal = synthesize(scene)
    look_deg = scene.wanted.angle + kind.pointing_error_deg * rng.choice([-1, 1])
    beamformer = SMCMGSCBeamformer(scene.antennas, look_deg)
    out = beamformer.process(x * np.float32(10 ** rng.uniform(-4, 4)))
    sinr_db = output_sinr_db(out.y[SETTLING:], signal[SETTLING:])
    update_rate = float(out.updated[SETTLING:].mean())
    return Outcome(optimum_sinr_db(scene) - sinr_db, sinr_db, update_rate, beamformer.status)
