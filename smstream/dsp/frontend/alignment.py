"""Keeps the channels of a stream in step, at its start and after one slips.

`Alignment` is the correction. `OffsetTracker` shows it windows of its own output: at the start, after a gap,
when a cheap watch on the channels' coherence raises an alarm, and otherwise ever more rarely.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Flags, Reals, Samples
from smstream.dsp.compiled.watch_kernels import GROUP, INTERVAL, watch_coherence
from smstream.dsp.frontend.filters import Aligner, Filter
from smstream.dsp.frontend.offsets import LONG_WINDOW, Care, Offsets, find_offsets
from smstream.dsp.interface import State, restore_state
from smstream.dsp.schedule import Scheduler
from smstream.errors import InputError

_WINDOWS = INTERVAL, 2 * INTERVAL, 6 * INTERVAL
"""A window grows until it settles the matter. Only the last can show an offset of thousands of samples."""
# Once a stream is under way the watch reads one interval in four, or it would cost as much as a beam.
_WATCH_ALL_UNTIL, _WATCH_EVERY = 2**20, 4 * INTERVAL
_HEAD_START = 2**16  # a search is dear and the watch sees most changes, so a calm counts as this much longer
_MOST_SPREAD = 65_536  # of all slips together, which bounds memory and latency
_REACH = 24  # taps on each side of a fractional delay: -60 dB of error over 92% of the band
_TOGETHER = 0.75  # channels that are this many samples apart have moved as one
_WHOLE = 0.03  # a slip is by whole samples, and a fraction this small is an error of the estimate


class Correction(NamedTuple):
    sample: int
    """The first output that has it."""
    late: Reals
    """Samples by which each channel had fallen behind the reference channels."""


class Verdict(NamedTuple):
    finding: Literal["in step", "narrow", "apart", "silent"]
    """narrow: the signals fit many offsets. apart: some channels match no other. silent: none do."""
    unknown: Flags


class Alignment:
    """Output i is input i of the reference channels: the most that moved together, or else channel 0.

    Channels that are in step pass untouched and at once. Otherwise the output waits for the latest channel,
    and is zero where a channel has no sample.
    """

    def __init__(self, late: Reals) -> None:
        self.emitted = self.received = self.unbroken_from = 0
        self.held = np.zeros((0, len(late)), np.complex64)
        """The latest inputs, from the first that an output still needs."""
        self._set_late(late)

    def observe(self, window: Samples, care: Care) -> Offsets:
        """Search a window of the output, and undo the offsets that it shows. Returns them."""
        found = find_offsets(window, care=care)
        if not found.late.any():
            return found
        company = ((np.abs(found.late[:, np.newaxis] - found.late) < _TOGETHER) & found.known).sum(axis=1)
        reference = np.argmax((2 * company + (found.late == 0) * (company > 1)) * found.known)
        change, before = (found.late - found.late[reference]) * found.known, self.late
        if np.abs(before + change).max() > _MOST_SPREAD:
            return Offsets(0 * change, change == 0, on_air=False)
        self.unbroken_from = max(self.unbroken_from, self.emitted - self.behind)
        self._set_late(before + change)
        return found._replace(late=self.late - before)

    def apply(self, x: Samples, most: int) -> Samples:
        """Take in ``x``, and give at ``most`` so many outputs. Ask again with no input for the rest."""
        if len(x):
            kept = self.held[max(len(self.held) - (self.received - self.emitted + self.behind), 0) :]
            self.held = np.concatenate([kept, x]) if len(kept) else x
            self.received += len(x)
        count = max(min(self.received - self._ahead - self.emitted, most), 0)
        first = len(self.held) - (self.received - self.emitted)
        missing, self.emitted = self.unbroken_from + self.behind - self.emitted, self.emitted + count
        if not self.is_shifted:
            return self.held[first : first + count]
        out = np.zeros((count, len(self.late)), np.complex64)
        if (missing := max(missing, 0)) < count:
            self._shift(first + missing, out[missing:])
        return out

    def _set_late(self, late: Reals) -> None:
        self._starts = np.round(late).astype(int)
        self.late = np.where(np.abs(late - self._starts) < _WHOLE, self._starts, late)
        """Samples by which each input channel is behind the reference channels."""
        self.is_shifted = bool(self.late.any())
        self._reaches = _REACH * (self.late != self._starts)
        self._ahead = max(int((self._starts + self._reaches).max()), 0)
        self.behind = max(int((self._reaches - self._starts).max()), 0)
        self._interpolators = [
            Aligner(np.array([fraction]), np.ones(1, complex), _REACH)
            for fraction in self.late - self._starts
        ]

    def _shift(self, first: int, out: Samples) -> None:
        for channel, (row, reach) in enumerate(zip(first + self._starts, self._reaches, strict=True)):
            line = self.held[row - reach : row + len(out) + reach, channel, np.newaxis]
            if reach:
                line = self._interpolators[channel].process(line.copy())[2 * reach :]
            out[:, channel] = line[:, 0]


class OffsetTracker(Filter):
    def __init__(self, channels: int, rate_hz: float | None = None) -> None:
        self.news: list[Correction | Verdict] = []
        """For the caller to report and clear."""
        self._alignment, self._scheduler = Alignment(np.zeros(channels)), Scheduler(channels, INTERVAL)
        self._scheduler.rate_hz = rate_hz
        self._interval: list[Samples] = []  # the outputs of this interval of the watch
        self._is_alarmed = self._is_verified = False
        groups = (channels - 2) // (GROUP - 1) + 1
        self.state = {
            "products": np.zeros((groups, GROUP, GROUP), np.complex128),
            "highest": np.full((groups, GROUP), -1.0),
        }

    @property
    def late(self) -> Reals:
        return self._alignment.late

    @property
    def wait(self) -> int:
        return self._alignment.emitted - self._alignment.received

    def learn(self, x: Samples, *, final: bool) -> int:
        """Search the start before it is processed. Returns 0, or how long a start it wants instead."""
        if len(x) < INTERVAL and not final:
            return INTERVAL
        found = find_offsets(x[:INTERVAL], care="quick")
        if found.late.any() or not found.known.all():
            if len(x) < LONG_WINDOW and not final:
                return LONG_WINDOW
            found = self._search(x[:LONG_WINDOW], "usual")
        self._conclude(found)
        return 0

    def process(self, x: Samples) -> Samples:
        alignment, scheduler = self._alignment, self._scheduler
        pieces: list[Samples] = []
        products, highest = self.state["products"], self.state["highest"]
        given, is_untouched = x, not self.wait
        while True:
            first, is_untouched = alignment.emitted, is_untouched and not alignment.is_shifted
            rests = first >= _WATCH_ALL_UNTIL and first % _WATCH_EVERY >= INTERVAL
            step = _WATCH_EVERY if rests else INTERVAL
            piece = alignment.apply(given, min(scheduler.wanted, step - first % step))
            if not len(piece):
                return x if is_untouched else np.concatenate([piece, *pieces])
            given = x[:0]
            pieces.append(piece)
            self._interval.append(piece)
            scheduler.add(piece)
            if not rests and watch_coherence(piece, first, products, highest) and self._alarm():
                scheduler.add(np.concatenate(self._interval))  # the cause may be a burst that is over
            if not alignment.emitted % INTERVAL:
                self._interval.clear()
            if not scheduler.wanted:
                self._examine(scheduler.window)

    def skip(self, lost: int) -> int:
        if self._alignment.received:  # an overflow is when channels slip
            self._alignment.unbroken_from, self._is_verified = self._alignment.received, False
            self._alarm()
        return lost

    def finish(self) -> Samples:
        """The outputs that still wait for a late channel, when no more will come."""
        alignment, waiting = self._alignment, -self.wait
        if len(self._scheduler.window) and not self._is_verified:
            found = find_offsets(self._scheduler.window)
            self._conclude(found._replace(known=found.known & (found.late == 0)))
        alignment.emitted = alignment.unbroken_from = alignment.received
        self._interval.clear()
        return np.zeros((waiting, len(self.late)), np.complex64)

    def get_state(self) -> State:
        """Without the schedule: a stream that continues from it is searched at once."""
        alignment = self._alignment
        past = np.zeros((alignment.behind - self.wait, len(self.late)), np.complex64)
        if count := min(len(past), len(alignment.held)):
            past[-count:] = alignment.held[-count:]
        counts = np.array([alignment.emitted, alignment.unbroken_from, alignment.received], np.int64)
        return {**self.state, "late": self.late, "counts": counts, "past": past}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        # Release a4f783a has further counts before the last.
        late, counts = np.empty_like(self.late), np.empty(max(np.size(state.get("counts", 0)), 3), np.int64)
        restore_state({**self.state, "late": late, "counts": counts}, state)
        emitted, unbroken_from, *_, received = counts.tolist()
        if not (np.abs(late).max() <= _MOST_SPREAD and 0 <= received - emitted <= 2 * _MOST_SPREAD):
            raise InputError("the state's channel offsets are out of range")
        alignment = self._alignment = Alignment(late)
        alignment.emitted, alignment.unbroken_from, alignment.received = emitted, unbroken_from, received
        alignment.held = np.empty((received - emitted + alignment.behind, len(late)), np.complex64)
        restore_state({"past": alignment.held}, state)

    def _alarm(self) -> bool:
        """Start a new window, unless an earlier alarm is still being followed up."""
        if self._is_alarmed or not self._scheduler.can_hurry:
            return False
        self._scheduler.restart(INTERVAL)
        self._is_alarmed = True
        return True

    def _examine(self, window: Samples) -> None:
        is_last = len(window) == _WINDOWS[-1]
        found = self._search(window, "usual") if is_last else self._search(window[-INTERVAL:], "quick")
        if found.late.any():  # see that it has helped, and whether other channels are out too
            self._is_alarmed, self.state["highest"][:] = False, -1
            self._scheduler.restart(INTERVAL)
            self._interval.clear()
        # After an alarm, what came before the slip would still show the channels in step.
        elif is_last or (found.known.all() and not self._is_alarmed):
            self._conclude(found)
            self._scheduler.changed_at -= _HEAD_START
            self._scheduler.plan(INTERVAL)
        else:
            self._scheduler.extend(next(length for length in _WINDOWS if length > len(window)))

    def _search(self, window: Samples, care: Care) -> Offsets:
        found = self._alignment.observe(window, care)
        if found.late.any():
            self.news.append(Correction(self._alignment.emitted, found.late))
        return found

    def _conclude(self, found: Offsets) -> None:
        was_lost = self._is_verified and self._is_alarmed
        if found.known.all():
            self._is_verified = True
            self.news.append(Verdict("in step", ~found.known))
        elif found.astray or (not found.on_air and (found.known.any() or was_lost)):
            self.news.append(Verdict("apart", ~found.known))
        elif not self._is_verified:
            self.news.append(Verdict("narrow" if found.on_air else "silent", ~found.known))
        self._is_alarmed = False
