"""Bytes that the kernel took from us and has not delivered. Where a system does not tell, they count as 0."""

import sys


def unread_in_pipe(descriptor: int) -> int:
    return _ask(descriptor, "FIONREAD")


def unacknowledged_in_socket(descriptor: int) -> int:
    return _ask(descriptor, "TIOCOUTQ")


def _ask(descriptor: int, request: str) -> int:
    try:
        import fcntl
        import termios

        return int.from_bytes(fcntl.ioctl(descriptor, getattr(termios, request), bytes(4)), sys.byteorder)
    except (ImportError, OSError):
        return 0
