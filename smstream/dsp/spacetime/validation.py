"""Whether taps could gain over an output, and whether they do. The true signal is not needed."""

from typing import Literal, NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.spacetime.lags import blocking_matrix, centres
from smstream.dsp.spacetime.modulus import dispersion, has_modulus

_BANDS = 16
# By which a sum of coherences must pass its mean. At worst it is χ² with six degrees of freedom,
# which gives one false alarm in 10⁵ windows.
_DEVIATIONS = 8.0
_FIXED = 0.9  # the share of an output that fixed weights explain, unless its own are moving
_HANN = np.hanning(_BANDS + 2)[1:-1]
_TRANSFORM = np.fft.fft(np.diag(_HANN / np.linalg.norm(_HANN)), axis=0)


class Output(NamedTuple):
    """A beamformer's output for a window."""

    y: Complexes
    weights: Complexes
    """(m,) the fixed weights that it amounts to."""
    has_jammer: bool
    """Whether it keeps out most of the antennas' power. Else there is no null to deepen."""
    leak: float = 0.0
    """The share of its power that a filter can predict from the jammers. Zero unless well above chance."""
    image: float = 0.0
    """The same from their conjugates, which is an IQ image."""

    def noise_share(self, noise_power: float) -> float:
        return float(noise_power * np.linalg.norm(self.weights) ** 2 / np.mean(np.abs(self.y) ** 2))


def nearest_weights(x: Complexes, y: Complexes) -> Complexes:
    """The fixed one-tap weights whose output is nearest to ``y``."""
    conjugate = x.conj().T
    return np.linalg.lstsq(conjugate @ x, conjugate @ y, rcond=None)[0].conj()


def measure(x: Complexes, y: Complexes, weights: Complexes, steering: Complexes) -> Output:
    """The leaks are the coherence, in a few subbands, of ``y`` with the jammers in the window ``x``.

    A jammer is a principal component of the channels with the signal's ``steering`` blocked. It must be
    stronger than y is at the antennas, so that the signal's own echo does not count.
    """
    gain = float(np.linalg.norm(weights) ** 2)
    has_jammer = bool(np.vdot(y, y).real < gain * np.vdot(x, x).real / 2)
    if not has_jammer:
        return Output(y, weights, has_jammer)
    segments = len(x) // _BANDS
    both = np.column_stack([x @ blocking_matrix(steering).conj(), y])[: segments * _BANDS]
    bands = np.tensordot(_TRANSFORM, both.reshape(segments, _BANDS, -1), (1, 1))
    blocked, conjugate = bands[:, :, :-1].swapaxes(1, 2), bands[:, :, -1:].conj()
    output = np.mean(np.abs(conjugate) ** 2, axis=1)
    powers, vectors = np.linalg.eigh(blocked @ blocked.conj().swapaxes(1, 2) / segments)

    def predicted(conjugate: Complexes, output: Complexes) -> float:
        is_jammer = powers > 2 * output / gain
        cross = (vectors.conj().swapaxes(1, 2) @ (blocked @ conjugate))[:, :, 0] / segments
        excess = np.where(is_jammer, np.abs(cross) ** 2 / powers / output - 1 / segments, 0)
        spread = np.sqrt(2 * is_jammer.sum()) / segments  # neighbouring bands overlap, which doubles it
        share = float(np.sum(excess * output) / output.sum())
        # Two carriers that beat slowly correlate by chance, in three bands. One tap could null such a jammer.
        evidence = np.sort(excess.sum(axis=1))[:-3].sum()
        return max(share, 0) if evidence > _DEVIATIONS * spread else 0.0

    mirror = -np.arange(_BANDS)
    leak, image = predicted(conjugate, output), predicted(conjugate[mirror].conj(), output[mirror])
    return Output(y, weights, has_jammer, leak, image)


def compare(
    x: Complexes, tapped: Output, one_tap: Output, noise_power: float, taps: int
) -> Literal["better", "same", "worse"]:
    """Judge the output of taps for a window ``x`` that they were not made from.

    It differs from one tap's by the leak and the noise that the taps remove, and by the errors that they
    add. So they gain while the difference is under twice what they can remove. That must be worth 3 dB.
    """
    own_noise, rival = tapped.noise_share(noise_power), one_tap
    # One tap may be on a jammer, or chase the leak as if it were fading. Then the best fixed weights for the
    # taps' signal take its place. Where the channel does fade, those are as good as the taps.
    is_fixed = regression(one_tap.y, x @ one_tap.weights.conj())[1] > _FIXED
    if not (is_fixed and regression(one_tap.y, tapped.y)[1] > 1 / 2):
        weights = nearest_weights(x, tapped.y)
        rival = measure(x, x @ weights.conj(), weights, tapped.y.conj() @ x)
    leak, noise = rival.leak + rival.image, rival.noise_share(noise_power)
    errors = max(_unexplained(tapped.y, rival.y, taps) / 2, 2 * (tapped.leak + tapped.image))
    gains = leak > 0 and leak + max(noise - own_noise, 0) > max(errors, min(noise, own_noise))
    is_steadier = has_modulus(tapped.y) and dispersion(tapped.y) < dispersion(one_tap.y)
    if tapped.has_jammer and (gains or is_steadier):
        return "better"
    return "same" if _unexplained(tapped.y, one_tap.y, taps) < 2 * (leak + max(noise, own_noise)) else "worse"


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
