import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError
from smstream.radios.gnuradio_message import Message, decode, encode
from tests.support.environment import shared
from tests.support.radios import pattern

RX_TAGS = {"rx_time": (1_700_000_000, 0.25), "rx_rate": 2.4e6, "rx_freq": 433.92e6}
TAGGED = encode(Message(pattern(8), 100, {0: RX_TAGS}))


@pytest.mark.parametrize(
    ("name", "offset", "tags"),
    [
        ("plain", None, {}),
        ("header_no_tags", 0, {}),
        ("rx_tags", 0, {0: RX_TAGS}),
        ("rx_tags_every_channel", 0, {0: RX_TAGS}),
    ],
)
def test_reads_what_gnuradio_sent(name, offset, tags):
    message = decode(shared(f"samples/gr_4ch_{name}.bin").read_bytes(), 4)
    np.testing.assert_array_equal(message.samples, pattern(8))
    assert (message.offset, message.tags) == (offset, tags)


def test_finds_the_samples_behind_every_type_of_tag():
    message = decode(shared("samples/gr_4ch_all_pmt_types.bin").read_bytes(), 4)
    np.testing.assert_array_equal(message.samples, pattern(8))
    assert len(message.tags[3]) == 17


@pytest.mark.parametrize(("start", "tagged"), [(b"\xf0\x5f\x80\x3f", None), (b"\xf0\x5f\x01\x3f", False)])
def test_samples_that_look_like_a_header_stay_samples(start, tagged):
    data = start + pattern(8).tobytes()[4:]
    assert decode(data, 4, tagged).samples.tobytes() == data


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (TAGGED[:10], "expected at least 19 bytes, received 10"),
        (TAGGED[:64], "expected at least .* bytes, received 64"),
        (TAGGED[:-8], "expected a multiple of 32 bytes for 4 complex channels, received 248"),
        (TAGGED[:2] + b"\x02" + TAGGED[3:], "expected tag header version 1, received version 2"),
        (struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**63), "expected at most 20000 tags"),
    ],
    ids=range(5),
)
def test_says_what_is_wrong(data, complaint):
    with pytest.raises(InputError, match=complaint):
        decode(data, 4)


@given(st.integers(1, 9), st.integers(1, 20), st.integers(0, 2**63), st.data())
def test_reads_what_it_writes(channels, length, offset, data):
    named = st.dictionaries(
        st.text(max_size=8), st.floats(allow_nan=False) | st.text(), min_size=1, max_size=3
    )
    tags = data.draw(st.dictionaries(st.integers(0, length - 1), named, max_size=3))
    message = decode(encode(Message(pattern(length, channels), offset, tags)), channels)
    np.testing.assert_array_equal(message.samples, pattern(length, channels))
    assert (message.offset, message.tags) == (offset, tags)


@settings(max_examples=300)
@given(
    st.dictionaries(st.integers(0, 150), st.integers(0, 255), max_size=4), st.sampled_from([0, 0, 1, 32, 300])
)
def test_a_damaged_message_is_refused_or_is_whole(damage, cut):
    data = bytearray(TAGGED)
    for at, byte in damage.items():
        data[at] = byte
    with contextlib.suppress(InputError):
        message = decode(bytes(data[: len(data) - cut]), 4)
        assert message.samples.shape[1] == 4
        assert all(0 <= at < len(message.samples) for at in message.tags)
