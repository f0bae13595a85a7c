"""Reads all the channels of a SoapySDR device."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from smstream.errors import InputError, SettingError
from smstream.radios.framer import Framer
from smstream.radios.live import LiveReader, frames_ahead
from smstream.radios.settings import RadioSettings
from smstream.radios.soapy import setup
from smstream.radios.soapy.binding import RX, load_binding
from smstream.radios.soapy.streams import OUT_OF_STEP, Read, SeparateStreams, Stream
from smstream.stream.frame import Frame
from smstream.stream.notices import LongWait
from smstream.text import suggestion

_START_DELAY_NS = 200_000_000
_START_ATTEMPTS = 4
_SAME_DAY_NS = 86_400 * 10**9


class _UnixClock:
    """A radio's clock counts from its own start unless it was set, so it is tied to the host's once."""

    def __init__(self) -> None:
        self._offset_ns: int | None = None
        self._last_ns: int | None = None

    def convert(self, radio_ns: int) -> int | None:
        """None for a stamp that has not advanced, which is all that a bladeRF with two channels gives."""
        last_ns, self._last_ns = self._last_ns, radio_ns
        if radio_ns == last_ns:
            return None
        if self._offset_ns is None or radio_ns < (last_ns or 0):
            offset_ns = time.time_ns() - radio_ns
            self._offset_ns = offset_ns if abs(offset_ns) > _SAME_DAY_NS else 0
        return radio_ns + self._offset_ns


class SoapyReader(LiveReader):
    full_scale = 1.0
    layout = "SoapySDR, CF32"

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address)
        if not (arguments := _pairs(address.partition("://")[2])):
            raise SettingError(f"{address} must look like soapy://driver=NAME,KEY=VALUE,...")
        if (stream_arguments := _pairs(settings.stream_args or "")) is None:
            raise SettingError(
                f"must look like KEY=VALUE,KEY=VALUE, got {settings.stream_args!r}", "stream_args"
            )
        if arguments.get("driver") == "uhd":  # the driver's own calls reach only the first of several boxes
            sources = {"clock_source": settings.clock_source, "time_source": settings.time_source}
            arguments = {key: value.strip().lower() for key, value in sources.items() if value} | arguments
        self._arguments, self._stream_arguments = arguments, stream_arguments
        self._settings = settings
        self._soapy = load_binding()

    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        return self._in_background(
            self._run(frame_size), frames_ahead(frame_size, self._settings.channels or 2)
        )

    def _run(self, frame_size: int) -> Generator[Frame | None, None, None]:
        try:
            with closing(self._open()) as device:
                framer = Framer(self._address, frame_size)
                channels = setup.choose_channels(device, self._address, self._settings)
                setup.set_up(device, channels, self._settings)
                framer.tune(device.getSampleRate(RX, 0), device.getFrequency(RX, 0))  # as the driver rounded
                self._tell(setup.describe(device, len(channels)))
                with self._open_stream(device, channels) as stream:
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

    def _open_stream(self, device: Any, channels: list[int]) -> Stream | SeparateStreams:
        for key in self._stream_arguments:
            if key not in (known := [argument.key for argument in device.getStreamArgsInfo(RX, 0)]):
                hint = f"; {suggestion(key, known)}" if known else ""
                self._warn(
                    key, f"the driver does not list the stream argument '{key}', and may ignore it{hint}"
                )
        arguments = setup.stream_arguments(device, channels, self._stream_arguments)
        for kind in (Stream, SeparateStreams):
            try:
                return kind(device, channels, arguments)
            except RuntimeError as error:
                # Drivers have no code for this. Their words are "invalid channel selection".
                if len(channels) == 1 or "channel selection" not in str(error):
                    raise
        raise setup.one_channel_error(device, self._address, "streams")

    def _start(self, device: Any, stream: Stream | SeparateStreams, channels: int, attempt: int) -> None:
        """Channels start on the same sample only at a set time, and UHD refuses anything else."""
        status = self._soapy.SOAPY_SDR_NOT_SUPPORTED
        if (now_ns := setup.hardware_time_ns(device)) is not None:
            status = stream.start(self._soapy.SOAPY_SDR_HAS_TIME, now_ns + (_START_DELAY_NS << attempt))
        if status == self._soapy.SOAPY_SDR_NOT_SUPPORTED:
            if channels > 1 and not setup.is_a(device, "sdrplay"):
                self._warn("untimed", "the radio has no timed start; calibrate if channels are out of step")
            status = stream.start()
        if status:
            raise InputError(f"{self._address}: the stream does not start: {self._soapy.errToStr(status)}")

    def _read(
        self, device: Any, stream: Stream | SeparateStreams, channels: int, framer: Framer
    ) -> Iterator[Frame | None]:
        soapy = self._soapy
        # A start time that had already passed reads as one of these, depending on the driver.
        restartable = soapy.SOAPY_SDR_STREAM_ERROR, soapy.SOAPY_SDR_TIME_ERROR
        attempt, silence, clock, is_first = 0, LongWait(), _UnixClock(), True
        self._start(device, stream, channels, attempt)
        while True:
            read = stream.read()
            if read.planar.size:
                if is_first and channels > 1 and np.isnan(read.planar[1:, 0]).all():
                    raise setup.one_channel_error(device, self._address, "streams")
                attempt, is_first = 0, False
                silence.over()
                self._add(read, clock, framer)
            if read.error == soapy.SOAPY_SDR_TIMEOUT or not (read.error or read.planar.size):
                silence.waiting(f"{self._address}: waiting for the radio, which sends no samples")
            elif read.error:
                framer.mark_gap()
                yield from framer.take()
                restart = read.error in restartable and (attempt := attempt + 1) < _START_ATTEMPTS
                if not restart:
                    self._report(read.error)
                if restart or not stream.survives_loss:
                    stream.stop()
                    self._start(device, stream, channels, attempt)
            yield from framer.take()
            yield None

    def _add(self, read: Read, clock: _UnixClock, framer: Framer) -> None:
        if read.flags & self._soapy.SOAPY_SDR_HAS_TIME and (time_ns := clock.convert(read.time_ns)):
            framer.stamp(time_ns)
        framer.add(read.planar.T)
        if read.flags & self._soapy.SOAPY_SDR_END_ABRUPT:
            framer.mark_gap()

    def _report(self, code: int) -> None:
        """Raises unless reading can go on."""
        if code == self._soapy.SOAPY_SDR_OVERFLOW:
            self._warn("overflow", "the radio overflowed; lower the rate")
        elif code == OUT_OF_STEP:
            self._tell("the tuners did not start on the same sample; starting them again")
        elif code == self._soapy.SOAPY_SDR_CORRUPTION:
            self._drop("expected samples, received a packet that the driver calls corrupt")
        else:
            raise InputError(
                f"{self._address}: reading failed: {self._soapy.errToStr(code)}; check the radio"
            )


def _pairs(text: str) -> dict[str, str] | None:
    """SoapySDR's ``KEY=VALUE,KEY=VALUE``, or None if it is not that."""
    pairs = [pair.partition("=") for pair in text.split(",") if pair.strip()]
    if not all(key.strip() and equals for key, equals, _ in pairs):
        return None
    return {key.strip(): value.strip() for key, _, value in pairs}
