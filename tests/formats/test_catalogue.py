"""What holds for every format."""

import functools
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream import ULA, SMCMGSCBeamformer
from smstream.errors import InputError, SettingError, SmstreamError
from smstream.formats import open_recording
from smstream.formats.settings import RecordingSettings
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.recordings import SAVERS, frames_of, noise, samples_of, save, save_sigmf

X = noise()
STEP = {"ci8": 2**-7, "cu8": 1 / 127.5, "wav 8": 2**-7, "bladerf": 2**-11}
STEP |= dict.fromkeys(("ci16", "wav 16", "wav kiwi", "file per channel"), 2**-15)
every_format = pytest.mark.parametrize("name", SAVERS)


@every_format
def test_samples_come_back_whatever_the_path_and_frame_size(name, tmp_path, caplog):
    paths, settings = SAVERS[name](tmp_path / "prise d'été [1]", X)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_suffix(file.suffix.upper()))
    paths = [path.with_suffix(path.suffix.upper()) for path in paths]
    for frame_size in (7, 4096):
        frames = frames_of(paths, frame_size, **settings)
        error = np.vstack([frame.samples for frame in frames]) - X
        assert np.abs(error.view("f4")).max() <= 0.51 * STEP.get(name, 0)
        assert [f.first_sample for f in frames] == [0, *(f.next_sample for f in frames[:-1])]
        assert not any(frame.gap for frame in frames)
    assert not caplog.text


@every_format
def test_a_reader_restarts_and_closes_its_files(name, tmp_path):
    paths, settings = SAVERS[name](tmp_path / "x", X)
    before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    with open_recording(paths, RecordingSettings(**settings)) as reader:
        first, second = ([frame.samples for frame in reader.frames(256)] for _ in range(2))
    reader.close()
    np.testing.assert_array_equal(np.vstack(first), np.vstack(second))
    assert len(os.listdir("/dev/fd")) <= before  # noqa: PTH208


@pytest.mark.slow
def test_one_scene_gives_the_same_sinr_in_every_format(tmp_path):
    emitters = [Emitter(angle=60), Emitter(angle=110, power_db=10, waveform="noise")]
    x, signal = synthesize(Scene(channels=5, noise_db=-10, length=24_000, emitters=emitters))
    x = (0.9 * x / np.abs(x).max()).astype(np.complex64)

    @functools.cache  # most formats give back the very same samples
    def sinr_db(content):
        y = SMCMGSCBeamformer(ULA(5), 60).process(np.frombuffer(content, "c8").reshape(-1, 5).copy()).y
        return output_sinr_db(y[16_384:], signal[16_384:])

    reference = sinr_db(x.tobytes())
    assert reference > 14
    for name, saver in SAVERS.items():
        paths, settings = saver(tmp_path / name.replace(".", ""), x)
        content = samples_of(paths, frame_size=4096, **settings).tobytes()
        assert sinr_db(content) == pytest.approx(reference, abs=1), name


@every_format
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_by_name(name, tmp_path):
    paths, settings = SAVERS[name](tmp_path / "x", noise(24, 2))
    intact = paths[0].read_bytes()
    # Headers lie near the start, except for a zip's directory and a tar's later members.
    places = st.integers(0, min(300, len(intact) - 1)) | st.integers(0, len(intact) - 1)
    scribbles = st.sampled_from([b"\0", b"\xff", b"9", b"\xff" * 4, bytes(4)]) | st.binary(
        min_size=1, max_size=4
    )

    @given(st.lists(st.tuples(places, scribbles), max_size=3), st.none() | places)
    def check(changes, cut):
        damaged = bytearray(intact)
        for place, scribble in changes:
            damaged[place : place + len(scribble)] = scribble
        save(paths[0], bytes(damaged[:cut]))
        try:
            with open_recording(paths, RecordingSettings(**settings)) as reader:
                frame = next(reader.frames(64))
            assert frame.samples.dtype == np.complex64
        except SmstreamError as error:
            assert any(word in str(error) for word in (str(tmp_path), "x.", "x_", "sigmf"))  # noqa: PT017

    check()


@pytest.mark.parametrize(
    "name", ["cf32", "sigmf", "npy", "npy planar", "wav float", "file meta sink", "mat v5"]
)
def test_a_cut_off_file_gives_its_whole_part_and_the_counts(name, tmp_path, caplog):
    paths, settings = SAVERS[name](tmp_path / "x", X)
    data = paths[0].with_suffix(".sigmf-data") if name == "sigmf" else paths[0]
    save(data, data.read_bytes()[:-3])
    np.testing.assert_array_equal(samples_of(paths, **settings), X[:599])
    assert "599" in caplog.text


@pytest.mark.parametrize("name", ["npy", "npy planar", "mat v5", "wav float", "wav kiwi", "file meta sink"])
@pytest.mark.parametrize("joined", [True, False], ids=["two files joined", "other bytes"])
def test_a_large_part_is_never_left_unread_in_silence(name, joined, tmp_path, caplog):
    (path,), _ = SAVERS[name](tmp_path / "x", X)
    save(path, path.read_bytes() + (path.read_bytes() if joined else X.tobytes()))
    assert len(samples_of(path)) >= 2 * len(X) or "ignoring" in caplog.text


@pytest.mark.parametrize("name", ["npy", "mat v5", "wav float", "file meta sink"])
def test_content_tells_the_format_under_any_name(name, tmp_path, caplog):
    (path,), _ = SAVERS[name](tmp_path / "x", X)
    np.testing.assert_array_equal(samples_of(path.rename(tmp_path / "x.cf32"), format="ci8"), X)
    assert "--format is ignored" in caplog.text


@pytest.mark.parametrize(
    ("name", "flag", "value"),
    [("sigmf", "variable", "x"), ("file per channel", "layout", "planar"), ("npy", "captures", "all")],
)
def test_a_flag_that_does_not_apply_gets_a_warning(name, flag, value, tmp_path, caplog):
    paths, settings = SAVERS[name](tmp_path / "x", X)
    frames_of(paths, **settings, **{flag: value})
    assert f"--{flag} is ignored" in caplog.text


def test_channel_files_of_unequal_length_give_their_common_part(tmp_path, caplog):
    paths = [save(tmp_path / "a.cf32", X[:, 0]), save(tmp_path / "b.cf32", X[:450, 1])]
    np.testing.assert_array_equal(samples_of(paths), X[:450, :2])
    assert "a.cf32 has 600, b.cf32 has 450" in caplog.text


def test_channel_files_keep_the_order_given_unless_a_shell_sorted_them(tmp_path):
    x = noise(channels=12)
    paths = [save(tmp_path / f"usrp_ch{channel}.cf32", x[:, channel]) for channel in range(12)]
    np.testing.assert_array_equal(samples_of(paths[::-1]), x[:, ::-1])
    np.testing.assert_array_equal(samples_of(sorted(paths)), x)
    np.testing.assert_array_equal(samples_of([paths[i] for i in (0, 10, 11, *range(1, 10))]), x)


def test_several_inputs_must_be_one_channel_each_of_one_array(tmp_path):
    wide, slow, fast = (
        save_sigmf(tmp_path / name, X[:, :channels], channels=channels, sample_rate=rate)
        for name, channels, rate in (("wide", 2, 1e6), ("slow", 1, 1e6), ("fast", 1, 2e6))
    )
    for paths, settings, message in (
        ([slow, wide], {}, "one channel each, but .*wide.* has 2.*smstream batch"),
        ([slow, fast], {}, "one rate, but slow.* 1000000 Hz, fast.* 2000000 Hz"),
        ([slow, slow], {}, "given twice"),
        ([slow, slow.with_suffix(".sigmf-data")], {}, "given twice"),
        ([slow, fast], {"channels": 4}, "channels is 4, but 2 inputs.*smstream batch"),
    ):
        with pytest.raises(SmstreamError, match=message):
            frames_of(paths, **settings)


@pytest.mark.parametrize("name", ["cu8", "npy", "sigmf collection", "text"])
def test_swapped_i_and_q_are_put_right(name, tmp_path):
    paths, settings = SAVERS[name](tmp_path / "x", (X.imag + 1j * X.real).astype("c8"))
    np.testing.assert_allclose(samples_of(paths, swap_iq=True, **settings), X, atol=STEP.get(name, 0))


def test_channel_files_from_different_times_are_probably_whole_captures(tmp_path, caplog):
    starts = ({"sample_start": 0, "datetime": f"2026-01-01T{hour}:00:00Z"} for hour in (10, 11))
    frames_of([save_sigmf(tmp_path / f"x{k}", X[:, k], [start], 1) for k, start in enumerate(starts)])
    assert "3600 s apart" in caplog.text
    assert "smstream batch" in caplog.text


def test_flags_replace_rate_and_frequency_but_not_the_channel_count(tmp_path):
    paths, _ = SAVERS["sigmf"](tmp_path / "x", X)
    frame = frames_of(paths, rate="2.4M", frequency="433.92M")[-1]
    assert (frame.rate_hz, frame.frequency_hz, frame.origin) == (2.4e6, 433.92e6, "x.sigmf-meta")
    with pytest.raises(SettingError, match=r"channels is 5, but x\.sigmf-meta has 4"):
        frames_of(paths, channels=5)


def test_what_is_not_a_recording_is_refused_without_waiting(tmp_path):
    save(tmp_path / "empty.cf32", b"")
    for name, message in (
        ("/dev/null", "a device"),
        ("", "a folder"),
        ("no.npy", "No such"),
        ("empty.cf32", "no whole"),
    ):
        with pytest.raises(InputError, match=message):
            frames_of(tmp_path / name, channels=2)


def test_a_file_that_shrinks_while_it_is_read_is_an_error(tmp_path):
    path = save(tmp_path / "x.cf32", X)
    with open_recording([path], RecordingSettings(channels=4)) as reader:
        os.truncate(path, 100)
        with pytest.raises(InputError, match="changed while being read"):
            list(reader.frames(100))
