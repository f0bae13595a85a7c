import contextlib

import numpy as np
import pytest
import zmq

from smstream.errors import SettingError
from smstream.radios import open_radio
from smstream.radios.gnuradio_message import MAX_MESSAGE_BYTES, Message, encode
from smstream.radios.settings import RadioSettings
from tests.support.processes import wait_until
from tests.support.radios import breaks, joined, pattern, read, read_until
from tools.ports import free_endpoint

RX_TAGS = """[
    tag(0, "rx_rate", pmt.from_double(2e6)),
    tag(0, "rx_freq", pmt.from_double(433.92e6)),
    tag(0, "rx_time", pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(0.25))),
    tag(5, "other", pmt.to_pmt({"nested": [1, 2.0, "three"], "array": np.ones(3, np.complex64)})),
    tag(10_000, "rx_time", pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(0.256))),
    tag(20_000, "rx_freq", pmt.from_double(868e6)),
]"""


@pytest.fixture
def endpoint():
    return free_endpoint()


@contextlib.contextmanager
def pushing(endpoint):
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.linger = 5000
        push.bind(endpoint)
        yield push


def tagged(length, start, **tags):
    return encode(Message(pattern(length, start=start), start, {0: tags}))


@pytest.mark.parametrize("tags", [False, True])
def test_reads_a_real_push_sink(flowgraph, endpoint, tags):
    flowgraph(f"""
        merge, tags = blocks.streams_to_vector(8, 4), {" ".join(RX_TAGS.split())}
        for channel, column in enumerate(pattern(30_000, 4).T):
            top.connect(blocks.vector_source_c(column, False, 1, tags), (merge, channel))
        top.connect(merge, zeromq.push_sink(8, 4, "{endpoint}", 100, {tags}))
        top.run()
        input()
    """)
    with open_radio(f"gr+{endpoint}", RadioSettings(channels=4)) as reader:
        frames = read(reader.frames(4096), 30_000)
    np.testing.assert_array_equal(joined(frames), pattern(30_000))
    first, last = frames[0], frames[-1]
    if tags:
        assert (first.rate_hz, first.frequency_hz, first.time_ns) == (
            2e6,
            433.92e6,
            1_700_000_000_250_000_000,
        )
        assert breaks(frames) == [12_000, 22_000]  # an overflow of 1 ms, then a retune
        assert (last.frequency_hz, last.time_ns) == (868e6, first.time_ns + 500 * last.first_sample)
    else:
        assert (first.rate_hz, breaks(frames), last.next_sample) == (None, [], 30_000)


@pytest.mark.parametrize(
    ("key", "tags", "options"),
    [("", False, "?socket=pubsub"), ("", True, ""), ("iq", False, ""), ("iq", True, "?key=iq")],
)
def test_reads_a_real_pub_sink(flowgraph, endpoint, key, tags, options):
    flowgraph(f"""
        source = blocks.vector_source_c(pattern(1000, 4).ravel(), True, 4)
        sink = zeromq.pub_sink(8, 4, "{endpoint}", 100, {tags}, -1, "{key}")
        top.connect(source, blocks.throttle(32, 1e5), sink)
        top.run()
    """)
    with open_radio(f"gr+{endpoint}{options}", RadioSettings(channels=4)) as reader:
        samples = joined(read(reader.frames(4096), 10_000))
    expected = pattern(1000)[(int(samples[0, 0].imag) + np.arange(len(samples))) % 1000]
    np.testing.assert_array_equal(samples, expected)
    assert reader.bad_messages == 0


@contextlib.contextmanager
def linked(endpoint, **settings):
    """A PUSH socket, and a reader whose connection is under way."""
    reader = open_radio(f"gr+{endpoint}", RadioSettings(**{"channels": 4} | settings))
    with reader, pushing(endpoint) as push:
        stream = reader.frames(4096)
        assert next(stream) is None
        yield push, reader, stream


def test_an_offset_jump_is_loss_and_a_step_back_is_only_a_gap(endpoint):
    with linked(endpoint) as (push, _, stream):
        for start in (5000, 5010, 5100, 0, 2**63):
            push.send(tagged(10, start))
        frames = read(stream, 50)
    assert (frames[0].first_sample, breaks(frames)) == (0, [100, 110, 120])


def test_settings_replace_tags(endpoint):
    with linked(endpoint, rate=48e3) as (push, _, stream):
        push.send(tagged(10, 0, rx_rate=2e6, rx_freq=1e8))
        [frame] = read(stream, 10)
    assert (frame.rate_hz, frame.frequency_hz) == (48e3, 1e8)


def test_bad_messages_are_counted_and_the_next_good_one_is_read(endpoint, caplog):
    nested = tagged(10, 10, deep=True)[:27] + b"\x07" * 10**5
    with linked(endpoint) as (push, reader, stream):
        push.send(tagged(10, 0))
        for parts in ([tagged(10, 10)[:-1]], [nested], [pattern(10).tobytes()], [b"a", b"b", b"c"], [b""]):
            push.send_multipart(parts)
        push.send(tagged(10, 20))
        frames = read(stream, 20)
    assert (reader.bad_messages, breaks(frames)) == (4, [20])
    assert "expected a multiple of 32 bytes for 4 complex channels, received 319" in caplog.text


def test_the_link_comes_back_after_an_oversized_message(endpoint, caplog):
    with linked(endpoint) as (push, reader, stream):
        push.send(tagged(10, 0))
        push.send(bytes(MAX_MESSAGE_BYTES + 32))
        wait_until(lambda: reader.bad_messages)
        push.send(tagged(10, 30))
        assert breaks(read(stream, 20)) == [30]
    assert "expected at most 67108864 bytes" in caplog.text


def test_a_restarted_flowgraph_leaves_a_gap_and_may_change_its_tags(endpoint, caplog):
    with open_radio(f"gr+{endpoint}", RadioSettings(channels=4)) as reader:
        stream = reader.frames(4096)
        read_until(stream, lambda _: "waiting for the flowgraph" in caplog.text)
        for message in (tagged(10, 0), pattern(10).tobytes(), pattern(10).tobytes()):
            with pushing(endpoint) as push:
                push.send(message)
        assert breaks(read(stream, 30)) == [10, 20]
    assert reader.bad_messages == 0


def test_offsets_give_away_a_wrong_channel_count(endpoint):
    with linked(endpoint, channels=2) as (push, _, stream):
        for start in range(0, 50, 10):
            push.send(tagged(10, start))
        with pytest.raises(SettingError, match=r"channels is 2, but .* 4 channels"):
            read(stream, 1000)


def test_names_the_wrong_kind_of_block(endpoint, caplog):
    with pushing(endpoint), open_radio(f"gr+{endpoint}?key=iq", RadioSettings(channels=4)) as reader:
        assert not read_until(reader.frames(4096), lambda _: "is not a ZMQ PUB Sink" in caplog.text)
