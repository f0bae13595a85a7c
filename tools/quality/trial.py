"""An input with its score, and auto mode run on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto.beam import Beam
from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.bounds import FixedBound
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.flow.beam.startup import LEARN_SNAPSHOTS
from smstream.sim.scores import output_sinr_db


class Trial(NamedTuple):
    x: Samples
    array: AntennaArray
    look_deg: float
    loss_db: Callable[[Complexes], Any]
    """Of an output as long as ``x``: one figure or an array of them, where less is better."""
    settled: int = 0
    """No output before this snapshot is scored."""

    def auto_loss_db(self, *, learns: bool = False) -> Any:
        """As on a stream, or after learning from the start, as ``smstream process`` does on a file."""
        beamformer = as_shipped(self.array, self.look_deg)
        if learns:
            beamformer.learn(self.x[:LEARN_SNAPSHOTS])
        y = without_delay(beamformer, beamformer.process(self.x).y)
        return self.loss_db(y) if np.isfinite(y).all() else np.inf


def as_shipped(array: AntennaArray, look: float | str) -> SMCMGSCBeamformer:
    """With the defaults of the commands."""
    return SMCMGSCBeamformer(array, look, taps="auto")


def without_delay(beamformer: SMCMGSCBeamformer, y: Samples) -> Samples:
    """All of its output so far, in step with the input, as the commands give it."""
    rest = beamformer.copy().process(np.zeros((beamformer.delay, len(beamformer.array)), np.complex64)).y
    return np.concatenate([y, rest])[beamformer.delay :]


def best_fixed_output(x: Samples, signal: Samples) -> Complexes:
    """Of the fixed weights that best fit the true signal."""
    snapshots = x.astype(complex)
    adjoint = snapshots.conj().T
    return snapshots @ np.linalg.lstsq(adjoint @ snapshots, adjoint @ signal, rcond=1e-14)[0]


def against_fixed_weights(x: Samples, signal: Samples, settled: int) -> Callable[[Complexes], float]:
    """The loss of an output from snapshot ``settled`` on, with one gain."""
    scored = signal[settled:]
    best_db = output_sinr_db(best_fixed_output(x[settled:], scored), scored)
    return lambda y: best_db - output_sinr_db(y[settled:], scored)


@contextmanager
def updates_off() -> Iterator[None]:
    """In here no snapshot leaves auto mode's bound, and only its windows change the weights."""
    set_bound, wide = Beam.set_bound, FixedBound(1e12).recursion()
    with (
        mock.patch.object(Beam, "set_bound", lambda beam, _=None: set_bound(beam, wide)),
        mock.patch("smstream.dsp.scene.scene.find_motion", return_value=None),
    ):
        yield
