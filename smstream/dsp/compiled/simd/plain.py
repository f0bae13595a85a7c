"""The vectors as tuples of eight float32, with only Numba's documented interface.

`llvm` describes each function. Sums are taken in its order, but products are rounded before they
are added, so results differ from it in the last bit.
"""

from typing import Any

import numpy as np
from numba import complex64, float32, types
from numba.extending import overload

from smstream.dsp.compiled.jit import inlined

WIDTH = 4
"""Complex values in a vector."""

_ZERO = np.float32(0)


def _pair(array: Any, index: Any, k: int) -> Any:
    """Lanes 2k and 2k + 1, from a flat index of a complex64 or a float32 array."""


@overload(_pair)
def _pair_for(array, index, k):  # type: ignore[no-untyped-def]  # Numba compares the signatures
    if isinstance(array.dtype, types.Complex):
        return lambda array, index, k: (array.flat[index + k].real, array.flat[index + k].imag)
    return lambda array, index, k: (array.flat[index + 2 * k], array.flat[index + 2 * k + 1])


def _set_pair(array: Any, index: Any, k: int, pair: Any) -> None:
    """The reverse of `_pair`."""


@overload(_set_pair)
def _set_pair_for(array, index, k, pair):  # type: ignore[no-untyped-def]
    def of_complex(array, index, k, pair):  # type: ignore[no-untyped-def]
        array.flat[index + k] = complex(pair[0], pair[1])

    def of_real(array, index, k, pair):  # type: ignore[no-untyped-def]
        array.flat[index + 2 * k], array.flat[index + 2 * k + 1] = pair

    return of_complex if isinstance(array.dtype, types.Complex) else of_real


@inlined
def load(array: Any, index: int) -> Any:
    return load_some(array, index, WIDTH)


@inlined
def load_some(array: Any, index: int, count: int) -> Any:
    start, nothing = np.intp(index), (_ZERO, _ZERO)
    a = _pair(array, start, 0) if count > 0 else nothing
    b = _pair(array, start, 1) if count > 1 else nothing
    c = _pair(array, start, 2) if count > 2 else nothing
    d = _pair(array, start, 3) if count > 3 else nothing
    return a + b + c + d


@inlined
def prefetch(array: Any, index: int) -> None:
    """Only a hint, which plain code has no way to give."""


@inlined
def store(array: Any, index: int, value: Any) -> None:
    for k in range(WIDTH):
        _set_pair(array, np.intp(index), k, (value[2 * k], value[2 * k + 1]))


@inlined
def splat(value: Any) -> Any:
    lane = float32(value)
    return lane, lane, lane, lane, lane, lane, lane, lane


@inlined
def add(a: Any, b: Any) -> Any:
    low = a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]
    return low + (a[4] + b[4], a[5] + b[5], a[6] + b[6], a[7] + b[7])  # noqa: RUF005


@inlined
def multiply(a: Any, b: Any) -> Any:
    low = a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]
    return low + (a[4] * b[4], a[5] * b[5], a[6] * b[6], a[7] * b[7])  # noqa: RUF005


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """Of three vectors, or of three numbers."""


@overload(multiply_add)
def _multiply_add_for(a, b, c):  # type: ignore[no-untyped-def]
    if isinstance(a, types.BaseTuple):
        return lambda a, b, c: add(multiply(a, b), c)
    return lambda a, b, c: np.float32(a) * np.float32(b) + np.float32(c)


@inlined
def all_within(value: Any, limit: Any) -> bool:
    inside = True
    for lane in value:
        inside &= abs(lane) <= float32(limit)
    return inside


@inlined
def times_minus_j(v: Any) -> Any:
    return v[1], -v[0], v[3], -v[2], v[5], -v[4], v[7], -v[6]


@inlined
def swap_parts(v: Any) -> Any:
    return v[1], v[0], v[3], v[2], v[5], v[4], v[7], v[6]


@inlined
def lane_sum(v: Any) -> Any:
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))


@inlined
def _inner_product(pair: Any) -> Any:
    s, c = pair  # straight and crossed
    real = ((s[0] + s[2]) + (s[1] + s[3])) + ((s[4] + s[6]) + (s[5] + s[7]))
    return real, ((c[1] + c[3]) - (c[0] + c[2])) + ((c[5] + c[7]) - (c[4] + c[6]))


@inlined
def gather_sums(a: Any, b: Any, c: Any, d: Any) -> Any:
    return _inner_product(a) + _inner_product(b) + _inner_product(c) + _inner_product(d)


@inlined
def unpack(v: Any) -> Any:
    a, b = complex64(complex(v[0], v[1])), complex64(complex(v[2], v[3]))
    return a, b, complex64(complex(v[4], v[5])), complex64(complex(v[6], v[7]))
