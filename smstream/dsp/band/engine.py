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

from smstream.array_types import Complexes, Integers, Samples
from smstream.dsp.band import kernels, spectra
from smstream.dsp.band.background import Background, first_live_antenna, invertible
from smstream.dsp.band.below_noise import power_inversion, pulsed_frames
from smstream.dsp.band.weights import StationWeights
from smstream.dsp.decibels import decibels
from smstream.dsp.interface import RUNNING, BeamOutput, Engine, State, Status
from smstream.dsp.looks import ALL

_BLOCK_S = 0.11  # the delay is two blocks and half a frame, which must stay under a quarter of a second
_ASSUMED_RATE_HZ = 192e3
_LONGEST_BLOCK = 2**18  # snapshots, which bounds the memory
_FEWEST_BINS, _MOST_CELLS = 16, 16_384  # the second is bins times antennas, which bounds the work of a block
_FRAMES_PER_ANTENNA, _FEWEST_FRAMES = 2, 32  # in a block
# Below the noise, frames are short to fall between pulses, and many, as each bin's covariance is inverted.
_SPREAD_BINS, _SPREAD_FRAMES = 256, 16
_SILENCE = 8  # snapshots of zeros, which no receiver gives by chance
_CHUNK = 8  # frames that are transformed together, and stay in the processor's cache
_SAVED = ("counts", "fall_db", "input", "output", "held", "kinds", "frames", "sums", "weights")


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
        self._counts = np.zeros((), [(name, np.int64) for name in ("snapshots", "bad", "bin")])
        """Snapshots so far and the bad ones, and the output's strongest bin."""
        self._fall_db = np.full((), np.nan)
        self._input = np.zeros((m, self._hop + self._block), np.complex64)
        self._output = np.zeros(self._block + self._hop, np.complex64)
        self._held, self._cells = np.zeros((2, frames, m, bins), np.complex64)
        self._window = np.repeat(spectra.window(bins), 2)  # for the real and imaginary parts
        kinds = 1 if self._look == ALL else 2  # of frame, each with its own weights: calm, and with a pulse
        self._kinds: Integers = np.zeros(frames, np.int64)
        self._frames: Integers = np.zeros(kinds, np.int64)
        self._sums = np.zeros((kinds, m, m, bins), np.complex64)
        self._weights = np.zeros((kinds, m, bins), np.complex64)
        self._weights[:, 0] = 1
        self._stations = StationWeights(bins, m)

    @property
    def weights(self) -> Samples:
        """Those of the strongest bin."""
        return self._weights[0, :, self._counts["bin"] % (2 * self._hop)].copy()

    @property
    def steering(self) -> Complexes:
        steering = self._stations.steering[self._counts["bin"] % (2 * self._hop)]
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
        if isinstance(earlier, BandEngine) and earlier._look == self._look:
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
        sums = np.zeros_like(self._sums)
        kinds, frames = self._analyse(sums)
        earlier = self._weights.copy()
        if not frozen:
            self._design(self._sums + sums, self._frames + frames)
        self._synthesise(earlier)
        self._sums, self._frames, self._kinds = sums, frames, kinds
        self._held, self._cells = self._cells, self._held
        self._input[:, : self._hop] = self._input[:, -self._hop :]

    def _analyse(self, sums: Samples) -> tuple[Integers, Integers]:
        """Fill `_cells`, and ``sums`` of x xᴴ. Returns each frame's kind, and the frames in each sum."""
        # A frame in which the stream starts or stops is left out, as that cut spreads over the band.
        halves = self._input.reshape(self._m, -1, self._hop)
        starts, ends = halves[:, :-1, :_SILENCE], halves[:, 1:, -_SILENCE:]
        is_whole = np.count_nonzero(starts, (0, 2)) * np.count_nonzero(ends, (0, 2)) > 0
        kinds = np.full(len(is_whole), len(sums) - 1)  # one that is left out may hold a pulse
        for first in range(0, len(kinds), _CHUNK):
            cells = self._cells[first : first + _CHUNK]
            kernels.cut_frames(self._input, first * self._hop, self._window, cells)
            spectra.transform_in_place(cells)
            if self._look == ALL:
                kernels.add_products(cells, is_whole[first : first + _CHUNK].nonzero()[0], sums[0])
        if self._look != ALL and is_whole.any():
            kinds[is_whole] = pulsed_frames(self._cells, is_whole)
            for kind, total in enumerate(sums):
                kernels.add_products(self._cells, np.flatnonzero(is_whole & (kinds == kind)), total)
        return kinds, np.bincount(kinds[is_whole], minlength=len(sums))

    def _design(self, sums: Samples, frames: Integers) -> None:
        """New `_weights` from the ``sums`` of so many ``frames`` of each kind, unless those show nothing."""
        kinds, m, _, bins = sums.shape
        if frames.sum() < _FRAMES_PER_ANTENNA * m + 4 or not 0 < np.abs(sums.view(np.float32)).max() < np.inf:
            return
        covariances = np.empty((kinds, bins, m, m), complex)
        for kind in range(kinds):
            # Pulses may be too few for a covariance, so some of the calm frames' mean stands in.
            added = 2 * m * kind
            total = sums[kind] + np.float32(added / frames[0]) * sums[0] if added else sums[0]
            kernels.unpack(total, 1 / ((frames[kind] + added) * self._hop), covariances[kind])
            invertible(covariances[kind])
        if self._look == ALL:
            background = Background(covariances[0], frames[0])
            weights = self._stations.update(covariances[0], background, frames[0])[None]
            counted = background.is_quiet
        else:
            weights = power_inversion(covariances, first_live_antenna(covariances[0]))
            counted = np.ones(bins, bool)
        self._weights[...] = weights.swapaxes(1, 2)
        outputs = np.einsum("cki,cki->ck", weights.conj(), np.einsum("ckij,ckj->cki", covariances, weights))
        after = frames @ outputs.real
        before = (frames @ np.einsum("ckii->cki", covariances).real[:, counted].mean(1)).min()
        self._fall_db[...], self._counts["bin"] = decibels(before / after[counted].mean()), after.argmax()

    def _synthesise(self, earlier: Samples) -> None:
        """Turn the held block into `_output`, by weighted overlap-add."""
        frames, _, bins = self._held.shape
        shares, change = (np.arange(frames, dtype=np.float32) + 0.5) / frames, self._weights - earlier
        kinds = self._kinds % len(change)  # the loops check no index, and a state file may be damaged
        self._output[: self._hop] = self._output[-self._hop :]
        self._output[self._hop :] = 0
        for first in range(0, frames, _CHUNK):
            chunk = slice(first, first + _CHUNK)
            y = np.empty((len(shares[chunk]), bins), np.complex64)
            kernels.combine(self._held[chunk], kinds[chunk], earlier, change, shares[chunk], y)
            y = fft.ifft(y, overwrite_x=True)
            kernels.overlap_add(y, self._window, self._output[first * self._hop :])
