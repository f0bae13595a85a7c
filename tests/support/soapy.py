"""Stand-ins for SoapySDR's drivers, each with the habits that its source code shows."""

import threading
from types import SimpleNamespace

import numpy as np

from tests.support.radios import pattern

TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR = range(-1, -7, -1)
CONSTANTS = {
    "TIMEOUT": TIMEOUT, "STREAM_ERROR": STREAM_ERROR, "CORRUPTION": CORRUPTION, "OVERFLOW": OVERFLOW,
    "NOT_SUPPORTED": NOT_SUPPORTED, "TIME_ERROR": TIME_ERROR, "RX": 1, "CF32": "CF32", "HAS_TIME": 4,
    "END_ABRUPT": 8,
}  # fmt: skip
MTU, LOST = 1000, 250
BAD_CHANNELS = RuntimeError("setupStream invalid channel selection")


def binding_for(device):
    def make(arguments):
        device.arguments = arguments
        return device

    names = {f"SOAPY_SDR_{name}": value for name, value in CONSTANTS.items()}
    return SimpleNamespace(Device=make, errToStr=lambda code: f"code {code}", **names)


class Radio:
    """Four channels and no clock. Each read plays one step: a count, an error or a function.

    ``answers`` holds what each simple call returns or raises, and ``calls`` every one that was made.
    """

    answers = SimpleNamespace(
        getDriverKey="fake", getHardwareKey="fake", getNumChannels=4, listAntennas=("TX/RX", "RX2"),
        getSampleRate=1e6, getGain=0.0, getFrequency=100_000_001.0, hasGainMode=True, hasHardwareTime=False,
        listClockSources=(), listTimeSources=(), listSensors=(), getStreamArgsInfo=(), getStreamMTU=MTU,
        deactivateStream=0, closeStream=None, close=None,
    )  # fmt: skip

    def __init__(self, steps=(), **answers):
        self.steps, self.answers = list(steps), vars(self.answers) | answers
        self.calls, self.position, self.start_ns = [], 0, None

    def __getattr__(self, name):
        if name not in self.answers and not name.startswith("set"):
            raise AttributeError(name)

        def call(*arguments):
            self.calls.append((name, *arguments))
            if isinstance(answer := self.answers.get(name), Exception):
                raise answer
            return answer

        return call

    def given(self, name):
        """The value that each channel was last given by this call."""
        return {call[2]: call[3] for call in self.calls if call[0] == name}

    def setupStream(self, direction, sample_format, channels, arguments=None):
        assert (direction, sample_format) == (1, "CF32")
        self.stream_arguments = arguments
        return SimpleNamespace(channels=channels)

    def activateStream(self, stream, flags=0, timeNs=0):
        return NOT_SUPPORTED if flags else 0

    def readStream(self, stream, buffers, count, timeoutUs):
        shapes = [(buffer.dtype, buffer.flags.c_contiguous, len(buffer)) for buffer in buffers]
        assert shapes == [(np.complex64, True, count)] * len(stream.channels)
        step = self.steps.pop(0) if self.steps else lambda: threading.Event().wait(timeoutUs / 1e6) or TIMEOUT
        step = step() if callable(step) else step
        result = SimpleNamespace(ret=step, flags=4 * (self.start_ns is not None), timeNs=self.stamp_ns())
        self.fill(buffers, pattern(step, len(buffers), self.position))
        self.position += max(step, 0) + LOST * (step in (OVERFLOW, CORRUPTION))
        return result

    def stamp_ns(self):
        return (self.start_ns or 0) + 1000 * self.position

    def fill(self, buffers, snapshots):
        for buffer, column in zip(buffers, snapshots.T, strict=True):
            buffer[: len(column)] = column


def answering(base, **answers):
    return SimpleNamespace(**vars(base.answers) | answers)


class Usrp(Radio):
    """Its clock has run for a second, and it starts only at a time yet to come."""

    answers = answering(
        Radio, hasHardwareTime=True, getHardwareTime=10**9, listSensors=("ref_locked",), readSensor="true",
        listClockSources=("internal", "external", "gpsdo"), listTimeSources=("none", "external", "gpsdo"),
        getStreamArgsInfo=(SimpleNamespace(key="WIRE"), SimpleNamespace(key="spp")),
    )  # fmt: skip

    def activateStream(self, stream, flags=0, timeNs=0):
        self.start_ns = timeNs
        return 0 if flags & 4 and timeNs > self.answers["getHardwareTime"] else STREAM_ERROR


class BladeRf(Radio):
    """With two channels, every read is stamped with the time that the start was asked for."""

    answers = answering(
        Radio, getHardwareKey="bladerf2", getNumChannels=2, hasHardwareTime=True, getHardwareTime=0
    )

    def activateStream(self, stream, flags=0, timeNs=0):
        self.start_ns = timeNs
        return 0

    def stamp_ns(self):
        return self.start_ns


class LimeSdr(Usrp):
    answers = answering(
        Usrp, getDriverKey="FX3", getHardwareKey="LimeSDR-USB", getNumChannels=2, hasGainMode=False
    )

    def activateStream(self, stream, flags=0, timeNs=0):
        if not self.given("setSampleRate"):
            raise RuntimeError("SoapyLMS7::activateStream() - the sample rate has not been configured!")
        return super().activateStream(stream, flags, timeNs)


class Pluto(Radio):
    answers = answering(Radio, getDriverKey="PlutoSDR", getNumChannels=1)


class FillsOneChannel(Radio):
    def fill(self, buffers, snapshots):
        super().fill(buffers[:1], snapshots[:, :1])


class StreamsOneChannel(Radio):
    def setupStream(self, direction, sample_format, channels, arguments=None):
        if channels != [0]:
            raise BAD_CHANNELS
        return super().setupStream(direction, sample_format, channels, arguments)


class RspDuo(Radio):
    """A stream for each tuner, which its first read empties, as does an overflow.

    Time passes only while a read waits. A step of OVERFLOW hits the one stream that is being read.
    """

    answers = answering(Radio, getDriverKey="SDRplay", getHardwareKey="RSPduo", getNumChannels=2)

    def setupStream(self, direction, sample_format, channels, arguments=None):
        if len(channels) > 1:
            raise BAD_CHANNELS
        return SimpleNamespace(tuner=channels[0], next_sample=None)

    def readStream(self, stream, buffers, count, timeoutUs):
        if stream.next_sample is None:
            stream.next_sample = self.position
        step = self.steps.pop(0) if self.steps and timeoutUs else TIMEOUT
        if step == OVERFLOW:
            stream.next_sample = self.position = self.position + LOST
        elif step > 0:
            buffers[0][:step] = pattern(step, 2, stream.next_sample)[:, stream.tuner]
            stream.next_sample += step
            self.position = max(self.position, stream.next_sample)
        else:
            threading.Event().wait(timeoutUs / 1e6)
        return SimpleNamespace(ret=step, flags=0, timeNs=0)
