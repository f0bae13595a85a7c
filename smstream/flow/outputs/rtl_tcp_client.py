"""One client of the rtl_tcp server: its tuning, its queue and its count of samples."""

import logging
import socket
import struct
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from smstream.dsp.backend.processors import Processor, Series, Signal
from smstream.dsp.backend.resampler import MAX_UPSAMPLING, overlaps, tuned_resampler
from smstream.flow.outputs.kernel_queues import unacknowledged_in_socket
from smstream.formats.base.encoding import encoded
from smstream.formats.base.sample_formats import SAMPLE_FORMATS
from smstream.protocols.rtl_tcp import (
    GREETING,
    OSMOSDR_COMMANDS,
    SET_FREQUENCY,
    SET_PPM,
    SET_RATE,
    split_commands,
)
from smstream.stream.frame import Frame
from smstream.stream.notices import RareWarning
from smstream.text import with_prefix

BACKLOG_S = 2.0
"""How far a client may fall behind before its oldest samples go."""

_SETTLE_S = 0.25  # for its first commands to come, so that its first sample is at the rate it asks for
_RATES_HZ = 1e3, 10e6
_SAMPLE_BYTES = 2
_REMEMBERED_PIECES = 10_000  # more than a kernel holds for one connection

log = logging.getLogger(__name__)


@dataclass
class Piece:
    """``length`` samples of the stream, and how many clients have received them or still may."""

    length: int
    clients: int


class Client:
    """Counts are of samples at its own rate. Received are those that its computer has acknowledged."""

    def __init__(self, connection: socket.socket, name: str, rate_hz: float | None) -> None:
        self.name = name
        self.has_left = False
        self.sent = self.lost = 0
        self.lost_by_all = 0
        """Samples of the stream that this client was the last to lose."""
        self.slowness = RareWarning()
        self._connection, self._first_rate_hz = connection, rate_hz
        self._connected_at = time.monotonic()
        self._asked: dict[int, int] = {}
        self._command_start = b""
        self._assumed_centre_hz: float | None = None
        self._tuning: tuple[float, float, float] | None = None
        """The stream's rate, the client's, and its distance from the stream's centre."""
        self._receiver: Processor = Series()
        self._advice = {topic: RareWarning() for topic in ("rate", "band")}
        self._queue: deque[tuple[memoryview, Piece]] = deque()
        self._in_kernel: deque[tuple[int, Piece]] = deque(maxlen=_REMEMBERED_PIECES)
        self._queued_bytes = 0
        self._sending = memoryview(GREETING)
        """Never dropped: half a sample would swap I and Q for good."""
        connection.setblocking(False)

    @property
    def is_ready(self) -> bool:
        return time.monotonic() - self._connected_at >= _SETTLE_S

    @property
    def behind_s(self) -> float:
        """How much of what it was sent it has not received."""
        return self._undelivered() / self._tuning[1] if self._tuning else 0.0

    def serve(self) -> None:
        """Take its commands, and send what the connection has room for."""
        try:
            self._listen()
            while not self.has_left and (self._sending or self._queue):
                if not self._sending:
                    self._sending, piece = self._dequeue()
                    self._in_kernel.append((len(self._sending), piece))
                self._sending = self._sending[self._connection.send(self._sending) :]
        except BlockingIOError:
            pass
        except OSError:
            self.has_left = True

    def write(self, frame: Frame, rate_hz: float, piece: Piece) -> None:
        tuning = rate_hz, self._own_rate_hz(rate_hz), self._offset_hz(frame)
        if tuning != self._tuning:
            self.flush()
            self._tuning, self._receiver = tuning, tuned_resampler(*tuning)
            self._check_band(frame, *tuning)
        self._enqueue(self._receiver.process(frame.samples), piece)
        self.serve()
        if self._queued_bytes > (most := BACKLOG_S * tuning[1] * _SAMPLE_BYTES):
            while self._queued_bytes > most:
                self._drop_oldest()
            self.slowness.warn(f"{self.name} reads too slowly, and has lost {self.lost:,} samples")

    def flush(self) -> None:
        """Queue the samples that the resampler holds."""
        self._enqueue(self._receiver.process(np.empty((0, 1), np.complex64), last=True), Piece(0, 1))
        self._receiver = Series()

    def close(self) -> None:
        while self._queue:
            self._drop_oldest()
        self.lost += (undelivered := self._undelivered())
        while undelivered > 0 and self._in_kernel:
            size, piece = self._in_kernel.pop()
            undelivered -= size // _SAMPLE_BYTES
            self._give_up(piece)
        if self._asked.keys() >= OSMOSDR_COMMANDS:
            # gr-osmosdr spins for ever on a connection that was closed, but stops at one that is reset.
            with suppress(OSError):
                self._connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._connection.close()
        self._receiver = Series()
        counts = f"{self.sent:,} samples sent, {self.sent - self.lost:,} received, {self.lost:,} lost"
        log.info(f"{self.name} {'left' if self.has_left else 'was served to the end'}: {counts}")

    def _drop_oldest(self) -> None:
        content, piece = self._dequeue()
        self.lost += len(content) // _SAMPLE_BYTES
        self._give_up(piece)

    def _give_up(self, piece: Piece) -> None:
        piece.clients -= 1
        self.lost_by_all += 0 if piece.clients else piece.length

    def _listen(self) -> None:
        try:
            received = self._connection.recv(4096)
        except BlockingIOError:
            return
        self.has_left = not received
        commands, self._command_start = split_commands(self._command_start + received)
        self._asked |= commands

    def _own_rate_hz(self, rate_hz: float) -> float:
        low, high = _RATES_HZ[0], min(max(_RATES_HZ[1], rate_hz), MAX_UPSAMPLING * rate_hz)
        asked = self._asked.get(SET_RATE, self._first_rate_hz or rate_hz)
        if asked == rate_hz or low <= asked <= high:
            return asked
        self._asked[SET_RATE] = round(kept := self._tuning[1] if self._tuning else rate_hz)
        wanted, low_text, high_text = (with_prefix(rate, "S/s") for rate in (asked, low, high))
        self._advice["rate"].warn(f"{self.name} cannot have {wanted}; set it to {low_text} to {high_text}")
        return kept

    def _offset_hz(self, frame: Frame) -> float:
        """A client's ppm says how fast the radio's crystal runs, and so where the centre really is."""
        asked = self._asked.get(SET_FREQUENCY, frame.frequency_hz)
        if asked is None:
            return 0.0
        if frame.frequency_hz is None and self._assumed_centre_hz is None:
            self._assumed_centre_hz = asked
            log.info(f"the stream gives no frequency, so {self.name} has its centre at {_hertz(asked)}")
        ppm = (self._asked.get(SET_PPM, 0) + 2**31) % 2**32 - 2**31  # it is signed
        return asked - (frame.frequency_hz or self._assumed_centre_hz or 0.0) * (1 + ppm / 1e6)

    def _check_band(self, frame: Frame, rate_hz: float, own_rate_hz: float, offset_hz: float) -> None:
        if not overlaps(rate_hz, own_rate_hz, offset_hz):
            centre_hz = frame.frequency_hz or self._assumed_centre_hz or 0.0
            self._advice["band"].warn(
                f"{self.name} hears silence at {_hertz(centre_hz + offset_hz)}; "
                f"tune it to {_hertz(centre_hz)} ± {_hertz(rate_hz / 2)}"
            )

    def _enqueue(self, samples: Signal, piece: Piece) -> None:
        content = encoded(samples.astype(np.complex64, copy=False), SAMPLE_FORMATS["cu8"])
        self._queue.append((content, piece))
        self._queued_bytes += len(content)
        self.sent += len(samples)

    def _dequeue(self) -> tuple[memoryview, Piece]:
        self._queued_bytes -= len(self._queue[0][0])
        return self._queue.popleft()

    def _undelivered(self) -> int:
        in_kernel = unacknowledged_in_socket(self._connection.fileno())
        waiting = -(-(self._queued_bytes + len(self._sending) + in_kernel) // _SAMPLE_BYTES)
        return min(waiting, self.sent - self.lost)  # the greeting is no sample


def _hertz(value: float) -> str:
    return with_prefix(value, "Hz", digits=10)
