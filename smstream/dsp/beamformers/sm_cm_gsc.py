"""The set-membership constant-modulus beamformer with a generalised sidelobe canceller."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.beamformers import old_pickles
from smstream.dsp.beamformers.constraint import as_initial_weights, check_gain, constrained
from smstream.dsp.beamformers.paper_mode import PaperEngine
from smstream.dsp.beamformers.settings import LEVELS
from smstream.dsp.bounds import AUTO_LAMBDA, PAPER_LAMBDA, PDB, PIDB, Bound, FixedBound, Recursion
from smstream.dsp.interface import ANY, Beamformer, BeamOutput, Engine, State, Status
from smstream.dsp.looks import LOOK_WORDS, NULL_WORDS, WHOLE_BAND, is_word
from smstream.dsp.spacetime.limits import AUTO, tap_count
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
        look_deg: Direction of the wanted signal, in the array's angle convention. In auto mode,
            "any" combines the antennas for whatever is on the air, burst by burst.
        mode: "auto" measures the signal's level, the noise and the true steering vector as it runs.
            "paper" runs the printed equations, which assume all three.
        bound: `FixedBound`, `PDB` or `PIDB`. The default is PDB in auto mode and PIDB in paper mode.
        noise_power: σ², per antenna. Paper mode needs it for a dynamic bound.
        v: The gain towards the look direction, in paper mode.
        initial_weights: The overall weights w̃(0), in paper mode. Their part along the steering
            vector is replaced, to give the gain ``v``. The default is the paper's, v a - B e₀.
        level: In auto mode, "unit" gives the signal unit power, and "antenna" its level at one antenna.
        elevation_deg: Of the signal, in auto mode. Without it, a planar array accepts any.
        null_deg: Directions of emitters that are not the signal, in auto mode.
        taps: For each antenna, in auto mode. More than one keep a null deep where the channels differ
            across the band, and make the output late by `delay`. "auto" uses them only while they gain.

    Example:
        >>> import numpy as np
        >>> from smstream import ULA
        >>> beamformer = SMCMGSCBeamformer(ULA(4), look_deg=70)
        >>> beamformer.process(np.ones((100, 4), np.complex64)).y.shape
        (100,)
    """

    # The defaults of what version 1 did not pickle.
    _level = "unit"
    _elevation_deg: float | None = None
    _null_deg: tuple[float, ...] = ()
    _taps: int | str = 1
    _rate_hz: float | None = None

    def __init__(
        self,
        array: AntennaArray,
        look_deg: float | str,
        *,
        mode: str = "auto",
        bound: Bound | None = None,
        noise_power: float | None = None,
        v: float = 1.0,
        initial_weights: ArrayLike | None = None,
        level: str = "unit",
        elevation_deg: float | None = None,
        null_deg: Sequence[float | str] = (),
        taps: int | str = 1,
    ) -> None:
        if mode not in ("auto", "paper"):
            raise SettingError(f"must be 'auto' or 'paper', got {mode!r}", "mode")
        self._mode = mode
        super().__init__(array, look_deg)
        check_gain(v)
        if noise_power is not None:
            Limits(at_least=0).check("noise_power", noise_power)
        if level not in LEVELS:
            raise SettingError(f"must be 'unit' or 'antenna', got {level!r}", "level")
        if elevation_deg is not None:
            Limits(at_least=-90, at_most=90).check("elevation_deg", elevation_deg)
        given = {"noise_power": noise_power, "v": None if v == 1 else v, "initial_weights": initial_weights}
        for name, value in given.items():
            if mode == "auto" and value is not None:
                raise SettingError("is measured in auto mode; drop it, or set the mode to paper", name)
        if mode == "paper" and (level != "unit" or elevation_deg is not None):
            raise SettingError(
                "has no effect in paper mode; drop it", "elevation_deg" if level == "unit" else "level"
            )
        count = tap_count(taps, len(array))
        if mode == "paper" and taps != 1:
            raise SettingError("has no effect in paper mode; drop it", "taps")
        if self.look_deg == ANY and taps != AUTO and count > 1:
            raise SettingError("has no effect with a look of any; drop it", "taps")
        self._taps = taps
        self._noise_power = noise_power
        self._v = v
        self._initial_weights = as_initial_weights(initial_weights, len(array))
        self._level, self._elevation_deg, self._null_deg = level, elevation_deg, self._checked_nulls(null_deg)
        default_bound = PDB() if mode == "auto" else PIDB()
        self._recursion = self._recursion_of(default_bound if bound is None else bound)
        self._engine = self._new_engine()

    @property
    def mode(self) -> str:
        return self._mode

    @property
    def null_deg(self) -> tuple[Any, ...]:
        return self._null_deg

    @property
    def delay(self) -> int:
        return self._engine.delay

    @property
    def weights(self) -> Samples:
        return self._engine.weights

    @property
    def steering(self) -> Complexes:
        return self._engine.steering

    @property
    def status(self) -> Status:
        return self._engine.status

    def learn(self, x: ArrayLike) -> None:
        snapshots = self._as_snapshots(x)
        if not self.frozen:
            self._engine.learn(snapshots)

    def reset(self) -> None:
        earlier, self._engine = self._engine, self._new_engine()
        self._engine.follow(earlier)

    def steer(self, look_deg: float | str) -> None:
        self._look_deg = self._checked_look(look_deg)
        earlier, self._engine = self._engine, self._new_engine()
        self._engine.follow(earlier)
        self._engine.inherit(earlier)

    def set_bound(self, bound: Bound) -> None:
        self._recursion = self._recursion_of(bound)
        self._engine.set_recursion(self._recursion)

    def set_rate(self, rate_hz: float | None) -> None:
        if rate_hz != self._rate_hz:
            if rate_hz is not None:
                Limits(above=0).check("rate_hz", rate_hz)
            self._rate_hz = rate_hz
            self._engine.set_rate(rate_hz)

    def set_nulls(self, null_deg: Sequence[float | str]) -> None:
        checked = self._checked_nulls(null_deg)
        self._engine.set_nulls(checked)
        self._null_deg = checked

    def get_state(self) -> State:
        return self._engine.get_state()

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        engine = self._new_engine()
        engine.set_state(state)
        self._engine = engine

    def __getstate__(self) -> dict[str, Any]:
        settings = {name: value for name, value in vars(self).items() if name != "_engine"}
        return {**settings, "state": self.get_state()}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: saved[name] for name in saved.keys() - {"state", "_fast", "_slow"}})
        self.set_state(saved["state"] if "state" in saved else old_pickles.state_in(saved))

    def _process(self, snapshots: Samples, out: BeamOutput) -> None:
        self._engine.run(snapshots, out, self.frozen)

    def _new_engine(self) -> Engine:
        """Each mode's loops load, or compile, only when it is first used."""
        if self._mode == "paper":
            a = self.array.steering(self.look_deg)
            weights = constrained(self._initial_weights, a, self._v)
            return PaperEngine(weights, a, self._recursion, self._noise_power or 0.0)
        if self.look_deg in WHOLE_BAND:
            from smstream.dsp.band.engine import BandEngine

            return BandEngine(len(self.array), self.look_deg, self._rate_hz)
        from smstream.dsp.auto.engine import AutoEngine
        from smstream.dsp.choice.bearings import plane_waves
        from smstream.dsp.choice.ranking import Aim
        from smstream.dsp.spacetime.taps import Taps

        aim = Aim(plane_waves(self.array, self._elevation_deg), self.look_deg, self._null_deg)
        count = tap_count(self._taps, len(self.array))
        taps = Taps(len(self.array), count, self._taps != AUTO) if count > 1 else None
        engine = AutoEngine(aim, self._level, self._recursion, taps)
        engine.set_rate(self._rate_hz)
        return engine

    def _checked_look(self, look_deg: Any) -> float | str:
        is_named = self._mode == "auto" and is_word(look_deg, LOOK_WORDS)
        return str(look_deg) if is_named else super()._checked_look(look_deg)

    def _checked_nulls(self, null_deg: Sequence[float | str]) -> tuple[Any, ...]:
        nulls = np.atleast_1d(np.array(null_deg, object)).tolist()
        for null in nulls:
            if not is_word(null, NULL_WORDS):
                self.array.check_angle("null_deg", null)
        if self._mode == "paper":
            super().set_nulls(nulls)
        return tuple(null if isinstance(null, str) else float(null) for null in nulls)

    def _recursion_of(self, bound: Bound) -> Recursion:
        if not isinstance(bound, Bound):
            raise SettingError(f"must be FixedBound(gamma), PDB() or PIDB(), got {bound!r}", "bound")
        if self._mode == "paper" and self._noise_power is None and not isinstance(bound, FixedBound):
            problem = "is needed by a dynamic bound in paper mode; give it, or use auto mode or a fixed bound"
            raise SettingError(problem, "noise_power")
        return bound.recursion(AUTO_LAMBDA if self._mode == "auto" else PAPER_LAMBDA)
