"""Asking Heimdall v1 for frames, and leaving in a way that it survives.

Its server dies of SIGPIPE if a client goes while a frame is owed, and one nearly always is. A frame can take
minutes to fill, and we can be killed. So a second process holds the connection too, and takes that frame.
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

_KEEPER = """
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
    """Heimdall compares each read with one word, so a request is sent only when it waits for one."""

    def __init__(self, data: socket.socket) -> None:
        self._data = data
        self._word = b"streaming"
        self._owed = False
        self._keeper = _start_keeper(data) if is_posix() else None

    def ask(self) -> None:
        self._owed = True
        self._data.sendall(self._word)
        self._word = b"IQDownload"

    def is_answered_by(self, magic: bytes) -> bool:
        """Whether the answer begins like this. Version 2 owes us nothing, and would never stop sending."""
        start = peek(self._data, len(magic))
        self._owed = start != heimdall2.MAGIC
        return start == magic

    def take(self) -> tuple[Header, Samples]:
        """The frame that was asked for, with its payload as (channels, samples)."""
        header = parse_header(receive(self._data, HEADER_BYTES, between_frames=True).tobytes())
        payload = receive(self._data, header.payload_bytes)
        self._owed = False
        return header, payload.view("<c8").reshape(header.channels, header.length)

    def close(self) -> None:
        if not self._owed:
            with suppress(OSError):
                self._data.sendall(b"q")
        keeper, self._keeper = self._keeper, None
        if keeper:
            if not self._owed:
                keeper.kill()
            threading.Thread(target=keeper.communicate, daemon=True).start()  # the end of its input wakes it


def _start_keeper(data: socket.socket) -> subprocess.Popen[bytes]:
    arguments = data.fileno(), LONGEST_FRAME_S, HEADER_BYTES + MAX_PAYLOAD_BYTES + 1
    return subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _KEEPER, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[data.fileno()],
        start_new_session=True,
    )
