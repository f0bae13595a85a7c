"""What is known of each emitter once the stream has ended."""

from dataclasses import dataclass

import numpy as np

from smstream.dsp.decibels import decibels
from smstream.dsp.scene.tracks import Track, likeness
from smstream.dsp.unmixing.unmixer import Unmixer

_OFTEN = 1 / 3  # of its windows
_CLOSE = 0.9  # likeness at which nulling one emitter costs the other 10 dB
_CLEAN_DB = 15.0
_AT_DC = 0.002  # cycles per sample


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding:
    power_db: float
    """At one antenna, in the mean over the whole input."""
    sinr_db: float
    """An estimate, over the whole output."""
    direction_deg: float | None
    band: tuple[float, float]
    """The edges that hold 99% of its power, in cycles per sample."""
    duty_cycle: float
    bursts: tuple[tuple[int, int], ...]
    """The first sample of each stretch in which it is on, and the one after its last."""
    notes: tuple[str, ...]
    """Reasons to doubt that it is one emitter, and all of it."""


def findings(unmixer: Unmixer) -> dict[Track, Finding]:
    """Strongest first. A track that proved to be an echo of a better one is left out."""
    # A click is too weak in the mean, and too short for a burst.
    meters = {
        track: each for track, each in unmixer.meters.items() if each.signal > each.noise or len(each.bursts)
    }
    kept: list[Track] = []
    for track in sorted(meters, key=lambda each: -meters[each].signal / meters[each].noise):
        if (
            sum(max(track.copies.get(other.id, 0), other.copies.get(track.id, 0)) for other in kept)
            < _OFTEN * track.windows
        ):
            kept.append(track)
    kept.sort(key=lambda each: -meters[each].at_antenna)
    found = {}
    for track in kept:
        meter, array = meters[track], unmixer.array
        direction_deg, sinr_db = meter.direction_deg, float(decibels(meter.signal / meter.noise))
        if array and direction_deg is not None and direction_deg > array.field_of_view[1]:
            direction_deg = round(direction_deg - 360, 1)
        found[track] = Finding(
            power_db=float(decibels(meter.at_antenna / unmixer.snapshots)),
            sinr_db=sinr_db,
            direction_deg=direction_deg,
            band=meter.band,
            duty_cycle=meter.samples_on / unmixer.snapshots,
            bursts=tuple((start, end) for start, end in meter.bursts.tolist()),
            notes=(*_notes(track, kept, sinr_db, meter.band), *_on_crowding(unmixer, sinr_db)),
        )
    return found


def is_full(unmixer: Unmixer) -> bool:
    """Whether the emitters and their echoes often left no dimension for the noise alone."""
    return unmixer.windows["full"] > _OFTEN * unmixer.windows["all"]


def remarks(unmixer: Unmixer, found: dict[Track, Finding]) -> list[str]:
    """All that a user should be told, once each."""
    said = list(dict.fromkeys(note for each in found.values() for note in each.notes))
    if not found:
        said += _on_crowding(unmixer, -np.inf)
    if unmixer.windows["moving"] > _OFTEN * unmixer.windows["all"]:
        said.append("the channels fade, move or drift, and have been followed")
    else:
        said += unmixer.derotator.advice(unmixer.rate_hz)
    if not unmixer.usable:
        said.append("the input holds next to nothing but zeros, NaN or Inf")
    if unmixer.bad:
        said.append(f"{unmixer.bad:,} snapshots held NaN, Inf or an absurd value, and gave outputs of zero")
    return said


def _notes(track: Track, kept: list[Track], sinr_db: float, band: tuple[float, float]) -> list[str]:
    def named(others: list[Track]) -> str:
        *most, last = (str(number) for number, each in enumerate(kept, 1) if each is track or each in others)
        return f"emitters {', '.join(most)} and {last}"

    notes = []
    if alike := [
        each for each in kept if track.alike.get(each.id, 0) >= _OFTEN * min(track.windows, each.windows)
    ]:
        notes.append(
            f"{named(alike)} cannot be told apart: they are noise-like, with the same spectrum, "
            "so each output may hold a mixture"
        )
    close = [each for each in kept if each is not track and likeness(track.steering, each.steering) > _CLOSE]
    if close and sinr_db < _CLEAN_DB:
        notes.append(f"{named(close)} can hardly be told apart: they come from almost the same direction")
    if max(map(abs, band)) < _AT_DC:
        notes.append(
            f"emitter {kept.index(track) + 1} is a carrier at the centre frequency; "
            "if that is the receiver's DC offset, add --dc-block"
        )
    return notes


def _on_crowding(unmixer: Unmixer, sinr_db: float) -> list[str]:
    windows, antennas = unmixer.windows, unmixer.channels
    advice = (
        "so the outputs hold mixtures, and their SINR is overestimated; "
        "keep fewer with --tune and --bandwidth, or add antennas"
    )
    if windows["crowded"] > min(_OFTEN * windows["all"], 2):
        return [f"there are more emitters than the {antennas} antennas can separate, {advice}"]
    if is_full(unmixer) and sinr_db < _CLEAN_DB:
        return [f"there may be more emitters than the {antennas} antennas can separate, as none is to spare"]
    return []
