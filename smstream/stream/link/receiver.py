"""The consuming end of a data link."""

import logging
import math
import time
import uuid
from pathlib import Path

import zmq

from smstream.errors import InputError
from smstream.stream.frame import Frame
from smstream.stream.link import wire
from smstream.stream.link.ports import Inlet
from smstream.stream.link.sample_count import Position, SampleCount
from smstream.stream.link.sockets import Client
from smstream.stream.link.wire import WINDOW_BYTES, WINDOW_FRAMES
from smstream.stream.notices import LongWait

_ASK_EVERY_S = 0.1

log = logging.getLogger(__name__)


class Receiver(Inlet):
    """Asks a producer for frames, through restarts of the producer and breaks of the connection."""

    def __init__(
        self, endpoint: str, name: str, keys: Path | None = None, resumed: Position | None = None
    ) -> None:
        self._link = Client(zmq.DEALER, endpoint, keys)
        self.wakers = (self._link.socket,)
        self.count = SampleCount(resumed)
        self._request = wire.Request(consumer=uuid.uuid4().hex, name=name, takes_bytes=True)
        self._decoder = wire.FrameDecoder()
        self._taken: wire.Numbered | None = None
        self._confirmed: wire.Numbered | None = None
        self._bad_when_confirmed = 0
        self._window_used = 0.0
        self._asked_at = -math.inf
        self._silence = LongWait()

    def take(self) -> Frame | None:
        # Asking again when idle is what greets a producer that starts late, or restarts.
        due = time.monotonic() - self._asked_at >= _ASK_EVERY_S
        if due:
            self._ask()
        parts = self._link.receive()
        if parts is None:
            if due:
                self._link.mend()
                self._silence.waiting(self._awaited())
            return None
        if len(parts) == 1 and not len(parts[0]):  # the producer checks that we are still here
            return None
        try:
            return self._accept(self._decoder.decode([part.buffer for part in parts]))
        except InputError as error:
            self._link.drop(error)
        except wire.RefusedError as error:
            raise wire.RefusedError(f"{self._link.endpoint} refused us: {error}") from None
        return None

    def allow_long_frames(self, allowed: bool) -> None:
        if allowed != self._request.takes_long_frames:
            self._request = self._request._replace(takes_long_frames=allowed)

    def confirm(self) -> None:
        self._confirmed, self._bad_when_confirmed = self._taken, self.bad_messages
        if self._taken:
            self._window_used += max(1 / WINDOW_FRAMES, self._taken.frame.samples.nbytes / WINDOW_BYTES)
        if self._window_used >= 0.5:  # one request for several frames, while the other half keeps us busy
            self._ask()

    def is_fed(self) -> bool:
        self._link.mend()
        return self._link.connected

    @property
    def bad_messages(self) -> int:
        return self._link.bad_messages.count

    def close(self) -> None:
        """Tell the producer how far we came, so that a successor gets the rest."""
        if not self._link.socket.closed:
            self._ask(leaving=True)
            if self._confirmed and not self._confirmed.frame.end:
                log.info(
                    "left the stream before its end, at sample %s", f"{self._confirmed.frame.next_sample:,}"
                )
        self._link.close()

    def _ask(self, leaving: bool = False) -> None:
        request = self._request._replace(leaving=leaving)
        if self._confirmed:
            unreadable = self.bad_messages - self._bad_when_confirmed  # asking for these again is no use
            request = request._replace(
                sender=self._confirmed.sender, next=self._confirmed.sequence + 1 + unreadable
            )
        self._link.send([wire.encode_request(request)])
        self._asked_at, self._window_used = time.monotonic(), 0.0

    def _accept(self, message: wire.Numbered) -> Frame | None:
        frame, last, follows = message.frame, self._taken, False
        if last and last.sender == message.sender:
            if message.sequence <= last.sequence:  # sent again after the connection broke
                return None
            if len(frame) and len(last.frame) and frame.channels != last.frame.channels:
                raise InputError(f"expected {last.frame.channels} channels, received {frame.channels}")
            follows = message.sequence == last.sequence + 1
        self._taken = message
        self._silence.over()
        if self.count.is_duplicate(frame):  # a live link offers a newcomer all that it still has
            self.confirm()
            return None
        return self.count.add(frame, link_intact=follows)

    def _awaited(self) -> str:
        if self._link.connected:
            return f"waiting for samples: {self._link.endpoint} is connected, but sends nothing"
        return f"waiting for a producer at {self._link.endpoint}; start the block that has it as --out"
