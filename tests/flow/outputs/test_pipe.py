import os
import pty
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from smstream.errors import OutputError
from smstream.flow.outputs.kernel_queues import unread_in_pipe
from smstream.flow.outputs.recorder import Recorder
from smstream.flow.outputs.settings import OutputSettings
from tests.support.backend import column, framed, record
from tests.support.captures import tone
from tests.support.processes import COMMAND, PATIENCE_S, wait_until

X = column(tone(100_000, 0.013))
SCENE = "channels = 4\nrate = 1e5\n{length}\n[[emitter]]\nangle = 60\n"


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


def process(folder, *more, length="", **options):
    (folder / "scene.toml").write_text(SCENE.format(length=length))
    command = [
        *COMMAND,
        "process",
        folder / "scene.toml",
        "--look",
        "60",
        "--algorithm",
        "delay-and-sum",
        *more,
    ]
    return subprocess.Popen(command, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options)


def test_a_named_pipe_gets_what_a_file_would_and_stays_a_pipe(fifo, tmp_path):
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(record, fifo, framed(X, rate_hz=1e5), output_format="ci16", output_rate=48e3)
        content = fifo.read_bytes()
    record(tmp_path / "x.cs16", framed(X, rate_hz=1e5), output_rate=48e3)
    assert content == (tmp_path / "x.cs16").read_bytes()
    assert (writing.result().lost, fifo.is_fifo()) == (0, True)


@pytest.mark.parametrize(("output_rate", "factor"), [(None, 1), (5e4, 2)])
def test_what_the_reader_did_not_take_is_lost_exactly(fifo, output_rate, factor):
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(record, fifo, framed(X, rate_hz=1e5), output_rate=output_rate)
        with fifo.open("rb", buffering=0) as reader:
            taken = len(reader.read(8 * 300)) // 8
    recorder = writing.result()
    assert (recorder.lost, recorder.is_finished, recorder.fault) == (len(X) - factor * taken, True, "")


def test_with_no_reader_a_stop_counts_all_as_lost(fifo):
    assert record(fifo, framed(X), stopping=lambda: True).lost == len(X)


def test_the_reader_cannot_be_told_of_another_channel_count():
    with Recorder(os.devnull, OutputSettings(), stopping=lambda: False) as recorder:
        recorder.write(framed(X)[0])
        with pytest.raises(OutputError, match="from 1 to 2 channels"):
            recorder.write(framed(np.ones((5, 2)), first_sample=5000)[0])


def test_a_pipe_takes_no_header(tmp_path):
    os.mkfifo(tmp_path / "x.wav")
    with pytest.raises(OutputError, match="bare samples"):
        record(tmp_path / "x.wav", [])


def test_standard_output_carries_samples_alone(tmp_path):
    samples, messages = process(tmp_path, "-o", "-", length="length = 50_000").communicate(timeout=PATIENCE_S)
    process(tmp_path, "-o", tmp_path / "x.cf32", length="length = 50_000").communicate(timeout=PATIENCE_S)
    assert samples == (tmp_path / "x.cf32").read_bytes()
    assert b"50,000 samples received, 0 lost" in messages


def test_a_reader_that_leaves_ends_an_endless_run_quietly(tmp_path):
    with process(tmp_path, "-o", "-", bufsize=0) as run:
        taken = len(run.stdout.read(800)) // 8
        run.stdout.close()
        messages = run.stderr.read().decode()
    assert run.returncode == 0
    assert f"{taken} samples received" in messages
    assert not re.search("error|warning|Traceback|Broken", messages), messages


def test_ctrl_c_ends_a_run_whose_reader_has_stalled(tmp_path):
    with process(tmp_path, "-o", "-") as run:
        wait_until(lambda: unread_in_pipe(run.stdout.fileno()))
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE_S) == 0
        assert f"{len(run.stdout.read()) // 8:,} samples received" in run.stderr.read().decode()


def test_samples_never_go_to_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    with os.fdopen(ours), os.fdopen(theirs) as terminal, process(tmp_path, "-o", "-", stdout=terminal) as run:
        assert b"is a terminal" in run.stderr.read()
    assert run.returncode == 1
