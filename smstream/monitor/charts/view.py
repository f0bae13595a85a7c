"""Everything to show of one beam at one moment. The renderers only draw it."""

from dataclasses import dataclass

import numpy as np

from smstream.monitor.charts.chart import Chart
from smstream.monitor.charts.compass import compass_chart
from smstream.monitor.charts.signal_charts import signal_charts
from smstream.monitor.charts.trend_charts import trend_charts
from smstream.monitor.charts.waterfall import Dial, waterfall_chart
from smstream.monitor.model.advice import Message, advise
from smstream.monitor.model.analysis import directions_of, spectra_of
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.model.emitters import Compass, EmitterRow, emitter_rows
from smstream.monitor.model.preview import PreviewAnalysis
from smstream.monitor.model.readings import Reading, readings, state_reading
from smstream.text import printable


@dataclass(frozen=True)
class View:
    """Its text comes in part from the stream. It holds no control characters, and is never markup."""

    name: str
    subtitle: str
    link: str
    state: Reading
    readings: list[Reading]
    problems: list[Message]
    events: list[Message]
    """The latest first."""
    emitters: list[EmitterRow]
    nulls: list[str]
    compass: Compass | None
    """None unless the array sees all round."""
    main_chart: str
    """The largest: "pattern", "compass", or "spectrum" where there is no pattern to show."""
    dial: Dial | None
    charts: dict[str, Chart]

    @property
    def messages(self) -> list[Message]:
        return (self.problems or [Message("good", "No warnings.")]) + self.events


def view_of(beam: BeamRecord, *, waterfall: bool = False) -> View:
    report = beam.latest
    facts = (report.origin, f"{len(report.weights)} channels", report.algorithm) if report else ()
    state, nulls = state_reading(beam), report.nulls if report else ()
    with np.errstate(all="ignore"):  # silence and dead channels give NaN, which shows as "unknown"
        previews = [preview for each in beam.previewed if (preview := PreviewAnalysis.of(each))]
        directions = directions_of(previews)
        has_pattern = report is None or report.has_pattern
        sees_all_round = previews and has_pattern and np.ptp(previews[-1].array.field_of_view) == 360
        compass = Compass.of(previews[-1].array.angles, beam.heading_deg) if sees_all_round else None
        charts = signal_charts(beam, directions, spectra_of(previews)) | trend_charts(beam)
        charts["compass"] = compass_chart(charts["pattern"], compass)
        if waterfall:
            charts["waterfall"] = waterfall_chart(beam.waterfall)
        return View(
            name=printable(beam.name),
            subtitle=printable(" · ".join(filter(None, facts))),
            link=beam.link,
            state=state._replace(value=printable(state.value), detail=printable(state.detail)),
            readings=readings(beam),
            problems=[Message(tone, printable(text)) for tone, text in advise(beam, directions)],
            events=[Message("note", printable(event.text)) for event in reversed(beam.events)],
            emitters=emitter_rows(beam.measured, compass),
            nulls=[printable(at) if isinstance(at, str) else f"{at:g}°" for at in nulls],
            compass=compass,
            main_chart="compass" if compass else "pattern" if has_pattern else "spectrum",
            dial=Dial.of(beam.waterfall.band),
            charts=charts,
        )
