"""What auto mode tells of its work."""

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.character import FAINT
from smstream.dsp.auto.estimate import FALLBACK, LOCKED, NO_SIGNAL, Emitters, Estimate
from smstream.dsp.choice.bearings import POINTING_DEG
from smstream.dsp.choice.ranking import Aim
from smstream.dsp.interface import EmitterStatus, Status
from smstream.dsp.separation.components import sinr_db_of


def status_of(estimate: Estimate, aim: Aim, weights: Complexes, state: str) -> Status:
    """``weights`` are those in use, which are not the estimate's while they are frozen."""
    emitters, advice = _listed(estimate.emitters), _advice(estimate, aim)
    if state not in (LOCKED, FALLBACK):
        return Status(state, emitters=emitters, advice=advice)
    if estimate.state == NO_SIGNAL:  # it has come back since the last window
        signal = abs(np.vdot(weights, estimate.steering)) ** 2
        total = signal + estimate.power_of(weights)
    else:
        power = estimate.power_of(estimate.settled)
        share = abs(np.vdot(weights, estimate.covariance @ estimate.settled)) ** 2 / power**2
        signal = share * max(1 - estimate.noise_share, 1e-3)  # while it is on
        total = signal + estimate.power_of(weights) - share * (power - estimate.noise_share)
    # The weakest source of a full array is its own noise floor, and a Gaussian one shows no other.
    is_unknown = state == FALLBACK and estimate.noise_share > FAINT and len(emitters) >= len(weights) - 1
    sinr_db = None if is_unknown else sinr_db_of(1 - signal / total)
    return Status(state, sinr_db, estimate.direction_deg, emitters=emitters, advice=advice)


def _listed(emitters: Emitters) -> tuple[EmitterStatus, ...]:
    powers_db = 10 * np.log10(np.mean(np.abs(emitters.steering[: emitters.size]) ** 2, axis=1))
    return tuple(
        EmitterStatus(float(emitters.directions_deg[k]), float(power_db), k == emitters.chosen, k + 1)
        for k, power_db in enumerate(powers_db)
    )


def _advice(estimate: Estimate, aim: Aim) -> tuple[str, ...]:
    emitters, waves, advice = estimate.emitters, aim.waves, []
    if estimate.state == NO_SIGNAL and not estimate.has_heard:
        named = [
            any(waves.apart_deg(direction, null) <= waves.slack_deg for null in aim.null_deg)
            for direction in emitters.directions_deg[: emitters.size]
        ]
        if unnamed := [
            d for d, is_named in zip(emitters.directions_deg, named, strict=False) if not is_named
        ]:
            nearest = min(unnamed, key=lambda direction: waves.apart_deg(direction, aim.look_deg))
            which = "the only emitter" if emitters.size == 1 else "the nearest emitter"
            advice.append(
                f"nothing comes from {aim.look_deg:g}°, and {which}, at {nearest:.0f}°, is being nulled; "
                f"if that is your signal, look at {nearest:.0f} or calibrate the array"
            )
    if estimate.state in (LOCKED, FALLBACK):
        if (off := waves.apart_deg(estimate.direction_deg, aim.look_deg)) > POINTING_DEG + 0.5:
            advice.append(
                f"the signal is at {estimate.direction_deg:.0f}°, {off:.0f}° from the look angle; "
                "if it is the wrong one, null that angle"
            )
        if emitters.alike:
            advice.append(
                "only its direction tells the signal from another noise-like emitter; "
                "calibrate the array for a deeper null"
            )
    return tuple(advice)
