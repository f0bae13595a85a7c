"""Signs in the fourth-order cumulants that an array has no antenna to spare, or too few."""

from collections.abc import Sequence

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.separation.components import Component, Separation
from smstream.dsp.separation.window import Window, as_complex

_PIECES = 64  # of a window. Their scatter tells what chance can do
_SHORTEST = 32
_SIGNIFICANT = 4.5  # standard errors
_STEADY = 0.05  # minus the kurtosis of twenty constant moduli together
_MATTERS = 0.005  # the cumulant of two outputs that each hold 7% of one constant modulus


def hides_emitters(window: Window, separation: Separation) -> bool:
    """Whether what was left as noise has too steady an envelope to be noise.

    Emitters of like power from all around give equal eigenvalues, just as noise does.
    """
    subspace, size = separation.subspace, len(separation.subspace.powers)
    if len(separation.components) == size or len(window) < _PIECES * _SHORTEST:
        return False
    powers = np.abs(_pieces(window, subspace.whitener(size)[:, -2:])) ** 2
    kurtosis = np.mean((powers - 1) ** 2, axis=(1, 2)) - 1
    return bool(kurtosis.mean() < -_STEADY - _SIGNIFICANT * kurtosis.std() / np.sqrt(_PIECES))


def is_crowded(window: Window, components: Sequence[Component]) -> bool:
    """Whether an emitter that has no output of its own lies in several, and so makes them dependent.

    It takes cum(y_j, y_k*, y_j, y_k*), which emitters that only share a symbol clock leave at zero.
    """
    if len(window) < _PIECES * _SHORTEST:
        return False
    y = _pieces(window, np.column_stack([each.weights for each in components]))
    squares = y * y
    squares -= squares.mean((0, 2), keepdims=True)
    each_piece = _correlated(squares)
    cumulants = each_piece.mean(0) - 2 * _correlated(y).mean(0) ** 2
    chance = _SIGNIFICANT * each_piece.std(0) / np.sqrt(_PIECES)
    origins = np.array([k if each.copy_of is None else each.copy_of for k, each in enumerate(components)])
    return bool(np.any((origins[:, None] != origins) & (np.abs(cumulants) > _MATTERS + chance)))


def _pieces(window: Window, weights: Complexes) -> Complexes:
    """(pieces, k, n) the outputs."""
    y = as_complex(window.outputs(weights))[:, : len(window) // _PIECES * _PIECES]
    return np.ascontiguousarray(y.reshape(len(y), _PIECES, -1).transpose(1, 0, 2))


def _correlated(pieces: Complexes) -> Complexes:
    return pieces @ pieces.conj().transpose(0, 2, 1) / pieces.shape[2]
