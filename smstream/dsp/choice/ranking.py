"""Which track is the signal, and which are nulled: a pure function of the scene and the user's wish."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.choice.bearings import Bearing, Fit, PlaneWaves
from smstream.dsp.looks import STEADY, emitter_number
from smstream.dsp.scene.scene import Scene, View
from smstream.dsp.separation.components import Component
from smstream.dsp.separation.whitening import CLEAR

_GOOD_MATCH = 0.8  # which an uneven noise floor does not reach by chance
_ABOVE_NOISE = 0.6  # noise share
_DISPLACES = 0.3  # log-likelihood by which a newcomer must beat the signal's best
_TIE, _FAR_BETTER = 0.05, 2.0  # the same, for an emitter that was heard beside the signal
_CLASS, _LAST_RESORT = 100.0, -1000.0  # ranks
_SPUR, _GLITCH = 1e-3, 1.2  # of a carrier's SNR, and the dispersion of a faint component
_NARROW = 10.0  # snapshots of correlation time
_CARRIER = 0.98  # share of a component's power that is a constant
_RANKING = 16_384  # snapshots for which the numbers still follow the powers, as the first windows are short
_STEADY_S, _STEADY_SNAPSHOTS = 10.0, 2**22  # on without a pause: longer than a talker or a sensor is


class Aim(NamedTuple):
    """What the user asked for. The look and each null is an angle, or a word of `looks`."""

    waves: PlaneWaves
    look: float | str
    nulls: tuple[float | str, ...] = ()

    @property
    def angle(self) -> float | None:
        return None if isinstance(self.look, str) else self.look

    @property
    def vector(self) -> Complexes:
        """The look's plane wave. With no angle, any vector will do that no emitter is likely to have."""
        m = len(self.waves.array)
        return (
            np.exp(1j * np.arange(m) ** 2) / np.sqrt(m)
            if self.angle is None
            else self.waves.towards(self.angle)
        )

    def is_far(self, null: float | str, angle_deg: float) -> bool:
        """Whether a null is sure not to name an emitter from that angle."""
        return not isinstance(null, str) and self.waves.apart_deg(angle_deg, null) > 2 * self.waves.slack_deg


class Candidate(NamedTuple):
    """A track that is on, and that may be a signal."""

    component: Component
    bearing: Bearing
    fit: Fit
    """To the look angle, or anywhere if it cannot be from there."""

    @property
    def steering(self) -> Complexes:
        return self.bearing.cleaned(self.fit)


class Choice(NamedTuple):
    """What has been decided so far. Tracks are given by id, and 0 is none."""

    numbers: dict[int, int]
    """The N of "emitter-N", for the emitters that are on and those that the user has named."""
    nulled: dict[float | str, tuple[int, ...]]
    """What each null names. It keeps that through a silence."""
    closeness: dict[int, float]
    """The recent mean of `Fit.closeness`. A fading emitter fits its angle only in the mean."""
    signal: int = 0
    standing: float = -np.inf
    """The signal's best rank so far. It keeps that however far it moves."""
    direction_deg: float = np.nan
    beside: tuple[int, ...] = ()
    """The emitters that were on when the signal was last heard."""
    is_in_doubt: bool = False
    """Whether the channel moves, and another emitter has just been nearer to the angle than the signal."""


def candidates_in(view: View, aim: Aim) -> dict[int, Candidate]:
    """The emitters, and any other component that is clearly a plane wave from the look angle."""
    found, separation = {}, view.survey.separation
    for id, sighting in view.sightings.items():
        component, bearing = sighting.component, Bearing(sighting.component, separation, aim.waves)
        fit = bearing.anywhere if aim.angle is None else bearing.near(aim.angle)
        is_real = separation.subspace.noise_is_known or component.copy_of is not None
        is_plane_wave = is_real and fit.score > -np.inf and fit.match > _GOOD_MATCH
        if component.is_emitter or sighting.is_emitter or is_plane_wave:
            found[id] = Candidate(component, bearing, fit)
    return found


def choose(
    before: Choice,
    candidates: dict[int, Candidate],
    scene: Scene,
    view: View,
    aim: Aim,
    rate_hz: float | None,
) -> Choice:
    """The result's signal is silent if it is not among the ``candidates``."""
    numbers = _numbered(before, scene, view, aim)
    nulled = {null: _named(null, before, numbers, candidates, scene, rate_hz) for null in aim.nulls}
    closeness = {id: value for id, value in before.closeness.items() if id in scene.tracks}
    for id, each in candidates.items():
        earlier = closeness.get(id, each.fit.closeness)
        closeness[id] = earlier + (each.fit.closeness - earlier) / min(scene.tracks[id].windows, 4)
    now = before._replace(numbers=numbers, nulled=nulled, closeness=closeness)
    banned = {id for ids in nulled.values() for id in ids}
    if now.signal in banned:
        now = now._replace(signal=0, standing=-np.inf, beside=())
    if (number := emitter_number(aim.look)) is not None:
        allowed = sorted((n, id) for id, n in numbers.items() if n == number or (n > number and banned))
        return now._replace(signal=next((id for _, id in allowed if id not in banned), 0))
    if aim.angle is None:
        return now
    free = {id: each for id, each in candidates.items() if id not in banned}
    now, nearest = (
        _by_angle(now, free, view, aim),
        max(free, key=lambda id: free[id].fit.closeness, default=0),
    )
    return now._replace(is_in_doubt=view.is_moving and nearest != now.signal)


def _numbered(before: Choice, scene: Scene, view: View, aim: Aim) -> dict[int, int]:
    """A new emitter takes the lowest number that is free, and the strongest goes first."""
    on = [scene.tracks[id] for id, sighting in view.sightings.items() if sighting.is_emitter]
    named = {emitter_number(word) for word in (aim.look, *aim.nulls)}
    numbers = {
        id: number
        for id, number in before.numbers.items()
        if id in view.sightings or (id in scene.tracks and (number in named or id == before.signal))
    }
    if on and on[0].seen_at - scene.began_at < _RANKING:
        numbers = {}
    for track in sorted((each for each in on if each.id not in numbers), key=lambda each: -each.power):
        numbers[track.id] = min(set(range(1, len(numbers) + 2)) - set(numbers.values()))
    return numbers


def _named(
    null: float | str,
    before: Choice,
    numbers: dict[int, int],
    candidates: dict[int, Candidate],
    scene: Scene,
    rate_hz: float | None,
) -> tuple[int, ...]:
    if null == STEADY:
        lasting = _STEADY_S * rate_hz if rate_hz else _STEADY_SNAPSHOTS
        on = (scene.tracks[id] for id in candidates)
        return tuple(
            each.id
            for each in on
            if each.on_since == scene.began_at or each.seen_at - each.on_since > lasting
        )
    if isinstance(null, str):
        return tuple(id for id, number in numbers.items() if number == emitter_number(null))
    scores = {id: each.bearing.near(null).score for id, each in candidates.items()}
    suspect = max(scores, key=scores.__getitem__, default=0)
    # While the jammer is silent, its angle must not name a signal that is nearer to the look angle.
    is_alone = not any(each.fit.score > -np.inf for id, each in candidates.items() if id != suspect)
    if (
        suspect
        and scores[suspect] > -np.inf
        and not (is_alone and scores[suspect] < candidates[suspect].fit.score)
    ):
        return (suspect,)
    return tuple(id for id in before.nulled.get(null, ()) if id in scene.tracks and id != before.signal)


def _by_angle(now: Choice, candidates: dict[int, Candidate], view: View, aim: Aim) -> Choice:
    """The signal that was heard before, unless another fits the look angle better than it ever did."""
    at_look = [each.component for each in candidates.values() if each.fit.score > -np.inf]
    carrier = next((each for each in at_look if each.dc_share > _CARRIER), None)
    is_averaged = view.is_moving and (bool(at_look) or now.signal in candidates)
    scores = {id: each.fit.score for id, each in candidates.items()}
    if is_averaged:
        nearest = max(now.closeness[id] for id in candidates)
        scores = {id: now.closeness[id] if now.closeness[id] > nearest / 2 else -np.inf for id in candidates}
    ranks = {
        id: scores[id] - _CLASS * _suspect_class(each.component, carrier) for id, each in candidates.items()
    }
    incumbent, bar, margin = candidates.get(now.signal), -np.inf, -_TIE
    if incumbent and now.standing > -_CLASS / 2 and incumbent.component.noise_share > _ABOVE_NOISE:
        incumbent = None  # once in a while, the noise of a silence looks like a faint signal
    rank = ranks.pop(now.signal, -np.inf)
    if incumbent:
        # It keeps its standing only through small steps, since a larger one may be a change of emitter.
        is_near = aim.waves.apart_deg(incumbent.fit.direction_deg, now.direction_deg) <= aim.waves.slack_deg
        is_near &= view.is_moving or not now.is_in_doubt  # tracks may have swapped while they were followed
        now = now._replace(standing=max(rank, now.standing if is_near else _LAST_RESORT))
        bar = now.standing + _DISPLACES
        if max(rank + _DISPLACES, -_CLASS / 2) < now.standing:  # where one has moved, so may the others have
            margin = _FAR_BETTER
    elif now.standing > 0:  # it has shown how well this array can fit, so a mixture of jammers will not do
        bar = now.standing / 2 - 1
    rivals = [
        id for id in ranks if ranks[id] > (max(bar, now.standing + margin) if id in now.beside else bar)
    ]
    if rivals:
        signal = max(rivals, key=ranks.__getitem__)
        now, incumbent = now._replace(signal=signal, standing=ranks[signal]), candidates[signal]
    if not incumbent:
        return now
    is_clear = incumbent.component.noise_share < CLEAR or view.survey.separation.count >= _RANKING // 4
    beside = tuple(id for id in candidates if id != now.signal) if is_clear else now.beside
    return now._replace(direction_deg=incumbent.fit.direction_deg, beside=beside)


def _suspect_class(component: Component, carrier: Component | None) -> int:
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
