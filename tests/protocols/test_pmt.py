import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError
from smstream.protocols import pmt

ONE, TWO = "03 00000001", "03 00000002"
VALUES = st.recursive(
    st.booleans() | st.text(max_size=20) | st.integers(0, 2**64 - 1) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=4).map(tuple),
    max_leaves=12,
)


def parse(data):
    parser = pmt.Parser(data)
    value = parser.value()
    assert parser.offset == len(data)
    return value


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("00", True),
        ("01", False),
        ("06", None),
        ("02 0002 6869", "hi"),
        ("03 fffffffe", -2),
        ("0d 0000010000000000", 2**40),
        ("04 41424f8000000000", 2.4e6),
        ("05 3ff0000000000000 c000000000000000", 1 - 2j),
        (f"07 {ONE} {TWO}", (1, 2)),
        (f"08 00000002 {ONE} {TWO}", (1, 2)),
        (f"09 07 02000161 {ONE} 09 07 02000162 {TWO} 06", {"a": 1, "b": 2}),
        (f"07 07 02000161 {ONE} 07 07 02000162 {TWO} 06", {"a": 1, "b": 2}),
        (f"09 07 02000161 09 07 02000162 {TWO} 06 06", {"a": {"b": 2}}),
        ("0a 03 00000002 01 00 0001 fffe", [1, -2]),
        ("0a 0a 00000001 01 00 3f800000 40000000", [1 + 2j]),
    ],
)
def test_reads_each_type(written, value):
    np.testing.assert_equal(parse(bytes.fromhex(written)), value)


def test_time_tag_keeps_every_nanosecond():
    written = bytes.fromhex("0c 00000002 0b 000000006553f100 04 3fd0000000000000")
    assert pmt.as_time_ns(parse(written)) == 1_700_000_000_250_000_000
    assert pmt.serialise(pmt.as_rx_time(1_700_000_000_250_000_000)) == written
    assert pmt.as_time_ns(pmt.as_rx_time(1_700_000_000_999_999_999)) == 1_700_000_000_999_999_999


@pytest.mark.parametrize("value", [None, True, "2e6", -1.0, np.nan, np.inf, (2**64 - 1, 0.0), (1, np.nan)])
def test_nonsense_is_neither_a_frequency_nor_a_time(value):
    assert pmt.as_hertz(value) is None
    assert pmt.as_time_ns(value) is None


def test_a_long_dictionary_is_not_a_deep_one():
    entries = b"".join(b"\x09\x07" + pmt.serialise(f"key{n}") + pmt.serialise(n) for n in range(5000))
    assert parse(entries + b"\x06")["key4999"] == 4999


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"\x07" * 100_000, "nested at most 32"),
        (b"\x0c\x00\x00\x00\x01" * 100_000, "nested at most 32"),
        (b"\x08\xff\xff\xff\xff" + bytes(10**6), "at most 200000 PMT values"),
        (b"\x0a\x0b" + struct.pack(">IB", 2**32 - 1, 0), "at least 68719476727 bytes, received 7"),
        (b"\x0a\x0c" + bytes(5), "vector type from 0 to 11, received 12"),
        (b"\x63", "type from 0 to 13 at byte 0, received 99"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_refuses_past_its_limits(data, complaint):
    with pytest.raises(InputError, match=complaint):
        parse(data)


@given(VALUES, st.data())
def test_reads_what_it_writes_and_no_shorter_part_of_it(value, data):
    written = pmt.serialise(value)
    assert parse(written) == value
    with pytest.raises(InputError, match="expected at least"):
        parse(written[: data.draw(st.integers(0, len(written) - 1))])


@settings(max_examples=300)
@given(st.lists(st.integers(0, 14) | st.just(0), max_size=60).map(bytes) | st.binary(max_size=60))
def test_any_bytes_give_a_value_or_an_input_error(data):
    parser = pmt.Parser(data)
    with contextlib.suppress(InputError):
        parser.value()
        assert 0 < parser.offset <= len(data)
