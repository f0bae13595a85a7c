"""An openHPSDR radio on loopback, with the habits of piHPSDR's simulator and the Red Pitaya's server."""

import contextlib
import select
import socket
import struct
import threading

import numpy as np

HERMES, ORION, HERMES_LITE = 1, 5, 6
STEPS = 72


def ramp(first, length, rate_hz, frequencies_hz):
    """Each converter's signal tells which it is, and the index of each sample."""
    return (np.array([1, 2]) + 1j * np.arange(first, first + length)[:, None]) / 2**23


class HpsdrRadio:
    """Keeps its registers between runs, and sends four packets for each control packet, in place of a clock.

    So it stops when control packets do, as a real one's watchdog has it. ``air`` gives the two converters'
    samples, and ``network`` maps a packet's counter and bytes to what arrives.
    """

    def __init__(
        self, board=ORION, mac="001cc0a213dd", name=b"", air=ramp, network=lambda n, packet: [packet]
    ):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.address = f"hpsdr://127.0.0.1:{self._socket.getsockname()[1]}"
        self._identity = bytes.fromhex(mac) + bytes([31, board]) + name
        self._air, self._network = air, network
        self.received, self.client, self.keyed, self.overloaded = [], None, False, False
        self.switch_on()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def switch_on(self):
        self.client, self.counter = None, 0
        self.registers = {0x00: bytes(4), 0x04: struct.pack(">I", 600_000), 0x06: bytes(4), 0x1C: bytes(4)}

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self._socket.close()
        assert not self.keyed

    def _serve(self):
        while not self._done.is_set():
            if select.select([self._socket], [], [], 0.01)[0]:
                with contextlib.suppress(OSError):
                    self._obey(*self._socket.recvfrom(2048))

    def _obey(self, packet, sender):
        self.received.append(packet)
        match packet[:4].hex(), len(packet):
            case "effe0200", 63:
                reply = b"\xef\xfe" + bytes([2 + bool(self.client)]) + self._identity
                self._socket.sendto(reply.ljust(60, b"\0"), sender)
            case "effe0401", 64:
                self.client, self.counter = sender, 0
            case "effe0400", 64:
                self.client = None
            case "effe0102", 1032:
                for start in (11, 523):
                    self.keyed |= bool(packet[start] & 1)
                    self.registers[packet[start] & 0xFE] = packet[start + 1 : start + 5]
                for _ in range(4):
                    if not (client := self.client):
                        break
                    for arriving in self._network(self.counter, self._packet()):
                        self._socket.sendto(arriving, client)
                    self.counter += 1

    def _packet(self):
        config = self.registers[0x00]
        receivers = (config[3] >> 3 & 7) + 1
        steps = 504 // (6 * receivers + 2)
        frequencies = [int.from_bytes(self.registers[address]) for address in (0x04, 0x06)]
        x = self._air(2 * steps * self.counter, 2 * steps, 48_000 << (config[0] & 3), frequencies)
        x = x[:, [self.registers[0x1C][0] >> 2 * receiver & 1 for receiver in range(receivers)]]
        numbers = np.round(np.stack([x.imag, x.real], axis=-1) * 2**23).astype(">i4")  # I first is mirrored
        samples = np.ascontiguousarray(numbers).view("u1").reshape(2 * steps, -1, 4)[..., 1:]
        rows = np.hstack([samples.reshape(2 * steps, -1), np.full((2 * steps, 2), 0x55, "u1")])
        blocks = (
            b"\x7f\x7f\x7f" + bytes([c0, c1, 0, 0, 0]) + half.tobytes().ljust(504, b"\0")
            for (c0, c1), half in zip([(0, self.overloaded), (8, 255)], np.split(rows, 2), strict=True)
        )
        return b"\xef\xfe\x01\x06" + struct.pack(">I", self.counter % 2**32) + b"".join(blocks)
