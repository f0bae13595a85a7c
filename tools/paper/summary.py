"""From runs to the averages that both figures and tables show."""

from typing import NamedTuple

from smstream.array_types import Reals
from smstream.dsp.decibels import decibels
from smstream.sim.printed_theory import PrintedTheory, printed_theory
from smstream.sim.steady_state import SteadyState, predict_steady_state

from .trials import BOUNDS, MSE_POINTS, SNRS_DB, Results, theory_scene

Study = dict[str, Results]
"""All runs, by experiment."""


def mean_sinr_db(results: Results, name: str) -> Reals:
    """At each checkpoint. The mean over runs is of power ratios."""
    return decibels(results[name, "sinr"].mean(axis=0))


class Comparison(NamedTuple):
    snr_db: float
    simulated: SteadyState
    derived: SteadyState
    printed: PrintedTheory


def compare_with_theory(study: Study, bound: str) -> list[Comparison]:
    """For each SNR, taking the second half of the runs as their steady state."""
    mse, rate, gamma = (
        study[bound][bound, measure][..., MSE_POINTS // 2 :].mean(axis=(0, 2))
        for measure in ("mse", "rate", "gamma")
    )
    scenes = [theory_scene(bound, snr_db) for snr_db in SNRS_DB]
    return [
        Comparison(
            SNRS_DB[k],
            SteadyState(mse[k], rate[k], gamma[k]),
            predict_steady_state(scene, BOUNDS[bound]),
            printed_theory(scene, BOUNDS[bound]),
        )
        for k, scene in enumerate(scenes)
    ]
