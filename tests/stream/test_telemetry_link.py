from dataclasses import replace

from smstream.stream.telemetry_link import TelemetryListener, TelemetryPublisher
from tests.support.links import REPORT
from tests.support.processes import PATIENCE_S, wait_until
from tools.ports import free_endpoint


def test_the_publisher_knows_whether_anyone_listens():
    with TelemetryPublisher(endpoint := free_endpoint()) as publisher:
        assert not publisher.has_listeners()
        with TelemetryListener(endpoint):
            wait_until(publisher.has_listeners)
        wait_until(lambda: not publisher.has_listeners())


def test_a_listener_skips_bad_messages_and_follows_a_restart():
    with TelemetryListener(endpoint := free_endpoint()) as listener:
        for run in ("first", "second"):
            with TelemetryPublisher(endpoint) as publisher:
                wait_until(lambda: listener.receive(0) or publisher.has_listeners())
                publisher.send([b"noise"])
                publisher.publish(replace(REPORT, stream_id=run))
                assert listener.receive(PATIENCE_S).stream_id == run
        assert listener.bad_messages == 2


def test_a_listener_that_falls_behind_skips_to_the_newest_reports():
    with (
        TelemetryPublisher(endpoint := free_endpoint()) as publisher,
        TelemetryListener(endpoint) as listener,
    ):
        wait_until(publisher.has_listeners)
        heard = []
        for first in range(0, 3000, 50):
            for sample in range(first, first + 50):
                publisher.publish(replace(REPORT, first_sample=sample))
            heard.append(listener.receive(PATIENCE_S).first_sample)
        assert heard == sorted(heard)
        assert heard[-1] > len(heard)
