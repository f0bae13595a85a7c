"""The checkout's ``examples`` and ``blocks`` folders, which a wheel carries inside this package."""

from pathlib import Path

from smstream.files import refuse_overwrite, write_atomically

_HERE = Path(__file__).resolve().parent
PACKAGE = _HERE.parent

_EXAMPLE_SUFFIXES = (".toml", ".grc", ".py", ".service")  # in a checkout, recordings may lie among them


def shipped(name: str) -> Path:
    return _HERE / name if (_HERE / name).is_dir() else PACKAGE.parent / name


def copy_examples(folder: Path, *, force: bool) -> int:
    """Returns how many there are. If one would replace a file that differs, nothing is written."""
    source = shipped("examples")
    contents = {
        folder / path.relative_to(source): path.read_bytes()
        for path in sorted(source.rglob("*"))
        if path.suffix in _EXAMPLE_SUFFIXES
    }
    missing = {
        path: text for path, text in contents.items() if not (path.is_file() and path.read_bytes() == text)
    }
    for path in missing:
        refuse_overwrite(path, force)
    for path, text in missing.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, text)
    return len(contents)
