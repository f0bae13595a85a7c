"""Opens whatever a user names as INPUT: a recording, a pipe, a scene or a radio."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from smstream.errors import SettingError
from smstream.formats import open_recording
from smstream.formats.base.recording import BATCH_HINT
from smstream.formats.settings import RecordingSettings
from smstream.radios import is_radio, open_radio
from smstream.radios.settings import RadioSettings
from smstream.settings import REQUIRED, Settings, declarations, setting
from smstream.sim.scene import load_scene
from smstream.sim.synthesis import SceneStream
from smstream.stream.frame import Frame, Reader
from smstream.text import readable

_CHANNELS_OF_RADIOS = {"kraken": 5, "kraken2": 5, "hpsdr": 2}


@dataclass(frozen=True, kw_only=True)
class InputSettings(RecordingSettings, RadioSettings):
    title = "Input"

    inputs: tuple[str, ...] = setting(
        REQUIRED,
        "A recording, one file per channel, - for standard input, a scene .toml, "
        "or a gr+tcp://, kraken://, kraken2://, hpsdr:// or soapy:// address.",
        metavar="INPUT...",
        positional=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.inputs:
            raise SettingError("must name a recording, a scene or a radio", "inputs")

    @property
    def files(self) -> list[Path]:
        """The inputs that an output must not overwrite."""
        return [Path(name) for name in self.inputs if not is_radio(name)]

    @property
    def likely_channels(self) -> int | None:
        """As far as that is known without opening the input, so that a beamformer can compile beforehand."""
        if (parts := max(len(self.inputs), len(self.variable))) > 1:
            return parts
        scheme = self.inputs[0].strip().lower().rpartition("://")[0]
        return self.channels or _CHANNELS_OF_RADIOS.get(scheme)


def open_input(settings: InputSettings) -> Reader:
    whole = next((name for name in settings.inputs if is_radio(name) or _is_scene(name)), None)
    if whole is None:
        _refuse_others(settings, RecordingSettings, "a recording")
        return open_recording(settings.files, settings)
    if len(settings.inputs) > 1:
        hint = "" if is_radio(whole) else f" or, {BATCH_HINT}"
        raise SettingError(f"{whole} supplies every channel; give it as the only input{hint}")
    if is_radio(whole):
        _refuse_others(settings, RadioSettings, "a radio")
        return open_radio(whole, settings)
    _refuse_others(settings, Settings, "a scene, which describes itself")
    return SceneReader(Path(whole))


class SceneReader(Reader):
    """Synthesises a scene as it is read."""

    layout = "scene, synthesised"

    def __init__(self, path: Path) -> None:
        self._scene = load_scene(path)
        self._origin = readable(path.name)
        self.length = self._scene.length

    def frames(self, frame_size: int) -> Iterator[Frame]:
        scene, stream = self._scene, SceneStream(self._scene)
        positions_m = scene.positions_m
        while len(samples := stream.read(frame_size).x):
            yield Frame(
                samples=samples,
                first_sample=stream.position - len(samples),
                rate_hz=scene.rate,
                frequency_hz=scene.frequency,
                positions_m=positions_m,
                origin=self._origin,
            )

    def close(self) -> None:
        pass


def _is_scene(name: str) -> bool:
    return Path(name).suffix.lower() == ".toml"


def _refuse_others(settings: InputSettings, used: type[Settings], kind: str) -> None:
    """Raise for an input setting that is not of the group ``used``, and so would be ignored."""
    known = {"inputs", *(declared.key for declared in declarations(used))}
    for declared in declarations(InputSettings):
        if declared.key not in known and getattr(settings, declared.attribute) != declared.default:
            raise SettingError(f"has no effect on {kind}; drop it", declared.key)
