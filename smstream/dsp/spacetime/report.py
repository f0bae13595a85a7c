"""What the taps tell of their work."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.estimate import FALLBACK, LOCKED, NO_SIGNAL
from smstream.dsp.choice.bearings import PlaneWaves
from smstream.dsp.decibels import decibels
from smstream.dsp.interface import Status


class Findings(NamedTuple):
    taps: int
    has_images: bool
    gain: float
    """In SINR over one tap, when the taps took over. Zero if the user asked for them."""
    sinr: float
    """In the last window."""
    has_modulus: bool
    steering: Complexes


def advice(found: Findings) -> str:
    what = f"using {found.taps} taps for each antenna"
    what += ", and nulling IQ images" if found.has_images else ""
    return f"{what}, which gained {decibels(found.gain):.0f} dB over one tap" if found.gain else what


def direction_deg(steering: Complexes, waves: PlaneWaves) -> float:
    matches = np.abs(waves.vectors @ steering.conj()) ** 2
    return waves.in_view(waves.peak(matches, int(matches.argmax())))


def with_taps(one_tap: Status, found: Findings, waves: PlaneWaves) -> Status:
    """What one tap says of the signal no longer holds: it may not even hear it."""
    if found.sinr < 1:
        told = one_tap.advice if one_tap.state == NO_SIGNAL else ()
        return replace(
            one_tap, state=NO_SIGNAL, sinr_db=None, direction_deg=None, advice=(advice(found), *told)
        )
    return replace(
        one_tap,
        state=LOCKED if found.has_modulus or one_tap.state == LOCKED else FALLBACK,
        sinr_db=float(decibels(found.sinr)),
        direction_deg=direction_deg(found.steering, waves),
        advice=(advice(found),),
    )
