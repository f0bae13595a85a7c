"""Holds back the start of a stream while the beamformer finds the strongest emitter, or trains on a file."""

from collections.abc import Iterable, Iterator

from smstream.errors import InputError
from smstream.flow.beam.opening import Held, Opening
from smstream.flow.beam.steered import Steered


class Startup:
    """Every frame comes out again in order. Those that come out while the search goes on get silence."""

    def __init__(self, steered: Steered) -> None:
        self.is_over = False
        self._steered, self._opening = steered, Opening()
        self._has_output = False

    def feed(self, inputs: Iterable[Held], *, last: bool = False) -> Iterator[Held]:
        """With ``last``, nothing is held afterwards."""
        opening = self._opening
        for raw, tuned in inputs:
            if not len(tuned) and not tuned.end:
                if opening and opening.is_unpaced and not (raw.unpaced or self._steered.is_searching):
                    yield from self._release(final=True)  # the pipe has turned out to be a live feed
                continue
            if opening.is_ended_by(tuned):
                yield from self._release(final=True)
            self.is_over |= not (opening or len(tuned) or self._has_output)  # a stream with no samples
            if self.is_over:
                yield Held(raw, tuned)
            else:
                opening.hold(raw, tuned)
                yield from self._release(final=tuned.end)
        if last and opening:
            yield from self._release(final=True)

    def _release(self, *, final: bool) -> Iterator[Held]:
        """Start the output if enough is held. If ``final``, no more will come."""
        steered, opening, last = self._steered, self._opening, self._opening.last
        if steered.is_searching:
            array = steered.array_for(last)
            look = opening.strongest(array, steered.steering.null, final=final)
            silence = opening.release_silence()
            self._has_output |= bool(silence)
            if look is None and final and (self._has_output or not last.end):
                silence += [Held(raw, tuned.but(end=False)) for raw, tuned in opening.release()]
                self._has_output = True
            yield from silence
            if look is None and last.end:
                opening.release()
                problem = "no emitter stands out from the noise, so none is the strongest"
                raise InputError(f"{problem}; give --look an angle")
            if look is None:
                return
            steered.rebuild(array, look)
        if steered.wants_lesson and opening.is_unpaced:
            if last.unpaced and not (final or opening.has_lesson):
                return
            steered.learn(opening.lesson())
        self.is_over = True
        yield from opening.release()
