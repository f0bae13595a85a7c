from collections.abc import Iterator
from contextlib import closing

from smstream.cli.messages import say
from smstream.cli.progress import progress_bar
from smstream.flow.tasks.simulate import SimulateSettings, save_scene
from smstream.sim import scores
from smstream.sim.scene import Scene


def simulate(settings: SimulateSettings) -> None:
    """Save a scene as a recording, with its true signal."""
    scene = settings.build_scene()
    saved = 0
    with progress_bar("Simulating") as show, closing(save_scene(scene, settings)) as counts:
        for saved in counts:
            show(saved, scene.length)
    say(*_summary(scene, settings, saved))


def _summary(scene: Scene, settings: SimulateSettings, saved: int) -> Iterator[str]:
    yield f"Wrote {saved:,} snapshots of {scene.channels} channels to {settings.output}"
    yield f"Wrote the true signal to {settings.signal_path}"
    if scene.emitters:
        yield (
            "SINR at the end, over the whole band: "
            f"one antenna {scores.antenna_sinr_db(scene, saved - 1):.1f} dB, "
            f"delay-and-sum {scores.delay_and_sum_sinr_db(scene, saved - 1):.1f} dB, "
            f"optimum {scores.optimum_sinr_db(scene, saved - 1):.1f} dB"
        )
