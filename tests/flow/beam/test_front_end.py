from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream.dsp.frontend.calibration import ChannelError
from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.errors import InputError, SettingError, SmstreamError
from smstream.flow.beam.calibration_file import Conditions, save_calibration
from smstream.flow.beam.front_end import FrontEnd
from smstream.stream.frame import Frame
from tests.support.captures import band_noise, gaussian, power_db, tone
from tests.support.radios import joined

RATE = 2.4e6
TUNER = {"tune": 300e3, "bandwidth": 25e3}
X = gaussian(np.random.default_rng(0), 12_000, 5)
ERRORS = [
    ChannelError(input=c, delay=d, gain_db=c, phase_deg=70 * c) for c, d in enumerate([40, 0, 7.3, 2.5, 300])
]


def front_end(**settings):
    return FrontEnd(FrontEndSettings(**settings))


def frame(x, first=0, **fields):
    return Frame(
        samples=np.ascontiguousarray(x, np.complex64), first_sample=first, **{"rate_hz": RATE, **fields}
    )


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    path = tmp_path_factory.mktemp("calibration") / "array.toml"
    save_calibration(path, ERRORS, Conditions(rate=RATE, frequency=433e6))
    return path


def test_nothing_set_costs_nothing():
    given = frame(X)
    assert front_end().process(given) is given


def test_the_channel_map_moves_positions_and_overdrive_with_the_samples():
    positions = np.arange(15.0).reshape(5, 3)
    out = front_end(channel_map="4,0,2").process(frame(X, positions_m=positions, overdriven=(1, 2)))
    np.testing.assert_array_equal(out.samples, X[:, [4, 0, 2]])
    np.testing.assert_array_equal(out.positions_m, positions[[4, 0, 2]])
    assert out.overdriven == (2,)
    assert out.samples.flags.c_contiguous


@given(
    cuts=st.lists(st.integers(0, len(X)), max_size=12), bandwidth=st.sampled_from([None, 25e3, 200e3, 9e5])
)
def test_the_output_does_not_depend_on_the_cuts_or_on_a_restart_from_saved_state(
    calibration, cuts, bandwidth
):
    settings = {"tune": 123_456.7, "bandwidth": bandwidth, "dc_block": True, "calibration": calibration}
    pieces, running = [], front_end(**settings)
    for start, end in pairwise([0, *sorted(cuts), len(X)]):
        pieces.append(running.process(frame(X[start:end], start)))
        if end % 2:
            state, running = running.get_state(), front_end(**settings)
            running.set_state(state)
    np.testing.assert_array_equal(joined(pieces), front_end(**settings).process(frame(X)).samples)
    assert [piece.first_sample for piece in pieces[1:]] == [piece.next_sample for piece in pieces[:-1]]


def test_a_new_stream_continues_the_signal_with_indices_from_zero():
    running = front_end(**TUNER)
    pieces = [running.process(frame(part)) for part in (X[:5001], X[5001:])]
    np.testing.assert_array_equal(joined(pieces), front_end(**TUNER).process(frame(X)).samples)
    assert pieces[1].first_sample == 0


def test_rate_frequency_and_time_describe_the_output():
    x = np.zeros((30_000, 2))
    x[15_000] = 1
    running = front_end(**TUNER)
    running.process(frame(x[:1001]))
    out = running.process(frame(x[1001:], 1001, frequency_hz=433e6, time_ns=round(1001 / RATE * 1e9)))
    assert (out.rate_hz, out.frequency_hz, out.first_sample) == (32_000, 433.3e6, 14)
    pulse_ns = out.time_ns + np.abs(out.samples[:, 0]).argmax() / out.rate_hz * 1e9
    assert pulse_ns == pytest.approx(15_000 / RATE * 1e9, abs=2)


@pytest.mark.parametrize("lost", [1, 74, 1234, 20_000])
def test_after_a_gap_the_output_is_what_it_would_have_been(lost):
    x = tone(60_000, 0.126) * [1, 1j]
    whole, running = front_end(**TUNER).process(frame(x)), front_end(**TUNER)
    before = running.process(frame(x[:10_000]))
    after = running.process(frame(x[10_000 + lost :], 10_000 + lost, gap=True))
    assert after.gap
    assert after.first_sample - before.next_sample == sum(n % 75 == 0 for n in range(10_000, 10_000 + lost))
    assert after.next_sample == whole.next_sample
    np.testing.assert_array_equal(after.samples[50:], whole.samples[after.first_sample + 50 :])


def test_flags_wait_for_a_sample_to_carry_them_and_the_end_counts_the_last_loss():
    running = front_end(**TUNER)
    running.process(frame(X[:1]))
    assert not len(running.process(frame(X[:5], 10, gap=True, overdriven=(3,))))
    out = running.process(frame(X[:100], 15))
    assert (out.gap, out.overdriven) == (True, (3,))
    assert not running.process(frame(X[:100], 115)).gap
    end = running.process(frame(X[:0], 7500, end=True))
    assert (end.end, end.first_sample) == (True, 100)


def test_a_retune_moves_the_channel_and_keeps_the_rate_the_indices_and_the_state():
    x = (tone(60_000, 0.125) + 2 * tone(60_000, -0.25) + 4 * tone(60_000, -0.246)) * [1, 1j]
    running, restarted = front_end(**TUNER), front_end(**TUNER)
    before = running.process(frame(x[:20_001], frequency_hz=433e6))
    running.retune(432.4e6, 10e3)
    restarted.set_state(running.get_state())
    after, again = (f.process(frame(x[20_001:], 20_001, frequency_hz=433e6)) for f in (running, restarted))
    assert (after.gap, after.rate_hz, after.frequency_hz) == (True, 32_000, 432.4e6)
    assert (after.first_sample, after.next_sample) == (before.next_sample, 800)
    np.testing.assert_allclose(np.abs(after.samples[150:]), 2, atol=0.02)
    np.testing.assert_array_equal(again.samples, after.samples)


def test_a_retune_that_cannot_be_changes_nothing():
    running = front_end(**TUNER)
    with pytest.raises(SettingError, match="before the stream has begun"):
        running.retune(0)
    first = running.process(frame(X[:5000]))
    with pytest.raises(SettingError, match=r"320 Hz to 25\.6 kHz while the output runs at 32 kS/s"):
        running.retune(0, 26e3)
    with pytest.raises(SettingError, match="tune must be within"):
        running.retune(2e6)
    pieces = [first, running.process(frame(X[5000:], 5000))]
    np.testing.assert_array_equal(joined(pieces), front_end(**TUNER).process(frame(X)).samples)


def test_a_front_end_without_a_tuner_can_be_tuned_at_its_own_rate():
    running, x = front_end(), tone(4000, 0.125) * [1, 1]
    running.process(frame(x[:1000], 500))
    running.retune(300e3, 200e3)
    out = running.process(frame(x[1000:], 1500))
    assert (out.first_sample, len(out)) == (1500, 3000)
    assert np.abs(out.samples[1000:] - out.samples[-1]).max() < 1e-3 < abs(out.samples[-1, 0])


def test_an_absolute_frequency_stays_tuned_when_the_radio_moves(caplog):
    running = front_end(tune="433.3M", bandwidth=25e3)
    out = running.process(frame(X, frequency_hz=433e6))
    np.testing.assert_array_equal(out.samples, front_end(**TUNER).process(frame(X)).samples)
    assert running.process(frame(X, len(X), frequency_hz=434e6)).frequency_hz == out.frequency_hz == 433.3e6
    running.process(frame(X, 2 * len(X), frequency_hz=868e6))
    assert "no longer covers 433.3 MHz" in caplog.text
    with pytest.raises(SettingError, match=r"or a frequency from 431\.8 MHz to 434\.2 MHz, got 435 MHz"):
        front_end(tune="435M").process(frame(X, frequency_hz=433e6))


def test_a_tune_that_could_be_either_is_an_offset():
    assert front_end(tune=900e3).process(frame(X, frequency_hz=1e6)).frequency_hz == 1.9e6


def test_a_new_rate_is_a_gap_and_gets_new_filters():
    running = front_end(**TUNER)
    first = running.process(frame(X))
    out = running.process(frame(X, len(X), rate_hz=1e6))
    assert (out.gap, out.rate_hz, out.first_sample) == (True, 31_250, first.next_sample)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 3e38])
def test_a_bad_sample_does_not_stay(calibration, bad):
    settings = {**TUNER, "dc_block": True, "calibration": calibration}
    x = X.copy()
    x[1000, 2] = bad
    out, clean = (front_end(**settings).process(frame(each)).samples for each in (x, X))
    np.testing.assert_allclose(out[80:], clean[80:], atol=1e-3)
    np.testing.assert_array_equal(out[:, [0, 1, 3, 4]], clean[:, [0, 1, 3, 4]])


def test_the_dc_block_removes_a_huge_offset_at_once_and_keeps_the_signal():
    signal = tone(100_000, 0.01) * [1, 1]
    out = front_end(dc_block=True).process(frame(signal + np.array([1000, -300j]))).samples
    assert power_db((out - signal)[1000:2000]) < -30
    assert power_db((out - signal)[50_000:]) < -55


def test_a_calibration_brings_the_channels_into_step(calibration):
    x = band_noise(np.random.default_rng(0), 8192, 0.8, delays=[e.delay for e in ERRORS])
    running = front_end(calibration=calibration, channel_map=(4, 2, 3, 1))
    for each in (frame(x * [e.gain for e in ERRORS]), frame(x * [e.gain for e in ERRORS], 9000, gap=True)):
        out = running.process(each).samples
        assert not out[:324].any()
        assert power_db(out[324:] - x[312:-12, [4]]) < -55


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_calibration_saved_on_windows(calibration, tmp_path, encoding):
    path = tmp_path / "windows.toml"
    path.write_text(calibration.read_text().replace("gain_db", "Gain-dB"), encoding, newline="\r\n")
    np.testing.assert_array_equal(
        *(front_end(calibration=p).process(frame(X)).samples for p in (path, calibration))
    )


def test_a_calibration_from_another_frequency_gets_a_warning(calibration, caplog):
    front_end(calibration=calibration).process(frame(X, frequency_hz=433.5e6))
    assert not caplog.text
    front_end(calibration=calibration).process(frame(X, frequency_hz=868e6))
    assert "measured at 433 MHz, but the input is at 868 MHz" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "is version 2, but this smstream reads version 1"),
        ("delay = 7.3", "dealy = 7.3", r"\[\[channel\]\] 3: unknown key 'dealy'; did you mean 'delay'"),
        ("delay = 7.3", "delay = 1e12", "delay must be a number at least"),
        ("gain_db = 2.0", "gain_db = nan", "gain_db must be a number"),
        ("delay = 7.3", "", "add the key 'delay'"),
        ("input = 2", "input = 1", "input 1 is given twice"),
        ("input = 2", "input = 7", "calibrates channels 0,1,7,3,4, but the input uses 0,1,2,3,4"),
        ("[[channel]]", "[[chanel]]", "did you mean 'channel'"),
    ],
)
def test_a_faulty_calibration_is_refused(calibration, tmp_path, old, new, message):
    path = tmp_path / "faulty.toml"
    path.write_text(calibration.read_text().replace(old, new))
    with pytest.raises(SmstreamError, match=message):
        front_end(calibration=path).process(frame(X))


def test_refusals(calibration):
    with pytest.raises(SettingError, match="each channel that it uses once"):
        front_end(channel_map="0,1,1")
    with pytest.raises(SettingError, match="names channel 5, but the input has channels 0 to 4"):
        front_end(channel_map="1,5").process(frame(X))
    with pytest.raises(SettingError, match="rate is needed for tuning"):
        front_end(**TUNER).process(replace(frame(X), rate_hz=None))
    with pytest.raises(InputError, match="but the input uses 0,1,2,3;"):
        front_end(calibration=calibration).process(frame(X[:, :4]))
