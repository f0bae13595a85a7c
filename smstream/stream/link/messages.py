"""What all our messages share: a msgpack map with a version, limits, and checked fields."""

import math
import reprlib
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from smstream.errors import InputError

VERSION = 1
MAX_HEADER_BYTES = 64 * 2**10
MAX_PAYLOAD_BYTES = 64 * 2**20
MAX_NESTING = 8
MAX_ITEMS = 1024
"""Of one list or map, and of the lists and maps in one message."""
MAX_TEXT = 1024


class Kind(NamedTuple):
    """The values that a field may have."""

    description: str
    accepts: Callable[[Any], bool]


def optional(kind: Kind) -> Kind:
    return Kind(f"{kind.description} or nil", lambda value: value is None or kind.accepts(value))


def list_of(kind: Kind) -> Kind:
    return Kind(
        f"a list, each item {kind.description}",
        lambda value: type(value) is tuple and all(map(kind.accepts, value)),
    )


FLAG = Kind("true or false", lambda value: type(value) is bool)
COUNT = Kind("a whole number from 0 to 2^62", lambda value: type(value) is int and 0 <= value <= 2**62)
TIME = Kind("whole nanoseconds", lambda value: type(value) is int and value < 2**63)
REAL = Kind("a number", lambda value: type(value) in (int, float))
FINITE = Kind("a number within ±1e18", lambda value: type(value) in (int, float) and abs(value) <= 1e18)
POSITIVE = Kind("a number from 1e-9 to 1e18", lambda value: FINITE.accepts(value) and value >= 1e-9)
TEXT = Kind(
    f"text of up to {MAX_TEXT} characters", lambda value: type(value) is str and len(value) <= MAX_TEXT
)
BYTES = Kind("binary data", lambda value: type(value) is bytes)
MAP = Kind("a map", lambda value: type(value) is dict)


def pack(fields: Mapping[str, Any]) -> bytes:
    # A file name need not be valid Unicode.
    return msgpack.packb({"version": VERSION, **fields}, default=_as_plain, unicode_errors="replace")


def unpack(raw: bytes | memoryview, max_bytes: int = MAX_HEADER_BYTES) -> dict[str, Any]:
    """The map in ``raw``, if it is of our version and within the limits. Lists become tuples."""
    if len(raw) > max_bytes:
        raise InputError(f"expected a msgpack map of at most {max_bytes:,} bytes, received {len(raw):,}")
    containers = 0

    def counted(container: Any) -> Any:
        nonlocal containers
        if (containers := containers + 1) > MAX_ITEMS:
            raise ValueError(f"over {MAX_ITEMS} lists and maps")
        return container

    try:
        message = msgpack.unpackb(
            raw,
            use_list=False,
            list_hook=counted,
            object_hook=counted,
            max_array_len=MAX_ITEMS,
            max_map_len=MAX_ITEMS,
            max_str_len=MAX_HEADER_BYTES,
        )
    except msgpack.StackError:
        raise InputError(f"expected at most {MAX_NESTING} levels of nesting, received hundreds") from None
    except (ValueError, OverflowError) as error:
        cause = str(error) or "not msgpack"
        raise InputError(f"expected a msgpack map, received {len(raw):,} other bytes ({cause})") from None
    # The count of containers bounds the depth, so the usual flat message needs no walk.
    if containers > MAX_NESTING and _nested_deeper(message, MAX_NESTING):
        raise InputError(f"expected at most {MAX_NESTING} levels of nesting, received more")
    if type(message) is not dict:
        raise InputError(f"expected a msgpack map, received {reprlib.repr(message)}")
    version = message.pop("version", None)
    if type(version) is not int or version != VERSION:
        advice = "; upgrade smstream here" if type(version) is int and version > VERSION else ""
        raise InputError(f"expected protocol version {VERSION}, received {reprlib.repr(version)}{advice}")
    return message


def checked_fields(
    message: Mapping[str, Any], kinds: Mapping[str, Kind], required: Collection[str] = ()
) -> dict[str, Any]:
    """The fields that ``kinds`` names. Others are ignored, so that fields can be added within a version."""
    for name in required:
        if name not in message:
            raise InputError(f"expected the field '{name}', received a message without it")
    fields = {}
    for name, (description, accepts) in kinds.items():
        if name in message:
            if not accepts(value := message[name]):
                raise InputError(f"expected {description} in '{name}', received {reprlib.repr(value)}")
            fields[name] = value
    return fields


def as_bytes(values: NDArray[Any], dtype: str) -> bytes:
    return values.astype(dtype, copy=False).tobytes()


def as_array(raw: bytes | memoryview, dtype: str, shape: tuple[int, ...], name: str) -> NDArray[Any]:
    """View ``raw`` as an array of exactly this shape."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if len(raw) != size:
        raise InputError(f"expected {size:,} bytes of {name} for shape {shape}, received {len(raw):,}")
    values = np.ndarray(shape, dtype, raw)
    return values if values.flags.aligned else values.copy()  # ZeroMQ packs small messages tightly


def _nested_deeper(value: Any, levels: int) -> bool:
    if type(value) not in (tuple, dict):
        return False
    items = value.values() if type(value) is dict else value
    return levels == 0 or any(_nested_deeper(item, levels - 1) for item in items)


def _as_plain(value: Any) -> Any:
    """NumPy scalars and read-only mappings, as the types that msgpack knows."""
    return dict(value) if isinstance(value, Mapping) else value.item()
