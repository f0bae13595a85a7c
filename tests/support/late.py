"""A beamformer and frames that show where each sample went."""

import numpy as np

from smstream import ULA
from smstream.dsp.interface import RUNNING, Beamformer, Status
from smstream.stream.frame import Frame


class Late(Beamformer):
    """Puts out its first antenna, late. Its flag and bound tell which sample they belong to."""

    weights, status = np.complex64([1, 0]), Status(RUNNING)
    delay = 0

    def __init__(self, delay):
        super().__init__(ULA(2), 90)
        self.delay, self.lessons = delay, []
        self._line = np.full(delay, -1, np.complex64)

    def learn(self, x):
        self.lessons.append(x[:, 0].real.astype(int).tolist())

    def reset(self):
        pass

    def _process(self, snapshots, out):
        out.y[:], self._line = np.split(np.concatenate([self._line, snapshots[:, 0]]), [len(snapshots)])
        out.updated[:], out.gamma[:] = out.y.real % 2 == 1, out.y.real

    def _state_arrays(self):
        return {"line": self._line}


def counting(first, length, **fields):
    """Each sample is its own index, and its time in microseconds."""
    samples = np.arange(first, first + length).astype(np.complex64)[:, None].repeat(2, axis=1)
    return Frame(samples=samples, first_sample=first, rate_hz=1e6, time_ns=1000 * first, **fields)
