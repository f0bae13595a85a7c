"""How good a beamformer is, in dB: from its output against the true signal, or from a scene's geometry."""

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.decibels import decibels
from smstream.errors import InputError
from smstream.sim.scene import Scene

SETTLING = 16_384
"""Snapshots that a beamformer gets before it is scored."""
SEGMENT = 4096


def output_sinr_db(y: Complexes, signal: Complexes) -> float:
    """Fit one complex gain from the true ``signal`` to the output ``y``: fitted over residual power."""
    return float(segment_sinrs_db(y, signal, len(y))[0])


def segment_sinrs_db(y: Complexes, signal: Complexes, segment: int = SEGMENT) -> Reals:
    """`output_sinr_db` of each whole segment, with a gain of its own."""
    if y.ndim != 1 or y.shape != signal.shape or not 0 < segment <= len(y):
        shapes = f"{y.shape} and {signal.shape}"
        raise InputError(f"y and signal must both have shape (n,) with n >= {max(segment, 1)}, got {shapes}")
    y, signal = (z[: len(z) - len(z) % segment].reshape(-1, segment).astype(complex) for z in (y, signal))
    tiny = np.finfo(float).tiny
    gain = np.sum(y * signal.conj(), axis=1) / (_energy(signal) + tiny)
    fitted = gain[:, np.newaxis] * signal
    with np.errstate(over="ignore"):
        return decibels(_energy(fitted) / (_energy(y - fitted) + tiny))


def best_segment_sinrs_db(x: Complexes, signal: Complexes, segment: int = SEGMENT) -> Reals:
    """`segment_sinrs_db` of the weights that best fit each segment of (n, m) snapshots to the true signal."""
    n = len(x) - len(x) % segment
    blocks, sent = x[:n].reshape(-1, segment, x.shape[1]).astype(complex), signal[:n].reshape(-1, segment, 1)
    return segment_sinrs_db((blocks @ (np.linalg.pinv(blocks) @ sent)).ravel(), signal[:n], segment)


def weights_sinr(scene: Scene, weights: Complexes, at: int = 0) -> Reals:
    """The SINR, as a ratio, that weights (..., m) give at a snapshot, with the wanted emitter on."""
    wanted = np.abs(weights.conj() @ _wanted_response(scene, at)) ** 2
    return wanted / np.sum(weights.conj() @ scene.interference_covariance(at) * weights, axis=-1).real


def weights_sinr_db(scene: Scene, weights: Complexes, at: int = 0) -> float:
    return float(decibels(weights_sinr(scene, weights, at)))


def optimum_weights(scene: Scene, at: int = 0) -> Complexes:
    """The best at a snapshot, knowing every emitter and channel error. Their scale is arbitrary."""
    return np.linalg.solve(scene.interference_covariance(at), _wanted_response(scene, at))


def optimum_sinr_db(scene: Scene, at: int = 0) -> float:
    """The most that any weights give."""
    return weights_sinr_db(scene, optimum_weights(scene, at), at)


def delay_and_sum_sinr_db(scene: Scene, at: int = 0) -> float:
    """Of a fixed beam on the wanted emitter's first direction."""
    return weights_sinr_db(scene, scene.antennas.steering(scene.wanted.angle, scene.wanted.elevation), at)


def antenna_sinr_db(scene: Scene, at: int = 0) -> float:
    """Of the first antenna alone."""
    return weights_sinr_db(scene, np.eye(scene.channels, dtype=complex)[0], at)


def capture_reference(capture: Complexes) -> Complexes:
    """A stand-in for the true signal of an (n, m) capture of one emitter: its principal component."""
    snapshots = capture.astype(complex)
    return snapshots @ np.linalg.eigh(snapshots.T @ snapshots.conj())[1][:, -1].conj()


def segment_score_db(y: Complexes, reference: Complexes) -> float:
    """The mean of `segment_sinrs_db` once a beamformer has had time to settle."""
    return float(np.mean(segment_sinrs_db(y[SETTLING:], reference[SETTLING:])))


def wiener_bound_db(x: Complexes, reference: Complexes) -> float:
    """`segment_score_db` of the fixed weights that best fit snapshots ``x`` to the reference."""
    return segment_score_db(x @ np.linalg.lstsq(x.astype(complex), reference, rcond=None)[0], reference)


def _wanted_response(scene: Scene, at: int) -> Complexes:
    fades = scene.wanted.doppler is not None
    return scene.faded_response(scene.wanted_index, at) if fades else scene.response(scene.wanted, at)


def _energy(segments: Complexes) -> Reals:
    return np.sum(segments.real**2 + segments.imag**2, axis=1)
