import os
import struct

import numpy as np
import pytest

from smstream.errors import InputError, SmstreamError
from smstream.formats import open_recording
from smstream.formats.settings import RecordingSettings
from tests.support.recordings import (
    chunk,
    frames_of,
    kiwi_bytes,
    noise,
    quantised,
    samples_of,
    save,
    wav_bytes,
)

X = noise(channels=2)
DATA = X.tobytes()


@pytest.mark.parametrize(
    "options",
    [
        {"before": chunk(b"LIST", b"odd"), "after": chunk(b"LIST", bytes(64))},
        {"before": chunk(b"auxi", "<?xml version='1.0'?><SDR-XML-Root>".encode("utf-16-le"))},
        {"magic": b"RF64", "size": 2**32 - 1, "after": chunk(b"LIST", bytes(64))}
        | {"before": chunk(b"ds64", struct.pack("<QQQI", 0, len(DATA), len(X), 0))},
        {"size": 2**32 - 1},
        {"size": 0},
        {"size": 160},
    ],
    ids=["other chunks", "xml", "rf64", "streamed", "never closed", "stale size"],
)
def test_the_samples_are_found(options, tmp_path):
    path = save(tmp_path / "x.wav", wav_bytes(DATA, 4, **options))
    np.testing.assert_array_equal(samples_of(path), X)
    assert (frames_of(path)[0].rate_hz, frames_of(path)[0].frequency_hz) == (48_000, None)


def test_a_size_that_wrapped_at_4_gib(tmp_path):
    path = save(tmp_path / "x.wav", wav_bytes(DATA, 4))
    os.truncate(path, path.stat().st_size + 2**32)  # sparse
    with open_recording([path], RecordingSettings()) as reader:
        assert reader.length == len(X) + 2**32 // 16


@pytest.mark.parametrize(("cut", "length"), [(0, 360_960), (4, 360_959), (2048 + 12, 360_448)])
def test_a_kiwisdr_has_hundreds_of_data_chunks(tmp_path, cut, length):
    x, path = noise(360_960, 1), tmp_path / "20231114T221320Z_77500_roof_iq.wav"
    frames = frames_of(save(path, kiwi_bytes(x)[: -cut or None]), frame_size=50_000)
    np.testing.assert_allclose(np.vstack([frame.samples for frame in frames]), x[:length], atol=2**-15)
    assert (frames[0].rate_hz, frames[0].frequency_hz, frames[0].time_ns) == (12_000, 77_500, 17 * 10**17)


def test_the_number_of_chunks_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("smstream.formats.wav.reader.MAX_PARTS", 10)
    with pytest.raises(InputError, match="over 10 chunks"):
        frames_of(save(tmp_path / "x.wav", kiwi_bytes(noise(5000, 1))))


def test_extensible_24_bit(tmp_path):
    packed = quantised(X, "<i4", scale=2**23).reshape(-1, 1).view("u1")[:, :3].tobytes()
    path = save(tmp_path / "x.wav", wav_bytes(packed, 4, bits=24, encoding=0xFFFE))
    np.testing.assert_allclose(samples_of(path), X, atol=2**-23)


def test_auxi_gives_the_frequency_and_time(tmp_path):
    auxi = chunk(b"auxi", struct.pack("<8H16xI128x", 2023, 11, 2, 14, 22, 13, 20, 250, 433_920_000))
    frame = frames_of(save(tmp_path / "x.wav", wav_bytes(DATA, 4, after=auxi)))[0]
    assert (frame.frequency_hz, frame.time_ns) == (433.92e6, 1_700_000_000_250_000_000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wav_bytes(DATA, 1), "real-valued"),
        (wav_bytes(DATA, 2, 8, 7), "encoding 7"),
        (DATA, "no header that smstream knows"),
    ],
    ids=["mono", "mu-law", "bare"],
)
def test_other_content_is_refused_by_name(content, message, tmp_path):
    with pytest.raises(SmstreamError, match=message):
        frames_of(save(tmp_path / "x.wav", content))
