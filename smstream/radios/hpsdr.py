"""``hpsdr://``: an ANAN or a Red Pitaya with two converters, over openHPSDR protocol 1."""

import itertools
import socket
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass

from smstream.errors import InputError, SettingError
from smstream.protocols import hpsdr
from smstream.radios.framer import MAX_OVERFLOW_S, Framer
from smstream.radios.live import NetworkReader, frames_ahead
from smstream.radios.settings import RadioSettings, split_address
from smstream.settings import Limits, Settings, setting
from smstream.stream.frame import LIVE_WAIT_S, Frame

SILENCE_S = 1.0

_SETTLING_S = 0.05  # for the filters' relays, and for registers that a radio takes only while it runs
_RECEIVE_BYTES = 4 * 2**20  # a third of a second at the highest rate, if the system allows so much
_MOST_AT_ONCE = 256  # packets between two of ours, so that a flood cannot silence us


@dataclass(frozen=True, kw_only=True)
class _Options(Settings):
    converters: int | None = setting(None, "For a board that does not show its two.", at_least=2, at_most=2)
    takeover: bool = setting(False, "Start even if the radio is streaming to another program.")


class HpsdrReader(NetworkReader[Frame]):
    full_scale = 1.0
    layout = "openHPSDR protocol 1, 24-bit samples"
    unreachable_advice = "check the host, and that the radio's firmware speaks protocol 1"

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address)
        settings.refuse_others("an openHPSDR radio", "gain")
        self._host, self._port, self._options = split_address(address, _Options, hpsdr.DEFAULT_PORT)
        if settings.channels not in (None, 2):
            raise SettingError("is always 2 for an openHPSDR radio; drop it", "channels")
        if settings.rate not in (None, *hpsdr.RATES_HZ):
            raise SettingError("must be 48k, 96k, 192k or 384k for an openHPSDR radio", "rate")
        if settings.frequency is None:
            raise SettingError("is needed, because an openHPSDR radio does not tell its own", "frequency")
        Limits(at_least=1e3, at_most=hpsdr.MAX_FREQUENCY_HZ).check("frequency", settings.frequency)
        Limits(at_least=-hpsdr.MAX_ATTENUATION_DB, at_most=0).check("gain", settings.gain or 0)
        self._rate_hz, self._frequency_hz = round(settings.rate or 192_000), round(settings.frequency)
        self._registers = hpsdr.registers(self._rate_hz, self._frequency_hz, -round(settings.gain or 0))
        self._may_take_over = self._options.takeover

    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        self._framer = Framer(self._address, frame_size)
        self._framer.tune(float(self._rate_hz), float(self._frequency_hz))
        return self._in_background(self._sessions(), frames_ahead(frame_size, 2))

    def _session(self) -> Generator[Frame | None, None, None]:
        """The socket is connected and may not broadcast, so it talks to the given address only."""
        family, kind, _, _, address = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as link:
            with suppress(OSError):
                link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BYTES)
            link.connect(address)
            self._check_board(link)
            self._connected = self._may_take_over = True  # if the link fails, it may go on streaming to us
            try:
                yield from self._stream(link)
            finally:
                with suppress(OSError):
                    link.send(hpsdr.STOP)

    def _check_board(self, link: socket.socket) -> None:
        link.settimeout(SILENCE_S)
        link.send(hpsdr.DISCOVER)
        if not (board := hpsdr.parse_board(reply := link.recv(hpsdr.PACKET_BYTES))):
            raise InputError(f"expected the answer of an openHPSDR radio, received {reply[:11]!r}")
        if not (board.has_two_converters or self._options.converters):
            raise SettingError(
                f"{self._address} is board {board.number}, which has one converter, and a beamformer needs "
                "two; if it does have two, add ?converters=2 to the address"
            )
        if board.busy and not self._may_take_over:
            self._connected = True
            raise ConnectionError("another program uses the radio; stop it, or add ?takeover=on")

    def _stream(self, link: socket.socket) -> Iterator[Frame | None]:
        """A radio stops unless control packets keep coming, so each turn sends one."""
        controls = (hpsdr.control_packet(counter, self._registers) for counter in itertools.count())
        for packet in (hpsdr.STOP, *itertools.islice(controls, len(self._registers)), hpsdr.START):
            link.send(packet)
        link.setblocking(False)
        expected, heard_at = None, time.monotonic()
        while True:
            time.sleep(LIVE_WAIT_S)
            packets: list[bytes] = []
            with suppress(BlockingIOError):
                link.send(next(controls))
                while len(packets) < _MOST_AT_ONCE:
                    packets.append(link.recv(2 * hpsdr.PACKET_BYTES))
            if (following := self._add(packets, expected)) != expected:
                expected, heard_at = following, time.monotonic()
            elif time.monotonic() - heard_at > SILENCE_S:
                raise ConnectionError("the radio has stopped sending")
            yield from self._framer.take()
            yield None

    def _add(self, packets: list[bytes], expected: int | None) -> int | None:
        """Frames the packets' samples. Takes and returns the counter that the next packet should have."""
        per_second, run = self._rate_hz / hpsdr.PACKET_SNAPSHOTS, list[bytes]()
        for packet in packets:
            try:
                counter, overloaded = hpsdr.parse_packet(packet)
            except InputError as error:
                self._drop(error)
                continue
            if expected is None:
                if counter < _SETTLING_S * per_second:  # it starts at 0
                    continue
                self._tell("receiving")
                self._framer.restart()
                self._framer.stamp(time.time_ns())
            elif (missing := (counter - expected) % 2**32) > MAX_OVERFLOW_S * per_second:
                continue  # it is late or repeated
            elif missing:
                self._warn("lost", "packets were lost; use a cable, or lower the rate")
                self._framer.add(hpsdr.snapshots(run))
                self._framer.skip(missing * hpsdr.PACKET_SNAPSHOTS)
                run = []
            if overloaded:
                self._warn("overload", "a converter is overloaded; lower the gain")
            run.append(packet)
            expected = (counter + 1) % 2**32
        self._framer.add(hpsdr.snapshots(run))
        return expected
