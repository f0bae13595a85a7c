"""Follows the stations of a band from one stretch of a recording to the next."""

from dataclasses import dataclass, field, replace

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.band.stations import Station


@dataclass(eq=False)
class History:
    """One station, by the number of each stretch in which it was heard."""

    heard: dict[int, Station] = field(default_factory=dict)

    @property
    def latest(self) -> Station:
        return self.heard[max(self.heard)]

    @property
    def band(self) -> tuple[float, float]:
        """The edges, in cycles per sample, that held it in nine of ten stretches."""
        lows, highs = (
            [each.centre + side * each.width / 2 for each in self.heard.values()] for side in (-1, 1)
        )
        return float(np.quantile(lows, 0.1)), float(np.quantile(highs, 0.9))

    def weights(self, stretch: int) -> Complexes:
        """Those of the nearest stretch in which it was heard."""
        nearest = stretch if stretch in self.heard else min(self.heard, key=lambda each: abs(each - stretch))
        return self.heard[nearest].weights

    def add(self, stretch: int, station: Station) -> None:
        """The weights are turned so that the output's phase carries on."""
        if self.heard:
            turn = np.exp(1j * np.angle(np.vdot(station.steering, self.latest.weights)))
            station = replace(station, weights=station.weights * turn)
        self.heard[stretch] = station


def follow(histories: list[History], stretch: int, stations: list[Station]) -> None:
    """Add each station to the history on its channel that it is most like, or else start one.

    Stations that take turns on one channel so share a history, and those that talk at once do not.
    """
    pairs = [
        (abs(np.vdot(station.steering, history.latest.steering)), station, history)
        for history in histories
        for station in stations
        if -station.gap_to(history.latest) > min(station.width, history.latest.width) / 2
    ]
    free = list(stations)
    for _, station, history in sorted(pairs, key=lambda pair: -pair[0]):
        if station in free and stretch not in history.heard:
            history.add(stretch, station)
            free.remove(station)
    histories += [History({stretch: station}) for station in free]
