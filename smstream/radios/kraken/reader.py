"""What the readers of both generations of Heimdall share: the address, the connection and its errors."""

import socket
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smstream.errors import InputError, SettingError
from smstream.radios.live import Item, NetworkReader
from smstream.radios.settings import RadioSettings, split_address
from smstream.settings import Settings, setting

CONNECT_S, PATIENCE_S = 3.0, 10.0


@dataclass(frozen=True, kw_only=True)
class _Options(Settings):
    control: int | None = setting(None, "Default: the data port plus one.", at_least=1, at_most=65535)


class HeimdallReader(NetworkReader[Item]):
    full_scale = 1.0

    default_port: int
    configured_in: str
    """Where a user sets the channel count and the rate, which a client cannot change."""

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address)
        settings.refuse_others("a KrakenSDR", "gain")
        self._host, self._port, options = split_address(address, _Options, self.default_port)
        self._control_port = options.control or min(self._port + 1, 65535)
        self._settings = settings
        self._frequency_hz = None if settings.frequency is None else round(settings.frequency)
        self._channels = 0

    def _connect(self) -> socket.socket:
        data = socket.create_connection((self._host, self._port), CONNECT_S)
        self._connected = True
        return data

    def _control_failure(self, error: OSError) -> ConnectionError:
        return ConnectionError(f"control port {self._control_port}: {error.strerror or error}")

    def _other_generation(self, version: int, scheme: str) -> SettingError:
        host = f"[{self._host}]" if ":" in self._host else self._host
        return SettingError(
            f"{self._address} is a Heimdall v{version} server; use {scheme}://{host}:{self._port}"
        )

    def _check_stream(self, channels: int, rate_hz: float | None) -> None:
        self._channels = self._channels or channels
        if channels != self._channels:
            raise InputError(f"expected {self._channels} channels as before, received {channels}")
        for name, actual in (("channels", channels), ("rate", rate_hz)):
            if (wanted := getattr(self._settings, name)) not in (None, actual):
                advice = f"drop it, or change {self.configured_in}"
                raise SettingError(f"is {wanted:.10g}, but Heimdall sends {actual or 0:.10g}; {advice}", name)


def receive(link: socket.socket, size: int, between_frames: bool = False) -> NDArray[np.uint8]:
    """Exactly ``size`` bytes. An end of the connection is an `InputError` where it cuts a frame short."""
    buffer, received = np.empty(size, np.uint8), 0
    while received < size:
        if count := link.recv_into(buffer[received:].data):
            received += count
        elif between_frames and not received:
            raise ConnectionError("Heimdall closed the connection")
        else:
            raise InputError(f"expected {size} bytes, received {received} before the connection closed")
    return buffer


def peek(link: socket.socket, size: int) -> bytes:
    """Up to ``size`` of the next bytes, which stay to be read."""
    return link.recv(size, socket.MSG_PEEK)
