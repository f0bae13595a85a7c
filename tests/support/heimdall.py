"""Heimdall v1's side of a KrakenSDR: its frames, and a loopback server that holds clients to its protocol."""

import contextlib
import queue
import socket
import struct
import threading
import time

import numpy as np

from tools.ports import free_port

DATA, DUMMY, CALIBRATION = 0, 1, 3

_LAYOUT = "<II16sIII4xQQQI4xQIIQIII32IIIII192II"
_GAINS = """0 9 14 27 37 77 87 125 144 157 166 197 207 229 254
280 297 328 338 364 372 386 402 421 434 439 445 480 496"""
_DEFAULTS = {
    "sync_word": 0x2BF7B95A, "frame_type": DATA, "hardware_id": b"kraken5", "unit_id": 0, "channels": None,
    "ioo_type": 0, "frequency": 433_920_000, "adc_rate": 2_400_000, "rate": 2_400_000, "length": None,
    "time_ms": 1_700_000_000_000, "block_index": 0, "index": 0, "integration": 0, "data_type": 3, "bits": 32,
    "overdrive": 0, "gains": [0] * 32, "delay_sync": 1, "iq_sync": 1, "sync_state": 6, "noise_source": 0,
    "reserved": [0] * 192, "version": 7,
}  # fmt: skip


def frame_bytes(snapshots, **fields):
    """One frame of (n, m) snapshots. ``fields`` replace those of a healthy data frame."""
    assert fields.keys() <= _DEFAULTS.keys()
    values = _DEFAULTS | dict(zip(("length", "channels"), snapshots.shape, strict=True)) | fields
    flat = [item for value in values.values() for item in (value if isinstance(value, list) else [value])]
    return struct.pack(_LAYOUT, *flat) + np.asarray(snapshots, "<c8").T.tobytes()


STALE = frame_bytes(np.full((100, 5), -1), frequency=100_000_000, index=2**31)


class TwoPortServer:
    """A data port and a control port, each of which serves one client at a time."""

    def __init__(self, scheme):
        self.port, self.control_port = free_port(), free_port()
        self.address = f"{scheme}://127.0.0.1:{self.port}?control={self.control_port}"
        self.faults = []
        self.sessions = 0
        """Data connections that have ended without an error."""
        self._services = {self.port: self._serve_data, self.control_port: self._serve_control}
        self._done = threading.Event()
        self._listeners = []

    def __enter__(self):
        for port, serve in self._services.items():
            self._listeners.append(socket.create_server(("127.0.0.1", port)))
            threading.Thread(target=self._accept, args=(self._listeners[-1], serve), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._done.set()
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()
        assert not self.faults

    def _accept(self, listener, serve):
        while not self._done.is_set():
            with contextlib.suppress(OSError), listener.accept()[0] as client:
                serve(client)
                self.sessions += serve == self._serve_data


class HeimdallServer(TwoPortServer):
    """Answers each request with the next item put in ``frames``, and notes every breach in ``faults``.

    An item of None hangs up, and one in a list is sent before hanging up. As from the real server, the first
    two frames of each connection are ``stale``, and a client that is gone when its frame comes is fatal.
    """

    def __init__(self, frames=(), stale=STALE):
        self._stale = stale
        super().__init__("kraken")
        self.frames = queue.Queue()
        for frame in frames:
            self.frames.put(frame)
        self.requests, self.commands = [], []

    def _serve_data(self, client):
        expected, buffered = b"streaming", [self._stale] * 2
        while request := client.recv(1024):
            self.requests.append(request)
            if request != expected:
                if request != b"q":
                    self.faults.append(f"{request} in place of {expected}")
                return
            frame, early = buffered.pop() if buffered else self._next_frame(), None
            with contextlib.suppress(BlockingIOError):
                if early := client.recv(1024, socket.MSG_DONTWAIT):
                    self.faults.append(f"{early} before the last request was answered")
            if not isinstance(frame, bytes):
                client.sendall(b"".join(frame or []))
                return
            self._send_frame(client, frame, leaving=early == b"")
            expected = b"IQDownload"

    def _send_frame(self, client, frame, leaving):
        """In two calls. A closed socket answers the first with a reset, and the second raises SIGPIPE."""
        try:
            client.sendall(frame[:1024])
            time.sleep(0.05 * leaving)
            client.sendall(frame[1024:])
        except OSError:
            self.faults.append("killed by SIGPIPE")
            raise

    def _next_frame(self):
        while not self._done.is_set():
            with contextlib.suppress(queue.Empty):
                return self.frames.get(timeout=0.05)
        return None

    def _serve_control(self, client):
        while message := client.recv(128):
            word, argument = message[:4].decode(), message[4:]
            if len(message) != 128 or word not in ("INIT", "FREQ", "GAIN", "AGC ", "STHU", "EXIT"):
                self.faults.append(f"the command {message}")
                return
            values = np.trim_zeros(np.frombuffer(argument[:120], "<u8" if word == "FREQ" else "<u4"), "b")
            if word == "GAIN" and not set(map(str, values)) <= set(_GAINS.split()):
                self.faults.append(f"the gains {values}")
            self.commands.append((word, *values.tolist()))
            if word == "EXIT":
                return
            client.sendall(b"FNSD".ljust(128, b"\0"))
