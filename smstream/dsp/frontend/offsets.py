"""Decides, from whatever is on the air, whether channels are out of step and by how much.

An offset of τ samples turns the phase between two channels by 2πτ across the band. A good array can
imitate that: emitters side by side make steps in phase, echoes make waves, and a periodic signal
correlates at every period. So an offset is believed only if

- the correlation has one clear peak,
- the slope is there within nearly every small part of the band, and not only between parts,
- the channels hardly correlate without it, or else it explains nearly all by which they differ, and
- undoing it makes the whole array more coherent.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.bad_snapshots import without_bad_snapshots

LONG_WINDOW = 32768
"""Snapshots that show an offset of 8192 either way, with room to spare."""

_FEWEST_SNAPSHOTS = 512
# Bins are cut down to this many times the median. The first limit lets a weak, wide signal outvote
# strong tones. The second lets a narrow signal outvote the noise beside it.
_BIN_LIMITS = (1.0, 30.0)
_BINS_ALIKE = 2.0  # neighbours that a Hann window makes one
_CHANCE_SIGMAS = 4.5
_BAND_BINS = 32
_DYNAMIC_RANGE = 4e-6  # below it lie the skirts of a clean tone, which would look like a wide signal
_WIDER_THAN_A_TONE = 4  # bands in a row
_WIDER_THAN_TONES = 0.1  # of the whole band, for a signal too weak to show in single bands
_PARTS = 12  # of the band that is occupied
_RIVAL, _RIVAL_IF_QUICK = 0.7, 0.4  # of the highest peak. A short window plays down the periods of a loop
_SMALL_BESIDE_PERIOD = 8
_AGREEING = 0.85  # share of the parts
_DECORRELATED = 0.6  # of the peak, without the offset
_UNEXPLAINED = 0.05  # of the channels' difference across the band
_SHARED = 0.2  # of the most that two channels could correlate
_LEAST_GAIN = 0.2  # in log det, or as a share of one channel's where the signals are weak
_FINEST = 0.02  # of a sample
# Receivers that are in step still differ by up to a sample or so, which a beamformer's taps absorb.
# An offset counts from this many samples, or else once the correlation falls to this share.
_HARMFUL_SAMPLES, _HARMFUL_CORRELATION = 1.8, 0.89

Care = Literal["quick", "usual", "fine"]


class Offsets(NamedTuple):
    late: Reals
    """Samples by which each channel is behind one of them. Zero unless there is proof."""
    known: Flags
    """Whether a channel was seen to be in step, or its offset was found."""
    on_air: bool
    """Whether the other channels share a signal all the same, such as a tone."""
    astray: bool = False
    """Whether one of them is out of step for certain, though several offsets fit."""


def find_offsets(snapshots: Complexes, *, care: Care = "usual") -> Offsets:
    """The offsets of the channels of (n, m) consecutive snapshots.

    A "quick" search calls channels in step only if that is plain to see. A "fine" one is for a capture of
    one source: it asks for no proof, and includes offsets that are too small to do harm.
    """
    m = snapshots.shape[1]
    best = Offsets(np.zeros(m), np.zeros(m, bool), False)
    x = without_bad_snapshots(snapshots)
    if np.count_nonzero(x.any(axis=1)) < _FEWEST_SNAPSHOTS:
        return best
    x = np.ascontiguousarray(x.T)
    x -= x.mean(axis=1, keepdims=True)
    levels = np.sqrt(np.einsum("ij,ij->i", x.view(float), x.view(float)) / len(snapshots))
    x = (x / np.where(levels > 0, levels, 1)[:, np.newaxis]).astype(np.complex64)
    spectra = _Spectra(x)
    # A channel of middling power is neither dead nor swamped. It may be the one that slipped, though.
    for pivot in np.roll(np.argsort(levels, kind="stable"), -(m // 2))[: min(m - 1, 2)]:
        found = _against(spectra, int(pivot), care)
        best = max(best, found, key=lambda each: (each.known.sum(), np.sum(each.late == 0), each.on_air))
        if best.known.all() and np.count_nonzero(best.late) <= m / 2:
            break
    if best.late.any() and care != "fine":
        # With several emitters the fractions may be off, and a slip is by whole samples.
        choices = (np.zeros(m), np.round(best.late), best.late)
        costs = _incoherence(x, choices)
        coherence = -costs.min() / (m - 1)
        least_gain = _LEAST_GAIN * min(coherence, 1)
        # A small offset that is real leaves far more of a strong signal than an echo does.
        is_small = np.abs(best.late).max() < _HARMFUL_SAMPLES
        costs += [-_LEAST_GAIN * coherence if is_small else -least_gain, 0, least_gain / 4]
        best = best._replace(late=choices[costs.argmin()])
        if not best.late.any():
            return best._replace(known=best.known & (np.abs(choices[2]) < 1))
    return best


class _Spectra:
    def __init__(self, x: Complexes, size: int | None = None) -> None:
        self.x, n = x, x.shape[1]
        self.size = size or (2 if n <= LONG_WINDOW // 2 else 1) << (n - 1).bit_length()
        self.values = np.fft.fft(x * _hann(n), self.size)
        self._powers = np.mean(self.values.real**2 + self.values.imag**2, axis=0)
        self._median = max(float(np.median(self._powers[::7])), _DYNAMIC_RANGE * n)
        self.bins_alike = _BINS_ALIKE * self.size / n

    def weights(self, limit: float) -> Reals:
        return 1 / np.maximum(self._powers, limit * self._median)


@lru_cache(maxsize=4)
def _hann(length: int) -> Reals:
    return np.hanning(length).astype(np.float32)


def _against(spectra: _Spectra, pivot: int, care: Care) -> Offsets:
    m = len(spectra.values)
    late, known = np.zeros(m), np.zeros(m, bool)
    astray = np.zeros(m, bool)
    for limit in {"quick": _BIN_LIMITS[:1], "usual": _BIN_LIMITS, "fine": _BIN_LIMITS[1:]}[care]:
        weights = spectra.weights(limit)
        for channel in np.flatnonzero(~known & (np.arange(m) != pivot)):
            offset = _offset(spectra, int(channel), pivot, weights, limit, care)
            if offset is not None and np.isnan(offset):
                astray[channel] = True
            elif offset is not None and (offset or not astray[channel]):
                late[channel], known[channel] = offset, True
    crosses = spectra.values[~known & (np.arange(m) != pivot)] * spectra.values[pivot].conj()
    on_air = all(np.abs(np.fft.fft(cross)).max() > _SHARED * np.abs(cross).sum() for cross in crosses)
    known[pivot] = known.any()
    return Offsets(late, known, on_air, bool((astray & ~known).any()))


def _offset(
    spectra: _Spectra, channel: int, pivot: int, weights: Reals, limit: float, care: Care
) -> float | None:
    """How late ``channel`` is: 0 if in step, NaN if several offsets fit but 0 does not, else None."""
    n, size = spectra.x.shape[1], spectra.size
    plain = spectra.values[channel] * spectra.values[pivot].conj()
    cross = plain * weights
    heights = np.abs(np.fft.ifft(cross, norm="forward"))
    whole = (int(heights.argmax()) + size // 2) % size - size // 2
    peak = heights[whole]
    if peak**2 <= _CHANCE_SIGMAS**2 * spectra.bins_alike * np.vdot(cross, cross).real or abs(whole) > n * 0.6:
        return None
    if whole:  # compare the stretches that hold the same signal
        ahead, behind = max(whole, 0), max(-whole, 0)
        cut = np.stack([spectra.x[channel, ahead : n - behind], spectra.x[pivot, behind : n - ahead]])
        pair = _Spectra(cut, size)
        parts = _Parts(pair.values[0], pair.values[1], pair.weights(limit), pair.bins_alike)
    else:
        parts = _Parts(spectra.values[channel], spectra.values[pivot], weights, spectra.bins_alike)
    if not parts.is_wide:
        return None
    fraction, uncertainty, unexplained = parts.fit_slope(whole)
    within, uncertainty_within = 0.0, np.inf
    if whole or abs(fraction) > max(uncertainty, _FINEST):  # steps between emitters may have tilted the line
        within, uncertainty_within = parts.slope_within()
        if abs(within - fraction) > uncertainty_within:
            fraction, uncertainty = within, uncertainty_within
    if care == "fine":  # what is within the uncertainty, or else within the peak's width, is rounded away
        offset, uncertainty = whole + fraction, np.clip(uncertainty, _FINEST, size / parts.occupied_bins)
        return float(next(each for each in (0, round(offset), offset) if abs(offset - each) <= uncertainty))
    offset = whole + (fraction if abs(fraction) > max(uncertainty, _FINEST) else 0.0)
    if not offset or not _is_harmful(plain, offset):
        return 0.0 if care != "quick" or peak > _SHARED * np.abs(cross).sum() else None
    agreeing, kept = parts.compare(offset - whole, offset, cross)
    decorrelated = heights[0] < _DECORRELATED * peak
    is_proven = decorrelated or unexplained < _UNEXPLAINED
    if abs(offset) < _HARMFUL_SAMPLES:  # emitters and echoes imitate a small offset most easily
        is_proven &= abs(whole + within) > uncertainty_within and (
            offset == whole or unexplained < _UNEXPLAINED
        )
    if agreeing > _AGREEING and is_proven and _has_no_rival(heights, whole, parts.occupied_bins, care):
        return offset
    if decorrelated and kept < _DECORRELATED and agreeing > _AGREEING:
        return np.nan
    is_in_doubt = care == "quick" or (decorrelated and (kept < _DECORRELATED or agreeing > _AGREEING))
    return None if is_in_doubt else 0.0


def _has_no_rival(heights: Reals, whole: int, occupied_bins: float, care: Care) -> bool:
    """A loop peaks once in each period. An offset that is small beside the period is then the likely one."""
    size = len(heights)
    rivals = np.flatnonzero(heights >= (_RIVAL_IF_QUICK if care == "quick" else _RIVAL) * heights[whole])
    distances = np.abs((rivals - whole + size // 2) % size - size // 2)
    distances = distances[distances > 2 * size / occupied_bins + 1]
    return not len(distances) or (care != "quick" and distances.min() > _SMALL_BESIDE_PERIOD * abs(whole))


def _is_harmful(cross: Complexes, offset: float) -> bool:
    if abs(offset) >= _HARMFUL_SAMPLES:
        return True
    undone = cross @ np.exp(2j * np.pi * offset * np.fft.fftfreq(len(cross)))
    return bool(abs(cross.sum()) < _HARMFUL_CORRELATION * abs(undone))


class _Parts:
    """Two channels that are within a few samples of each other, over small parts of the band."""

    def __init__(self, one: Complexes, other: Complexes, weights: Reals, bins_alike: float) -> None:
        self._spectra, self._weights = (one, other), weights
        self._cross = np.fft.fftshift(one * other.conj() * weights)
        size = len(self._cross)
        self._frequencies = np.arange(-size // 2, size // 2) / size
        chance = bins_alike * np.abs(self._cross) ** 2
        bands = self._cross.reshape(-1, _BAND_BINS).sum(axis=1)
        energy = max(np.vdot(bands, bands).real - chance.sum(), 0.1 * np.vdot(bands, bands).real, 1e-30)
        self.occupied_bins = min(_BAND_BINS * abs(bands.sum()) ** 2 / energy, size)
        shared = np.abs(bands) ** 2 > 3 * chance.reshape(-1, _BAND_BINS).sum(axis=1)
        run = round(_WIDER_THAN_A_TONE * bins_alike / _BINS_ALIKE)
        self.is_wide = abs(bands.sum()) ** 2 > _CHANCE_SIGMAS**2 / 2 * chance.sum() and (
            self.occupied_bins > _WIDER_THAN_TONES * size or np.convolve(shared, np.ones(run)).max() >= run
        )
        bins = int(max(self.occupied_bins / _PARTS, 8 * bins_alike))
        self._starts, self._width = np.arange(0, size, bins), bins / size
        self._chance = np.add.reduceat(chance, self._starts)

    def fit_slope(self, whole: int) -> tuple[float, float, float]:
        """The offset that remains, its uncertainty, and the share of the difference that the slope leaves."""
        one, other = (
            np.add.reduceat(np.fft.fftshift(np.abs(each) ** 2 * self._weights), self._starts) + 1e-20
            for each in self._spectra
        )
        sizes = np.abs(self._cross) + 1e-20
        centres = np.add.reduceat(sizes * self._frequencies, self._starts) / np.add.reduceat(
            sizes, self._starts
        )
        fraction = 0.0
        for _ in range(3):
            sums = self._sums(fraction)
            coherence = np.minimum(np.abs(sums) ** 2 / (one * other), 0.9999)
            trust = coherence / (1 - coherence) * self._is_shared(np.abs(sums) ** 2)
            if np.count_nonzero(trust) < 4:
                return 0.0, np.inf, 1.0
            trust /= trust.sum()
            # Nepers and radians: an echo tilts the gain as much as the phase.
            ratios = np.log(one / other) / 2 + 1j * np.angle(sums * np.conj(trust @ sums))
            ratios, turns = ratios - trust @ ratios, 2 * np.pi * (centres - trust @ centres)
            spread = trust @ turns**2
            step = -(trust @ (turns * ratios.imag)) / spread
            fraction += step
            if abs(step) < _FINEST / 4:
                break
        left = trust @ np.abs(ratios + 1j * step * turns) ** 2
        uncertainty = 3 * np.sqrt(left / spread * (trust @ trust))
        return (
            float(fraction),
            float(uncertainty),
            float(left / (left + spread * (whole + fraction) ** 2 + 1e-30)),
        )

    def slope_within(self) -> tuple[float, float]:
        """The offset that the parts show each by itself, and its uncertainty. Blunt, but blind to steps."""
        nudge = 0.15 / self._width
        early, middle, late = (np.abs(self._sums(each)) ** 2 for each in (-nudge, 0, nudge))
        bend = 2 * middle - early - late
        usable = self._is_shared(middle) & (bend > 0.05 * bend.max())
        if (count := np.count_nonzero(usable)) < 6:
            return 0.0, np.inf
        low, median, high = np.quantile(
            nudge * (late - early)[usable] / (2 * bend[usable]), [0.25, 0.5, 0.75]
        )
        return float(median), float(4 * (high - low) / np.sqrt(count))

    def compare(self, fraction: float, offset: float, unshifted: Complexes) -> tuple[float, float]:
        """The share of parts that gain on the ``unshifted`` cross-spectrum, and how much that keeps."""
        new = np.abs(self._sums(fraction)) ** 2
        unshifted = np.fft.fftshift(unshifted)
        own, other = (np.add.reduceat(np.abs(each), self._starts) for each in (self._cross, unshifted))
        old = np.abs(np.add.reduceat(unshifted, self._starts) * own / (other + 1e-20)) ** 2
        votes = np.sqrt(np.maximum(new, old)) * self._is_shared(np.maximum(new, old)) + 1e-30
        # A part that holds only a tone fits both alike, and must not count for the offset.
        expected_loss = 1 - np.sinc(min(abs(offset) * self._width, 1)) ** 2
        agreeing = votes[old < new * (1 - 0.15 * expected_loss)].sum() / (votes.sum() + 1e-20)
        return float(agreeing), float(np.sqrt((votes @ old) / (votes @ new + 1e-60)))

    def _is_shared(self, powers: Reals) -> Flags:
        """Parts above chance, in runs of three: noise alone lifts a single one now and then."""
        above = powers > 4 * self._chance
        middles = above & np.roll(above, 1) & np.roll(above, -1)
        return middles | np.roll(middles, 1) | np.roll(middles, -1)

    def _sums(self, offset: float) -> Complexes:
        turned = self._cross * np.exp(2j * np.pi * offset * self._frequencies) if offset else self._cross
        return np.add.reduceat(turned, self._starts).astype(complex)


def _incoherence(x: Complexes, choices: tuple[Reals, ...]) -> Reals:
    """log det of the channels' correlation matrix, with each choice of offsets undone."""
    costs = []
    for late in choices:
        starts = np.round(late).astype(int)
        length = max(x.shape[1] - int(np.ptp(starts)), 2)
        rows = np.stack(
            [np.roll(row, starts.min() - start)[:length] for row, start in zip(x, starts, strict=True)]
        )
        spectra = _Spectra(rows, 1 << (length - 1).bit_length())
        turns = np.exp(2j * np.pi * np.outer(late - starts, np.fft.fftfreq(spectra.size)))
        undone = spectra.values * turns * np.sqrt(spectra.weights(_BIN_LIMITS[-1]))
        covariance = undone @ undone.conj().T
        levels = np.sqrt(covariance.diagonal().real) + 1e-20
        costs.append(np.linalg.slogdet(covariance / np.outer(levels, levels) + 1e-6 * np.eye(len(x)))[1])
    return np.array(costs)
