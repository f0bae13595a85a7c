import numpy as np
import pytest
from hypothesis import given

from smstream.dsp.backend.level import AutoGain, clip
from smstream.sim.scores import output_sinr_db
from tests.support.backend import column, cuts, run
from tests.support.captures import gaussian, tone

RATE_HZ = 10_000
NOISE = gaussian(np.random.default_rng(0), 60_000, 1)
BURSTS = 0.01 * NOISE + tone(60_000, 0.013) * (np.arange(60_000) % 20_000 > 15_000)[:, None]


def peak(y):
    return np.abs(y.view(np.float32)).max()


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_any_size_gets_one_gain_with_headroom(size):
    y = run(AutoGain(RATE_HZ, 0.5), size * NOISE)
    assert 0.8 <= peak(y) < 1
    assert output_sinr_db(y[:, 0], NOISE[:, 0]) > 120


def test_a_signal_of_known_size_keeps_its_gain_through_silence():
    np.testing.assert_allclose(run(AutoGain(RATE_HZ, 0.5, 1.0), BURSTS), 0.8 * BURSTS, atol=1e-6)


@pytest.mark.parametrize("lead", [0.01, 0], ids=["noise", "digital silence"])
def test_a_first_burst_of_unknown_size_lowers_the_gain_in_time(lead):
    x = np.vstack([lead * NOISE[:10_240], BURSTS[15_001:]])
    y = run(AutoGain(RATE_HZ, 0.5), x)
    assert peak(y) < 1
    assert output_sinr_db(y[10_240:, 0], x[10_240:, 0]) > 120


def test_an_impulse_clips_and_leaves_the_gain_alone():
    x = column(tone(20_000, 0.013))
    x[[100, 15_000]] = 1000 + 1000j
    y, clipped = clip(run(AutoGain(RATE_HZ, 0.5), x))
    assert clipped == 2
    assert peak(y) == 1
    assert abs(y[-1, 0]) == pytest.approx(0.8, rel=1e-3)


def gains_db(envelope, **options):
    """For each tenth of a second of a steady tone with this envelope."""
    x = np.repeat(envelope, RATE_HZ // 10)
    y = run(AutoGain(RATE_HZ, **{"first_s": 0.5, **options}), x)[:, 0]
    assert peak(y) <= 1
    return 20 * np.log10(np.abs(y) / x)[RATE_HZ // 20 :: RATE_HZ // 10]


SENSOR = np.tile([1] + [0.01] * 29, 20)  # a burst every 3 s


@pytest.mark.parametrize("signal_rms", [None, 1.0])
@pytest.mark.parametrize("usual", [np.ones(600), SENSOR], ids=["steady", "bursts"])
@pytest.mark.parametrize(("start", "stop"), [(0, 1), (120, 121), (120, 200)])
def test_a_gain_that_one_event_turned_down_is_back_within_seconds(usual, start, stop, signal_rms):
    envelope = usual.copy()
    envelope[start:stop] = 30
    gain_db = gains_db(envelope, signal_rms=signal_rms)
    assert gain_db[start] < -29
    later = slice(stop + 40, None)
    assert gain_db[later][usual[later] == 1] == pytest.approx(20 * np.log10(0.8), abs=2)


def test_the_noise_between_bursts_is_not_turned_up_until_they_have_long_stopped():
    gain_db = gains_db(np.r_[SENSOR, np.full(1300, 0.01)])
    assert np.ptp(gain_db[40:1700]) < 1e-3
    assert gain_db[-1] == pytest.approx(20 * np.log10(0.8 / 0.01), abs=0.1)


def test_loud_events_that_recur_cost_a_signal_of_known_size_at_most_its_crest():
    assert gains_db(np.tile([100] + [1] * 99, 3), signal_rms=1.0)[-50] == pytest.approx(-14, abs=0.1)


def test_the_gain_does_not_rise_ahead_of_the_burst_that_set_it():
    assert np.ptp(gains_db(np.r_[np.full(80, 0.01), 1, 1], first_s=10)) < 1e-3


@given(cuts)
def test_the_cut_makes_no_difference(sizes):
    np.testing.assert_array_equal(
        run(AutoGain(RATE_HZ, 0.5), BURSTS, sizes), run(AutoGain(RATE_HZ, 0.5), BURSTS)
    )


@pytest.mark.parametrize("length", [1, 2, 3, 513, 514])
def test_a_very_short_stream_fits_too(length):
    assert peak(run(AutoGain(RATE_HZ, 0.5), np.full(length, 7.0))) == pytest.approx(0.8)
