"""Other ways to read the paper's set-up, tried in search of its update rates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.beamformers.solutions import blocking_matrix
from smstream.dsp.bounds import PDB
from smstream.sim.paper_model import PAPER_ELEMENTS, paper_scene
from smstream.sim.synthesis import synthesize

from .trials import BOUNDS, Results, random_angles

NOISE = 10**-1.5


class Reading(NamedTuple):
    noise: float = NOISE
    told_noise: float = NOISE
    """The σ² that the bound is given."""
    length: int = 1000
    counted_from: int = 0
    average: Callable[..., Any] = np.mean
    apart_deg: float = 0.0
    blocking: str = "css"
    first_weight: float = 1.0
    rho: float = 0.98


READINGS = {
    "As printed (the default)": Reading(),
    "Noise: half of what the bound is told": Reading(noise=NOISE / 2),
    "Noise: σ² in each of I and Q": Reading(noise=2 * NOISE),
    "Noise: 15 dB is per antenna": Reading(noise=NOISE / PAPER_ELEMENTS, told_noise=NOISE / PAPER_ELEMENTS),
    "Noise: bound told 2σ², or λ outside the root": Reading(told_noise=2 * NOISE),
    "Noise: bound told σ for σ²": Reading(told_noise=NOISE**0.5),
    "Length: 500 snapshots": Reading(length=500),
    "Length: 5000 snapshots": Reading(length=5000),
    "Average: last 500 snapshots only": Reading(counted_from=500),
    "Average: median over runs": Reading(average=np.median),
    "Average: only runs with a clear main lobe": Reading(apart_deg=8),
    "Start: auxiliary weights zero": Reading(first_weight=0),
    "Start: [1, 0, ...] with an SVD blocking matrix": Reading(blocking="svd"),
    "ρ weights the old value": Reading(rho=0.02),
}


def update_rates(seed: int) -> Results:
    """One run of six users under each reading: the update rate with each of `BOUNDS`."""
    return {(name, "rate"): np.array(_rates(reading, seed)) for name, reading in READINGS.items()}


def _rates(reading: Reading, seed: int) -> list[float]:
    angles = random_angles(6, seed, reading.apart_deg)
    scene = paper_scene(angles, -10 * np.log10(reading.noise), length=reading.length, seed=seed)
    x = synthesize(scene).x
    start = (
        -reading.first_weight
        * blocking_matrix(scene.antennas.steering(angles[0]), reading.blocking)[0].conj()
    )
    rates = []
    for bound in BOUNDS.values():
        beamformer = SMCMGSCBeamformer(
            scene.antennas,
            angles[0],
            mode="paper",
            bound=replace(bound, rho=reading.rho) if isinstance(bound, PDB) else bound,
            noise_power=reading.told_noise,
            initial_weights=start,
        )
        rates.append(beamformer.process(x).updated[reading.counted_from :].mean())
    return rates
