from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream.errors import InputError
from smstream.flow.blocks import duration
from smstream.flow.blocks.duration import FIRST_SAMPLE_S, LATE_S, Duration
from tests.support.links import indices, ramp


@pytest.fixture
def radio(monkeypatch):
    """``radio(frames)`` gives one a second, by a clock of its own, and then falls silent."""
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(duration, "time", clock)

    def frames(given):
        for second in range(1000):
            yield given[second] if second < len(given) else None
            clock.now += 1

    frames.elapsed_s = lambda: clock.now - 100
    return frames


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9)), max_size=20), st.integers(1, 150))
def test_exactly_the_samples_before_the_end_are_kept_whatever_the_cut_and_the_holes(pieces, stop):
    frames, at = [], 0
    for hole, length in pieces:
        frames.append(ramp(at + hole, length, rate_hz=30.0))
        at = frames[-1].next_sample
    kept = list(Duration(stop / 30, is_radio=False).limit(iter(frames)))
    assert indices(kept) == [index for index in indices(frames) if index < stop]
    assert all(map(len, kept))


def test_seconds_stay_seconds_when_the_rate_changes():
    frames = [ramp(0, 10, rate_hz=10.0), ramp(10, 1000, rate_hz=100.0)]
    assert [len(frame) for frame in Duration(3, is_radio=False).limit(iter(frames))] == [10, 200]


@pytest.mark.parametrize(("rate_hz", "late_s"), [(4.0, LATE_S), (None, 0)])
def test_a_radio_that_drops_out_or_has_no_rate_ends_by_the_clock(radio, rate_hz, late_s):
    frames = list(Duration(20, is_radio=True).limit(radio([ramp(0, rate_hz=rate_hz)])))
    assert (indices(filter(None, frames)), radio.elapsed_s()) == ([0, 1, 2, 3], 21 + late_s)


def test_a_restarted_radio_keeps_the_first_start(radio):
    list(Duration(20, is_radio=True, started_at=85.0).limit(radio([])))
    assert radio.elapsed_s() == 6


def test_a_radio_that_never_starts_is_an_error(radio):
    with pytest.raises(InputError, match=f"no samples in {5 + FIRST_SAMPLE_S:g} s"):
        list(Duration(5, is_radio=True).limit(radio([])))
