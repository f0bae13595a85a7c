import re
import socket
from dataclasses import dataclass
from pathlib import Path

from smstream.cli.messages import say
from smstream.errors import SettingError
from smstream.settings import Settings, setting
from smstream.stream.link.keys import create_keys


@dataclass(frozen=True, kw_only=True)
class KeygenSettings(Settings):
    folder: Path = setting(Path("keys"), "Where to keep the keys. Default: keys.", positional=True)
    name: str | None = setting(None, "Name of the key's files. Default: this host's.", metavar="NAME")
    force: bool = setting(False, "Replace the key of this name.")


def keygen(settings: KeygenSettings) -> None:
    """Make this host's key pair, for encrypted links with --keys."""
    name = settings.name or socket.gethostname()
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise SettingError(f"must be made of letters, digits, '.', '-' and '_', got {name!r}", "name")
    public, secret = create_keys(settings.folder, name, force=settings.force)
    say(f"Wrote {secret}: keep it on this host")
    say(f"Wrote {public}: copy it into the key folder of each peer, and theirs into this one")
    say(f"Then give every block: --keys {settings.folder}")
