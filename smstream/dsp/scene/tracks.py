"""Follows each emitter's steering vector with a Kalman filter, and tells which sighting is whose.

A steering vector is measured only up to a complex factor, and that factor is the output's gain. It is
chosen so that the vector changes as little as it can.
"""

from dataclasses import dataclass, field

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.scene.pooling import Weights
from smstream.dsp.scene.survey import Sighting, Survey

_SAME_PLACE = 0.1  # of a steering vector that another leaves unexplained: about a fifth of a beamwidth
_WIDEST = 0.5  # the same, for an emitter that has moved unseen, or that cannot be separated
_CALIBRATION = 0.01  # errors below this share of a steering vector are not worth discounting
_TAILS = 4.0  # on each variance, so that the largest error of a long run splits no track
_STEPS = np.array([0, *np.logspace(-7, 0, 15)])  # the variances tried for the movement of each element
_STILL = 1e-12  # a speed at which nothing changes in an hour
_FADED = 0.2  # of the mean power, below which an antenna is no reference for the phase


@dataclass(eq=False)
class Track:
    """One emitter, or an echo of one, for as long as it is remembered. Times are snapshots of the stream."""

    id: int
    steering: Complexes
    """Its mean power at an antenna is about 1."""
    uncertainty: Complexes
    """(m, m) the covariance of that vector's error."""
    reference: int
    """The antenna at which that vector starts with a phase of zero: the first that hears it well."""
    seen_at: int
    """When it was last heard."""
    on_since: int
    pause: int = 0
    """How long its last silence was. Zero if it has never come back from one."""
    is_on: bool = True
    is_emitter: bool = False
    """Whether any window has taken it for one."""
    speed: float = 0.0
    """RMS change of an element of the steering vector in one snapshot."""
    has_moved: bool = False
    """Since the window before."""
    power: float = 0.0
    """At one antenna, in the mean over the last windows in which it was on."""
    weights: Weights | None = None
    """Pooled over the windows so far."""
    windows: int = 0
    copies: dict[int, int] = field(default_factory=dict)
    """By id: in how many of its windows it and another track predicted each other."""
    alike: dict[int, int] = field(default_factory=dict)
    """The same, for those that only their directions tell from it."""

    @classmethod
    def of(cls, id: int, sighting: Sighting, now: int) -> "Track":
        steering, uncertainty = _normalised(sighting)
        track = cls(id, steering, uncertainty, int(np.argmax(np.abs(steering) ** 2 > _FADED)), now, now)
        track.move_to(sighting, 0.0)
        return track

    def move_to(self, sighting: Sighting, speed: float) -> None:
        """For a channel that has been followed since the last window, so that its old place tells nothing."""
        steering, self.uncertainty = _normalised(sighting)
        self.steering = steering * np.exp(-1j * np.angle(steering[self.reference]))
        self.speed, self.weights = speed, None

    def mismatch(self, sighting: Sighting) -> float:
        """From 0 to 1. Directions in which either steering vector is uncertain count for less."""
        measured, uncertainty = _normalised(sighting)
        both = np.column_stack([self.steering, measured])
        covariance = _TAILS * (self.uncertainty + uncertainty) + _CALIBRATION * np.eye(len(measured))
        gram = both.T.conj() @ np.linalg.solve(covariance, both)
        return float(1 - abs(gram[0, 1]) ** 2 / (gram[0, 0] * gram[1, 1]).real)

    def reach(self, now: int) -> float:
        """The largest mismatch of a sighting that is this emitter's."""
        # On two or three antennas, unrelated emitters are often that close.
        still = _SAME_PLACE * min((len(self.steering) - 1) / 3, 1)
        return min((np.sqrt(still) + self.speed * (now - self.seen_at)) ** 2, _WIDEST)

    def update(self, sighting: Sighting, now: int) -> None:
        old, m = self.steering, len(self.steering)
        gain = np.vdot(
            sighting.component.weights, old
        )  # the weights are blind to their neighbours' crosstalk
        measured, covariance = sighting.steering * gain, sighting.uncertainty * abs(gain) ** 2
        priors = self.uncertainty + _STEPS[:, None, None] * (
            np.eye(m) - np.outer(old, old.conj()) / np.vdot(old, old)
        )
        precisions = _without_scale(np.linalg.inv(priors + covariance), old)
        pulls = precisions @ (measured - old)
        misfits = (pulls @ (measured - old).conj()).real
        least = int(np.argmax(misfits <= max(m + 1, misfits[-1])))  # movement that explains the change
        prior, step = priors[least], _STEPS[least]
        # The gain again, now that the uncertainty of the old vector is allowed for too.
        towards = np.linalg.solve(prior + covariance, old)
        new = old + prior @ pulls[least] * np.vdot(towards, old) / np.vdot(towards, measured)
        # Movement would lengthen it step by step.
        self.steering = new / np.sqrt(1 + np.linalg.norm(step * pulls[least]) ** 2 / np.vdot(old, old).real)
        uncertainty = prior - prior @ precisions[least] @ prior
        self.uncertainty = (uncertainty + uncertainty.T.conj()) / 2
        distance = np.sqrt(max(1 - likeness(old, new), 0)) if step else 0.0
        speed = (self.speed + distance / max(now - self.seen_at, 1)) / 2
        self.speed = speed if speed > _STILL else 0.0
        self.has_moved = bool(step)
        if step:  # errors of phase would add up along the way
            self.steering = self.steering * np.exp(-1j * np.angle(self.steering[self.reference]))


def likeness(first: Complexes, second: Complexes) -> float:
    """The share of one steering vector that the other explains."""
    return float(abs(np.vdot(first, second)) ** 2 / (np.vdot(first, first) * np.vdot(second, second)).real)


def match(tracks: list[Track], survey: Survey, now: int, known: dict[int, Track]) -> dict[int, Track]:
    """The track of each sighting that has one: those that are ``known``, and then the nearest pairs."""
    pairs = []
    for place, sighting in survey.sightings.items():
        is_blurred = survey.is_crowded or sighting.component.alike
        for number, track in enumerate(tracks):
            mismatch = track.mismatch(sighting)
            if mismatch < (_WIDEST if is_blurred else track.reach(now)):
                # A vague steering vector resembles many, so sharp ones pair off first.
                vagueness = np.trace(track.uncertainty + _normalised(sighting)[1]).real / len(track.steering)
                pairs.append((mismatch + _SAME_PLACE * min(vagueness, 1), place, number))
    matched = dict(known)
    for _, place, number in sorted(pairs):
        if place not in matched and tracks[number] not in matched.values():
            matched[place] = tracks[number]
    return matched


def _normalised(sighting: Sighting) -> tuple[Complexes, Complexes]:
    power = np.mean(np.abs(sighting.steering) ** 2)
    return sighting.steering / np.sqrt(power), sighting.uncertainty / power


def _without_scale(precisions: Complexes, steering: Complexes) -> Complexes:
    """What each precision matrix still tells when any multiple of ``steering`` may have been added."""
    along = precisions @ steering
    return precisions - along[:, :, None] * along[:, None].conj() / (along @ steering.conj())[:, None, None]
