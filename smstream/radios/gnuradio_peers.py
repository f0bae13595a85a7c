"""What has reached the flowgraphs that a ZeroMQ socket feeds.

ZeroMQ acknowledges nothing, but TCP does, and Linux tells how many bytes still await that.
"""

import os
import struct
import sys
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import recv_monitor_message

from smstream.stream.frame import Closing

_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
_REMEMBERED_BYTES = 64 * 2**20  # more than a kernel holds for one connection
_REMEMBERED_MESSAGES = 2**17


@dataclass
class _Connection:
    descriptor: int | None
    """Our own copy, which can still be asked once ZeroMQ has closed its."""
    greeted: bool = False

    @property
    def unacknowledged_bytes(self) -> int:
        if self.descriptor is not None:
            import fcntl
            import termios

            with suppress(OSError):
                return struct.unpack("i", fcntl.ioctl(self.descriptor, termios.TIOCOUTQ, bytes(4)))[0]
        return 0

    def close(self) -> None:
        if self.descriptor is not None:
            os.close(self.descriptor)


class Peers(Closing):
    """Call `follow` before each message. Give ZeroMQ one message at a time, as its queue cannot be seen."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self.arrivals = self.departures = 0
        self.lost = 0
        """Snapshots that were on their way to a peer when it left."""
        self._socket = socket
        self._events = socket.get_monitor_socket(_EVENTS)
        self._connections: dict[int, _Connection] = {}
        self._recent: deque[tuple[int, int]] = deque()
        """The bytes and snapshots of the latest messages."""
        self._recent_bytes = 0

    @property
    def unacknowledged_bytes(self) -> int:
        return max((each.unacknowledged_bytes for each in self._connections.values()), default=0)

    def note_sent(self, size: int, snapshots: int) -> None:
        self._recent.append((size, snapshots))
        self._recent_bytes += size
        while (
            self._recent_bytes - self._recent[0][0] > _REMEMBERED_BYTES
            or len(self._recent) > _REMEMBERED_MESSAGES
        ):
            self._recent_bytes -= self._recent.popleft()[0]

    def follow(self) -> None:
        while self._events.poll(0):
            message = recv_monitor_message(self._events)
            event, descriptor = message["event"], int(message["value"])
            if event == zmq.EVENT_ACCEPTED:
                self._connections[descriptor] = _Connection(_copy_of(descriptor))
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:  # it names no connection, so take the newest
                self.arrivals += 1
                for connection in [each for each in self._connections.values() if not each.greeted][-1:]:
                    connection.greeted = True
            elif gone := self._connections.pop(descriptor, None):
                if gone.greeted:
                    self.departures += 1
                    self.write_off(gone.unacknowledged_bytes)
                gone.close()

    def write_off(self, unacknowledged_bytes: int) -> None:
        """Count these bytes' messages as lost, and one more, since ZeroMQ may hold any part of the last."""
        if not (unacknowledged_bytes and self._recent):
            return
        unacknowledged_bytes += self._recent[-1][0]
        while unacknowledged_bytes > 0 and self._recent:
            size, snapshots = self._recent.pop()
            unacknowledged_bytes -= size
            self._recent_bytes -= size
            self.lost += snapshots

    def close(self) -> None:
        self._socket.disable_monitor()
        while self._connections:
            self._connections.popitem()[1].close()


def _copy_of(descriptor: int) -> int | None:
    with suppress(OSError):  # the peer has gone already
        return os.dup(descriptor) if sys.platform == "linux" else None
    return None
