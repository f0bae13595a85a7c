"""``soapy://``: any radio that SoapySDR drives, as one stream of all its channels."""

import sys
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from importlib import import_module
from typing import Any

import numpy as np

from smstream.array_types import Samples
from smstream.errors import InputError, SettingError
from smstream.radios.framer import MAX_WAIT_S, Framer
from smstream.radios.live import LiveReader, frames_ahead
from smstream.radios.settings import RadioSettings
from smstream.stream.frame import MAX_CHANNELS, Frame
from smstream.stream.notices import LongWait
from smstream.text import suggestion, with_prefix

_VERSION = "python{}.{}".format(*sys.version_info)
_SYSTEM_FOLDERS = (
    f"/usr/local/lib/{_VERSION}/dist-packages",
    f"/usr/local/lib/{_VERSION}/site-packages",
    "/usr/lib/python3/dist-packages",
    f"/usr/lib64/{_VERSION}/site-packages",
    f"/usr/lib/{_VERSION}/site-packages",
)

_START_DELAY_NS = 200_000_000
_START_ATTEMPTS = 4


def load_binding() -> Any:
    """The binding is not on PyPI, so a virtual environment borrows the system's for this one import."""
    own_path = list(sys.path)
    sys.path.extend(_SYSTEM_FOLDERS)
    try:
        return import_module("SoapySDR")
    except ImportError as error:
        if error.name == "SoapySDR":
            advice = "install it and a driver, as in: apt install python3-soapysdr soapysdr-module-uhd"
            raise InputError(f"soapy:// needs SoapySDR's Python binding; {advice}") from None
        advice = "install smstream with the Python that it was built for, usually /usr/bin/python3"
        raise InputError(f"SoapySDR's binding does not load in {_VERSION} ({error}); {advice}") from None
    finally:
        sys.path[:] = own_path


class SoapyReader(LiveReader):
    full_scale = 1.0
    layout = "SoapySDR, CF32"

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address)
        pairs = [pair.partition("=") for pair in address.partition("://")[2].split(",") if pair.strip()]
        if not pairs or not all(key.strip() and equals for key, equals, _ in pairs):
            raise SettingError(f"{address} must look like soapy://driver=NAME,KEY=VALUE,...")
        self._arguments = {key.strip(): value.strip() for key, _, value in pairs}
        self._settings = settings
        self._soapy = load_binding()
        self._rx = self._soapy.SOAPY_SDR_RX

    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        return self._in_background(
            self._run(frame_size), frames_ahead(frame_size, self._settings.channels or 2)
        )

    def _run(self, frame_size: int) -> Generator[Frame | None, None, None]:
        try:
            with ExitStack() as cleanup:
                device = self._open()
                cleanup.callback(device.close)
                framer = Framer(self._address, frame_size)
                channels = self._choose_channels(device)
                self._set_up(device, channels, framer)
                stream = device.setupStream(self._rx, self._soapy.SOAPY_SDR_CF32, channels)
                cleanup.callback(device.closeStream, stream)
                cleanup.callback(device.deactivateStream, stream)
                yield from self._read(device, stream, len(channels), framer)
        except (RuntimeError, ValueError, IndexError) as error:  # how the binding passes on C++ exceptions
            if isinstance(error, InputError | SettingError):
                raise
            raise InputError(f"{self._address}: the driver says: {error}") from None

    def _open(self) -> Any:
        try:
            return self._soapy.Device(self._arguments)
        except RuntimeError as error:
            advice = "check the cable and the driver's package; SoapySDRUtil --find lists the radios"
            raise InputError(f"cannot open {self._address}: {error}; {advice}") from None

    def _choose_channels(self, device: Any) -> list[int]:
        available = device.getNumChannels(self._rx)
        if not available:
            raise InputError(f"{self._address} has no receive channels; choose another device")
        if (self._settings.channels or 0) > available:
            raise SettingError(f"is {self._settings.channels}, but the radio has {available}", "channels")
        return list(range(self._settings.channels or min(available, MAX_CHANNELS)))

    def _set_up(self, device: Any, channels: list[int], framer: Framer) -> None:
        settings = self._settings
        if settings.antenna and settings.antenna not in (ports := device.listAntennas(self._rx, 0)):
            raise SettingError(
                f"cannot be {settings.antenna!r}; {suggestion(settings.antenna, ports)}", "antenna"
            )
        for apply, value in (
            (device.setAntenna, settings.antenna),
            (device.setSampleRate, settings.rate),
            (device.setFrequency, settings.frequency),
            (device.setGain, settings.gain),
        ):
            for channel in channels if value is not None else ():
                apply(self._rx, channel, value)
        # Drivers round, so frames carry what the radio says and not what was asked.
        rate_hz, frequency_hz = device.getSampleRate(self._rx, 0), device.getFrequency(self._rx, 0)
        framer.tune(rate_hz, frequency_hz)
        tuning = f"{with_prefix(rate_hz, 'S/s', 9)} at {with_prefix(frequency_hz, 'Hz', 9)}"
        self._tell(f"{len(channels)} channels of {tuning}, gain {device.getGain(self._rx, 0):g} dB")

    def _start(self, device: Any, stream: Any, channels: int, attempt: int) -> None:
        """Channels start on the same sample only at a set time, and UHD refuses anything else."""
        status = self._soapy.SOAPY_SDR_NOT_SUPPORTED
        if device.hasHardwareTime():
            start_ns = device.getHardwareTime() + (_START_DELAY_NS << attempt)
            status = device.activateStream(stream, self._soapy.SOAPY_SDR_HAS_TIME, start_ns)
        if status == self._soapy.SOAPY_SDR_NOT_SUPPORTED:
            if channels > 1:
                self._warn("untimed", "the radio has no timed start; calibrate if channels are out of step")
            status = device.activateStream(stream)
        if status:
            raise InputError(f"{self._address}: the stream does not start: {self._soapy.errToStr(status)}")

    def _read(self, device: Any, stream: Any, channels: int, framer: Framer) -> Iterator[Frame | None]:
        soapy, size = self._soapy, device.getStreamMTU(stream)
        # A start time that had already passed reads as one of these, depending on the driver.
        restartable = soapy.SOAPY_SDR_STREAM_ERROR, soapy.SOAPY_SDR_TIME_ERROR
        attempt, silence = 0, LongWait()
        self._start(device, stream, channels, attempt)
        while True:
            # The binding checks nothing: it needs one contiguous row of the full size for each channel.
            planar = np.empty((channels, size), np.complex64)
            result = device.readStream(stream, list(planar), size, timeoutUs=round(MAX_WAIT_S * 1e6))
            if result.ret > 0:
                attempt = 0
                silence.over()
                self._add(result, planar, framer)
            elif result.ret in (0, soapy.SOAPY_SDR_TIMEOUT):
                silence.waiting(f"{self._address}: waiting for the radio, which sends no samples")
            else:
                framer.mark_gap()
                yield from framer.take()
                if result.ret in restartable and (attempt := attempt + 1) < _START_ATTEMPTS:
                    device.deactivateStream(stream)
                    self._start(device, stream, channels, attempt)
                else:
                    self._report(result.ret)
            yield from framer.take()
            yield None

    def _add(self, result: Any, planar: Samples, framer: Framer) -> None:
        if result.flags & self._soapy.SOAPY_SDR_HAS_TIME:
            framer.stamp(result.timeNs)
        framer.add(planar[:, : result.ret].T)
        if result.flags & self._soapy.SOAPY_SDR_END_ABRUPT:
            framer.mark_gap()

    def _report(self, code: int) -> None:
        """Raises unless reading can go on."""
        if code == self._soapy.SOAPY_SDR_OVERFLOW:
            self._warn("overflow", "the radio overflowed; lower the rate")
        elif code == self._soapy.SOAPY_SDR_CORRUPTION:
            self._drop("expected samples, received a packet that the driver calls corrupt")
        else:
            raise InputError(
                f"{self._address}: reading failed: {self._soapy.errToStr(code)}; check the radio"
            )
