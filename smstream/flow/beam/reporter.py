"""Turns the steps of a beamformer stage into `Telemetry` reports."""

import math
import time
import uuid
from collections import deque
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from smstream.array_types import Reals, Samples
from smstream.dsp.interface import BeamOutput
from smstream.flow.beam.meters import measure_channels, modulus_error
from smstream.flow.beam.stage import BeamStage, Step
from smstream.stream.frame import Frame
from smstream.stream.link.ports import Inlet, Outlet
from smstream.stream.telemetry import Preview, Telemetry

PREVIEW_SNAPSHOTS = 1024
REPORT_EVERY_S = 0.05
"""Frames that come faster in real time share a report, which costs far more than a small frame does."""

_UNTUNED_SNAPSHOTS = 2048
_MOST_PENDING = 2**18  # snapshots
_MOST_EXCERPTS = 64  # three seconds of previews, which is longer than any beamformer's delay
_LOAD_WINDOW_S = 0.5
_MEASURED = ("levels_db", "clipping", "update_rate", "modulus_error")


class Publisher(Protocol):
    def has_listeners(self) -> bool: ...
    def publish(self, report: Telemetry) -> None: ...


class Reporter:
    """Attaches a preview to a report if the last one is ``preview_every_s`` old."""

    def __init__(self, beam: BeamStage, inlet: Inlet, outlet: Outlet, preview_every_s: float = 0.045) -> None:
        self._beam, self._inlet, self._outlet = beam, inlet, outlet
        self._preview_every_s = preview_every_s
        self._run_id = uuid.uuid4().hex[:8]
        self._previewed_at = -math.inf
        self._excerpts: deque[tuple[int, Samples]] = deque(maxlen=_MOST_EXCERPTS)
        self._load, self._load_since = 0.0, (time.perf_counter(), beam.busy_s)
        self._last: Telemetry | None = None

    def report(self, steps: Sequence[Step], left_ns: int | None = None) -> Telemetry:
        """One report of ``steps``, which follow each other. The last one's output left at ``left_ns``."""
        beam, step, frame = self._beam, steps[-1], steps[-1].output
        beamformer, steering, status = beam.beamformer, beam.steered.steering, beam.status
        null_deg = tuple(null for null in steering.null if not isinstance(null, str))
        is_described = beam.settings.has_layout or beam.settings.angles or step.tuned.positions_m is not None
        now_ns = time.time_ns()
        out = step.out
        if len(steps) > 1:
            out = BeamOutput(*map(np.concatenate, zip(*(each.out for each in steps), strict=True)))
        measured, weights = self._measured(step.raw, out), beamformer.weights
        self._last = Telemetry(
            beam=beam.name,
            stream_id=f"{self._run_id}-{frame.stream_id[:16]}",
            origin=frame.origin,
            first_sample=steps[0].output.first_sample,
            rate_hz=frame.rate_hz,
            frequency_hz=frame.frequency_hz,
            input_rate_hz=step.raw.rate_hz,
            offset_hz=_offset_hz(step, beam.front_end.tune),
            bandwidth_hz=beam.front_end.bandwidth,
            sent_ns=now_ns,
            end=frame.end,
            updated=out.updated,
            gamma=out.gamma,
            weights=0 * weights if beam.steered.is_searching else weights,
            algorithm=beam.settings.algorithm,
            state=status.state,
            frozen=steering.frozen,
            angles=beamformer.array.angles,
            look=steering.look_word,
            look_deg=(status.direction_deg or 0.0) if steering.look_word else float(steering.look),
            null_deg=null_deg,
            null_words=tuple(null for null in steering.null if isinstance(null, str)),
            # Whoever steers by an angle has accepted the default line as the geometry.
            has_geometry=bool(is_described or null_deg or not steering.look_word),
            direction_deg=status.direction_deg,
            sinr_db=status.sinr_db,
            emitters=status.emitters,
            advice=status.advice,
            received_samples=self._inlet.count.received,
            lost_samples=self._inlet.count.lost,
            bad_samples=status.bad_samples,
            bad_messages=self._inlet.bad_messages,
            load=self._recent_load(),
            latency_s=None if frame.sent_ns is None else ((left_ns or now_ns) - frame.sent_ns) / 1e9,
            warnings=(*beam.warnings, *self._outlet.warnings, *_overdrive(steps)),
            changes=tuple(beam.changes),
            preview=self._preview(steps, out, measured["levels_db"]),
            **measured,
        )
        return self._last

    def _measured(self, raw: Frame, out: BeamOutput) -> dict[str, Any]:
        """Levels are the radio's, before the tuner. The empty frame at the end repeats the last figures."""
        if not len(raw) and self._last is not None:
            levels_db, clipping = self._last.levels_db, self._last.clipping
        else:
            levels_db, clipping = measure_channels(raw.samples, raw.full_scale)
            if used := list(self._beam.settings.channel_map or ()):
                levels_db, clipping = levels_db[used], clipping[used]
        if not len(out.y) and self._last is not None:
            update_rate, error = self._last.update_rate, self._last.modulus_error
        else:
            update_rate, error = np.count_nonzero(out.updated) / max(len(out.y), 1), modulus_error(out.y)
        return dict(zip(_MEASURED, (levels_db, clipping, update_rate, error), strict=True))

    def _recent_load(self) -> float:
        now, (since, busy_then_s) = time.perf_counter(), self._load_since
        if now - since >= _LOAD_WINDOW_S or self._last is None:
            self._load = min((self._beam.busy_s - busy_then_s) / (now - since), 1.0)
            self._load_since = now, self._beam.busy_s
        return self._load

    def _preview(self, steps: Sequence[Step], out: BeamOutput, levels_db: Reals) -> Preview | None:
        """The output lags by the beamformer's delay, so an excerpt of the input waits for its own."""
        (raw, tuned, output, _), excerpts = steps[0], self._excerpts
        start = output.first_sample
        if excerpts and excerpts[-1][0] > tuned.next_sample:  # a new stream has begun
            excerpts.clear()
        if time.monotonic() - self._previewed_at >= self._preview_every_s:
            self._previewed_at = time.monotonic()
            skipped = max(start - tuned.first_sample, 0)
            excerpts.append(
                (tuned.first_sample + skipped, tuned.samples[skipped:][:PREVIEW_SNAPSHOTS].copy())
            )
        y = out.y[:0]
        while excerpts and excerpts[0][0] < start + len(out.y):
            first, snapshots = excerpts.popleft()
            y = out.y[first - start :][: len(snapshots) * (first >= start)]
        if not len(y):
            return None
        untuned, front_end = None, self._beam.front_end
        if front_end.tune or front_end.bandwidth:
            typical = int(np.argsort(levels_db)[len(levels_db) // 2])  # and so not a dead one
            channel = self._beam.settings.selected_channels(raw.channels)[typical]
            untuned = raw.samples[:_UNTUNED_SNAPSHOTS, channel]
        positions = self._beam.beamformer.array.positions
        return Preview(snapshots=snapshots[: len(y)], output=y, positions=positions, untuned=untuned)


class ReportPublisher:
    """Publishes all of a beam's steps while anyone listens."""

    def __init__(self, beam: BeamStage, inlet: Inlet, outlet: Outlet, publisher: Publisher) -> None:
        self._reporter, self._publisher = Reporter(beam, inlet, outlet), publisher
        self._pending: list[Step] = []
        self._left_ns = 0
        self._due = -math.inf
        beam.observers.append(self._add)
        beam.on_pause = self._pause

    def _add(self, step: Step) -> None:
        frame, pending = step.output, self._pending
        if pending and (frame.end or not frame.continues(pending[-1].output)):
            self._publish()
        pending.append(step)
        self._left_ns = time.time_ns()
        is_long = frame.next_sample - pending[0].output.first_sample >= _MOST_PENDING
        self._pause(frame.unpaced or frame.end or is_long)

    def _pause(self, urgent: bool) -> None:
        if self._pending and (urgent or time.monotonic() >= self._due):
            self._publish()

    def _publish(self) -> None:
        self._due = time.monotonic() + REPORT_EVERY_S
        if self._publisher.has_listeners():
            self._publisher.publish(self._reporter.report(self._pending, self._left_ns))
        self._pending.clear()


def _offset_hz(step: Step, tune: float | None) -> float:
    """``tune`` may be a frequency, but only where the stream has one."""
    centre_hz, channel_hz = step.raw.frequency_hz, step.tuned.frequency_hz
    return (tune or 0.0) if centre_hz is None or channel_hz is None else channel_hz - centre_hz


def _overdrive(steps: Sequence[Step]) -> tuple[str, ...]:
    if channels := sorted({channel for step in steps for channel in step.raw.overdriven}):
        return (f"the radio reports clipping on channel {', '.join(map(str, channels))}; lower its gain",)
    return ()
