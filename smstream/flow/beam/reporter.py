"""Turns each step of a beamformer stage into a `Telemetry` report. Importing this loads Numba."""

import math
import time
import uuid
from typing import Any

import numpy as np

from smstream.dsp.compiled.meters import measure_channels, modulus_error
from smstream.flow.beam.stage import Beam, Step
from smstream.stream.link.ports import Inlet, Outlet
from smstream.stream.telemetry import Preview, Telemetry

PREVIEW_SNAPSHOTS = 1024

_LOAD_WINDOW_S = 0.5
_MEASURED = ("levels_db", "clipping", "update_rate", "modulus_error")


class Reporter:
    """Attaches a preview to a report if the last one is ``preview_every_s`` old."""

    def __init__(self, beam: Beam, inlet: Inlet, outlet: Outlet, preview_every_s: float = 0.05) -> None:
        self._beam, self._inlet, self._outlet = beam, inlet, outlet
        self._preview_every_s = preview_every_s
        self._run_id = uuid.uuid4().hex[:8]
        self._previewed_at = -math.inf
        self._load, self._load_since = 0.0, (time.perf_counter(), beam.busy_s)
        self._last: Telemetry | None = None

    def report(self, step: Step) -> Telemetry:
        beam, beamformer, frame, out = self._beam, self._beam.beamformer, step.tuned, step.out
        status, now_ns = beam.status, time.time_ns()
        self._last = Telemetry(
            beam=beam.name,
            stream_id=f"{self._run_id}-{frame.stream_id[:16]}",
            origin=frame.origin,
            first_sample=frame.first_sample,
            rate_hz=frame.rate_hz,
            frequency_hz=frame.frequency_hz,
            sent_ns=now_ns,
            end=frame.end,
            updated=out.updated,
            gamma=out.gamma,
            weights=beamformer.weights,
            algorithm=beam.settings.algorithm,
            state=status.state,
            frozen=beamformer.frozen,
            angles=beamformer.array.angles,
            look_deg=beamformer.look_deg,
            direction_deg=status.direction_deg,
            sinr_db=status.sinr_db,
            received_samples=self._inlet.count.received,
            lost_samples=self._inlet.count.lost,
            bad_samples=status.bad_samples,
            bad_messages=self._inlet.bad_messages,
            load=self._recent_load(),
            latency_s=None if frame.sent_ns is None else (now_ns - frame.sent_ns) / 1e9,
            warnings=(*beam.warnings, *self._outlet.warnings, *_overdrive(step)),
            changes=tuple(beam.changes),
            preview=self._preview(step),
            **self._measured(step),
        )
        return self._last

    def _measured(self, step: Step) -> dict[str, Any]:
        """Levels are the radio's, before the tuner. The empty frame at the end repeats the last figures."""
        raw, out = step.raw, step.out
        if not len(raw) and self._last is not None:
            return {name: getattr(self._last, name) for name in _MEASURED}
        levels_db, clipping = np.empty((2, raw.channels), np.float32)
        measure_channels(raw.samples, raw.full_scale or np.inf, levels_db, clipping)
        if used := list(self._beam.settings.channel_map or ()):
            levels_db, clipping = levels_db[used], clipping[used]
        update_rate = np.count_nonzero(out.updated) / max(len(out.y), 1)
        return dict(zip(_MEASURED, (levels_db, clipping, update_rate, modulus_error(out.y)), strict=True))

    def _recent_load(self) -> float:
        now, (since, busy_then_s) = time.perf_counter(), self._load_since
        if now - since >= _LOAD_WINDOW_S or self._last is None:
            self._load = min((self._beam.busy_s - busy_then_s) / (now - since), 1.0)
            self._load_since = now, self._beam.busy_s
        return self._load

    def _preview(self, step: Step) -> Preview | None:
        if not len(step.tuned) or time.monotonic() - self._previewed_at < self._preview_every_s:
            return None
        self._previewed_at = time.monotonic()
        return Preview(
            snapshots=step.tuned.samples[:PREVIEW_SNAPSHOTS],
            output=step.out.y[:PREVIEW_SNAPSHOTS],
            positions=self._beam.beamformer.array.positions,
        )


def _overdrive(step: Step) -> tuple[str, ...]:
    if not step.raw.overdriven:
        return ()
    return (
        f"the radio reports clipping on channel {', '.join(map(str, step.raw.overdriven))}; lower its gain",
    )
