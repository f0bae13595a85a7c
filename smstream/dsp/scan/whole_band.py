"""Gives the stations of a whole band their directions."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from smstream.dsp.decibels import decibels, power_ratio
from smstream.dsp.scan.directions import Arrival, SpatialSpectra
from smstream.dsp.scan.ghosts import Ghost
from smstream.dsp.spatial.geometry import AntennaArray

if TYPE_CHECKING:
    from smstream.dsp.band.stations import Station


@dataclass(frozen=True)
class BandArrival(Arrival):
    """Its SNR is within its own bandwidth."""

    centre: float
    width: float
    """Both in cycles per sample."""


def located(
    signals: Sequence["Station"], array: AntennaArray, method: str = "music"
) -> tuple[list[BandArrival], list[Ghost]]:
    """The emitters and the ghosts, each strongest first."""
    channels: dict[Hashable, list[Station]] = defaultdict(list)
    for each in signals:
        channels[each if each.ghost else each.channel].append(each)
    seen: dict[Station, BandArrival] = {}
    for stations in channels.values():
        for each, found in zip(stations, _arrivals(stations, array, method), strict=True):
            if found.fit > min(1.5 / len(array), 0.7):  # one noisy channel fits any direction that well
                seen[each] = BandArrival(**vars(found), centre=each.centre, width=each.width)

    def nearest(original: "Station | None") -> BandArrival | None:
        """The row of an original, which has since been joined with its skirts."""
        rows = [each for each in signals if original and each in seen and each.steering is original.steering]
        return seen[rows[0]] if rows else None

    ghosts = [
        Ghost(seen[each], each.ghost, nearest(each.original))
        for each in signals
        if each.ghost and each in seen
    ]
    emitters = [seen[each] for each in signals if not each.ghost and each in seen]
    return emitters, [ghost for ghost in ghosts if ghost.of or ghost.kind in ("dc", "spur")]


def _arrivals(stations: list["Station"], array: AntennaArray, method: str) -> list[Arrival]:
    """One for each station of a channel. Crosstalk bends their vectors, but not the space that those span."""
    m, noise = len(array), stations[0].power / power_ratio(stations[0].snr_db)
    responses = np.array([each.steering * np.sqrt(m * each.power) for each in stations])
    spectra = SpatialSpectra(responses.T @ responses.conj() + noise * np.eye(m), np.inf, array, noise)
    found = spectra.emitters(method, min(len(stations), m - 1))
    if len(found) < len(stations):
        return [_arrivals([each], array, method)[0] for each in stations]
    ordered = []
    for each in stations:
        likeness = np.abs(array.steering([arrival.angle_deg for arrival in found]) @ each.steering.conj())
        nearest, noise_db = found.pop(int(likeness.argmax())), decibels(each.power) - each.snr_db
        ordered.append(replace(nearest, snr_db=float(nearest.power_db - noise_db)))
    return ordered
