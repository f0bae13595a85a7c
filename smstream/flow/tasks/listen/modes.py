"""The usual channel of each mode, and a guess at the mode of a station."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes


class Channel(NamedTuple):
    width_hz: float
    raster_hz: float
    """It divides the usual channel spacings, so rounding to it finds the true frequency."""


CHANNELS = {
    "am": Channel(9_000, 1_000),
    "fm": Channel(12_500, 1_250),
    "wfm": Channel(200_000, 25_000),
    "usb": Channel(6_000, 500),  # a tuner is centred on the carrier, so it must reach 3 kHz to each side
    "lsb": Channel(6_000, 500),
}
LOWEST_VOICE_HZ = 300

_WIDEST_NARROW_FM_HZ, _WIDEST_SSB_HZ = 50e3, 4.5e3
_AIR_BAND_HZ, _HF_TOP_HZ, _LSB_BELOW_HZ = (108e6, 137e6), 30e6, 10e6
# The share of the modulation's power that is in the envelope: 1 for AM, 0 for FM, and between 0.21 and 0.5
# for what leaves the question open, which is SSB, noise, or a silent carrier in noise.
_AM_SHARE, _FM_SHARE = 0.7, 0.1
_STEADY_ENVELOPE = 0.05  # its variance over the power, as for a carrier 10 dB above the noise
_PADDING = 16  # so that a carrier between two bins loses under 0.4% of its power


def guess_mode(y: Complexes, width_hz: float, frequency_hz: float | None) -> str:
    """From a stretch ``y`` of the station's channel, and from the band plan where that does not tell."""
    if width_hz > _WIDEST_NARROW_FM_HZ:
        return "wfm"
    power, envelope = np.mean(np.abs(y) ** 2), np.var(np.abs(y))
    carrier = (np.abs(np.fft.fft(y, _PADDING * len(y))).max() / len(y)) ** 2
    if envelope > _AM_SHARE * (power - carrier):
        return "am"
    if envelope < _FM_SHARE * (power - carrier):
        return "fm"
    frequency_hz = frequency_hz or np.inf
    if width_hz < _WIDEST_SSB_HZ and envelope > _STEADY_ENVELOPE * power:
        return "lsb" if frequency_hz < _LSB_BELOW_HZ else "usb"
    return "am" if frequency_hz < _HF_TOP_HZ or _AIR_BAND_HZ[0] < frequency_hz < _AIR_BAND_HZ[1] else "fm"
