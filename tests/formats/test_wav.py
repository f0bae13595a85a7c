import os
import struct

import numpy as np
import pytest

from smstream.errors import InputError
from smstream.formats import open_recording
from smstream.formats.settings import RecordingSettings
from tests.support.recordings import chunk, frames_of, noise, quantised, samples_of, save, wav_bytes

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
    [(wav_bytes(DATA, 1), "real-valued"), (wav_bytes(DATA, 2, 8, 7), "encoding 7"), (DATA, "not a WAV file")],
    ids=["mono", "mu-law", "bare"],
)
def test_other_content_is_refused_by_name(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        frames_of(save(tmp_path / "x.wav", content))
