import contextlib
import socket
import time

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.flow.tasks.process import ProcessSettings, process_file
from smstream.protocols import hpsdr
from smstream.radios import open_radio
from smstream.radios.settings import RadioSettings
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.hpsdr import HERMES, HERMES_LITE, STEPS, HpsdrRadio
from tests.support.processes import wait_until
from tests.support.radios import breaks, joined, read, read_until

FIRST = 34  # the first packet after 50 ms at 48 kS/s


@contextlib.contextmanager
def streaming(radio, options="", **settings):
    settings = RadioSettings(**{"frequency": "7.1M", "rate": "48k"} | settings)
    with radio, open_radio(radio.address + options, settings) as reader:
        yield reader.frames(4096), reader


def indices(frames):
    """The radio's index of each sample, once it is checked that each channel is its own converter."""
    x = joined(frames) * 2**23
    np.testing.assert_array_equal(x, np.array([1, 2]) + 1j * x[:, :1].imag)
    return x[:, 0].imag.astype(int)


def test_gives_both_converters_and_stops_the_radio():
    before_ns = time.time_ns()
    with HpsdrRadio() as radio:
        with open_radio(radio.address, RadioSettings(frequency="7.1M", gain=-12)) as reader:
            frames = read(reader.frames(500), 2000)
        wait_until(lambda: radio.client is None)
    assert set(np.diff(indices(frames))) == {1}
    assert (frames[0].first_sample, frames[0].rate_hz, frames[0].frequency_hz) == (0, 192e3, 7.1e6)
    assert before_ns < frames[0].time_ns < time.time_ns()
    assert radio.registers[0x00][3] & 0x84 == 0x84, "duplex, with the two oscillators locked"
    assert radio.registers[0x14][3] == radio.registers[0x16][0] == 0x20 + 12


@pytest.mark.parametrize(("rate", "frequency"), [(48e3, 14_090_000), (384e3, 14_150_000)])
def test_a_carrier_lands_on_its_side_of_the_tuned_frequency(rate, frequency):
    def carrier(first, length, rate_hz, tuned_hz):
        seconds = np.arange(first, first + length)[:, None] / rate_hz
        return 0.5 * np.exp(2j * np.pi * (14_100_000 - np.array(tuned_hz)) * seconds)

    with streaming(HpsdrRadio(air=carrier), rate=rate, frequency=frequency) as (stream, _):
        x = joined(read(stream, 500))
    np.testing.assert_allclose(np.angle(x[1:] / x[:-1]) * rate / (2 * np.pi), 14_100_000 - frequency, atol=1)


def test_lost_late_repeated_and_damaged_packets_are_counted(caplog):
    late = []

    def network(counter, packet):
        late.append(packet)
        fates = {40: [], 41: [], 45: [packet] * 2, 50: [], 51: [packet, late[-2:][0]], 55: [packet[:-1]]}
        return fates.get(counter, [packet])

    with streaming(HpsdrRadio(network=network)) as (stream, reader):
        frames = read(stream, 30 * STEPS)
    assert breaks(frames) == [(counter - FIRST) * STEPS for counter in (42, 51, 56)]
    numbered = np.concatenate([np.arange(frame.first_sample, frame.next_sample) for frame in frames])
    np.testing.assert_array_equal(indices(frames), numbered + FIRST * STEPS)
    assert (reader.bad_messages, caplog.text.count("packets were lost")) == (1, 3)


def test_the_counter_may_wrap():
    def network(counter, packet):
        return [packet[:4] + ((counter - 5) % 2**32).to_bytes(4) + packet[8:]]

    with streaming(HpsdrRadio(network=network)) as (stream, _):
        frames = read(stream, 10 * STEPS)
    assert (breaks(frames), set(np.diff(indices(frames)))) == ([], {1})


def test_a_radio_that_was_switched_off_and_on_is_tuned_again(monkeypatch, caplog):
    monkeypatch.setattr("smstream.radios.hpsdr.SILENCE_S", 0.3)
    radio = HpsdrRadio(network=lambda counter, packet: [packet] if counter < 50 else radio.switch_on() or [])
    with streaming(radio) as (stream, _):
        frames = read(stream, 17 * STEPS)
    assert breaks(frames) == [16 * STEPS]
    assert indices(frames)[16 * STEPS] == FIRST * STEPS
    assert "the radio has stopped sending; reconnecting" in caplog.text


@pytest.mark.parametrize("board", [HERMES, HERMES_LITE])
def test_a_radio_with_one_converter_is_refused_and_not_touched(board):
    with (
        streaming(radio := HpsdrRadio(board)) as (stream, _),
        pytest.raises(SettingError, match="one converter"),
    ):
        read(stream, 1)
    assert radio.received == [hpsdr.DISCOVER]


@pytest.mark.parametrize(
    ("identity", "options"),
    [({"mac": "002632f01234"}, ""), ({"name": b"R_PITAYA"}, ""), ({}, "?converters=2")],
)
def test_a_red_pitaya_that_claims_to_be_a_hermes_is_read(identity, options):
    with streaming(HpsdrRadio(HERMES, **identity), options) as (stream, _):
        assert indices(read(stream, 1))[0] == FIRST * STEPS


def test_a_radio_in_use_is_left_alone_unless_it_is_taken_over(caplog):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        radios = HpsdrRadio(), HpsdrRadio()
        for radio in radios:
            radio.client = other.getsockname()
        with streaming(radios[0]) as (stream, _):
            assert not read_until(stream, lambda _: "another program uses the radio" in caplog.text)
        assert set(radios[0].received) == {hpsdr.DISCOVER}
        with streaming(radios[1], "?takeover=on") as (stream, _):
            assert indices(read(stream, 1))[0] == FIRST * STEPS


def test_it_talks_to_the_given_address_only(monkeypatch):
    sent_to = set()

    def send(link, packet):
        sent_to.add((link.getpeername(), link.getsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST)))
        return link.sendmsg([packet])

    monkeypatch.setattr(socket.socket, "send", send)
    with streaming(radio := HpsdrRadio()) as (stream, reader):
        read(stream, 1)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
            stranger.sendto(b"not from the radio", radio.client)
        read(stream, 2000)
    assert sent_to == {(("127.0.0.1", int(radio.address.rpartition(":")[2])), 0)}
    assert reader.bad_messages == 0


def test_an_overload_is_reported(caplog):
    with streaming(radio := HpsdrRadio()) as (stream, _):
        read(stream, 500)
        assert "overloaded" not in caplog.text
        radio.overloaded = True
        read_until(stream, lambda _: "overloaded; lower the gain" in caplog.text)


@pytest.mark.slow
def test_process_nulls_a_jammer_with_it(tmp_path):
    emitters = [Emitter(angle=60, waveform="qpsk"), Emitter(angle=110, power_db=10, waveform="noise")]
    x, wanted = synthesize(Scene(channels=2, length=60_000, emitters=emitters))
    x, output = x / np.abs(x).max() / 2, tmp_path / "y.npy"

    def air(first, length, *_):
        return x.take(range(first - FIRST * STEPS, first - FIRST * STEPS + length), axis=0, mode="wrap")

    with HpsdrRadio(air=air) as radio:
        flags = {"frequency": "7.1M", "rate": "48k", "look": 60, "array": "ula", "duration": 1}
        process_file(ProcessSettings(inputs=radio.address, output=str(output), **flags), lambda *_: None)
    y = np.load(output)
    assert output_sinr_db(y[20_000:], wanted[20_000 : len(y)]) > 15
