"""Keeps the channels of a stream in step, at its start and after one slips.

A cheap watch reads one snapshot in 31, in one interval of four once the stream has run for a while. When
it raises an alarm, after a gap, and otherwise ever more rarely, a round of searches looks at the past::

    interval of 4096     0        1        2    3    4    5
    search               quick    quick                   long, unless a routine round has seen all in step

Everything is counted in snapshots, so nothing depends on how the stream is cut.
"""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Flags, Reals, Samples
from smstream.dsp.compiled.watch_kernels import GROUP, INTERVAL, watch_coherence
from smstream.dsp.frontend.filters import Aligner, Filter
from smstream.dsp.frontend.history import History
from smstream.dsp.frontend.offsets import LONG_WINDOW, Offsets, find_offsets
from smstream.dsp.interface import State, restore_state
from smstream.errors import InputError

_LONG_STEP = 5
_WATCH_ALL_UNTIL, _WATCH_EVERY = 2**20, 4 * INTERVAL
_FIRST_REST, _LONGEST_REST = 2**18, 2**24
_MOST_ALARMS, _ALARM_EVERY = 4, 2**22  # that are followed up: at once, and in the long run
_MOST_SPREAD = 65_536  # of all slips together, which bounds memory and latency
_REACH = 24  # taps on each side of a fractional delay: -60 dB of error over 92% of the band
_TOGETHER = 0.75  # of a sample
_WHOLE = 0.03


class Correction(NamedTuple):
    sample: int
    """The first output that has it."""
    late: Reals
    """Samples by which each channel had fallen behind the reference channels."""


class Verdict(NamedTuple):
    finding: Literal["in step", "narrow", "apart", "silent"]
    """narrow: the signals fit many offsets. apart: some channels match no other. silent: none do."""
    unknown: Flags


@dataclass
class _Progress:
    emitted: int = 0
    unbroken_from: int = 0
    round_began: int = -1
    routine_at: int = INTERVAL
    rest: int = _FIRST_REST
    credit: int = _MOST_ALARMS * _ALARM_EVERY
    alarmed: int = False
    after_alarm: int = False
    moved: int = False
    verified: int = False


class OffsetTracker(Filter):
    """Output i is input i of the reference channels: the most that moved together, or else channel 0.

    Channels that are in step pass untouched and at once. Otherwise the output waits for the latest channel,
    and is zero where a channel has no sample: at the start, around a gap and at the end.
    """

    def __init__(self, channels: int) -> None:
        self.news: list[Correction | Verdict] = []
        """For the caller to report and clear."""
        self._history, self._now = History(channels), _Progress()
        groups = (channels - 2) // (GROUP - 1) + 1
        self.state = {
            "products": np.zeros((groups, GROUP, GROUP), np.complex128),
            "highest": np.full((groups, GROUP), -1.0),
        }
        self._set_late(np.zeros(channels))

    @property
    def wait(self) -> int:
        return self._now.emitted - self._history.end

    def learn(self, x: Samples, *, final: bool) -> int:
        """Search the start before it is processed. Returns 0, or how long a start it wants instead."""
        if len(x) < INTERVAL and not final:
            return INTERVAL
        found, used = find_offsets(x[:INTERVAL], care="quick"), INTERVAL
        if found.late.any() or not found.known.all():
            if len(x) < LONG_WINDOW and not final:
                return LONG_WINDOW
            found, used = find_offsets(x[:LONG_WINDOW]), LONG_WINDOW
        self._conclude(self._correct(found))
        self._now.routine_at = used + INTERVAL
        return 0

    def process(self, x: Samples) -> Samples:
        now, history, first = self._now, self._history, self._history.end
        history.add(x)
        pieces, untouched = [], now.emitted == first
        while (ready := history.end - self._ahead) > (start := now.emitted):
            rests = start >= _WATCH_ALL_UNTIL and start % _WATCH_EVERY >= INTERVAL
            rests = rests and not now.alarmed and now.round_began < 0
            step = _WATCH_EVERY if rests else INTERVAL
            stop = now.emitted = min(ready, start - start % step + step)
            if untouched := untouched and not self._shifts:
                pieces.append(x[start - first : stop - first])
            else:
                pieces.append(self._aligned(start, stop))
                pieces[-1][: max(now.unbroken_from + self._behind - start, 0) * self._shifts] = 0
            if rests:
                continue
            now.alarmed |= watch_coherence(pieces[-1], start, self.state["products"], self.state["highest"])
            if not stop % INTERVAL and (now.alarmed or now.round_began >= 0 or stop >= now.routine_at):
                self._search_if_due()
        history.forget_before(now.emitted - self._behind - 2 * LONG_WINDOW)
        return x if untouched and now.emitted == history.end else np.concatenate([x[:0], *pieces])

    def skip(self, lost: int) -> int:
        now = self._now
        if self._history.end:  # an overflow is when channels slip
            now.unbroken_from, now.alarmed, now.verified = self._history.end, True, False
        return lost

    def finish(self) -> Samples:
        """The outputs that still wait for a late channel, when no more will come."""
        now, waiting = self._now, -self.wait
        if now.emitted and not now.verified and (now.round_began >= 0 or now.routine_at == INTERVAL):
            found = find_offsets(self._window(LONG_WINDOW))
            self._conclude(found._replace(known=found.known & (found.late == 0)))
        now.emitted = now.unbroken_from = self._history.end
        return np.zeros((waiting, len(self.late)), np.complex64)

    def get_state(self) -> State:
        """All but the past that only searches need: those just after a restart see less."""
        past = self._history.take(self._now.emitted - self._behind, self._history.end)
        counts = np.array([*astuple(self._now), self._history.end], np.int64)
        return {**self.state, "late": self.late, "counts": counts, "past": past}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        late, counts = np.empty_like(self.late), np.empty(len(fields(_Progress)) + 1, np.int64)
        restore_state({**self.state, "late": late, "counts": counts}, state)
        *progress, end = counts.tolist()
        self._now = _Progress(*progress)
        if not (np.abs(late).max() <= _MOST_SPREAD and 0 <= end - self._now.emitted <= 2 * _MOST_SPREAD):
            raise InputError("the state's channel offsets are out of range")
        self._set_late(late)
        past = np.empty((end - self._now.emitted + self._behind, len(late)), np.complex64)
        restore_state({"past": past}, state)
        self._history = History(len(late), end - len(past))
        self._history.add(past)

    def _set_late(self, late: Reals) -> None:
        self._starts = np.round(late).astype(int)
        self.late = np.where(np.abs(late - self._starts) < _WHOLE, self._starts, late)
        """Samples by which each input channel is behind the reference channels."""
        self._shifts = bool(self.late.any())
        self._fractional = np.flatnonzero(self.late != self._starts)
        reaches = _REACH * (self.late != self._starts)
        self._ahead = max(int((self._starts + reaches).max()), 0)
        self._behind = max(int((reaches - self._starts).max()), 0)
        if len(self._fractional):
            fractions = (self.late - self._starts)[self._fractional]
            self._interpolator = Aligner(fractions, np.ones(len(fractions), complex), _REACH)

    def _aligned(self, start: int, stop: int) -> Samples:
        span, n = self._history.take(start - self._behind, stop + self._ahead), stop - start
        if not self._shifts:
            return span
        rows, out = self._behind + self._starts, np.empty((n, len(self.late)), np.complex64)
        for channel, row in enumerate(rows):
            out[:, channel] = span[row : row + n, channel]
        if len(self._fractional):
            lines = [span[rows[c] - _REACH : rows[c] + n + _REACH, c] for c in self._fractional]
            out[:, self._fractional] = self._interpolator.process(np.stack(lines, axis=1))[2 * _REACH :]
        return out

    def _window(self, length: int) -> Samples:
        """The latest snapshots that every channel has, with the offsets as they are known now."""
        stop = self._now.emitted - self._ahead * bool(self._now.moved)
        return self._aligned(min(max(stop - length, self._behind), stop), stop)

    def _search_if_due(self) -> None:
        now = self._now
        if now.round_began < 0:
            # ``credit`` counts from the stream's start, so it grows as the stream does.
            now.credit = min(now.credit, _MOST_ALARMS * _ALARM_EVERY - now.emitted)
            if now.emitted < now.routine_at:
                if now.credit + now.emitted < _ALARM_EVERY:
                    return
                now.credit -= _ALARM_EVERY
            now.round_began, now.after_alarm, now.alarmed = now.emitted, now.alarmed, False
        step = (now.emitted - now.round_began) // INTERVAL
        if step >= _LONG_STEP:
            # What came before a slip would still show the channels in step.
            length = (_LONG_STEP + 1) * INTERVAL if now.verified else LONG_WINDOW
            found = find_offsets(self._window(length), care="fine" if now.moved else "usual")
            self._conclude(self._correct(self._refinement(found) if now.moved else found))
        elif step < 2 and not now.moved:
            found = self._correct(find_offsets(self._window(INTERVAL), care="quick"))
            if found.known.all() and not now.moved and not now.after_alarm:
                self._conclude(found)

    def _refinement(self, found: Offsets) -> Offsets:
        """The reference channels keep the small differences that they always had."""
        still = self.late == 0
        late = found.late - (np.median(found.late[still]) if still.any() else 0)
        return found._replace(late=late * (found.known & (~still | (np.abs(late) > 2 * _TOGETHER))))

    def _correct(self, found: Offsets) -> Offsets:
        if not found.late.any():
            return found
        company = (np.abs(found.late[:, np.newaxis] - found.late) < _TOGETHER) & found.known
        reference = np.argmax(
            (2 * company.sum(axis=1) + (found.late == 0) * (company.sum(axis=1) > 1)) * found.known
        )
        change = (found.late - found.late[reference]) * found.known
        if np.abs(self.late + change).max() > _MOST_SPREAD:
            return Offsets(0 * change, change == 0, on_air=False)
        before = self.late
        self._set_late(before + change)
        if not self._now.moved or np.abs(change).max() > _TOGETHER:
            self.news.append(Correction(self._now.emitted, self.late - before))
        self._now.moved = True
        self._now.credit += _ALARM_EVERY  # an alarm that was right costs nothing
        self.state["highest"][:] = -1
        return found

    def _conclude(self, found: Offsets) -> None:
        now = self._now
        if found.known.all():
            now.verified = True
            self.news.append(Verdict("in step", ~found.known))
        elif found.astray or (not found.on_air and (found.known.any() or (now.verified and now.after_alarm))):
            self.news.append(Verdict("apart", ~found.known))
        elif not now.verified:
            self.news.append(Verdict("narrow" if found.on_air else "silent", ~found.known))
        now.round_began, now.moved = -1, False
        if now.emitted >= now.routine_at:
            now.routine_at, now.rest = now.emitted + now.rest, min(8 * now.rest, _LONGEST_REST)
