"""The beam pattern of an array that sees all round, from above, in the angles that ``--look`` takes."""

import numpy as np
from numpy.typing import ArrayLike

from smstream.array_types import Reals
from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Axis, Chart, Mark, Series
from smstream.monitor.charts.signal_charts import uncrowded_notes
from smstream.monitor.model.emitters import Compass, apart_deg

_FLOOR_DB, _RIM_DB = -60.0, 6.0
_RINGS_DB = (0, -20, -40)
_SPOKE_EVERY_DEG = 30
_AXIS = Axis("", (-1.26, 1.26))
_NOTE_RADIUS, _NOTE_ROOM = 0.8, 0.25


def compass_chart(pattern: Chart, compass: Compass | None) -> Chart:
    """``pattern``, bent into a circle. Without a ``compass`` it has only its grid."""
    shown = (
        pattern.series if compass else [Series(s.mark, s.colour, [], label=s.label) for s in pattern.series]
    )
    spatial, look, beam, emitters, nulls = shown
    compass = compass or Compass(0, 1)

    def curve(mark: Mark, series: Series) -> Series:
        closed = np.arange(len(series.x) + 1) % len(series.x) if len(series.x) else slice(None)
        points = _placed(compass.bearing(series.x[closed]), _radius(series.y[closed]))
        return Series(mark, series.colour, *points, series.label)

    def rays(series: Series) -> Series:
        return Series("line", series.colour, *_spokes(compass.bearing(series.x)), series.label)

    x, y = _placed(compass.bearing(emitters.x), _NOTE_RADIUS)
    notes = uncrowded_notes(emitters.x, emitters.y, np.asarray(x + 1j * y) / _NOTE_ROOM)
    series = (
        *_grid(compass, np.arange(*pattern.x.span, _SPOKE_EVERY_DEG), emitters.x),
        curve("patch", spatial),
        rays(look),
        rays(nulls),
        curve("line", beam),
    )
    marks = Series("notes", emitters.colour, x, y, emitters.label, notes)
    return Chart("Beam pattern from above", _AXIS, _AXIS, (*series, marks), square=True, bare=True)


def _grid(compass: Compass, spokes_deg: Reals, emitters_deg: Reals) -> tuple[Series, ...]:
    """The rings are labelled in the quarter that is farthest from the emitters."""
    emitters, bearings = compass.bearing(emitters_deg), compass.bearing(spokes_deg)
    quarter = max((45, 135, 225, 315), key=lambda at: min((apart_deg(at, e) for e in emitters), default=0))
    radii = _radius([_RIM_DB, *_RINGS_DB])
    rings = _placed(np.append(np.linspace(0, 360, 61), np.nan), radii[:, np.newaxis])
    return (
        Series("faint", palette.MUTED, *rings),
        Series("line", palette.GRID, *_spokes(bearings)),
        Series(
            "labels", palette.TEXT, *_placed(bearings, 1.11), notes=tuple(f"{at:g}°" for at in spokes_deg)
        ),
        Series(
            "labels",
            palette.TEXT,
            *_placed(0, [0.96] * compass.shows_north),
            notes=("N",) * compass.shows_north,
        ),
        Series(
            "labels", palette.MUTED, *_placed(quarter, radii[1:]), notes=tuple(f"{db} dB" for db in _RINGS_DB)
        ),
    )


def _radius(power_db: ArrayLike) -> Reals:
    return np.clip((np.asarray(power_db) - _FLOOR_DB) / (_RIM_DB - _FLOOR_DB), 0, 1)


def _spokes(bearings: ArrayLike) -> tuple[Reals, Reals]:
    return _placed(np.asarray(bearings)[:, np.newaxis], [0, 1, np.nan])


def _placed(bearing: ArrayLike, radius: ArrayLike) -> tuple[Reals, Reals]:
    turn = np.deg2rad(bearing)
    return np.ravel(np.multiply(radius, np.sin(turn))), np.ravel(np.multiply(radius, np.cos(turn)))
