"""Reading from live inputs, and running real GNU Radio flowgraphs."""

import ast
import os
import subprocess
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support.environment import require
from tests.support.processes import PATIENCE_S

SYSTEM_PYTHON = Path(os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3"))

_PRELUDE = """
import sys, time
import numpy as np, pmt
from gnuradio import blocks, gr, zeromq

top = gr.top_block()

def pattern(length, channels):
    return (np.arange(1, channels + 1) + 1j * np.arange(length)[:, None]).astype(np.complex64)

def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("test")))

def tags_of(sink):
    return [(each.offset, str(each.key), pmt.to_python(each.value)) for each in sink.tags()]

def wait_for_items(block, count):
    while block.nitems_read(0) < count:
        time.sleep(0.01)
"""


def pattern(length, channels=4, start=0):
    """Channel c at sample n is (c + 1) + jn, so that any mix-up shows."""
    return (np.arange(1, channels + 1) + 1j * np.arange(start, start + length)[:, None]).astype(np.complex64)


def joined(frames):
    return np.concatenate([frame.samples for frame in frames])


def breaks(frames):
    """The index of the first sample after each gap."""
    return [frame.first_sample for frame in frames if frame.gap]


def read_until(stream, enough):
    """Frames from a live reader's iterator, until ``enough(frames)``."""
    frames, deadline = [], time.monotonic() + PATIENCE_S
    while not enough(frames):
        assert time.monotonic() < deadline, f"timed out with {sum(map(len, frames))} samples"
        if (frame := next(stream)) is not None:
            frames.append(frame)
    return frames


def read(stream, samples):
    return read_until(stream, lambda frames: sum(map(len, frames)) >= samples)


@pytest.fixture
def flowgraph(tmp_path):
    """``flowgraph(script)`` runs a script under GNU Radio's Python, with a home of its own."""
    require(SYSTEM_PYTHON.with_name("grcc").exists(), "gnuradio")
    started = []

    def launch(script, python=SYSTEM_PYTHON):
        command = [python, "-c", _PRELUDE + textwrap.dedent(script)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        started.append(
            subprocess.Popen(command, env=os.environ | {"HOME": str(tmp_path)}, cwd=tmp_path, **pipes)
        )
        return started[-1]

    yield launch
    for process in started:
        with process:
            process.kill()


def result_of(process):
    """The Python value on the last line that a flowgraph prints."""
    output = process.communicate(timeout=PATIENCE_S)[0]
    assert process.returncode == 0, output
    return ast.literal_eval(output.splitlines()[-1])
