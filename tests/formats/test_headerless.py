import numpy as np
import pytest

from smstream.errors import InputError, SettingError
from smstream.formats import open_recording
from smstream.formats.settings import RecordingSettings
from tests.support.recordings import frames_of, noise, samples_of, save


@pytest.mark.parametrize(
    ("name", "stored", "expected"),
    [
        ("CU8", bytes([0, 255]), -1 + 1j),
        ("cs8", bytes([0x80, 0x40]), -1 + 0.5j),
        ("sc16", b"\x00\x40\x00\xe0", 0.5 - 0.25j),
        ("ci16_be", b"\x40\x00\xe0\x00", 0.5 - 0.25j),
        ("sc16q11", b"\x00\x04\x00\xf8", 0.5 - 1j),
    ],
)
def test_bytes_worked_out_by_hand(name, stored, expected, tmp_path):
    assert samples_of(save(tmp_path / "x.bin", stored), format=name, channels=1) == expected


@pytest.mark.parametrize(("name", "top"), [("cu8", b"\xff"), ("ci8", b"\x7f"), ("sc16q11", b"\xff\x07")])
def test_full_scale_is_the_largest_stored_value(name, top, tmp_path):
    with open_recording([save(tmp_path / f"x.{name}", 2 * top)], RecordingSettings(channels=1)) as reader:
        assert next(reader.frames(1)).samples.real == reader.full_scale


@pytest.mark.parametrize(
    ("name", "settings", "flag"),
    [("x.dat", {}, "format"), ("x.cf32", {}, "channels"), ("x.dat", {"format": "cf23"}, "format")],
)
def test_what_is_ambiguous_names_the_flag(name, settings, flag, tmp_path):
    with pytest.raises(SettingError) as caught:
        frames_of(save(tmp_path / name, noise()), **settings)
    assert caught.value.name == flag


def test_real_formats_are_refused_by_name(tmp_path):
    with pytest.raises(SettingError, match="rf32_le is real-valued"):
        RecordingSettings(format="rf32_le")
    with pytest.raises(InputError, match="real-valued"):
        frames_of(save(tmp_path / "x.f32", noise()), channels=4)


def test_a_cut_off_planar_file_is_refused_because_its_channels_would_be_out_of_step(tmp_path):
    with pytest.raises(InputError, match="their starts are not known"):
        frames_of(save(tmp_path / "x.cf32", noise().T.tobytes()[:-8]), channels=4, layout="planar")


def test_sigmf_data_without_metadata_is_headerless(tmp_path):
    path = save(tmp_path / "x.sigmf-data", noise())
    np.testing.assert_array_equal(samples_of(path, format="cf32", channels=4), noise())


TEXT_HEADER = b"Recorded on the roof, with four antennas\n" * 8 + b"END OF HEADER\n" + b" " * 10


@pytest.mark.parametrize("name", ["x.bin", "x.txt", "x.wav"])
@pytest.mark.parametrize("header", [b"", b"\1\2\3", TEXT_HEADER[:-1], b"RIFF....WAVE"], ids=len)
def test_any_header_can_be_skipped(tmp_path, caplog, name, header):
    path = save(tmp_path / name, header + noise().tobytes())
    np.testing.assert_array_equal(
        samples_of(path, format="cf32", channels=4, skip_bytes=len(header)), noise()
    )
    assert not caplog.text
    with pytest.raises(SettingError, match="skip_bytes passes the end"):
        frames_of(path, format="cf32", channels=4, skip_bytes="1M")


def test_a_format_overrides_the_guess_that_a_text_header_makes_a_text_file(tmp_path, caplog):
    path = save(tmp_path / "x.bin", TEXT_HEADER + noise().tobytes())
    np.testing.assert_array_equal(samples_of(path, format="cf32", channels=4)[11:], noise())
    assert "begins with text, which is read as samples; give its size with --skip-bytes" in caplog.text
    with pytest.raises(InputError, match="--skip-bytes"):
        frames_of(path)
