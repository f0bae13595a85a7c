"""Real captures, and simple signals made without the product's own simulator."""

from functools import cache

import numpy as np

from tests.support.environment import shared
from tools.quality.captures import load, mix

LAGS_OF_59 = [682, 394, 269, 683, 0, 682, 682, 683, 682]


@cache
def capture(number):
    return load(shared("recordings"), number)


def mixture(wanted, other, excess_db):
    return mix(capture(wanted), capture(other), excess_db)


@cache
def made_capture(angle_deg, out_of_step=False):
    """A twin of those captures: shaped QPSK at 8 samples a symbol, on an uncalibrated line of nine."""
    rng, length = np.random.default_rng(angle_deg), 81_920
    pulses = np.zeros(length, complex)
    pulses[::8] = 1j ** rng.integers(4, size=length // 8)
    roll_off = np.clip((np.abs(np.fft.fftfreq(length)) * 8 - 0.325) / 0.35, 0, 1)
    signal = np.fft.ifft(np.fft.fft(pulses) * np.cos(np.pi / 2 * roll_off))
    gain_db, phase_deg = np.random.default_rng(0).normal(0, [[1], [15]], (2, 9))
    response = plane_wave(angle_deg, 9) * 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    late = np.stack([np.roll(signal, lag if out_of_step else 0) for lag in LAGS_OF_59], axis=1)
    return (0.1 * late / signal.std() * response + 0.005 * gaussian(rng, length, 9)).astype(np.complex64)


def gaussian(rng, *shape):
    """Unit power."""
    return (rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def band_noise(rng, length, width=0.25, centre=0.0, delays=(0,)):
    """One unit-power signal, as a column for each delay in samples."""
    frequencies = np.fft.fftfreq(length)
    spectrum = gaussian(rng, length) * (np.abs(frequencies - centre) <= width / 2) * np.sqrt(length / width)
    return np.fft.ifft(spectrum[:, None] * np.exp(-2j * np.pi * np.outer(frequencies, delays)), axis=0)


def tone(length, cycles_per_sample):
    return np.exp(2j * np.pi * cycles_per_sample * np.arange(length))[:, None]


def plane_wave(angle_deg, channels):
    """At a half-wavelength line, in the paper's angles."""
    return np.exp(-1j * np.pi * np.cos(np.radians(angle_deg)) * np.arange(channels))


def power_db(x):
    return 10 * np.log10(np.mean(np.abs(x) ** 2, dtype=float) + 1e-30)
