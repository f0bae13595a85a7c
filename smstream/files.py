"""Small files that people edit or keep: reading them however they were saved, and saving them safely."""

import codecs
import json
import os
import re
import tempfile
import tomllib
from pathlib import Path
from typing import IO, Any

from smstream.errors import InputError, OutputError

MAX_TEXT_BYTES = 2**20
MAX_NESTING = 32
MAX_JSON_VALUES = 8_000_000

# Each kind may be left open, so that no search ever has to start again.
_TOML_STRING_OR_COMMENT = re.compile(
    "|".join(
        (
            r'"{3}(?:[^"\\]++|\\.|"(?!""))*+"{0,5}',
            r"'{3}(?:[^']++|'(?!''))*+'{0,5}",
            r'"(?:[^"\\\n]++|\\.)*+"?',
            r"'[^'\n]*+'?",
            r"#[^\n]*+",
        )
    ),
    re.DOTALL,
)


def decode_text(raw: bytes, name: str, errors: str = "strict") -> str:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark, and unify line ends."""
    # JSON's rule serves any text that starts with ASCII: the mark, or else where the zeros fall.
    encoding = json.detect_encoding(raw)
    try:
        text = codecs.decode(raw, encoding, errors)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{raw[error.start]:02x} is not valid Unicode text; "
            "save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path, errors: str = "strict") -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MiB, the limit for its kind; check the path")
    return decode_text(raw, str(path), errors)


def read_toml(path: Path) -> dict[str, Any]:
    """A legacy code page does no harm in a comment. In a key or a value it is refused, and not guessed."""
    text = read_text(path, "surrogateescape")
    # tomllib's time and memory grow with the square of a dotted key's length.
    bare = _TOML_STRING_OR_COMMENT.sub("", text)
    if any(key.count(".") >= MAX_NESTING for key in re.split(r"[=,\n]", bare)):
        raise _too_deep(path)
    try:
        document = _shallow(tomllib.loads(text), path)
        json.dumps(document, default=str, ensure_ascii=False).encode()  # fails on an undecoded byte
        return document
    except RecursionError:
        raise _too_deep(path) from None
    except InputError:
        raise
    except ValueError as error:  # of the syntax, the encoding, or a number with thousands of digits
        read_text(path)  # if the encoding is at fault, this names the line
        raise InputError(f"{path} is not valid TOML: {error}{_toml_hint(text, str(error))}") from None


def _toml_hint(text: str, error: str) -> str:
    """The likely cause of a syntax error, from the line that it names."""
    place = re.search(r"\(at line (\d+), column \d+\)$", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    code = _TOML_STRING_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else '""', line)
    if curly := re.search("[\u2018-\u201f\u00ab\u00bb]", code):
        return f'; replace the curly quote {curly[0]} with a straight one, "'
    if unseen := next((c for c in code if not c.isprintable() and c != "\t"), None):
        name = "non-breaking space" if unseen in "\u00a0\u202f" else "invisible character"
        return f"; replace the {name} (U+{ord(unseen):04X}) on that line with a plain space"
    if "\u2212" in code:
        return "; replace the minus sign \u2212 with a hyphen, -"
    key, _, value = (part.strip() for part in code.partition("="))
    if value and not re.search(r"""["'\[\]{}=]""", key + value) and "overwrite" not in error:
        if re.fullmatch(r"-?\d+,\d+", value):
            return f"; write {value} with a decimal point, or as a list in [brackets]"
        return f"; text, and a number with a unit, need quotes: {key} = '{value}'"
    if "\\" in line:
        return "; put a Windows path in 'single quotes'"
    return f"; check {line.strip()[:80]!r}" if line.strip() else ""


def parse_json(text: str, name: str) -> Any:
    if sum(map(text.count, ",[{")) > MAX_JSON_VALUES:
        raise InputError(f"{name} has over {MAX_JSON_VALUES:,} values, which is the limit; split it")
    try:
        document = json.loads(text)
    except RecursionError:
        raise _too_deep(name) from None
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    return _shallow(document, name)


def _shallow(document: Any, name: object) -> Any:
    """The document, if whatever walks it later cannot run out of stack."""
    level: list[Any] = [[document]]
    for _ in range(MAX_NESTING + 1):
        items = (item for each in level for item in (each.values() if isinstance(each, dict) else each))
        if not (level := [item for item in items if isinstance(item, (dict, list))]):
            return document
    raise _too_deep(name)


def _too_deep(name: object) -> InputError:
    return InputError(
        f"{name} nests keys or lists over {MAX_NESTING} deep, which is the limit; check the file"
    )


def refuse_overwrite(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise OutputError(f"{path} already exists; add --force to overwrite it, or choose another name")


def try_lock(file: IO[bytes], *, exclusive: bool) -> bool:
    """Lock a file until it is closed. False if another process's lock is in the way."""
    try:
        import fcntl

        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        pass  # not every file system has locks, and Windows itself refuses to replace an open file
    return True


def native_path(name: str) -> Path:
    """A file's name as a text file spells it. A locale that lacks its letters gets them in UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return Path(os.fsdecode(name.encode(errors="surrogateescape")))
    return Path(name)


def write_all(file: IO[bytes], content: bytes | memoryview) -> None:
    """An unbuffered file may take only part of what it is given."""
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]


def write_atomically(path: Path, content: bytes, mode: int = 0o644) -> None:
    """Replace ``path`` in one step: a crash leaves the old content or the new, never a mixture."""
    try:
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        draft = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)
            draft.chmod(mode)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror}") from None
