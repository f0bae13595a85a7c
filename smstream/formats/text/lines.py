"""Tells text from binary samples, and reads its lines in any usual encoding."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path

from smstream.errors import InputError
from smstream.formats.base.storage import Extent

MAX_LINE_CHARACTERS = 2**23

_SUFFIXES = (".csv", ".tsv", ".txt")
_PADDING = "\0\x1a"
_CONTROL = re.compile("[\0-\x08\x0e-\x1a\x1c-\x1f\x7f]")
_BREAK = re.compile(r"[\s,;]")
_MOSTLY = 0.8
# A legacy code page needs no guess: all write digits alike, and a no-break space as the byte A0.
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
    | dict.fromkeys("\xa0\udca0\u2009\u202f\u3000\f", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)


def is_text(path: Path, head: bytes) -> bool:
    """Text has no control characters. Under an unknown name it must be mostly ASCII, with separators."""
    text = _decoder(head).decode(head)
    if path.suffix.lower() in _SUFFIXES:
        return bool(text.rstrip(_PADDING)) and not _CONTROL.search(text.rstrip(_PADDING))
    text = text.removesuffix("\x1a")
    mostly_ascii = len(text.encode("ascii", "ignore")) > _MOSTLY * len(text)
    return mostly_ascii and len(set(text)) > 2 and bool(_BREAK.search(text)) and not _CONTROL.search(text)


def numbered_lines(data: Extent) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, counted from 1."""
    decoder = io.IncrementalNewlineDecoder(_decoder(data.read(0, 4)), translate=True)
    passed, unfinished = 0, ""
    for chunk in data.chunks():
        text = decoder.decode(chunk)
        *lines, unfinished = (unfinished + (text if text.isascii() else text.translate(_PLAIN))).split("\n")
        if len(unfinished) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{data.name}, line {passed + len(lines) + 1} is over {MAX_LINE_CHARACTERS:,} characters; "
                "write a row for each snapshot"
            )
        yield from ((number, line) for number, line in enumerate(lines, passed + 1) if line.strip())
        passed += len(lines)
    if (last := unfinished.rstrip(_PADDING)).strip():
        yield passed + 1, last


def _decoder(head: bytes) -> codecs.IncrementalDecoder:
    encoding = json.detect_encoding(head)
    return codecs.getincrementaldecoder(encoding)("surrogateescape" if "8" in encoding else "replace")
