"""Keeps the list of emitters from window to window."""

from collections import Counter

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.choice.bearings import PlaneWaves
from smstream.dsp.separation.window import Window
from smstream.dsp.unmixing.survey import Sighting, Survey
from smstream.dsp.unmixing.tracks import Track, match
from smstream.dsp.unmixing.weights import Fix

MOST_EMITTERS = 64

_MATTERS = 0.03  # share of an output's noise that is worth another separation: 0.13 dB
_MOST_POOLED = 8
_REFRESH = 32  # windows that one separation may serve
_FORGOTTEN = 2**19  # snapshots after which an echo that has not returned is dropped


class Census:
    """Separation is the costly step. It is left out while nothing changes and the weights are good enough."""

    def __init__(self, waves: PlaneWaves | None) -> None:
        self.tracks: list[Track] = []
        self.windows: Counter[str] = Counter()
        """How many there were in "all", and how many were "full", "crowded", or had an emitter "refused"."""
        self._waves = waves
        self._survey: Survey | None = None
        self._matched: dict[int, Track] = {}
        self._fixes: dict[Track, Fix] = {}
        self._separations = self._served = 0  # since the last change, and windows since the last of them

    @property
    def strengths(self) -> list[Complexes]:
        """The steering vectors of what is on the air, at its strength."""
        return [each.steering for each in self._survey.sightings.values()] if self._survey else []

    def take(self, window: Window, now: int) -> dict[Track, Fix]:
        """The emitters that are on in a window, whose middle is snapshot ``now``."""
        survey = self._survey
        if survey is None or not survey.still_holds(window):
            self._separations = 0
        if survey is None or self._is_due():
            survey = self._survey = Survey(window, self._waves, survey.noise_floor if survey else np.inf)
            self._separations, self._served = self._separations + 1, 0
            self._follow(survey, now)
        self._served += 1
        self._count(survey, now)
        return self._fixes

    def _is_due(self) -> bool:
        if not self._separations or self._served >= _REFRESH:
            return True
        return self._separations < _MOST_POOLED and any(
            track.is_emitter and fix.error > _MATTERS * fix.noise * self._separations
            for track, fix in self._fixes.items()
        )

    def _follow(self, survey: Survey, now: int) -> None:
        self.tracks = [each for each in self.tracks if each.is_emitter or now - each.seen_at < _FORGOTTEN]
        matched = self._matched = match(self.tracks, survey, now)
        for place, sighting in survey.sightings.items():
            if place in matched:
                matched[place].update(sighting, now)
            elif sighting.is_emitter or sighting.origin != place:
                matched[place] = Track.of(sighting, now)
                self.tracks.append(matched[place])
            if sighting.is_emitter and not matched[place].is_emitter:
                matched[place].is_emitter = sum(each.is_emitter for each in self.tracks) < MOST_EMITTERS
                self.windows["refused"] += not matched[place].is_emitter
        self._fixes = {track: _fix(track, survey.sightings[place], now) for place, track in matched.items()}

    def _count(self, survey: Survey, now: int) -> None:
        matched = self._matched
        self.windows.update(all=1, full=survey.is_full, crowded=survey.is_crowded)
        origins = {place: survey.sightings[place].origin for place in matched}
        for place, track in matched.items():
            track.windows, track.seen_at = track.windows + 1, now
            kin = [matched[other] for other in matched if other != place and origins[other] == origins[place]]
            track.copies.update(each for each in kin if each.is_emitter)
            track.alike.update(matched[k] for k in survey.sightings[place].component.alike if k in matched)


def _fix(track: Track, sighting: Sighting, now: int) -> Fix:
    response = np.vdot(track.steering, sighting.component.weights)
    power = 1 / abs(response) ** 2
    heard, doubt, k = sighting.steering * response.conjugate(), sighting.uncertainty / power, track.reference
    size = np.vdot(heard, heard).real
    return Fix(
        steering=track.steering,
        weights=sighting.component.weights / response,
        noise=power * sighting.noise_share,
        error=power * max(sighting.error, 1e-12),
        at=now,
        speed=track.speed,
        level=(
            np.log(size) / 2,
            np.vdot(heard, doubt @ heard).real / size**2 / 2 + (np.trace(doubt).real / size / 2) ** 2,
        ),
        phase=(float(np.angle(heard[k])), doubt[k, k].real / max(2 * abs(heard[k]) ** 2, 1e-30)),
        direction_deg=sighting.direction_deg,
    )
