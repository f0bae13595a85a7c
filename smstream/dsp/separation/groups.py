"""Undoes the splits that the evidence does not support.

Outputs that are alike and Gaussian could be mixed in any way. An output that another predicts is not
another emitter. Both kinds of group are turned to their principal axes, so that the first member has
the best SNR that the group can give.
"""

import numpy as np

from smstream.array_types import Complexes, Flags, Reals

_DEPENDENT = 0.4  # share of a copy, less its noise, that its original predicts
_LEAST_DEPENDENT = 0.1
_FAINT = 0.5  # a copy is faint below this share of the signal's dispersion


def connected(linked: Flags) -> list[list[int]]:
    """The groups of two or more that a symmetric matrix of links makes."""
    reach = linked | np.eye(len(linked), dtype=bool)
    if reach.sum() == len(reach):
        return []
    for _ in range(len(linked).bit_length()):
        reach = reach @ reach
    return [
        np.flatnonzero(row).tolist() for k, row in enumerate(reach) if row.argmax() == k and row.sum() > 1
    ]


def copies(dependence: Reals, noise_shares: Reals) -> Flags:
    """Links each output to the stronger one that predicts it best.

    One link each, because a weak output may hold copies of two emitters, and must not join them.
    """
    upwards = np.where(np.greater.outer(noise_shares, noise_shares), dependence, 0)
    enough = np.maximum(_DEPENDENT * (1 - noise_shares[:, None]), _LEAST_DEPENDENT)
    linked = (upwards > enough) & (upwards == upwards.max(1, keepdims=True))
    return linked | linked.T


def principal_axes(unmixing: Complexes, powers: Reals) -> Complexes:
    """The same outputs, made uncorrelated and put in falling order of SNR. ``powers`` are eigenvalues."""
    basis = np.linalg.qr(unmixing)[0]
    return basis @ np.linalg.eigh(basis.T.conj() / powers @ basis)[1]


def are_superdirective(weights: Complexes) -> Flags:
    """(k, k) whether two outputs rest mostly on one weak axis, as two halves of an emitter's path do."""
    directions = weights / np.linalg.norm(weights, axis=0)
    return np.abs(directions.T.conj() @ directions) ** 2 > 0.25


def is_faint_pair(weights: Complexes, dispersion: Reals, noise_power: float) -> Flags:
    """(k, k) whether a pair's second principal axis is too faint to judge by their envelopes.

    Likelihood would use a faint copy to flatten a shaped pulse, which filters the signal. It is right
    to null a strong echo, or any echo of a constant modulus.
    """
    gram = weights.T.conj() @ weights
    norms = gram.diagonal().real
    middle = np.add.outer(norms, norms) / 2
    spread = np.hypot(np.subtract.outer(norms, norms) / 2, np.abs(gram))
    modulation = np.where(dispersion < 0.5, dispersion - 3 * noise_power * norms, dispersion)
    return middle - spread < _FAINT * np.minimum.outer(modulation, modulation) * (middle + spread)
