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
    It reports a rate or a frequency as `tuned` makes it.
    """

    answers = SimpleNamespace(
        getDriverKey="fake", getHardwareKey="fake", getNumChannels=4, listAntennas=("TX/RX", "RX2"),
        getSampleRate=1e6, getGain=0.0, getFrequency=50e6, hasGainMode=True, hasHardwareTime=False,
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
            if name in ("setSampleRate", "setFrequency") and (value := self.tuned(name, arguments[2])):
                self.answers[name.replace("set", "get")] = value
            return answer

        return call

    def tuned(self, call, value):
        """The rate is a clock divided by a whole number, and the oscillator has a top."""
        return 1e7 / round(1e7 / value) if call == "setSampleRate" else min(value, 6e9) + 1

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


class Afedri(Radio):
    """One stream with no clock. It starts with no rate, and divides its crystal by a multiple of four."""

    answers = answering(
        Radio, getDriverKey="Afedri", getNumChannels=2, hasGainMode=False, getSampleRate=0.0, getFrequency=0.0
    )

    def tuned(self, call, value):
        return 76.8e6 / 4 / round(76.8e6 / 4 / value) if call == "setSampleRate" else value


class RspDuo(Radio):
    """SoapySDRPlay3 in dual-tuner mode.

    Callbacks come for tuner A and then for tuner B, in turn. Each stream is emptied by its own first read,
    and has samples to give only once a buffer is full. Time is counted in callbacks. It passes while a
    read waits, and by one of ``delays`` before each read. One overflow comes at the sample ``overflow_at``.
    """

    CALLBACK, BUFFER = 25, 200
    RATES = (62_500, 125_000, 250_000, 500_000, 1_000_000, 2_000_000)
    answers = answering(
        Radio, getDriverKey="SDRplay", getHardwareKey="RSPduo", getNumChannels=2, getSampleRate=2e6,
        getFrequency=200e6, listSampleRates=RATES,
    )  # fmt: skip

    def __init__(self, delays=(0,), seed=0, overflow_at=None, **answers):
        super().__init__(**answers)
        self.reductions = {"IFGR": 50, "RFGR": 0}
        self.callbacks, self.overflow_at = 0, overflow_at
        self.delay = lambda random=np.random.default_rng(seed): random.choice(delays)  # noqa: B008

    def tuned(self, call, value):
        return value if (value in self.RATES if call == "setSampleRate" else 1e3 <= value <= 2e9) else None

    def listAntennas(self, direction, channel):
        return (f"Tuner {channel + 1} 50 ohm",)

    def setGain(self, direction, channel, *value):
        """SoapySDR spreads an overall gain over the elements, as if they were gains."""
        if len(value) == 1:
            self.reductions = {"IFGR": 20 + min(value[0], 39), "RFGR": min(max(value[0] - 39, 0), 9)}
        else:
            self.reductions[value[0]] = int(value[1])

    def getGain(self, direction, channel, name=None):
        return self.reductions[name] if name else sum(self.reductions.values()) - 20

    def setupStream(self, direction, sample_format, channels, arguments=None):
        if len(channels) > 1:
            raise BAD_CHANNELS
        return SimpleNamespace(tuner=channels[0], next_sample=None)

    def readStream(self, stream, buffers, count, timeoutUs):
        def received():
            return (self.callbacks + 1 - stream.tuner) // 2 * self.CALLBACK

        self.callbacks += self.delay()
        if stream.next_sample is None:
            stream.next_sample = stream.buffer_end = received()
        if self.overflow_at and stream.next_sample >= self.overflow_at:
            self.overflow_at, self.callbacks = None, self.callbacks + 100
            return SimpleNamespace(ret=OVERFLOW, flags=0, timeNs=0)
        if stream.next_sample == stream.buffer_end:
            while received() < stream.buffer_end + self.BUFFER:
                if not timeoutUs:
                    return SimpleNamespace(ret=TIMEOUT, flags=0, timeNs=0)
                self.callbacks += 1
            stream.buffer_end += self.BUFFER
        count = min(count, stream.buffer_end - stream.next_sample)
        buffers[0][:count] = pattern(count, 2, stream.next_sample)[:, stream.tuner]
        stream.next_sample += count
        return SimpleNamespace(ret=count, flags=0, timeNs=0)
