"""Real decoders get their messages from under a +20 dB jammer, and get none from one antenna."""

import json
import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest

from smstream.flow.blocks.playback import Playback
from smstream.flow.tasks.process import ProcessSettings, process_file
from tests.support import transmitters
from tests.support.backend import framed, from_integers, record
from tests.support.environment import require, shared
from tests.support.processes import PATIENCE_S
from tests.support.transmitters import LOOK_DEG, jammed, spaced
from tools.ports import free_port

SENSOR_HZ, VOICE_HZ = 250_000, 32_000
RTL_433 = "rtl_433", "-c", "0", "-F", "json", "-s", "250k"
TYRES = "-R", "186"
THERMOMETERS = "-R", "19"
PACKETS = "-R", "0", "-X", "n=packet,m=FSK_PCM,s=100,l=100,r=4000,preamble=aa2dd4"


@pytest.fixture(autouse=True)
def decoders():
    require(shutil.which("rtl_433"), "rtl-433")
    require(shutil.which("multimon-ng"), "multimon-ng")


def output_of(*command, **options):
    return subprocess.run(command, capture_output=True, timeout=PATIENCE_S, **options).stdout.decode()


@pytest.fixture(params=[False, True], ids=["unpaced", "paced"])
def paced(request):
    """A radio is always paced: the beamformer cannot learn first, and half a second sets the gain."""
    return request.param


@pytest.fixture
def beam(paced, tmp_path, monkeypatch):
    """The bytes that ``process`` puts out. Paced frames are as a radio's, but nothing waits for the clock."""
    monkeypatch.setattr(Playback, "_early_s", lambda _: 0.0)

    def process(x, rate_hz, name, **flags):
        np.save(tmp_path / "array.npy", x)
        given = {"inputs": [tmp_path / "array.npy"], "output": tmp_path / name, "rate": rate_hz, **flags}
        process_file(ProcessSettings(look=LOOK_DEG, realtime=paced, **given), lambda *_: None)
        return (tmp_path / name).read_bytes()

    return process


def one_antenna(x, rate_hz, path, **settings):
    record(path, framed(x[:, 0], rate_hz=rate_hz), **settings)
    return path.read_bytes()


def share(heard, sent):
    return (Counter(heard) & Counter(sent)).total() / len(sent)


def readings(text):
    """What each of rtl_433's messages says, whenever it came."""
    lines = map(json.loads, text.splitlines())
    return [
        line["rows"][0]["data"][:8]
        if "rows" in line
        else (line["id"], line["temperature_C"], line.get("repeat"))
        for line in lines
    ]


def tyres():
    files = sorted(shared("recordings/tyres").glob("*.cu8"))
    content = b"".join(file.read_bytes() for file in files)
    signal = from_integers(content, "u1")
    sent = readings(output_of(*RTL_433, *TYRES, "-r", "cu8:-", input=content))
    assert len(sent) > 15
    return signal / np.quantile(np.abs(signal), 0.99), sent, TYRES


def thermometers():
    sent = [(40 + k, 20 + k / 2, None) for k in range(20)]
    bursts = [transmitters.nexus_thermometer(k, round(10 * celsius), SENSOR_HZ) for k, celsius, _ in sent]
    return spaced(bursts, 30_000), sent, THERMOMETERS


def packets():
    payloads = np.random.default_rng(1).integers(2**32, size=20).tolist()
    bursts = [transmitters.fsk_packet(payload, SENSOR_HZ) for payload in payloads]
    return spaced(bursts, 30_000), [f"{payload:08x}" for payload in payloads], PACKETS


@pytest.mark.parametrize("sensors", [tyres, thermometers, packets])
def test_rtl_433_on_8_bit_samples(sensors, beam, tmp_path):
    signal, sent, protocol = sensors()
    x, decoder = jammed(signal), (*RTL_433, *protocol, "-r", "cu8:-")
    heard = readings(output_of(*decoder, input=beam(x, SENSOR_HZ, "beam.cu8")))
    assert share(heard, sent) >= 0.95
    assert not output_of(*decoder, input=one_antenna(x, SENSOR_HZ, tmp_path / "antenna.cu8"))


@pytest.mark.parametrize("sensors", [tyres, packets])
def test_rtl_433_as_a_client_with_a_rate_and_a_frequency_of_its_own(sensors, paced, tmp_path, start):
    from scipy.signal import resample_poly

    signal, sent, protocol = sensors()
    wide = resample_poly(signal, 2, 1)
    x = jammed(wide * np.exp(-2j * np.pi * 0.2 * np.arange(len(wide))), seed=1, jammer="fm")
    address = f"127.0.0.1:{free_port()}"
    np.save(tmp_path / "array.npy", x)
    flags = "--rate", 2 * SENSOR_HZ, "--frequency", "433.92M", "--look", LOOK_DEG, *["--realtime"] * paced
    server = start("process", tmp_path / "array.npy", *flags, "-o", f"rtltcp://{address}")
    server.wait_for("waiting for a client")
    heard = readings(
        output_of(*RTL_433, *protocol, "-d", f"rtl_tcp:{address}", "-f", "433.82M", "-b", "16384")
    )
    assert share(heard, sent) >= 0.95
    assert f"{len(signal):,} samples sent, {len(signal):,} received, 0 lost" in server.finish().stderr


def pages():
    sent = [(str(8000 + 8 * k), f"page {k} of 20") for k in range(20)]
    bursts = [transmitters.pocsag_page(int(address), text, VOICE_HZ) for address, text in sent]
    return spaced(bursts, 8000), sent, "POCSAG1200", r"Address: +(\d+) .*Alpha: +(page \d+ of 20)"


def keys_on_usb():
    sent = list("0123456789ABCD*#7319")
    return spaced([transmitters.dtmf(key, VOICE_HZ) for key in sent], 6000), sent, "DTMF", r"DTMF: (.)"


def keys_on_am():
    tones, *rest = keys_on_usb()
    return 1 + 0.6 * tones.real, *rest


@pytest.mark.parametrize(("demod", "messages"), [("fm", pages), ("am", keys_on_am), ("usb", keys_on_usb)])
def test_multimon_on_the_audio(demod, messages, beam, tmp_path):
    def decoded(wav):
        decoder = "multimon-ng", "-t", "raw", "-a", protocol, "-"
        return re.findall(pattern, output_of(*decoder, input=wav.partition(b"data")[2][4:]))

    signal, sent, protocol, pattern = messages()
    x, audio = jammed(signal, seed=2), {"demod": demod, "output_rate": 22050}
    heard = decoded(beam(x, VOICE_HZ, "beam.wav", **audio))
    assert share(heard, sent) >= 0.95
    assert len(heard) <= len(sent)
    assert not decoded(one_antenna(x, VOICE_HZ, tmp_path / "antenna.wav", **audio))
