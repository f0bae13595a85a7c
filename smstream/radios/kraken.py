"""``kraken://``: a KrakenSDR or KerberosSDR, through the data and control servers of Heimdall."""

import logging
import socket
import struct
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.errors import InputError, SettingError
from smstream.protocols.heimdall import HEADER_BYTES, FrameCutter, Header, parse_header
from smstream.radios.live import LiveReader
from smstream.radios.settings import RadioSettings, split_address
from smstream.settings import Limits, Settings, setting
from smstream.stream.frame import LIVE_WAIT_S, Frame

DATA_PORT = 5000
GAINS = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
"""In tenths of a dB. Heimdall acknowledges any other gain, and ignores it."""

_COMMAND_BYTES = 128
_CONNECT_S, _PATIENCE_S = 3.0, 10.0
_RETRY_S = 0.5
_STALE_FRAMES = 8  # more than Heimdall's buffers hold from before a retune
_PACE = 1.5  # times real time

_Download = tuple[Header, Samples, bool]
"""A header, its (channels, samples) payload, and whether it is the first of its connection."""


@dataclass(frozen=True, kw_only=True)
class _Options(Settings):
    control: int | None = setting(None, "Default: the data port plus one.", at_least=1, at_most=65535)


class KrakenReader(LiveReader):
    full_scale = 1.0
    layout = "KrakenSDR, complex64 from 8-bit samples"

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address)
        settings.refuse_for("a KrakenSDR", "antenna")
        self._host, self._port, options = split_address(address, _Options, DATA_PORT)
        self._control_port = options.control or min(self._port + 1, 65535)
        self._settings = settings
        if settings.frequency is not None:
            Limits(at_least=24e6, at_most=1766e6).check("frequency", settings.frequency)
        self._frequency_hz = settings.frequency and round(settings.frequency)
        self._gain = None if settings.gain is None else self._nearest_gain(settings.gain)
        self._data: socket.socket | None = None
        self._patience_s = _PATIENCE_S
        self._tuned = False
        self._channels = 0

    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        cutter = FrameCutter(self._address)
        for download in self._in_background(self._download_for_ever(), ahead=1):
            if download is not None:
                header, planar, reconnected = download
                if reconnected:
                    cutter.interrupt()
                self._report(header)
                yield from _paced(cutter.cut(header, planar, frame_size))
            if download is None or not header.usable:
                yield None

    def close(self) -> None:
        super().close()
        if data := self._data:  # still waiting on Heimdall
            with suppress(OSError):
                data.shutdown(socket.SHUT_RDWR)

    def _nearest_gain(self, gain_db: float) -> int:
        Limits(at_least=0, at_most=GAINS[-1] / 10).check("gain", gain_db)
        gain = min(GAINS, key=lambda tenths: abs(tenths - 10 * gain_db))
        if gain != round(10 * gain_db):
            self._tell(f"using a gain of {gain / 10:g} dB, the nearest that the tuners have")
        return gain

    def _report(self, header: Header) -> None:
        if not header.usable:
            self._tell("skipping frames while Heimdall calibrates")
            return
        self._tell("receiving")
        if header.overdriven:
            channels = ", ".join(map(str, header.overdriven))
            self._warn("overdrive", f"overdrive on channel {channels}; lower the gain")

    def _download_for_ever(self) -> Generator[_Download | None, None, None]:
        while True:
            advice = "check the host, and that Heimdall runs with out_data_iface_type = eth"
            try:
                with socket.create_connection((self._host, self._port), _CONNECT_S) as self._data:
                    advice = "reconnecting"
                    self._data.settimeout(self._patience_s)
                    yield from self._download(self._data)
            except InputError as error:
                self._drop(error)  # TCP marks no frames, so only a new connection finds the next one
            except OSError as error:
                if not self._closed.is_set():
                    self._tell(f"{error.strerror or error}; {advice}", logging.WARNING)
            if self._closed.wait(_RETRY_S):
                return

    def _download(self, data: socket.socket) -> Generator[_Download, None, None]:
        """Heimdall compares each read with one word, so a request is sent only when it waits for one."""
        data.sendall(b"streaming")
        header, planar = self._receive_frame(data)
        stale, first = (_STALE_FRAMES if self._configure(header) else 0), True
        while True:
            self._check(header)
            if header.usable and self._frequency_hz not in (None, header.frequency_hz):
                if (stale := stale - 1) >= 0:
                    header = replace(header, usable=False)
                else:
                    self._warn("tuning", f"Heimdall is tuned to {header.frequency_hz} Hz, not as asked")
            try:
                yield header, planar, first
            except GeneratorExit:
                with suppress(OSError):
                    data.sendall(b"q")
                raise
            data.sendall(b"IQDownload")
            (header, planar), first = self._receive_frame(data), False

    def _receive_frame(self, data: socket.socket) -> tuple[Header, Samples]:
        try:
            header = parse_header(self._receive(data, HEADER_BYTES, between_frames=True).tobytes())
        except TimeoutError:
            self._patience_s = min(2 * self._patience_s, 600)  # a decimated frame can take minutes to fill
            raise
        payload = self._receive(data, header.payload_bytes)
        return header, payload.view("<c8").reshape(header.channels, header.length)

    def _receive(self, link: socket.socket, size: int, between_frames: bool = False) -> NDArray[np.uint8]:
        buffer, received = np.empty(size, np.uint8), 0
        while received < size:
            if count := link.recv_into(buffer[received:].data):
                received += count
            elif self._closed.is_set() or (between_frames and not received):
                raise ConnectionError("Heimdall closed the connection")
            else:
                raise InputError(f"expected {size} bytes, received {received} before the connection closed")
        return buffer

    def _check(self, header: Header) -> None:
        """The channel count and rate are set in Heimdall's configuration file, out of our reach."""
        if not header.usable:
            return
        self._channels = self._channels or header.channels
        if header.channels != self._channels:
            raise InputError(f"expected {self._channels} channels as before, received {header.channels}")
        for name, actual in (("channels", header.channels), ("rate", header.rate_hz)):
            if (wanted := getattr(self._settings, name)) not in (None, actual):
                advice = "drop it, or change daq_chain_config.ini"
                raise SettingError(f"is {wanted:.10g}, but Heimdall sends {actual or 0:.10g}; {advice}", name)

    def _configure(self, header: Header) -> bool:
        """Send the frequency and gain, if any are given. True if the radio was retuned."""
        commands = []
        # Tuning costs a calibration, so it is not repeated after a mere loss of the connection.
        retune = self._frequency_hz and not (self._tuned and header.frequency_hz == self._frequency_hz)
        if retune:
            commands.append(b"FREQ" + struct.pack("<Q", self._frequency_hz))
        if self._gain is not None:
            commands.append(b"GAIN" + struct.pack("<I", self._gain) * header.channels)
        if commands:
            try:
                self._command(commands)
            except OSError as error:
                raise ConnectionError(
                    f"control port {self._control_port}: {error.strerror or error}"
                ) from None
        self._tuned = True
        return bool(retune)

    def _command(self, commands: list[bytes]) -> None:
        with socket.create_connection((self._host, self._control_port), self._patience_s) as control:
            for command in (b"INIT", *commands):
                control.sendall(command.ljust(_COMMAND_BYTES, b"\0"))
                reply = self._receive(control, _COMMAND_BYTES, between_frames=True)[:4].tobytes()
                if reply != b"FNSD":
                    raise InputError(
                        f"expected FNSD from control port {self._control_port}, received {reply!r}"
                    )
            control.sendall(b"EXIT".ljust(_COMMAND_BYTES, b"\0"))


def _paced(frames: Iterator[Frame]) -> Iterator[Frame | None]:
    """Spread out the pieces of one long frame. All at once, they would overflow a live link's queue."""
    due = time.monotonic()
    for frame in frames:
        while (early_s := due - time.monotonic()) > 0:
            time.sleep(min(early_s, LIVE_WAIT_S))
            yield None
        yield frame
        due += len(frame) / (frame.rate_hz or np.inf) / _PACE
