"""Dask's own programs, on loopback."""

import contextlib
import subprocess
import sys


@contextlib.contextmanager
def dask(home, *arguments):
    quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    command = [sys.executable, "-m", "dask", *arguments, *quiet]
    with subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()
