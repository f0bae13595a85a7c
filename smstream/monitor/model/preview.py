"""One preview, made ready for the display maths."""

from dataclasses import dataclass

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import SettingError
from smstream.stream.telemetry import Telemetry

_SIGNIFICANT = 10.0  # times the correlation that chance would give
_MISFIT = 0.25  # share of the output's power that settled weights may fail to explain


@dataclass(frozen=True)
class PreviewAnalysis:
    report: Telemetry
    array: AntennaArray
    x: Complexes
    y: Complexes

    @classmethod
    def of(cls, report: Telemetry) -> "PreviewAnalysis | None":
        """None if the report has no preview, or one that shows nothing."""
        if report.preview is None:
            return None
        both = without_bad_snapshots(np.column_stack([report.preview.snapshots, report.preview.output]))
        try:
            array = AntennaArray(report.preview.positions, angles=report.angles)
        except SettingError:
            return None
        return cls(report, array, both[:, :-1], both[:, -1]) if both[:, :-1].any() else None

    @property
    def signal_deg(self) -> float:
        return self.report.look_deg if self.report.direction_deg is None else self.report.direction_deg

    @property
    def signal_gain(self) -> float:
        """The wanted signal's power in the output over its power at one antenna, or 1 if that is unknown."""
        if self.report.has_pattern:
            return float(self.response(self.signal_deg))
        chosen_db = [emitter.power_db for emitter in self.report.emitters if emitter.chosen]
        return float(np.mean(np.abs(self.y) ** 2) / np.power(10.0, chosen_db[0] / 10)) if chosen_db else 1.0

    @property
    def is_settled(self) -> bool:
        """Whether the weights, which are from the end of the frame, still fit the excerpt from its start."""
        if self.report.is_whole_band:
            return True
        misfit = np.sum(np.abs(self.x @ self.report.weights.conj() - self.y) ** 2)
        return bool(misfit < _MISFIT * np.sum(np.abs(self.y) ** 2))

    def response(self, angles_deg: Reals | float) -> Reals:
        """The output power for a plane wave that has power 1 at each antenna."""
        return len(self.array) * np.abs(self.array.steering(angles_deg) @ self.report.weights.conj()) ** 2

    def antenna_sinr_db(self) -> float:
        """A blind estimate, which takes the output for the signal plus the noise that its SINR implies."""
        if self.report.sinr_db is None or self.report.is_whole_band:
            return np.nan
        antenna, y = self.x[:, self.report.working_antenna], self.x @ self.report.weights.conj()
        noise_share = 1 / (1 + np.power(10.0, self.report.sinr_db / 10))
        total, output = np.mean(np.abs(antenna) ** 2), np.mean(np.abs(y) ** 2)
        correlated = (1 - noise_share) * np.abs(np.mean(antenna * y.conj())) ** 2 / output
        # Under a strong jammer, chance and its residue in y outweigh the signal's own correlation.
        # The signal's gain through the beam is immune to that, but is less exact.
        trusted = correlated > _SIGNIFICANT * total * (1 / len(y) + noise_share)
        signal = correlated if trusted else (1 - noise_share) * output / self.signal_gain
        return float(10 * np.log10(signal / (total - correlated)))
