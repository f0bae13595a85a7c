"""Trials on real captures: a line of nine RTL-SDRs, tones on an RFSoC, and Wi-Fi on a USRP."""

from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np
import scipy.io

from smstream.array_types import Complexes, Samples
from smstream.dsp.spatial.geometry import ULA
from smstream.sim.scores import (
    SETTLING,
    capture_reference,
    segment_score_db,
    segment_sinrs_db,
    wiener_bound_db,
)

from .trial import Trial

NUMBERS = (66, 68, 70, 72, 74, 75, 84, 92, 96, 98, 101, 105, 117, 118, 119, 122, 124, 128, 134, 139)
PAIRS = [(118, 101), (101, 105), (117, 92), (75, 119), (119, 75)]
TONES_DEG = (-20, 0, 20, 30, 40, 60)
"""From broadside."""

_WIFI_DEG = 117


def label_deg(number: int) -> int:
    return 60 + 5 * ((number - 1) % 13)


LOOKS = {number: label_deg(number) for number in (118, 105, 92, 119, 101, 75, 117)}


def load(folder: Path, number: int) -> Samples:
    return np.ascontiguousarray(scipy.io.loadmat(folder / f"signal{number}.mat")["X"])


def mix(wanted: Samples, other: Samples, excess_db: float) -> Samples:
    """The sum, with ``other`` this far above ``wanted`` in total power."""
    return wanted + other * np.float32(
        np.linalg.norm(wanted) / np.linalg.norm(other) * 10 ** (excess_db / 20)
    )


def mixture_trial(
    folder: Path, wanted: int, other: int, excess_db: float, roll: int = 0
) -> tuple[Trial, float]:
    """The trial, and the Wiener bound that its loss is counted from."""
    clean = load(folder, wanted)
    x, reference = mix(clean, np.roll(load(folder, other), roll, axis=0), excess_db), capture_reference(clean)
    bound_db = wiener_bound_db(x, reference)

    def loss_db(y: Complexes) -> float:
        return bound_db - segment_score_db(y, reference)

    return Trial(x, ULA(x.shape[1]), label_deg(wanted), loss_db, SETTLING), bound_db


def random_pairs(count: int, seed: int) -> Iterator[tuple[int, int, float, int]]:
    """Arguments of `mixture_trial`: different pairs at least 20° apart, at 0 and 10 dB in turn."""
    rng = np.random.default_rng(seed)
    pairs = [(a, b) for a, b in permutations(NUMBERS, 2) if abs(label_deg(a) - label_deg(b)) >= 20]
    for k, (wanted, other) in enumerate(rng.permutation(pairs)[:count].tolist()):
        yield wanted, other, 10 * (k % 2), int(rng.integers(2000, 20_000))


def lone_trials(folder: Path) -> dict[str, list[Trial]]:
    """One emitter at its label. The loss is minus the score against its principal component."""
    tones = {90 + deg: scipy.io.loadmat(folder / f"tones/at_{deg}.mat")["rawData"] for deg in TONES_DEG}
    packets = scipy.io.loadmat(folder / "wifi/samples.mat")["samples"].transpose(2, 0, 1)
    packet = packets.shape[1]
    return {
        "QPSK on nine RTL-SDRs": [_lone(load(folder, k), label_deg(k), SETTLING) for k in NUMBERS],
        "A tone on an RFSoC": [_lone(x, look_deg, len(x) // 4) for look_deg, x in tones.items()],
        "Wi-Fi indoors": [_lone(np.concatenate(packets), _WIFI_DEG, 6 * packet, packet)],
    }


def misaimed(trial: Trial, error_deg: float) -> Trial:
    """A lone emitter that is no longer wanted, so the loss is its score."""
    return trial._replace(look_deg=trial.look_deg + error_deg, loss_db=lambda y: -trial.loss_db(y))


def _lone(capture: Complexes, look_deg: float, settled: int, segment: int | None = None) -> Trial:
    x = np.ascontiguousarray(capture, np.complex64)
    reference = capture_reference(x)[settled:]

    def loss_db(y: Complexes) -> float:
        return -float(segment_sinrs_db(y[settled:], reference, segment or len(reference)).mean())

    return Trial(x, ULA(x.shape[1]), look_deg, loss_db, settled)
