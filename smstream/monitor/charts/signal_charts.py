"""Charts of the present moment."""

import math
from collections.abc import Callable

import numpy as np

from smstream.array_types import Complexes, Integers, Reals, Samples
from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Axis, Chart, Series, round_span, round_top
from smstream.monitor.model.advice import CLIPPING_SHARE
from smstream.monitor.model.analysis import NOTHING, Directions, Spectra
from smstream.monitor.model.beam_record import BeamRecord
from smstream.stream.telemetry import Telemetry

_SHOWN_SAMPLES = 512
_PATTERN_POINTS = 450
_NOTE_SIZE = 0.11  # of the chart
_PATTERN = Axis("Relative power (dB)", (-80.0, 14.0), ticks=(-80, -60, -40, -20, 0))


def signal_charts(beam: BeamRecord, directions: Directions, spectra: Spectra) -> dict[str, Chart]:
    report = beam.previewed[-1] if beam.previewed else None
    output = report.preview.output if report and report.preview else NOTHING.astype(np.complex64)
    return {
        "pattern": _pattern(directions, beam.measured),
        "spectrum": _spectrum(spectra, report.rate_hz if report else None),
        "constellation": _constellation(output),
        "bound": _bound(output, report),
        "levels": _levels(beam.measured),
    }


def _pattern(found: Directions, report: Telemetry | None) -> Chart:
    angles = found.angles_deg
    low, high = (round(angles[0]), round(angles[-1])) if len(angles) else (0.0, 180.0)
    look = [(report.look_deg - low) % 360 + low] if report and not report.look else []
    nulls = [(angle - low) % 360 + low for angle in report.null_deg] if report else []
    gains = np.interp(found.emitters_deg, angles, found.pattern_db) if len(angles) else NOTHING
    places = found.emitters_deg / (high - low) + 1j * np.clip(gains, *_PATTERN.span) / np.ptp(_PATTERN.span)
    notes = uncrowded_notes(found.emitters_deg, gains, places / _NOTE_SIZE)
    return Chart(
        "Beam pattern",
        Axis("Direction (degrees)", (low, high), ticks=tuple(np.linspace(low, high, 7))),
        _PATTERN,
        (
            Series("area", palette.INPUT, *_thinned(angles, found.spatial_db, np.argmax), "spatial spectrum"),
            Series("rules", palette.GOOD, look, label="look"),
            Series("line", palette.OUTPUT, *_thinned(angles, found.pattern_db, np.argmin), "beam"),
            Series("notes", palette.TEXT, found.emitters_deg, gains, "gain at an emitter", notes),
            Series("rules", palette.BAD, nulls, label="null"),
        ),
    )


def uncrowded_notes(angles_deg: Reals, gains_db: Reals, places: Complexes) -> tuple[str, ...]:
    """A note for each emitter, left empty within a distance of 1 from the place of a stronger one."""
    return tuple(
        "" if (np.abs(places[:n] - places[n]) < 1).any() else f"{angle:z.0f}°: {gain:z.0f} dB"
        for n, (angle, gain) in enumerate(zip(angles_deg, gains_db, strict=True))
    )


def _thinned(x: Reals, y: Reals, pick: Callable[..., Integers]) -> tuple[Reals, Reals]:
    """About as many points as a chart has pixels. ``pick`` keeps the peaks, or the nulls."""
    group = len(x) // _PATTERN_POINTS
    if group < 2:
        return x, y
    starts = np.arange(0, len(x) - group + 1, group)
    kept = starts + pick(y[: len(starts) * group].reshape(-1, group), axis=1)
    return x[kept], y[kept]


def _spectrum(spectra: Spectra, rate_hz: float | None) -> Chart:
    if rate_hz is None:
        unit, width = "cycles per sample", 1.0
    else:
        unit, width = ("MHz", rate_hz / 1e6) if rate_hz >= 2e6 else ("kHz", rate_hz / 1e3)
    offsets = width * spectra.frequencies
    low, high = round_span([spectra.antenna_db, spectra.output_db], 10, (-60, 0))
    return Chart(
        "Spectrum",
        Axis(f"Offset ({unit})", (-width / 2, width / 2)),
        Axis("Power (dB per bin)", (max(low, high - 120), high)),
        (
            Series("area", palette.INPUT, offsets, spectra.antenna_db, f"antenna {spectra.antenna}"),
            Series("line", palette.OUTPUT, offsets, spectra.output_db, "output"),
        ),
    )


def _constellation(output: Samples) -> Chart:
    # Scaled by the median, which a few wild samples cannot move.
    points = output / np.median(np.abs(output)) if len(output) else output
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 73))
    return Chart(
        "Output",
        Axis("I (normalised)", (-1.7, 1.7), ticks=(-1, 0, 1)),
        Axis("Q (normalised)", (-1.7, 1.7), ticks=(-1, 0, 1)),
        (
            Series("faint", palette.MUTED, circle.real, circle.imag),
            Series("dots", palette.OUTPUT, points.real, points.imag),
        ),
        square=True,
    )


def _bound(output: Samples, report: Telemetry | None) -> Chart:
    gamma, updated = (report.gamma, report.updated) if report else (NOTHING, NOTHING)
    n = min(len(output), len(gamma), _SHOWN_SAMPLES)
    index, error, marked = np.arange(n), np.abs(np.abs(output[:n]) ** 2 - 1), np.flatnonzero(updated[:n])
    typical = [np.median(gamma[:n]), 3 * np.median(error)] if n else []
    return Chart(
        "Sample by sample",
        Axis("Snapshot i of the latest excerpt", (0, n or _SHOWN_SAMPLES)),
        Axis("||y|² - 1|", (0, round_top(1.3 * np.array(typical)))),
        (
            Series("area", palette.OUTPUT, index, error, "modulus error"),
            Series("line", palette.BOUND, index, gamma[:n], "bound γ(i)"),
            Series("notes", palette.UPDATE, marked, error[marked], "update"),
        ),
    )


def _levels(report: Telemetry | None) -> Chart:
    levels, clipping = (report.levels_db, report.clipping) if report else (NOTHING, NOTHING)
    m, clips = len(levels), clipping > CLIPPING_SHARE
    channels = np.arange(m)
    _, top = round_span(levels + 8, 10, (0, 0))  # room for the notes
    shares = tuple(f"{share:.1%}" for share in clipping[clips]) if m <= 8 else ()
    return Chart(
        "Channels",
        Axis("Channel", (-0.6, max(m, 1) - 0.4), ticks=tuple(range(0, max(m, 1), math.ceil(m / 8) or 1))),
        Axis("Power (dB)", (top - 60, top)),
        (
            Series("bars", palette.INPUT, channels[~clips], levels[~clips], "level"),
            Series("bars", palette.BAD, channels[clips], levels[clips], "clipping"),
            Series("notes", palette.TEXT, channels[clips], levels[clips], notes=shares),
        ),
    )
