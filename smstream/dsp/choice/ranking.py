"""Which of the separated components is the signal."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.choice.bearings import Bearing, Fit, PlaneWaves
from smstream.dsp.separation.components import Component, Separation
from smstream.dsp.separation.whitening import CLEAR

_SAME, _SURELY_SAME = 0.75, 0.85  # likeness of two measurements of one emitter
_HOPPING = 0.9  # the match of a poor fit
_GOOD_MATCH = 0.8  # which an uneven noise floor does not reach by chance
_ABOVE_NOISE = 0.6  # noise share
_DISPLACES = 0.3  # log-likelihood by which a newcomer must beat the signal's best
_TIE, _FAR_BETTER = 0.05, 2.0  # the same, for an emitter that was heard beside the signal
_CLASS, _LAST_RESORT = 100.0, -1000.0  # ranks
_SPUR, _GLITCH = 1e-3, 1.2  # of a carrier's SNR, and the dispersion of a faint component
_NARROW = 10.0  # snapshots of correlation time
_CARRIER = 0.98  # share of a component's power that is a constant


class Aim(NamedTuple):
    """What the user asked for."""

    waves: PlaneWaves
    look_deg: float
    null_deg: tuple[float, ...] = ()


class Identity(NamedTuple):
    """What is remembered of a signal that has been heard."""

    steering: Complexes
    weights: Complexes
    direction_deg: float
    score: float
    """Its best fit to the look angle so far. It keeps that however far it moves."""
    others: Complexes
    """(k, m) the steering vectors of the emitters that were last heard beside it."""
    is_in_doubt: bool
    """Whether the last windows may have measured distortion, and not the signal."""


class Candidate(NamedTuple):
    component: Component
    bearing: Bearing
    fit: Fit
    """To the look angle, or anywhere if it cannot be from there."""
    rank: float = -np.inf
    """The fit's score, less any doubt that it is a signal at all."""
    is_known: bool = False
    """Whether it is the signal that was heard before."""

    @property
    def steering(self) -> Complexes:
        return self.bearing.cleaned(self.fit)


def candidates_of(separation: Separation, aim: Aim) -> list[Candidate]:
    """The emitters, and any other component that is clearly a plane wave from the look angle."""
    found = []
    for component in separation.components:
        is_possible = separation.subspace.noise_is_known or component.copy_of is not None
        if component.is_emitter or (is_possible and component.noise_share < _ABOVE_NOISE):
            bearing = Bearing(component, separation, aim.waves)
            fit = bearing.near(aim.look_deg)
            if component.is_emitter or (fit.score > -np.inf and fit.match > _GOOD_MATCH):
                found.append(Candidate(component, bearing, fit))
    at_look = (each.component for each in found if each.fit.score > -np.inf)
    carrier = next((each for each in at_look if each.dc_share > _CARRIER), None)
    return [each._replace(rank=each.fit.score - _CLASS * _doubt(each.component, carrier)) for each in found]


def choose(candidates: list[Candidate], aim: Aim, known: Identity | None) -> Candidate | None:
    """The signal that was heard before, unless another fits the look angle better than it ever did."""
    allowed, incumbent = _without_nulled(candidates, aim), None
    if known is not None:
        allowed = _without_others(allowed, known, -_TIE)
        if successor := _successor(allowed, known, aim):
            is_sure = _is_small_step(successor, known, aim)
            score = max(successor.rank, known.score if is_sure else _LAST_RESORT)
            incumbent = successor._replace(rank=score, is_known=True)
            if is_sure and max(successor.rank + _DISPLACES, -_CLASS / 2) < known.score:
                # Where one has drifted, so may the others have.
                allowed = _without_others(allowed, known, _FAR_BETTER)
        elif known.score > 0:  # it has shown how well this array can fit, so a mixture of jammers will not do
            allowed = [each for each in allowed if each.rank > known.score / 2 - 1]
    best = max(allowed, key=lambda each: each.rank, default=None)
    if best is None or best.rank <= (incumbent.rank + _DISPLACES if incumbent else -np.inf):
        return incumbent
    return best


def _without_others(candidates: list[Candidate], known: Identity, margin: float) -> list[Candidate]:
    """Less those that were heard beside the signal, unless they beat its best fit by ``margin``."""
    return [each for each in candidates if each.rank > known.score + margin or not _is_other(each, known)]


def _is_small_step(successor: Candidate, known: Identity, aim: Aim) -> bool:
    """A signal keeps its standing only through these. The best of several poor fits may hop between lobes."""
    if aim.waves.apart_deg(successor.fit.direction_deg, known.direction_deg) <= aim.waves.slack_deg:
        return True
    may_hop = successor.fit.match < _HOPPING and not known.is_in_doubt
    return may_hop and successor.bearing.likeness(known.steering) > _SURELY_SAME


def _successor(candidates: list[Candidate], known: Identity, aim: Aim) -> Candidate | None:
    """The one with the signal's steering vector or, if the signal has been moving, the one just beyond it."""
    if known.score > -_CLASS / 2:  # once in a while, the noise of a silence looks like a faint signal
        candidates = [each for each in candidates if each.component.noise_share <= _ABOVE_NOISE]
    if alike := [each for each in candidates if each.bearing.likeness(known.steering) > _SAME]:
        return max(alike, key=lambda each: abs(np.vdot(known.weights, each.component.steering)))
    if aim.waves.apart_deg(known.direction_deg, aim.look_deg) < aim.waves.slack_deg / 2:
        return None
    strangers = [each for each in candidates if each.component.is_emitter and not _is_other(each, known)]
    named = named_by(round(known.direction_deg), [each.bearing for each in strangers])
    return None if named is None else strangers[named]


def named_by(angle_deg: float, bearings: list[Bearing]) -> int | None:
    """The one emitter that an angle names, if any can be from there."""
    scores = [bearing.near(angle_deg).score for bearing in bearings]
    return int(np.argmax(scores)) if max(scores, default=-np.inf) > -np.inf else None


def _doubt(component: Component, carrier: Component | None) -> int:
    """DC offsets, their spurs, a glitch or an echo may fit the angle too. Each yields to a lower class."""
    if not component.is_emitter:
        return 3
    is_narrow = component.correlation_time > _NARROW
    is_spur = is_narrow and carrier is not None and carrier.noise_share < _SPUR * component.noise_share
    if component.noise_share > _ABOVE_NOISE or (
        component.noise_share > CLEAR and (component.dispersion > _GLITCH or is_spur)
    ):
        return 2
    return component.dc_share > _CARRIER


def _is_other(candidate: Candidate, known: Identity) -> bool:
    as_other = max((candidate.bearing.likeness(other) for other in known.others), default=0)
    return as_other > max(candidate.bearing.likeness(known.steering), _SAME)


def _without_nulled(candidates: list[Candidate], aim: Aim) -> list[Candidate]:
    allowed = list(candidates)
    for angle in aim.null_deg:
        named = named_by(angle, [each.bearing for each in candidates])
        if named is not None:
            suspect = candidates[named]
            rest = [each for each in allowed if each is not suspect]
            # While the jammer is silent, its angle must not name a signal that is nearer to the look angle.
            if (
                any(each.fit.score > -np.inf for each in rest)
                or suspect.bearing.near(angle).score >= suspect.fit.score
            ):
                allowed = rest
    return allowed
