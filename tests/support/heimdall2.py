"""Heimdall v2's side of a KrakenSDR: its packets, and a loopback server with its two ports."""

import contextlib
import json
import queue
import re
import select
import struct

import numpy as np

from tests.support.heimdall import TwoPortServer

CALIBRATED, COOLING_DOWN = 4, 5
BY_HAND, STALE, WIDEBAND, INDEPENDENT = (1 << bit for bit in range(8, 12))


def packet_bytes(
    snapshots, *, state=CALIBRATED, noise=0, hops=0, retuning=0, frequency=433.92e6, gain=20.7, zero=128
):
    """One packet of (n, m) snapshots. ``frequency`` may have a value for each channel."""
    length, channels = snapshots.shape
    start = b"MCHQ" + struct.pack(">7I", channels, length, state, noise, hops, 0, retuning)
    tuners = np.empty((channels, 2), "<f4")
    tuners[:, 0], tuners[:, 1] = frequency, gain
    parts = np.ascontiguousarray(snapshots.T, np.complex64).view(np.float32)
    codes = np.clip(np.floor(parts * (255 - zero) + zero + 0.5), 0, 255).astype(np.uint8)
    return start + tuners.tobytes() + codes.tobytes()


class Heimdall2Server(TwoPortServer):
    """Sends each item put in ``packets`` unasked, and hangs up at a None.

    The control port broadcasts ``settings``, also just before each answer, and notes ``commands``.
    It refuses the first commands for the reasons in ``refusals``. With a ``window``, it is an older Suite,
    which drops a client as soon as a packet does not fit into one write of that many bytes.
    """

    def __init__(self, packets=(), *, control=True, refusals=(), window=None, **settings):
        super().__init__("kraken2")
        self.settings = {"center_freq": 433_920_000, "gain": 20.7, "sample_rate": 2_400_000} | settings
        self.commands, self._refusals = [], list(refusals)
        self._window = window
        self.packets = queue.Queue()
        for packet in packets:
            self.packets.put(packet)
        if not control:
            del self._services[self.control_port]

    def _serve_data(self, client):
        while not self._done.is_set():
            with contextlib.suppress(queue.Empty):
                if (packet := self.packets.get(timeout=0.05)) is None:
                    return
                client.sendall(packet[: self._window])
                if len(packet) > (self._window or len(packet)):
                    return

    def _serve_control(self, client):
        while not self._done.is_set():
            asked = select.select([client], [], [], 0.02)[0]
            client.sendall(json.dumps({"settings": self.settings, "num_channels": 5}).encode() + b"\n")
            if asked:
                if not (text := client.recv(1024).decode()):
                    return
                client.sendall(json.dumps(self._obey(text)).encode() + b"\n")

    def _obey(self, text):
        """The real server searches the text as this does."""
        found = re.search(r'"set_(frequency|gain)".*"\1":([^,}]*)', text)
        if not found:
            return {"status": "error", "message": "Unknown command"}
        name, value = found[1], float(found[2])
        self.commands.append((name, value))
        if self._refusals:
            return {"status": "error", "message": self._refusals.pop(0)}
        self.settings["center_freq" if name == "frequency" else "gain"] = value
        return {"status": "success", name: value}
