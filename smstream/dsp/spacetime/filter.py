"""The state of the tapped filter, and the handle that loads and runs it."""

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.bounds import AUTO_LAMBDA, Recursion
from smstream.dsp.compiled import kernels, tap_loop
from smstream.dsp.interface import BeamOutput, State
from smstream.dsp.spacetime.tapped import load_rows


class TapFilter:
    """`tap_loop.TAP_STATE` describes ``state``."""

    def __init__(self, m: int, taps: int, recursion: Recursion) -> None:
        self._recursion = recursion
        tap_loop.run_taps.prepare()
        tap_loop.filter_window.prepare()
        tap_loop.scale.prepare()
        self._rows = kernels.padded_rows(3, taps * m)
        self._anchor = np.zeros(m, np.complex64)
        self._past = np.zeros((taps - 1) * m, np.complex64)
        self._state = np.zeros(1, tap_loop.TAP_STATE)
        self.turn = np.ones(1, np.complex64)
        """Keeps the one-tap output at the level and phase that taps last gave the signal."""
        self.set(glide=1)

    def __getitem__(self, name: str) -> complex:
        return complex(self._state[name][0])

    def set(self, **values: complex) -> None:
        for name, value in values.items():
            self._state[name] = value

    def load(self, weights: Complexes, anchor: Complexes, modulus: float, gamma: float) -> None:
        """Start from ``weights``. With a ``modulus``, updates will keep their response towards ``anchor``."""
        load_rows(self._rows, weights, len(anchor))
        self._anchor[:] = anchor
        self.set(has_images=weights.shape[1] > len(anchor), scale=modulus and 1 / modulus, usual_gamma=gamma)
        self.set_recursion(self._recursion)

    def set_recursion(self, recursion: Recursion) -> None:
        """A fixed bound is taken as it is. A dynamic one follows the measured noise, by its λ."""
        self._recursion = recursion
        dynamic = self["usual_gamma"].real * np.sqrt(recursion.lambda_ / AUTO_LAMBDA)
        self.set(gamma=dynamic if recursion.rho else recursion.gamma)

    def remember(self, x: Samples) -> None:
        """Fill the taps with the end of ``x``."""
        self._past[:] = without_bad_snapshots(x[len(x) - len(self._past) // x.shape[1] :]).ravel()

    def restart(self, *, fade: bool) -> None:
        """For a stream that starts now: the taps are empty, and no change is under way."""
        self._past[:] = 0
        self.set(fade=fade, glide=1, guard=0, guarded=0, tapped_power=0, one_tap_power=0)

    def run(self, x: Samples, out: BeamOutput, *, adapts: bool) -> None:
        """Replace ``out``, the delayed one-tap output for ``x``."""
        tap_loop.run_taps(x, self._rows, self._anchor, self._past, self.turn, self._state, adapts, *out)

    def apply_turn(self, y: Samples) -> None:
        """To the one-tap output, in place, while the taps do not run."""
        tap_loop.scale(y, self.turn[0])

    def state_arrays(self) -> State:
        return {
            "rows": self._rows,
            "anchor": self._anchor,
            "past": self._past,
            "turn": self.turn,
            "loop": self._state,
        }
