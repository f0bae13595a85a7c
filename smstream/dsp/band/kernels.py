"""The compiled loops of the filter bank. Each runs along the bins, so that it vectorises."""

from typing import Any

import numpy as np
from numba import complex64, complex128, float32, float64, int64, void

from smstream.dsp.compiled import simd
from smstream.dsp.compiled.jit import compiled, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER

_ROWS, _CELLS = complex64[:, ::1], complex64[:, :, ::1]
_TOGETHER = 4  # frames whose products are added before the sums are stored
_PICK = np.repeat(np.array([1, 1j], np.complex64), simd.WIDTH)  # keeps the real lanes, then the imaginary
_TILE = 512  # snapshots that stay in the fastest cache while each antenna is picked out of them


@compiled(int64(read_only(complex64, 2), _ROWS, int64), reorder_sums=True)
def store(snapshots: Any, rows: Any, start: int) -> int:
    """Copy (n, m) snapshots into a row for each antenna. Returns how many were bad, and became zero."""
    bad = 0
    for first in range(0, len(snapshots), _TILE):
        tile, at = snapshots[first : first + _TILE], start + first
        for i in range(len(rows)):
            source, row = tile.view(np.uint64), rows[i, at:].view(np.uint64)
            for n in range(len(tile)):
                row[n] = source[n, i]
        parts, power = tile.reshape(-1).view(np.float32), np.float32(0)
        for n in range(len(parts)):
            power += parts[n] * parts[n]
        for n in range(0 if power < HUGE_POWER else len(tile)):
            if not np.sum(np.abs(tile[n]) ** 2) < HUGE_POWER:
                rows[:, at + n] = 0
                bad += 1
    return bad


@compiled(void(_ROWS, int64, float32[::1], _CELLS))
def cut_frames(rows: Any, start: int, window: Any, frames: Any) -> None:
    """Fill (frames, m, bins) from ``start`` on. ``window`` has a value for each part of a sample."""
    hop = frames.shape[2] // 2
    for i in range(len(rows)):
        for n in range(len(frames)):
            source, parts = rows[i, start + n * hop :].view(np.float32), frames[n, i].view(np.float32)
            for k in range(len(window)):
                parts[k] = window[k] * source[k]


@compiled(void(_CELLS, int64[::1], _CELLS))
def add_products(cells: Any, frames: Any, sums: Any) -> None:
    """Add x xᴴ of these ``frames`` of (frames, m, bins) cells to (m, m, bins) sums, which `unpack` reads.

    The two terms of each real part go below the diagonal, and those of the imaginary part above it.
    """
    m, bins = cells.shape[1:]
    for first in range(0, len(frames), _TOGETHER):
        some = frames[first : first + _TOGETHER] * (m * bins)
        for i in range(m):
            for j in range(i + 1):
                below, above = (i * m + j) * bins, (j * m + i) * bins
                for k in range(0, bins, simd.WIDTH):
                    real, imag = simd.load(sums, below + k), simd.load(sums, above + k)
                    for at in some:
                        x, y = simd.load(cells, at + i * bins + k), simd.load(cells, at + j * bins + k)
                        real = simd.multiply_add(x, y, real)
                        imag = simd.multiply_add(simd.times_minus_j(x), y, imag)
                    simd.store(sums, above + k, imag)
                    simd.store(sums, below + k, real)


@compiled(void(_CELLS, float64, complex128[:, :, ::1]))
def unpack(sums: Any, scale: float, covariances: Any) -> None:
    """Scale the sums of `add_products` into (bins, m, m) matrices."""
    for k in range(len(covariances)):
        for i in range(len(sums)):
            for j in range(i + 1):
                real, imag = sums[i, j, k], sums[j, i, k] * (i != j)
                covariances[k, i, j] = scale * complex(real.real + real.imag, imag.real + imag.imag)
                covariances[k, j, i] = covariances[k, i, j].conjugate()


@compiled(void(_CELLS, int64[::1], _CELLS, _CELLS, float32[::1], _ROWS))
def combine(cells: Any, kinds: Any, start: Any, change: Any, shares: Any, out: Any) -> None:
    """wᴴx in each cell. A frame's weights are those of its kind in ``start``, and a share of ``change``."""
    frames, m, bins = cells.shape
    for frame in range(frames):
        share, cells_at, weights_at = simd.splat(shares[frame]), frame * m * bins, kinds[frame] * m * bins
        for k in range(0, bins, simd.WIDTH):
            real = imag = simd.splat(0)
            for at in range(k, m * bins, bins):
                x = simd.load(cells, cells_at + at)
                w = simd.multiply_add(
                    share, simd.load(change, weights_at + at), simd.load(start, weights_at + at)
                )
                real, imag = simd.multiply_add(x, w, real), simd.multiply_add(simd.times_minus_j(x), w, imag)
            real, imag = simd.add(real, simd.swap_parts(real)), simd.add(imag, simd.swap_parts(imag))
            parts = simd.multiply_add(
                real, simd.load(_PICK, 0), simd.multiply(imag, simd.load(_PICK, simd.WIDTH))
            )
            simd.store(out, frame * bins + k, parts)


@compiled(void(_ROWS, float32[::1], complex64[::1]))
def overlap_add(frames: Any, window: Any, out: Any) -> None:
    """Add windowed frames to ``out``, each half a frame on."""
    hop = frames.shape[1] // 2
    for n in range(len(frames)):
        parts, total = frames[n].view(np.float32), out[n * hop :].view(np.float32)
        for k in range(len(window)):
            total[k] += window[k] * parts[k]
