import signal

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.radios import open_radio
from smstream.radios.settings import RadioSettings
from tests.support.heimdall import CALIBRATION, DUMMY, HeimdallServer, frame_bytes
from tests.support.processes import wait_until
from tests.support.radios import breaks, joined, pattern, read, read_until
from tools.ports import free_endpoint


def data(index, length=100, **fields):
    return frame_bytes(pattern(length, 5, start=index * length), index=index, **fields)


def receive(server, samples, **settings):
    with server, open_radio(server.address, RadioSettings(**settings)) as reader:
        return read(reader.frames(4096), samples), reader


def test_skips_what_cannot_be_beamformed_and_counts_what_never_came(caplog):
    server = HeimdallServer(
        [
            data(0, length=0, frame_type=DUMMY),
            data(1, frame_type=CALIBRATION),
            data(2),
            data(3, overdrive=0b101),
            data(4, iq_sync=0),
            data(5),
            data(8),
        ]
    )
    frames, _ = receive(server, 400)
    assert [(frame.first_sample, frame.samples[0, 0].imag) for frame in frames] == [
        (0, 200), (100, 300), (200, 500), (500, 800)
    ]  # fmt: skip
    assert breaks(frames) == [200, 500]
    assert (frames[1].overdriven, frames[1].rate_hz, frames[1].frequency_hz) == ((0, 2), 2.4e6, 433.92e6)
    assert "overdrive on channel 0, 2; lower the gain" in caplog.text
    assert server.commands == []


def test_cuts_down_a_real_sized_frame():
    frames, _ = receive(HeimdallServer([data(0, length=2**20)]), 2**20)
    assert [len(frame) for frame in frames] == [4096] * 256
    np.testing.assert_array_equal(joined(frames), pattern(2**20, 5))


def test_sets_frequency_and_gain_once_and_drops_frames_from_before(caplog):
    retuned = {"frequency": 868_000_000}
    tuned = retuned | {"gains": [197] * 32}
    server = HeimdallServer([data(0), data(1, **retuned), data(2, **tuned), None, data(3, **tuned)])
    frames, _ = receive(server, 200, frequency="868M", gain=20)
    assert [(frame.frequency_hz, frame.samples[0, 0].imag) for frame in frames] == [
        (868e6, 200),
        (868e6, 300),
    ]
    assert breaks(frames) == [100]
    gain = ("GAIN", *[197] * 5)
    assert server.commands[:6] == [("INIT",), ("FREQ", 868_000_000), gain, ("EXIT",), ("INIT",), gain]
    assert "using a gain of 19.7 dB" in caplog.text


def test_discards_the_two_stale_frames_of_each_connection():
    frames, _ = receive(HeimdallServer([data(7), None, data(10)]), 200)
    assert [(frame.first_sample, frame.samples[0, 0].imag) for frame in frames] == [(0, 700), (300, 1000)]


@pytest.mark.parametrize(("old", "new", "sent"), [(10**8, 868 * 10**6, False), (868 * 10**6, 10**8, True)])
def test_only_a_fresh_frame_decides_whether_to_retune(old, new, sent):
    frames = [data(5, frequency=new), data(6, frequency=868 * 10**6)]
    server = HeimdallServer(frames, stale=data(0, frequency=old))
    receive(server, 100, frequency="868M")
    assert (("FREQ", 868_000_000) in server.commands) == sent


def test_a_restart_and_a_change_by_someone_else_are_gaps():
    changes = [data(0, frequency=10**8), data(1, frequency=10**8, gains=[9] * 32)]
    frames, _ = receive(HeimdallServer([data(7), None, data(0), *changes]), 400)
    assert breaks(frames) == [100, 200, 300]
    assert [frame.frequency_hz for frame in frames] == [433.92e6, 433.92e6, 1e8, 1e8]


def test_says_so_if_the_radio_does_not_retune(caplog):
    frames, _ = receive(HeimdallServer(map(data, range(10))), 100, frequency="868M")
    assert frames[0].frequency_hz == 433.92e6
    assert "not as asked" in caplog.text


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (None, "Heimdall closed the connection; reconnecting"),
        ([data(1)[:500]], "expected 1024 bytes, received 500"),
        ([data(1)[:2000]], "expected 4000 bytes, received 976"),
        (data(1, version=8), "expected header version 7, received version 8"),
        (frame_bytes(pattern(1, 5), length=2**31), "expected at most 536870912 bytes"),
        (b"?" * 1024, "expected the sync word"),
        (frame_bytes(pattern(100, 4), index=1), "expected 5 channels as before, received 4"),
    ],
    ids=range(7),
)
def test_reconnects_after_a_fault_and_counts_the_loss(caplog, fault, complaint):
    frames, reader = receive(HeimdallServer([data(0), fault, data(2)]), 200)
    np.testing.assert_array_equal(frames[1].samples, pattern(100, 5, start=200))
    assert (breaks(frames), reader.bad_messages) == ([200], fault is not None)
    assert complaint in caplog.text


def test_waits_for_the_server_with_one_line(caplog):
    server = HeimdallServer([data(0)])
    with open_radio(server.address, RadioSettings()) as reader:
        stream = reader.frames(4096)
        read_until(stream, lambda _: caplog.text)
        assert [next(stream) for _ in range(3)] == [None] * 3
        with server:
            assert len(joined(read(stream, 100))) == 100
            assert caplog.text.count("out_data_iface_type = eth") == 1


def answer_late(server):
    """Send the frame that a client left behind, which kills the server unless someone takes it."""
    server.frames.put(data(1, length=2**17))
    wait_until(lambda: server.sessions or server.faults)
    assert not server.faults


def test_gives_up_on_a_silent_connection_without_harm(monkeypatch, caplog):
    monkeypatch.setattr("smstream.radios.kraken.v1.PATIENCE_S", 0.1)
    with HeimdallServer() as server, open_radio(server.address, RadioSettings()) as reader:
        assert not read_until(reader.frames(4096), lambda _: "timed out; reconnecting" in caplog.text)
        answer_late(server)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 0), (signal.SIGKILL, -signal.SIGKILL)])
def test_the_server_outlives_a_command_that_it_owes_a_frame(start, number, status):
    with HeimdallServer([data(0)]) as server:
        source = start("source", server.address, "--out", free_endpoint())
        wait_until(lambda: len(server.requests) == 4)
        source.finish(status, send=number)
        answer_late(server)


def test_takes_its_leave_between_frames(monkeypatch):
    monkeypatch.setattr("smstream.radios.live._GRACE_S", 60)
    with HeimdallServer(map(data, range(20))) as server:
        with open_radio(server.address, RadioSettings()) as reader:
            read(reader.frames(4096), 100)
        wait_until(lambda: server.requests[-1] == b"q")
    assert server.requests[0] == b"streaming"


@pytest.mark.parametrize(("name", "value", "actual"), [("channels", 4, 5), ("rate", 1e6, 2_400_000)])
def test_refuses_what_only_the_firmware_can_set(name, value, actual):
    with pytest.raises(SettingError, match=f"{name} is .*, but Heimdall sends {actual}"):
        receive(HeimdallServer([data(0)]), 100, **{name: value})
