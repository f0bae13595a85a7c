"""How much of each output is noise, where the emitters fill the array and no eigenvalue shows the floor."""

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.separation import spectra
from smstream.dsp.separation.components import Separation
from smstream.dsp.separation.window import Window

_SEGMENTS = 512
_BELOW = 0.25  # power ratio within a bin that uneven noise does not explain
_ENOUGH = 0.06  # of an output's power
_FLAT = 1.5  # power ratio across the quietest fifth of the band, where that holds only white noise


def noise_floor(window: Window, separation: Separation, norms: Reals, is_crowded: bool) -> float:
    """The least that any output allows the noise power to be. ``norms`` are their weights' squares."""
    components, weakest = separation.components, int(norms.argmax())
    floor = float(np.min([each.noise_share for each in components] / norms))
    outputs = window.outputs(np.column_stack([each.weights for each in components]))
    short = spectra.short_spectra(outputs, _SEGMENTS)
    cross = spectra.cross_spectra(short)
    densities = cross.diagonal(axis1=1, axis2=2).real / norms
    own, quietest = densities[:, weakest], densities.min(1)
    # Noise alone would be the quietest output at every frequency, whatever its colour.
    shown = quietest < _BELOW * own
    if own[shown].sum() > _ENOUGH * own.sum():
        floor = min(floor, float(np.median(quietest[shown] / own[shown]) / norms[weakest]))
    # A filter leaves empty bins too, so they may tell an emitter's SINR, but never that there is one.
    lowest, fifth = np.quantile(quietest, [0, 0.2])
    is_plain = all(each.is_emitter for each in components) and not is_crowded and fifth < _FLAT * lowest
    if is_plain and not _share_more_than_noise(cross, short.shape[2], fifth * norms):
        floor = min(floor, float(fifth))
    return floor


def _share_more_than_noise(cross: Complexes, segments: int, noise: Reals) -> bool:
    """Whether two outputs are coherent in some bins, as they are if a further emitter lies in both."""
    sizes = np.sqrt(cross.diagonal(axis1=1, axis2=2).real)
    beyond_chance = np.abs(cross) - 3 * sizes[:, :, None] * sizes[:, None] / np.sqrt(segments)
    shared = np.maximum(beyond_chance, 0).mean(0)
    np.fill_diagonal(shared, 0)
    return bool(np.any(shared > np.sqrt(np.outer(noise, noise)) + 1 / segments))
