"""One seeded run of each experiment, on the product's own beamformers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smstream.array_types import Integers, Reals
from smstream.dsp.beamformers.classical import MVDRBeamformer
from smstream.dsp.beamformers.gradient import CMGSCBeamformer, MVGSCBeamformer
from smstream.dsp.beamformers.sm_cm_dfp import SMCMDFPBeamformer
from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.bounds import PDB, PIDB, Bound, FixedBound
from smstream.dsp.decibels import power_ratio
from smstream.dsp.interface import Beamformer
from smstream.sim.paper_model import paper_scene, paper_user
from smstream.sim.scene import Scene
from smstream.sim.scores import optimum_sinr_db, weights_sinr
from smstream.sim.synthesis import synthesize

Results = dict[tuple[str, str], Reals]
"""Arrays by (contender, measure). Gathered over runs, each gains a first axis."""

OPTIMUM, DEFAULT, MVDR = "Optimum (MVDR)", "Auto mode", "Block MVDR"
BOUNDS: dict[str, Bound] = {
    **{f"fixed {gamma}": FixedBound(gamma) for gamma in (0.1, 0.6, 0.8)},
    "PDB": PDB(),
    "PIDB": PIDB(),
}
ENTRY = 1000
JAMMER_START = 17_000
SNRS_DB = (10, 15, 20, 25, 30)
SEPARATED_USERS = {"PIDB": (70, 40, 115), "PDB": (70, 40, 115, 140)}
MSE_POINTS = 100


def make(name: str, scene: Scene) -> Beamformer:
    """The contender of this name, with the paper's parameters."""
    array, look = scene.antennas, scene.wanted.angle
    structure, _, bound = name.partition(", ")
    if structure == "SM-CM-GSC":
        return SMCMGSCBeamformer(
            array, look, mode="paper", bound=BOUNDS[bound], noise_power=scene.noise_power
        )
    if structure == "SM-CM-DFP":
        return SMCMDFPBeamformer(array, look, bound=BOUNDS[bound], noise_power=scene.noise_power)
    classes = {
        "CM-GSC": CMGSCBeamformer,
        "MV-GSC": MVGSCBeamformer,
        MVDR: MVDRBeamformer,
        DEFAULT: SMCMGSCBeamformer,
    }
    return classes[name](array, look)


def gsc(*bounds: str) -> list[str]:
    return [f"SM-CM-GSC, {bound}" for bound in bounds]


def dfp(*bounds: str) -> list[str]:
    return [f"SM-CM-DFP, {bound}" for bound in bounds]


def random_angles(users: int, seed: int, apart_deg: float = 0.0) -> list[float]:
    """Uniform from 0 to 180 degrees. ``apart_deg`` holds the rest that far from the first, at broadside."""
    rng = np.random.default_rng([users, seed])
    while True:
        angles = rng.uniform(0, 180, users)
        # A half-wavelength line sees cos θ modulo 2.
        distances = np.abs((np.cos(np.deg2rad(angles[1:])) - np.cos(np.deg2rad(angles[0])) + 1) % 2 - 1)
        if distances.min() >= np.sin(np.deg2rad(apart_deg)):
            return angles.tolist()


def equal_users(users: int, seed: int) -> Scene:
    return paper_scene(random_angles(users, seed), seed=seed)


def entering_users(seed: int) -> Scene:
    """Four users, then three more. One interferer of each group is 3 dB stronger."""
    users = [
        paper_user(angle, above_db=3 * (k in (1, 4)), start=ENTRY * (k >= 4))
        for k, angle in enumerate(random_angles(7, seed))
    ]
    return replace(paper_scene([], seed=seed), emitters=tuple(users))


def late_jammer(seed: int) -> Scene:
    """Three users, then a noise jammer 30 dB stronger, all outside the wanted user's main lobe."""
    *angles, jammer_angle = random_angles(4, seed, apart_deg=8)
    scene = paper_scene(angles, seed=seed)
    jammer = replace(paper_user(jammer_angle, above_db=30, start=JAMMER_START), waveform="noise")
    return replace(scene, emitters=(*scene.emitters, jammer))


class Race(NamedTuple):
    """Contenders on the same snapshots, with their weights judged at checkpoints."""

    scene: Callable[[int], Scene]
    contenders: Sequence[str]
    checkpoints: Integers
    """Counts of snapshots taken, rising from 0."""

    def run(self, seed: int) -> Results:
        scene = replace(self.scene(seed), length=int(self.checkpoints[-1]))
        pieces = np.split(synthesize(scene).x, self.checkpoints[:-1])
        weights = np.empty((len(self.contenders), len(pieces), scene.channels), complex)
        results: Results = {}
        for name, history in zip(self.contenders, weights, strict=True):
            beamformer, updates = make(name, scene), 0
            for k, piece in enumerate(pieces):
                updates += int(np.count_nonzero(beamformer.process(piece).updated))
                history[k] = beamformer.weights
            results[name, "rate"] = np.array(updates / self.checkpoints[-1])
        sinrs = np.empty((len(weights) + 1, len(pieces)))
        for change in sorted({emitter.start for emitter in scene.emitters}):
            since = self.checkpoints >= change
            sinrs[:-1, since] = weights_sinr(scene, weights[:, since], change)
            sinrs[-1, since] = power_ratio(optimum_sinr_db(scene, change))
        return results | {
            (name, "sinr"): row for name, row in zip([*self.contenders, OPTIMUM], sinrs, strict=True)
        }


COMPARED = [*gsc("PIDB", "PDB", "fixed 0.6"), "CM-GSC", "MV-GSC", DEFAULT]
RACES = {
    "q = 6": Race(
        partial(equal_users, 6),
        [*COMPARED, *gsc("fixed 0.1", "fixed 0.8"), *dfp("PIDB", "PDB", "fixed 0.6")],
        np.arange(0, 1001, 20),
    ),
    "q = 9": Race(partial(equal_users, 9), COMPARED, np.arange(0, 1001, 20)),
    "Users enter": Race(entering_users, COMPARED, np.union1d(np.arange(0, 2 * ENTRY + 1, 25), [ENTRY - 1])),
    "Long run": Race(
        partial(equal_users, 6),
        [*gsc("PIDB"), "CM-GSC", "MV-GSC", MVDR, DEFAULT],
        np.r_[0, np.rint(2 ** np.arange(4, 15.1, 0.25)).astype(int)],
    ),
    "Jammer": Race(late_jammer, [*gsc("PIDB"), MVDR, DEFAULT], np.r_[0, JAMMER_START + 2 ** np.arange(13)]),
}


def theory_scene(bound: str, snr_db: float, seed: int = 0) -> Scene:
    """Long enough to settle: the slowest modes are driven by the noise, so they take a time ∝ SNR."""
    length = MSE_POINTS * round(max(8000, 60 * power_ratio(snr_db)) / MSE_POINTS)
    return paper_scene(SEPARATED_USERS[bound], snr_db, length=length, seed=seed)


def learning_curves(bound: str, seed: int) -> Results:
    """The MSE, update rate and bound over `MSE_POINTS` equal stretches of a run, for each SNR."""
    curves = []
    for snr_db in SNRS_DB:
        scene = theory_scene(bound, snr_db, seed)
        x, signal = synthesize(scene)
        y, updated, gamma = make(gsc(bound)[0], scene).process(x)
        curves.append(np.reshape([np.abs(y - signal) ** 2, updated, gamma], (3, MSE_POINTS, -1)).mean(axis=2))
    return {(bound, measure): np.array(curves)[:, k] for k, measure in enumerate(("mse", "rate", "gamma"))}
