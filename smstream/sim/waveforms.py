"""Endless test signals of unit mean power, each yielded in pieces of whatever size suits it."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray

from smstream.array_types import Integers, Reals, Samples

Pieces = Iterator[NDArray[Any]]

_PIECE = 4096
_BPSK = np.array([1, -1], np.complex64)
_QPSK = (np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / np.sqrt(2)).astype(np.complex64)
_ROLL_OFF, _PULSE_SYMBOLS = 0.35, 16
_GMSK_BT, _GMSK_SYMBOLS = 0.3, 5
_FM_DEVIATION, _FM_SYMBOLS_PER_VALUE = 0.1, 4
_OFDM_SIZE, _OFDM_PREFIX, _OFDM_CARRIERS = 64, 16, np.r_[-26:0, 1:27]
_QAM16 = (np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / np.sqrt(10)).astype(np.complex64)
_OOK = np.sqrt(np.array([0, 0, 0, 2.5, 2.5], np.complex64))

# From here on, frequencies are in symbol rates and times are in symbols.
_FLAT_WIDTH, _FLAT_SYMBOLS, _FLAT_KAISER_BETA = 0.8, 96, 9.0
_SPEECH_BAND, _SYLLABLE, _PAUSE_LEVEL = (0.05, 0.47), 500, 0.15
# E[(c + max(z, 0))²] for a standard normal z.
_SYLLABLE_POWER = _PAUSE_LEVEL**2 + 2 * _PAUSE_LEVEL / np.sqrt(2 * np.pi) + 0.5
_SPEECH_PEAK = 5.8  # times the RMS: one sample in a thousand is above it
_AM_DEPTH = 0.9
_FSK_DEVIATION, _FSK_BURST, _FSK_PERIOD = 2 / np.pi, 312, 1125
_PULSE_LENGTH, _PULSE_PERIOD = 20, 120
_SWEEP_WIDTH, _SWEEP_PERIOD = 0.8, 700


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


def _qam16(rng: Generator, samples_per_symbol: int) -> Pieces:
    return _band_limited(_symbols(rng, _QAM16, samples_per_symbol), samples_per_symbol)


def _ook(rng: Generator, samples_per_symbol: int) -> Pieces:
    return (np.repeat(symbols, samples_per_symbol) for symbols in _symbols(rng, _OOK, samples_per_symbol))


def _fsk_bursts(rng: Generator, samples_per_symbol: int) -> Pieces:
    bits = _symbols(rng, _BPSK.real, samples_per_symbol)
    steps = (np.repeat(piece * (_FSK_DEVIATION / samples_per_symbol), samples_per_symbol) for piece in bits)
    on, period = _FSK_BURST * samples_per_symbol, _FSK_PERIOD * samples_per_symbol
    return _gated(_frequency_modulated(steps), on, period, start=0)


def _pulsed_noise(rng: Generator, samples_per_symbol: int) -> Pieces:
    on, period = _PULSE_LENGTH * samples_per_symbol, _PULSE_PERIOD * samples_per_symbol
    return _gated(_noise(rng, samples_per_symbol), on, period, start=int(rng.integers(period)))


def _sweep(rng: Generator, samples_per_symbol: int) -> Pieces:
    """It starts anywhere in its cycle, so that two sweeps are two signals."""
    period = _SWEEP_PERIOD * samples_per_symbol
    times = (first + np.arange(_PIECE) for first in itertools.count(int(rng.integers(period)), _PIECE))
    return _frequency_modulated(
        (t % period / period - 0.5) * _SWEEP_WIDTH / samples_per_symbol for t in times
    )


def _flat_noise(rng: Generator, samples_per_symbol: int, width: float = _FLAT_WIDTH) -> Pieces:
    """Noise with a flat top and steep sides, as it leaves a receiver's filter."""
    time = _pulse_times(_FLAT_SYMBOLS, samples_per_symbol)
    pulse = np.sinc(width * time) * np.kaiser(len(time) + 1, _FLAT_KAISER_BETA)[:-1]
    values = (gaussian(rng, _per_piece(samples_per_symbol)) for _ in itertools.count())
    return _interpolated(values, pulse * np.sqrt(samples_per_symbol / np.sum(pulse**2)), samples_per_symbol)


def _ssb(rng: Generator, samples_per_symbol: int) -> Pieces:
    """The upper sideband of a stand-in for speech: noise in the voice band that comes in syllables."""
    low, high = _SPEECH_BAND
    syllable = _SYLLABLE * samples_per_symbol
    levels, passed = rng.standard_normal(2), 0
    for times, piece in _timed(_flat_noise(rng, samples_per_symbol, high - low)):
        number, within = np.divmod(times, syllable)
        levels = np.r_[
            levels[number[0] - passed :], rng.standard_normal(number[-1] + 2 - passed - len(levels))
        ]
        passed = number[0]
        # This cross-fade between random levels keeps their variance.
        fade = np.pi / 2 * within / syllable
        level = np.cos(fade) * levels[number - passed] + np.sin(fade) * levels[number - passed + 1]
        envelope = (_PAUSE_LEVEL + np.maximum(level, 0)) / np.sqrt(_SYLLABLE_POWER)
        yield piece * envelope.astype(np.float32) * phasors(times * ((low + high) / 2 / samples_per_symbol))


def _am(rng: Generator, samples_per_symbol: int) -> Pieces:
    rms = np.sqrt(1 + (_AM_DEPTH / _SPEECH_PEAK) ** 2 / 2)
    for speech in _ssb(rng, samples_per_symbol):
        yield ((1 + _AM_DEPTH * np.clip(speech.real / _SPEECH_PEAK, -1, 1)) / rms).astype(np.complex64)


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
    "qam16": Waveform(_qam16, 4),
    "am": Waveform(_am, 5),
    "ssb": Waveform(_ssb, 5),
    "ook": Waveform(_ook, 64),
    "fsk-bursts": Waveform(_fsk_bursts, 8),
    "flat-noise": Waveform(_flat_noise, 1),
    "pulsed-noise": Waveform(_pulsed_noise, 1),
    "sweep": Waveform(_sweep, 1),
}


def _per_piece(samples_each: int) -> int:
    return max(1, _PIECE // samples_each)


def _symbols(rng: Generator, alphabet: NDArray[Any], samples_per_symbol: int) -> Pieces:
    while True:
        yield alphabet[rng.integers(len(alphabet), size=_per_piece(samples_per_symbol))]


def _timed(pieces: Pieces, start: int = 0) -> Iterator[tuple[Integers, NDArray[Any]]]:
    """Each piece with the times of its samples."""
    for piece in pieces:
        yield np.arange(start, start + len(piece)), piece
        start += len(piece)


def _gated(pieces: Pieces, on: int, period: int, start: int) -> Pieces:
    """On for the first part of each period, and stronger by as much as keeps the mean power."""
    gain = np.float32(np.sqrt(period / on))
    return (piece * gain * (times % period < on) for times, piece in _timed(pieces, start))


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
