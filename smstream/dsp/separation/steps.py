"""Separates a window: the steps, in their order."""

import numpy as np

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.separation import groups, spectra
from smstream.dsp.separation.colour import by_colour
from smstream.dsp.separation.components import Component, Evidence, Separation, described
from smstream.dsp.separation.jade import jade
from smstream.dsp.separation.likelihood import RESOLVED, STRUCTURED, Scores, fit_scores, refine, step_within
from smstream.dsp.separation.modulus import constant_modulus
from smstream.dsp.separation.whitening import MOST_DIMENSIONS, Subspace
from smstream.dsp.separation.window import Window, as_complex, combined

_MIXED = 0.3  # dispersion, more than BPSK or AM has
_TRAIL = 0.2  # share of the second axis that the first predicts
_NOISY = 0.25  # share of the second axis
_SIGNIFICANT = 6.0  # variances, which chance passes once in 400


def separate_window(
    window: Window,
    sources: int | None = None,
    *,
    every_dimension: bool = False,
    earlier: Complexes | None = None,
) -> Separation:
    """``every_dimension`` finds emitters of like power that fill a large array, and so look like noise.

    ``sources`` is their number, if known. ``earlier`` are weights that have separated a signal before.
    """
    subspace = Subspace.of(window.covariance, len(window), window.alive, sources)
    if subspace.sources > 1 and (loud := window.louder_than(subspace.quiet_power)) is not window:
        # Emitters that fall silent together are not independent, and their silence tells nothing.
        window, subspace = loud, Subspace.of(loud.covariance, len(loud), loud.alive, sources)
    size = min(len(subspace.powers), MOST_DIMENSIONS) if every_dimension else subspace.dimensions
    components: tuple[Component, ...] = ()
    if size:
        unmixing, evidence = _unmixed(window.outputs(subspace.whitener(size)), subspace, earlier)
        components = described(subspace.whitener(size) @ unmixing, evidence, window, subspace)
    return Separation(components, subspace, window.covariance, len(window))


def _unmixed(whitened: Reals, subspace: Subspace, earlier: Complexes | None) -> tuple[Complexes, Evidence]:
    size, count = whitened.shape[1:]
    if size == 1:
        one, no_pair = np.ones((1, 1), complex), np.zeros((1, 1), bool)
        times = spectra.coherence_times(whitened)
        return one, Evidence(fit_scores(whitened), times, np.array([np.inf]), no_pair, no_pair)
    if earlier is None:
        unmixing, scores = _likeliest(whitened, subspace, None)
    else:
        start = earlier @ subspace.vectors[:, :size].conj() * np.sqrt(subspace.powers[:size])
        start /= np.linalg.norm(start)
        unmixing, scores = _with_modulus(whitened, *_likeliest(whitened, subspace, start), start)
    unmixing, scores = _rejoined(whitened, unmixing, scores, subspace)
    gaussian = scores.information < max(3 * RESOLVED / count, 2 * STRUCTURED)
    unmixing, alike, most_noise = by_colour(whitened, unmixing, ~gaussian * scores.information, subspace)

    outputs = combined(whitened, unmixing)
    times = spectra.coherence_times(outputs)
    noise_shares = np.minimum(subspace.noise_shares(unmixing), 1 / (1 + scores.information))
    dependent = groups.copies(spectra.dependence(outputs, times), noise_shares)
    doubtful = _faint_pairs(unmixing, scores, subspace) | np.outer(gaussian, gaussian)
    if merged := groups.connected(alike | (dependent & doubtful)):
        is_free = np.zeros((size, size), bool)
        for members in merged:
            unmixing[:, members] = groups.principal_axes(unmixing[:, members], subspace.powers[:size])
            is_free[members[0]] = ~np.isin(np.arange(size), members)
        # A group's first member may now be clean enough to show what it holds of the rest.
        unmixing, scores = step_within(whitened, unmixing, is_free)
    elif gaussian.sum() > 1:
        scores = fit_scores(outputs)
    unmixing = _without_chance_noise(unmixing, scores, subspace.sources, count)
    return unmixing, Evidence(scores, times, most_noise, dependent, alike)


def _likeliest(whitened: Reals, subspace: Subspace, start: Complexes | None) -> tuple[Complexes, Scores]:
    """JADE may stop at a mixture: two carriers can add up to a real signal, and two BPSK signals to QPSK.

    So there is a second start if an output looks like one, or if no output is that of ``start``.
    """
    results, size = [refine(whitened, jade(whitened), subspace)], whitened.shape[1]
    unmixing, scores = results[0]
    if start is not None and np.abs(start.conj() @ unmixing).max() ** 2 < 1 - _MIXED:
        results.append(refine(whitened, np.linalg.qr(np.c_[start, unmixing])[0], subspace))
    elif (scores.squares.astype(bool) & (scores.dispersion > _MIXED)).any():
        results.append(refine(whitened, np.eye(size, dtype=complex), subspace))
    return max(
        results, key=lambda each: np.log1p(each[1].information).sum() + 2 * np.linalg.slogdet(each[0])[1]
    )


def _with_modulus(
    whitened: Reals, unmixing: Complexes, scores: Scores, start: Complexes
) -> tuple[Complexes, Scores]:
    """Beside a close echo the likelihood is nearly flat, and a search from nothing stops short."""
    likeness = np.abs(start.conj() @ unmixing) ** 2
    k = int(likeness.argmax())
    if not 0.5 < likeness[k] < 1 - 1 / (1 + scores.information[k]):  # it has gone, or has been found again
        return unmixing, scores
    warm = unmixing.copy()
    warm[:, k] = constant_modulus(as_complex(whitened), start)
    warm_scores = fit_scores(combined(whitened, warm))
    is_better = (
        warm_scores.information[k] > scores.information[k] and abs(np.vdot(warm[:, k], start)) ** 2 > 0.5
    )
    return (warm, warm_scores) if is_better else (unmixing, scores)


def _faint_pairs(unmixing: Complexes, scores: Scores, subspace: Subspace) -> Flags:
    weights = subspace.whitener(len(unmixing)) @ unmixing
    return groups.is_faint_pair(weights, scores.dispersion, subspace.noise_power)


def _rejoined(
    whitened: Reals, unmixing: Complexes, scores: Scores, subspace: Subspace
) -> tuple[Complexes, Scores]:
    """Likelihood splits a moving emitter into where it was early and where it was late."""
    size, result = len(unmixing), unmixing.copy()
    suspect = groups.are_superdirective(subspace.whitener(size) @ unmixing) & _faint_pairs(
        unmixing, scores, subspace
    )
    for members in groups.connected(suspect):
        axes = groups.principal_axes(unmixing[:, members], subspace.powers[:size])
        # Mixtures of two emitters that come in bursts look like a trail too, but the emitters do not.
        halves, trail = (
            spectra.dependence(outputs, spectra.coherence_times(outputs), only_trails=True)[0, 1:].max()
            for outputs in (combined(whitened, unmixing[:, members]), combined(whitened, axes))
        )
        # Where noise fills the second axis, the halves show nothing either way.
        is_hidden = subspace.noise_is_known and subspace.noise_shares(axes)[1] > _NOISY
        if trail > _TRAIL and (halves > _TRAIL / 4 or is_hidden):
            result[:, members] = axes
    return result, scores if np.array_equal(result, unmixing) else fit_scores(combined(whitened, result))


def _without_chance_noise(unmixing: Complexes, scores: Scores, sources: int, count: int) -> Complexes:
    """If the lowest eigenvectors are only noise, an output's best share of them is exactly zero."""
    shares, cleaner = np.abs(unmixing[sources:]) ** 2, unmixing.copy()
    is_source = (shares.sum(0) < 0.1) & (scores.information > 2 * STRUCTURED)
    cleaner[sources:][is_source & (shares * count * scores.information < _SIGNIFICANT)] = 0
    return cleaner / np.linalg.norm(cleaner, axis=0)
