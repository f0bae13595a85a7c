"""The set-membership constant-modulus beamformer with a generalised sidelobe canceller."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike, NDArray

from smstream.array_types import Samples
from smstream.dsp.auto.slow_loop import AUTO_LAMBDA, SlowLoop
from smstream.dsp.beamformers.constraint import as_initial_weights, check_gain, constrained
from smstream.dsp.bounds import PAPER_LAMBDA, PDB, PIDB, Bound, FixedBound, Recursion
from smstream.dsp.compiled.fast_loop import FastLoop
from smstream.dsp.interface import RUNNING, Beamformer, BeamOutput, State, Status
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import SettingError
from smstream.settings import Limits


class SMCMGSCBeamformer(Beamformer):
    """Recovers the signal that arrives from ``look_deg`` and nulls the rest, with no training signal.

    ::

        r ─┬─► v aᴴ ─────────►(+)─┬─► y        update only if ||y|² - 1| > γ(i)
           └─► B ──► wᴴ ─────►(-) │
                     ▲────────────┘

    Cai, de Lamare and Zhao, "Set-Membership Adaptive Constant Modulus Algorithm with a Generalized
    Sidelobe Canceler and Dynamic Bounds for Beamforming", arXiv 1403.3077.

    Args:
        array: The antennas, such as ``ULA(8)``.
        look_deg: Direction of the wanted signal, in the array's angle convention.
        mode: "auto" measures the signal's level, the noise and the true steering vector as it runs.
            "paper" runs the printed equations, which assume all three.
        bound: `FixedBound`, `PDB` or `PIDB`. The default is PDB in auto mode and PIDB in paper mode.
        noise_power: σ², per antenna. Paper mode needs it for a dynamic bound.
        v: The gain towards the look direction, in paper mode.
        initial_weights: The overall weights w̃(0), in paper mode. Their part along the steering
            vector is replaced, to give the gain ``v``. The default is the paper's, v a - B e₀.

    Example:
        >>> import numpy as np
        >>> from smstream import ULA
        >>> beamformer = SMCMGSCBeamformer(ULA(4), look_deg=70)
        >>> beamformer.process(np.ones((100, 4), np.complex64)).y.shape
        (100,)
    """

    def __init__(
        self,
        array: AntennaArray,
        look_deg: float,
        *,
        mode: str = "auto",
        bound: Bound | None = None,
        noise_power: float | None = None,
        v: float = 1.0,
        initial_weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(array, look_deg)
        if mode not in ("auto", "paper"):
            raise SettingError(f"must be 'auto' or 'paper', got {mode!r}", "mode")
        check_gain(v)
        if noise_power is not None:
            Limits(at_least=0).check("noise_power", noise_power)
        given = {"noise_power": noise_power, "v": None if v == 1 else v, "initial_weights": initial_weights}
        for name, value in given.items():
            if mode == "auto" and value is not None:
                raise SettingError("is measured in auto mode; drop it, or set the mode to paper", name)
        self._mode = mode
        self._noise_power = noise_power
        self._v = v
        self._initial_weights = as_initial_weights(initial_weights, len(array))
        default_bound = PDB() if mode == "auto" else PIDB()
        self._recursion = self._recursion_of(default_bound if bound is None else bound)
        self.reset()

    @property
    def mode(self) -> str:
        return self._mode

    @property
    def weights(self) -> Samples:
        return self._fast.weights

    @property
    def status(self) -> Status:
        if self._slow is None:
            return Status(RUNNING, bad_samples=self._fast.bad_samples)
        return self._slow.status

    def reset(self) -> None:
        self._fast = FastLoop(len(self.array), self._recursion)
        self._slow = SlowLoop(self._fast, self.array, self.look_deg) if self._mode == "auto" else None
        if self._slow is None:
            a = self.array.steering(self.look_deg)
            self._fast.aim(constrained(self._initial_weights, a, self._v), a)
            self._fast.set(noise_power=self._noise_power or 0.0)

    def set_bound(self, bound: Bound) -> None:
        self._recursion = self._recursion_of(bound)
        self._fast.set(**self._recursion._asdict())

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().set_state(state)
        if self._slow is not None:
            self._slow.restore(state)

    def _process(self, snapshots: Samples, out: BeamOutput) -> None:
        if self.frozen:
            self._fast.run_frozen(snapshots, out)
        elif self._slow is None:
            self._fast.run(snapshots, 0, len(snapshots), out)
        else:
            self._slow.run(snapshots, out)

    def _state_arrays(self) -> State:
        slow = {} if self._slow is None else self._slow.state_arrays()
        return {f"{self._mode}_vectors": self._fast.vectors, "loop": self._fast.state, **slow}

    def _recursion_of(self, bound: Bound) -> Recursion:
        if not isinstance(bound, Bound):
            raise SettingError(f"must be FixedBound(gamma), PDB() or PIDB(), got {bound!r}", "bound")
        if self._mode == "paper" and self._noise_power is None and not isinstance(bound, FixedBound):
            problem = "is needed by a dynamic bound in paper mode; give it, or use auto mode or a fixed bound"
            raise SettingError(problem, "noise_power")
        return bound.recursion(AUTO_LAMBDA if self._mode == "auto" else PAPER_LAMBDA)
