"""What a separation found, as JSON and as SigMF metadata."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smstream.array_types import Reals
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.flow.tasks.separate.folder import file_name
from smstream.formats.base.sample_formats import SIGMF_FORMATS
from smstream.formats.sigmf.folders import META
from smstream.formats.sigmf.writer import global_fields

if TYPE_CHECKING:
    from smstream.dsp.unmixing.findings import Finding


@dataclass(frozen=True, kw_only=True)
class Separated:
    emitters: list["Finding"]
    """Strongest first."""
    notes: list[str]
    snapshots: int
    """After the tuner, as is all else here."""
    antennas: int
    is_full: bool
    array: AntennaArray | None
    rate_hz: float | None
    captures: list[dict[str, Any]]
    """As SigMF has them."""
    spectrograms: list[Reals]
    """For a plot: of the input's first antenna, and of each emitter."""
    fault: str = ""
    """Why the files end before the input does."""
    suffix: str = META
    """Of the files."""

    @property
    def centre_hz(self) -> float | None:
        return self.captures[0].get("core:frequency")

    def figures(self, emitter: "Finding") -> dict[str, Any]:
        """Plain data. What the input does not tell is None."""
        (low, high), rate_hz = emitter.band, self.rate_hz
        offset_hz = rate_hz and (low + high) / 2 * rate_hz
        return {
            "power_db": round(emitter.power_db, 2),
            "sinr_db": round(emitter.sinr_db, 2),
            "direction_deg": emitter.direction_deg,
            "frequency_hz": None if offset_hz is None else (self.centre_hz or 0) + offset_hz,
            "offset_hz": offset_hz,
            "bandwidth_hz": rate_hz and (high - low) * rate_hz,
            "band": [low, high],
            "duty_cycle": round(emitter.duty_cycle, 4),
            "first_sample": emitter.bursts[0][0] if emitter.bursts else None,
            "notes": list(emitter.notes),
        }

    def as_table(self, folder: Path) -> dict[str, Any]:
        numbered = enumerate(self.emitters, 1)
        return {
            "emitters": [
                {"file": str(folder / file_name(n, self.suffix)), **self.figures(each)}
                for n, each in numbered
            ],
            "notes": self.notes,
            "angles": self.array.angles if self.array else None,
            "antennas": self.antennas,
            "full": self.is_full,
            "snapshots": self.snapshots,
            "rate_hz": self.rate_hz,
        }

    def metadata(self, number: int, factor: int = 1, offset_hz: float = 0.0) -> dict[str, Any]:
        """The SigMF of an emitter, counted from 1, with an annotation for each burst.

        Its file has one sample for ``factor`` snapshots, and is tuned ``offset_hz`` from their centre.
        """
        emitter = self.emitters[number - 1]
        figures = self.figures(emitter) | ({"angles": self.array.angles} if self.array else {})
        header = global_fields(SIGMF_FORMATS["cf32"].name, 1, self.rate_hz and self.rate_hz / factor) | {
            "core:description": f"Emitter {number} of {len(self.emitters)}, from {self.antennas} antennas",
            "smstream:emitter": {key: value for key, value in figures.items() if value is not None},
        }
        annotations = [
            {
                "core:sample_start": start // factor,
                "core:sample_count": end // factor - start // factor,
                "core:label": f"emitter {number}",
            }
            | self._edges(emitter, start)
            for start, end in emitter.bursts or [(0, self.snapshots)]
        ]
        captures = [
            each
            | {key: each[key] // factor for key in ("core:sample_start", "core:global_index")}
            | ({"core:frequency": each.get("core:frequency", 0) + offset_hz} if offset_hz else {})
            for each in self.captures
        ]
        return {"global": header, "captures": captures, "annotations": annotations}

    def _edges(self, emitter: "Finding", start: int) -> dict[str, float]:
        if not self.rate_hz:
            return {}
        capture = next(each for each in reversed(self.captures) if each["core:sample_start"] <= start)
        low, high = (capture.get("core:frequency", 0) + edge * self.rate_hz for edge in emitter.band)
        return {"core:freq_lower_edge": low, "core:freq_upper_edge": high}
