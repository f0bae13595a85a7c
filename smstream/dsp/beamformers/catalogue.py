"""From settings to a beamformer. Numba loads only when one is made."""

from importlib import import_module
from typing import Any, NamedTuple

from smstream.dsp.beamformers.one_antenna import PassThrough
from smstream.dsp.beamformers.settings import BeamSettings, BoundSettings
from smstream.dsp.interface import Beamformer
from smstream.dsp.looks import ANY, LOOK_WORDS, WHOLE_BAND, is_word
from smstream.dsp.spacetime.limits import AUTO
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import SettingError
from smstream.settings import declarations


class _Algorithm(NamedTuple):
    module: str
    class_name: str
    options: tuple[str, ...]
    """The settings that it takes, each a keyword of its class."""


_AUTO_ONLY = ("level", "elevation", "null", "taps")
_BOUND_KEYS = {declared.key for declared in declarations(BoundSettings)}
_KEYWORDS = {"elevation": "elevation_deg", "null": "null_deg"}
_ALGORITHMS = {
    "sm-cm-gsc": _Algorithm(
        "sm_cm_gsc", "SMCMGSCBeamformer", ("mode", "bound", "noise_power", "v", *_AUTO_ONLY)
    ),
    "sm-cm-dfp": _Algorithm("sm_cm_dfp", "SMCMDFPBeamformer", ("bound", "noise_power", "v")),
    "cm-gsc": _Algorithm("gradient", "CMGSCBeamformer", ("step", "v")),
    "mv-gsc": _Algorithm("gradient", "MVGSCBeamformer", ("step", "v")),
    "mvdr": _Algorithm("classical", "MVDRBeamformer", ("loading",)),
    "delay-and-sum": _Algorithm("classical", "DelayAndSumBeamformer", ()),
}


def make_beamformer(
    settings: BeamSettings,
    array: AntennaArray,
    look_deg: float | str,
    null: tuple[float | str, ...] | None = None,
) -> Beamformer:
    """The beamformer that ``settings`` describe, with a look and nulls that commands may have changed."""
    refuse_unused(settings)
    if len(array) == 1:
        return PassThrough()
    null = settings.null if null is None else null
    for key, angles in ("look", [look_deg]), ("null", null):
        for angle in angles:
            if not isinstance(angle, str):
                array.check_angle(key, angle)
    module, class_name, options = _ALGORITHMS[settings.algorithm]
    bound = settings.build_bound(settings.default_bound)
    values: dict[str, Any] = vars(settings) | {"bound": bound, "null": null}
    given = {_KEYWORDS.get(name, name): values[name] for name in options if values[name] is not None}
    if "taps" in options and settings.mode != "paper":
        given.setdefault("taps", AUTO)
    return getattr(import_module(f"smstream.dsp.beamformers.{module}"), class_name)(array, look_deg, **given)


def ignored_by(look: float | str) -> set[str]:
    """The keys of the settings that mean nothing to this look."""
    keys = {*_BOUND_KEYS, "elevation", "taps"}
    return keys if look == ANY else keys | {"null", "level"} if look in WHOLE_BAND else set()


def refuse_unused(settings: BeamSettings) -> None:
    """Raise for a setting that the chosen algorithm, mode or bound would ignore."""
    given = settings.to_table()
    has_taps = settings.taps not in (None, AUTO, 1)
    for key in given:
        option = "bound" if key in _BOUND_KEYS else key
        takers = [name for name, algorithm in _ALGORITHMS.items() if option in algorithm.options]
        if takers and settings.algorithm not in takers:
            problem = f"has no effect on {settings.algorithm}; drop it, or choose {' or '.join(takers)}"
            raise SettingError(problem, key)
    if settings.is_auto:
        for key in ("noise_power", "v"):
            if key in given:
                raise SettingError("has no effect in auto mode; drop it, or set the mode to paper", key)
    else:
        if is_word(settings.look, LOOK_WORDS):
            raise SettingError(
                f"can be {settings.look} only in auto mode of sm-cm-gsc; give an angle", "look"
            )
        for key in given.keys() & _AUTO_ONLY:
            raise SettingError("has no effect in paper mode; drop it", key)
    if unused := {key for key in given.keys() & ignored_by(settings.look) if key != "taps" or has_taps}:
        raise SettingError(f"has no effect with a look of {settings.look}; drop it", min(unused))
    if settings.bound == "fixed" and "noise_power" in given:
        raise SettingError("has no effect on a fixed bound; drop it", "noise_power")
