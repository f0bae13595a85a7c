"""Endless test signals of unit mean power, each yielded in pieces of whatever size suits it."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray

from smstream.array_types import Reals, Samples

Pieces = Iterator[NDArray[Any]]

_PIECE = 4096
_BPSK = np.array([1, -1], np.complex64)
_QPSK = (np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / np.sqrt(2)).astype(np.complex64)
_ROLL_OFF, _PULSE_SYMBOLS = 0.35, 16
_GMSK_BT, _GMSK_SYMBOLS = 0.3, 5
_FM_DEVIATION, _FM_SYMBOLS_PER_VALUE = 0.1, 4
_OFDM_SIZE, _OFDM_PREFIX, _OFDM_CARRIERS = 64, 16, np.r_[-26:0, 1:27]


def gaussian(rng: Generator, *shape: int) -> Samples:
    """Circular complex Gaussian noise of unit power."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)


def _bpsk(rng: Generator, samples_per_symbol: int) -> Pieces:
    return (np.repeat(symbols, samples_per_symbol) for symbols in _symbols(rng, _BPSK, samples_per_symbol))


def _qpsk(rng: Generator, samples_per_symbol: int) -> Pieces:
    return (np.repeat(symbols, samples_per_symbol) for symbols in _symbols(rng, _QPSK, samples_per_symbol))


def _shaped_qpsk(rng: Generator, samples_per_symbol: int) -> Pieces:
    return _band_limited(_symbols(rng, _QPSK, samples_per_symbol), samples_per_symbol)


def _noise(rng: Generator, samples_per_symbol: int) -> Pieces:
    values = (gaussian(rng, _per_piece(samples_per_symbol)) for _ in itertools.count())
    return _band_limited(values, samples_per_symbol)


def _tone(rng: Generator, samples_per_symbol: int) -> Pieces:
    return itertools.repeat(np.ones(_PIECE, np.complex64))


def _gmsk(rng: Generator, samples_per_symbol: int) -> Pieces:
    """Each bit turns the phase by a quarter cycle, smoothly."""
    time = _pulse_times(_GMSK_SYMBOLS - 1, samples_per_symbol)
    bell = np.exp(-2 * (np.pi * _GMSK_BT * time) ** 2 / np.log(2))
    # A running sum over one symbol: the bell convolved with the bit's rectangle.
    rising = np.cumsum(bell) / bell.sum()
    pulse = np.r_[rising, np.ones(samples_per_symbol)] - np.r_[np.zeros(samples_per_symbol), rising]
    bits = _symbols(rng, _BPSK.real, samples_per_symbol)
    return _frequency_modulated(_interpolated(bits, pulse / (4 * samples_per_symbol), samples_per_symbol))


def _fm(rng: Generator, samples_per_symbol: int) -> Pieces:
    """Noise as the message, in the proportions of voice radio. It fits a channel of one symbol rate."""
    deviation = _FM_DEVIATION * np.sqrt(2) / samples_per_symbol
    message = _noise(rng, _FM_SYMBOLS_PER_VALUE * samples_per_symbol)
    return _frequency_modulated(deviation * piece.real for piece in message)


def _ofdm(rng: Generator, samples_per_symbol: int) -> Pieces:
    """QPSK on 52 of 64 carriers with a cyclic prefix, as in Wi-Fi."""

    def symbols() -> Pieces:
        spectra = np.zeros((_per_piece(_OFDM_SIZE * samples_per_symbol), _OFDM_SIZE), np.complex64)
        while True:
            spectra[:, _OFDM_CARRIERS] = rng.choice(_QPSK, (len(spectra), len(_OFDM_CARRIERS)))
            bodies = np.fft.ifft(spectra) * (_OFDM_SIZE / np.sqrt(len(_OFDM_CARRIERS)))
            yield np.hstack([bodies[:, -_OFDM_PREFIX:], bodies]).astype(np.complex64).ravel()

    return _band_limited(symbols(), samples_per_symbol, roll_off=0.15)


class Waveform(NamedTuple):
    pieces: Callable[[Generator, int], Pieces]
    samples_per_symbol: int
    """The default."""


WAVEFORMS = {
    "bpsk": Waveform(_bpsk, 1),
    "qpsk": Waveform(_qpsk, 1),
    "shaped-qpsk": Waveform(_shaped_qpsk, 8),
    "gmsk": Waveform(_gmsk, 4),
    "fm": Waveform(_fm, 4),
    "tone": Waveform(_tone, 1),
    "noise": Waveform(_noise, 1),
    "ofdm": Waveform(_ofdm, 1),
}


def _per_piece(samples_each: int) -> int:
    return max(1, _PIECE // samples_each)


def _symbols(rng: Generator, alphabet: NDArray[Any], samples_per_symbol: int) -> Pieces:
    while True:
        yield alphabet[rng.integers(len(alphabet), size=_per_piece(samples_per_symbol))]


def _pulse_times(symbols: int, samples_per_symbol: int) -> Reals:
    return np.arange(symbols * samples_per_symbol) / samples_per_symbol - symbols / 2


def _band_limited(values: Pieces, samples_per_symbol: int, roll_off: float = _ROLL_OFF) -> Pieces:
    """Root-raised-cosine interpolation, which keeps the power."""
    if samples_per_symbol == 1:
        return values
    time = _pulse_times(_PULSE_SYMBOLS, samples_per_symbol)
    # This form of the pulse has no singular points.
    edges = sum(np.cos(np.pi * (time + side)) * np.sinc(roll_off * time + side) for side in (0.25, -0.25))
    pulse = (1 - roll_off) * np.sinc((1 - roll_off) * time) + roll_off * edges
    return _interpolated(values, pulse * np.sqrt(samples_per_symbol / np.sum(pulse**2)), samples_per_symbol)


def _interpolated(values: Pieces, pulse: Reals, samples_per_symbol: int) -> Pieces:
    """One ``pulse`` per value, as a polyphase filter that starts already full."""
    phases = np.ascontiguousarray(pulse.reshape(-1, samples_per_symbol)[::-1])  # double, as in synthesis.py
    span = len(phases)
    held = next(values)
    while True:
        if len(held) >= span:
            yield (np.ascontiguousarray(sliding_window_view(held, span)) @ phases).ravel().astype(held.dtype)
        held = np.concatenate([held[1 - span :], next(values)])


def _frequency_modulated(cycles_per_sample: Pieces) -> Pieces:
    last = 0.0
    for piece in cycles_per_sample:
        cycles = last + np.cumsum(piece, dtype=float)
        last = cycles[-1] % 1
        yield phasors(cycles)


def phasors(cycles: Reals) -> Samples:
    """exp(j 2π cycles). Whole turns go first, so that fast single-precision sines are accurate."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(len(angle), np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result
