"""Short ways to make a scene, run auto mode on it and judge the output."""

import numpy as np

from smstream import SMCMGSCBeamformer
from smstream.sim.scene import Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize


def scene_of(*emitters, channels=4, length=40_000, **options):
    return Scene(channels=channels, emitters=emitters, length=length, **options)


def received(scene, look=70, *, learn=False, **settings):
    """The output, the true signal and the beamformer."""
    x, signal = synthesize(scene)
    beamformer = SMCMGSCBeamformer(scene.antennas, look, **settings)
    if learn:
        beamformer.learn(x)
    return beamformer.process(x).y, signal, beamformer


def loss_db(y, x, signal, start=0):
    """Behind the fixed weights that a knowledge of the true signal gives, with one gain."""
    best = x @ np.linalg.lstsq(x.astype(complex), signal, rcond=None)[0]
    return output_sinr_db(best[start:], signal[start:]) - output_sinr_db(y[start:], signal[start:])


def gains_db(y, signal, segment):
    """From the true signal to the output, in each segment where the signal is not in a lull."""
    y, signal = (z[: len(z) // segment * segment].reshape(-1, segment) for z in (y, signal))
    energies = np.sum(np.abs(signal) ** 2, axis=1)
    is_on = energies > 0.05 * energies.mean()
    return 20 * np.log10(np.abs(np.sum(y * signal.conj(), axis=1))[is_on] / energies[is_on])


def peak_db(y):
    return 20 * np.log10(np.abs(y).max() + 1e-30)
