import struct
import time

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.flow.tasks.process import ProcessSettings, process_file
from smstream.radios import open_radio
from smstream.radios.settings import RadioSettings
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.heimdall import HeimdallServer
from tests.support.heimdall2 import (
    BY_HAND,
    CALIBRATED,
    COOLING_DOWN,
    INDEPENDENT,
    STALE,
    Heimdall2Server,
    packet_bytes,
)
from tests.support.processes import wait_until
from tests.support.radios import breaks, joined, pattern, read, read_until


def packet(number, channels=5, **fields):
    """A hundred snapshots that carry the packet's number."""
    return packet_bytes(np.full((100, channels), number / 127), **fields)


def numbers(frames):
    return np.round(127 * joined(frames)[::100, 0].real).tolist()


def receive(server, samples, **settings):
    with server, open_radio(server.address, RadioSettings(**settings)) as reader:
        return read(reader.frames(4096), samples), reader


def test_gives_the_samples_with_the_rate_frequency_and_time():
    x = pattern(120, 5) / 127
    server = Heimdall2Server(
        [packet_bytes(part, frequency=868.3e6) for part in np.split(x, 2)], sample_rate=1e6
    )
    before_ns = time.time_ns()
    frames, _ = receive(server, 120)
    np.testing.assert_allclose(joined(frames), x, atol=1e-6)
    assert (frames[0].rate_hz, frames[0].frequency_hz, breaks(frames)) == (1e6, 868.3e6, [])
    assert before_ns < frames[0].time_ns < time.time_ns()
    assert server.commands == []


@pytest.mark.parametrize(
    "fields",
    [
        {"state": 0},
        {"state": COOLING_DOWN | BY_HAND},
        {"noise": 1},
        {"retuning": 1},
        {"frequency": [433.92e6] * 4 + [436e6]},
        {"state": CALIBRATED | INDEPENDENT},
    ],
    ids=str,
)
def test_what_cannot_be_beamformed_leaves_a_gap(fields, caplog):
    """A packet's flags are newer than its samples, by up to 150 ms: here, by two packets."""
    script = [packet(1), packet(2, **fields), packet(-1), packet(-1), packet(3)]
    frames, _ = receive(Heimdall2Server(script, sample_rate=1000), 200)
    assert (numbers(frames), breaks(frames)) == ([1, 3], [100])
    assert "skipping Heimdall's packets while" in caplog.text


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"gain": -1}, "automatic gain"),
        ({"hops": 1}, ""),
        ({"state": CALIBRATED | BY_HAND | STALE}, "is stale"),
    ],
)
def test_a_change_that_moves_the_phases_is_a_gap(fields, warning, caplog):
    frames, _ = receive(Heimdall2Server([packet(1), packet(2, **fields), packet(3, **fields)]), 300)
    assert (numbers(frames), breaks(frames)) == ([1, 2, 3], [100])
    assert warning in caplog.text


@pytest.mark.parametrize(("states", "first_good"), [([4, 5, 4, 4], 5), ([4, 4, 4, 4], 5)])
def test_after_a_retune_the_old_claim_of_calibration_is_not_believed(states, first_good):
    """It ends a packet after Heimdall has calibrated, or after 3 s: here, three packets."""
    retuned = [packet(n, frequency=1e8, state=state) for n, state in enumerate(states, 2)]
    frames, _ = receive(Heimdall2Server([packet(1), *retuned], sample_rate=100), 200)
    assert (numbers(frames), breaks(frames)) == ([1, first_good], [100])
    assert [frame.frequency_hz for frame in frames] == [433.92e6, 1e8]


def test_sends_only_what_changes_and_drops_packets_from_before():
    tuned = {"frequency": 868_000_011, "gain": 30}
    script = [packet(1), packet(2, state=COOLING_DOWN, **tuned), *(packet(n, **tuned) for n in (-1, 3))]
    server = Heimdall2Server([*script, None, packet(4, **tuned)], sample_rate=500)
    frames, _ = receive(server, 200, **tuned)
    assert (numbers(frames), breaks(frames)) == ([3, 4], [100])
    assert {frame.frequency_hz for frame in frames} == {868_000_011}
    assert server.commands == [("frequency", 868_000_011), ("gain", 30)]


def test_a_refusal_is_passed_on():
    server = Heimdall2Server(refusals=["Frequency out of range (24-1766 MHz)"])
    with pytest.raises(SettingError, match=r"frequency 5000000000 was refused .*24-1766 MHz"):
        receive(server, 1, frequency="5G")


def test_a_busy_server_is_asked_again():
    busy = "Element-count reconfiguration in progress - retry shortly"
    server = Heimdall2Server([packet(1), None, packet(2, gain=3)], refusals=[busy])
    assert numbers(receive(server, 100, gain=3)[0]) == [2]
    assert server.commands == [("gain", 3)] * 2


def test_without_the_control_port_it_can_listen_but_not_tune(caplog):
    frames, _ = receive(Heimdall2Server([packet(1)], control=False), 100)
    assert frames[0].rate_hz == 2.4e6
    assert "taking the rate to be 2400000" in caplog.text
    with (
        Heimdall2Server([packet(1)], control=False) as server,
        open_radio(server.address, RadioSettings(gain=3)) as reader,
    ):
        assert not read_until(reader.frames(4096), lambda _: "refused; reconnecting" in caplog.text)


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (b"", "Heimdall closed the connection; reconnecting"),
        (packet(2)[:500], "expected 1000 bytes, received 428"),
        (b"?" * 32, "expected a packet that starts with b'MCHQ'"),
        (b"MCHQ" + struct.pack(">II20x", 5, 2**32 - 1), "expected at most 16777216 bytes"),
        (packet(2, channels=4), "expected 5 channels as before, received 4"),
    ],
    ids=range(5),
)
def test_reconnects_after_a_fault_and_marks_a_gap(caplog, fault, complaint):
    frames, reader = receive(Heimdall2Server([packet(1), fault, None, packet(3)]), 200)
    assert (numbers(frames), breaks(frames), reader.bad_messages) == ([1, 3], [100], bool(fault))
    assert complaint in caplog.text


def test_says_what_to_do_when_an_older_suite_drops_its_client(caplog):
    server = Heimdall2Server([packet(1)], window=500)
    with server, open_radio(server.address, RadioSettings()) as reader:
        assert not read_until(reader.frames(4096), lambda _: "received 428" in caplog.text)
    assert "update the Suite, or run smstream on its computer" in caplog.text


def test_a_slow_caller_loses_packets_here_where_they_can_be_counted(monkeypatch, caplog):
    monkeypatch.setattr("smstream.radios.kraken.v2._BACKLOG_BYTES", 3000)
    with Heimdall2Server([packet(0)]) as server, open_radio(server.address, RadioSettings()) as reader:
        stream = reader.frames(100)
        frames = read(stream, 100)
        for number in range(1, 10):
            server.packets.put(packet(number))
        wait_until(lambda: caplog.text.count("dropping packets") == 6)
        frames += read(stream, 300)
        server.packets.put(packet(10))
        frames += read(stream, 100)
    assert (numbers(frames), breaks(frames)) == ([0, 1, 2, 3, 10], [1000])


@pytest.mark.parametrize(("name", "value", "actual"), [("channels", 4, 5), ("rate", 1e6, 2_400_000)])
def test_refuses_what_only_the_suite_can_set(name, value, actual):
    with pytest.raises(SettingError, match=f"{name} is .*, but Heimdall sends {actual}"):
        receive(Heimdall2Server([packet(1)]), 100, **{name: value})


@pytest.mark.parametrize(("wrong", "right", "version"), [("kraken", "kraken2", 2), ("kraken2", "kraken", 1)])
def test_names_the_other_generation(monkeypatch, wrong, right, version):
    monkeypatch.setattr("smstream.radios.kraken.v2._SILENT_START_S", 0.1)
    monkeypatch.setattr("smstream.radios.kraken.v2_control.CONNECT_S", 0.5)
    server = Heimdall2Server([packet(1)]) if version == 2 else HeimdallServer()
    server.address = server.address.replace(right, wrong)
    with pytest.raises(
        SettingError, match=f"Heimdall v{version} server; use {right}://127.0.0.1:{server.port}"
    ):
        receive(server, 1, frequency="868M")
    assert (server.commands, server.faults) == ([], [])


def test_process_beamforms_it(tmp_path):
    emitters = [Emitter(angle=60, waveform="qpsk"), Emitter(angle=130, power_db=10, waveform="noise")]
    x, wanted = synthesize(
        Scene(channels=5, length=4 * 16384, array="kraken", radius=0.2, frequency=433.92e6, emitters=emitters)
    )
    output, scale = tmp_path / "y.cf32", np.abs(x).max()
    with Heimdall2Server(map(packet_bytes, np.split(x / scale, 4))) as server:
        flags = {"look": 60, "array": "kraken", "radius": 0.2, "duration": 0.02}
        process_file(ProcessSettings(inputs=server.address, output=str(output), **flags), lambda *_: None)
    y = np.fromfile(output, np.complex64)
    assert output_sinr_db(y[20_000:], wanted[20_000 : len(y)]) > 20
