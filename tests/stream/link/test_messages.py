"""Every parser of our own messages either gives a value or raises SmstreamError, whatever it is fed."""

import contextlib
import subprocess
import sys
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream.errors import InputError, SmstreamError
from smstream.stream import control, telemetry_link
from smstream.stream.link import messages, wire
from tests.support.links import FRAME, REPORT

PARSERS = {
    "frame": (
        lambda raw: wire.FrameDecoder().decode([raw, FRAME.samples.tobytes()]),
        wire.encode_frame(FRAME, "x", 0)[0],
    ),
    "request": (wire.decode_request, wire.encode_request(wire.Request("x", 3))),
    "telemetry": (telemetry_link.decode, telemetry_link.encode(REPORT)),
    "command": (
        control.decode_command,
        messages.pack({"look": 70, "bound": "pdb", "rho": 1, "freeze": True}),
    ),
}
ANY_VALUE = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text() | st.binary(), inner, max_size=3),
    max_leaves=6,
)


def test_a_frame_survives_the_wire():
    header, payload = wire.encode_frame(FRAME, "sender", 9)
    frame, sender, sequence = wire.FrameDecoder().decode([header, payload.tobytes()])
    np.testing.assert_equal(vars(frame), vars(FRAME))
    assert (sender, sequence) == ("sender", 9)


def test_a_transposed_array_is_sent_in_snapshot_order():
    planar = np.arange(6, dtype=np.complex64).reshape(2, 3)
    payload = wire.encode_frame(replace(FRAME, samples=planar.T), "x", 0)[1]
    assert np.frombuffer(payload.data, "<c8").real.tolist() == [0, 3, 1, 4, 2, 5]


def test_a_misaligned_payload_is_aligned():
    payload = memoryview(b"x" + FRAME.samples.tobytes())[1:]
    assert (
        wire.FrameDecoder().decode([wire.encode_frame(FRAME, "x", 0)[0], payload]).frame.samples.flags.aligned
    )


def test_a_report_survives_the_wire():
    report = telemetry_link.decode(telemetry_link.encode(REPORT))
    np.testing.assert_equal(vars(report.preview), vars(REPORT.preview))
    np.testing.assert_equal(vars(replace(report, preview=None)), vars(replace(REPORT, preview=None)))


def test_unknown_fields_are_ignored():
    assert wire.decode_request(messages.pack({"next": 4, "added later": [1]})).next == 4


@pytest.mark.parametrize(("parse", "good"), PARSERS.values(), ids=PARSERS)
class TestEveryParser:
    def test_refuses_each_truncation(self, parse, good):
        parse(good)
        for length in range(len(good)):
            with pytest.raises(InputError, match=r"expected .* received"):
                parse(good[:length])

    def test_refuses_a_newer_version_by_name(self, parse, good):
        with pytest.raises(InputError, match="version 1, received 2; upgrade"):
            parse(msgpack.packb({**msgpack.unpackb(good), "version": 2}))

    def test_refuses_deep_nesting(self, parse, good):
        with pytest.raises(InputError, match="at most 8 levels"):
            parse(msgpack.packb({**msgpack.unpackb(good), "x": [[[[[[[[1]]]]]]]]}))

    @given(data=st.data())
    def test_changed_bytes_raise_only_our_own_error(self, parse, good, data):
        raw = bytearray(good)
        for place in data.draw(st.lists(st.integers(0, len(raw) - 1), min_size=1, max_size=4)):
            raw[place] = data.draw(st.integers(0, 255))
        with contextlib.suppress(SmstreamError):
            parse(bytes(raw))

    @given(value=ANY_VALUE)
    def test_any_value_in_any_field_raises_only_our_own_error(self, parse, good, value):
        fields = msgpack.unpackb(good)
        for name in fields:
            with contextlib.suppress(SmstreamError):
                parse(msgpack.packb({**fields, name: value}))


UNDER_A_MEMORY_CAP = r"""
import resource
from smstream.errors import InputError
from smstream.stream.link import messages
from smstream.stream import telemetry_link
from smstream.stream.link import wire

header = dict(sender="", sequence=0, stream_id="", first_sample=0, type="cf32_le")
row = b"\xdc\x04\x00" + b"\x90" * 1024
bombs = [
    b"\xdd\xff\xff\xff\xff",
    b"\xdf\xff\xff\xff\xff",
    b"\xc6\xff\xff\xff\xff",
    b"\xdc\x04\x00" * 20_000,
    b"\xdc\x00\x20" + (b"\xdc\x04\x00" + row * 1024) * 32,
    messages.pack(dict(header, shape=(2**62, 256))),
]
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**26,) * 2)
for parse in (telemetry_link.decode, lambda raw: wire.FrameDecoder().decode([raw, b""])):
    for bomb in bombs:
        try:
            parse(bomb)
        except InputError:
            print("refused")
"""


def test_messages_that_claim_gigabytes_are_refused_under_a_memory_cap():
    result = subprocess.run([sys.executable, "-c", UNDER_A_MEMORY_CAP], capture_output=True, text=True)
    assert result.stdout.split() == ["refused"] * 12, result.stderr
