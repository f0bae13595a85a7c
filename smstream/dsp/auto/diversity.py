"""With no look angle: diversity reception, with any named jammers nulled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto.estimate import ACQUIRING, LOCKED, NO_SIGNAL
from smstream.dsp.choice.bearings import Bearing, PlaneWaves
from smstream.dsp.choice.ranking import named_by
from smstream.dsp.compiled import diversity_kernel
from smstream.dsp.interface import BeamOutput, EmitterStatus, Engine, State, Status
from smstream.dsp.separation.components import sinr_db_of
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.window import Window
from smstream.errors import InputError, SettingError

_MEMORY_EACH, _LEAST_MEMORY = 2, 64  # snapshots for each antenna, and in all
_FIRST_WINDOW, _WINDOW = 256, 8192
_SEARCHING_GAP, _FOUND_GAP = 8192, 131_072


def jammer_vectors(window: Window, waves: PlaneWaves, null_deg: tuple[float, ...]) -> list[Complexes | None]:
    """The measured steering vector of the emitter that each angle names, if it is on the air."""
    separation = separate_window(window)
    emitters = [each for each in separation.components if each.is_emitter]
    bearings = [Bearing(each, separation, waves) for each in emitters]
    named = (named_by(angle, bearings) for angle in null_deg)
    return [None if k is None else emitters[k].steering for k in named]


class Combiner(Engine):
    def __init__(self, waves: PlaneWaves, null_deg: tuple[float, ...], level: str) -> None:
        m = len(waves.array)
        diversity_kernel.combine.prepare()
        self._waves = waves
        self._rows = np.zeros((2, m), complex)
        self._state = np.zeros(1, diversity_kernel.DIVERSITY_STATE)
        self._state["step"] = 1 / max(_MEMORY_EACH * m, _LEAST_MEMORY)
        self._state["fixed_gain"] = m**-0.5 if level == "antenna" else 0
        self._window = np.zeros((_WINDOW, m), np.complex64)
        self.set_nulls(null_deg)

    def set_nulls(self, null_deg: tuple[float, ...]) -> None:
        m = len(self._waves.array)
        if len(null_deg) >= m:
            raise SettingError(
                f"names {len(null_deg)} jammers, but {m} antennas can null only {m - 1}", "null"
            )
        self._null_deg = null_deg
        self._jammers = np.array([self._waves.towards(angle) for angle in null_deg], complex).reshape(-1, m)
        self._counts = np.array(
            [0, 0, _FIRST_WINDOW]
        )  # the gap to skip, and how full the window is and is to be
        self._rows[0] = np.exp(1j * np.arange(m) ** 2) * 1e-20  # any start that no null can remove
        self._clear_of_jammers()

    @property
    def steering(self) -> Complexes:
        return self._rows[0] / np.linalg.norm(self._rows[0])

    @property
    def weights(self) -> Samples:
        state = self._state[0]
        return (self.steering * (state["fixed_gain"] or (state["level"] or 1) ** -0.5)).astype(np.complex64)

    @property
    def status(self) -> Status:
        state, waves = self._state[0], self._waves
        bad_samples = int(state["bad_samples"])
        if state["count"] * state["step"] < 1:
            return Status(ACQUIRING, bad_samples=bad_samples)
        noise = (state["total"] - state["power"]) / max(len(self._rows[0]) - len(self._nulls) - 1, 1)
        if not state["power"] > diversity_kernel.HEARD * noise:
            return Status(NO_SIGNAL, bad_samples=bad_samples)
        kept = 1 - np.sum(np.abs(waves.vectors @ self._nulls.T.conj()) ** 2, axis=1)
        matches = np.abs(waves.vectors @ self.steering.conj()) ** 2 / np.maximum(kept, 1e-3)
        direction_deg = waves.in_view(waves.peak(matches, int(matches.argmax())))
        heard = EmitterStatus(direction_deg, float(10 * np.log10(state["power"] / len(waves.array))), True)
        sinr_db = sinr_db_of(noise / state["power"]) if noise > 0 else None
        return Status(LOCKED, sinr_db, direction_deg, bad_samples, (heard,))

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        out.gamma.fill(0)
        start = 0
        while start < len(x):
            gap, filled, due = self._counts.tolist()
            is_looking = bool(self._null_deg) and not frozen
            piece = x[start : start + (gap or due - filled)] if is_looking else x[start:]
            diversity_kernel.combine(
                piece, self._rows, self._nulls, self._state, frozen, out.y[start : start + len(piece)]
            )
            start += len(piece)
            if is_looking and gap:
                self._counts[0] -= len(piece)
            elif is_looking:
                self._window[filled : filled + len(piece)] = piece
                self._counts[1] += len(piece)
                if filled + len(piece) == due:
                    gap = _FOUND_GAP if self._find_jammers(self._window[:due]) else _SEARCHING_GAP
                    self._counts[:] = (gap, 0, due) if due == _WINDOW else (0, due, min(4 * due, _WINDOW))

    def learn(self, x: Samples) -> None:
        if self._null_deg and len(x) >= _FIRST_WINDOW:
            self._find_jammers(x)
            self._counts[:] = len(x), 0, _WINDOW
        bad_samples = self._state["bad_samples"].copy()
        # Backwards, so that the weights end as the best for the start.
        backwards = np.ascontiguousarray(x[::-1])
        diversity_kernel.combine(
            backwards, self._rows, self._nulls, self._state, False, np.empty(len(x), np.complex64)
        )
        self._state["bad_samples"] = bad_samples

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().set_state(state)
        levels, (gap, filled, due) = self._state[0], self._counts
        are_finite = all(np.isfinite(each).all() for each in (self._rows[0], self._jammers, levels.tolist()))
        are_in_range = 0 < levels["step"] < 1 and min(levels["count"], levels["level"], gap, filled) >= 0
        if not (are_finite and are_in_range and self._rows[0].any() and filled < due <= _WINDOW):
            raise InputError("the state is damaged: start without it")
        self._nulls = _orthonormal(self._jammers)

    def _state_arrays(self) -> State:
        return {
            "combiner": self._rows,
            "levels": self._state,
            "jammers": self._jammers,
            "window": self._window[: _WINDOW * bool(self._null_deg)],
            "window_counts": self._counts,
        }

    def _find_jammers(self, snapshots: Samples) -> bool:
        """Returns whether all were on the air. One that is not keeps the null that it had."""
        window = Window(snapshots)
        if 2 * len(window) < len(snapshots):
            return False
        found = jammer_vectors(window, self._waves, self._null_deg)
        for row, vector in zip(self._jammers, found, strict=True):
            if vector is not None:
                row[:] = vector
        self._clear_of_jammers()
        return all(vector is not None for vector in found)

    def _clear_of_jammers(self) -> None:
        self._nulls = _orthonormal(self._jammers)
        self._rows[0] -= self._rows[0] @ self._nulls.T.conj() @ self._nulls


def _orthonormal(rows: Complexes) -> Complexes:
    return np.ascontiguousarray(np.linalg.qr(rows.T)[0].T) if len(rows) else rows
