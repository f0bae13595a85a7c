"""Measures how many samples each channel is behind the others, from a capture of one source."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.bad_snapshots import without_bad_snapshots

_CHANCE_SIGMAS = 4.5  # of a correlation between unrelated channels; zero padding hides a factor of √2
_BANDS = 1024  # most points through which the slope of phase is fitted
_SMALLEST_FRACTION = 0.02  # of a sample


class Lag(NamedTuple):
    whole: int
    """Where the correlation with the reference channel peaks."""
    is_sharp: bool
    """Whether that peak is above chance. For noise it is not, nor for a tone, which fits any lag."""


class Correlations:
    """The cross-correlation of each channel of (n, m) snapshots with the strongest one."""

    def __init__(self, snapshots: Complexes) -> None:
        x = without_bad_snapshots(snapshots)
        x -= x.mean(axis=0)
        power = np.mean(np.abs(x) ** 2, axis=0)
        self.reference = int(power.argmax())
        self._reach = len(x) // 2
        self._spectra = np.fft.fft(x.T / np.sqrt(np.where(power > 0, power, 1))[:, np.newaxis], 2 * len(x))
        self._frequencies = np.fft.fftfreq(2 * len(x))

    def lag(self, channel: int) -> Lag:
        cross = self._cross(channel)
        lags = np.arange(-self._reach, self._reach + 1)
        heights = np.abs(np.fft.ifft(cross, norm="forward"))[lags]
        chance = np.sqrt(2 * np.sum(np.abs(cross) ** 2))
        return Lag(int(lags[heights.argmax()]), bool(heights.max() > _CHANCE_SIGMAS * chance))

    def exact_lag(self, channel: int, whole: int) -> float:
        """Refine a lag by the slope of phase over frequency. What is within the error is rounded away."""
        undone = np.fft.fftshift(self._cross(channel) * self._undo(whole))
        starts = np.arange(0, len(undone), max(len(undone) // _BANDS, 16))
        bands, centres = np.add.reduceat(undone, starts), np.fft.fftshift(self._frequencies)[starts]
        strong = np.abs(bands) > 0.1 * np.abs(bands).max()
        if strong.sum() < 5:
            return 0.0 if abs(whole) < _BANDS / 50 else float(whole)
        turns = np.angle(bands[strong] * np.conj(undone.sum())) / (2 * np.pi)
        fit, errors = np.polyfit(centres[strong], turns, 1, w=np.sqrt(np.abs(bands[strong])), cov=True)
        lag, doubt = whole - fit[0], max(4 * np.sqrt(errors[0, 0]), _SMALLEST_FRACTION)
        return float(next(value for value in (0, round(lag), lag) if abs(lag - value) <= doubt))

    def _cross(self, channel: int) -> Complexes:
        return self._spectra[channel] * self._spectra[self.reference].conj()

    def _undo(self, lag: int) -> Complexes:
        return np.exp(2j * np.pi * self._frequencies * lag)
