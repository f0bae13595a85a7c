"""The compiled loops of the filter bank. Each runs along the bins, so that it vectorises."""

from typing import Any

import numpy as np
from numba import complex64, float32, int64, void

from smstream.dsp.compiled.jit import compiled, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER

_CELLS = complex64[:, :, ::1]


@compiled(int64(read_only(complex64, 2), complex64[:, ::1], int64))
def store(snapshots: Any, rows: Any, start: int) -> int:
    """Copy (n, m) snapshots into a row for each antenna. Returns how many were bad, and became zero."""
    bad = 0
    for n in range(len(snapshots)):
        power = np.float32(0)
        for i in range(len(rows)):
            x = rows[i, start + n] = snapshots[n, i]
            power += x.real * x.real + x.imag * x.imag
        if not power < HUGE_POWER:
            bad += 1
            for i in range(len(rows)):
                rows[i, start + n] = 0
    return bad


@compiled(void(_CELLS, _CELLS), reorder_sums=True)
def add_products(cells: Any, sums: Any) -> None:
    """Add x xᴴ of (frames, m, bins) cells to the lower triangle of (m, m, bins) sums."""
    frames, m, bins = cells.shape
    for i in range(m):
        for j in range(i + 1):
            total = sums[i, j]
            for frame in range(frames):
                one, other = cells[frame, i], cells[frame, j]
                for k in range(bins):
                    total[k] += one[k] * other[k].conjugate()


@compiled(
    void(_CELLS, complex64[:, ::1], complex64[:, ::1], float32[::1], complex64[:, ::1]), reorder_sums=True
)
def combine(cells: Any, start: Any, change: Any, shares: Any, out: Any) -> None:
    """wᴴx in each cell, for (m, bins) weights that are ``start`` plus each frame's share of ``change``."""
    frames, m, bins = cells.shape
    for frame in range(frames):
        y, share = out[frame], shares[frame]
        y[:] = 0
        for i in range(m):
            x, w, dw = cells[frame, i], start[i], change[i]
            for k in range(bins):
                y[k] += complex(w[k].real + share * dw[k].real, -w[k].imag - share * dw[k].imag) * x[k]
