"""Tapped weights applied to a window of snapshots.

Weights are (taps, m), or (taps, 2m) with the conjugates of the channels as further inputs.
"""

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.compiled import kernels, tap_loop
from smstream.dsp.spacetime.limits import delay_of


def with_conjugates(x: Complexes) -> Complexes:
    return np.hstack([x, x.conj()])


def load_rows(rows: Samples, weights: Complexes, m: int) -> None:
    """Lay ``weights`` out as the compiled loop takes them."""
    rows[:] = 0
    for row, part in (tap_loop.DIRECT, weights[:, :m]), (tap_loop.IMAGE, weights[:, m:].conj()):
        rows[row, : part.size] = part.ravel()


def filtered(x: Samples, weights: Complexes) -> Complexes:
    """The output for each whole span of the (n, m) window ``x``."""
    taps, m = len(weights), x.shape[1]
    rows, y = kernels.padded_rows(2, taps * m), np.empty(len(x) - taps + 1, np.complex64)
    load_rows(rows, weights, m)
    tap_loop.filter_window(x, rows, weights.shape[1] > m, y)
    return y.astype(complex)


def centres(samples: Complexes, taps: int) -> Complexes:
    """The samples of a window that the outputs of `filtered` belong to."""
    return samples[taps - 1 - delay_of(taps) : len(samples) - delay_of(taps)]


def correlation(z: Complexes, y: Complexes) -> Complexes:
    """(taps, c): ⟨v y*⟩ for the spans v of ``z``, with ``y`` as long as `filtered` makes it."""
    conjugate = y.conj() / len(y)
    return np.array([conjugate @ z[tap : tap + len(y)] for tap in range(len(z) - len(y) + 1)])
