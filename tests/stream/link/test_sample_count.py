from hypothesis import given
from hypothesis import strategies as st

from smstream.stream.link.sample_count import Position, SampleCount
from tests.support.links import ramp


@given(st.lists(st.tuples(st.integers(1, 9), st.booleans())))
def test_every_sample_is_received_or_lost(cuts):
    count, sent, dropped, after_drop = SampleCount(), 0, 0, False
    for length, arrives in cuts:
        if arrives:
            assert count.add(ramp(sent, length), link_intact=not after_drop).gap == after_drop
        sent, dropped, after_drop = sent + length, dropped + length * (not arrives), not arrives
    count.add(ramp(sent, 0, end=True), link_intact=not after_drop)
    assert (count.received, count.lost) == (sent - dropped, dropped)
    assert bool(count.fault or count.missed_start) == bool(dropped)


def test_a_hole_that_the_recording_had_is_counted_but_is_no_fault():
    count = SampleCount()
    count.add(ramp(0), link_intact=True)
    assert count.add(ramp(10), link_intact=True).gap
    assert (count.lost, count.fault) == (6, "")


def test_a_fault_from_upstream_stays_on_every_later_frame():
    count = SampleCount()
    count.add(ramp(0, fault="the radio overflowed"), link_intact=True)
    assert count.add(ramp(4), link_intact=True).fault == "the radio overflowed"


def test_a_resumed_block_counts_from_where_it_stopped_in_the_same_stream_only():
    same, other = SampleCount(Position("s", 96)), SampleCount(Position("another", 96))
    for count in (same, other):
        count.add(ramp(100), link_intact=False)
    assert (same.lost, other.lost) == (4, 100)


def test_a_live_stream_that_a_failure_ended_says_why(caplog):
    SampleCount().add(ramp(0, 0, live=True, end=True, fault="the disk is gone"), link_intact=True)
    assert caplog.messages == ["the stream ended early: the disk is gone"]
