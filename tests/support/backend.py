"""Running the steps behind the beamformer, and whole outputs, on pieces of a signal."""

import itertools

import numpy as np
from hypothesis import strategies as st

from smstream.flow.outputs.recorder import Recorder
from smstream.flow.outputs.settings import OutputSettings
from smstream.stream.frame import Frame

AUTO = {"algorithm": "sm-cm-gsc", "look": 60.0}
"""What a frame from auto mode says of its beamformer."""

cuts = st.lists(st.sampled_from([0, 1, 2, 511, 513, 1000, 7001]), max_size=12)


def column(x):
    x = np.ascontiguousarray(x, np.complex64)
    return x if x.ndim == 2 else x[:, np.newaxis]


def run(step, x, sizes=()):
    """The whole output for ``x``, given in pieces of these sizes and then the rest."""
    pieces = np.split(column(x), list(itertools.accumulate(sizes)))
    return np.concatenate([*map(step.process, pieces), step.process(pieces[0][:0], last=True)])


def framed(x, size=5000, first_sample=0, **details):
    x = column(x)
    return [
        Frame(samples=x[start : start + size], first_sample=first_sample + start, **details)
        for start in range(0, len(x), size)
    ]


def record(output, frames, stopping=lambda: False, **settings):
    with Recorder(str(output), OutputSettings(**settings), stopping=stopping) as recorder:
        for frame in frames:
            recorder.write(frame)
    return recorder


def from_integers(content, dtype):
    parts = np.frombuffer(content, dtype).astype(np.float32)
    full = (np.iinfo(dtype).max - np.iinfo(dtype).min + 1) / 2
    return ((parts - 127.5) / 127.5 if dtype == "u1" else parts / full).view(np.complex64)
