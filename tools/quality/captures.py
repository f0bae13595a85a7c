"""Trials on mixtures of real captures, from a 9-element line of RTL-SDR receivers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io

from smstream.array_types import Samples
from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.spatial.geometry import ULA
from smstream.sim.scores import capture_reference, segment_score_db, wiener_bound_db

LOOKS = {118: 60, 105: 60, 92: 60, 119: 65, 101: 105, 75: 105, 117: 120}
PAIRS = [(118, 101), (101, 105), (117, 92), (75, 119), (119, 75)]


class Scores(NamedTuple):
    wiener_bound: float
    smstream: float
    delay_and_sum: float


def load(folder: Path, number: int) -> Samples:
    return np.ascontiguousarray(scipy.io.loadmat(folder / f"signal{number}.mat")["X"])


def mix(wanted: Samples, other: Samples, excess_db: float) -> Samples:
    """The sum, with ``other`` this far above ``wanted`` in total power."""
    return wanted + other * np.float32(
        np.linalg.norm(wanted) / np.linalg.norm(other) * 10 ** (excess_db / 20)
    )


def mixture_trial(folder: Path, wanted: int, other: int, excess_db: float) -> Scores:
    clean = load(folder, wanted)
    x, reference = mix(clean, load(folder, other), excess_db), capture_reference(clean)
    array = ULA(x.shape[1])
    outputs = SMCMGSCBeamformer(array, LOOKS[wanted]).process(x).y, x @ array.steering(LOOKS[wanted]).conj()
    return Scores(wiener_bound_db(x, reference), *(segment_score_db(y, reference) for y in outputs))
