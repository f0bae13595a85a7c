"""CURVE keys. A folder holds one secret key, and the public keys of the peers that it trusts.

The files are ZeroMQ certificates, which CZMQ and pyzmq read too.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import zmq

from smstream.errors import InputError, OutputError
from smstream.files import read_text, refuse_overwrite, write_atomically
from smstream.settings import Settings, setting

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


@dataclass(frozen=True, kw_only=True)
class KeySettings(Settings):
    title = "Security"

    keys: Path | None = setting(
        None,
        "Folder from 'smstream keygen'. Encrypts every link, and admits only peers whose key is in it.",
        metavar="FOLDER",
    )


class Keys(NamedTuple):
    secret: bytes
    public: bytes
    trusted: tuple[bytes, ...]
    """Public keys of the peers. Our own comes first, because blocks on one host share a folder."""


def load_keys(folder: Path) -> Keys:
    secrets = _files(folder, SECRET_SUFFIX)
    if not secrets:
        raise InputError(
            f"{folder} is not a folder with a secret key; make one with: smstream keygen {folder}"
        )
    if len(secrets) > 1:
        names = ", ".join(path.name for path in secrets)
        raise InputError(f"{folder} holds several secret keys ({names}); keep only this host's")
    secret = _read_key(secrets[0], "secret-key")
    public = zmq.curve_public(secret)
    peers = [_read_key(path, "public-key") for path in _files(folder, PUBLIC_SUFFIX)]
    return Keys(secret, public, tuple(dict.fromkeys([public, *peers])))


def create_keys(folder: Path, name: str, *, force: bool = False) -> tuple[Path, Path]:
    """Write a new key pair, and return the paths of its public and secret files."""
    public_path, secret_path = folder / (name + PUBLIC_SUFFIX), folder / (name + SECRET_SUFFIX)
    if others := [path for path in _files(folder, SECRET_SUFFIX) if path != secret_path]:
        raise OutputError(f"{folder} already holds the secret key {others[0].name}; use one folder per host")
    refuse_overwrite(secret_path, force)
    refuse_overwrite(public_path, force)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'curve\n    public-key = "{public}"\n'
    write_atomically(secret_path, f'{certificate}    secret-key = "{secret}"\n'.encode(), mode=0o600)
    write_atomically(public_path, certificate.encode())
    return public_path, secret_path


def _files(folder: Path, suffix: str) -> list[Path]:
    return sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() == suffix)


def _read_key(path: Path, field: str) -> bytes:
    found = re.search(rf"""^[ \t]*{field}[ \t]*=[ \t]*["']({_Z85_KEY})["']""", read_text(path), re.MULTILINE)
    try:
        if found and zmq.curve_public(found[1].encode()):  # ZeroMQ's own check of the digits
            return found[1].encode()
    except zmq.ZMQError:
        pass
    raise InputError(f'{path} has no line {field} = "..." with a 40-character key; copy the file again')
