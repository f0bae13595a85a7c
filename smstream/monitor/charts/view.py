"""Everything to show of one beam at one moment. The renderers only draw it."""

from dataclasses import dataclass

import numpy as np

from smstream.monitor.charts.chart import Chart
from smstream.monitor.charts.signal_charts import signal_charts
from smstream.monitor.charts.trend_charts import trend_charts
from smstream.monitor.model.advice import Message, advise
from smstream.monitor.model.analysis import directions_of, spectra_of
from smstream.monitor.model.beam_record import BeamRecord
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
    charts: dict[str, Chart]

    @property
    def messages(self) -> list[Message]:
        return (self.problems or [Message("good", "No warnings.")]) + self.events


def view_of(beam: BeamRecord) -> View:
    report = beam.latest
    facts = (report.origin, f"{len(report.weights)} channels", report.algorithm) if report else ()
    state = state_reading(beam)
    with np.errstate(all="ignore"):  # silence and dead channels give NaN, which shows as "unknown"
        previews = [preview for each in beam.previewed if (preview := PreviewAnalysis.of(each))]
        directions = directions_of(previews)
        return View(
            name=printable(beam.name),
            subtitle=printable(" · ".join(filter(None, facts))),
            link=beam.link,
            state=state._replace(value=printable(state.value), detail=printable(state.detail)),
            readings=readings(beam),
            problems=[Message(tone, printable(text)) for tone, text in advise(beam, directions)],
            events=[Message("note", printable(event.text)) for event in reversed(beam.events)],
            charts=signal_charts(beam, directions, spectra_of(previews)) | trend_charts(beam),
        )
