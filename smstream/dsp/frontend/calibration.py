"""Measures each channel's delay, gain and phase from a capture of one source."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.frontend.offsets import find_offsets
from smstream.errors import InputError
from smstream.settings import REQUIRED, Settings, setting

MAX_DELAY = 2**20

_FEWEST_SNAPSHOTS = 1024
_LEAST_CORRELATION = 0.1
_SECOND_SOURCE_SHARE = 0.02  # of the first source's power

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ChannelError(Settings):
    """How one channel differs from an ideal one. A calibration undoes this."""

    input: int = setting(REQUIRED, "The input channel, counted from 0.", at_least=0)
    delay: float = setting(REQUIRED, "Samples by which it is late.", at_least=-MAX_DELAY, at_most=MAX_DELAY)
    gain_db: float = setting(REQUIRED, "Its gain.", at_least=-120, at_most=120)
    phase_deg: float = setting(REQUIRED, "Its phase at the centre frequency.")

    @property
    def gain(self) -> complex:
        return complex(10 ** (self.gain_db / 20) * np.exp(1j * np.deg2rad(self.phase_deg)))


def measure_errors(snapshots: Complexes, expected: Complexes, inputs: Sequence[int]) -> list[ChannelError]:
    """The errors of the channels ``inputs``, whose (n, m) snapshots should have the response ``expected``.

    Delays and phases are relative to the earliest channel, and gains to their mean in dB.
    """
    x = without_bad_snapshots(snapshots)
    if (usable := np.count_nonzero(x.any(axis=1))) < _FEWEST_SNAPSHOTS:
        raise InputError(f"calibration needs {_FEWEST_SNAPSHOTS} snapshots of signal, but there are {usable}")
    delays = _delays(x)
    response = _response(_advanced(x, delays), inputs) / expected
    gains_db = 20 * np.log10(np.abs(response))
    phases_deg = np.angle(response / response[delays.argmin()], deg=True)
    return [
        ChannelError(input=channel, delay=delay, gain_db=round(gain, 2) + 0, phase_deg=round(phase, 1) + 0)
        for channel, delay, gain, phase in zip(
            inputs, delays, gains_db - gains_db.mean(), phases_deg, strict=True
        )
    ]


def band_limited(snapshots: Complexes, centre: float, width: float) -> Complexes:
    """Only what lies in a band, given in cycles per sample. The rate stays, and so do the delays."""
    outside = np.abs(np.fft.fftfreq(len(snapshots)) - centre) > width / 2
    # Without a taper, the capture's abrupt ends would spread strong signals into the band.
    taper = np.minimum(np.hanning(len(snapshots)) * 10, 1)[:, np.newaxis]
    spectra = np.fft.fft(without_bad_snapshots(snapshots) * taper, axis=0)
    spectra[outside] = 0
    return np.fft.ifft(spectra, axis=0)


def _delays(x: Complexes) -> Reals:
    found = find_offsets(x, care="fine")
    if not found.known.any():
        log.warning("the channels share no wideband signal, so their delays are unknown and left at 0")
    return np.round(found.late - found.late.min(), 3)


def _advanced(x: Complexes, delays: Reals) -> Complexes:
    """The channels in step, without the end, where the later ones have run out."""
    turns = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(len(x)), delays))
    return np.fft.ifft(np.fft.fft(x, axis=0) * turns, axis=0)[: len(x) - int(np.ceil(delays.max()))]


def _response(x: Complexes, inputs: Sequence[int]) -> Complexes:
    """Each channel's complex gain towards the one source."""
    varying = x - x.mean(axis=0)  # DC offsets are the receiver's own
    levels = np.maximum(varying.std(axis=0), 1e-9 * np.abs(x).max())
    varying /= levels
    covariance = varying.T @ varying.conj() / len(x)
    fit = _rank_one_fit(covariance)
    shared = np.abs(fit) * np.abs(fit).max()  # each channel's correlation with the best one
    if np.sort(shared)[-2] < _LEAST_CORRELATION:
        raise InputError("the channels share no signal; capture one strong source, away from DC")
    if shared.min() < _LEAST_CORRELATION:
        problem = f"channel {inputs[shared.argmin()]} does not receive the source"
        raise InputError(f"{problem}; check its cable, or leave it out with --channel-map")
    unexplained = covariance - np.outer(fit, fit.conj())
    np.fill_diagonal(unexplained, 0)
    if np.linalg.norm(unexplained, 2) > _SECOND_SOURCE_SHARE * np.vdot(fit, fit).real:
        log.warning("the capture seems to hold a second source or an echo, which spoils a calibration")
    return fit * levels


def _rank_one_fit(covariance: Complexes) -> Complexes:
    """h such that h hᴴ fits all but the diagonal, where each channel's noise lies."""
    refilled = covariance - np.diag(covariance.diagonal())
    for _ in range(30):
        powers, vectors = np.linalg.eigh(refilled)
        fit = vectors[:, -1] * np.sqrt(max(powers[-1], 0))
        np.fill_diagonal(refilled, np.abs(fit) ** 2)
    return fit
