"""Keeps the tracks from window to window. They are born, fall silent, come back and retire."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from smstream.dsp.compiled.follower import STILL_MEMORY, Channel, Source
from smstream.dsp.scene.motion import Motion, find_motion
from smstream.dsp.scene.pooling import Weights, pooled
from smstream.dsp.scene.survey import Sighting, Survey
from smstream.dsp.scene.tracks import Track, match
from smstream.dsp.scene.traits import emitter_of
from smstream.dsp.separation.components import Separation
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.window import Window

MOST_TRACKS = 64
"""Beyond these, the one that has been silent for longest retires."""

_FORGOTTEN = 2**19  # snapshots after which an echo that has not returned retires
_POOLED = 2**17  # snapshots that weights are averaged over, at the most
_RANKED = 8  # windows that a track's power is averaged over


class View(NamedTuple):
    """The scene, as one window shows it. The dictionaries have the tracks that are on, by id."""

    window: Window
    """As if the channel stood still."""
    survey: Survey
    sightings: dict[int, Sighting]
    weights: dict[int, Weights]
    """From this window alone."""
    channel: Channel
    """At the window's first snapshot."""
    is_moving: bool
    has_changed: bool
    """Whether an emitter has come or gone."""


@dataclass
class Scene:
    tracks: dict[int, Track] = field(default_factory=dict)
    born: int = 0
    """Tracks so far, so the latest id."""
    began_at: int = -1
    noise_floor: float = np.inf
    """The noise power, once a window with an antenna to spare has shown it."""

    def observe(
        self,
        window: Window,
        now: int,
        known: Channel | None = None,
        rate_hz: float | None = None,
        separate: Callable[[Window, int | None], Separation] = separate_window,
        *,
        is_routine: bool = False,
    ) -> View:
        """``known`` is the channel as it has been followed up to the window's first snapshot, if it has."""
        still = cache(partial(separate, window, None))
        if motion := find_motion(window, still, known, rate_hz, is_routine):
            window = motion.window
        survey = Survey(
            window, separate(window, len(motion.channel.emitters)) if motion else still(), self.noise_floor
        )
        self.noise_floor, were_on = survey.noise_floor, self._emitters_on()
        self.began_at = now if self.began_at < 0 else self.began_at
        matched = self._follow(survey, motion, now)
        sightings = {track.id: survey.sightings[place] for place, track in matched.items()}
        self.confirm(sightings, now)
        weights = {id: self._pool(self.tracks[id], each, survey) for id, each in sightings.items()}
        emitters = tuple(self._emitter(id, each, window, motion, rate_hz) for id, each in sightings.items())
        subspace, memory = survey.separation.subspace, motion.channel.memory if motion else STILL_MEMORY
        channel = Channel(emitters, survey.noise_power, len(subspace.powers), memory)
        return View(window, survey, sightings, weights, channel, bool(motion), were_on != self._emitters_on())

    def confirm(self, sightings: dict[int, Sighting], now: int) -> None:
        """Note that these tracks are on, and that the others are silent."""
        for id, track in self.tracks.items():
            if id in sightings and not track.is_on:
                track.pause, track.on_since = now - track.seen_at, now
            track.is_on = id in sightings
        for id, sighting in sightings.items():
            track = self.tracks[id]
            track.windows, track.seen_at = track.windows + 1, now
            track.power += (sighting.power - track.power) / min(track.windows, _RANKED)
            for other, each in sightings.items():
                if other != id and self.tracks[other].is_emitter and each.origin == sighting.origin:
                    track.copies[other] = track.copies.get(other, 0) + 1
                if each.place in sighting.component.alike:
                    track.alike[other] = track.alike.get(other, 0) + 1

    def _emitters_on(self) -> set[int]:
        return {id for id, track in self.tracks.items() if track.is_on and track.is_emitter}

    def _follow(self, survey: Survey, motion: Motion | None, now: int) -> dict[int, Track]:
        """The track of each sighting, by its place."""
        kept = [each for each in self.tracks.values() if each.is_emitter or now - each.seen_at < _FORGOTTEN]
        matched = match(kept, survey, now, self._followed(survey, motion.channel) if motion else {})
        for place, sighting in survey.sightings.items():
            if place not in matched:
                self.born += 1
                kept.append(matched.setdefault(place, Track.of(self.born, sighting, now)))
            elif not motion:
                matched[place].update(sighting, now)
            if motion:
                matched[place].move_to(sighting, 1 / motion.channel.memory)
            matched[place].is_emitter |= sighting.is_emitter
        kept.sort(key=lambda each: (each not in matched.values(), not each.is_emitter, -each.seen_at))
        self.tracks = {each.id: each for each in kept[:MOST_TRACKS]}
        return dict(sorted(matched.items()))

    def _followed(self, survey: Survey, channel: Channel) -> dict[int, Track]:
        """The sightings whose output is mostly that of an emitter which has been followed to this window."""
        followed: dict[int, Track] = {}
        for place, sighting in survey.sightings.items():
            shares = [abs(np.vdot(sighting.component.weights, each.steering)) for each in channel.emitters]
            track = self.tracks.get(channel.emitters[int(np.argmax(shares))].id)
            if track and track not in followed.values() and sighting.origin == place:
                followed[place] = track
        return followed

    def _pool(self, track: Track, sighting: Sighting, survey: Survey) -> Weights:
        gain = np.vdot(track.steering, sighting.component.weights)
        power, separation = 1 / abs(gain) ** 2, survey.separation
        error = power * max(sighting.component.crosstalk, 1e-12)
        own = Weights(
            track.steering, sighting.component.weights / gain, power, power * sighting.noise_share, error
        )
        least = error if track.has_moved else error * separation.count / _POOLED
        earlier = [track.weights._replace(error=max(track.weights.error, least))] if track.weights else []
        track.weights = pooled(own, earlier, separation.covariance)
        return own

    def _emitter(
        self, id: int, sighting: Sighting, window: Window, motion: Motion | None, rate_hz: float | None
    ) -> Source:
        """Its slope is that of the followed emitters, in the proportions in which it is made of them."""
        steering, slope, error_share = sighting.steering, 0 * sighting.steering, 0.0
        if motion:
            followed = motion.channel.emitters
            parts = np.linalg.lstsq(np.array([each.steering for each in followed]).T, steering, rcond=None)[0]
            slope, error_share = parts @ np.array([each.slope for each in followed]), followed[0].error_share
        y, strength = window.output(sighting.component.weights), len(steering) * self.tracks[id].power
        emitter = emitter_of(steering, y, rate_hz, is_fading=bool(motion))
        return emitter._replace(id=id, slope=slope, strength=strength, error_share=error_share)
