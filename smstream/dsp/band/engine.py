"""The looks at the whole band: a filter bank, with weights of its own in every bin.

::

    x ─► analysis ─► a block of cells ─► held for one block ─► weights ─► synthesis ─► y
                          └─► covariances ─► background ─► stations ┘

The weights at each border between two blocks come from both of those blocks, and fade linearly into
the next. So they are ready for the first sample of a burst, and never step.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from smstream.array_types import Complexes, Samples
from smstream.dsp.band import kernels, spectra
from smstream.dsp.band.background import Background, invertible
from smstream.dsp.band.weights import StationWeights, power_inversion
from smstream.dsp.decibels import decibels
from smstream.dsp.interface import RUNNING, BeamOutput, Engine, State, Status
from smstream.dsp.looks import ALL

_BLOCK_S = 0.11  # the delay is two blocks and half a frame, which must stay under a quarter of a second
_ASSUMED_RATE_HZ = 192e3
_LONGEST_BLOCK = 2**18  # snapshots, which bounds the memory
_FEWEST_BINS, _MOST_CELLS = 16, 16_384  # the second is bins times antennas, which bounds the work of a block
_FRAMES_PER_ANTENNA, _FEWEST_FRAMES = 2, 32  # in a block
_SPREAD_BINS, _SPREAD_FRAMES = 1024, 4  # below the noise, each bin's own covariance is inverted: more frames
_CHUNK = 8  # frames that are transformed together, and stay in the processor's cache


def _layout(m: int, look: str, rate_hz: float | None) -> tuple[int, int]:
    """The frames of a block, and the bins."""
    length = int(min(_BLOCK_S * (rate_hz or _ASSUMED_RATE_HZ), _LONGEST_BLOCK))
    frames, most_bins = max(_FEWEST_FRAMES, _FRAMES_PER_ANTENNA * m), _MOST_CELLS // m
    if look != ALL:
        frames, most_bins = _SPREAD_FRAMES * frames, min(most_bins, _SPREAD_BINS)
    bins = 1 << max(min(2 * length // frames, most_bins), _FEWEST_BINS).bit_length() - 1
    return max(2 * length // bins, frames) if look == ALL else frames, bins


class BandEngine(Engine):
    """Its blocks follow the rate that it knows at its first snapshot."""

    def __init__(self, m: int, look: str, rate_hz: float | None) -> None:
        self._m, self._look = m, look
        self._allocate(*_layout(m, look, rate_hz))

    def _allocate(self, frames: int, bins: int) -> None:
        m, self._hop = self._m, bins // 2
        self._block = frames * self._hop
        self.delay = 2 * self._block + self._hop
        self._counts = np.zeros((), [(name, np.int64) for name in ("snapshots", "bad", "frames", "bin")])
        """Snapshots so far and the bad ones, the frames behind `_sums`, and the output's strongest bin."""
        self._fall_db = np.full((), np.nan)
        self._input = np.zeros((m, self._hop + self._block), np.complex64)
        self._output = np.zeros(self._block + self._hop, np.complex64)
        self._held, self._cells = np.zeros((2, frames, m, bins), np.complex64)
        self._sums = np.zeros((m, m, bins), np.complex64)
        self._weights = np.zeros((m, bins), np.complex64)
        self._weights[0] = 1
        self._stations = StationWeights(bins, m)

    @property
    def weights(self) -> Samples:
        """Those of the strongest bin."""
        return self._weights[:, self._counts["bin"] % self._weights.shape[1]].copy()

    @property
    def steering(self) -> Complexes:
        steering = self._stations.steering[self._counts["bin"] % self._weights.shape[1]]
        return steering / np.linalg.norm(steering)

    @property
    def status(self) -> Status:
        fall = f"the noise floor fell by {max(self._fall_db, 0):.0f} dB from that of the quietest antenna"
        advice = () if np.isnan(self._fall_db) else (fall,)
        return Status(RUNNING, bad_samples=int(self._counts["bad"]), advice=advice)

    def set_rate(self, rate_hz: float | None) -> None:
        if not self._counts["snapshots"]:
            self._allocate(*_layout(self._m, self._look, rate_hz))

    def follow(self, earlier: Engine) -> None:
        """The samples on their way come out as they would have. Only the stations are forgotten."""
        if isinstance(earlier, BandEngine) and (earlier._look == self._look or earlier.delay == self.delay):
            self.set_state(earlier._state_arrays())
            self._stations = StationWeights(*self._stations.steering.shape)
            self._counts["bad"] = 0

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        held = state.get("band.held", self._held)
        if held.ndim == 3 and held.size and held.shape[1] == self._m and held.shape[2] % _FEWEST_BINS == 0:
            self._allocate(*held.shape[::2])
        super().set_state(state)

    def _state_arrays(self) -> State:
        own = {name: getattr(self, f"_{name}") for name in _SAVED}
        return {f"band.{name}": values for name, values in (own | vars(self._stations)).items()}

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        out.gamma[:] = done = 0
        while done < len(x):
            filled = int(self._counts["snapshots"]) % self._block
            count = min(len(x) - done, self._block - filled)
            self._counts["bad"] += kernels.store(x[done : done + count], self._input, self._hop + filled)
            out.y[done : done + count] = self._output[filled : filled + count]
            self._counts["snapshots"] += count
            done += count
            if filled + count == self._block:
                self._finish_block(frozen)

    def _finish_block(self, frozen: bool) -> None:
        sums, frames = self._analyse()
        earlier = self._weights.copy()
        if not frozen:
            self._design(self._sums + sums, int(self._counts["frames"]) + frames)
        self._synthesise(earlier)
        self._sums, self._counts["frames"] = sums, frames
        self._held, self._cells = self._cells, self._held
        self._input[:, : self._hop] = self._input[:, -self._hop :]

    def _analyse(self) -> tuple[Samples, int]:
        """Fill `_cells`. Returns their sums of x xᴴ, and the number of frames in those."""
        bins, sums = 2 * self._hop, np.zeros_like(self._sums)
        frames = np.lib.stride_tricks.sliding_window_view(self._input.view(np.float32), 2 * bins, axis=1)
        frames, window = frames[:, ::bins].swapaxes(0, 1), np.repeat(spectra.window(bins), 2)
        # Where a stream starts or stops, the cut spreads every station over the band.
        is_whole = frames[:, :, :_FEWEST_BINS].any(axis=(1, 2)) & frames[:, :, -_FEWEST_BINS:].any(
            axis=(1, 2)
        )
        for first in range(0, len(frames), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            cells = self._cells[chunk]
            np.multiply(frames[chunk], window, out=cells.view(np.float32))
            spectra.transform_in_place(cells)
            kernels.add_products(cells if is_whole[chunk].all() else cells[is_whole[chunk]], sums)
        return sums, int(is_whole.sum())

    def _design(self, sums: Samples, frames: int) -> None:
        lower = sums.transpose(2, 0, 1).astype(complex, order="C") / (max(frames, 1) * self._hop)
        if frames < len(self._cells) - 1 or not 0 < np.abs(lower).max() < np.inf:
            return
        covariances = invertible(lower + np.tril(lower, -1).conj().swapaxes(1, 2))
        background = Background(covariances, frames)
        if self._look == ALL:
            weights, counted = self._stations.update(covariances, background, frames), background.is_quiet
        else:
            weights, counted = power_inversion(covariances, background), np.ones(len(lower), bool)
        self._weights[...] = weights.T
        after = np.einsum("ki,ki->k", weights.conj(), np.einsum("kij,kj->ki", covariances, weights)).real
        before = np.einsum("kii->ki", covariances).real[counted].mean(0).min()
        self._fall_db[...], self._counts["bin"] = decibels(before / after[counted].mean()), after.argmax()

    def _synthesise(self, earlier: Samples) -> None:
        """Turn the held block into `_output`, by weighted overlap-add."""
        frames, _, bins = self._held.shape
        shares, change = (np.arange(frames, dtype=np.float32) + 0.5) / frames, self._weights - earlier
        halves = self._output.reshape(-1, self._hop)
        halves[0] = halves[-1]
        for first in range(0, frames, _CHUNK):
            cells = self._held[first : first + _CHUNK]
            y = np.empty((len(cells), bins), np.complex64)
            kernels.combine(cells, earlier, change, shares[first : first + _CHUNK], y)
            y = fft.ifft(y, overwrite_x=True) * spectra.window(bins)
            halves[first + 1 : first + 1 + len(y)] = y[:, self._hop :]
            halves[first : first + len(y)] += y[:, : self._hop]


_SAVED = ("counts", "fall_db", "input", "output", "held", "sums", "weights")
