import contextlib
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from smstream.errors import SmstreamError
from smstream.radios import create_radio_output
from smstream.radios.gnuradio_message import decode
from smstream.stream.frame import Frame
from tests.support.processes import PATIENCE_S, is_listening, wait_until
from tests.support.radios import pattern, result_of
from tools.ports import free_endpoint


@contextlib.contextmanager
def peer(kind, endpoint, key=""):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.rcvhwm, socket.rcvbuf, socket.rcvtimeo, socket.linger = 1, 2**17, PATIENCE_S * 1000, 0
        if kind == zmq.SUB:
            socket.subscribe(key)
        socket.connect(endpoint)
        yield socket


def frame(length, start, **details):
    return Frame(samples=pattern(length, 2, start), first_sample=start, **details)


@pytest.mark.parametrize(
    ("options", "block"),
    [
        ("", "pull_source(8, 2, endpoint)"),
        ("?tags=on", "pull_source(8, 2, endpoint, 100, True)"),
        ("?socket=pubsub", "sub_source(8, 2, endpoint)"),
        ("?key=iq&tags=on", "sub_source(8, 2, endpoint, 100, True, -1, 'iq')"),
    ],
)
def test_feeds_the_real_stock_sources(flowgraph, tmp_path, options, block):
    endpoint = free_endpoint()
    gnuradio = flowgraph(f"""
        endpoint, sink = "{endpoint}", blocks.vector_sink_c(2)
        top.connect(zeromq.{block}, sink)
        top.start()
        wait_for_items(sink, 20_008)
        top.stop()
        top.wait()
        np.save("received.npy", sink.data())
        print(sorted(tags_of(sink)))
    """)
    tuning = {"rate_hz": 2e6, "frequency_hz": 1e8}
    frames = [
        frame(20_000, 0, time_ns=5_500_000_000, **tuning),
        frame(0, 20_000),
        frame(1, 20_000, **tuning),
        frame(7, 30_000, gap=True, end=True, rate_hz=2e6),
    ]
    with create_radio_output(f"gr+{endpoint}{options}") as writer:
        for each in frames:
            writer.write(each)
    tags = [(0, "rx_freq", 1e8), (0, "rx_rate", 2e6), (0, "rx_time", (5, 0.5)), (20_001, "rx_rate", 2e6)]
    assert result_of(gnuradio) == (tags if "tags" in options else [])
    sent = np.concatenate([each.samples for each in frames])
    np.testing.assert_array_equal(np.load(tmp_path / "received.npy"), sent.ravel())


def test_a_subscriber_that_our_key_would_stop_gets_nothing(caplog):
    endpoint = free_endpoint()
    with ThreadPoolExecutor() as pool, create_radio_output(f"gr+{endpoint}?key=iq") as writer:
        writing = pool.submit(writer.write, frame(5, 0))
        with peer(zmq.SUB, endpoint) as keyless:
            wait_until(lambda: "its Filter Key is '' and ours is 'iq'" in caplog.text)
            with peer(zmq.SUB, endpoint, "iq") as keyed:
                assert keyed.recv_multipart() == [b"iq", pattern(5, 2).tobytes()]
            assert not keyless.poll(100)
        writing.result(PATIENCE_S)


def test_refuses_another_channel_count_and_a_taken_port():
    endpoint = free_endpoint()
    with peer(zmq.PULL, endpoint), create_radio_output(f"gr+{endpoint}") as writer:
        writer.write(frame(5, 0))
        with pytest.raises(SmstreamError, match="carries 2 channels, and 3 would stop"):
            writer.write(Frame(samples=pattern(5, 3), first_sample=5))
        with pytest.raises(SmstreamError, match="in use"):
            create_radio_output(f"gr+{endpoint}")


@pytest.mark.parametrize(("kind", "options"), [(zmq.PULL, ""), (zmq.SUB, "&socket=pubsub")])
def test_a_flowgraph_that_leaves_is_reported_and_its_successor_gets_the_tags(caplog, kind, options):
    endpoint, stopping = free_endpoint(), threading.Event()

    def write_for_ever():
        with create_radio_output(f"gr+{endpoint}?tags=on{options}", stopping.is_set) as writer:
            for start in itertools.takewhile(lambda _: not stopping.is_set(), itertools.count(0, 4096)):
                writer.write(frame(4096, start, rate_hz=1e6, live=True))

    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as cleanup:
        cleanup.callback(stopping.set)
        pool.submit(write_for_ever)
        for departures in (1, 2):
            with peer(kind, endpoint) as flowgraph:
                messages = [decode(flowgraph.recv(), 2) for _ in range(500)]
            assert set(np.diff([message.offset for message in messages])) == {4096}
            assert {0: {"rx_rate": 1e6}} in [message.tags for message in messages[:2]]
            wait_until(lambda n=departures: caplog.text.count("a flowgraph left") >= n)


@pytest.mark.parametrize("stop", [False, True])
def test_closing_waits_for_a_stalled_flowgraph_unless_told_to_stop(stop):
    endpoint, stopping = free_endpoint(), threading.Event()
    written = threading.Event()

    def write_all():
        with create_radio_output(f"gr+{endpoint}", stopping.is_set) as writer:
            for count in range(8):
                writer.write(frame(2**14, count * 2**14))
            written.set()
        return writer

    with peer(zmq.PULL, endpoint) as pull, ThreadPoolExecutor() as pool:
        writing = pool.submit(write_all)
        assert written.wait(PATIENCE_S)
        with pytest.raises(TimeoutError):
            writing.result(0.5)
        if stop:
            stopping.set()
        else:
            assert sum(len(pull.recv()) for _ in range(8)) == 8 * 2**18
        writer = writing.result(PATIENCE_S)
    assert (writer.lost > 0, "stopped before GNU Radio had taken" in writer.fault) == (stop, stop)


@pytest.mark.parametrize("options", ["", "?socket=pubsub"])
def test_stopping_with_no_flowgraph_counts_what_was_not_sent(caplog, options):
    with create_radio_output(f"gr+{free_endpoint()}{options}", lambda: True) as writer:
        writer.write(frame(5, 0))
    assert writer.lost == 5
    assert "5 samples did not reach GNU Radio" in caplog.text


@pytest.mark.parametrize(("kind", "options"), [(zmq.PULL, ""), (zmq.SUB, "?socket=pubsub")])
@pytest.mark.parametrize(("frames", "taken"), [(200, 50), (20, 3), (20, 20)])
def test_what_a_flowgraph_leaves_behind_is_counted(monkeypatch, kind, options, frames, taken):
    """Twenty frames fit in the kernel's buffers. The peer's own hold at most six."""
    monkeypatch.setattr("smstream.radios.gnuradio_output._SUCCESSOR_S", 0.1)
    endpoint = free_endpoint()

    def take():
        with peer(kind, endpoint) as flowgraph:
            for _ in range(taken):
                flowgraph.recv()

    with ThreadPoolExecutor() as pool, create_radio_output(f"gr+{endpoint}{options}") as writer:
        pool.submit(take)
        for count in range(frames):
            writer.write(frame(4096, 4096 * count))
    assert taken - 2 * (taken < frames) <= frames - writer.lost / 4096 <= taken + 6
    assert ("a flowgraph left before the end" in writer.fault) == (taken < frames)


def test_a_stray_connection_is_no_loss():
    endpoint = free_endpoint()
    with peer(zmq.PULL, endpoint) as pull, create_radio_output(f"gr+{endpoint}") as writer:
        for count in range(20):
            writer.write(frame(5, 5 * count))
            pull.recv()
            assert is_listening(endpoint)
    assert (writer.lost, writer.fault) == (0, "")
