"""What a worker does with one capture.

A job's ``outputs`` are names that it will write, so that a clash shows before the work is done.
Its ``run`` writes into an empty folder, and returns the cells of the capture's row in the table.
"""

import gc
import json
import logging
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from smstream.errors import InputError, OutputError, SmstreamError
from smstream.flow.blocks.inputs import InputSettings, open_input
from smstream.flow.tasks.batch.captures import BatchInput
from smstream.flow.tasks.batch.folder import DONE, Cells, Result
from smstream.flow.tasks.process import OnProgress, Processed, ProcessSettings, named_apart, process_signals
from smstream.flow.tasks.separate.folder import file_name
from smstream.flow.tasks.separate.result import Separated
from smstream.flow.tasks.separate.settings import SeparateSettings
from smstream.formats import files_written
from smstream.formats.base.output import IncompleteOutput

_LIST = "emitters.json"
_MAX_NOTES = 20
_COLLECT_EVERY_S = 10.0

_collected_at = time.monotonic()
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ProcessJob:
    signals: Sequence[ProcessSettings]
    new_report: Callable[[Path], Any]
    """Makes the object that draws ``--plot``. It is passed in, as this layer may not import the monitor."""

    def outputs(self, capture: BatchInput) -> list[str]:
        signals = [each for each in self._signals(capture, Path()) if not each.rotates]
        return [file.name for each in signals for file in files_written(Path(each.output))]

    def run(self, capture: BatchInput, folder: Path, on_progress: OnProgress) -> Cells:
        signals = self._signals(capture, folder)
        _require_samples(signals[0])
        reports = [self.new_report(each.plot) if each.plot else None for each in signals]
        results = process_signals(signals, on_progress, [report and report.add for report in reports])
        for result in results:
            if result.outcome.status or not result.written:
                raise InputError(result.outcome.complaint or "it gave no samples")
            if bad := result.status.bad_samples:
                log.warning(f"{bad:,} snapshots held NaN, Inf or an absurd value, and gave an output of zero")
        for report in filter(None, reports):
            report.save()
        rows = [_cells(result) for result in results]
        return (
            rows[0] if len(rows) == 1 else {key: "; ".join(str(row[key]) for row in rows) for key in rows[0]}
        )

    def _signals(self, capture: BatchInput, folder: Path) -> list[ProcessSettings]:
        return named_apart(
            [
                replace(
                    each,
                    inputs=(str(capture.path),),
                    output=str(folder / (capture.name + (".wav" if each.demod else ".sigmf-meta"))),
                    trace=each.trace and folder / f"{capture.name}-{each.trace}",
                    plot=each.plot and folder / f"{capture.name}-{each.plot}",
                )
                for each in self.signals
            ]
        )


def _cells(result: Processed) -> Cells:
    status = result.status
    return {
        "samples": result.written,
        "state": status.state,
        "direction_deg": "" if status.direction_deg is None else round(float(status.direction_deg), 1),
        "sinr_db": "" if status.sinr_db is None else round(float(status.sinr_db), 1),
        "seconds": round(result.seconds, 2),
        "advice": "; ".join(result.advice),
    }


@dataclass(frozen=True)
class SeparateJob:
    settings: SeparateSettings
    save_picture: Callable[[Path, Separated], None]

    def outputs(self, capture: BatchInput) -> list[str]:
        return [f"{capture.name}/{name}" for name in (_LIST, file_name(1))]

    def run(self, capture: BatchInput, folder: Path, on_progress: OnProgress) -> Cells:
        from smstream.flow.tasks.separate.run import separate_input  # loads Numba, which only workers need

        plot = self.settings.plot and folder / f"{capture.name}-{self.settings.plot}"
        own = replace(
            self.settings, inputs=(str(capture.path),), output=str(folder / capture.name), plot=plot
        )
        _require_samples(own)
        started, found = time.perf_counter(), separate_input(own, on_progress)
        if found.fault:  # a batch keeps no part of a failed capture
            raise InputError(found.fault.removesuffix("; the files hold what came before"))
        if plot:
            self.save_picture(plot, found)
        # Even a capture with no emitter has a result, so that it is not done again.
        (folder / capture.name / _LIST).write_text(
            json.dumps(found.as_table(Path()), indent=2) + "\n", "ascii"
        )
        rows = [found.figures(each) for each in found.emitters]
        listed = {
            key: "; ".join(f"{row[key]:z.1f}" for row in rows if row[key] is not None)
            for key in ("power_db", "direction_deg", "sinr_db")
        }
        seconds = round(time.perf_counter() - started, 2)
        return {"samples": found.snapshots, "emitters": len(rows), **listed, "seconds": seconds}


Job = ProcessJob | SeparateJob


def _require_samples(settings: InputSettings) -> None:
    """A capture of NaN would give an output of zeros, which a later batch would skip as done."""
    with open_input(settings) as reader:
        if not any(np.isfinite(frame.samples).any() for frame in reader.frames(4096) if frame):
            raise InputError("every sample is NaN or Inf; record it again")


def attempt(job: Job, capture: BatchInput, scratch: Path) -> tuple[Result, str]:
    """Runs on a worker. Each attempt has its own folder in ``scratch``, as Dask may run a task twice."""

    def check_wanted(*_: object) -> None:
        if not scratch.is_dir():
            raise OutputError(f"a worker cannot see {scratch}; mount it at the same path on every machine")

    check_wanted()
    folder = Path(tempfile.mkdtemp(dir=scratch))
    folder.chmod(scratch.stat().st_mode)
    try:
        with _warnings_of_this_thread() as notes:
            cells = job.run(capture, folder, check_wanted)
    except SmstreamError as error:
        problem = f"{error.problem}; nothing was kept" if isinstance(error, IncompleteOutput) else str(error)
        return Result.failure(capture, problem.replace(str(folder), str(scratch.parents[1]))), folder.name
    finally:
        _collect_garbage()
    return Result(
        name=capture.name, input=str(capture.path), status=DONE, cells=cells, notes=notes
    ), folder.name


@contextmanager
def _warnings_of_this_thread() -> Iterator[list[str]]:
    notes: list[str] = []
    thread = threading.get_ident()

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and len(notes) < _MAX_NOTES and record.getMessage() not in notes:
                notes.append(record.getMessage())

    package, handler = logging.getLogger("smstream"), Keeper(logging.WARNING)
    package.addHandler(handler)
    try:
        yield notes
    finally:
        package.removeHandler(handler)


def _collect_garbage() -> None:
    """The run loop calls `gc.freeze`, so a worker would never free the objects of earlier jobs."""
    global _collected_at
    gc.unfreeze()
    if time.monotonic() - _collected_at > _COLLECT_EVERY_S:
        gc.collect()
        _collected_at = time.monotonic()
