import numpy as np
import pytest

from smstream.dsp.frontend.tuner import PASS_EDGE, STOP_EDGE, design_tuner
from smstream.errors import SettingError
from tests.support.captures import band_noise, gaussian, power_db, tone

CHANNELS = [
    (2.4e6, 300e3, 25e3),
    (2.4e6, -1.1e6, 200e3),
    (2.4e6, 0, 900e3),
    (2.048e6, 123_456.7, 12.5e3),
    (1e6, 1e3, 700e3),
    (1e7 / 3, -1e6, 33e3),
    (48e3, 5e3, 3e3),
]


def tuned(filters, x):
    """The output, the decimation and the delay in input samples."""
    y, factor, delay = np.ascontiguousarray(x, np.complex64), 1, 0
    for each in filters:
        y, factor, delay = each.process(y), factor * each.factor, delay + factor * each.delay
    return y, factor, int(delay)


@pytest.mark.parametrize(("rate", "offset", "bandwidth"), CHANNELS)
def test_pass_band_is_flat_and_stop_band_is_60_db_down(rate, offset, bandwidth):
    """Each channel carries one tone: evenly spread, near the edges, and where decimation folds."""
    filters = design_tuner(1, rate, offset, bandwidth)
    _, factor, delay = tuned(filters, np.zeros((0, 1)))
    edge = STOP_EDGE * bandwidth
    passed = np.linspace(-1, 1, 21) * PASS_EDGE * bandwidth
    near = np.linspace(-edge, edge, 41)
    stopped = np.r_[edge + near[20:], rate / filters[0].factor + near, np.linspace(edge, rate - edge, 60)]
    stopped = stopped[(stopped >= edge) & (stopped <= rate - edge)]
    detunings = np.r_[passed, stopped, -stopped]
    x = np.hstack([tone(2 * delay + 4 * factor, (offset + hz) / rate) for hz in detunings])
    gains_db = 20 * np.log10(
        np.abs(tuned(design_tuner(len(detunings), rate, offset, bandwidth), x)[0][-1]) + 1e-12
    )
    assert np.abs(gains_db[: len(passed)]).max() < 0.02
    assert gains_db[len(passed) :].max() < -60
    assert rate / factor >= 2 * edge


@pytest.mark.parametrize(("rate", "offset", "bandwidth"), [*CHANNELS, (1e6, 2e5, None), (1e6, 0, 1e6)])
def test_a_signal_in_the_channel_comes_out_unchanged_but_for_a_whole_delay(rate, offset, bandwidth):
    rng, length = np.random.default_rng(0), 2**15
    signal = band_noise(rng, length, (bandwidth or rate) / rate) * gaussian(rng, 5)
    y, factor, delay = tuned(design_tuner(5, rate, offset, bandwidth), signal * tone(length, offset / rate))
    assert delay % factor == 0
    settled = y[2 * delay // factor :]
    assert power_db(settled - signal[delay::factor][: len(settled)]) - power_db(signal) < -60


def test_a_25_khz_channel_of_a_krakensdr_comes_out_at_32_ks_per_second():
    assert tuned(design_tuner(5, 2.4e6, 0, 25e3), np.zeros((0, 5)))[1] == 75


def test_the_phase_does_not_drift_in_a_year():
    (shift,) = design_tuner(1, 2.0**21, 2.0**17)  # 16 samples a turn
    shift.skip(2**46 + 4)
    np.testing.assert_allclose(shift.process(np.ones((1, 1), np.complex64)), [[-1j]], atol=1e-6)


@pytest.mark.parametrize(
    ("offset", "bandwidth", "message"),
    [
        (433.92e6, 25e3, "tune must be within ±1.1875 MHz .* the offset from the centre"),
        (1.19e6, 25e3, "tune must be within"),
        (0, 3e6, "bandwidth must be 24 Hz to 2.4 MHz"),
        (0, 12.5, "bandwidth must be 24 Hz"),
    ],
)
def test_a_channel_outside_the_capture_is_refused(offset, bandwidth, message):
    with pytest.raises(SettingError, match=message):
        design_tuner(2, 2.4e6, offset, bandwidth)
