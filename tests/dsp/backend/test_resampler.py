import numpy as np
import pytest
from hypothesis import given

from smstream.dsp.backend.resampler import Resampler, tuned_resampler
from tests.support.backend import cuts, run
from tests.support.captures import gaussian, power_db, tone

NOISE = gaussian(np.random.default_rng(0), 20_000, 2)


def middle(x):
    return x[len(x) // 4 : -len(x) // 4]


@pytest.mark.parametrize(("from_hz", "to_hz"), [(2.4e6, 22050), (250e3, 2e6), (1e6 / 3, 48_000), (1e5, 1e5)])
def test_a_tone_keeps_its_frequency_and_its_time(from_hz, to_hz):
    y = run(Resampler(from_hz, to_hz), tone(200_000, -5000 / from_hz), [777] * 50)
    assert len(y) == round(200_000 * to_hz / from_hz)
    assert power_db(middle(y - tone(len(y), -5000 / to_hz))) < -80


def test_nothing_folds_into_the_band():
    assert power_db(middle(run(Resampler(1e6, 1e5), tone(200_000, 0.051)))) < -100


@given(cuts)
def test_the_cut_makes_no_difference(sizes):
    for arguments in ((48e3, 22050, 0), (48e3, 1e5, 40e3)):
        whole, pieces = (run(tuned_resampler(*arguments), NOISE, cut) for cut in ((), sizes))
        np.testing.assert_allclose(pieces, whole, atol=1e-5)


@pytest.mark.parametrize(("to_hz", "offset_hz"), [(25e3, 35e3), (1e5, 45e3), (4e5, -1e5), (2e5, 1.1e5)])
def test_tuning_moves_the_band_and_wraps_nothing_round(to_hz, offset_hz):
    y = run(tuned_resampler(1e5, to_hz, offset_hz), tone(50_000, 0.4) + tone(50_000, -0.44))
    within = [hz - offset_hz for hz in (40e3, -44e3) if abs(hz - offset_hz) < to_hz / 2]
    assert within
    assert power_db(middle(y - sum(tone(len(y), hz / to_hz) for hz in within))) < -60


def test_beyond_the_band_is_silence_at_the_right_rate():
    np.testing.assert_array_equal(run(tuned_resampler(1e5, 2e5, 4e9), NOISE), np.zeros((40_000, 2)))
