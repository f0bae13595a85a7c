import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError
from smstream.protocols.heimdall import HEADER_BYTES, MAX_PAYLOAD_BYTES, FrameCutter, parse_header
from tests.support.environment import shared
from tests.support.heimdall import CALIBRATION, DUMMY, frame_bytes

SNAPSHOTS = (np.arange(1, 6) + 1j * np.arange(24)[:, None]).astype(np.complex64)


def header(**fields):
    return parse_header(frame_bytes(SNAPSHOTS, **fields)[:HEADER_BYTES])


def cut(*headers, frame_size=100):
    cutter = FrameCutter("test")
    return [frame for each in headers for frame in cutter.cut(each, SNAPSHOTS.T, frame_size)]


def test_reads_headers_made_by_the_firmware():
    stream = shared("samples/kraken_synthetic_3frames.bin").read_bytes()
    dummy, calibration, data = (parse_header(stream[at : at + HEADER_BYTES]) for at in (0, 1024, 2304))
    assert [each.usable for each in (dummy, calibration, data)] == [False, False, True]
    assert (dummy.payload_bytes, data.payload_bytes) == (0, 256)
    assert (data.channels, data.index, data.rate_hz, data.frequency_hz) == (4, 2, 2.4e6, 433.92e6)


@pytest.mark.parametrize(
    "fields",
    [
        {"frame_type": DUMMY},
        {"frame_type": CALIBRATION},
        {"delay_sync": 0},
        {"iq_sync": 0},
        {"noise_source": 1},
    ],
)
def test_an_unusable_frame_leaves_a_gap_but_no_loss(fields):
    frames = cut(header(index=0), header(index=1, **fields), header(index=2))
    assert [(frame.first_sample, frame.gap) for frame in frames] == [(0, False), (24, True)]


@pytest.mark.parametrize(
    ("first", "second", "first_sample", "gap"),
    [(7, 8, 24, False), (2**32 - 1, 0, 24, False), (7, 10, 72, True), (7, 0, 24, True), (7, 7, 24, True)],
)
def test_the_index_shows_what_is_missing(first, second, first_sample, gap):
    frame = cut(header(index=first), header(index=second))[1]
    assert (frame.first_sample, frame.gap) == (first_sample, gap)


def test_a_retune_is_a_gap():
    frame = cut(header(index=0), header(index=1, frequency=10**8))[1]
    assert (frame.gap, frame.frequency_hz) == (True, 1e8)


def test_time_starts_a_frame_before_its_stamp_and_ignores_jitter():
    slow = {"rate": 1000, "overdrive": 0b10010}
    frames = cut(header(time_ms=1024, **slow), header(index=1, time_ms=1051, **slow), frame_size=12)
    assert [frame.time_ns / 1e6 for frame in frames] == [1000, 1012, 1024, 1036]
    assert frames[0].overdriven == (1, 4)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"sync_word": 1}, "expected the sync word 0x2bf7b95a, received 0x1"),
        ({"version": 8}, "expected header version 7, received version 8"),
        ({"channels": 33}, "expected 1 to 32 channels, received 33"),
        ({"channels": 0}, "expected 1 to 32 channels, received 0"),
        ({"bits": 8}, "expected 32-bit samples, received 8-bit"),
        ({"length": 2**32 - 1}, "expected at most 536870912 bytes of samples, received 171798691800"),
    ],
)
def test_says_what_is_wrong(fields, complaint):
    with pytest.raises(InputError, match=complaint):
        header(**fields)


def test_the_longest_real_frame_is_within_the_limit():
    assert header(length=2**23).payload_bytes == 320 * 2**20


@given(st.integers(1, 30))
def test_any_frame_size_keeps_every_sample_in_order(frame_size):
    frames = cut(header(), frame_size=frame_size)
    assert max(map(len, frames)) <= frame_size
    assert [frame.first_sample for frame in frames] == list(range(0, 24, frame_size))
    np.testing.assert_array_equal(np.concatenate([frame.samples for frame in frames]), SNAPSHOTS)


@settings(max_examples=300)
@given(
    st.dictionaries(st.integers(0, 107), st.integers(0, 255), max_size=6), st.sampled_from([1024] * 4 + [9])
)
def test_a_damaged_header_is_refused_or_stays_within_limits(damage, size):
    raw = bytearray(frame_bytes(SNAPSHOTS)[:HEADER_BYTES])
    for at, byte in damage.items():
        raw[at] = byte
    with contextlib.suppress(InputError):
        parsed = parse_header(raw[:size])
        assert size == HEADER_BYTES
        assert parsed.payload_bytes <= MAX_PAYLOAD_BYTES
        assert 0 <= (parsed.time_ns or 0) < 2**63
        assert all(channel < parsed.channels for channel in parsed.overdriven)
