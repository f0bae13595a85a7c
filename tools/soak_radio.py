"""A KrakenSDR Suite's data port on loopback, which plays a capture in real time and can drop out."""

import contextlib
import itertools
import socket
import struct
import threading
import time

import numpy as np

from smstream.array_types import Samples
from smstream.protocols.heimdall2 import MAGIC
from smstream.stream.frame import Closing

_CALIBRATED, _FREQUENCY_HZ, _GAIN_DB = 4, 433.92e6, 20.7
_PACKET_S = 0.1


class Radio(Closing):
    def __init__(self, capture: Samples, rate_hz: float) -> None:
        self.sent = 0
        """Snapshots that a client's connection took."""
        self._length = min(2 ** int(np.log2(rate_hz * _PACKET_S)), 16384)
        self._rate_hz = rate_hz
        scaled = capture / np.abs(capture.view(np.float32)).max()
        self._packets = [_packet(part) for part in np.split(scaled, len(capture) // self._length)]
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._control = socket.socket()  # bound but not listening, so that the source is refused there
        self._control.bind(("127.0.0.1", 0))
        port, control_port = (each.getsockname()[1] for each in (self._listener, self._control))
        self.address = f"kraken2://127.0.0.1:{port}?control={control_port}"
        self._away_until = 0.0
        self._closed = threading.Event()
        threading.Thread(target=self._serve, daemon=True).start()

    def drop_out(self, seconds: float) -> None:
        """Hang up in the middle of a packet, and on everyone who calls meanwhile."""
        self._away_until = time.monotonic() + seconds

    def close(self) -> None:
        self._closed.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._control.close()

    def _serve(self) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(OSError), self._listener.accept()[0] as client:
                self._play(client)

    def _play(self, client: socket.socket) -> None:
        due = time.monotonic()
        for packet in itertools.cycle(self._packets):
            due += self._length / self._rate_hz
            if self._closed.wait(due - time.monotonic()) or time.monotonic() < self._away_until:
                client.sendall(packet[: len(packet) // 2])
                return
            client.sendall(packet)
            self.sent += self._length


def _packet(snapshots: Samples) -> bytes:
    length, channels = snapshots.shape
    header = MAGIC + struct.pack(">7I", channels, length, _CALIBRATED, 0, 0, 0, 0)
    tuners = struct.pack("<2f", _FREQUENCY_HZ, _GAIN_DB) * channels
    parts = np.ascontiguousarray(snapshots.T, np.complex64).view(np.float32)
    return header + tuners + np.rint(127 * parts + 128).astype(np.uint8).tobytes()
