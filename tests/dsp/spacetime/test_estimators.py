"""The pure estimators, on signals made without the product's simulator."""

import numpy as np
import pytest

from smstream.dsp.spacetime import lags as lagged
from smstream.dsp.spacetime.design import LAGS_PER_TAP, blocked_step, design
from smstream.dsp.spacetime.evidence import find_leaks, impurity
from smstream.dsp.spacetime.limits import tap_count
from smstream.dsp.spacetime.modulus import fit_modulus
from smstream.dsp.spacetime.signal_model import OneTap
from smstream.dsp.spacetime.survey import cleaned
from smstream.dsp.spacetime.tapped import centres, filtered, with_conjugates
from smstream.errors import SettingError
from smstream.sim.scores import output_sinr_db
from tests.support.captures import band_noise, gaussian, plane_wave, power_db, tone

N, TAPS = 16_384, 15
LOOK, JAMMER = plane_wave(65, 4), plane_wave(120, 4)
WAVES = np.array([plane_wave(angle, 4) for angle in range(180)]) / 2
SKEWS = 0, 0.1, -0.05, 0.2
NULLING = np.linalg.pinv(np.array([LOOK, JAMMER]))[:, 0].conj()


def scene(rng, signal, steering=LOOK, skews=SKEWS):
    jammer = 100 * band_noise(rng, len(signal), 0.8, delays=skews) * JAMMER
    return (np.outer(signal, steering) + jammer + 0.1 * gaussian(rng, len(signal), 4)).astype(np.complex64)


def designed(x, one_tap=None):
    lags = lagged.lag_covariances(x, LAGS_PER_TAP * TAPS)
    return lags, design(
        lags, TAPS, one_tap or OneTap(NULLING, LOOK / 2, WAVES, WAVES[:0], None, has_veto=False)
    )


@pytest.mark.parametrize("taps", [2, 5, 8])
@pytest.mark.parametrize("images", [False, True])
def test_the_covariance_of_spans_predicts_the_power_of_the_compiled_filter(taps, images):
    rng = np.random.default_rng(taps)
    x = (band_noise(rng, N, 0.3, 0.1, delays=(0, 0.5, 2)) + 0.1 * gaussian(rng, N, 3)).astype(np.complex64)
    z = with_conjugates(x) if images else x
    weights = gaussian(rng, taps, z.shape[1])
    y = filtered(x, weights)
    by_hand = sum(z[tap : tap + len(y)] @ weights[tap].conj() for tap in range(taps))
    np.testing.assert_allclose(y, by_hand, atol=1e-4)
    covariance = lagged.stacked_covariance(lagged.lag_covariances(z, taps), taps)
    assert np.vdot(weights, covariance @ weights.ravel()).real == pytest.approx(
        np.mean(abs(y) ** 2), rel=0.03
    )


def test_the_output_spectrum_has_the_power_of_a_carrier_between_two_bins():
    weights = np.zeros((TAPS, 1), complex)
    weights[TAPS // 2] = 2
    spectrum = lagged.output_spectrum(lagged.lag_covariances(tone(N, 6.4 / 60), 3 * TAPS), weights, 60)
    assert spectrum.mean() == pytest.approx(4, rel=0.01)
    assert spectrum.argmax() == 6


@pytest.mark.parametrize("seed", range(3))
def test_a_design_nulls_a_skewed_jammer_and_leaves_a_gaussian_signal_unfiltered(seed):
    rng = np.random.default_rng(seed)
    signal, steering = gaussian(rng, N), LOOK * np.exp(0.2j * rng.standard_normal(4))
    x = scene(rng, signal, steering)
    weights = designed(x)[1].weights
    assert output_sinr_db(x @ NULLING.conj(), signal) < -5
    assert output_sinr_db(filtered(x, weights), centres(signal, TAPS)) > 21
    gains = lagged.response(weights, 64).conj() @ steering
    assert np.std(gains) < 0.05 * abs(gains.mean())


def test_an_emitter_near_the_look_angle_stays_nulled_if_one_tap_nulls_it():
    rng = np.random.default_rng(0)
    emitter, near = gaussian(rng, N), plane_wave(69, 4)
    x = scene(rng, emitter, near)
    nulling = np.linalg.pinv(np.array([LOOK, JAMMER, near]))[:, 0].conj()
    assert designed(x, OneTap(nulling, LOOK / 2, WAVES, WAVES[:0], None, has_veto=False))[1].model.snr > 100
    assert designed(x, OneTap(nulling, LOOK / 2, WAVES, WAVES[:0], None, has_veto=True))[1].model.snr < 1


def test_the_modulus_refines_a_constant_envelope_and_no_other():
    rng = np.random.default_rng(0)
    steady = np.exp(2j * np.pi * rng.random(4096))
    modulated = (1 + 0.1 * band_noise(rng, 4096, 0.1)[:, 0].real) * tone(4096, 0.01)[:, 0]
    for signal, has_modulus in (steady, True), (gaussian(rng, 4096), False), (modulated, False):
        x = scene(rng, signal)
        lags, found = designed(x)
        fit = fit_modulus(x, found.weights, lambda: blocked_step(lags, found), found.output_noise)  # noqa: B023
        assert (fit is not None) == has_modulus
        if fit:
            before, after = (
                output_sinr_db(filtered(x, w), centres(signal, TAPS)) for w in (found[0], fit[0])
            )
            assert after > max(before + 1, 24)


@pytest.mark.parametrize(
    ("skews", "image", "expected"),
    [
        ((0,) * 4, 0, (False, False)),
        (SKEWS, 0, (True, False)),
        ((0,) * 4, 0.01, (True, True)),
    ],
)
def test_leaks_are_told_apart(skews, image, expected):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = scene(rng, gaussian(rng, 4096), skews=skews)
        x = x + image * np.array([1, 1j, 1, -1]) * x.conj()
        assert find_leaks(x, x @ NULLING.conj(), NULLING, LOOK)[:2] == expected


def test_impurity_counts_interference_but_no_gain_or_colouring():
    rng = np.random.default_rng(0)
    signal, other = gaussian(rng, N).astype(complex), gaussian(rng, N)
    coloured = 3j * (0.8 * signal + 0.6 * np.roll(signal, 2))
    assert impurity(coloured, signal, TAPS) < 1e-6
    assert impurity(coloured + 0.3 * other, signal, TAPS) == pytest.approx(0.01, rel=0.05)


def test_cleaning_takes_out_bad_snapshots_and_impulses_of_any_size():
    x = gaussian(np.random.default_rng(0), 4096, 3)
    x[10, 0], x[20, 1], x[30], x[40] = np.nan, 1e30, 1e9, 1e3
    snapshots, y = cleaned(x, np.ones(4096, np.complex64))
    assert np.flatnonzero(y == 0).tolist() == [10, 20, 30, 40]
    assert abs(power_db(snapshots)) < 0.2


def test_large_arrays_get_fewer_taps():
    assert [tap_count("auto", m) for m in (2, 3, 17, 18, 64, 128)] == [25, 15, 15, 13, 3, 1]


@pytest.mark.parametrize(("taps", "m"), [(0, 2), (64, 2), (33, 16), (1.5, 2), (True, 2), ("many", 2)])
def test_taps_beyond_the_limit_are_refused(taps, m):
    with pytest.raises(SettingError, match=r"from 1 to (63|32) .* 512 weights"):
        tap_count(taps, m)
