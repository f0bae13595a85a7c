"""Finds echoes that come too late for the short spectra of `dsp.separation` to show."""

from collections.abc import Mapping

import numpy as np

from smstream.dsp.separation.components import Component
from smstream.dsp.separation.window import Window, as_complex

_LATEST = 64  # samples
_PIECE = 2048
_REPEATS = 0.1  # |ρ|². Outputs that each mix the signal and its echo have two peaks of 0.25 or less
_CHANCE = 12.0  # n |ρ|² for each snapshot of coherence time


def late_echoes(window: Window, emitters: Mapping[int, Component]) -> dict[int, int]:
    """For each emitter that only repeats one with less noise, that one."""
    pieces = (len(window) - 2 * _LATEST) // _PIECE
    if len(emitters) < 2 or pieces < 1:
        return {}
    places = sorted(emitters, key=lambda place: np.linalg.norm(emitters[place].weights))
    planes = window.outputs(np.column_stack([emitters[place].weights for place in places]))
    origins: dict[int, int] = {}
    for k, place in enumerate(places[1:], 1):
        cut = planes[:, k, _LATEST : _LATEST + pieces * _PIECE].reshape(2, pieces, _PIECE)
        start = _PIECE * int(np.einsum("ijk,ijk->j", cut, cut).argmax())
        loudest = as_complex(planes[:, : k + 1, start : start + _PIECE + 2 * _LATEST])
        own = loudest[k, _LATEST:-_LATEST]
        for other, y in zip(places[:k], loudest, strict=False):
            time = min(emitters[place].coherence_time, emitters[other].coherence_time)
            enough = (_REPEATS + _CHANCE * time / _PIECE) * np.vdot(own, own).real * np.vdot(y, y).real
            if np.abs(np.correlate(y, own)).max() ** 2 > enough:
                origins[place] = origins.get(other, other)
                break
    return origins
