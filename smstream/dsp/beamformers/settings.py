"""The settings that choose and tune a beamformer. Importing them does not load Numba."""

import logging
from dataclasses import dataclass
from functools import cache

from smstream.dsp.bounds import PDB, PIDB, Bound, FixedBound
from smstream.dsp.looks import LOOK_WORDS, NULL_WORDS, is_word
from smstream.dsp.spacetime.limits import AUTO, MOST_TAPS
from smstream.errors import SettingError
from smstream.settings import REQUIRED, Settings, setting

ALGORITHMS = ("sm-cm-gsc", "sm-cm-dfp", "cm-gsc", "mv-gsc", "mvdr", "delay-and-sum")
STRONGEST = "strongest"
LEVELS = ("unit", "antenna")

log = logging.getLogger(__name__)


class _WordsOrEmitter(tuple[str, ...]):
    """The choices of a setting, of which "emitter-N" stands for emitter-1, emitter-2 and so on."""

    def __contains__(self, word: object) -> bool:
        return is_word(word, self[:-1])


LOOKS = _WordsOrEmitter((STRONGEST, *LOOK_WORDS, "emitter-N"))
NULLS = _WordsOrEmitter((*NULL_WORDS, "emitter-N"))


@cache  # once, however many beamformers a block builds
def _say_that_psi_needs_pidb() -> None:
    log.warning(
        "psi belongs to the pidb bound, so that is used in place of pdb; set the bound to pidb to say so"
    )


@dataclass(frozen=True, kw_only=True)
class BoundSettings(Settings):
    title = "Bound"

    bound: str | None = setting(
        None,
        "The bound: pdb (the default in auto mode), pidb (in paper mode) or fixed.",
        choices=("pidb", "pdb", "fixed"),
    )
    gamma: float | None = setting(
        None, "A fixed bound's value, or a dynamic one's start, γ(0).", metavar="X", at_least=0
    )
    rho: float | None = setting(
        None, "Weight of the new value in a dynamic bound. Default: 0.98.", metavar="X", above=0, at_most=1
    )
    lambda_: float | None = setting(
        None,
        "Weight of noise in a dynamic bound. Default: 2 in paper mode, 24 in auto.",
        metavar="X",
        above=0,
    )
    psi: float | None = setting(
        None, "Weight of interference in PIDB. Default: 0.003.", metavar="X", at_least=0
    )

    def build_bound(self, default: str = "pidb") -> Bound | None:
        """The bound described, or None if nothing is set. Parameters alone tune the ``default`` bound."""
        given = {"rho": self.rho, "lambda_": self.lambda_, "psi": self.psi}
        parameters = {name: value for name, value in given.items() if value is not None}
        if self.bound == "fixed":
            if self.gamma is None:
                raise SettingError("is needed for a fixed bound; the paper uses 0.6", "gamma")
            if parameters:
                raise SettingError(
                    "has no effect on a fixed bound; drop it", next(iter(parameters)).rstrip("_")
                )
            return FixedBound(self.gamma)
        if self.bound == "pdb" and self.psi is not None:
            raise SettingError("belongs to the pidb bound, not to pdb; drop it", "psi")
        is_pdb = (self.bound or default) == "pdb"
        if is_pdb and self.psi is not None:
            is_pdb = False
            _say_that_psi_needs_pidb()
        if self.gamma is not None:
            parameters["initial_gamma"] = self.gamma
        if self.bound is None and not parameters:
            return None
        return PDB(**parameters) if is_pdb else PIDB(**parameters)


@dataclass(frozen=True, kw_only=True)
class BeamSettings(BoundSettings):
    title = "Beamformer"

    look: float | str = setting(
        REQUIRED,
        "The wanted signal: a direction in degrees; emitter-N, numbered by strength when first heard; "
        "strongest, which is emitter-1; any, burst by burst; all, every station of the band; or below-noise, "
        "for spread signals.",
        metavar="DEG",
        choices=LOOKS,
    )
    elevation: float | None = setting(
        None,
        "Of the wanted signal. Default: a planar array accepts any.",
        metavar="DEG",
        at_least=-90,
        at_most=90,
    )
    null: tuple[float | str, ...] = setting(
        (),
        "What is not the signal: a direction, emitter-N, or steady for what never stops. May be repeated.",
        metavar="DEG",
        choices=NULLS,
    )
    level: str | None = setting(
        None,
        "unit (the default) gives the signal unit power, and antenna its level at one antenna.",
        choices=LEVELS,
    )
    taps: int | str | None = setting(
        None,
        f"Taps for each antenna, up to {MOST_TAPS}, for channels that differ across the band. "
        "auto (the default) uses them while they gain 1 dB.",
        metavar="N",
        choices=(AUTO,),
        at_least=1,
        at_most=MOST_TAPS,
    )
    algorithm: str = setting("sm-cm-gsc", "The adaptive algorithm.", choices=ALGORITHMS)
    mode: str | None = setting(
        None,
        "For sm-cm-gsc: auto (the default) needs only the angle; paper runs the printed equations.",
        choices=("auto", "paper"),
    )
    noise_power: float | None = setting(
        None, "Noise power per antenna, for a dynamic bound in paper mode.", metavar="X", at_least=0
    )
    v: float | None = setting(
        None, "Gain towards the look direction, for the paper's algorithms. Default: 1.", metavar="X", above=0
    )
    step: float | None = setting(
        None, "Step size of cm-gsc and mv-gsc. Default: 0.005.", metavar="X", above=0
    )
    loading: float | None = setting(
        None, "Diagonal loading of mvdr, relative to the mean channel power.", metavar="X", at_least=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.build_bound()
        if isinstance(self.look, str) and self.look in self.null:
            raise SettingError(f"rules out {self.look}, which is the look; give only one of them", "null")

    @property
    def is_auto(self) -> bool:
        return self.algorithm == "sm-cm-gsc" and self.mode != "paper"

    @property
    def default_bound(self) -> str:
        return "pdb" if self.is_auto else "pidb"
