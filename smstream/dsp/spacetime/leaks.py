"""How much of an output is a jammer that leaks past its null, so that taps could take it away."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes

_BANDS = 16
# By which a sum of coherences must pass its mean. At worst it is χ² with six degrees of freedom,
# which gives one false alarm in 10⁵ windows.
_DEVIATIONS = 8.0
_HANN = np.hanning(_BANDS + 2)[1:-1]
_TRANSFORM = np.fft.fft(np.diag(_HANN / np.linalg.norm(_HANN)), axis=0)


class Leaks(NamedTuple):
    """Shares of the output's power. Each is zero unless it is well above chance."""

    filtered: float = 0.0
    """What a filter can predict from the jammers."""
    image: float = 0.0
    """The same from their conjugates, which is an IQ image."""


def blocking_matrix(steering: Complexes) -> Complexes:
    """(m, m - 1) orthonormal columns that are orthogonal to ``steering``."""
    return np.linalg.qr(steering[:, None], "complete")[0][:, 1:]


def has_jammer(x: Complexes, y: Complexes, weights: Complexes) -> bool:
    """Whether ``weights``, whose output is ``y``, keep out most of ``x``. Else there is no null to deepen."""
    return bool(np.vdot(y, y).real < np.vdot(x, x).real * np.linalg.norm(weights) ** 2 / 2)


def find_leaks(x: Complexes, y: Complexes, weights: Complexes, steering: Complexes) -> Leaks:
    """The coherence, in a few subbands, of the output ``y`` of ``weights`` with the jammers in ``x``.

    A jammer is a principal component of the channels with the signal's ``steering`` blocked. It must be
    stronger than y is at the antennas, so that the signal's own echo does not count.
    """
    if not has_jammer(x, y, weights):
        return Leaks()
    segments = len(x) // _BANDS
    both = np.column_stack([x @ blocking_matrix(steering).conj(), y])[: segments * _BANDS]
    bands = np.tensordot(_TRANSFORM, both.reshape(segments, _BANDS, -1), (1, 1))
    blocked, conjugate = bands[:, :, :-1].swapaxes(1, 2), bands[:, :, -1:].conj()
    output = np.mean(np.abs(conjugate) ** 2, axis=1)
    powers, vectors = np.linalg.eigh(blocked @ blocked.conj().swapaxes(1, 2) / segments)

    def predicted(conjugate: Complexes, output: Complexes) -> float:
        is_jammer = powers > 2 * output / np.linalg.norm(weights) ** 2
        cross = (vectors.conj().swapaxes(1, 2) @ (blocked @ conjugate))[:, :, 0] / segments
        excess = np.where(is_jammer, np.abs(cross) ** 2 / powers / output - 1 / segments, 0)
        spread = np.sqrt(2 * is_jammer.sum()) / segments  # neighbouring bands overlap, which doubles it
        share = float(np.sum(excess * output) / output.sum())
        # Two carriers that beat slowly correlate by chance, in three bands. One tap could null such a jammer.
        evidence = np.sort(excess.sum(axis=1))[:-3].sum()
        return max(share, 0) if evidence > _DEVIATIONS * spread else 0.0

    mirror = -np.arange(_BANDS)
    return Leaks(predicted(conjugate, output), predicted(conjugate[mirror].conj(), output[mirror]))
