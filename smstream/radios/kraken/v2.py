"""``kraken2://``: the data and control servers of Heimdall v2, from the KrakenSDR Suite."""

import logging
import socket
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smstream.errors import InputError, SettingError
from smstream.protocols import heimdall, heimdall2
from smstream.protocols.heimdall2 import Header
from smstream.radios.framer import Framer
from smstream.radios.kraken.reader import PATIENCE_S, HeimdallReader, peek, receive
from smstream.radios.kraken.requests import FrameRequests
from smstream.radios.kraken.v2_control import Control
from smstream.radios.settings import RadioSettings
from smstream.settings import Limits
from smstream.stream.frame import Frame

USUAL_RATE_HZ = 2.4e6

# Flags are read when a packet is sent, and are newer than its samples: the Suite allows for 150 ms of that.
_FLAG_LEAD_S = 0.2
# After a retune, packets can show the new frequency and still claim the old calibration.
_CALIBRATION_S = 3.0
_SILENT_START_S = 2.0
_BACKLOG_BYTES, _BACKLOG_PACKETS = 64 * 2**20, 4096


class _Packet(NamedTuple):
    header: Header
    payload: NDArray[np.uint8]
    rate_hz: float
    lost: int
    """Snapshots just before it that we had no room for."""
    began_ns: int | None
    """Unix time, if it starts a new run: after a connection, a calibration or a change of tuning."""


class _HoldOff:
    """Counts off the packets whose flags are clear, but whose samples may not be calibrated yet."""

    def __init__(self) -> None:
        self.left_s = 0.0
        self._last: Header | None = None

    def covers(self, header: Header, rate_hz: float) -> bool:
        last, self._last = self._last, header
        if header.obstacle:
            self.left_s = _FLAG_LEAD_S
            return True
        if header.stale:  # a KerberosSDR does not calibrate by itself
            self.left_s = min(self.left_s, _FLAG_LEAD_S)
        elif last and not last.obstacle and last.frequency_hz != header.frequency_hz:
            self.left_s = _CALIBRATION_S
        covered, self.left_s = self.left_s > 0, self.left_s - header.length / rate_hz
        return covered


class Kraken2Reader(HeimdallReader[_Packet]):
    layout = "KrakenSDR Suite, 8-bit samples"
    default_port = 8091
    unreachable_advice = "check the host, and that the KrakenSDR Suite runs. For Heimdall v1, use kraken://"
    configured_in = "it in the KrakenSDR Suite"

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address, settings)
        # Only Heimdall knows the highest frequency, since a wideband KrakenSDR has a downconverter.
        for name, limits in (("frequency", Limits(at_least=24e6)), ("gain", Limits(at_least=0, at_most=50))):
            if (value := getattr(settings, name)) is not None:
                limits.check(name, value)
        self._rate_hz = settings.rate or USUAL_RATE_HZ
        self._hold_off = _HoldOff()

    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        return (frame and frame.decoded() for frame in self.coded_frames(frame_size))

    def coded_frames(self, frame_size: int) -> Iterator[Frame | None]:
        framer, coding = Framer(self._address, frame_size, np.uint16), None
        for packet in self._in_background(self._sessions(), _BACKLOG_PACKETS):
            if packet is not None:
                header = packet.header
                if packet.lost:
                    framer.skip(packet.lost)
                if packet.began_ns is not None:
                    framer.restart()
                    framer.tune(packet.rate_hz, self._exact(header.frequency_hz))
                    framer.stamp(packet.began_ns)
                coding = coding or heimdall2.coding_of(packet.payload)
                framer.add(heimdall2.interleave(packet.payload, header.channels))
            yield from (frame.but(coding=coding) for frame in framer.take())
            yield None

    def _exact(self, frequency_hz: float) -> float:
        """A packet has only a float32, whose steps are 32 Hz at 433 MHz."""
        asked = self._frequency_hz
        return float(asked) if asked and np.float32(asked) == np.float32(frequency_hz) else frequency_hz

    def _session(self) -> Generator[_Packet | None, None, None]:
        """Configures before it connects, or packets would pile up. O."""
        failure = None
        try:
            self._configure()
        except OSError as error:
            failure = self._control_failure(error)
        except InputError as error:
            self.bad_messages += 1
            failure = self._control_failure(OSError(error))
        with self._connect() as data:
            self._expect_version_2(data)
            if failure and (self._frequency_hz, self._settings.gain) != (None, None):
                raise failure
            if failure:
                self._warn("control", f"{failure}; taking the rate to be {self._rate_hz:.10g}")
            yield from self._download(data)

    def _configure(self) -> None:
        """Each change costs seconds of calibration, for every client, so only a change is sent."""
        with Control(self._host, self._control_port) as control:
            status = control.status()
            self._rate_hz = status.rate_hz
            gain_db = None if self._settings.gain is None else round(self._settings.gain, 1)
            for name, wanted, actual in (
                ("frequency", self._frequency_hz, status.frequency_hz),
                ("gain", gain_db, status.gain_db),
            ):
                if wanted is None or wanted == round(actual, 1):
                    continue
                if (refusal := control.set(name, wanted)) is None:
                    self._hold_off.left_s = _CALIBRATION_S if name == "frequency" else self._hold_off.left_s
                elif self._channels or "retry" in refusal:  # a passing refusal, so connect again
                    raise ConnectionError(refusal)
                else:
                    raise SettingError(f"{wanted:.10g} was refused by Heimdall: {refusal}", name)

    def _expect_version_2(self, data: socket.socket) -> None:
        """Version 2 sends at once and never reads. Version 1 is silent until it is asked."""
        data.settimeout(_SILENT_START_S)
        with suppress(TimeoutError):
            peek(data, 1)
            data.settimeout(PATIENCE_S)
            return
        data.settimeout(PATIENCE_S)
        with FrameRequests(data) as requests:
            requests.ask()
            if requests.is_answered_by(heimdall.MAGIC):
                requests.take()
                raise self._other_generation(1, "kraken")
        raise ConnectionError("the first packet was late")

    def _download(self, data: socket.socket) -> Iterator[_Packet | None]:
        """Drops packets when the queue is full. If we waited, Heimdall would drop them uncounted."""
        run, lost = None, 0
        while True:
            header, payload = _receive_packet(data)
            tuning = header.frequency_hz, header.gains_db, header.hops, header.stale
            if self._hold_off.covers(header, self._rate_hz):
                self._tell(f"skipping Heimdall's packets while {header.obstacle or 'it calibrates'}")
                run = None
            elif self._backlog >= min(_BACKLOG_BYTES / max(len(payload), 1), _BACKLOG_PACKETS):
                self._warn("slow", "dropping packets, because they are not taken as fast as they come")
                lost += header.length
            elif header.length:
                self._check_stream(header.channels, self._rate_hz)
                began_ns = None
                if tuning != run:
                    self._report(header)
                    began_ns = time.time_ns() - round(header.length * 1e9 / self._rate_hz)
                yield _Packet(header, payload, self._rate_hz, lost, began_ns)
                run, lost = tuning, 0
            yield None

    def _report(self, header: Header) -> None:
        self._tell("receiving")
        if self._frequency_hz not in (None, self._exact(header.frequency_hz)):
            self._warn("tuning", f"Heimdall is tuned to {header.frequency_hz:.0f} Hz, not as asked")
        if min(header.gains_db) < 0:
            self._warn("gain", "automatic gain changes each channel on its own; give --gain")
        if header.stale:
            self._tell("Heimdall's calibration is stale, so directions are wrong; calibrate", logging.WARNING)


def _receive_packet(data: socket.socket) -> tuple[Header, NDArray[np.uint8]]:
    start = receive(data, heimdall2.START_BYTES, between_frames=True).tobytes()
    tuners = receive(data, heimdall2.header_bytes(start) - len(start)).tobytes()
    header = heimdall2.parse_header(start + tuners)
    try:
        return header, receive(data, header.payload_bytes)
    except InputError as error:
        raise InputError(
            f"{error}. An older KrakenSDR Suite drops a client that does not take a whole packet at once, "
            "as happens over a network; update the Suite, or run smstream on its computer"
        ) from None
