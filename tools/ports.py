"""Loopback ports for tests and measurements that run side by side."""

import collections
import contextlib
import itertools
import os
import socket

# Below the range that the kernel gives to outgoing connections, so that none takes a port before its owner.
_RANGE = range(10_000, 32_000)
_MOST_CLAIMS = 128  # more than one test or run asks for

_ports = itertools.islice(itertools.cycle(_RANGE), os.getpid() * 7919 % len(_RANGE), None)
_claims: collections.deque[contextlib.ExitStack] = collections.deque()


def free_port() -> int:
    """A TCP port that no other process is given, though its owner may bind it only seconds later.

    The claim is a UDP socket of the same number, which every process sees and which leaves TCP free.
    """
    while True:
        address = "127.0.0.1", next(_ports)
        with contextlib.suppress(OSError), contextlib.ExitStack() as claim, socket.socket() as probe:
            claim.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(address)
            probe.bind(address)
            _claims.append(claim.pop_all())
            if len(_claims) > _MOST_CLAIMS:
                _claims.popleft().close()
            return address[1]


def free_endpoint() -> str:
    return f"tcp://127.0.0.1:{free_port()}"
