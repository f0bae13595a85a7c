"""Finds the wanted signal at each frequency: its steering vector there, and its power.

A presumed steering vector is never exact, and minimum variance would use the error to cancel the
signal. So at each frequency the vector is projected on the subspace that the emitters span. The
projection is trusted only where it is near, or turns gradually from where it is.
"""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Flags, Reals

# Shares of a steering vector's power that may be wrong.
_LOOK_ERROR = 0.15  # 20° of phase error, or 5° of angle on five antennas
_MEASURED_ERROR = 0.02  # what ripple and skew leave
_ECHO_ERROR = 0.6  # with echoes that are stronger than the direct path
_ECHO_STEP = 0.06  # from one frequency to the next: an echo 6 dB down and five samples late

_GOOD_BEARING = 0.8  # the look vector's match over that of the best plane wave
_CLEAN = 0.8  # share of an output that is signal
_NOISE_SPREAD = 3.0  # eigenvalues within this factor of the least are noise
_NEGLIGIBLE = 1 / 10  # and so are those this far under the signal, which the loading hides anyway
_ROUNDS = 2


class OneTap(NamedTuple):
    """What the one-tap beamformer knows, as vectors of the same channels."""

    weights: Complexes
    look: Complexes
    """The plane wave from the look direction. It and the vectors below have unit norm."""
    waves: Complexes
    """(k, c) plane waves from all around."""
    nulls: Complexes
    """(k, c) those of emitters that are not the signal."""
    steering: Complexes | None
    """Of the signal that it has chosen, if any."""
    has_veto: bool
    """Whether what it nulls is to stay nulled."""

    @property
    def presumed(self) -> Complexes:
        """The best guess at the signal's steering vector, before any measurement with taps."""
        return self.look if self.steering is None else self.steering

    def padded(self, channels: int) -> "OneTap":
        """The same, for further inputs that the signal does not reach."""
        room = np.eye(len(self.look), channels)
        steering = None if self.steering is None else self.steering @ room
        weights, look, waves, nulls = (vectors @ room for vectors in self[:4])
        return OneTap(weights, look, waves, nulls, steering, self.has_veto)


class Spectra(NamedTuple):
    """The covariance at each frequency, as its eigenvalues, rising, and eigenvectors."""

    powers: Reals
    vectors: Complexes

    @classmethod
    def from_inverse(cls, inverse: Complexes) -> "Spectra":
        values, vectors = np.linalg.eigh(inverse)
        return cls(1 / np.maximum(values[:, ::-1], values[:, -1:] * 1e-14), vectors[:, :, ::-1])

    def coordinates(self, vectors: Complexes) -> Complexes:
        return np.sum(self.vectors.conj() * vectors[..., None], axis=-2)

    def combine(self, coordinates: Complexes) -> Complexes:
        return np.sum(self.vectors * coordinates[:, None], axis=-1)

    @property
    def noise(self) -> Reals:
        """(bins,) per antenna. Where emitters fill every dimension, that of the emptiest frequencies."""
        least = self.powers[:, 0]
        # Two equal eigenvalues are noise, unless there are so few that they could be signal and jammer.
        is_noise = (self.powers[:, 1] < _NOISE_SPREAD * least) & (self.powers.shape[1] > 3)
        return np.where(is_noise, least, np.sort(least)[len(least) // 8])


class SignalModel(NamedTuple):
    anchor: Complexes
    """(c,) the unit steering vector that fits the whole band best."""
    steering: Complexes
    """(bins, c) the vector at each frequency, scaled so that `beams` has unit gain for it."""
    beams: Complexes
    """(bins, c) minimum-variance weights at each frequency, with unit gain for `anchor`."""
    power: Reals
    """(bins,) of their output."""
    noise: Reals
    """(bins,) the part of that which is noise."""

    @property
    def snr(self) -> float:
        return float(np.mean(self.power / self.noise)) - 1


def find_signal(spectra: Spectra, one_tap: OneTap) -> SignalModel:
    """Start from the one-tap's steering vector and from the look vector, and keep the better.

    If they lead to different emitters, the one at the look angle is the signal: a one-tap
    beamformer with too few weights can take a jammer for it.
    """
    measured = None if one_tap.steering is None else _near(spectra, one_tap.steering, one_tap)
    if measured is None or measured.snr < 1:
        return _search(spectra, one_tap)
    if not has_jammer(spectra.powers.sum(), _power(spectra, one_tap.weights), one_tap.weights):
        return measured
    presumed = _near(spectra, one_tap.look, one_tap._replace(has_veto=True))
    if presumed.snr < 1:
        return measured
    shared = _coherence(spectra, measured.beams, presumed.beams)
    if shared < 1 - _CLEAN:
        return presumed
    # A steering vector is only as good as the output that it was measured with.
    is_clean = _coherence(spectra, (presumed if shared > 1 / 2 else measured).beams, one_tap.weights) > _CLEAN
    favourite, other = (measured, presumed) if is_clean else (presumed, measured)
    return other if other.snr > 2 * favourite.snr and shared > 1 / 2 else favourite


def has_jammer(input_power: float, output_power: float, weights: Complexes) -> bool:
    """Whether ``weights`` keep out a third of the power of all channels. Else there is no null to deepen."""
    return bool(output_power < 2 / 3 * input_power * np.linalg.norm(weights) ** 2)


def _power(spectra: Spectra, weights: Complexes) -> float:
    return float(np.sum(np.abs(spectra.coordinates(weights)) ** 2 * spectra.powers))


def _near(spectra: Spectra, start: Complexes, one_tap: OneTap) -> SignalModel:
    projection = _project(spectra, start, one_tap)
    return _settle(spectra, start, projection, projection.lost < _LOOK_ERROR, one_tap)


def _search(spectra: Spectra, one_tap: OneTap) -> SignalModel:
    """Look near the look vector. If there is nothing, allow for strong echoes or an uncalibrated array."""
    near = _near(spectra, one_tap.look, one_tap)
    if near.snr > 1:
        return near
    for start in [one_tap.look] if one_tap.steering is None else [one_tap.look, one_tap.steering]:
        projection = _project(spectra, start, one_tap)
        vectors = projection.vectors.conj()
        if start is one_tap.look:
            best_match = np.abs(vectors @ one_tap.waves.T).max(axis=1) ** 2
            seeds = np.abs(vectors @ start) ** 2 > _GOOD_BEARING * best_match
        else:
            seeds = np.abs(vectors @ one_tap.weights) > abs(np.vdot(one_tap.weights, start)) / 2
        if (seeds & projection.is_allowed).any():
            far = _settle(spectra, start, projection, seeds, one_tap)
            if far.snr > 1:
                return far
    return near


class _Projection(NamedTuple):
    """Of a steering vector on the emitters' subspace, at each frequency."""

    parts: Complexes
    """(bins, c) the vector's coordinates."""
    dropped: Flags
    """(bins, c) which of them are taken for noise."""
    vectors: Complexes
    """(bins, c) the projections, of unit norm."""
    lost: Reals
    """The share of the vector's power that was dropped."""
    is_allowed: Flags
    """Whether it could be the signal at all."""


def _project(spectra: Spectra, anchor: Complexes, one_tap: OneTap) -> _Projection:
    parts = spectra.coordinates(anchor)
    shares = np.abs(parts) ** 2
    level = np.take_along_axis(spectra.powers, np.argmax(shares.cumsum(1) > 1 / 4, 1)[:, None], 1)
    edge = np.maximum(_NOISE_SPREAD * spectra.powers[:, :1], _NEGLIGIBLE * level)
    dropped = spectra.powers < np.minimum(edge, spectra.powers[:, -1:])
    kept = parts * ~dropped
    kept /= np.linalg.norm(kept, axis=1, keepdims=True)
    vectors, lost = spectra.combine(kept), np.sum(shares * dropped, axis=1)
    is_allowed = (lost < _ECHO_ERROR) & (spectra.powers[:, -1] > edge[:, 0])
    if len(one_tap.nulls):
        named = np.abs(vectors @ one_tap.nulls.conj().T).max(axis=1) ** 2
        is_allowed &= named < np.maximum(np.abs(vectors @ one_tap.look.conj()) ** 2, 1 / 2)
    if one_tap.has_veto:
        heard = np.abs(vectors @ one_tap.weights.conj()) ** 2 / np.sum(
            np.abs(kept) ** 2 / spectra.powers, axis=1
        )
        is_allowed &= heard > spectra.noise * np.linalg.norm(one_tap.weights) ** 2
    return _Projection(parts, dropped, vectors, lost, is_allowed)


def _settle(
    spectra: Spectra, start: Complexes, projection: _Projection, seeds: Flags, one_tap: OneTap
) -> SignalModel:
    """Move to the vector that the frequencies with a signal have in common, and model the signal there."""
    anchor = start
    for _ in range(_ROUNDS):
        accepted = _grown(seeds, projection)
        model = _model(spectra, anchor, projection, accepted)
        votes = np.maximum(1 - model.noise / model.power, 0) ** 4 * accepted
        outside = spectra.vectors * np.sqrt(votes[:, None] * projection.dropped)[:, None]
        misfit = np.tensordot(outside, outside.conj(), ((0, 2), (0, 2))) / (votes.sum() + 1)
        misfits, directions = np.linalg.eigh(misfit)
        parts = start @ directions.conj()
        edge = 4 * misfits[np.argmax(np.cumsum(np.abs(parts) ** 2) > 1 / 2)] + _MEASURED_ERROR
        anchor = directions @ (parts / (1 + (misfits / edge) ** 4))
        anchor /= np.linalg.norm(anchor)
        projection = _project(spectra, anchor, one_tap)
        best = np.min(projection.lost, where=votes > 1 / 2, initial=np.inf) if votes.max() > 1 / 2 else 0
        seeds = projection.lost < 2 * best + _MEASURED_ERROR
    return _model(spectra, anchor, projection, _grown(seeds, projection))


def _grown(seeds: Flags, projection: _Projection) -> Flags:
    """The frequencies joined to ``seeds``. An echo turns the vector gradually; another emitter is a jump."""
    vectors, is_allowed = projection.vectors, projection.is_allowed
    is_alike = np.abs(np.sum(vectors.conj() * np.roll(vectors, 1, axis=0), axis=1)) ** 2 > 1 - _ECHO_STEP
    is_joined = is_alike & is_allowed & np.roll(is_allowed, 1)
    runs = np.cumsum(~is_joined) % max(np.count_nonzero(~is_joined), 1)  # the last may join the first
    return (np.bincount(runs, seeds & is_allowed) > 0)[runs]


def _model(spectra: Spectra, anchor: Complexes, projection: _Projection, accepted: Flags) -> SignalModel:
    parts = projection.parts * ~(projection.dropped & accepted[:, None])
    inverted = parts / spectra.powers
    inverted /= np.sum(inverted * projection.parts.conj(), axis=1, keepdims=True)
    steering = spectra.combine(parts / np.sum(inverted.conj() * parts, axis=1, keepdims=True))
    power = np.sum(np.abs(inverted) ** 2 * spectra.powers, axis=1)
    noise = spectra.noise * np.sum(np.abs(inverted) ** 2, axis=1)
    return SignalModel(anchor, steering, spectra.combine(inverted), power, noise)


def _coherence(spectra: Spectra, beams: Complexes, other: Complexes) -> float:
    """The share of the output of the weights ``other`` that is also in the output of ``beams``."""
    one, two = (spectra.coordinates(weights) * np.sqrt(spectra.powers) for weights in (beams, other))
    shared = np.abs(np.sum(one.conj() * two, axis=1)) ** 2 / np.sum(np.abs(one) ** 2, axis=1)
    return float(shared.sum() / np.sum(np.abs(two) ** 2))
