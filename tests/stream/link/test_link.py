import logging
import time
from contextlib import ExitStack

import msgpack
import pytest
import zmq

from smstream.errors import SmstreamError
from smstream.stream.link import messages, wire
from smstream.stream.link import sender as sender_module
from smstream.stream.link.keys import create_keys
from smstream.stream.link.receiver import Receiver
from smstream.stream.link.sample_count import Position
from smstream.stream.link.sender import Sender
from smstream.stream.link.sockets import Server
from smstream.stream.link.wire import WINDOW_FRAMES
from tests.support.links import indices, pump, ramp
from tests.support.processes import wait_until
from tools.ports import free_endpoint


class Link:
    """Makes ends on one endpoint, and closes them after the test."""

    def __init__(self, held):
        self.endpoint, self.held = free_endpoint(), held

    def sender(self, **options):
        return self.held.enter_context(Sender(self.endpoint, **{"live": False, **options}))

    def receiver(self, name="reader", **options):
        return self.held.enter_context(Receiver(self.endpoint, name, **options))


@pytest.fixture
def link():
    with ExitStack() as held:
        yield Link(held)


def stream(sender, receivers, frames):
    for frame in frames:
        pump(sender, receivers, lambda: sender.has_room)
        sender.write(frame)


def ramps(start, stop, **fields):
    return [ramp(first, **fields) for first in range(start, stop, 4)]


def finish(sender, receivers, at, **fields):
    sender.write(ramp(at, 0, end=True, **fields))
    pump(sender, receivers, lambda: all(got and got[-1].end for got in receivers.values()))
    pump(sender, receivers, lambda: sender.is_settled(hurry=False))


def crash(receiver):
    """Close without the request that says how far we came."""
    receiver._link.close()


def test_every_consumer_gets_every_sample_even_if_it_comes_late(link):
    sender = link.sender(consumers=2)
    got = {link.receiver("early"): []}
    stream(sender, got, ramps(0, 4 * WINDOW_FRAMES))
    pump(sender, got, lambda: all(len(frames) == WINDOW_FRAMES for frames in got.values()))
    assert not sender.has_room
    got[link.receiver("late")] = []
    stream(sender, got, ramps(4 * WINDOW_FRAMES, 400))
    finish(sender, got, 400)
    for receiver, frames in got.items():
        assert indices(frames) == list(range(400))
        assert (receiver.count.received, receiver.count.lost, receiver.count.fault) == (400, 0, "")


@pytest.mark.parametrize("mode_known", [True, False])
def test_a_second_consumer_of_a_lossless_link_is_refused_by_name(link, mode_known):
    sender = link.sender(live=False if mode_known else None, await_consumers=True)
    first = {link.receiver("first"): []}
    pump(sender, first, lambda: sender.has_room)
    second = {link.receiver("second"): []}
    if not mode_known:
        pump(sender, second, lambda: len(sender._seats) == 2)
    stream(sender, first, ramps(0, 8))
    with pytest.raises(SmstreamError, match=r"already serves first.*--consumers 2"):
        pump(sender, second, lambda: False)
    finish(sender, first, 8)
    assert [indices(frames) for frames in (*first.values(), *second.values())] == [list(range(8)), []]


def test_the_successor_of_a_consumer_that_left_gets_exactly_the_rest(link):
    sender, first, frames = link.sender(), link.receiver(), []
    stream(sender, {}, ramps(0, 24))
    pump(sender, {first: frames}, lambda: len(frames) == 2)
    first.close()
    finish(sender, {link.receiver(): (rest := [])}, 24)
    assert indices(frames + rest) == list(range(24))
    assert not sender.fault


def test_frames_sent_to_a_consumer_that_crashed_are_counted_and_never_sent_twice(link):
    sender, first, frames = link.sender(), link.receiver("first"), []
    stream(sender, {}, ramps(0, 24))
    pump(sender, {first: frames}, lambda: len(frames) == 2)
    crash(first)
    wait_until(lambda: sender.serve() or not sender._seats[0].address)
    stream(sender, {}, ramps(24, 32))
    second = link.receiver()
    finish(sender, {second: (rest := [])}, 32)
    assert indices(rest) == list(range(24, 32))
    assert (second.count.received, second.count.lost) == (8, 24)
    assert "first vanished" in sender.fault


def test_a_successor_skips_what_its_predecessor_had(link):
    sender, successor = link.sender(), link.receiver(resumed=Position("s", 8))
    stream(sender, {}, ramps(0, 24))
    finish(sender, {successor: (frames := [])}, 24)
    assert (indices(frames), successor.count.lost) == (list(range(8, 24)), 0)


def test_a_broken_connection_loses_nothing(link):
    sender, receiver, frames = link.sender(), link.receiver(), []
    stream(sender, {}, ramps(0, 24))
    pump(sender, {receiver: frames}, lambda: len(frames) == 2)
    receiver._link.socket.disconnect(link.endpoint)  # discards what had arrived but was not yet read
    receiver._link.socket.connect(link.endpoint)
    finish(sender, {receiver: frames}, 24)
    assert indices(frames) == list(range(24))
    assert not sender.fault


def test_live_drops_the_oldest_frames_of_a_slow_consumer_only(link, monkeypatch, caplog):
    sender = link.sender(live=True, consumers=2, await_consumers=True)
    fast, slow = link.receiver("fast"), link.receiver("tortoise")
    got = {fast: [], slow: []}
    pump(sender, got, lambda: sender.has_room)
    monkeypatch.setattr(sender_module, "LIVE_AGE_S", 1e9)
    monkeypatch.setattr(sender_module, "LIVE_BYTES", 10 * ramp(0).samples.nbytes)
    for frame in ramps(0, 400, live=True):
        assert sender.has_room
        sender.write(frame)
        pump(sender, {fast: got[fast]}, lambda: fast.count.received == frame.next_sample)  # noqa: B023
    finish(sender, got, 400, live=True)
    assert indices(got[fast]) == list(range(400))
    assert indices(got[slow]) == [*range(4 * WINDOW_FRAMES), *range(360, 400)]
    assert slow.count.received + slow.count.lost == 400
    assert [frame.first_sample for frame in got[slow] if frame.gap] == [360]
    assert [record.message.split()[0] for record in caplog.records if "slow" in record.message] == [
        "tortoise"
    ]


def test_live_frames_expire_and_a_latecomer_is_not_called_slow(link, caplog):
    sender, receiver, frames = link.sender(live=True), link.receiver(), []
    stream(sender, {}, ramps(0, 8, live=True))
    time.sleep(sender_module.LIVE_AGE_S)
    pump(sender, {receiver: frames}, lambda: sender._seats)
    finish(sender, {receiver: frames}, 8, live=True)
    assert (indices(frames), receiver.count.lost) == ([], 8)
    assert "too slow" not in caplog.text


def test_a_consumer_follows_a_restarted_source(link, caplog):
    receiver, frames, sender = link.receiver(), [], link.sender()
    stream(sender, {}, ramps(0, 8))
    pump(sender, {receiver: frames}, lambda: len(frames) == 2)
    sender.close()
    sender = link.sender()
    stream(sender, {}, ramps(0, 8, stream_id="again"))
    finish(sender, {receiver: frames}, 8, stream_id="again")
    assert indices(frames) == [*range(8), *range(8)]
    assert [frame.gap for frame in frames] == [False, False, True, False, False]
    assert "stopped without ending" in receiver.count.fault


def header(**changes):
    return msgpack.packb({**msgpack.unpackb(wire.encode_frame(ramp(4), "mock", 1)[0]), **changes})


PAYLOAD = ramp(4).samples.tobytes()
BAD_MESSAGES = {
    "truncated header": ([header()[:-9], PAYLOAD], "expected a msgpack map, received"),
    "truncated payload": (
        [header(), PAYLOAD[:-3]],
        "expected 64 bytes of samples for shape (4, 2), received 61",
    ),
    "no payload": ([header()], "expected a header and a payload, received 1"),
    "large header": ([header(padding=bytes(2**17)), PAYLOAD], "at most 65,536 bytes, received 131"),
    "deep header": ([b"\x91" * 5000 + b"\x01", PAYLOAD], "at most 8 levels"),
    "newer version": ([header(version=2), PAYLOAD], "expected protocol version 1, received 2; upgrade"),
    "huge shape": ([header(shape=[2**40, 256]), PAYLOAD], "received 64"),
    "many channels": ([header(shape=[1, 257]), PAYLOAD], "1 to 256 channels in 'shape', received (1, 257)"),
    "other channels": ([header(shape=[2, 4]), PAYLOAD], "expected 2 channels, received 4"),
    "other type": ([header(type="ci16_le"), PAYLOAD], "expected 'cf32_le' in 'type', received 'ci16_le'"),
    "oversized": ([header(), None], "expected at most 64 MiB, received more"),
}


@pytest.mark.parametrize(("parts", "warning"), BAD_MESSAGES.values(), ids=BAD_MESSAGES)
def test_a_bad_message_is_counted_and_the_next_frame_is_taken(link, caplog, parts, warning):
    producer = link.held.enter_context(Server(zmq.ROUTER, link.endpoint, None))
    receiver, frames = link.receiver(), []

    def send(*parts):
        def answered():
            request = producer.receive()
            return request and producer.send([request[0].bytes, *parts])

        pump(None, {receiver: frames}, answered)

    send(*wire.encode_frame(ramp(0), "mock", 0))
    pump(None, {receiver: frames}, lambda: frames)
    send(*(bytes(2 * messages.MAX_PAYLOAD_BYTES) if part is None else part for part in parts))
    pump(None, {receiver: frames}, lambda: receiver.bad_messages)
    send(*wire.encode_frame(ramp(8), "mock", 2))
    pump(None, {receiver: frames}, lambda: len(frames) == 2)
    assert warning in caplog.text
    assert (receiver.bad_messages, receiver.count.received, receiver.count.lost) == (1, 8, 4)
    assert receiver.count.fault == "4 samples were lost before sample 8"


def test_a_kraken_frame_of_40_mib_is_not_too_large(link):
    sender = link.sender()
    sender.write(ramp(0, 2**20, channels=5))
    finish(sender, {link.receiver(): (frames := [])}, 2**20, channels=5)
    assert frames[0].samples.nbytes == 40 * 2**20


def test_a_long_wait_gets_one_line(link, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    receiver = link.receiver()
    monkeypatch.setattr(receiver._silence, "_patience_s", 0)
    until = time.monotonic() + 0.5
    pump(None, {receiver: []}, lambda: caplog.messages and time.monotonic() > until)
    assert len(caplog.messages) == 1
    assert f"waiting for a producer at {link.endpoint}" in caplog.text


@pytest.fixture
def keys(tmp_path):
    """Hosts a and b trust each other. The stranger knows a's public key, but a does not list the stranger."""
    public = {name: create_keys(tmp_path / name, name)[0] for name in ("a", "b", "stranger")}
    for holder, peer in (("a", "b"), ("b", "a"), ("stranger", "a")):
        (tmp_path / holder / public[peer].name).write_bytes(public[peer].read_bytes())
    return tmp_path


@pytest.mark.parametrize("host", ["a", "b"])
def test_a_listed_client_gets_the_stream(link, keys, host):
    sender = link.sender(keys=keys / "a")
    sender.write(ramp(0))
    finish(sender, {link.receiver(keys=keys / host): (frames := [])}, 4)
    assert indices(frames) == [0, 1, 2, 3]


def test_unlisted_clients_get_nothing_and_take_no_seat(link, keys, caplog):
    sender = link.sender(keys=keys / "a")
    sender.write(ramp(0))
    stolen = []
    with pytest.raises(SmstreamError, match="refused our key"):
        pump(sender, {link.receiver(keys=keys / "stranger"): stolen}, lambda: stolen)
    pump(sender, {link.receiver(): stolen}, lambda: "it needs --keys" in caplog.text)
    finish(sender, {link.receiver(keys=keys / "b"): (frames := [])}, 4)
    assert (stolen, indices(frames)) == ([], [0, 1, 2, 3])
