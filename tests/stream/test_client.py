"""A Python program at either end of a chain."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from smstream import ULA, SMCMGSCBeamformer, SmstreamError
from smstream.stream.client import receive, receive_telemetry, send
from smstream.stream.link.keys import create_keys
from smstream.stream.telemetry_link import TelemetryPublisher
from tests.support.chains import LOOK, counts
from tests.support.links import REPORT, indices, ramp
from tests.support.processes import PATIENCE_S, wait_until
from tools.ports import free_endpoint

X = ramp(0, 1000).samples


@pytest.fixture
def endpoint():
    return free_endpoint()


@pytest.fixture
def meanwhile():
    with ThreadPoolExecutor() as pool:
        yield pool.submit


def send_all(endpoint, x=X, **options):
    with send(endpoint, **{"frame_size": 10, **options}) as stream:
        stream.write(x)
    return stream.sent


def receive_all(endpoint, **options):
    stream = receive(endpoint, timeout_s=PATIENCE_S, **options)
    return list(stream), (stream.received, stream.lost)


def test_a_program_feeds_a_real_beamformer_and_reads_it(chain, meanwhile):
    beamformer = chain.beamform()
    sent = meanwhile(send_all, chain.raw, chain.x, rate_hz=2.4e6, frequency_hz=433.92e6, frame_size=4096)
    frames, counted = receive_all(chain.beam)
    assert counted == counts(beamformer.finish()) == (sent.result(), 0) == (len(chain.x), 0)
    assert {(frame.rate_hz, frame.frequency_hz, frame.channels) for frame in frames} == {(2.4e6, 433.92e6, 1)}
    y = np.concatenate([frame.samples[:, 0] for frame in frames])
    np.testing.assert_array_equal(y, SMCMGSCBeamformer(ULA(4), LOOK).process(chain.x).y)


def test_samples_arrive_while_the_sender_does_other_things_and_reuses_its_buffer(endpoint):
    with send(endpoint) as stream, receive(endpoint, timeout_s=PATIENCE_S) as frames:
        buffer = ramp(0, 2**16).samples
        stream.write(buffer)
        buffer[:] = 0
        assert indices([next(frames) for _ in range(4)]) == list(range(2**16))
        with ThreadPoolExecutor() as pool:
            rest = pool.submit(list, frames)
            stream.close()
    assert rest.result() == []


@pytest.mark.parametrize("delivery", ["lossless", "live"])
def test_skipped_samples_are_counted_and_marked(endpoint, meanwhile, delivery):
    got = meanwhile(receive_all, endpoint)
    with send(endpoint, delivery=delivery, consumers=1) as stream:
        stream.write(X[:5, 0].astype(np.complex128))
        stream.skip(7)
        stream.write(X[12:20, 0])
        stream.skip(3)
    frames, counted = got.result()
    assert [(frame.first_sample, frame.gap) for frame in frames] == [(0, False), (12, True)]
    assert (counted, stream.sent) == ((13, 10), 23)


def test_after_a_break_the_next_reader_gets_exactly_the_rest(endpoint, meanwhile):
    sent, frames = meanwhile(send_all, endpoint), []
    for frame in receive(endpoint, timeout_s=PATIENCE_S):
        frames.append(frame)
        if len(frames) == 3:
            break
    rest, counted = receive_all(endpoint)
    assert indices(frames + rest) == list(range(sent.result()))
    assert counted == (970, 30)


def test_a_sender_that_fails_fails_its_lossless_reader_after_the_last_frame(endpoint, meanwhile):
    frames = receive(endpoint, timeout_s=PATIENCE_S)

    def fail():
        with send(endpoint) as stream:
            stream.write(X)
            wait_until(lambda: frames.received)
            raise OSError("the radio fell over")

    failed = meanwhile(fail)
    assert len(next(frames)) == len(X)
    with pytest.raises(SmstreamError, match=r"not whole: its sender raised .*the radio fell over"):
        next(frames)
    assert isinstance(failed.exception(), OSError)


def test_keys_admit_only_their_holders(endpoint, meanwhile, tmp_path):
    create_keys(tmp_path, "host")
    sent = meanwhile(send_all, endpoint, keys=str(tmp_path))
    with pytest.raises(SmstreamError, match=r"nothing came from .* within 0\.3 s"):
        next(receive(endpoint, timeout_s=0.3))
    assert receive_all(endpoint, keys=tmp_path)[1] == (sent.result(), 0)


def test_a_live_stream_needs_no_reader(endpoint):
    assert send_all(endpoint, delivery="live") == len(X)


def test_reports_come_until_the_end(endpoint):
    with TelemetryPublisher(endpoint) as publisher:
        reports = receive_telemetry(endpoint, timeout_s=PATIENCE_S)
        wait_until(publisher.has_listeners)
        for end in (False, False, True, False):
            publisher.publish(type(REPORT)(**vars(REPORT) | {"end": end}))
        assert [(report.state, report.end) for report in reports] == [("locked", False)] * 2 + [
            ("locked", True)
        ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_hz": 0}, "rate_hz must be a number at least"),
        ({"frequency_hz": float("nan")}, "frequency_hz must be"),
        ({"delivery": "fast"}, "delivery must be 'lossless' or 'live'"),
        ({"consumers": 0}, "consumers must be a number at least 1"),
        ({"frame_size": 1.5}, "frame_size must be a whole number"),
        ({"endpoint": "localhost:5550"}, "must look like tcp://"),
    ],
)
def test_a_wrong_argument_is_named(endpoint, options, message):
    with pytest.raises(SmstreamError, match=message):
        send(**{"endpoint": endpoint, **options})


def test_wrong_samples_are_refused_and_the_stream_goes_on(endpoint, meanwhile):
    got = meanwhile(receive_all, endpoint)
    with send(endpoint) as stream:
        stream.write(X[:10])
        for x, message in [(X.real, "complex"), (X.T, r"pass x\.T"), (X[:, 0], r"\(n, 2\) as before")]:
            with pytest.raises(SmstreamError, match=message):
                stream.write(x)
        stream.write(X[10:])
    with pytest.raises(SmstreamError, match="has ended"):
        stream.write(X)
    assert indices(got.result()[0]) == list(range(len(X)))
