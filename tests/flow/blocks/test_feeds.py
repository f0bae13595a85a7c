from types import SimpleNamespace

import pytest

from smstream.flow.blocks import feeds
from tests.support.links import ramp


@pytest.mark.parametrize(
    ("wait_s", "work_s", "pause_s", "is_feed"),
    [(0.09, 0.01, 0, True), (0, 0.5, 0, False), (0.02, 0, 0, False), (0, 0, 1.5, True)],
    ids=["a radio", "a file into a slow chain", "a file being unpacked", "a burst and then silence"],
)
def test_only_a_pipe_that_keeps_time_or_pauses_is_a_feed(monkeypatch, wait_s, work_s, pause_s, is_feed):
    clock = SimpleNamespace(now=1.0, monotonic=lambda: clock.now, thread_time=lambda: 0.0)
    monkeypatch.setattr(feeds, "time", clock)

    def tenths_of_a_second():
        for first in range(0, 400, 4):
            clock.now += wait_s
            yield ramp(first, rate_hz=40.0)
        clock.now += pause_s
        yield None

    watch = feeds.FeedWatch()
    for _ in watch.timed(tenths_of_a_second()):
        clock.now += work_s
    assert watch.is_feed == is_feed
