"""What auto mode is compared with: delay-and-sum, and MVDR at many settings."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.compiled.kernels import HUGE_POWER

from .trial import Trial

BLOCKS = (32, 256, 1024, 16_384)
LOADINGS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 3, 10)
"""Multiples of the mean channel power, as `MVDRBeamformer` takes them."""
SETTINGS = tuple(product(BLOCKS, LOADINGS))


class Rivals(NamedTuple):
    """Their losses in one trial."""

    delay_and_sum: Any
    mvdr: Reals
    """For each of `SETTINGS`, along the first axis."""

    def part(self, index: int) -> "Rivals":
        """Where a trial has several scores, one of them."""
        return Rivals(self.delay_and_sum[index], self.mvdr[:, index])


def rivals_in(trial: Trial) -> Rivals:
    steering = trial.array.steering(trial.look_deg)
    with np.errstate(all="ignore"):
        is_good = np.sum(np.abs(trial.x) ** 2, axis=1, keepdims=True) < HUGE_POWER
    x = np.where(is_good, trial.x, 0).astype(complex)
    mvdr = [trial.loss_db(y) for block in BLOCKS for y in mvdr_outputs(x, steering, block, trial.settled)]
    return Rivals(trial.loss_db(x @ steering.conj()), np.array(mvdr))


def best_setting(runs: Sequence[Rivals]) -> int:
    """The index in `SETTINGS` with the least median loss."""
    return int(np.median([run.mvdr for run in runs], axis=0).argmin())


def mvdr_outputs(x: Complexes, steering: Complexes, block: int, settled: int = 0) -> Complexes:
    """(loadings, n) what `MVDRBeamformer` gives from snapshot ``settled`` on. Earlier blocks may be zero."""
    n, m = x.shape
    first, last = max(settled // block, 1), (n - 1) // block
    y = np.zeros((len(LOADINGS), n), complex)
    y[:, :block] = x[:block] @ steering.conj()
    if first <= last:
        weights = _weights(x[(first - 1) * block : last * block].reshape(-1, block, m), steering).conj()
        whole = weights[:-1] @ x[first * block : last * block].reshape(-1, block, m).swapaxes(1, 2)
        y[:, first * block : last * block] = whole.swapaxes(0, 1).reshape(len(y), -1)
        y[:, last * block :] = weights[-1] @ x[last * block :].T
    return y


def final_mvdr_weights(x: Samples, steering: Complexes) -> Iterator[Complexes]:
    """For each of `SETTINGS`, the weights in force after ``x``, which holds a block of each size."""
    for block in BLOCKS:
        stop = len(x) // block * block
        yield from _weights(x[np.newaxis, stop - block : stop].astype(complex), steering)[0]


def _weights(blocks: Complexes, steering: Complexes) -> Complexes:
    """(blocks, loadings, m) from (blocks, n, m). With n < m, Woodbury's identity makes the system smaller."""
    _, n, m = blocks.shape
    columns, conjugate = blocks.swapaxes(1, 2), blocks.conj()
    gram, known = (conjugate @ columns, conjugate @ steering) if n < m else (columns @ conjugate, steering)
    known = np.broadcast_to(known, gram.shape[:2])[..., np.newaxis]
    diagonal = np.einsum("kii->ki", gram)
    powers = diagonal.real.copy()
    mean_power = np.maximum(powers.sum(axis=1, keepdims=True) / m, 1e-200)
    directions = np.empty((len(blocks), len(LOADINGS), m), complex)
    for k, loading in enumerate(LOADINGS):
        diagonal[:] = powers + loading * mean_power
        solved = np.linalg.solve(gram, known)
        directions[:, k] = steering - (columns @ solved)[..., 0] if n < m else solved[..., 0]
    return directions / (directions @ steering.conj())[..., np.newaxis]
