"""Whether taps could gain over an output, and whether they do. The true signal is not needed."""

from typing import Literal, NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.spacetime.lags import blocking_matrix, centres
from smstream.dsp.spacetime.modulus import dispersion, has_modulus

_PARTS = 16  # of a window, in frequency or in time
# By which a sum of coherences must pass its mean. At worst it is χ² with six degrees of freedom,
# which gives one false alarm in 6000 windows.
_DEVIATIONS = 6.0
_HANN = np.hanning(_PARTS + 2)[1:-1]
_TRANSFORM = np.fft.fft(np.diag(_HANN / np.linalg.norm(_HANN)), axis=0)


class Output(NamedTuple):
    """A beamformer's output for a window."""

    y: Complexes
    weights: Complexes
    """(m,) the fixed weights that it amounts to."""
    blocked: Complexes
    """(n, m) the channels with the signal blocked, and then y."""
    has_jammer: bool
    """Whether it keeps out most of the antennas' power. Else there is no null to deepen."""
    leak: float = 0.0
    """The share of its power that the jammers predict in subbands. Zero unless it is well above chance."""
    image: float = 0.0
    """The same from their conjugates, which is an IQ image."""

    @property
    def lag(self) -> float:
        """The same in short stretches, which is what a null loses by not following a jammer."""
        return _predicted(self.blocked.reshape(_PARTS, -1, len(self.weights)), self.weights)

    def noise_share(self, noise_power: float) -> float:
        return float(noise_power * np.linalg.norm(self.weights) ** 2 / np.mean(np.abs(self.y) ** 2))


def nearest_weights(x: Complexes, y: Complexes) -> Complexes:
    """The fixed one-tap weights whose output is nearest to ``y``."""
    conjugate = x.conj().T
    return np.linalg.lstsq(conjugate @ x, conjugate @ y, rcond=None)[0].conj()


def measure(x: Complexes, y: Complexes, weights: Complexes, steering: Complexes) -> Output:
    """How much of ``y`` is predictable from the channels ``x`` with the signal's ``steering`` blocked."""
    both = np.column_stack([x @ blocking_matrix(steering).conj(), y])[: len(x) // _PARTS * _PARTS]
    if not np.vdot(y, y).real < np.linalg.norm(weights) ** 2 * np.vdot(x, x).real / 2:
        return Output(y, weights, both, has_jammer=False)
    bands = np.tensordot(_TRANSFORM, both.reshape(-1, _PARTS, x.shape[1]), (1, 1))
    mirrored = np.dstack([bands[-np.arange(_PARTS), :, :-1].conj(), bands[:, :, -1]])
    return Output(y, weights, both, True, _predicted(bands, weights), _predicted(mirrored, weights))


def _predicted(parts: Complexes, weights: Complexes) -> float:
    """The share of the last column of (parts, samples, m) that the jammers in the other columns predict.

    A jammer is a principal component that is stronger than the output of ``weights`` is at the antennas,
    so the signal's own echo does not count.
    """
    count = parts.shape[1]
    covariance = parts.swapaxes(1, 2) @ parts.conj() / count
    output = covariance[:, -1, -1:].real
    powers, vectors = np.linalg.eigh(covariance[:, :-1, :-1])
    coherences = np.abs(covariance[:, -1:, :-1] @ vectors)[:, 0] ** 2 / powers / output
    is_jammer = (powers > 2 * output / np.linalg.norm(weights) ** 2) & (output > 0)
    excess = np.where(is_jammer, coherences - 1 / count, 0)
    # Two carriers that beat slowly correlate by chance, in three bands. One tap could null such a jammer.
    evidence = np.sort(excess.sum(axis=1))[:-3].sum()
    spread = np.sqrt(2 * is_jammer.sum()) / count  # neighbouring bands overlap, which doubles the variance
    return max(float(np.sum(excess * output) / output.sum()), 0) if evidence > _DEVIATIONS * spread else 0.0


def compare(
    x: Complexes, tapped: Output, one_tap: Output, noise_power: float, taps: int
) -> Literal["better", "same", "worse"]:
    """Judge the output of taps for a window ``x`` that they were not made from.

    It differs from one tap's by the leak and the noise that the taps remove, and by the errors that they
    add. So they gain while the difference is under twice what they can remove. That must be worth 3 dB.
    """
    rival, errors = one_tap, 2 * (tapped.leak + tapped.image)
    # One tap may be on a jammer, or its weights may be astray. Then the best fixed weights for the taps'
    # signal take its place. If the channel fades, weights that follow it do some 10 dB better than those.
    is_drowned = regression(one_tap.y, tapped.y)[1] < 1 / 2
    if is_drowned or one_tap.lag > one_tap.leak / 2:
        weights = nearest_weights(x, tapped.y)
        rival = measure(x, x @ weights.conj(), weights, tapped.y.conj() @ x)
        errors = max(errors, 10 * tapped.lag)
    noise, own_noise = rival.noise_share(noise_power), tapped.noise_share(noise_power)
    leak = max(rival.leak + rival.image, is_drowned * one_tap.leak)  # it may never find those weights
    errors = max(errors, _unexplained(tapped.y, rival.y, taps) / 2)
    gains = leak > 0 and leak + max(noise - own_noise, 0) > max(errors, min(noise, own_noise))
    is_steadier = has_modulus(tapped.y) and dispersion(tapped.y) < dispersion(one_tap.y)
    if tapped.has_jammer and (gains or is_steadier):
        return "better"
    is_same = _unexplained(tapped.y, one_tap.y, taps) < 2 * (one_tap.leak + max(noise, own_noise))
    return "same" if is_same else "worse"


def regression(y: Complexes, reference: Complexes) -> tuple[complex, float]:
    """The gain of ``reference`` in ``y``, and the share of y's power that it explains."""
    cross, own, other = np.vdot(reference, y), np.vdot(reference, reference).real, np.vdot(y, y).real
    return complex(cross / own), abs(cross) ** 2 / own / other


def _unexplained(y: Complexes, reference: Complexes, taps: int) -> float:
    """The share of y's power that no filter of ``taps`` makes from ``reference``, so not its colouring."""
    spans, y = np.lib.stride_tricks.sliding_window_view(reference, taps).copy(), centres(y, taps)
    cross = y.conj() @ spans
    made = cross @ np.linalg.pinv(spans.conj().T @ spans, hermitian=True) @ cross.conj()
    return float(1 - made.real / np.vdot(y, y).real)
