"""The pure estimators, on signals made without the product's simulator."""

import numpy as np
import pytest

from smstream.dsp.interface import BeamOutput, Status
from smstream.dsp.spacetime import lags as lagged
from smstream.dsp.spacetime.design import LAGS_PER_TAP, design
from smstream.dsp.spacetime.filter import TapFilter
from smstream.dsp.spacetime.lags import centres, filtered
from smstream.dsp.spacetime.limits import tap_count
from smstream.dsp.spacetime.taps import OneTap, Taps
from smstream.dsp.spacetime.validation import measure
from smstream.errors import SettingError
from smstream.sim.scores import output_sinr_db
from tests.support.captures import band_noise, gaussian, plane_wave, tone

N, TAPS = 16_384, 15
LOOK, JAMMER = plane_wave(65, 4), plane_wave(120, 4)
SKEWS = 0, 0.1, -0.05, 0.2
NULLING = np.linalg.pinv(np.array([LOOK, JAMMER]))[:, 0].conj()


def scene(rng, signal, steering=LOOK, skews=SKEWS):
    jammer = 100 * band_noise(rng, len(signal), 0.8, delays=skews) * JAMMER
    return np.outer(signal, steering) + jammer + 0.1 * gaussian(rng, len(signal), 4)


def designed(x, *presumed):
    return design(x, lagged.lag_covariances(x, LAGS_PER_TAP * TAPS), len(x), presumed or [LOOK / 2])


@pytest.mark.parametrize("taps", [2, 5, 8])
@pytest.mark.parametrize("images", [False, True])
def test_the_covariance_of_spans_predicts_the_power_of_the_compiled_filter(taps, images):
    rng = np.random.default_rng(taps)
    x = (band_noise(rng, N, 0.3, 0.1, delays=(0, 0.5, 2)) + 0.1 * gaussian(rng, N, 3)).astype(np.complex64)
    z = np.hstack([x, x.conj()]) if images else x
    running, out, weights = TapFilter(3, taps), BeamOutput.room(N), gaussian(rng, taps, z.shape[1])
    running.weights, running.loop["in_use"], running.loop["share"], out.y[:] = weights, True, 1, 1
    running.run(x, out, 0, frozen=True)
    y = out.y[taps - 1 :]
    np.testing.assert_allclose(y, filtered(x, weights), atol=1e-4)
    covariance = lagged.stacked_covariance(lagged.lag_covariances(z, taps), taps)
    predicted = np.vdot(weights, covariance @ weights.ravel()).real
    assert predicted == pytest.approx(np.mean(abs(y) ** 2), rel=0.03)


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
    weights = designed(x).weights
    assert output_sinr_db(x @ NULLING.conj(), signal) < -5
    assert output_sinr_db(filtered(x, weights), centres(signal, TAPS)) > 21
    gains = lagged.response(weights, 64).conj() @ steering
    assert np.std(gains) < 0.05 * abs(gains.mean())


def test_a_guess_that_fits_no_emitter_gives_way_to_the_next():
    rng = np.random.default_rng(0)
    signal, steering = gaussian(rng, N), plane_wave(30, 4)
    x = scene(rng, signal, steering)
    assert output_sinr_db(designed(x).output, centres(signal, TAPS)) < 0
    assert output_sinr_db(designed(x, LOOK / 2, steering / 2).output, centres(signal, TAPS)) > 20


def test_the_modulus_refines_a_constant_envelope_and_no_other():
    rng = np.random.default_rng(0)
    steady = np.exp(2j * np.pi * rng.random(4096))
    modulated = (1 + 0.1 * band_noise(rng, 4096, 0.1)[:, 0].real) * tone(4096, 0.01)[:, 0]
    found = [designed(scene(rng, signal)) for signal in (steady, gaussian(rng, 4096), modulated)]
    assert [each.has_modulus for each in found] == [True, False, False]
    assert output_sinr_db(found[0].output, centres(steady, TAPS)) > 24


@pytest.mark.parametrize(
    ("skews", "image", "expected"),
    [((0,) * 4, 0, [False, False]), (SKEWS, 0, [True, False]), ((0,) * 4, 0.01, [False, True])],
)
def test_leaks_are_told_apart(skews, image, expected):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = scene(rng, gaussian(rng, 4096), skews=skews)
        x = x + image * np.array([1, 1j, 1, -1]) * x.conj()
        found = measure(x, x @ NULLING.conj(), NULLING, LOOK)
        assert [found.leak > 0, found.image > 0] == expected


def test_the_leak_is_the_jammers_share_of_the_output():
    rng = np.random.default_rng(0)
    signal = gaussian(rng, N)
    x = scene(rng, signal, skews=np.divide(SKEWS, 10))
    y = x @ NULLING.conj()
    share = 1 / (1 + 10 ** (output_sinr_db(y, signal) / 10))
    assert measure(x, y, NULLING, LOOK).leak == pytest.approx(share, rel=0.2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_no_sequence_of_odd_windows_breaks_the_taps(seed):
    rng = np.random.default_rng(seed)
    taps, is_on = Taps(4, int(rng.integers(2, 9)), is_forced=seed % 2 == 0), np.arange(4096)[:, None] < 3
    for _ in range(8):
        x = scene(rng, gaussian(rng, 4096))
        odd = [
            x,
            x,
            x * [1, 0, 1, 1],
            x[:, [0] * 4],
            x.real + 0j,
            0 * x + 1,
            x * is_on,
            tone(4096, 0.1) * LOOK,
        ]
        x = (odd[rng.integers(len(odd))] * 10.0 ** rng.choice([0, 0, -20, 11])).astype(np.complex64)
        out, steering, look = BeamOutput.room(len(x)), *(rng.random() < 0.7 for _ in range(2))
        out.y[:] = y = (x @ NULLING.conj()).astype(np.complex64)
        taps.apply(x, out, frozen=False)
        taps.observe(
            x, y, OneTap(NULLING, JAMMER / 2 if steering else None, LOOK / 2 if look else None, True)
        )
        assert np.isfinite([*out.y, *taps.weights, taps.amend(Status("locked")).sinr_db or 0]).all()


def test_large_arrays_get_fewer_taps():
    assert [tap_count("auto", m) for m in (2, 3, 17, 18, 64, 128)] == [25, 15, 15, 13, 3, 1]


@pytest.mark.parametrize(("taps", "m"), [(0, 2), (64, 2), (33, 16), (1.5, 2), (True, 2), ("many", 2)])
def test_taps_beyond_the_limit_are_refused(taps, m):
    with pytest.raises(SettingError, match=r"from 1 to (63|32) .* 512 weights"):
        tap_count(taps, m)
