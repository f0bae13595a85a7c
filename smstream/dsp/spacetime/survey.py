"""From one window of snapshots to tapped weights, and to what they gain over one tap."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.spacetime.design import blocked_step, design, flat_weights
from smstream.dsp.spacetime.evidence import Leaks, blocking_matrix, impurity
from smstream.dsp.spacetime.lags import response
from smstream.dsp.spacetime.limits import delay_of
from smstream.dsp.spacetime.modulus import fit_modulus, sinr_within
from smstream.dsp.spacetime.signal_model import OneTap
from smstream.dsp.spacetime.tapped import centres, filtered

_IMPULSE = 200.0  # times the mean power of a window
_COMPARED_LAGS = 15
_SAME = 0.7  # likeness of two steering vectors of one emitter


class Survey(NamedTuple):
    weights: Complexes
    """(taps, m), or (taps, 2m) with images. Their gain for `anchor` is about 1."""
    anchor: Complexes
    """(m,) the signal's unit steering vector."""
    beam: Complexes
    """(m,) the one-tap weights that they amount to in the signal's band."""
    power: float
    """Of the signal at the output, over all the windows."""
    output: Complexes
    """Of the weights, for the window."""
    earlier_output: Complexes
    sinr: float
    """In the window."""
    noise: float
    """At the output."""
    has_signal: bool
    modulus: float
    """Of the output, or zero if it has none."""
    gamma: float
    gain: float
    """In SINR, of the earlier weights over one tap, on a window that they had not seen."""
    loss: float
    """Of the earlier weights against weights made for this window."""


def cleaned(x: Samples, y: Samples) -> tuple[Samples, Complexes]:
    """A window and its one-tap output, with zeros for bad snapshots and lone impulses."""
    snapshots = without_bad_snapshots(x)
    powers = np.sum(snapshots.real**2 + snapshots.imag**2, axis=1)
    kept = powers > 0
    while (struck := kept & (powers > _IMPULSE * np.sum(powers, where=kept) / len(x))).any():
        kept &= ~struck
    return np.where(kept[:, None], snapshots, 0).astype(np.complex64), np.where(kept, y, 0).astype(complex)


def survey(
    x: Samples, y: Complexes, lags: Complexes, fresh_lags: Complexes, one_tap: OneTap, earlier: Complexes
) -> Survey | None:
    """Design from the accumulated ``lags``, and judge the ``earlier`` weights, which may be zero.

    ``y`` is the one-tap output for the window ``x``, whose own lags are ``fresh_lags``.
    None if one tap hears a signal where the design finds none: it would cancel that.
    """
    taps, m = len(earlier), x.shape[1]
    basis = _inputs(one_tap, with_images=lags.shape[1] > m)
    before = filtered(x, earlier)
    # The design's bins are sharp, so one of them is put on the carrier, if there is one.
    shift = np.exp(2j * np.pi * _peak_frequency(before) * np.arange(len(lags)))
    lags, fresh_lags = (basis.conj().T @ each @ basis / shift[:, None, None] for each in (lags, fresh_lags))
    # From the design's weights to those for the channels.
    spread = np.kron(np.diag(shift[:taps] / shift[taps - 1 - delay_of(taps)]), basis)

    def for_channels(weights: Complexes) -> Complexes:
        return (spread @ weights.ravel()).reshape(taps, -1)

    found = design(lags, taps, one_tap.padded(basis.shape[1]))
    weights, has_signal = for_channels(found.weights), found.model.snr > 1
    if not np.isfinite(weights).all() or not (has_signal or one_tap.steering is None):
        return None

    gain, loss = 0.0, 1.0
    if earlier.any():
        reference = filtered(x, for_channels(flat_weights(fresh_lags, found)))
        noise = found.output_noise / max(float(np.mean(np.abs(reference) ** 2)), found.output_noise)
        theirs, ours = (impurity(output, reference, _COMPARED_LAGS) for output in (centres(y, taps), before))
        gain, loss = (noise + theirs) / (noise + ours), 1 + ours / (noise + weights.size / len(x))

    fit = fit_modulus(
        x, weights, lambda: spread @ blocked_step(lags, found) @ spread.conj().T, found.output_noise
    )
    weights, modulus, gamma = fit or (weights, 0.0, 0.0)
    anchor = found.model.anchor[:m] / np.linalg.norm(found.model.anchor[:m])
    beam = np.average(response(found.weights, len(found.spectrum)), axis=0, weights=found.spectrum)[:m]
    output, power = filtered(x, weights), float(found.spectrum.mean())
    sinr = sinr_within(gamma) if fit else float(np.mean(np.abs(output) ** 2)) / found.output_noise - 1
    return Survey(
        weights,
        anchor,
        beam,
        power,
        output,
        before,
        sinr,
        found.output_noise,
        has_signal,
        modulus,
        gamma,
        gain,
        loss,
    )


def spoils(found: Survey, y: Complexes, one_tap: OneTap, leaks: Leaks) -> bool:
    """Whether the taps' output differs from one tap's by more than its ``leaks`` can account for.

    The design can take a narrow jammer close by for a part of the signal. Its own reference then does too.
    """
    if one_tap.steering is None:
        return False
    theirs, ours = (abs(np.vdot(one_tap.look, each)) for each in (one_tap.steering, found.anchor))
    if ours > theirs and abs(np.vdot(one_tap.steering, found.anchor)) ** 2 < _SAME:
        return False  # one tap, with too few weights, has taken a jammer
    foreign = impurity(found.output, centres(y, len(found.weights)), _COMPARED_LAGS)
    gain = abs(np.vdot(one_tap.weights, one_tap.steering)) ** 2
    power = gain * np.mean(np.abs(found.output) ** 2) * foreign / (1 + foreign)
    return bool(power > 2 * leaks.power + leaks.noise / 2)


def _peak_frequency(y: Complexes) -> float:
    """In cycles per sample."""
    size = 1 << len(y).bit_length()
    return float(np.argmax(np.abs(np.fft.fft(y, size))) / size)


def _inputs(one_tap: OneTap, *, with_images: bool) -> Complexes:
    """The channels, and their conjugates without the signal: a real one, such as AM, is its own conjugate."""
    m = len(one_tap.weights)
    if not with_images:
        return np.eye(m, dtype=complex)
    basis = np.eye(2 * m, 2 * m - 1, dtype=complex)
    basis[m:, m:] = blocking_matrix(one_tap.presumed).conj()
    return basis
