import shlex
from dataclasses import dataclass
from pathlib import Path

from smstream.cli.messages import say
from smstream.install.shipped import copy_examples
from smstream.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class ExamplesSettings(Settings):
    folder: Path = setting(Path("examples"), "Where to put them. Default: examples.", positional=True)
    force: bool = setting(False, "Replace examples that have been edited.")


def examples(settings: ExamplesSettings) -> None:
    """Copy out the scenes and flowgraphs that the manual uses."""
    count = copy_examples(settings.folder, force=settings.force)
    say(f"{count} examples are in {settings.folder}")
    say(f"Try: smstream listen {shlex.quote(str(settings.folder / 'scenes/stations.toml'))}")
