"""Which of the separated components is the signal."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.bearings import Bearing, Fit, PlaneWaves
from smstream.dsp.separation.components import Component, Separation

_SAME = 0.75  # likeness of two measurements of one emitter
_GOOD_MATCH = 0.8  # which an uneven noise floor does not reach by chance
_ABOVE_NOISE = 0.6  # noise share
_DISPLACES = 0.5  # log-likelihood by which a newcomer must beat the signal's best
_CARRIER = 0.98  # share of a component's power that is a constant


class Aim(NamedTuple):
    """What the user asked for."""

    waves: PlaneWaves
    look_deg: float
    null_deg: tuple[float, ...] = ()


class Identity(NamedTuple):
    """What is remembered of a signal that has been heard."""

    steering: Complexes
    score: float
    """Its best fit to the look angle so far. It keeps that however far it moves."""
    others: Complexes
    """(k, m) the steering vectors of the emitters that were last heard beside it."""


class Candidate(NamedTuple):
    component: Component
    bearing: Bearing
    fit: Fit
    """To the look angle, or anywhere if it cannot be from there."""
    is_known: bool = False
    """Whether it is the signal that was heard before."""

    @property
    def steering(self) -> Complexes:
        return self.bearing.cleaned(self.fit)


def candidates_of(separation: Separation, aim: Aim) -> list[Candidate]:
    """The emitters, and any other component that is clearly a plane wave from the look angle."""
    found = []
    for component in separation.components:
        if component.is_emitter or component.noise_share < _ABOVE_NOISE:
            bearing = Bearing(component, separation, aim.waves)
            fit = bearing.near(aim.look_deg)
            if fit.score == -np.inf:
                fit = bearing.anywhere._replace(score=-np.inf)
            if component.is_emitter or (fit.score > -np.inf and fit.match > _GOOD_MATCH):
                found.append(Candidate(component, bearing, fit))
    return found


def choose(candidates: list[Candidate], aim: Aim, known: Identity | None) -> Candidate | None:
    """The signal that was heard before, unless another fits the look angle better than it ever did."""
    allowed = _without_nulled(candidates, aim)
    incumbent = None
    if known is not None:
        allowed = [
            each for each in allowed if not _is_other(each, known) or _rank(each) > known.score + _DISPLACES
        ]
        likest = max(allowed, key=lambda each: each.bearing.likeness(known.steering), default=None)
        if likest and likest.bearing.likeness(known.steering) > _SAME:
            fit = likest.fit._replace(score=max(_rank(likest), known.score))
            incumbent = likest._replace(fit=fit, is_known=True)
    best = max(allowed, key=_rank, default=None)
    if best is None or _rank(best) <= (incumbent.fit.score + _DISPLACES if incumbent else -np.inf):
        return incumbent
    return best._replace(fit=best.fit._replace(score=_rank(best)))


def named_by(null_deg: float, bearings: list[Bearing]) -> int | None:
    """The one emitter that a null angle names, if any can be from there."""
    scores = [bearing.near(null_deg).score for bearing in bearings]
    return int(np.argmax(scores)) if max(scores, default=-np.inf) > -np.inf else None


def _rank(candidate: Candidate) -> float:
    """A receiver's DC offsets, and a signal's own echo, lose to any other emitter from the look angle."""
    component = candidate.component
    return candidate.fit.score - 100 * (component.dc_share > _CARRIER or component.copy_of is not None)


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
