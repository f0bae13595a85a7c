"""What control commands can change, and what they do to a beamformer."""

from dataclasses import dataclass, replace
from typing import Any, Self

from smstream.dsp.beamformers.catalogue import ignored_by, make_beamformer
from smstream.dsp.beamformers.settings import STRONGEST, BoundSettings
from smstream.dsp.bounds import Bound
from smstream.dsp.interface import Beamformer
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import SettingError
from smstream.flow.beam.settings import BeamStageSettings
from smstream.stream.control import MAX_NULLS, Command


@dataclass(frozen=True)
class Steering:
    """The settings in force, of those that a command can change in a beamformer."""

    look: float | str
    null: tuple[float | str, ...]
    bound: dict[str, Any]
    frozen: bool = False

    @classmethod
    def of(cls, settings: BeamStageSettings) -> Self:
        return cls(settings.look, settings.null, settings.to_table(BoundSettings))

    @property
    def look_word(self) -> str:
        """What stands in place of an angle, if anything does."""
        return self.look if isinstance(self.look, str) else ""

    def to_table(self) -> dict[str, Any]:
        """By the keys of the settings. None is not set."""
        return {**self.bound, "look": self.look, "null": list(self.null) or None}

    def after(self, command: Command) -> Self:
        bound = self.bound
        if changes := command.to_table(BoundSettings):
            bound = changes if command.bound else {**bound, **changes}
            if "gamma" in changes and len(changes) == 1 and bound.get("bound") != "fixed":
                raise SettingError("would not last on a dynamic bound; also set the bound to fixed", "gamma")
        null = tuple(dict.fromkeys((*(() if command.clear_nulls else self.null), *command.null)))
        if command.null and len(null) > MAX_NULLS:
            raise SettingError(f"would make more than {MAX_NULLS} nulls; clear them first", "null")
        frozen = command.freeze or (self.frozen and not command.resume)
        look = self.look if command.look is None else command.look
        if unused := command.to_table().keys() & ignored_by(look):
            raise SettingError(f"has no effect with a look of {look}; drop it, or give an angle", min(unused))
        return replace(self, look=look, null=null, bound=bound, frozen=frozen)

    def build(self, settings: BeamStageSettings, array: AntennaArray) -> Beamformer:
        """Outside auto mode, the result for `strongest` only stands in until that has an angle."""
        look = self.look if self.look != STRONGEST else "emitter-1" if settings.is_auto else 0.0
        beamformer = make_beamformer(settings, array, look, self.null)
        if self.bound != settings.to_table(BoundSettings):
            beamformer.set_bound(_bound_of(self.bound, settings.default_bound))
        beamformer.frozen = self.frozen
        return beamformer


def obey(command: Command, steering: Steering, beamformer: Beamformer, default_bound: str) -> None:
    """Bring ``beamformer`` to ``steering``, the result of ``command``. An error can leave that half done."""
    for key, angles in (("look", (command.look,)), ("null", command.null)):
        for angle in angles:
            if isinstance(angle, float):
                beamformer.array.check_angle(key, angle)
    if command.to_table(BoundSettings):
        beamformer.set_bound(_bound_of(steering.bound, default_bound))
    if command.null or command.clear_nulls:
        beamformer.set_nulls(steering.null)
    if command.reset or (command.tune is not None and not steering.frozen):
        beamformer.reset()  # another channel has other emitters
    if command.look is not None:
        beamformer.steer(command.look)
    beamformer.frozen = steering.frozen


def describe(command: Command) -> str:
    """Such as "look 70, freeze". A query has no description."""
    return ", ".join(
        key.replace("_", " ") + ("" if value is True else f" {_spelt(value)}")
        for key, value in command.to_table().items()
    )


def _spelt(value: Any) -> str:
    if isinstance(value, list):
        return " and ".join(map(_spelt, value))
    return f"{value:.10g}" if type(value) is float else str(value)


def _bound_of(table: dict[str, Any], default: str) -> Bound:
    bound = BoundSettings.from_table(table, "bound").build_bound(default)
    if bound is None:
        raise SettingError("must be named", "bound")
    return bound
