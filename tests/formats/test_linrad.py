import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError, SmstreamError
from smstream.formats import linrad
from tests.support.recordings import frames_of, linrad_bytes, noise, samples_of, save

X = noise(channels=2)
HEADERS = {
    "rsp-recorder": {},
    "no vendor": {"start": struct.pack("<i", -2)},
    "perseus": {"start": struct.pack("<ii34x", -3, 34)},
    "a long vendor part": {"start": struct.pack("<ii999x", -4, 999)},
    "oldest": {"start": b""},
    "filter table": {"tables": 1},
    "both tables": {"tables": 3},
}


def test_a_header_written_out_by_its_offsets(tmp_path):
    header = "ffffffff 00001040fc54d941 6666666666661c40 01000000 26000000 02000000 04000000 80841e00 00"
    (frame,) = frames_of(save(tmp_path / "x.raw", bytes.fromhex(header + "0040 00e0 0000 0020")))
    assert frame.samples.tolist() == [[0.5 - 0.25j, 0.25j]]
    assert (frame.rate_hz, frame.frequency_hz) == (2e6, 7.1e6)
    assert frame.time_ns == pytest.approx(1_700_000_000_250_000_000, abs=1000)


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize(("mode", "step"), [(38, 2**-15), (39, 2**-17)], ids=["16 bits", "18 bits"])
def test_every_kind_is_read_with_no_flag(tmp_path, caplog, header, antennas, mode, step):
    path = save(tmp_path / "x.raw", linrad_bytes(X[:, :antennas], mode=mode, **HEADERS[header]))
    error = samples_of(path, frame_size=77) - X[:, :antennas]
    assert np.abs(error.view("f4")).max() <= 0.51 * step
    assert not caplog.text


def test_the_flags_of_a_headerless_file_do_not_make_it_noise(tmp_path):
    path = save(tmp_path / "x.bin", linrad_bytes(X))
    np.testing.assert_allclose(samples_of(path, format="ci16", channels=2), X, atol=2**-15)


def test_a_mirrored_spectrum_is_put_right_and_a_time_of_day_is_no_date(tmp_path):
    path = save(tmp_path / "x.raw", linrad_bytes(X.imag + 1j * X.real, direction=-1, seconds=43_200))
    np.testing.assert_allclose(samples_of(path), X, atol=2**-15)
    assert frames_of(path)[0].time_ns is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (linrad_bytes(X, mode=2), "real-valued"),
        (linrad_bytes(X, mode=38 + 64), "cannot read; if it is not a Linrad file"),
        (linrad_bytes(X, tables=1).replace(b"\x10\0\0\0", b"\x11\0\0\0"), "damaged calibration table"),
        (linrad_bytes(X, tables=1).replace(b"\x10\0\0\0", b"\xff" * 4), "cut off inside a header"),
    ],
    ids=["real", "float", "table", "huge table"],
)
def test_what_cannot_be_read_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        frames_of(save(tmp_path / "x.raw", content))


@pytest.mark.parametrize("dtype", ["i1", "<i2"])
def test_quiet_samples_are_not_taken_for_a_header(tmp_path, dtype):
    heads, path = np.random.default_rng(1).normal(0, 2, (3000, 256)).round().astype(dtype), tmp_path / "x.raw"
    heads[::2, :4] = -1
    assert not any(linrad.FORMAT.recognise(path, head.tobytes()[:256]) for head in heads)


@settings(max_examples=300)
@given(
    st.sampled_from(list(HEADERS.values())),
    st.sampled_from([38, 39]),
    st.dictionaries(st.integers(0, 90), st.sampled_from([0, 1, 2, 127, 240, 255]), max_size=4),
    st.none() | st.integers(0, 600),
)
@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, header, mode, damage, cut):
    intact = linrad_bytes(X[:24], mode=mode, **header)[:cut]
    try:
        frames_of(save(tmp_path / "x.raw", bytes(damage.get(at, byte) for at, byte in enumerate(intact))))
    except SmstreamError as error:
        assert "x.raw" in str(error)  # noqa: PT017
