"""Tells emitters from their ghosts: echoes, the trail of one that moves, and the receiver's own spurs."""

from typing import Literal, NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.scan.directions import Arrival, SpatialSpectra

_SEGMENTS, _LONGEST_SEGMENT = 64, 4096
_FEWEST_SNAPSHOTS = 256
_TRAIL_BLOCKS = 8
_COPY = 0.35  # share that the original predicts. Two emitters reach it with crosstalk 10 dB down
_FAINT_DB = 15.0  # below its original: a trail or an image
_SPUR_FREE_DB = 35.0  # below the strongest emitter
_CLEAR_OF_NOISE = 10.0
_CHANCE_SIGMAS = 4.0
_CONSTANT = 0.98
_PLANE_WAVE = 0.95


class Ghost(NamedTuple):
    arrival: Arrival
    kind: Literal["echo", "trail", "image", "dc", "spur"]
    of: Arrival | None
    """The emitter that causes it."""


def sort_out(
    snapshots: Complexes, spectra: SpatialSpectra, arrivals: list[Arrival]
) -> tuple[list[Arrival], list[Ghost]]:
    """The emitters and the ghosts among ``arrivals``, strongest first, of these consecutive snapshots."""
    if len(arrivals) < 2 or len(snapshots) < _FEWEST_SNAPSHOTS:
        return arrivals, []
    weights = spectra.separating_weights(arrivals)
    outputs = (snapshots @ weights.conj().astype(snapshots.dtype)).T.astype(complex)
    noise = spectra.subspace.noise_power * np.sum(np.abs(weights) ** 2, axis=0)
    quietest = snapshots @ spectra.subspace.vectors[:, -1].conj()
    emitters: dict[int, Arrival] = {}
    ghosts = []
    for k, (arrival, y) in enumerate(zip(arrivals, outputs, strict=True)):
        power = np.vdot(y, y).real / len(y) + 1e-30
        own = max(1 - noise[k] / power, 0.3)  # the share of y that is not noise
        copies = [
            Ghost(arrival, kind, other)
            for j, other in emitters.items()
            if (kind := _relation(y, outputs[j], own, other.power_db - arrival.power_db))
        ]
        is_faint = arrivals[0].power_db - arrival.power_db > _SPUR_FREE_DB and noise[k] * _CLEAR_OF_NOISE > 1
        if copies:
            ghosts.append(copies[0])
        elif abs(y.mean()) ** 2 > _CONSTANT * own * power and arrival.fit < _PLANE_WAVE:
            ghosts.append(Ghost(arrival, "dc", None))
        elif is_faint and len(weights) - spectra.subspace.sources < 2 and _is_like_noise(y, quietest):
            ghosts.append(Ghost(arrival, "spur", None))
        else:
            emitters[k] = arrival
    if not emitters:  # a carrier at the very centre is then more likely than no signal at all
        return arrivals[:1], ghosts[1:]
    return list(emitters.values()), ghosts


def _relation(
    y: Complexes, original: Complexes, own: float, below_db: float
) -> Literal["echo", "trail", "image"] | None:
    needed = _COPY * own * np.vdot(y, y).real * np.vdot(original, original).real
    length = int(np.clip(len(y) // _SEGMENTS, 4, _LONGEST_SEGMENT))
    one, other = (np.fft.fft(_blocks(each, length), norm="ortho") for each in (y, original))
    # Summed as sizes, so that any filter counts, but not one that lifts a faint leak out of a quiet band.
    if np.abs(np.sum(one * other.conj(), axis=0)).sum() ** 2 > needed:
        return "echo"
    if below_db > _FAINT_DB:
        # An image is the conjugate of its original, moved by twice any tuning that followed the converter.
        if np.abs(np.fft.fft(y * original)).max() ** 2 > needed:
            return "image"
        if np.abs(_blocks(y * original.conj(), len(y) // _TRAIL_BLOCKS).sum(axis=1)).sum() ** 2 > needed:
            return "trail"
    return None


def _blocks(y: Complexes, length: int) -> Complexes:
    return y[: len(y) // length * length].reshape(-1, length)


def _is_like_noise(y: Complexes, noise: Complexes) -> bool:
    """Whether ``y`` is Gaussian, and has the spectrum of ``noise``, for all that so many samples show."""
    powers = [
        np.mean(np.abs(np.fft.fft(_blocks(each, 64) * np.hanning(64))) ** 2, axis=0) for each in (y, noise)
    ]
    own, floor = (each / (each.sum() + 1e-30) for each in powers)
    chance = _CHANCE_SIGMAS * np.sqrt(64 * np.sum(floor**2) / len(y))
    sizes = np.abs(y) ** 2
    kurtosis = np.mean(sizes**2) / (np.mean(sizes) ** 2 + 1e-60) - 2
    return bool(abs(kurtosis) < 0.05 + 2 * chance and np.abs(own - floor).sum() < 0.1 + 2 * chance)
