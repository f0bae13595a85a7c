"""Separates Gaussian outputs by their spectra, as SOBI does, and refines them by the Gaussian likelihood."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.separation import groups, spectra
from smstream.dsp.separation.jade import diagonaliser
from smstream.dsp.separation.likelihood import RESOLVED
from smstream.dsp.separation.whitening import CLEAR, Subspace
from smstream.dsp.separation.window import combined

_FEWEST_SEGMENTS = 16
_STEPS = 3


class ByColour(NamedTuple):
    unmixing: Complexes
    alike: Flags
    """(k, k) the pairs that their spectra do not tell apart either."""
    most_noise: Reals
    """(k,) the largest noise share that each output's spectrum allows."""


def by_colour(whitened: Reals, unmixing: Complexes, information: Reals, subspace: Subspace) -> ByColour:
    """Only the outputs that have no ``information`` change."""
    size, count = whitened.shape[1:]
    result = ByColour(unmixing.copy(), np.zeros((size, size), bool), np.full(size, np.inf))
    unmixing, alike, most_noise = result
    members = np.flatnonzero(information == 0)
    if size < 2 or not len(members):
        return result
    unmixing[:, members] = groups.principal_axes(unmixing[:, members], subspace.powers[:size])
    # Principal axes are exact for noise, so only what may be a source goes further.
    may_be_source = (subspace.noise_shares(unmixing) < CLEAR) | (not subspace.noise_is_known)
    members = members[may_be_source[members]]
    block = np.ix_(members, members)
    if not len(members) or count < _FEWEST_SEGMENTS * spectra.BINS:
        alike[block] = True
        return result

    short = spectra.short_spectra(combined(whitened, unmixing), count)
    cross, segments, turn = spectra.cross_spectra(short), short.shape[2], np.eye(size, dtype=complex)

    def turned() -> Complexes:
        return turn.T.conj() @ cross @ turn

    turn[block] = diagonaliser(cross.transpose(1, 2, 0)[block], least_gain=1 / segments)
    is_told_apart = count * spectra.colour_contrast(turned(), segments) > RESOLVED
    alike[block] = ~is_told_apart[block]
    is_told_apart &= np.outer((information == 0) & may_be_source, may_be_source)
    for _ in range(_STEPS if is_told_apart.any() else 0):
        outputs = unmixing @ turn
        turn = (
            turn
            - turn
            @ spectra.colour_leaks(turned(), outputs.T.conj() @ outputs, information, is_told_apart).T.conj()
        )
    if not subspace.noise_is_known:
        alone = members[alike[block].sum(1) <= 1]
        most_noise[alone] = spectra.empty_bands(turned())[alone]
    unmixing = unmixing @ turn
    return ByColour(unmixing / np.linalg.norm(unmixing, axis=0), alike, most_noise)
