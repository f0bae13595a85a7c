"""What the front end tells the user about its input: clipping, offsets and a stale calibration."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from smstream.stream.frame import Frame
from smstream.text import with_prefix

if TYPE_CHECKING:
    from smstream.dsp.frontend.alignment import Correction, Verdict
    from smstream.dsp.frontend.clipping import ClippingWatch

_MOST_LISTED = 8

log = logging.getLogger(__name__)


class InputChecks:
    """Each problem is logged once, and stays in `warnings` for as long as it holds.

    Channels are named as the input numbers them, before any channel map.
    """

    def __init__(self, calibration: Path | None) -> None:
        self.warnings: tuple[str, ...] = ()
        self._calibration = calibration
        self._active: dict[str, str] = {}
        self._said: set[str] = set()
        self._last: Frame | None = None
        self._centre_hz: float | None = None
        self._clipping: ClippingWatch | None = None

    def watch(self, frame: Frame, inputs: Sequence[int]) -> None:
        """``frame`` has passed the channel map, which gave it the channels ``inputs``."""
        if self._calibration and len(frame):
            self._follow_calibration(frame)
        if frame.channels != len(inputs):  # an empty one at the end need not know
            frame = frame.but(samples=np.empty((0, len(inputs)), np.complex64))
        if self._clipping is None or self._clipping.channels != len(inputs):
            from smstream.dsp.frontend.clipping import ClippingWatch

            self._clipping = ClippingWatch(len(inputs))
        # A live radio's own flag gets its own warning.
        flagged = frame.overdriven if frame.unpaced else ()
        clipped = self._clipping.add(frame.samples, frame.full_scale, flagged, end=frame.end)
        if clipped is not None:
            channels = [inputs[n] for n in np.flatnonzero(clipped).tolist()]
            problem = f"clipping in {_named(channels)}, which no weights can undo; lower the gain"
            self._set("clipping", problem if channels else None)

    def left_out(self, channels: Sequence[int]) -> None:
        """These channels of the latest frame were zeroed."""
        if channels or "broken" in self._active:
            problem = (
                f"leaving out {_named(channels)}, which gave only NaN or Inf; check what wrote the samples"
            )
            self._set("broken", problem if channels else None)

    def _follow_calibration(self, frame: Frame) -> None:
        """Most receivers come up with new phases whenever they start or tune."""
        last, centre_hz = self._last, self._centre_hz
        self._last, self._centre_hz = frame, frame.frequency_hz or centre_hz
        if last is None:
            return
        if centre_hz and self._centre_hz and self._centre_hz != centre_hz:
            self._stale(f"the radio was retuned to {with_prefix(self._centre_hz, 'Hz', 10)}")
        elif last.rate_hz and frame.rate_hz and frame.rate_hz != last.rate_hz:
            self._stale(f"the sample rate changed to {with_prefix(frame.rate_hz, 'S/s')}")
        elif frame.stream_id != last.stream_id or frame.first_sample < last.next_sample:
            self._stale("the source started again")
        elif frame.gap and frame.first_sample == last.next_sample:
            self._stale("the stream broke off, as it does when a radio restarts")

    def offsets(self, news: "Correction | Verdict", inputs: Sequence[int], spread: float) -> None:
        """``spread`` is the samples between the earliest channel and the latest, with all slips so far."""
        from smstream.dsp.frontend.alignment import Correction

        if not isinstance(news, Correction):
            self._verdict(news, inputs)
            return
        moves = [
            f"channel {channel} is {abs(round(late, 2)):g} {'late' if late > 0 else 'early'}"
            for channel, late in zip(inputs, news.late.tolist(), strict=True)
            if round(late, 2)
        ]
        log.warning(
            "the channels are out of step by up to %s (%s); aligned from sample %s on",
            _samples(float(np.ptp(news.late))),
            _listed(moves),
            f"{news.sample:,}",
        )
        summary = f"the channels were out of step by up to {_samples(spread)}, and have been aligned"
        self._set("offsets", summary if spread else None, say=False)
        if self._calibration and np.ptp(news.late) > 1:
            self._stale("the channels' delays have changed")

    def _verdict(self, verdict: "Verdict", inputs: Sequence[int]) -> None:
        if verdict.finding == "in step":
            self._set("unknown offset", None)
        elif verdict.finding == "apart":
            which = _named([inputs[n] for n in np.flatnonzero(verdict.unknown).tolist()])
            causes = "dead, over 8192 samples out of step, or out of step under a signal that repeats"
            advice = "check the cables, or use 'smstream calibrate' or --channel-map"
            self._set("unknown offset", f"cannot find the offset of {which}, which may be {causes}; {advice}")
        elif self._calibration:  # a calibration has already set the delays
            return
        elif verdict.finding == "narrow":
            problem = (
                "cannot tell whether the channels are out of step, as a tone or a loop fits many offsets"
            )
            self._set(
                "unknown offset",
                f"{problem}; add --calibration, or --no-align if they share a clock and a start",
            )
        elif "silent" not in self._said:
            self._said.add("silent")
            log.info("the channels share no signal yet, so there is no telling whether they are in step")

    def _stale(self, event: str) -> None:
        self._set(
            "calibration", f"{event}, so the calibration {self._calibration} may be stale; calibrate again"
        )

    def _set(self, topic: str, text: str | None, *, say: bool = True) -> None:
        if text is None:
            self._active.pop(topic, None)
        else:
            self._active[topic] = text
            if say and text not in self._said and len(self._said) < 100:
                self._said.add(text)
                log.warning("%s", text)
        self.warnings = tuple(self._active.values())


def _samples(count: float) -> str:
    rounded = round(count, 2 if count < 10 else None)
    return f"{rounded:g} sample{'s' * (rounded != 1)}"


def _named(channels: Sequence[int]) -> str:
    return f"channel{'s' * (len(channels) > 1)} {_listed([str(channel) for channel in channels])}"


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more
