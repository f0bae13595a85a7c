"""A channel as `track_kernel` follows it, and the arrays that it does that in."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.compiled import kernels, track_kernel
from smstream.dsp.compiled.track_kernel import ROWS, SLOPE, STEERING, TAPS, WEIGHTS, WEIGHTS_SLOPE

MOST_TRACKS = 20
"""All that separation finds, and room for a few newcomers."""
MOST_DISPERSION = 0.35
"""Of an envelope that tells more than a Gaussian one. Pulse-shaped PSK has 0.2 to 0.3, and QAM 0.45."""
STILL_MEMORY = 32_768.0
"""The longest. It serves a still scene between an alarm and the next window."""
LONGEST_TICK = 64
_UNFILTERED = np.eye(TAPS, dtype=complex)[0]
_TICKS = 16  # in a memory, at the least


class Source(NamedTuple):
    """One column of the channel."""

    id: int
    """Of its track in the scene, or 0."""
    steering: Complexes
    """(m,) at the strength that gives its output unit power."""
    slope: Complexes
    """(m,) the change of that in one snapshot."""
    dispersion: float = 1.0
    """The variance of |y|² while it is on."""
    strength: float = 0.0
    """The usual ‖steering‖², if it is in a fade."""
    error_share: float = 0.0
    """The share of the steering vector that may be wrong, beyond what following it leaves."""
    fastest: float = np.inf
    """Radians in a snapshot, beyond which it is not followed."""
    axis: complex = 0j
    """The phase of its output, if that is real-valued as BPSK's is."""
    whitener: Complexes = _UNFILTERED
    """(TAPS,) its output's prediction-error filter, as weights on the latest samples."""


class Channel(NamedTuple):
    emitters: tuple[Source, ...]
    noise_power: float
    dimensions: int
    """The antennas that are alive."""
    memory: float
    """Snapshots for which an emitter at the noise's level is averaged. Stronger ones are followed faster."""

    @property
    def is_moving(self) -> bool:
        return self.memory < STILL_MEMORY

    def reversed(self) -> "Channel":
        """For following it back in time."""
        turned = (each._replace(slope=-each.slope, whitener=each.whitener.conj()) for each in self.emitters)
        return self._replace(emitters=tuple(turned))


class Followed(NamedTuple):
    outputs: Samples
    """(k, n)."""
    residuals: Samples
    """(n, m) what the emitters leave of each snapshot."""
    sizes: NDArray[np.float32]
    """(k, n) each ‖a‖²."""
    log_volumes: Reals
    """(n,) log det AᴴA, if the nulls are forced."""


class Follower:
    m: int
    loaded: tuple[Source, ...] = ()
    rows: Samples
    filters: Samples
    tracks: NDArray[Any]
    pairs: NDArray[Any]
    state: NDArray[Any]

    def __init__(self, m: int) -> None:
        self.m, room = m, min(m, MOST_TRACKS)
        self.rows = kernels.padded_rows(1 + ROWS * room, m)
        self.filters = kernels.padded_rows(2 * room, TAPS)
        self.tracks = np.zeros(room, track_kernel.TRACK)
        self.pairs = np.zeros((room, room + 1), track_kernel.PAIR)
        self.state = np.zeros(1, track_kernel.STATE)

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.rows, self.filters, self.tracks, self.pairs, self.state

    @property
    def weights(self) -> Samples:
        """Of the first emitter, for the next snapshot."""
        return (self.rows[WEIGHTS] + np.float32(self.state["phase"][0]) * self.rows[WEIGHTS_SLOPE])[: self.m]

    @property
    def steering(self) -> Samples:
        """Of the first emitter."""
        return self.rows[STEERING, : self.m].copy()

    @property
    def channel(self) -> Channel:
        """As it is now, with any emitters that have come since `load`."""
        state, rows = self.state[0], self.rows[:, : self.m].astype(complex)
        newcomer, ahead = Source(0, rows[0], rows[0]), state["tick"] - state["phase"]
        emitters = tuple(
            (self.loaded[k] if k < len(self.loaded) else newcomer)._replace(
                steering=rows[ROWS * k + STEERING] - ahead * rows[ROWS * k + SLOPE],
                slope=rows[ROWS * k + SLOPE],
                error_share=0.0,
            )
            for k in range(state["count"])
        )
        return Channel(
            emitters, float(state["noise_power"]), int(state["dimensions"]), float(state["memory"])
        )

    @property
    def noise_share(self) -> float:
        """Of the first output: the noise, and what the Kalman filters expect its nulls to let through."""
        errors = self.pairs["value"][1 : self.state["count"][0], 0] @ np.minimum(
            self.tracks["recent_power"][1 : self.state["count"][0]], 1
        )
        return float(self.tracks["noise_gain"][0] * (self.state["noise_power"][0] + errors / 2))

    def load(self, channel: Channel, *, is_for_all: bool = False, forces_nulls: bool = False) -> None:
        """Each Kalman filter starts in its steady state, which has a closed form. Only the first
        output counts, unless it ``is_for_all``."""
        emitters, count = channel.emitters, len(channel.emitters)
        for values in self.arrays:
            values[...] = 0
        self.loaded = emitters
        steering = np.array([each.steering for each in emitters])
        self.rows[STEERING::ROWS, : self.m][:count] = steering
        self.rows[SLOPE::ROWS, : self.m][:count] = [each.slope for each in emitters]
        sizes, tracks = np.sum(np.abs(steering) ** 2, axis=1), self.tracks[:count]
        dispersions, error_shares, fastest = np.array(
            [(e.dispersion, e.error_share, e.fastest) for e in emitters]
        ).T
        tracks["has_modulus"] = dispersions < MOST_DISPERSION
        tracks["error_power"] = np.where(tracks["has_modulus"], np.maximum(dispersions, 1e-10), 1)
        tracks["strength"] = np.maximum(sizes, [each.strength for each in emitters])
        tracks["agility"] = np.minimum(
            tracks["strength"] / channel.memory**4, channel.noise_power * fastest**4
        )
        tracks["recent_power"], tracks["axis"] = 1, [each.axis for each in emitters]
        self.filters[::2] = [each.whitener for each in emitters] + [_UNFILTERED] * (len(self.tracks) - count)
        state = self.state[0]
        # Spectra tell apart what has no modulus. The first output needs them only if it has none itself.
        state["whitens"] = channel.is_moving and not tracks["has_modulus"][: count if is_for_all else 1].all()
        state["count"], state["dimensions"], state["memory"] = count, channel.dimensions, channel.memory
        state["noise_power"], state["loading"] = channel.noise_power, not forces_nulls
        state["longest_tick"] = min(channel.memory // _TICKS, LONGEST_TICK)
        track_kernel.next_tick(*self.arrays)

        variances = np.full(self.pairs.shape[1], channel.noise_power)
        variances[:count] = np.maximum(tracks["error_power"] / tracks["noise_gain"], channel.noise_power)
        rates = (tracks["agility"][:, None] / variances) ** 0.25
        unknown, pairs = (
            (error_shares * sizes / max(channel.dimensions - count, 1))[:, None],
            self.pairs[:count],
        )
        pairs["value"] = np.sqrt(2) * variances * rates + unknown
        pairs["both"] = variances * rates**2
        pairs["slope"] = np.sqrt(2) * variances * rates**3 + unknown / channel.memory**2

    def follow(self, x: Samples) -> Followed:
        """``x`` is (n, m) and C-contiguous."""
        outputs = np.empty((self.state["count"][0], len(x)), np.complex64)
        result = Followed(outputs, np.empty_like(x), np.empty(outputs.shape, np.float32), np.empty(len(x)))
        track_kernel.follow(x, *self.arrays, *result)
        return result
