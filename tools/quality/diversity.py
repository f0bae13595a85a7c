"""Trials with a look of "any"."""

from typing import NamedTuple

import numpy as np

from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import optimum_sinr_db, output_sinr_db
from smstream.sim.synthesis import synthesize

from .scenes import outside_main_lobe

_BURSTS, _UNSCORED = 16, 4
_JAMMER_DEG = 120


class Traffic(NamedTuple):
    waveform: str = "fm"
    burst: int = 2048
    snr_db: float = 10
    random_response: float = 0
    is_jammed: bool = False


TRAFFIC = {
    "FM bursts of 2048 snapshots": Traffic(),
    "Bursts of 512": Traffic(burst=512),
    "SNR of 0 dB": Traffic(snr_db=0),
    "OFDM, random responses": Traffic("ofdm", random_response=1),
    "A +20 dB jammer, named by `--null`": Traffic(is_jammed=True),
}


def diversity_trial(traffic: Traffic, m: int, seed: int) -> tuple[float, float]:
    """The mean loss of auto mode and of one antenna, against the best weights for each burst."""
    rng = np.random.default_rng([m, seed])
    jammers = [Emitter(angle=_JAMMER_DEG, waveform="noise", power_db=20)] * traffic.is_jammed
    angles = [
        outside_main_lobe(rng, m, _JAMMER_DEG) if jammers else rng.uniform(0, 180) for _ in range(_BURSTS)
    ]
    scenes = [
        Scene(
            channels=m,
            emitters=(Emitter(angle=angle, waveform=traffic.waveform, stop=traffic.burst), *jammers),
            noise_db=-traffic.snr_db,
            random_response=traffic.random_response,
            length=2 * traffic.burst,
            seed=int(rng.integers(2**30)),
        )
        for angle in angles
    ]
    beamformer = SMCMGSCBeamformer(scenes[0].antennas, "any", null_deg=[each.angle for each in jammers])
    losses, on = [], slice(traffic.burst)
    for scene in scenes:
        x, signal = synthesize(scene)
        outputs = beamformer.process(x).y, x[:, 0]
        losses.append([optimum_sinr_db(scene) - output_sinr_db(y[on], signal[on]) for y in outputs])
    auto, one_antenna = np.mean(losses[_UNSCORED:], axis=0)
    return auto, one_antenna
