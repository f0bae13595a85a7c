"""Each step of separation by itself, on sources whose mixing is known."""

import numpy as np
import pytest

from smstream.dsp.separation import groups, spectra
from smstream.dsp.separation.colour import by_colour
from smstream.dsp.separation.jade import diagonaliser, jade
from smstream.dsp.separation.likelihood import STRUCTURED, fit_scores, refine
from smstream.dsp.separation.modulus import constant_modulus
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.separation.window import Window, as_complex
from smstream.sim.scene import Emitter
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import band_noise, gaussian
from tests.support.scenes import scene_of

N = 8192


def rng(seed=0):
    return np.random.default_rng(seed)


def sources(*waveforms):
    """(k, N), each of unit power."""
    scenes = (scene_of(Emitter(angle=0, waveform=w), length=N, seed=k) for k, w in enumerate(waveforms))
    return unit(np.array([synthesize(scene)[1] for scene in scenes], complex))


def unit(signals):
    return signals / np.sqrt(np.mean(np.abs(signals) ** 2, axis=1, keepdims=True))


def planes_of(signals):
    return np.array([signals.real, signals.imag], float, order="C")


def mixed(signals, m=6, noise=0.003):
    x = signals.T @ gaussian(rng(1), len(signals), m) + noise * gaussian(rng(2), N, m)
    return np.ascontiguousarray(x, np.complex64)


def whitened(signals):
    window = Window(mixed(signals))
    subspace = Subspace.of(window.covariance, N)
    return window.outputs(subspace.whitener(len(signals))), subspace


def worst_db(outputs, signals):
    """Of the sources, each in the output that has it best."""
    return min(max(output_sinr_db(y, signal) for y in outputs) for signal in signals)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_the_subspace_counts_the_sources_and_measures_the_noise(count):
    window = Window(mixed(gaussian(rng(), count, N), noise=0.1))
    subspace = Subspace.of(window.covariance, N)
    assert subspace.sources == count
    assert subspace.noise_power == pytest.approx(0.01, rel=0.05)
    whitener = subspace.whitener(4)
    np.testing.assert_allclose(whitener.T.conj() @ window.covariance @ whitener, np.eye(4), atol=1e-9)


@pytest.mark.parametrize(("m", "count"), [(2, 20), (8, 48), (16, 128), (5, 1024)])
def test_noise_alone_gives_no_source_even_in_a_short_window(m, count):
    windows = (Window(gaussian(rng(seed), count, m)) for seed in range(50))
    assert not any(Subspace.of(window.covariance, count).sources for window in windows)


def test_a_dead_channel_does_not_make_sources_of_the_noise():
    window = Window(gaussian(rng(), N, 4) * np.complex64([1, 1, 0, 1]))
    assert window.alive.tolist() == [True, True, False, True]
    assert Subspace.of(window.covariance, N, window.alive).sources == 0


def test_a_window_drops_bad_snapshots_and_stray_impulses_but_keeps_an_emitters_pulses():
    x = gaussian(rng(), N, 4)
    x[:3, 0], x[3] = [np.nan, np.inf, 1e30], 0
    x[100:110] *= 100
    assert len(Window(x)) == N - 14
    x[100:110] = 100 * np.exp(1j * np.arange(4))
    assert len(Window(x)) == N - 4


def test_a_window_can_leave_out_its_silences():
    x = gaussian(rng(), N, 4)
    x[: N // 4] *= 5
    window = Window(x)
    assert len(window.louder_than(30)) == N // 4
    assert window.louder_than(0.1) is window


def test_the_diagonaliser_finds_a_common_basis():
    basis = np.linalg.qr(gaussian(rng(), 4, 4).astype(complex))[0]
    matrices = np.einsum("ik,kn,jk->ijn", basis, rng(1).standard_normal((4, 6)), basis.conj())
    overlaps = np.abs(diagonaliser(matrices, 1e-14).T.conj() @ basis)
    np.testing.assert_allclose(overlaps.max(0), 1, atol=1e-9)


@pytest.mark.parametrize(
    "waveforms", [("qpsk", "fm", "noise"), ("bpsk", "bpsk", "qam16"), ("pulsed-noise", "gmsk", "ssb")]
)
def test_jade_separates_any_kurtosis(waveforms):
    z, _ = whitened(signals := sources(*waveforms))
    assert worst_db(jade(z).T.conj() @ as_complex(z), signals) > 18


def test_likelihood_removes_the_crosstalk_that_jade_leaves():
    z, subspace = whitened(signals := sources("qpsk", "fm", "gmsk"))
    rough, fine = (
        worst_db(w.T.conj() @ as_complex(z), signals) for w in (jade(z), refine(z, jade(z), subspace)[0])
    )
    assert fine > max(rough + 6, 48)


def test_scores_tell_a_modulus_a_real_value_and_a_gaussian_signal():
    scores = fit_scores(planes_of(unit(sources("qpsk", "bpsk", "noise") + 0.03 * gaussian(rng(), 3, N))))
    assert scores.dispersion == pytest.approx([0, 0, 1], abs=0.07)
    assert np.abs(scores.squares) == pytest.approx([0, 1, 0], abs=0.01)
    assert scores.information[0] > 100
    assert scores.information[2] < STRUCTURED


def test_a_modulus_is_fitted_through_a_correlated_echo():
    signal = sources("fm")[0]
    z = as_complex(whitened(np.array([signal, 0.5 * np.roll(signal, 3)]))[0])
    start = z @ (signal + 0.3 * np.roll(signal, 3)).conj() / N
    assert output_sinr_db(start.conj() @ z, signal) < 20
    assert output_sinr_db(constant_modulus(z, start).conj() @ z, signal) > 40


def test_cross_spectra_average_to_the_covariance():
    y = np.array([[1, 0], [0.6j, 0.8]]) @ gaussian(rng(), 2, N)
    cross = spectra.cross_spectra(spectra.short_spectra(planes_of(y), N))
    np.testing.assert_allclose(cross.mean(0), y @ y.T.conj() / N, atol=0.05)


def test_a_delayed_copy_is_dependent_and_another_emitter_is_not():
    signal, other = sources("qpsk", "qpsk")
    outputs = planes_of(np.array([signal, np.roll(signal, 2), other]))
    shares = spectra.dependence(outputs, spectra.coherence_times(outputs))
    assert shares[0, 1] > 0.8
    assert shares[0, 2] < 0.02


def test_a_narrower_signal_stays_coherent_for_longer():
    signals = np.hstack([band_noise(rng(), N, width) for width in (1, 0.02)]).T
    white, narrow = spectra.coherence_times(planes_of(signals))
    assert white < 2
    assert 25 < narrow < 100


@pytest.mark.parametrize("apart", [0, 0.2])
def test_gaussian_signals_are_separated_only_if_their_spectra_differ(apart):
    signals = np.hstack([band_noise(rng(k + 5), N, 0.3, k * apart) for k in range(2)]).T
    z, subspace = whitened(signals)
    found = by_colour(z, np.eye(2, dtype=complex), np.zeros(2), subspace)
    assert found.alike[0, 1] == (not apart)
    if apart:
        assert worst_db(found.unmixing.T.conj() @ as_complex(z), signals) > 35


def test_groups_follow_chains_of_links():
    linked = np.zeros((7, 7), bool)
    linked[[0, 2, 4, 1], [2, 4, 6, 5]] = True
    assert groups.connected(linked | linked.T) == [[0, 2, 4, 6], [1, 5]]


def test_a_weak_copy_of_two_emitters_does_not_join_them():
    dependence = np.array([[1, 0, 0.45], [0, 1, 0.5], [0.45, 0.5, 1]])
    assert groups.connected(groups.copies(dependence, np.array([0.001, 0.002, 0.1]))) == [[1, 2]]


def test_principal_axes_put_the_best_snr_first():
    turned = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    np.testing.assert_allclose(
        np.abs(groups.principal_axes(turned, np.array([9.0, 1]))), np.eye(2), atol=1e-9
    )


@pytest.mark.parametrize("m", [3, 6])
def test_a_window_is_separated_into_its_emitters_strongest_first(m):
    signals = sources("noise", "am", "qpsk") * [[100], [10], [1]]
    window = Window(mixed(signals, m, noise=0.01))
    found = [each for each in separate_window(window).components if each.is_emitter]
    assert [each.is_gaussian for each in found] == [True, False, False]
    assert found[2].has_modulus
    if m > len(found):  # with no noise floor to see, the dispersion of AM could be noise
        assert not found[1].has_modulus
    for each, signal in zip(found, signals, strict=True):
        assert output_sinr_db(window.output(each.weights), signal) > 25


def test_a_filtered_copy_is_not_another_emitter():
    signal = sources("shaped-qpsk")[0]
    window = Window(mixed(np.array([signal, 0.1 * np.roll(signal, 3)])))
    assert [(each.is_emitter, each.copy_of) for each in separate_window(window).components] == [
        (True, None),
        (False, 0),
    ]


@pytest.mark.parametrize("m", [2, 3, 8])
@pytest.mark.parametrize("count", [1024, N])
def test_noise_holds_no_emitter(m, count):
    separations = [separate_window(Window(gaussian(rng(seed), count, m))) for seed in range(50)]
    assert not any(each.is_emitter for separation in separations for each in separation.components)
