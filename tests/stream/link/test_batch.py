"""What a consumer may ask for to save work: long frames, and 8-bit samples as they are."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream.errors import InputError
from smstream.stream.frame import ByteCoding
from smstream.stream.link import batch, wire
from smstream.stream.link.receiver import Receiver
from smstream.stream.link.sample_count import end_after
from smstream.stream.link.sender import Sender
from tests.support.environment import ROOT
from tests.support.links import indices, pump, ramp
from tools.ports import free_endpoint

EVERY_BYTE = np.arange(256, dtype=np.uint8)
CHANGES = [{}, {}, {}, {"gap": True}, {"frequency_hz": 1e6}, {"overdriven": (1,)}, {"unpaced": False}]


def deliver(frames, wishes):
    """What each consumer gets, where ``wishes`` says which of them allow long frames."""
    endpoint, end = free_endpoint(), end_after(frames[-1])
    with ExitStack() as held:
        sender = held.enter_context(Sender(endpoint, consumers=len(wishes), await_consumers=True, live=False))
        got = {held.enter_context(Receiver(endpoint, "reader")): [] for _ in wishes}
        for receiver, wish in zip(got, wishes, strict=True):
            receiver.allow_long_frames(wish)
        pump(sender, got, lambda: sender.has_room)
        for frame in (*frames, end):
            sender.write(frame)
        pump(sender, got, lambda: all(taken and taken[-1].end for taken in got.values()))
    return [taken[:-1] for taken in got.values()]


@pytest.mark.parametrize(("wishes", "lengths"), [([True], [12, 8]), ([True, False], [4] * 5)])
def test_frames_are_joined_up_to_a_size_and_only_if_every_consumer_allows_it(monkeypatch, wishes, lengths):
    monkeypatch.setattr(batch, "MAX_BYTES", ramp(0, 12).decoded_bytes)
    for frames in deliver([ramp(first, unpaced=True) for first in range(0, 20, 4)], wishes):
        assert (indices(frames), list(map(len, frames))) == (list(range(20)), lengths)


@given(st.lists(st.tuples(st.sampled_from([0, 0, 3]), st.sampled_from(CHANGES)), min_size=1, max_size=12))
def test_joining_changes_nothing_that_is_said_of_a_sample(pieces):
    def told(frames):
        return [
            (int(x.real), frame.first_sample + n, frame.frequency_hz, frame.overdriven, frame.gap and n == 0)
            for frame in frames
            for n, x in enumerate(frame.samples[:, 0])
        ]

    frames, at = [], 0
    for hole, change in pieces:
        frames.append(ramp(at + hole, **{"unpaced": True, "gap": hole > 0, **change}))
        at = frames[-1].next_sample
    assert told(deliver(frames, [True])[0]) == told(frames)


@pytest.mark.parametrize("coding", [ByteCoding(False, 127.5, 127.5), ByteCoding(True, 0, 128.0)])
def test_bytes_go_only_to_a_consumer_that_asks_and_both_get_the_same_samples(coding):
    frame = ramp(0).but(samples=EVERY_BYTE.view("u2").reshape(-1, 2), coding=coding)
    numbers = EVERY_BYTE.view("i1" if coding.signed else "u1").astype(np.float32)
    expected = ((numbers - np.float32(coding.zero)) / np.float32(coding.scale)).tobytes()
    example_client, endpoint = runpy.run_path(str(ROOT / "examples/client.py"))["frames"], free_endpoint()
    with (
        ThreadPoolExecutor() as pool,
        Sender(endpoint, consumers=2) as sender,
        Receiver(endpoint, "us") as us,
    ):
        theirs = pool.submit(list, example_client(endpoint))
        for each in (frame, end_after(frame)):
            sender.write(each)
        pump(sender, {us: (ours := [])}, lambda: theirs.done() and len(ours) == 2)
    header, samples = theirs.result()[0]
    assert (header["type"], samples.tobytes(), ours[0].samples.tobytes()) == ("cf32_le", expected, expected)
    assert us._decoder._coding == coding
    assert wire.encode_frame(frame, "x", 0)[1].nbytes == len(EVERY_BYTE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": 0}, "in 'scale'"),
        ({"shape": [2**23, 2]}, "64 MiB as floats"),
        ({"shape": [1, 2]}, "4 bytes"),
    ],
)
def test_a_wrong_header_is_refused_also_after_a_good_one(change, message):
    frame = ramp(0).but(samples=EVERY_BYTE.view("u2").reshape(-1, 2), coding=ByteCoding(False, 128, 128))
    (header, _), decoder = wire.encode_frame(frame, "x", 0), wire.FrameDecoder()
    decoder.decode([header, EVERY_BYTE.tobytes()])
    for _ in range(2):
        with pytest.raises(InputError, match=message):
            decoder.decode([msgpack.packb(msgpack.unpackb(header) | change), EVERY_BYTE.tobytes()])
