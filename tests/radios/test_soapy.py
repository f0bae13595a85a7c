import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from smstream.errors import InputError, SettingError
from smstream.radios import open_radio, soapy
from smstream.radios.settings import RadioSettings
from tests.support.environment import require
from tests.support.processes import wait_until
from tests.support.radios import SYSTEM_PYTHON, breaks, joined, pattern, read

TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR = range(-1, -7, -1)
CONSTANTS = {
    "TIMEOUT": TIMEOUT, "STREAM_ERROR": STREAM_ERROR, "CORRUPTION": CORRUPTION, "OVERFLOW": OVERFLOW,
    "NOT_SUPPORTED": NOT_SUPPORTED, "TIME_ERROR": TIME_ERROR, "RX": 1, "CF32": "CF32", "HAS_TIME": 4,
    "END_ABRUPT": 8,
}  # fmt: skip
MTU, LOST = 1000, 250
NULL = "soapy://driver=null,type=null"


class FakeDevice:
    """A four-channel radio as strict as UHD. Each read plays one step: a count, an error or a function."""

    def __init__(self, steps, clock=True):
        self.steps, self.clock = list(steps), clock
        self.calls, self.set, self.position = [], {}, 0

    def __getattr__(self, name):
        if name in ("setAntenna", "setSampleRate", "setFrequency", "setGain"):
            return lambda _, channel, value: self.set.setdefault(name, {}).update({channel: value})
        answers = {
            "getNumChannels": 4, "listAntennas": ("TX/RX", "RX2"), "getSampleRate": 1e6, "getGain": 0.0,
            "getFrequency": 100_000_001.0, "hasHardwareTime": self.clock, "getHardwareTime": 10**9,
            "getStreamMTU": MTU, "deactivateStream": 0, "closeStream": None, "close": None,
        }  # fmt: skip
        return lambda *_: self.calls.append(name) or answers[name]

    def setupStream(self, direction, sample_format, channels):
        assert (direction, sample_format) == (1, "CF32")
        self.channels = channels

    def activateStream(self, stream, flags=0, timeNs=0):
        self.calls.append("activateStream")
        self.start_ns = timeNs
        return 0 if bool(flags & 4 and timeNs > 10**9) == self.clock else STREAM_ERROR

    def readStream(self, stream, buffers, count, timeoutUs):
        assert [(b.dtype, b.flags.c_contiguous, len(b)) for b in buffers] == [
            (np.complex64, True, count)
        ] * len(self.channels)
        step = self.steps.pop(0) if self.steps else lambda: threading.Event().wait(timeoutUs / 1e6) or TIMEOUT
        step = step() if callable(step) else step
        result = SimpleNamespace(ret=step, flags=4 * self.clock, timeNs=self.start_ns + 1000 * self.position)
        for buffer, column in zip(buffers, pattern(step, len(buffers), self.position).T, strict=True):
            buffer[: len(column)] = column
        self.position += max(step, 0) + LOST * (step in (OVERFLOW, CORRUPTION))
        return result


@pytest.fixture
def radio(monkeypatch):
    def open_fake(device, **settings):
        names = {f"SOAPY_SDR_{name}": value for name, value in CONSTANTS.items()}
        binding = SimpleNamespace(
            Device=lambda arguments: device, errToStr=lambda code: f"code {code}", **names
        )
        monkeypatch.setitem(sys.modules, "SoapySDR", binding)
        return open_radio("soapy://driver=fake", RadioSettings(**settings))

    return open_fake


@pytest.fixture
def binding():
    require(
        any(SYSTEM_PYTHON.parent.parent.glob("lib/python3/dist-packages/SoapySDR.py")), "python3-soapysdr"
    )
    return soapy.load_binding()


def test_sets_every_channel_and_reports_what_the_radio_chose(radio):
    device = FakeDevice([MTU, 1, TIMEOUT, 0, 999])
    with radio(device, channels=3, rate="1.01M", frequency="100M", gain=30, antenna="RX2") as reader:
        frames = read(reader.frames(512), 2000)
    np.testing.assert_array_equal(joined(frames), pattern(2000, 3))
    assert (frames[0].rate_hz, frames[0].frequency_hz, frames[0].time_ns) == (
        1e6,
        100_000_001,
        device.start_ns,
    )
    wanted = {"setAntenna": "RX2", "setSampleRate": 1.01e6, "setFrequency": 1e8, "setGain": 30}
    assert device.set == {name: dict.fromkeys(range(3), value) for name, value in wanted.items()}
    assert breaks(frames) == []
    wait_until(lambda: device.calls[-3:] == ["deactivateStream", "closeStream", "close"])


@pytest.mark.parametrize(("clock", "gaps"), [(True, [100 + LOST, 200 + 2 * LOST]), (False, [100, 200])])
def test_an_overflow_is_a_gap_which_a_clock_can_size(radio, caplog, clock, gaps):
    with radio(FakeDevice([100, OVERFLOW, 100, CORRUPTION, 100], clock)) as reader:
        frames = read(reader.frames(4096), 300)
    assert (breaks(frames), frames[0].channels, reader.bad_messages) == (gaps, 4, 1)
    assert "overflowed" in caplog.text
    assert ("no timed start" in caplog.text) != clock


def test_a_start_that_came_too_late_is_tried_again_later(radio):
    device = FakeDevice([STREAM_ERROR, TIME_ERROR, 100])
    with radio(device) as reader:
        [frame] = read(reader.frames(4096), 100)
    assert (frame.gap, frame.time_ns) == (False, 1_800_000_000)


def test_a_failing_radio_gives_its_last_samples_and_is_released(radio):
    device = FakeDevice([100] + [STREAM_ERROR] * 4)
    with radio(device) as reader:
        stream = reader.frames(4096)
        assert len(joined(read(stream, 100))) == 100
        with pytest.raises(InputError, match="reading failed: code -2"):
            read(stream, 1)
    assert device.calls[-1] == "close"


def test_a_driver_that_hangs_does_not_hold_up_the_caller(radio):
    hung, released = threading.Event(), threading.Event()
    with radio(FakeDevice([lambda: hung.set() or (released.wait() and TIMEOUT)])) as reader:
        stream = reader.frames(4096)
        assert next(stream) is None
        wait_until(hung.is_set)
        assert next(stream) is None
    assert list(stream) == []
    released.set()


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [({"channels": 5}, "channels is 5, but the radio has 4"), ({"antenna": "RX22"}, "antenna .*TX/RX, RX2")],
)
def test_names_a_setting_that_the_radio_lacks(radio, settings, complaint):
    with radio(FakeDevice([]), **settings) as reader, pytest.raises(SettingError, match=complaint):
        read(reader.frames(4096), 1)


def test_names_the_package_when_the_binding_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    with pytest.raises(InputError, match="apt install python3-soapysdr"):
        soapy.load_binding()


def test_the_fake_has_the_real_constants_and_the_path_is_left_alone(binding):
    assert {name: getattr(binding, f"SOAPY_SDR_{name}") for name in CONSTANTS} == CONSTANTS
    assert "/usr/lib/python3/dist-packages" not in sys.path


def test_the_real_null_device_has_no_channels(binding):
    with open_radio(NULL, RadioSettings()) as reader, pytest.raises(InputError, match="no receive channels"):
        read(reader.frames(4096), 1)


def test_every_call_suits_the_real_binding(binding, monkeypatch):
    """Given channels, the null device takes every setting and then refuses to stream."""
    monkeypatch.setattr(binding.Device.__base__, "getNumChannels", lambda *_: 2)
    settings = RadioSettings(rate=1e6, frequency=1e8, gain=10)
    with open_radio(NULL, settings) as reader, pytest.raises(InputError, match="failed: NOT_SUPPORTED"):
        read(reader.frames(4096), 1)
