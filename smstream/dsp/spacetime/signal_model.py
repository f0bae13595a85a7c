"""Finds the wanted signal at each frequency: its steering vector there, and its power.

A presumed steering vector is never exact, and minimum variance would use the error to cancel the
signal. So at each frequency the vector is projected on the subspace that the emitters span. The
projection is trusted only if it is near, or if the one-tap weights pass it too.
"""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Flags, Reals

LOOK_ERROR = 0.15
"""Share of the look vector's power that may be wrong: 20° of phase error, or 5° of angle on five antennas."""
_MEASURED_ERROR = 0.02  # the same for a measured vector: what ripple and skew leave
_ECHO_ERROR = 0.6  # the same for a signal whose echoes are stronger than its direct path
_NOISE_SPREAD = 3.0  # eigenvalues within this factor of the least are noise
_NEGLIGIBLE = 1 / 30  # and so are those this far under the signal


class OneTap(NamedTuple):
    """What the one-tap beamformer knows, as vectors of the same channels."""

    weights: Complexes
    look: Complexes
    """The plane wave from the look direction."""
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
        more = (0, channels - len(self.look))
        steering = None if self.steering is None else np.pad(self.steering, more)
        return OneTap(np.pad(self.weights, more), np.pad(self.look, more), steering, self.has_veto)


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
    def noise_power(self) -> float:
        """Per antenna. With as many emitters as antennas, only the emptiest frequencies show it."""
        return float(np.sort(self.powers[:, 0])[len(self.powers) // 8])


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
    starts = [start for start in (one_tap.steering, one_tap.look) if start is not None]
    models = [_settle(spectra, start / np.linalg.norm(start), one_tap) for start in starts]
    measured, presumed = models[0], models[-1]
    if presumed.snr > 1 and _coherence(spectra, measured.beams, presumed.beams) < 1 / 2:
        return presumed
    # A steering vector is only as good as the output that it was measured with.
    is_clean = _coherence(spectra, measured.beams, one_tap.weights) > 1 / 2
    favourite, other = (measured, presumed) if is_clean else (presumed, measured)
    return other if other.snr > 2 * max(favourite.snr, 1) else favourite


def _settle(spectra: Spectra, start: Complexes, one_tap: OneTap) -> SignalModel:
    """Move to the vector that the frequencies with a signal have in common, and model the signal there."""
    anchor = start
    for error in LOOK_ERROR, np.sqrt(LOOK_ERROR * _MEASURED_ERROR):
        model, dropped = _model_around(spectra, anchor, error, one_tap)
        votes = np.maximum(1 - model.noise / model.power, 0) ** 4 * dropped.any(axis=1)
        outside = spectra.vectors * np.sqrt(votes[:, None] * dropped)[:, None]
        misfit = np.tensordot(outside, outside.conj(), ((0, 2), (0, 2))) / (votes.sum() + 1)
        misfits, directions = np.linalg.eigh(misfit)
        parts = start @ directions.conj()
        edge = 4 * misfits[np.argmax(np.cumsum(np.abs(parts) ** 2) > 1 / 2)] + _MEASURED_ERROR
        anchor = directions @ (parts / (1 + (misfits / edge) ** 4))
        anchor /= np.linalg.norm(anchor)
    return _model_around(spectra, anchor, _MEASURED_ERROR, one_tap)[0]


def _model_around(
    spectra: Spectra, anchor: Complexes, error: float, one_tap: OneTap
) -> tuple[SignalModel, Reals]:
    """The model, and the share of each eigenvector that was dropped from ``anchor`` as noise."""
    parts = spectra.coordinates(anchor)
    shares = np.abs(parts) ** 2
    level = np.take_along_axis(spectra.powers, np.argmax(shares.cumsum(1) > 1 / 4, 1)[:, None], 1)
    edge = np.maximum(_NOISE_SPREAD * spectra.powers[:, :1], _NEGLIGIBLE * level)
    dropped = 1 / (1 + (spectra.powers / edge) ** 4)
    dropped *= _is_signal(spectra, parts, parts * (1 - dropped), error, one_tap)[:, None]
    parts = parts * (1 - dropped)
    beams = spectra.combine(parts / spectra.powers)
    beams /= (beams @ anchor.conj())[:, None]
    steering = spectra.combine(parts)
    steering /= np.sum(beams.conj() * steering, axis=1)[:, None]
    power = np.sum(np.abs(spectra.coordinates(beams)) ** 2 * spectra.powers, axis=1)
    noise = spectra.noise_power * np.sum(np.abs(beams) ** 2, axis=1)
    return SignalModel(anchor, steering, beams, power, noise), dropped


def _is_signal(
    spectra: Spectra, parts: Complexes, projected: Complexes, error: float, one_tap: OneTap
) -> Flags:
    """At which frequencies the projection is the signal, and not some other emitter nearby."""
    lost = np.sum(np.abs(parts - projected) ** 2, axis=1)
    unit = projected / np.linalg.norm(projected, axis=1, keepdims=True)
    gain = np.abs(spectra.combine(unit) @ one_tap.weights.conj()) ** 2
    accepted = lost < error
    if one_tap.steering is not None:
        full_gain = spectra.combine(parts) @ one_tap.weights.conj()
        passed = (
            spectra.combine(projected) @ one_tap.weights.conj() / np.sum(parts.conj() * projected, axis=1)
        )
        accepted |= (lost < _ECHO_ERROR) & (np.abs(passed / full_gain - 1) < 1 / 2)
    if one_tap.has_veto:
        power = 1 / np.sum(np.abs(unit) ** 2 / spectra.powers, axis=1)
        accepted &= gain * power > spectra.noise_power * np.linalg.norm(one_tap.weights) ** 2
    return accepted


def _coherence(spectra: Spectra, beams: Complexes, other: Complexes) -> float:
    """The share of the output of the weights ``other`` that is also in the output of ``beams``."""
    one, two = (spectra.coordinates(weights) * np.sqrt(spectra.powers) for weights in (beams, other))
    shared = np.abs(np.sum(one.conj() * two, axis=1)) ** 2 / np.sum(np.abs(one) ** 2, axis=1)
    return float(shared.sum() / np.sum(np.abs(two) ** 2))
