import contextlib
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError
from smstream.protocols import heimdall2
from smstream.protocols.heimdall2 import (
    Answer,
    TunerStatus,
    coding_of,
    interleave,
    parse_header,
    parse_line,
)
from tests.support.heimdall2 import packet_bytes

HEADER = packet_bytes(np.zeros((16384, 5)))[:72]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["success", "error", ""]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)


def test_reads_a_packet_written_out_by_its_offsets():
    start = "4d434851 00000002 00000002 00000304 00000000 00000007 00000001 00000000"
    header = parse_header(bytes.fromhex(start + "c0e8ce4d 0000a041" * 2))
    assert (header.channels, header.length, header.hops) == (2, 2, 7)
    assert (header.frequency_hz, header.gains_db, header.stale, header.obstacle) == (
        433.92e6,
        (20, 20),
        True,
        "",
    )
    payload = np.array([255, 128, 128, 255, 1, 128, 128, 1], np.uint8)
    snapshots = coding_of(payload).decode(interleave(payload, 2))
    assert snapshots.tolist() == [[1, -1], [1j, -1j]]
    assert snapshots.flags.c_contiguous


@pytest.mark.parametrize("zero", [127.5, 128])
@pytest.mark.parametrize("level", [0.01, 0.2])
def test_either_release_decodes_without_dc(zero, level):
    x = level * np.random.default_rng(1).normal(size=(16384, 10)).view(complex)
    payload = np.frombuffer(packet_bytes(x, zero=zero)[72:], np.uint8)
    error = coding_of(payload).decode(interleave(payload, 5)) - x
    assert abs(error.mean()) < 1e-4
    assert np.abs(error).max() < 0.75 / 127


@settings(max_examples=300)
@given(
    st.dictionaries(st.integers(0, 71), st.integers(0, 255), max_size=6), st.sampled_from([72] * 4 + [9, 40])
)
def test_a_damaged_header_is_refused_or_stays_within_limits(damage, size):
    raw = bytes(damage.get(at, byte) for at, byte in enumerate(HEADER[:size]))
    with contextlib.suppress(InputError):
        header = parse_header(raw)
        assert size == 32 + 8 * header.channels
        assert header.payload_bytes <= heimdall2.MAX_PAYLOAD_BYTES
        assert all(map(math.isfinite, (header.frequency_hz, *header.gains_db)))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (b"[" * 60_000, "a line of JSON"),
        (b"9" * 60_000, "a line of JSON"),
        (b" " * 70_000, "at most 65536 bytes"),
        (b'{"settings":{"sample_rate":0}}', "expected a sample_rate, received 0"),
    ],
    ids=range(4),
)
def test_a_control_line_is_refused_past_its_limits(line, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_line(line)


@settings(max_examples=100)
@given(
    st.binary(max_size=30)
    | st.one_of(
        JSON,
        st.fixed_dictionaries({"status": JSON}, optional={"message": JSON}),
        st.fixed_dictionaries(
            {"settings": st.fixed_dictionaries(dict.fromkeys(["sample_rate", "center_freq", "gain"], JSON))}
        ),
    ).map(lambda message: json.dumps(message).encode())
)
def test_any_control_line_gives_a_sound_message_or_an_input_error(line):
    with contextlib.suppress(InputError):
        message = parse_line(line)
        assert isinstance(message, TunerStatus | Answer | None)
        if isinstance(message, TunerStatus):
            assert message.rate_hz > 0
            assert math.isfinite(message.rate_hz + message.frequency_hz + message.gain_db)
