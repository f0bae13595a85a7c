"""Parallel tests must never be given one port."""

import socket
import subprocess
import sys
from pathlib import Path

from tests.support.processes import PATIENCE_S
from tools.ports import free_port


def test_two_processes_that_search_from_the_same_port_get_different_ones():
    mine = [free_port() for _ in range(5)]
    script = (
        f"import itertools, tools.ports as p; p._ports = itertools.count({mine[0]})\n"
        "print(*(p.free_port() for _ in range(5)))"
    )
    root = Path(__file__).parents[2]
    output = subprocess.check_output([sys.executable, "-c", script], cwd=root, timeout=PATIENCE_S)
    theirs = set(map(int, output.split()))
    assert len(theirs) == 5
    assert theirs.isdisjoint(mine)
    socket.create_server(("127.0.0.1", mine[0])).close()
