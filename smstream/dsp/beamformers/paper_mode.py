"""Paper mode: the printed equations and nothing else."""

from smstream.array_types import Complexes, Samples
from smstream.dsp.bounds import Recursion
from smstream.dsp.compiled.fast_loop import FastLoop
from smstream.dsp.interface import RUNNING, BeamOutput, Engine, State, Status


class PaperEngine(Engine):
    def __init__(self, weights: Complexes, look: Complexes, recursion: Recursion, noise_power: float) -> None:
        self._look = look
        self._loop = FastLoop(len(look), recursion)
        self._loop.aim(weights, look)
        self._loop.set(noise_power=noise_power)

    @property
    def weights(self) -> Samples:
        return self._loop.weights

    @property
    def steering(self) -> Complexes:
        return self._look.copy()

    @property
    def status(self) -> Status:
        return Status(RUNNING, bad_samples=self._loop.bad_samples)

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        self._loop.run(x, out, frozen)

    def set_recursion(self, recursion: Recursion) -> None:
        self._loop.set(**recursion._asdict())

    def _state_arrays(self) -> State:
        return {"paper_vectors": self._loop.vectors, "loop": self._loop.state}
