"""The running filter: it delays the one-tap output, and mixes that of the taps into it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.compiled import kernels, tap_loop
from smstream.dsp.interface import BeamOutput, State
from smstream.dsp.spacetime.limits import delay_of


class TapFilter:
    def __init__(self, m: int, taps: int) -> None:
        tap_loop.run_taps.prepare()
        self.loop = np.zeros(1, tap_loop.TAP_LOOP)
        self.loop["glide"] = self.loop["turn"] = 1
        self.steering = np.zeros(m, np.complex64)
        """Of unit norm. Updates keep the response towards it."""
        self.pending = tuple(map(np.zeros_like, BeamOutput.room(delay_of(taps))))
        """The one-tap outputs that the delay still holds."""
        self._rows = kernels.padded_rows(3, taps * m)
        self._past = np.zeros((taps - 1) * m, np.complex64)

    @property
    def weights(self) -> Complexes:
        """(taps, m), or (taps, 2m) with the conjugates of the channels as further inputs."""
        m = len(self.steering)
        direct, image = self._rows[:2, : len(self._past) + m].reshape(2, -1, m).astype(complex)
        return np.hstack([direct, image.conj()]) if self.loop["has_images"] else direct

    @weights.setter
    def weights(self, weights: Complexes) -> None:
        direct, image = np.hsplit(weights, [len(self.steering)])
        self._rows[:] = 0
        self._rows[tap_loop.DIRECT, : direct.size] = direct.ravel()
        self._rows[tap_loop.IMAGE, : image.size] = image.conj().ravel()
        self.loop["has_images"] = image.size > 0

    def run(self, x: Samples, out: BeamOutput, gamma: float, frozen: bool) -> None:
        for values, pending in zip(out, self.pending, strict=True):
            _delay(values, pending)
        if self.loop["in_use"] or self.loop["share"] or self.loop["turn"] != 1:
            line = np.concatenate([self._past, x.ravel()])
            tap_loop.run_taps(line, self._rows, self.steering, self.loop, gamma, not frozen, *out)
        _delay(x.ravel()[max(x.size - len(self._past), 0) :].copy(), self._past)

    def rewind(self) -> None:
        for values in self._past, *self.pending:
            values[:] = 0
        self.loop["share"], self.loop["glide"] = self.loop["in_use"], 1

    def state_arrays(self) -> State:
        pending = {f"owed_{name}": each for name, each in zip(BeamOutput._fields, self.pending, strict=True)}
        return {"rows": self._rows, "anchor": self.steering, "past": self._past, "mix": self.loop, **pending}


def _delay(values: NDArray[Any], pending: NDArray[Any]) -> None:
    """In place: ``values`` enter a queue that holds ``pending``, and as many come out."""
    count = len(pending)
    if len(values) <= count:
        values[:], pending[:] = np.split(np.concatenate([pending, values]), [len(values)])
    else:  # a memoryview moves overlapping bytes with no copy
        last, raw = values[len(values) - count :].copy(), values.data.cast("B")
        raw[pending.nbytes :] = raw[: len(raw) - pending.nbytes]
        values[:count], pending[:] = pending, last
