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
        inlet.count.add(ramp(0, 100, live=live), blameless=True)
        outcome = Outcome.of("sink", inlet, outlet)
    assert outcome.summary == "sink: 70 samples received, 30 lost (30 at its output)"
    assert (outcome.sent, outcome.status) == (100, status)
