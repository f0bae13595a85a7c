"""The envelope, and the rule for the gain."""

import numpy as np
import pytest

from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.level import CONSTANT, STEADY, VARYING, Gain
from tests.support.captures import gaussian, tone

N = 8192
NOISE = gaussian(np.random.default_rng(0), N)
CARRIER = tone(N, 0.01)[:, 0] + 0.05 * NOISE
BURSTS = CARRIER * (np.arange(N) % 2048 < 512)


def test_a_noisy_carrier_fits_the_bound():
    envelope = Envelope.of(3 * CARRIER)
    assert envelope.power == pytest.approx(9, rel=0.01)
    assert envelope.dispersion == pytest.approx(2 * 0.05**2, rel=0.1)
    assert envelope.fits_bound


def test_pauses_do_not_count_in_the_power():
    envelope = Envelope.of(BURSTS)
    assert envelope.power == pytest.approx(1, rel=0.01)
    assert envelope.swings
    assert not envelope.fits_bound


def test_short_dropouts_do_not_fit_the_bound():
    envelope = Envelope.of(CARRIER * (np.arange(N) % 50 > 0))
    assert not envelope.swings
    assert not envelope.fits_bound


def gains(wanted, tolerance):
    """From a settled gain of 1, after each of some windows."""
    level = Gain(1.0).settled()
    return [(level := level.after(gain, N, N, tolerance)).gain for gain in wanted]


def test_the_first_window_sets_the_gain_and_it_fades_in():
    level = Gain().after(5.0, N, N, STEADY)
    first, last, length = level.ramp_from(1e9, 0)
    assert first <= last == 5
    assert length > 0


@pytest.mark.parametrize("wanted", [[1.2] * 50, [2, 2, 1] * 20, [2, 0.5] * 30])
def test_a_small_a_passing_or_a_wavering_error_leaves_the_gain(wanted):
    assert set(gains(wanted, STEADY)) == {1}


def test_a_lasting_error_is_corrected_by_the_least_that_was_asked():
    assert gains([3, 2, 4, 3, 2], STEADY) == [1, 1, 1, 2, 2]


def test_a_far_too_loud_output_is_turned_down_at_once():
    assert gains([0.01], VARYING) == [0.01]


def test_the_end_of_a_fade_is_followed_without_waiting():
    settled = Gain(2.0, heard=10**6)
    assert settled._replace(raised=True).after(1.0, 1024, 1024, CONSTANT).gain == 1
    assert settled.after(1.0, 1024, 1024, CONSTANT).gain == 2


def test_a_rise_that_had_to_be_undone_makes_the_next_wait_longer():
    result = gains([10] * 4 + [1] + [10] * 16, STEADY)
    assert result[3:] == [10] + [1] * 16 + [10]
