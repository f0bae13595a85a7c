"""With a look of "any": diversity reception of whatever is on the air, with the named jammers nulled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.choice.bearings import PlaneWaves
from smstream.dsp.choice.ranking import Aim, Choice
from smstream.dsp.compiled import diversity_kernel
from smstream.dsp.compiled.beam_kernel import CALM
from smstream.dsp.decibels import decibels
from smstream.dsp.interface import ACQUIRING, LOCKED, NO_SIGNAL, BeamOutput
from smstream.dsp.scene.scene import Scene
from smstream.dsp.separation.components import sinr_db_of
from smstream.errors import SettingError

_MEMORY_EACH, _LEAST_MEMORY = 2, 64  # snapshots for each antenna, and in all


class Combiner:
    rows: Complexes
    """The vector h of `diversity_kernel`, and room for a snapshot."""
    loop: NDArray[Any]
    """One record of `diversity_kernel.DIVERSITY_STATE`."""
    nulls: Complexes
    """Orthonormal rows."""
    noise_power: float = np.inf
    """As the scene has it, for when the nulls leave no dimension to measure it in."""

    is_settling = is_alarmed = False

    def __init__(self, m: int, level: str) -> None:
        diversity_kernel.combine.prepare()
        self.rows, self.nulls = np.zeros((2, m), complex), np.zeros((0, m), complex)
        self.rows[0] = np.exp(1j * np.arange(m) ** 2) * 1e-20  # any start that no null can remove
        self.loop = np.zeros(1, diversity_kernel.DIVERSITY_STATE)
        self.loop["step"] = 1 / max(_MEMORY_EACH * m, _LEAST_MEMORY)
        self.loop["fixed_gain"] = m**-0.5 if level == "antenna" else 0

    @property
    def steering(self) -> Complexes:
        return self.rows[0] / np.linalg.norm(self.rows[0])

    @property
    def weights(self) -> Samples:
        loop = self.loop[0]
        return (self.steering * (loop["fixed_gain"] or (loop["level"] or 1) ** -0.5)).astype(np.complex64)

    @property
    def power_db(self) -> float:
        return float(decibels(self.loop["power"][0] / self.rows.shape[1]))

    def reading(self, waves: PlaneWaves) -> tuple[str, float | None, float | None]:
        """The state, the SINR and the direction."""
        loop, spare = self.loop[0], self.rows.shape[1] - len(self.nulls) - 1
        if loop["count"] * loop["step"] < 1:
            return ACQUIRING, None, None
        noise = (loop["total"] - loop["power"]) / spare if spare else self.noise_power
        if np.isfinite(noise) and not loop["power"] > diversity_kernel.HEARD * noise:
            return NO_SIGNAL, None, None
        kept = 1 - np.sum(np.abs(waves.vectors @ self.nulls.T.conj()) ** 2, axis=1)
        direction_deg = waves.direction_of(self.steering, np.maximum(kept, 1e-3))
        return LOCKED, sinr_db_of(noise / loop["power"]) if 0 < noise < np.inf else None, direction_deg

    def run(self, x: Samples, start: int, stop: int, out: BeamOutput) -> tuple[int, int]:
        out.gamma[start:stop] = 0
        diversity_kernel.combine(x[start:stop], self.rows, self.nulls, self.loop, out.y[start:stop])
        return stop, CALM

    def freeze(self, frozen: bool) -> None:
        self.loop["is_frozen"] = frozen

    def turn_round(self) -> None:
        """Nothing here depends on the direction of time."""

    def null(self, aim: Aim, choice: Choice, scene: Scene) -> None:
        """An angle is nulled as a plane wave until its emitter has been measured."""
        m = self.rows.shape[1]
        if len(aim.nulls) >= m:
            raise SettingError(
                f"names {len(aim.nulls)} jammers, but {m} antennas can null only {m - 1}", "null"
            )
        ids = {id for null in aim.nulls for id in choice.nulled.get(null, ()) if id in scene.tracks}
        jammers = [scene.tracks[id].steering for id in sorted(ids, key=lambda id: -scene.tracks[id].power)]
        unheard = [null for null in aim.nulls if not (isinstance(null, str) or choice.nulled.get(null))]
        self.noise_power = scene.noise_floor
        if not self.loop["is_frozen"][0]:
            self.set_nulls(np.reshape([*jammers, *map(aim.waves.towards, unheard)], (-1, m))[: m - 1])

    def set_nulls(self, jammers: Complexes) -> None:
        self.nulls = np.ascontiguousarray(np.linalg.qr(jammers.T)[0].T if len(jammers) else jammers, complex)
        kept = self.rows[0] - self.rows[0] @ self.nulls.T.conj() @ self.nulls
        if np.linalg.norm(kept) < 0.5 * np.linalg.norm(self.rows[0]):  # the level was a jammer's
            self.loop["count"] = self.loop["level"] = 0
        self.rows[0] = kept
