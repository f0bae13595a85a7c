"""Views for pipes and log files."""

import io
import json
import math
import sys
from collections.abc import Sequence
from typing import Any

from smstream.monitor.charts.view import View, view_of
from smstream.monitor.log import BeamReport
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.model.readings import UNKNOWN
from smstream.monitor.views.display import Display
from smstream.stream.telemetry import Telemetry

_EVERY_S = 1.0
_LEFT_OUT = ("updated", "gamma", "update_rate", "preview")  # long, or given by `JsonLines` itself


class JsonLines(Display):
    """One object for each report. JSON has no NaN or infinity, so they become null."""

    def __init__(self, beams: Sequence[BeamRecord]) -> None:
        super().__init__(beams)
        self._last_numbers = [{"gamma": 0.0, "update_rate": 0.0} for _ in beams]

    def show(self, batch: Sequence[BeamReport]) -> None:
        for number, report in batch:
            self.beams[number].ended = report.end
            last = self._last_numbers[number]  # never null: a report without them repeats the last ones
            if len(report.gamma) and math.isfinite(gamma := float(report.gamma[-1])):
                last.update(gamma=gamma, update_rate=report.update_rate)
            sys.stdout.write(json.dumps(last | _fields(report), allow_nan=False) + "\n")
        sys.stdout.flush()


def _fields(report: Telemetry) -> dict[str, Any]:
    return {
        **{name: _or_null(value) for name, value in vars(report).items() if name not in _LEFT_OUT},
        "samples": len(report.gamma),
        "levels_db": [_or_null(round(level, 2)) for level in report.levels_db.tolist()],
        "clipping": [_or_null(share) for share in report.clipping.tolist()],
        "weights": [(_or_null(w.real), _or_null(w.imag)) for w in report.weights.tolist()],
        "emitters": [{key: _or_null(value) for key, value in vars(e).items()} for e in report.emitters],
        "changes": [vars(change) for change in report.changes],
    }


def _or_null(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _emitters(view: View) -> list[str]:
    named = (f"{row.name} ({', '.join(filter(None, (row.detail, row.role)))})" for row in view.emitters)
    return [f"emitters {', '.join(named)}"] if view.emitters else []


class PlainLines(Display):
    """A line a second for each beam, one when its link changes, and each new message once."""

    def __init__(self, beams: Sequence[BeamRecord]) -> None:
        super().__init__(beams)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # a pipe's encoding may lack "°", or a name's letters
        self._printed = [("", -math.inf) for _ in beams]  # the link and position at the last line
        self._told: list[set[str]] = [set() for _ in beams]

    def show(self, batch: Sequence[BeamReport]) -> None:
        super().show(batch)
        for number, beam in enumerate(self.beams):
            link, position = self._printed[number]
            if beam.link != link or beam.position - position >= _EVERY_S:
                self._printed[number] = beam.link, beam.position
                self._print(number, beam)

    def close(self) -> None:
        self.show([])

    def _print(self, number: int, beam: BeamRecord) -> None:
        view = view_of(beam)
        name = view.name if len(self.beams) == 1 else f"{number + 1} {view.name}"
        if beam.measured:
            known = [f"{r.label.lower()} {r.value}" for r in view.readings if r.value != UNKNOWN]
            gamma = f"gamma {beam.measured.gamma[-1]:.3g}"
            print(
                f"{beam.position:6.1f} s  {name}  {view.state.value:9}",
                *known,
                gamma,
                *_emitters(view),
                sep="  ",
            )
        messages = [message.text for message in view.problems + view.events[::-1]]
        for text in messages:
            if text not in self._told[number]:
                # Until a report comes the name is the endpoint, which the message gives.
                print(f"{beam.position:6.1f} s", *([name] if beam.latest else []), text, sep="  ")
        self._told[number] = set(messages)
        sys.stdout.flush()
