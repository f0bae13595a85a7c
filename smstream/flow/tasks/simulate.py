"""Saves a scene as two recordings: what the antennas receive, and the true signal."""

import logging
from collections.abc import Generator
from dataclasses import dataclass, replace
from pathlib import Path

from smstream.errors import SettingError
from smstream.formats import create_recording
from smstream.settings import REQUIRED, Settings, setting
from smstream.sim.scene import Scene, load_scene
from smstream.sim.synthesis import SceneStream
from smstream.stream.frame import Frame
from smstream.text import readable

log = logging.getLogger(__name__)

_FRAME_SIZE = 16_384


@dataclass(frozen=True, kw_only=True)
class SimulateSettings(Settings):
    title = "Simulation"

    scene: Path = setting(REQUIRED, "A scene file.", metavar="SCENE.toml", positional=True)
    output: Path = setting(
        REQUIRED,
        "A .sigmf-meta, .npy, .cf32 or .wav file. The true signal goes to NAME-signal beside it.",
        metavar="OUTPUT",
        short="-o",
    )
    length: int | None = setting(None, "Snapshots to make. Default: the scene's.", metavar="N", at_least=1)
    seed: int | None = setting(None, "Another seed than the scene's.", metavar="N", at_least=0)
    force: bool = setting(False, "Overwrite existing files.")

    @property
    def signal_path(self) -> Path:
        return self.output.parent / f"{self.output.stem}-signal{self.output.suffix}"

    def build_scene(self) -> Scene:
        scene = load_scene(self.scene)
        scene = replace(
            scene, length=self.length or scene.length, seed=scene.seed if self.seed is None else self.seed
        )
        if scene.length is None:
            raise SettingError(
                f"is needed, because {self.scene} gives no length and would never end", "length"
            )
        return scene


def save_scene(scene: Scene, settings: SimulateSettings) -> Generator[int, None, None]:
    """Write both recordings, and yield the count of snapshots in them after each frame."""
    paths = settings.output, settings.signal_path
    snapshots, truth = (
        create_recording(path, force=settings.force, inputs=[settings.scene]) for path in paths
    )
    usual_array = not (scene.spacing or scene.radius or scene.positions or scene.array == "uca")
    if not usual_array and not (scene.frequency and settings.output.suffix.lower() == ".sigmf-meta"):
        log.warning("only SigMF with a frequency records the array; describe it again when you beamform")
    stream = SceneStream(scene)
    with snapshots, truth:
        while stream.position != scene.length:
            x, signal = stream.read(_FRAME_SIZE)
            frame = Frame(
                samples=signal.reshape(-1, 1),
                first_sample=stream.position - len(x),
                rate_hz=scene.rate,
                frequency_hz=scene.frequency,
                origin=readable(settings.scene.name),
            )
            snapshots.write(replace(frame, samples=x, positions_m=scene.positions_m))
            truth.write(frame)
            yield stream.position
