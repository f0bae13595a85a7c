"""Finds constant-modulus signals in one window, with nothing known of them but a rough direction."""

from collections.abc import Iterator, Sequence

import numpy as np
from numba import complex128, float64, void

from smstream.array_types import Complexes, Reals
from smstream.dsp.auto.envelope import sharpen
from smstream.dsp.auto.window import PLANES, Window, combine, correlate
from smstream.dsp.compiled.jit import compiled
from smstream.dsp.spatial.subspace import Sources

_LEAST_DIMENSIONS = 8  # searched even if they seem to hold only noise
_STARTS = 4
_LOADING = 0.05  # as statistics.RIPPLE_LOADING, but lighter: the search leaves out most of the noise
_ITERATIONS = 12
_SETTLED = 1e-6  # power of one iteration's change in the output


@compiled(void(PLANES, complex128[::1], float64[::1]))
def _climb(whitened: Reals, weights: Complexes, powers: Reals) -> None:
    """Iterate the refit on whitened snapshots, where it needs no matrix. ``powers`` undo the whitening."""
    for _ in range(_ITERATIONS):
        y = combine(whitened, weights)
        kurtosis = sharpen(y)[1]
        fitted = correlate(whitened, y)
        norm = inverse_signal = 0.0
        for k in range(len(weights)):
            inverse_signal += abs(weights[k]) ** 2 / powers[k]
        for k in range(len(weights)):
            fitted[k] /= 1 + _LOADING * min(kurtosis - 1, 1.0) / (inverse_signal * powers[k])
            norm += abs(fitted[k]) ** 2
        change = 0.0
        for k in range(len(weights)):
            change += abs(fitted[k] / np.sqrt(norm) - weights[k]) ** 2
            weights[k] = fitted[k] / np.sqrt(norm)
        if not change > _SETTLED:
            return


def constant_moduli(window: Window, sources: Sources, looks: Sequence[Complexes]) -> Iterator[Complexes]:
    """Yield weights, each of unit output power, for the most constant moduli near each look vector.

    The iteration ends at whichever signal is strongest at its start, so it starts from minimum
    variance at several loadings: too little cancels a signal that is off its steering vector, and too
    much lets jammers through.
    """
    m = len(sources.powers)
    kept = slice(max(0, min(sources.noise_dimensions, m - _LEAST_DIMENSIONS)), m)
    powers = sources.powers[kept].copy()
    whitening = sources.vectors[:, kept] / np.sqrt(powers)
    whitened = np.stack([combine(window.planes, column.copy()) for column in whitening.T], axis=1)
    for look in looks:
        along = whitening.conj().T @ look
        # The power that comes from the look direction is the most likely to suit, so it goes first.
        likely = powers[np.argmax(np.abs(along) ** 2 * powers)]
        for loading in (0.3 * likely, *np.geomspace(powers[0], powers[-1], _STARTS)):
            weights = along * powers / (powers + loading)
            weights /= np.linalg.norm(weights)
            _climb(whitened, weights, powers)
            if np.isfinite(weights).all():
                yield whitening @ weights
