"""Running the real command in real processes.

They are forked from a server that has loaded the package. A test that changes how Python starts, or gives
any option of `subprocess.Popen` but ``cwd``, gets a new interpreter, as do the manual's commands.
"""

import contextlib
import itertools
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

COMMAND = [sys.executable, "-m", "smstream"]
PATIENCE_S = 120

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.warm"])


def _read_at_start():
    return {item for item in os.environ.items() if item[0].startswith(("PYTHON", "NUMBA", "LC_", "LANG"))}


_AT_START = _read_at_start()


def _can_fork(options):
    return options.keys() <= {"cwd"} and _read_at_start() == _AT_START


def _run_command(*order):
    from tests.support.warm import run_command

    run_command(*order)


class _Forked(_FORKS.Process):
    """With the members of `subprocess.Popen` that tests use."""

    returncode = _FORKS.Process.exitcode

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        assert self.exitcode is not None, "the command did not end"
        return self.exitcode

    def send_signal(self, number):
        if self.exitcode is None:
            os.kill(self.pid, number)


def is_listening(endpoint):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(endpoint.rpartition(":")[2]))) == 0


def wait_until(condition, what="the condition", timeout_s=PATIENCE_S):
    """Poll until ``condition()`` is true, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


def smstream(*arguments, status=0, **options):
    """Run the command to its end, and check its exit status and that it printed no traceback."""
    if _can_fork(options):
        with (
            tempfile.TemporaryDirectory() as folder,
            Started(arguments, Path(folder, "log"), **options) as run,
        ):
            result = subprocess.CompletedProcess(
                arguments, run.process.wait(PATIENCE_S), run.stdout, run.stderr
            )
    else:
        command = [*COMMAND, *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stdout + result.stderr
    return result


class Started:
    """The command, running in the background, with its output in files."""

    def __init__(self, arguments, log_stem, **options):
        self._logs = log_stem.with_suffix(".stdout"), log_stem.with_suffix(".stderr")
        words = list(map(str, arguments))
        with self._logs[0].open("wb") as stdout, self._logs[1].open("wb") as stderr:
            if _can_fork(options):
                order = words, options.get("cwd", Path.cwd()), dict(os.environ), self._logs
                self.process = _Forked(target=_run_command, args=order)
                self.process.start()
            else:
                streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
                self.process = subprocess.Popen([*COMMAND, *words], process_group=0, **streams, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            with contextlib.suppress(ProcessLookupError):  # it has yet to make its group
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.kill()
            self.process.wait()

    @property
    def stdout(self):
        return self._logs[0].read_text()

    @property
    def stderr(self):
        return self._logs[1].read_text()

    def wait_for(self, text):
        wait_until(lambda: text in self.stdout + self.stderr or self.process.poll() is not None, repr(text))
        assert text in self.stdout + self.stderr, self.stderr

    def finish(self, status=0, send=None):
        """Wait for the exit, after sending a signal if one is given."""
        if send is not None:
            self.process.send_signal(send)
        self.process.wait(PATIENCE_S)
        assert "Traceback" not in self.stderr, self.stderr
        assert self.process.returncode == status, self.stdout + self.stderr
        return self


@pytest.fixture
def start(tmp_path_factory):
    """``start("sink", ...)`` runs the command in the background until the test ends."""
    folder = tmp_path_factory.mktemp("logs")
    numbers = itertools.count()

    def launch(*arguments, **options):
        log_stem = folder / f"{next(numbers)}-{arguments[0]}"
        return running.enter_context(Started(arguments, log_stem, **options))

    with contextlib.ExitStack() as running:
        yield launch
