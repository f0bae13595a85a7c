"""Measures one output as it goes by: its power, SINR, band, duty cycle and direction, and when it is on."""

import numpy as np

from smstream.array_types import Flags, Reals, Samples

_BLOCK = 8  # samples that are on or off together
_ABOVE_NOISE, _BELOW_PEAK = 3.0, 0.01  # the power of a block that is on
_PAUSE = 1024  # samples of silence that end a burst, while there are few bursts
_MOST_BURSTS = 1000
_BINS, _SEGMENTS = 1024, 32
_NEWS = 0.2  # share of all the energy so far that calls for another spectrum
_TAPER = (np.sqrt(8 / 3 / _BINS) * np.sin(np.pi * (np.arange(_BINS) + 0.5) / _BINS) ** 2).astype(np.float32)
_OCCUPIED = 0.99
_TENTHS = 3600  # of a degree, in a circle


class Meter:
    """Its memory is bounded: when there are too many bursts, those with short pauses are joined."""

    def __init__(self) -> None:
        self.signal = self.noise = self.at_antenna = 0.0
        """Energies: two of the output, and the signal's at one antenna."""
        self.samples_on = 0
        self.bursts = np.zeros((0, 2), np.int64)
        """The start and the end of each."""
        self._pause = _PAUSE
        self._spectrum, self._spectrum_noise = np.zeros(_BINS), 0.0
        self._unexamined = 0.0  # energy since the last spectrum
        self._directions = np.zeros(_TENTHS)

    def add_silence(self, y: Samples) -> None:
        self.noise += _block_powers(y).sum() * _BLOCK

    def add(
        self, y: Samples, start: int, noise: float, to_antenna: float, direction_deg: float | None
    ) -> None:
        """``noise`` is its energy in ``y``, and ``to_antenna`` the signal's power at an antenna over y's."""
        powers = _block_powers(y)
        energy = powers.sum() * _BLOCK
        self.noise += min(noise, energy)
        if energy <= noise:
            return
        self.signal += energy - noise
        self.at_antenna += (energy - noise) * to_antenna
        floor, level = noise / len(y), powers @ powers / powers.sum()
        on = powers > max(min(_ABOVE_NOISE * floor, (floor + level) / 2), _BELOW_PEAK * level)
        self.samples_on += _BLOCK * int(np.count_nonzero(on))
        self._add_bursts(on, start)
        self._unexamined += energy
        if self._unexamined > min(_NEWS * self.signal, 16 * energy):
            self._add_spectrum(y, powers, noise / len(y))
        if direction_deg is not None:
            self._directions[round(direction_deg * 10) % _TENTHS] += energy - noise

    @property
    def band(self) -> tuple[float, float]:
        """The edges that hold 99% of the signal's power, in cycles per sample."""
        spectrum, floor = np.fft.fftshift(self._spectrum), self._spectrum_noise
        above = np.where(spectrum > 2 * floor, spectrum - floor, 0)
        if not above.any():
            return -0.5, 0.5
        tail = (1 - _OCCUPIED) / 2
        low, high = np.searchsorted(np.cumsum(above) / above.sum(), [tail, 1 - tail])
        return max(float(low - 0.5) / _BINS - 0.5, -0.5), float(high + 0.5) / _BINS - 0.5

    @property
    def direction_deg(self) -> float | None:
        """The median, by energy, from 0 to 360."""
        if not self._directions.any():
            return None
        opposite = int(self._directions.argmax()) + _TENTHS // 2
        total = np.cumsum(np.roll(self._directions, -opposite))
        return (int(np.searchsorted(total, total[-1] / 2)) + opposite) % _TENTHS / 10

    def _add_bursts(self, on: Flags, start: int) -> None:
        lasting = np.zeros(len(on), bool)
        lasting[1:-1] = on[:-2] & on[1:-1] & on[2:]  # noise alone switches a block on now and then
        runs = np.flatnonzero(lasting[1:] != lasting[:-1]).reshape(-1, 2) + np.array([0, 2])
        self.bursts = np.concatenate([self.bursts, start + _BLOCK * runs])
        while len(self.bursts) > 1:
            edges = self.bursts.ravel()
            kept = np.ones(len(edges), bool)
            kept[1:-1] = np.repeat(edges[2::2] - edges[1:-1:2] > self._pause, 2)
            self.bursts = edges[kept].reshape(-1, 2)
            if len(self.bursts) <= _MOST_BURSTS:
                return
            self._pause *= 2

    def _add_spectrum(self, y: Samples, powers: Reals, noise_power: float) -> None:
        """From segments that are drawn in proportion to their energy, so that no burst is missed."""
        shares = (np.arange(_SEGMENTS) + 0.5) / _SEGMENTS
        centres = _BLOCK * np.searchsorted(np.cumsum(powers), shares * powers.sum())
        padded = np.pad(y, (0, _BINS - len(y))) if len(y) < _BINS else y
        starts = np.clip(centres - _BINS // 2, 0, len(padded) - _BINS)
        segments = np.lib.stride_tricks.sliding_window_view(padded, _BINS)[starts]
        spectrum = np.mean(np.abs(np.fft.fft(segments * _TAPER)).astype(float) ** 2, axis=0)
        if spectrum.any():
            weight, self._unexamined = self._unexamined / spectrum.mean(), 0.0
            self._spectrum += weight * spectrum
            self._spectrum_noise += weight * noise_power


def _block_powers(y: Samples) -> Reals:
    blocks = y[: len(y) // _BLOCK * _BLOCK].view(np.float32).reshape(-1, 2 * _BLOCK)
    return np.einsum("ij,ij->i", blocks, blocks).astype(float) / _BLOCK
