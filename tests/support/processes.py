"""Running the real command in real processes."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest

COMMAND = [sys.executable, "-m", "smstream"]
PATIENCE_S = 120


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
    command = [*COMMAND, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stdout + result.stderr
    return result


class Started:
    """The command, running in the background, with its output in files."""

    def __init__(self, arguments, log_stem, **options):
        self._logs = log_stem.with_suffix(".stdout"), log_stem.with_suffix(".stderr")
        with self._logs[0].open("wb") as stdout, self._logs[1].open("wb") as stderr:
            command = [*COMMAND, *map(str, arguments)]
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, process_group=0, **options
            )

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
    started = []

    def launch(*arguments, **options):
        started.append(Started(arguments, folder / f"{len(started)}-{arguments[0]}", **options))
        return started[-1]

    yield launch
    for command in started:
        if command.process.poll() is None:
            os.killpg(command.process.pid, signal.SIGKILL)
            command.process.wait()
