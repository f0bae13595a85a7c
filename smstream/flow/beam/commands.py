"""What control commands do to a beamformer."""

from typing import Any

from smstream.dsp.beamformers.settings import BoundSettings
from smstream.dsp.bounds import Bound
from smstream.dsp.interface import Beamformer
from smstream.errors import SettingError
from smstream.stream.control import Command


def obey(command: Command, beamformer: Beamformer, bound: dict[str, Any], default: str) -> dict[str, Any]:
    """Apply all of ``command``, or raise and apply none. Takes and returns the bound's settings.

    ``default`` is the kind of bound that is in force while those settings name none.
    """
    if command.look is not None:
        beamformer.array.check_angle("look", command.look)
    if changes := command.to_table(BoundSettings):
        bound = changes if command.bound else {**bound, **changes}
        if "gamma" in changes and len(changes) == 1 and bound.get("bound") != "fixed":
            raise SettingError("would not last on a dynamic bound; also set the bound to fixed", "gamma")
        beamformer.set_bound(bound_of(bound, default))  # the last step that can fail
    if command.look is not None:
        beamformer.steer(command.look)
    elif command.reset:
        beamformer.reset()
    if command.freeze or command.resume:
        beamformer.frozen = command.freeze
    return bound


def bound_of(table: dict[str, Any], default: str) -> Bound:
    bound = BoundSettings.from_table(table, "bound").build_bound(default)
    if bound is None:
        raise SettingError("must be named", "bound")
    return bound


def describe(command: Command) -> str:
    """Such as "look 70, freeze". A query has no description."""
    words = {
        key: f"{value:g}" if type(value) is float else value for key, value in command.to_table().items()
    }
    return ", ".join(key if value is True else f"{key} {value}" for key, value in words.items())
