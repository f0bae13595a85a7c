"""Which columns of a text file are which channel's I and Q."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.formats.base.matrices import join_parts
from smstream.formats.base.snapshots import real_valued

log = logging.getLogger(__name__)

Row = Sequence[complex | float | None]

_PARTS = {
    **dict.fromkeys(("i", "re", "real", "inphase"), 0),
    **dict.fromkeys(("q", "im", "imag", "imaginary", "quad", "quadrature"), 1),
}
_COUNTERS = {"t", "n", "time", "timestamp", "seconds", "index", "idx", "unnamed"}
_POLAR = {"mag", "magnitude", "abs", "phase", "angle", "arg"}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_ROWS_TO_TRUST_A_RISE = 12  # samples rise 11 times running once in 12! = 5e8


@dataclass(frozen=True)
class Columns:
    real: Sequence[int]
    """One for each channel. Without ``imaginary``, they hold complex numbers."""
    imaginary: Sequence[int]
    width: int

    def samples(self, values: NDArray[Any]) -> Samples:
        """(n, m) from (n, width)."""
        first = values[:, self.real]
        return join_parts(first.real, values[:, self.imaginary].real if self.imaginary else first.imag)

    def __str__(self) -> str:
        unused = sorted(set(range(self.width)) - {*self.real, *self.imaginary})
        skipped = f", without column {', '.join(str(column + 1) for column in unused)}" if unused else ""
        return ("I and Q columns" if self.imaginary else "complex numbers") + skipped


def names_parts(header: Sequence[str]) -> bool:
    """A title such as "I and Q samples" does not."""
    return "and" not in header and {_part_and_channel(name)[0] for name in header} >= {0, 1}


def find_columns(name: str, header: Sequence[str] | None, rows: Sequence[Row]) -> Columns:
    """``rows`` are the first of the file. They are alike in width, and in which cells are numbers."""
    width = len(rows[0])
    numeric = [column for column, value in enumerate(rows[0]) if value is not None]
    real = {c for c in numeric if not any(isinstance(row[c], complex) for row in rows)}
    if header and len(real) == len(numeric) and names_parts(header):
        return _named_pairs(name, header, numeric, width)
    counters = {c for c in real if header and _COUNTERS & set(_words(header[c]))}
    if len(real) < len(numeric):
        # Beside complex numbers, a real column is a channel only if it is silent.
        used = [c for c in numeric if c not in real or (c not in counters and not any(r[c] for r in rows))]
        return Columns(_in_numeric_order(used, header), (), width)
    if header and any(_POLAR & set(_words(header[c])) for c in numeric):
        raise InputError(f"{name} holds magnitudes or phases, by its header; save I and Q")
    used = _without_counters(name, [c for c in numeric if c not in counters], rows)
    if len(used) % 2 or not used:
        raise real_valued(name, f"an odd number of columns, {len(used)}, and no header that names I and Q")
    if header:
        pair = " and ".join(f"'{header[c]}'" for c in used[:2])
        log.warning(f"{name} does not name I and Q: taking {pair} as the first channel's, and so on")
    return Columns(used[::2], used[1::2], width)


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(re.sub(r"(?i)in[-_ ]?phase", "Inphase", name[:100]))]


def _part_and_channel(name: str) -> tuple[int | None, tuple[str, ...]]:
    """'ch2_Q' is part 1 of the channel ('ch', '2')."""
    words = _words(name)
    parts = {_PARTS[word] for word in words if word in _PARTS}
    return parts.pop() if len(parts) == 1 else None, tuple(word for word in words if word not in _PARTS)


def _named_pairs(name: str, header: Sequence[str], numeric: Sequence[int], width: int) -> Columns:
    channels: defaultdict[tuple[str, ...], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for column, title in enumerate(header):
        part, channel = _part_and_channel(title)
        if part is not None:
            channels[channel][part].append(column)
    if len(channels) > 1 and channels[()] == ([0], []):  # the letter i as a counter
        del channels[()]
    partners: dict[int, int] = {}
    for real, imaginary in channels.values():
        if len(real) != len(imaginary):
            lone = header[max(real, imaginary, key=len)[-1]]
            raise InputError(
                f"{name}: the column '{lone}' has no partner; name each pair alike, as I0 and Q0"
            )
        partners |= zip(real, imaginary, strict=True)
    if wrong := {*partners, *partners.values()} - {*numeric}:
        raise InputError(f"{name}: the column '{header[min(wrong)]}' holds no plain numbers; save it again")
    order = _in_numeric_order(sorted(partners), header)
    return Columns(order, [partners[column] for column in order], width)


def _in_numeric_order(columns: list[int], header: Sequence[str] | None) -> list[int]:
    """By the numbers in the channels' names, if each has one."""
    if not header:
        return columns
    numbers = {c: [int(word) for word in _words(header[c]) if word.isdigit()] for c in columns}
    alike = len({tuple(word for word in _words(header[c]) if not word.isdigit()) for c in columns}) == 1
    return sorted(columns, key=numbers.__getitem__) if alike and all(numbers.values()) else columns


def _without_counters(name: str, columns: list[int], rows: Sequence[Row]) -> list[int]:
    """Leading columns that only rise are a count or a time."""
    rising = 0
    while rising < len(columns) and (np.diff(np.array([row[columns[rising]] for row in rows])) > 0).all():
        rising += 1
    if rising == len(columns) or len(rows) < _ROWS_TO_TRUST_A_RISE:
        rising = min(rising, len(columns) % 2, len(columns) - 1, len(rows) - 1)
    if rising > 0:
        log.info(f"{name}: skipping {rising} leading column{'s' * (rising > 1)}, as a count or a time")
    return columns[max(rising, 0) :]
