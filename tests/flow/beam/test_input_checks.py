"""The front end aligns channels by itself, and says what is wrong with its input."""

from itertools import pairwise

import numpy as np
import pytest

from smstream.dsp.frontend import alignment
from smstream.dsp.frontend.calibration import ChannelError
from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.errors import SettingError
from smstream.flow.beam.calibration_file import Conditions, save_calibration
from smstream.flow.beam.front_end import FrontEnd
from smstream.stream.frame import Frame
from tests.support.captures import band_noise, gaussian, plane_wave, power_db, tone
from tests.support.radios import joined

N, SLIP = 131_072, 33_000


def received(delays, width=0.8, slipped=None):
    """One signal 40 dB above the noise. The channels' delays change to ``slipped`` at `SLIP`."""
    before, after = (
        band_noise(np.random.default_rng(0), N, width, 0, d) for d in (delays, slipped or delays)
    )
    x = np.vstack([before[:SLIP], after[SLIP:]]) * plane_wave(70, len(delays))
    return (x + 0.01 * gaussian(np.random.default_rng(1), *x.shape)).astype(np.complex64)


def frames(x, size=4096, **fields):
    cuts = [*range(0, len(x), size), len(x)] if isinstance(size, int) else size
    whole = [Frame(samples=x[a:b], first_sample=a, **fields) for a, b in pairwise(cuts)]
    return [*whole, Frame(samples=x[:0], first_sample=len(x), end=True, **fields)]


def through(given, **settings):
    front_end = FrontEnd(FrontEndSettings(**settings))
    return [front_end.process(raw) for frame in given for raw in front_end.admit(frame)]


def test_channels_in_step_pass_untouched_at_once_and_are_rarely_searched(monkeypatch, caplog):
    searched, find = [], alignment.find_offsets
    monkeypatch.setattr(
        alignment, "find_offsets", lambda x, care: searched.append(len(x)) or find(x, care=care)
    )
    given = frames(np.tile(received([0, 0, 0]), (8, 1)), 5000)
    assert all(out is frame for out, frame in zip(through(given), given, strict=True))
    assert searched == [4096] * 2
    assert not caplog.text


@pytest.mark.parametrize("delays", [[0, 8192, 0], [0, -8192], [0, 700.4, -33.7, 2], [0, 0, 0.5]])
def test_a_recording_is_aligned_from_its_start(delays, caplog):
    y, edge = joined(through(frames(received(delays), unpaced=True))), int(np.abs(delays).max()) + 25
    assert len(y) == N
    assert power_db((y - received([0] * len(delays)))[edge:-edge]) < -36
    assert caplog.text.count("out of step") == 1
    assert "aligned from sample 0 on" in caplog.text


@pytest.mark.parametrize(
    ("slipped", "said"),
    [
        ([0, 3], "channel 1 is 3 late"),
        ([0, -5000], "channel 1 is 5000 early"),
        ([8000, 0, 0, 0, 0], "channel 0 is 8000 late"),
        ([0, 0, 0, 0, 0, 0, 40, 40], "channel 6 is 40 late, channel 7 is 40 late"),
    ],
)
def test_a_slip_is_undone_and_the_channels_that_stayed_keep_their_time(slipped, said, caplog):
    x = received([0] * len(slipped), slipped=slipped)
    y, settled = joined(through(frames(x))), slice(SLIP + 25_000 - min(slipped), -8000)
    np.testing.assert_array_equal(y[:SLIP], x[:SLIP])
    for channel, late in enumerate(slipped):
        np.testing.assert_array_equal(y[settled, channel], np.roll(x[:, channel], -late)[settled])
    assert len(y) == N
    assert f"({said})" in caplog.text


def test_a_slip_late_in_a_stream_is_undone_too():
    x = np.tile(received([0, 0, 0]), (10, 1))
    x[1_200_000:, 2] = x[1_199_993:-7, 2].copy()
    y, cut = (joined(through(frames(x, size))) for size in (16_384, 5003))
    np.testing.assert_array_equal(y[1_225_000:-7, 2], x[1_225_007:, 2])
    np.testing.assert_array_equal(y, cut)


def test_a_slip_that_raises_no_alarm_is_undone_within_seconds_at_a_low_rate():
    x = np.tile(received([0, 0]) + gaussian(np.random.default_rng(2), N, 2) * 2, (5, 1))
    x[400_000:, 1] = x[399_950:-50, 1].copy()
    y = alignment.OffsetTracker(2, rate_hz=25e3).process(x)
    np.testing.assert_array_equal(y[480_000:, 1], x[480_050:, 1])


def test_a_channel_that_slips_back_leaves_no_delay():
    out = through(frames(received([0, 90, 0], slipped=[0, 0, 0])))
    assert out[3].next_sample == 4 * 4096 - 90
    assert out[20].next_sample == 21 * 4096


def test_a_burst_after_silence_shows_the_offset():
    x = received([0, 60, 0])
    x[:70_000], x[73_000:] = 0, 0
    x += 0.05 * gaussian(np.random.default_rng(2), N, 3)
    np.testing.assert_array_equal(joined(through(frames(x)))[90_000:-60, 1], x[90_060:, 1])


@pytest.mark.parametrize("unpaced", [False, True])
@pytest.mark.parametrize("tuner", [{}, {"tune": 1e5, "bandwidth": 2e5, "dc_block": True}])
def test_the_result_does_not_depend_on_the_cuts(unpaced, tuner):
    x, fields = (
        received([0, 17.3, 0], slipped=[0, 17.3, -3000])[:70_000],
        {"unpaced": unpaced, "rate_hz": 1e6},
    )
    whole = joined(through(frames(x, len(x), **fields), **tuner))
    for size in (300, [0, *np.sort(np.random.default_rng(0).integers(0, len(x), 30)).tolist(), len(x)]):
        pieces = through(frames(x, size, **fields), **tuner)
        np.testing.assert_array_equal(joined(pieces), whole)
        assert all(one.next_sample == other.first_sample for one, other in pairwise(pieces))


def test_offsets_survive_a_restart_from_saved_state():
    given = frames(received([0, 500.5, -70]))
    first, second = FrontEnd(FrontEndSettings()), FrontEnd(FrontEndSettings())
    pieces = [first.process(frame) for frame in given[:10]]
    second.set_state(first.get_state())
    np.testing.assert_array_equal(joined([*pieces, *map(second.process, given[10:])]), joined(through(given)))


def test_indices_and_times_hold_across_a_gap():
    x = received([0, 100, 0])
    given = [f.but(rate_hz=1e6, time_ns=1000 * f.first_sample) for f in frames(x)]
    out = through([*given[:10], given[12].but(gap=True), *given[13:]])
    assert (sum(map(len, out)), out[-1].next_sample) == (N - 8192, N)
    assert out[10].gap
    assert not out[10].samples[:100].any()
    np.testing.assert_array_equal(
        out[10].samples[100:, 0], x[out[10].first_sample + 100 : out[10].next_sample, 0]
    )
    assert out[11].time_ns == pytest.approx(1000 * out[11].first_sample, abs=1)


def test_it_can_be_turned_off(caplog):
    x = received([0, 100])
    np.testing.assert_array_equal(joined(through(frames(x, unpaced=True), no_align=True)), x)
    assert not caplog.text


@pytest.mark.parametrize("unpaced", [False, True])
@pytest.mark.parametrize("length", [3000, N])
def test_a_tone_gets_one_warning(unpaced, length, caplog):
    x = (tone(length, 0.11) * [1, 1j] + 0.1 * gaussian(np.random.default_rng(0), length, 2)).astype(
        np.complex64
    )
    np.testing.assert_array_equal(joined(through(frames(x, unpaced=unpaced))), x)
    assert caplog.text.count("cannot tell whether the channels are out of step") == 1


def test_a_slip_under_a_loop_gets_a_warning(caplog):
    x = np.resize(gaussian(np.random.default_rng(0), 700), (2, 140_000)).T[:N] + 0.01 * received([0, 0])
    x[SLIP:, 1] = x[SLIP - 5000 : -5000, 1].copy()
    through(frames(np.ascontiguousarray(x)))
    assert "out of step" in caplog.text


@pytest.mark.parametrize("unpaced", [False, True])
def test_a_carrier_with_a_weak_modulation_does_not_pass_for_channels_in_step(unpaced):
    voice = band_noise(np.random.default_rng(3), N, 0.15, 0, [0, 8192, 0]).real
    x = received([0, 8192, 0], width=0.05) + (10 * (1 + 0.2 * voice) * tone(N, 0.01)).astype(np.complex64)
    assert len(through(frames(x, unpaced=unpaced))[-1]) == pytest.approx(8192, abs=30)


@pytest.mark.parametrize("slipped", [[0, 30_000], [0, 30_000, 0]])
def test_a_slip_beyond_reach_gets_a_warning(slipped, caplog):
    through(frames(received([0] * len(slipped), slipped=slipped)))
    assert "cannot find the offset of channel" in caplog.text


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"frequency_hz": 433.1e6, "gap": True}, "retuned to 433.1 MHz"),
        ({"rate_hz": 2e6}, "rate changed to 2 MS/s"),
        ({"stream_id": "second"}, "the source started again"),
        ({"gap": True}, "as it does when a radio restarts"),
        ({"gap": True, "first_sample": 9000}, None),
        ({"frequency_hz": None}, None),
    ],
)
def test_a_calibration_goes_stale(tmp_path, caplog, change, said):
    errors = [ChannelError(input=c, delay=0, gain_db=0, phase_deg=9 * c) for c in range(2)]
    save_calibration(tmp_path / "array.toml", errors, Conditions())
    front_end = FrontEnd(FrontEndSettings(calibration=tmp_path / "array.toml"))
    first, second, *_ = frames(received([0, 0]), rate_hz=1e6, frequency_hz=433e6)
    front_end.process(first.but(gap=True))
    assert not front_end.warnings
    front_end.process(second.but(**change))
    assert [said in text and "may be stale" in text for text in front_end.warnings] == [True] * bool(said)
    assert caplog.messages == list(front_end.warnings)


@pytest.mark.parametrize("full_scale", [None, 1.0])
def test_clipping_names_the_input_channel(full_scale, caplog):
    x = received([0, 0, 0]) * np.float32([0.2, 0.2, 0.6])
    np.clip(x.view(np.float32), -1, 1, out=x.view(np.float32))
    through(frames(x[:60_000], full_scale=full_scale), channel_map=(2, 0, 1))
    assert caplog.messages == ["clipping in channel 2, which no weights can undo; lower the gain"]


@pytest.mark.parametrize(
    "signal",
    [
        tone(N, 0.125),
        tone(N, 0.01237),
        np.round(3 * received([0])),
        np.round(100 * tone(N, 0.01237)),
        np.zeros((N, 1)),
    ],
)
def test_coarse_and_ideal_signals_do_not_clip(signal, caplog):
    through(frames(signal.astype(np.complex64)))
    assert not caplog.text


@pytest.mark.parametrize("size", [1, 50, 4096])
def test_a_channel_is_left_out_while_it_gives_only_nan_and_a_glitch_is_kept(size, caplog):
    x = gaussian(np.random.default_rng(0), 1000, 3)
    x[:200, 0], x[300:310, 1], x[400:600, 2], x[700:900] = np.nan, np.nan, np.inf, np.nan
    expected = x.copy()
    expected[:200, 0] = expected[463:600, 2] = 0
    passed = np.vstack([frame.samples for frame in through(frames(x, size), no_align=True)])
    np.testing.assert_array_equal(passed, expected)
    named = ["channels 0, 2"] if size > 1000 else ["channel 0", "channel 2"]
    assert [text.partition(", which")[0] for text in caplog.messages] == [f"leaving out {n}" for n in named]


@pytest.mark.parametrize(
    ("tune", "centre_hz", "rate_hz", "meant"),
    [(434.22, 433.92e6, 2.4e6, "434.22M"), (1.575, 1.5754e9, 4e6, "1.575G")],
)
def test_a_frequency_without_its_prefix_is_refused(tune, centre_hz, rate_hz, meant):
    given = frames(np.ones((100, 2), np.complex64), rate_hz=rate_hz, frequency_hz=centre_hz)
    with pytest.raises(SettingError, match=f"write {meant}, or for that offset") as refusal:
        through(given, tune=tune)
    assert through(given, tune=str(refusal.value).split()[-1])[0].frequency_hz == pytest.approx(
        centre_hz + tune, abs=0.01
    )


def test_an_offset_that_may_be_a_frequency_in_kilohertz_is_only_questioned(caplog):
    given = frames(np.ones((100, 2), np.complex64), rate_hz=192e3, frequency_hz=7.1e6)
    assert through(given, tune=7074)[0].frequency_hz == 7.1e6 + 7074
    assert "write 7074k" in caplog.text
