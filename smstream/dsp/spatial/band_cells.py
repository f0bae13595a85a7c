"""Gathers sightings in single frequency bins into emitters, each with a direction and a band."""

from dataclasses import dataclass

import numpy as np

from smstream.array_types import Flags
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.scan import Sighting

_OCCUPIED, _CORE = 0.99, 0.9  # of an emitter's power lies within its bandwidth, and within its core
_CARRIER_BINS = 5
_SAME_DIRECTION = 0.015  # 1 - |aᴴb|² on a perfect array, without noise
_MAIN_LOBE = 0.64
_LINE_SPACING = 0.005  # of the band: a gap that any signal may have
_GAP = 0.3  # of a signal's width: one that a wide signal may have
_SKIRT_DB, _SKIRT_WIDTHS = 10.0, 10.0  # what is this much weaker belongs to a signal, up to this far away


@dataclass(frozen=True)
class BandSighting(Sighting):
    """Its SNR is within its own bandwidth."""

    centre: float
    width: float
    """Both in cycles per sample."""


class Cells:
    """Sightings in single bins, to be gathered into emitters."""

    def __init__(self, found: list[tuple[int, Sighting]], array: AntennaArray, bins: int, count: int) -> None:
        self._sightings, self._total = [sighting for _, sighting in found], bins
        self._bins = np.array([k for k, _ in found], int)
        table = np.array([(s.angle_deg, s.power_db, s.snr_db, s.fit) for s in self._sightings]).reshape(-1, 4)
        self._angles, self._fits = table[:, 0], table[:, 3]
        self._powers, self._noise = 10 ** (table[:, 1] / 10), 10 ** ((table[:, 1] - table[:, 2]) / 10)
        self._steering = array.steering(self._angles)
        # Noise moves a direction, and so does whatever makes the wave a poor fit.
        snr = len(array) * self._powers / self._noise
        self._doubts = _SAME_DIRECTION + 10 * (1 + snr) / (count * snr**2) + 3 * (1 - self._fits)

    def groups(self) -> list[BandSighting]:
        free, groups = np.ones(len(self._bins), bool), []
        for seed in np.argsort(-self._powers):
            if free[seed]:
                members = self._gathered(seed, seed, free)
                # The strongest cell may be a blend of two emitters, so the group's middle has the last word.
                members = self._gathered(seed, self._middle(members), free)
                free &= ~members
                if len(set(self._bins[members])) > 1:  # even a tone fills two bins
                    groups.append(self._described(members))
        return groups

    def _gathered(self, seed: int, model: int, free: Flags) -> Flags:
        unlike = 1 - np.abs(self._steering @ self._steering[model].conj()) ** 2
        alike = free & (unlike < np.minimum(self._doubts + self._doubts[model], _MAIN_LOBE))
        alike[seed] = True
        return self._around(seed, alike & self._up_to_valleys(seed, alike))

    def _middle(self, members: Flags) -> int:
        """The median direction by power, counted from one of them, as a circle has no ends."""
        indices = np.flatnonzero(members)
        order = indices[np.argsort((self._angles[indices] - self._angles[indices[0]] + 180) % 360)]
        sums = np.cumsum(self._powers[order])
        return int(order[np.searchsorted(sums, sums[-1] / 2)])

    def _up_to_valleys(self, seed: int, alike: Flags) -> Flags:
        """Skirts can join two signals from one direction. They part where the power rises again."""
        powers, home = np.bincount(self._bins[alike], self._powers[alike], self._total), self._bins[seed]
        core = np.flatnonzero(powers > powers[home] / 100)
        runs = np.split(core, np.flatnonzero(np.diff(core) > 2) + 1)
        reach = int(max(_LINE_SPACING * self._total, *(len(run) / 2 for run in runs if home in run)))
        envelope = np.lib.stride_tricks.sliding_window_view(np.pad(powers, reach), 2 * reach + 1).max(axis=1)
        ends = []
        for side in (envelope[home::-1], envelope[home:]):
            side = np.maximum(side, self._noise[seed])
            risen = np.flatnonzero(side > 10 ** (_SKIRT_DB / 10) * np.minimum.accumulate(side))
            ends.append(side[: risen[0]].argmin() + reach // 2 if len(risen) else len(side))
        return (self._bins >= home - ends[0]) & (self._bins <= home + ends[1])

    def _around(self, seed: int, alike: Flags) -> Flags:
        """The run of bins that holds ``seed``, and the runs that are its lines, lobes and skirts."""
        bins = np.unique(self._bins[alike])
        runs = np.split(bins, np.flatnonzero(np.diff(bins) > max(_LINE_SPACING * self._total, 2)) + 1)
        pieces = [alike & (self._bins >= run[0]) & (self._bins <= run[-1]) for run in runs]
        home = next(k for k, piece in enumerate(pieces) if piece[seed])
        members = pieces[home]
        for k in sorted(range(len(runs)), key=lambda k: abs(k - home))[1:]:
            low, high = self._edges(members)
            gap = max(runs[k][0] - self._bins[members].max(), self._bins[members].min() - runs[k][-1])
            is_skirt = self._powers[pieces[k]].sum() < self._powers[members].sum() / 10 ** (_SKIRT_DB / 10)
            is_skirt &= self._powers[pieces[k]].max() < self._powers[seed] / 10 ** (_SKIRT_DB / 10)
            if gap < (high - low) * _GAP or (
                is_skirt and gap < _SKIRT_WIDTHS * (high - low) and self._is_tail(pieces[k])
            ):
                members = members | pieces[k]
        return members

    def _is_tail(self, piece: Flags) -> bool:
        """Skirts sink into the noise before they break up. What stands clear there is another signal."""
        return bool(np.median(self._powers[piece] / self._noise[piece]) < 10 ** (_SKIRT_DB / 10) / 2)

    def _edges(self, members: Flags) -> tuple[float, float]:
        powers = np.bincount(self._bins[members], self._powers[members], self._total)
        if (ceiling := np.sort(powers)[-_CARRIER_BINS]) > 0 and np.count_nonzero(powers) > 2 * _CARRIER_BINS:
            powers = np.minimum(powers, ceiling)  # or a carrier would hide its sidebands
        shares = np.cumsum([0, *powers]) / powers.sum()
        wanted = 0.5 + np.array([-_OCCUPIED, -_CORE, _CORE, _OCCUPIED]) / 2
        low, core_low, core_high, high = np.interp(wanted, shares, np.arange(self._total + 1) - 0.5)
        core = core_high - core_low  # square pulses have lobes without end
        return max(low, core_low - core), min(high, core_high + core)

    def _described(self, members: Flags) -> BandSighting:
        low, high = self._edges(members)
        power, middle = self._powers[members].sum(), self._sightings[self._middle(members)]
        bins = max(high - low - 1, 1)  # the window adds about one
        return BandSighting(
            angle_deg=middle.angle_deg,
            power_db=float(10 * np.log10(power)),
            snr_db=float(10 * np.log10(power / (bins * np.median(self._noise[members])))),
            fit=float(self._fits[members] @ self._powers[members] / power),
            aliases_deg=middle.aliases_deg,
            centre=float((low + high) / 2 / self._total - 0.5),
            width=float(bins / self._total),
        )
