import numpy as np
import pytest

from smstream.dsp.frontend.calibration import band_limited, measure_errors
from smstream.errors import InputError
from tests.support.captures import LAGS_OF_59, band_noise, capture, gaussian, plane_wave, tone

N = 2**16
GAINS_DB, PHASES_DEG = np.array([0, 3, -4, 1]), np.array([0, 170, -95, 20])
GAINS = 10 ** (GAINS_DB / 20) * np.exp(1j * np.radians(PHASES_DEG))


def measured(x, expected=1):
    errors = measure_errors(x, np.ones(x.shape[1]) * expected, range(x.shape[1]))
    return np.array([(error.delay, error.gain_db, error.phase_deg) for error in errors]).T


@pytest.mark.parametrize(
    ("width", "snr_db", "delays"),
    [
        (1, 20, [0, 0, 0, 0]),
        (1, 0, [0, 5000, 17, 1]),
        (0.8, 20, [0, 0.3, 100.5, 7.75]),
        (0.125, 15, [0, 0.4, 682, 33.25]),
        (0.01, 10, [0, 0, 0, 0]),
    ],
)
def test_delays_gains_and_phases(width, snr_db, delays, caplog):
    rng, wave = np.random.default_rng(0), plane_wave(70, 4)
    x = band_noise(rng, N, width, delays=delays) * GAINS * wave + gaussian(rng, N, 4) / 10 ** (snr_db / 20)
    found = measured(x + np.array([5, 0, 2j, 1]), wave)
    np.testing.assert_allclose(found[0], delays, atol=0.03)
    np.testing.assert_allclose(found[1], GAINS_DB, atol=0.1)
    np.testing.assert_allclose(found[2], PHASES_DEG, atol=1)
    assert not caplog.text


def test_the_lags_of_the_bad_real_capture(caplog):
    assert np.round(measured(capture(59))[0]).tolist() == LAGS_OF_59
    assert not caplog.text


def test_a_tone_gives_gains_and_phases_and_says_that_it_gives_no_delays(caplog):
    found = measured(tone(N, 0.0123) * GAINS + 0.1 * gaussian(np.random.default_rng(0), N, 4))
    np.testing.assert_allclose(found, [[0] * 4, GAINS_DB, PHASES_DEG], atol=0.2)
    assert "delays are unknown" in caplog.text


def test_a_second_source_is_noticed_and_can_be_filtered_out(caplog):
    rng = np.random.default_rng(0)
    x = band_noise(rng, N, 0.1, 0.2, [0, 9, 0, 0]) * GAINS + 0.01 * gaussian(rng, N, 4)
    x += band_noise(rng, N, 0.1, -0.2) * plane_wave(40, 4)
    np.testing.assert_allclose(
        measured(band_limited(x, 0.2, 0.1)), [[0, 9, 0, 0], GAINS_DB, PHASES_DEG], atol=0.2
    )
    assert not caplog.text
    measured(x)
    assert "second source" in caplog.text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("signal", "noise", "length", "message"),
    [
        (0, 1, N, "share no signal"),
        ([1, 1, 0, 1], 0.1, N, "channel 2 does not receive the source"),
        ([1, 1, 0, 1], 0, N, "channel 2 does not receive the source"),
        (0, 0, N, "but there are 0"),
        (1, 0.1, 100, "needs 1024 snapshots"),
    ],
)
def test_useless_captures_are_refused(signal, noise, length, message):
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match=message):
        measured(band_noise(rng, length) * signal + noise * gaussian(rng, length, 4))
