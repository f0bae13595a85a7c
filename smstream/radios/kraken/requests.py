"""Requests frames from Heimdall v1, and disconnects without killing it.

Its server dies of SIGPIPE if a client leaves with a request pending, as one nearly always is. A frame can
take minutes to fill, and we can be killed. So a second process shares the connection, and reads that frame.
"""

import socket
import subprocess
import sys
import threading
from contextlib import suppress

from smstream.array_types import Samples
from smstream.errors import is_posix
from smstream.protocols import heimdall2
from smstream.protocols.heimdall import HEADER_BYTES, MAX_PAYLOAD_BYTES, Header, parse_header
from smstream.radios.kraken.reader import peek, receive
from smstream.stream.frame import Closing

LONGEST_FRAME_S = 600

_DRAINER = """
import socket, sys
sys.stdin.read()
descriptor, patience_s, allowance = map(int, sys.argv[1:])
link = socket.socket(fileno=descriptor)
link.settimeout(patience_s)
link.shutdown(socket.SHUT_WR)
while allowance > 0 and (data := link.recv(2**20)):
    allowance -= len(data)
"""


class FrameRequests(Closing):
    """Heimdall compares each read with one word, so only one request may be pending at a time."""

    def __init__(self, data: socket.socket) -> None:
        self._data = data
        self._word = b"streaming"
        self._pending = False
        self._drainer = _start_drainer(data) if is_posix() else None

    def ask(self) -> None:
        self._pending = True
        self._data.sendall(self._word)
        self._word = b"IQDownload"

    def is_answered_by(self, magic: bytes) -> bool:
        """Whether the answer begins like this. A version 2 server needs no draining, and never stops."""
        start = peek(self._data, len(magic))
        self._pending = start != heimdall2.MAGIC
        return start == magic

    def take(self) -> tuple[Header, Samples]:
        """The frame that was asked for, with its payload as (channels, samples)."""
        header = parse_header(receive(self._data, HEADER_BYTES, between_frames=True).tobytes())
        payload = receive(self._data, header.payload_bytes)
        self._pending = False
        return header, payload.view("<c8").reshape(header.channels, header.length)

    def close(self) -> None:
        if not self._pending:
            with suppress(OSError):
                self._data.sendall(b"q")
        drainer, self._drainer = self._drainer, None
        if drainer:
            if not self._pending:
                drainer.kill()
            threading.Thread(target=drainer.communicate, daemon=True).start()  # the end of its input wakes it


def _start_drainer(data: socket.socket) -> subprocess.Popen[bytes]:
    arguments = data.fileno(), LONGEST_FRAME_S, HEADER_BYTES + MAX_PAYLOAD_BYTES + 1
    return subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _DRAINER, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[data.fileno()],
        start_new_session=True,
    )
