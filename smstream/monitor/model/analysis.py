"""Patterns and spectra, worked out here from the previews so that the beamformer need not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.decibels import decibels
from smstream.dsp.scan.directions import SpatialSpectra
from smstream.monitor.model.preview import PreviewAnalysis
from smstream.monitor.model.waterfall import window_of

NOTHING = np.empty(0)

_BINS = 256
_MAX_EMITTERS = 8
_MAIN_LOBE = 0.5  # half of a plain beam's power


class Directions(NamedTuple):
    angles_deg: Reals = NOTHING
    pattern_db: Reals = NOTHING
    """|wᴴ a(θ)|², relative to its value towards the signal."""
    spatial_db: Reals = NOTHING
    """Capon's spectrum, relative to its peak."""
    emitters_deg: Reals = NOTHING
    in_main_lobe_deg: Reals = NOTHING
    """The emitters within the half-power width of a plain beam on the signal, itself included."""


class Spectra(NamedTuple):
    frequencies: Reals = NOTHING
    """In cycles per sample."""
    antenna_db: Reals = NOTHING
    output_db: Reals = NOTHING
    """Scaled so that the wanted signal is as strong as at the antenna."""
    antenna: int = 0


def directions_of(previews: Sequence[PreviewAnalysis]) -> Directions:
    """The pattern is that of the last preview. The spatial spectrum averages them all."""
    if not previews or not previews[-1].report.has_pattern:
        return Directions()
    last = previews[-1]
    scan = SpatialSpectra.of(np.concatenate([preview.x for preview in previews]), last.array)
    pattern_db = decibels(last.response(scan.angles) / last.response(last.signal_deg))
    capon_db = scan.spectrum_db("capon")
    # The beamformer's own directions come first, so that the list and the chart give an emitter one angle.
    found = [each.direction_deg for each in last.report.emitters] or [
        each.angle_deg for each in scan.emitters()
    ]
    emitters = np.array(found[:_MAX_EMITTERS])
    overlap = np.abs(last.array.steering(emitters) @ last.array.steering(last.signal_deg).conj()) ** 2
    return Directions(
        scan.angles, pattern_db, capon_db - capon_db.max(), emitters, emitters[overlap > _MAIN_LOBE]
    )


def spectra_of(previews: Sequence[PreviewAnalysis]) -> Spectra:
    """Welch's average, in which a tone reads its own power."""
    if not previews:
        return Spectra()
    previews = [preview for preview in previews if preview.is_settled] or previews
    antenna = previews[-1].report.working_antenna
    pairs = [np.array([g.x[:, antenna], g.y / np.sqrt(g.signal_gain)]) for g in previews]
    bins = min(_BINS, max(len(preview.y) for preview in previews))
    segments = [p[:, i : i + bins] for p in pairs for i in range(0, p.shape[1] - bins + 1, bins // 2 or 1)]
    lines = np.fft.fftshift(np.fft.fft(np.array(segments) * window_of(bins)), axes=-1)
    antenna_db, output_db = decibels(np.mean(np.abs(lines) ** 2, axis=0))
    return Spectra(np.fft.fftshift(np.fft.fftfreq(bins)), antenna_db, output_db, antenna)
