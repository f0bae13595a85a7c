import pytest

from smstream.flow.runtime.outcome import Outcome
from smstream.stream.link.ports import Outlet
from smstream.stream.link.receiver import Receiver
from tests.support.links import ramp
from tools.ports import free_endpoint


@pytest.mark.parametrize(("live", "status"), [(False, 1), (True, 0)])
def test_what_an_output_lost_moves_from_received_to_lost(live, status):
    outlet = Outlet()
    outlet.lost, outlet.fault = 30, "the reader left"
    with Receiver(free_endpoint(), "sink") as inlet:
        inlet.count.add(ramp(0, 100, live=live), link_intact=True)
        outcome = Outcome.of("sink", inlet, outlet)
    assert outcome.summary == "sink: 70 samples received, 30 lost (30 at its output)"
    assert (outcome.sent, outcome.status) == (100, status)


def test_consumers_that_counted_every_sample_clear_their_producers_doubt():
    doubtful = Outcome(name="source", received=9000, fault="a sink vanished", is_source=True)
    whole, short = Outcome(name="a", received=9000), Outcome(name="b", received=8000, lost=1000)
    assert doubtful.confirmed_by([whole, whole]).status == 0
    assert doubtful.confirmed_by([whole, short]).status == 1
    assert doubtful.confirmed_by([]).status == 1
