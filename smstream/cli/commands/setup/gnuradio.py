from dataclasses import dataclass
from pathlib import Path

from smstream.cli.messages import say
from smstream.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class GnuRadioSettings(Settings):
    python: Path | None = setting(None, "GNU Radio's Python. Default: the one beside grcc.", metavar="FILE")
    remove: bool = setting(False, "Take the blocks out again.")


def gnuradio(settings: GnuRadioSettings) -> None:
    """Add smstream's blocks to GNU Radio Companion."""
    from smstream.install.companion import find_gnuradio, install_blocks, remove_blocks

    found = find_gnuradio(settings.python)
    if settings.remove:
        remove_blocks(found)
        say(f"{found.blocks} holds no smstream blocks now")
        return
    install_blocks(found)
    say(f"Added the blocks to {found.blocks}, for GNU Radio {found.version}")
    say("Start Companion, or reload its blocks, and look under 'smstream'")
