from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.radios.framer import Framer
from smstream.radios.gnuradio_tags import NAMES, add_tagged
from smstream.stream.signal_settings import SignalSettings
from tests.support.processes import wait_until
from tests.support.radios import breaks, joined, pattern


def finished(framer):
    framer.mark_gap()
    return framer.take()


@given(st.lists(st.tuples(st.integers(1, 40), st.sampled_from([0, 0, 0, 7])), min_size=1), st.integers(1, 50))
def test_every_sample_keeps_its_index_and_only_a_gap_shortens_a_frame(pieces, frame_size):
    framer, at = Framer("test", frame_size), 0
    for length, lost in pieces:
        framer.add(pattern(length, start=at))
        if lost:
            framer.skip(lost)
        at += length + lost
    frames = finished(framer)
    assert len(joined(frames)) == sum(length for length, _ in pieces)
    for frame in frames:
        np.testing.assert_array_equal(frame.samples, pattern(len(frame), start=frame.first_sample))
    for before, after in pairwise(frames):
        assert after.gap == (after.first_sample != before.next_sample)
        assert after.gap or len(before) == frame_size


TAG_VALUES = (
    st.floats() | st.integers(0, 2**64 - 1) | st.tuples(st.integers(0, 2**34), st.floats(0, 1)) | st.none()
)


@settings(max_examples=200)
@given(st.dictionaries(st.integers(0, 19), st.dictionaries(st.sampled_from(NAMES), TAG_VALUES), max_size=5))
def test_no_tags_lose_a_sample_or_give_a_frame_that_a_link_would_refuse(tags):
    framer = Framer("test", 8)
    add_tagged(framer, pattern(20), tags, SignalSettings())
    frames = finished(framer)
    np.testing.assert_array_equal(joined(frames), pattern(20))
    assert all(0 <= (frame.time_ns or 0) < 2**63 and frame.next_sample < 2**63 for frame in frames)


@pytest.mark.parametrize("rate", [1e300, 5e-324])
def test_an_absurd_rate_tag_is_ignored(rate):
    framer = Framer("test", 8)
    add_tagged(
        framer,
        pattern(2),
        {0: {"rx_rate": rate, "rx_time": (1, 0.0)}, 1: {"rx_time": (2, 0.0)}},
        SignalSettings(),
    )
    assert [(frame.first_sample, frame.rate_hz) for frame in finished(framer)] == [(0, None), (1, None)]


def test_a_trickle_is_not_held_back():
    framer = Framer("test", 4096)
    framer.add(pattern(3))
    assert len(wait_until(framer.take)[0]) == 3


@pytest.mark.parametrize(
    ("stamp_ms", "gaps"), [(1010, []), (1010.4, []), (1035, [35]), (1002, [10]), (10**9, [10])]
)
def test_a_late_stamp_counts_an_overflow_unless_the_clock_was_set(stamp_ms, gaps):
    framer = Framer("test", 10)
    framer.tune(1000.0, None)
    for time_ms in (1000, stamp_ms):
        framer.stamp(round(time_ms * 1e6))
        framer.add(pattern(10))
    frames = finished(framer)
    assert breaks(frames) == gaps
    assert [frame.time_ns / 1e6 for frame in frames] == [1000, stamp_ms]


def test_a_new_rate_is_a_gap_and_time_runs_on():
    framer = Framer("test", 10)
    framer.stamp(0)
    for rate_hz in (1000.0, 2000.0):
        framer.tune(rate_hz, 1e8)
        framer.add(pattern(15))
    frames = finished(framer)
    assert breaks(frames) == [15]
    assert [frame.time_ns / 1e6 for frame in frames] == [0, 10, 15, 20]
