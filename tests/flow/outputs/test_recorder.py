import wave

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import SmstreamError
from smstream.flow.outputs.recorder import Recorder
from smstream.flow.outputs.settings import OutputSettings
from smstream.sim.scores import output_sinr_db
from smstream.stream.frame import Frame
from tests.support.backend import AUTO, column, framed, from_integers, record
from tests.support.captures import gaussian, power_db, tone
from tests.support.recordings import frames_of, samples_of

X = column(tone(30_000, 0.013))
BEAM = framed(X, rate_hz=1e5, frequency_hz=1e8, beamformer=AUTO)
ARRAY = gaussian(np.random.default_rng(0), 3000, 3)


@pytest.mark.parametrize(
    ("name", "output_format", "dtype", "least_db"),
    [
        ("x.cu8", None, "u1", 44),
        ("x.CS8", "ci8", "i1", 44),
        ("x.cs16", None, "<i2", 85),
        ("x.iq", "CI16", "<i2", 85),
    ],
)
def test_integers_have_headroom(name, output_format, dtype, least_db, tmp_path):
    recorder = record(tmp_path / name, BEAM, output_format=output_format)
    y = from_integers((tmp_path / name).read_bytes(), dtype)
    assert output_sinr_db(y, X[:, 0]) > least_db
    assert power_db(y) == pytest.approx(-1.9, abs=0.1)
    assert (recorder.written, recorder.clipped, recorder.lost) == (len(X), 0, 0)


@pytest.mark.parametrize("output_format", ["ci16", "ci8", "cu8"])
def test_sigmf_names_its_integers(output_format, tmp_path):
    record(path := tmp_path / "x.sigmf-meta", BEAM, output_format=output_format)
    (recording := sigmf.fromfile(path)).validate()
    np.testing.assert_allclose(recording.read_samples(), 0.8 * X[:, 0], atol=0.01)


@pytest.mark.parametrize("output_format", [None, "ci16"])
@pytest.mark.parametrize("made_by", [AUTO | {"level": "antenna"}, {"algorithm": "mvdr"}, {}])
@pytest.mark.parametrize("size", [1e-5, 1e5])
def test_a_wav_uses_its_range_whatever_the_level(output_format, made_by, size, tmp_path):
    record(
        path := tmp_path / "x.wav",
        framed(size * X, rate_hz=1e5, beamformer=made_by),
        output_format=output_format,
    )
    assert scipy.io.wavfile.read(path)[1].dtype == (np.int16 if output_format else np.float32)
    np.testing.assert_allclose(samples_of(path), 0.8 * X, atol=1e-3)


def test_a_radios_own_samples_are_copied_bit_for_bit(tmp_path):
    content = np.random.default_rng(0).bytes(6000)
    record(tmp_path / "x.cu8", framed(from_integers(content, "u1").reshape(-1, 3), full_scale=1.0))
    assert (tmp_path / "x.cu8").read_bytes() == content


def test_what_clips_is_counted_and_a_nan_is_zero(tmp_path, caplog):
    x = X.copy()
    x[[10, 9000, 20_000], 0] = 50, np.nan, -50j
    record(tmp_path / "x.wav", framed(x, rate_hz=1e5, beamformer=AUTO))
    np.testing.assert_allclose(samples_of(tmp_path / "x.wav")[[10, 9000, 20_000], 0], [1, 0, -1j])
    assert "2 of 30,000 output samples were clipped" in caplog.text


def test_audio_opens_in_a_plain_wav_reader(tmp_path):
    x = np.exp(3j * np.sin(2 * np.pi * 0.01 * np.arange(100_000)))
    record(tmp_path / "x.wav", framed(x, rate_hz=1e5, frequency_hz=1e8), demod="fm")
    with wave.open(str(tmp_path / "x.wav")) as file:
        assert file.getparams()[:4] == (1, 2, 48_000, 48_000)
        audio = np.frombuffer(file.readframes(48_000), "<i2")
    assert np.abs(np.fft.rfft(audio)).argmax() == 1000


def test_a_squelch_that_never_opens_says_what_it_heard(tmp_path, caplog):
    record(tmp_path / "x.wav", framed(0.1 * X, rate_hz=1e5), demod="usb", squelch=-10)
    assert not scipy.io.wavfile.read(tmp_path / "x.wav")[1].any()
    assert "the channel reached -20 dB" in caplog.text


def test_resampling_restates_gaps_indices_times_and_changes(tmp_path):
    path, start_ns = tmp_path / "x.sigmf-meta", 1_700_000_000 * 10**9

    @settings(max_examples=20)
    @given(st.sampled_from([7, 500, 10_000]), st.sampled_from([None, "ci16"]))
    def check(size, output_format):
        runs = [(0, 1e8, 60, False), (10_000, 1e8, 90, False), (50_000, 2e8, 90, True)]
        frames = [
            frame.but(time_ns=start_ns + frame.first_sample * 10**4, gap=gap and frame.first_sample == first)
            for first, hz, look, gap in runs
            for frame in framed(
                X[:10_000], size, first, rate_hz=1e5, frequency_hz=hz, beamformer={"look": look}
            )
        ]
        record(path, frames, output_rate=22050, output_format=output_format, force=True)
        assert [
            (
                f.first_sample,
                len(f),
                f.rate_hz,
                f.frequency_hz,
                f.gap,
                f.time_ns - start_ns,
                f.beamformer["look"],
            )
            for f in frames_of(path, frame_size=2**16)
        ] == [
            (0, 2205, 22050, 1e8, False, 0, 60),
            (2205, 2205, 22050, 1e8, False, 10**8, 90),
            (11025, 2205, 22050, 2e8, True, 5 * 10**8, 90),
        ]

    check()


def test_a_stream_that_changes_its_rate_still_gives_one_rate(tmp_path):
    frames = framed(X, rate_hz=1e5) + framed(X, first_sample=len(X), rate_hz=3e5)
    record(tmp_path / "x.npy", frames, output_rate=1e4)
    assert len(np.load(tmp_path / "x.npy")) == 3000 + 1000


@pytest.mark.parametrize("output_rate", [None, 5e4])
def test_the_count_is_true_after_every_frame_in_case_of_a_kill(output_rate, tmp_path):
    path, factor = tmp_path / "x.cu8", 2 if output_rate else 1
    with Recorder(str(path), OutputSettings(output_rate=output_rate), stopping=lambda: False) as recorder:
        for frame in framed(np.tile(X, (3, 1)), rate_hz=1e5):
            recorder.write(frame)
            stored = path.stat().st_size // 2 if path.exists() else 0
            assert factor * stored + recorder.lost == frame.next_sample
    assert recorder.lost == 0


def test_only_an_unpaced_stream_is_held_back_for_long(tmp_path):
    *early, paced = framed(X, rate_hz=1e4, unpaced=True)
    with Recorder(str(tmp_path / "x.cu8"), OutputSettings(), stopping=lambda: False) as recorder:
        for frame in early:
            recorder.write(frame)
        assert recorder.written == 0
        recorder.write(paced.but(unpaced=False))
        assert recorder.written > len(X) - 512


def test_an_empty_stream_says_that_nothing_was_written(tmp_path, caplog):
    record(tmp_path / "x.cu8", [Frame(samples=X[:0], end=True)], output_rate=1e4)
    assert "held no samples" in caplog.text
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("output", "given", "frames", "message"),
    [
        ("x.mp3", {}, BEAM, r"end it in .*\.cu8, or add --output-format"),
        ("x.cu8", {"output_format": "ci16"}, BEAM, "is ci16, but the name .* says cu8"),
        ("x.cf64", {"output_format": "ci16"}, BEAM, "says cf64"),
        ("x.npy", {"output_format": "cu8"}, BEAM, "which holds cf32$"),
        ("x.wav", {"output_format": "ci8"}, BEAM, "which holds cf32, ci16$"),
        ("x.npy", {"demod": "fm"}, BEAM, r"write to a \.wav file"),
        ("x.wav", {"demod": "fm", "output_format": "cu8"}, BEAM, "always 16-bit mono"),
        ("x.wav", {"squelch": 0}, BEAM, "add --demod"),
        ("x.wav", {"demod": "am", "deemphasis": 0}, BEAM, "is for --demod fm and wfm"),
        ("x.wav", {"demod": "am"}, framed(ARRAY, rate_hz=1e5), "has 3 channels"),
        ("x.wav", {"demod": "am"}, framed(X), "give the input --rate"),
        ("x.npy", {"output_rate": 1e3}, framed(X), "give the input --rate"),
        ("x.npy", {"output_rate": 1e9}, BEAM, "check both rates"),
        ("x.npy", {"rotate_seconds": 1}, framed(X), "give the input --rate"),
        ("rtl_tcp://127.0.0.1:1234", {}, BEAM, "did you mean 'rtltcp://'"),
        ("rtltcp://127.0.0.1:99999", {}, BEAM, "must look like"),
        ("rtltcp://127.0.0.1", {"demod": "fm"}, BEAM, "carries IQ"),
        ("rtltcp://127.0.0.1", {"output_format": "ci16"}, BEAM, "must be cu8"),
        ("gr+tcp://127.0.0.1:5556", {"rotate_bytes": 1e6}, BEAM, "is for files"),
    ],
)
def test_what_cannot_be_done_is_refused(output, given, frames, message, tmp_path):
    with pytest.raises(SmstreamError, match=message):
        record(output if "://" in output else tmp_path / output, frames, **given)
    assert not list(tmp_path.iterdir())
