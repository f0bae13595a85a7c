import sys
import threading
import time

import numpy as np
import pytest

from smstream.errors import InputError, SettingError
from smstream.radios import open_radio
from smstream.radios.settings import RadioSettings
from smstream.radios.soapy.binding import load_binding
from tests.support.environment import require
from tests.support.processes import wait_until
from tests.support.radios import SYSTEM_PYTHON, breaks, joined, pattern, read
from tests.support.soapy import (
    CONSTANTS,
    CORRUPTION,
    LOST,
    MTU,
    OVERFLOW,
    STREAM_ERROR,
    TIME_ERROR,
    TIMEOUT,
    Afedri,
    BladeRf,
    FillsOneChannel,
    LimeSdr,
    Pluto,
    Radio,
    RspDuo,
    StreamsOneChannel,
    Usrp,
    binding_for,
)

NULL = "soapy://driver=null,type=null"


@pytest.fixture
def radio(monkeypatch):
    def open_fake(device, driver="fake", **settings):
        monkeypatch.setitem(sys.modules, "SoapySDR", binding_for(device))
        return open_radio(f"soapy://driver={driver}", RadioSettings(**settings))

    return open_fake


@pytest.fixture
def receive(radio):
    def frames(device, samples, **settings):
        with radio(device, **settings) as reader:
            return read(reader.frames(4096), samples)

    return frames


@pytest.fixture
def binding():
    require(
        any(SYSTEM_PYTHON.parent.parent.glob("lib/python3/dist-packages/SoapySDR.py")), "python3-soapysdr"
    )
    return load_binding()


def test_sets_every_channel_and_reports_what_the_radio_chose(radio):
    device = Usrp([MTU, 1, TIMEOUT, 0, 999])
    with radio(device, channels=3, rate="1.01M", frequency="100M", gain=30, antenna="RX2") as reader:
        frames = read(reader.frames(512), 2000)
    np.testing.assert_array_equal(joined(frames), pattern(2000, 3))
    assert (frames[0].rate_hz, frames[0].frequency_hz) == (1e6, 100_000_001)
    wanted = {"setAntenna": "RX2", "setSampleRate": 1.01e6, "setFrequency": 1e8, "setGain": 30}
    for name, value in (wanted | {"setGainMode": False}).items():
        assert device.given(name) == dict.fromkeys(range(3), value)
    assert breaks(frames) == []
    wait_until(
        lambda: [call[0] for call in device.calls[-3:]] == ["deactivateStream", "closeStream", "close"]
    )


@pytest.mark.parametrize(("clock", "gaps"), [(True, [100 + LOST, 200 + 2 * LOST]), (False, [100, 200])])
def test_an_overflow_is_a_gap_which_a_clock_can_size(radio, caplog, clock, gaps):
    with radio((Usrp if clock else Radio)([100, OVERFLOW, 100, CORRUPTION, 100])) as reader:
        frames = read(reader.frames(4096), 300)
    assert (breaks(frames), frames[0].channels, reader.bad_messages) == (gaps, 4, 1)
    assert "overflowed" in caplog.text
    assert ("no timed start" in caplog.text) != clock


def test_a_start_that_came_too_late_is_tried_again_later(radio):
    device = Usrp([STREAM_ERROR, TIME_ERROR, 100])
    with radio(device) as reader:
        [frame] = read(reader.frames(4096), 100)
    assert (frame.gap, device.start_ns) == (False, 1_800_000_000)


def test_a_failing_radio_gives_its_last_samples_and_is_released(radio):
    device = Usrp([100] + [STREAM_ERROR] * 4)
    with radio(device) as reader:
        stream = reader.frames(4096)
        assert len(joined(read(stream, 100))) == 100
        with pytest.raises(InputError, match="reading failed: code -2"):
            read(stream, 1)
    assert device.calls[-1] == ("close",)


def test_a_driver_that_hangs_does_not_hold_up_the_caller(radio):
    hung, released = threading.Event(), threading.Event()
    with radio(Usrp([lambda: hung.set() or (released.wait() and TIMEOUT)])) as reader:
        stream = reader.frames(4096)
        assert next(stream) is None
        wait_until(hung.is_set)
        assert next(stream) is None
    assert list(stream) == []
    released.set()


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"channels": 5}, "channels is 5, but the radio has 4"),
        ({"antenna": "RX22"}, "antenna .*TX/RX, RX2"),
        ({"clock_source": "extern"}, "clock_source .*did you mean 'external'"),
        ({"time_source": "ntp"}, "time_source .*none, external, gpsdo"),
    ],
)
def test_names_a_setting_that_the_radio_lacks(radio, settings, complaint):
    with radio(Usrp([]), **settings) as reader, pytest.raises(SettingError, match=complaint):
        read(reader.frames(4096), 1)


def test_the_time_is_the_hosts_unless_the_radios_clock_was_set(receive):
    before_ns = time.time_ns()
    first, second = receive(Usrp([100, OVERFLOW, 100]), 200)
    assert before_ns < first.time_ns < time.time_ns()
    assert second.time_ns - first.time_ns == 1000 * (100 + LOST)
    device = Usrp([100], getHardwareTime=before_ns - 18 * 10**9)
    assert receive(device, 100)[0].time_ns == device.start_ns


@pytest.mark.parametrize(
    "clock", [0, RuntimeError("getHardwareTime() failed")], ids=["stopped", "unreadable"]
)
def test_a_bladerfs_stuck_stamps_are_no_gaps(receive, clock):
    frames = receive(BladeRf([MTU] * 5 + [OVERFLOW, MTU], getHardwareTime=clock), 6 * MTU, frequency=1e9)
    assert breaks(frames) == [5 * MTU]
    assert frames[-1].time_ns - frames[0].time_ns == 1000 * frames[-1].first_sample


@pytest.mark.parametrize("seed", range(20))
def test_the_rspduos_two_streams_start_in_step_and_restart_in_step_after_an_overflow(receive, seed):
    frames = receive(RspDuo(delays=(0, 0, 0, 1, 2, 5), seed=seed, overflow_at=20_000), 30_000)
    x = joined(frames)
    np.testing.assert_array_equal(x[:, 1], x[:, 0] + 1)
    assert breaks(frames) == (np.flatnonzero(np.diff(x[:, 0].imag) != 1) + 1).tolist() != []


@pytest.mark.parametrize(
    ("frequency", "lna_db"),
    [
        (7e6, (0, 6, 12, 18, 37, 42, 61)),
        (145e6, (0, 6, 12, 18, 20, 26, 32, 38, 57, 62)),
        (868e6, (0, 7, 13, 19, 20, 27, 33, 39, 45, 64)),
        (1.5e9, (0, 6, 12, 20, 26, 32, 38, 43, 62)),
    ],
)
def test_a_decibel_less_gain_makes_an_rspduo_a_decibel_less_sensitive(receive, caplog, frequency, lna_db):
    for gain in (60, 50, 45, 11, 10, 0, -25, -50):
        receive(device := RspDuo(), 1, frequency=frequency, gain=gain)
        assert 20 <= device.reductions["IFGR"] <= 59
        assert device.reductions["IFGR"] - 20 + lna_db[device.reductions["RFGR"]] == max(50 - gain, 0)
        assert f"gain {min(gain, 50)} dB" in caplog.text


@pytest.mark.parametrize(
    ("kind", "settings", "complaint"),
    [
        (RspDuo, {"frequency": "2.4G"}, "frequency cannot be 2.4 GHz: the radio is at 200 MHz"),
        (RspDuo, {"rate": "2.048M"}, "rate cannot be 2.048 MS/s: the radio stays at 2 MS/s.*62.5 kS/s, 125"),
        (Usrp, {"frequency": "7G"}, "frequency cannot be 7 GHz: the radio is at 6.000000001 GHz"),
    ],
)
def test_a_rate_or_a_frequency_that_the_driver_ignores_stops_the_run(receive, kind, settings, complaint):
    with pytest.raises(SettingError, match=complaint):
        receive(kind(), 1, **settings)


def test_the_rspduos_antenna_is_named_for_the_tuner_that_has_it(receive):
    receive(device := RspDuo(), 1, antenna="tuner 2 50 ohm")
    assert device.given("setAntenna") == {1: "Tuner 2 50 ohm"}


def test_an_afedri_needs_a_rate_and_rounds_it(receive, caplog):
    address = "afedri,address=127.0.0.1,port=50000,rx_mode=1"
    with pytest.raises(SettingError, match="rate is needed"):
        receive(Afedri([100]), 100, driver=address)
    frames = receive(device := Afedri([100]), 100, driver=address, rate="1.1M", frequency="7.1M")
    np.testing.assert_array_equal(joined(frames), pattern(100, 2))
    assert (frames[0].rate_hz, frames[0].frequency_hz) == (76.8e6 / 68, 7.1e6)
    assert device.arguments == {"driver": "afedri", "address": "127.0.0.1", "port": "50000", "rx_mode": "1"}
    assert "2 channels of 1.12941176 MS/s" in caplog.text


@pytest.mark.parametrize(("given", "sent"), [(None, "true"), ("alignPhase=false", "false")])
def test_a_limesdr_is_given_a_rate_and_aligns_its_phases(receive, given, sent):
    device = LimeSdr([100])
    receive(device, 100, stream_args=given)
    assert device.stream_arguments == {"alignPhase": sent}
    assert device.given("setGainMode") == {}


def test_stream_arguments_reach_the_driver_and_a_doubtful_one_is_named(receive, caplog):
    device = Usrp([100])
    receive(device, 100, stream_args="WIRE=sc8, sp = 200")
    assert device.stream_arguments == {"WIRE": "sc8", "sp": "200"}
    assert caplog.text.count("does not list") == 1
    assert "'sp', and may ignore it; did you mean 'spp'?" in caplog.text


def test_several_usrps_share_a_clock_and_a_pulse_and_tune_on_one_tick(receive):
    device = Usrp([100])
    receive(
        device, 100, driver="uhd", channels=2, frequency=1e9, clock_source="External", time_source="external"
    )
    assert [call for call in device.calls if call[0].startswith("set") and call[0] != "setGainMode"] == [
        ("setClockSource", "external"),
        *(("setSampleRate", 1, channel, 1e6) for channel in (0, 1)),
        ("setTimeSource", "external"),
        ("setHardwareTime", 0, "UNKNOWN_PPS"),
        ("setCommandTime", 1_100_000_000),
        *(("setFrequency", 1, channel, 1e9) for channel in (0, 1)),
        ("setCommandTime", 0),
    ]
    assert device.arguments == {"driver": "uhd", "clock_source": "external", "time_source": "external"}


@pytest.mark.parametrize(
    ("answers", "complaint"),
    [
        ({"readSensor": "false"}, "does not lock to its external clock"),
        (
            {"setHardwareTime": RuntimeError("Board 0 may not be getting a PPS signal!")},
            "its external PPS: Board 0",
        ),
    ],
)
def test_a_missing_reference_is_named(receive, monkeypatch, answers, complaint):
    monkeypatch.setattr("smstream.radios.soapy.setup._LOCK_S", 0)
    with pytest.raises(InputError, match=complaint):
        receive(Usrp(**answers), 1, clock_source="external", time_source="external")


@pytest.mark.parametrize("channels", [None, 2])
@pytest.mark.parametrize(
    ("kind", "answers", "complaint"),
    [
        (Pluto, {}, "offers only one channel.*iio_readdev"),
        (RspDuo, {"getNumChannels": 1}, "offers only one channel.*mode=DT"),
        (FillsOneChannel, {}, "streams only one channel"),
        (StreamsOneChannel, {}, "streams only one channel"),
    ],
)
def test_a_one_channel_driver_is_refused(receive, kind, answers, complaint, channels):
    with pytest.raises(InputError, match=complaint):
        receive(kind(**answers) if kind is RspDuo else kind([100], **answers), 1, channels=channels)


def test_one_channel_can_be_asked_for(receive):
    np.testing.assert_array_equal(joined(receive(Pluto([100]), 100, channels=1)), pattern(100, 1))


def test_names_the_package_when_the_binding_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    with pytest.raises(InputError, match="apt install python3-soapysdr"):
        load_binding()


def test_the_fake_has_the_real_constants_and_the_path_is_left_alone(binding):
    assert {name: getattr(binding, f"SOAPY_SDR_{name}") for name in CONSTANTS} == CONSTANTS
    assert "/usr/lib/python3/dist-packages" not in sys.path


def test_the_real_null_device_has_no_channels(binding):
    with open_radio(NULL, RadioSettings()) as reader, pytest.raises(InputError, match="no receive channels"):
        read(reader.frames(4096), 1)


def test_every_call_suits_the_real_binding(binding, monkeypatch):
    """Given channels, the null device takes every setting and then refuses to stream."""
    abilities = {"getNumChannels": 2, "hasGainMode": True, "hasHardwareTime": True, "getStreamMTU": 1000}
    for name, answer in (abilities | dict.fromkeys(["listClockSources", "listTimeSources"], ("a",))).items():
        monkeypatch.setattr(binding.Device.__base__, name, lambda *_, answer=answer: answer)
    settings = RadioSettings(
        rate=1e6, frequency=1e8, gain=10, clock_source="a", time_source="a", stream_args="a=b"
    )
    with open_radio(NULL, settings) as reader, pytest.raises(InputError, match="failed: NOT_SUPPORTED"):
        read(reader.frames(4096), 1)
