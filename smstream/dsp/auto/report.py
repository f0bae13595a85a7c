"""What auto mode tells of its work."""

from typing import NamedTuple

import numpy as np

from smstream.dsp.auto.beam import Beam
from smstream.dsp.auto.combiner import Combiner
from smstream.dsp.choice.bearings import POINTING_DEG
from smstream.dsp.choice.ranking import Aim, Candidate, Choice
from smstream.dsp.decibels import decibels
from smstream.dsp.interface import FALLBACK, LOCKED, NO_SIGNAL, EmitterStatus, Status
from smstream.dsp.looks import ANY, STEADY, emitter_number
from smstream.dsp.scene.pooling import output_powers
from smstream.dsp.scene.scene import Scene, View
from smstream.dsp.separation.components import sinr_db_of


class Findings(NamedTuple):
    """What the last window showed, as the status has it."""

    emitters: tuple[EmitterStatus, ...] = ()
    advice: tuple[str, ...] = ()
    direction_deg: float = np.nan
    is_moving: bool = False
    steady: tuple[int, ...] = ()
    """The numbers of the emitters that have never paused."""
    nulled: tuple[int, ...] = ()


def findings_of(
    candidates: dict[int, Candidate], choice: Choice, scene: Scene, view: View, aim: Aim
) -> Findings:
    listed = [
        EmitterStatus(
            float(each.fit.direction_deg),
            float(decibels(np.mean(np.abs(each.steering) ** 2))),
            id == choice.signal,
            choice.numbers.get(id, 0),
        )
        for id, each in candidates.items()
        if id in choice.numbers or id == choice.signal
    ]
    numbers = {id: number for id, number in choice.numbers.items() if id in candidates}
    steady = tuple(number for id, number in numbers.items() if scene.tracks[id].on_since == scene.began_at)
    nulled = tuple(numbers[id] for ids in choice.nulled.values() for id in ids if id in numbers)
    free = [each for each in listed if each.number not in nulled]
    advice = [
        f"--null {null if isinstance(null, str) else format(null, 'g')} matches no emitter heard so far"
        for null, ids in choice.nulled.items()
        if not ids and null != STEADY
    ]
    advice += _on_the_choice(candidates.get(choice.signal), choice, free, view, aim)
    if view.is_moving and aim.look != ANY:
        advice.append("the channel fades or moves, and is being followed")
    emitters = tuple(sorted(listed, key=lambda each: -each.power_db))
    direction_deg = (
        candidates[choice.signal].fit.direction_deg if choice.signal in candidates else choice.direction_deg
    )
    return Findings(emitters, tuple(advice), direction_deg, view.is_moving, steady, nulled)


def status_of(beam: Beam | Combiner, findings: Findings, aim: Aim, failures: int) -> Status:
    emitters, advice = findings.emitters, findings.advice
    if isinstance(beam, Combiner):
        state, sinr_db, direction_deg = beam.reading(aim.waves)
        if direction_deg is not None:
            emitters, more = _under_any(beam, direction_deg, findings, aim)
            advice += more
    else:
        state = _state(beam)
        is_heard = state in (LOCKED, FALLBACK)
        sinr_db = _sinr_db(beam) if is_heard else None
        direction_deg = findings.direction_deg if is_heard else None
        if is_heard and beam.channel.is_moving and beam.is_following:
            direction_deg = aim.waves.direction_of(beam.follower.steering)
    return Status(state, sinr_db, direction_deg, int(beam.loop["bad_samples"][0]), emitters, advice, failures)


def _state(beam: Beam) -> str:
    """Bursts come and go between windows, which the output's power shows if the signal is clear."""
    signal, loop = beam.signal, beam.loop[0]
    if not signal.is_clear or loop["is_frozen"]:
        return signal.state
    is_on = loop["recent_power"] > min(max(3 * signal.noise_share, 0.02), 0.5)
    return NO_SIGNAL if not is_on else LOCKED if signal.state == NO_SIGNAL else signal.state


def _sinr_db(beam: Beam) -> float | None:
    """Of the weights in use, which are not the signal's own while they are frozen."""
    signal, covariance = beam.signal, beam.signal.covariance
    weights = beam.follower.weights if beam.loop["is_frozen"][0] else signal.weights
    if not signal.is_noise_known:
        return None
    if beam.is_following and beam.channel.is_moving:
        return -float(decibels(beam.follower.noise_share))
    own, used = output_powers(np.array([signal.weights, weights]), covariance)
    if signal.state == NO_SIGNAL:  # it has come back since the last window
        power = abs(np.vdot(weights, signal.steering)) ** 2
        return sinr_db_of(used / (power + used))
    share = abs(np.vdot(weights, covariance @ signal.weights)) ** 2 / own**2
    power = share * max(signal.mean_power - signal.noise_share, 1e-3)
    return sinr_db_of(1 - power / (power + used - share * (own - signal.noise_share)))


def _on_the_choice(
    signal: Candidate | None, choice: Choice, free: list[EmitterStatus], view: View, aim: Aim
) -> list[str]:
    """``free`` are the emitters that no null names."""
    waves, angle, advice = aim.waves, aim.angle, []
    if emitter_number(aim.look) and not choice.signal:
        heard = len(choice.numbers)
        advice.append(
            f"there is no {aim.look} yet: {heard} {'emitter is' if heard == 1 else 'emitters are'} heard"
        )
    if angle is None:
        return advice
    if free and not choice.signal:
        nearest = min((each.direction_deg for each in free), key=lambda other: waves.apart_deg(other, angle))
        which = "the only emitter" if len(choice.numbers) == 1 else "the nearest emitter"
        advice.append(
            f"nothing comes from {angle:g}°, and {which}, at {nearest:.0f}°, is being nulled; "
            f"if that is your signal, look at {nearest:.0f} or calibrate the array"
        )
    if (
        signal
        and not view.is_moving
        and (off := waves.apart_deg(signal.fit.direction_deg, angle)) > POINTING_DEG + 0.5
    ):
        advice.append(
            f"the signal is at {signal.fit.direction_deg:.0f}°, {off:.0f}° from the look angle; "
            "if it is the wrong one, null that angle"
        )
    if signal and signal.component.alike:
        advice.append(
            "only its direction tells the signal from another noise-like emitter; "
            "calibrate the array for a deeper null"
        )
    return advice


def _under_any(
    beam: Combiner, direction_deg: float, findings: Findings, aim: Aim
) -> tuple[tuple[EmitterStatus, ...], tuple[str, ...]]:
    """The strongest emitter may be a jammer, so say what else is there, and how to get it."""
    free = [each for each in findings.emitters if each.number not in findings.nulled]
    near = [
        each for each in free if aim.waves.apart_deg(each.direction_deg, direction_deg) < aim.waves.slack_deg
    ]
    if not near:  # it has come since the last window
        return (EmitterStatus(direction_deg, beam.power_db, True), *findings.emitters), ()
    chosen = near[0]
    emitters = tuple(
        EmitterStatus(each.direction_deg, each.power_db, each is chosen, each.number)
        for each in findings.emitters
    )
    under = [each for each in free if each not in near]
    if not (under and chosen.number in findings.steady):
        return emitters, ()
    others = "another emitter lies" if len(under) == 1 else f"{len(under)} other emitters lie"
    return emitters, (
        f"the output is the strongest emitter, which never pauses and may be a jammer; {others} under it: "
        f"try --look emitter-{under[0].number}, or add --null emitter-{chosen.number}",
    )
