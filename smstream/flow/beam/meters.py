"""Measurements for telemetry."""

import numpy as np

from smstream.array_types import Reals, Samples

_FLOOR = 1e-20  # -200 dB
_METERED_SNAPSHOTS = 256
_NEAR_FULL_SCALE = 0.99  # the top code of an 8-bit converter is 127/128


def measure_channels(x: Samples, full_scale: float | None) -> tuple[Reals, Reals]:
    """Each channel's power in dB and share of clipped samples, from snapshots spread over (n, m) ``x``."""
    step = len(x) // _METERED_SNAPSHOTS | 1  # odd, lest it keep step with a symbol rate
    spread = x[::step].T.astype(np.complex128, order="C")
    good = np.isfinite(spread)
    count = max(spread.shape[1], 1) if good.all() else np.maximum(good.sum(axis=1), 1)
    spread[~good] = 0
    parts = spread.view(np.float64)
    levels_db = 10 * np.log10(np.maximum(np.einsum("ij,ij->i", parts, parts) / count, _FLOOR))
    if full_scale is None:
        return levels_db, np.zeros(len(spread))
    clipped = (np.abs(parts) >= _NEAR_FULL_SCALE * full_scale).view(np.uint16)  # I and Q as one
    return levels_db, np.count_nonzero(clipped, axis=1) / count


def modulus_error(y: Samples) -> float:
    """Root mean square of |y|² - 1."""
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.square(y.real) + np.square(y.imag) - np.float32(1)
        return float(np.sqrt(np.einsum("i,i", error, error) / max(len(y), 1)))
