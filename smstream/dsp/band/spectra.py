"""The filter bank: a short-time Fourier transform whose frames overlap by half, and its inverse.

Bins run from the lowest frequency up. Cells have the shape (frames, m, bins).
"""

from functools import cache

import numpy as np
from scipy import fft

from smstream.array_types import Complexes, Reals, Samples


@cache
def window(bins: int) -> Reals:
    """The Vorbis window. Its square adds up to one at half overlap, so it serves both directions.

    The alternating sign moves the lowest frequency to bin 0.
    """
    places = np.arange(bins)
    shape = np.sin(np.pi / 2 * np.sin(np.pi * (places + 0.5) / bins) ** 2)
    return (shape * (-1) ** places).astype(np.float32)


def analyse(snapshots: Samples, bins: int) -> Samples:
    """The cells of every whole frame of (n, m) snapshots."""
    frames = np.lib.stride_tricks.sliding_window_view(snapshots, bins, axis=0)[:: bins // 2]
    return fft.fft(np.multiply(frames, window(bins), order="C"), overwrite_x=True)


def transform_in_place(frames: Samples) -> None:
    cells = fft.fft(frames, overwrite_x=True)
    if not np.may_share_memory(cells, frames):  # SciPy does work in place, but does not promise to
        frames[...] = cells


def covariances(cells: Samples) -> Complexes:
    """(bins, m, m) the mean of x xᴴ in each bin. White noise has its own power in each."""
    frames, _, bins = cells.shape
    by_bin = np.ascontiguousarray(cells.transpose(2, 1, 0), complex)
    return by_bin @ by_bin.conj().transpose(0, 2, 1) * (2 / bins / frames)
