from collections.abc import Iterator
from contextlib import closing

from rich.console import Console
from rich.progress import Progress

from smstream.flow.simulation import SimulateSettings, save_scene
from smstream.sim import scores
from smstream.sim.scene import Scene
from smstream.text import printable


def simulate(settings: SimulateSettings) -> None:
    """Save a scene as a recording, with its true signal."""
    scene = settings.build_scene()
    console, saved = Console(stderr=True), 0
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    with bar, closing(save_scene(scene, settings)) as counts:
        task = bar.add_task("Simulating", total=scene.length)
        for saved in counts:
            bar.update(task, completed=saved)
    for line in _summary(scene, settings, saved):
        print(printable(line))


def _summary(scene: Scene, settings: SimulateSettings, saved: int) -> Iterator[str]:
    yield f"Wrote {saved:,} snapshots of {scene.channels} channels to {settings.output}"
    yield f"Wrote the true signal to {settings.signal_path}"
    if scene.emitters:
        yield (
            f"SINR at the end: one antenna {scores.antenna_sinr_db(scene, saved - 1):.1f} dB, "
            f"delay-and-sum {scores.delay_and_sum_sinr_db(scene, saved - 1):.1f} dB, "
            f"optimum {scores.optimum_sinr_db(scene, saved - 1):.1f} dB"
        )
