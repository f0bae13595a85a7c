"""Tries every vector function on small whole numbers, where there is no rounding to allow for."""

from types import ModuleType
from typing import Any

import numpy as np
from numba import complex64, void

from smstream.array_types import Samples
from smstream.dsp.compiled.jit import compiled

vectors: Any = None  # the module on trial. Numba cannot cache a closure that holds one


def check(module: ModuleType) -> None:
    """Raise unless the module's functions compile and give the right results. The trial is cached."""
    global vectors
    vectors = module

    @compiled(void(complex64[::1], complex64[::1]))
    def use_all(x: Samples, out: Samples) -> None:
        vectors.prefetch(x, 0)
        u, r = vectors.load(x, 0), vectors.load_some(x, 4, 3)
        vectors.store(out, 0, vectors.multiply_add(vectors.splat(2), u, vectors.times_minus_j(r)))
        products = vectors.multiply(u, r), vectors.multiply(vectors.swap_parts(u), r)
        squares = vectors.multiply(u, u), vectors.splat(0)
        out[4], out[5], out[6], out[7] = vectors.unpack(
            vectors.gather_sums(products, squares, squares, products)
        )
        out[8] = vectors.multiply_add(vectors.lane_sum(vectors.add(u, r)), 2, 1)
        out[9] = vectors.all_within(u, 8) + 2 * vectors.all_within(u, 7)

    x = np.array([1 + 2j, 3 - 4j, -5 + 6j, 7 - 8j, 2 + 9j, -3 + 1j, 4 + 5j, 6 + 6j], np.complex64)
    out = np.zeros(10, np.complex64)
    use_all(x, out)
    u, r = x[:4], x[4:] * [1, 1, 1, 0]
    product, square, total = np.vdot(u, r), np.vdot(u, u), (u + r).sum()
    expected = [*(2 * u - 1j * r), product, square, square, product, 2 * (total.real + total.imag) + 1, 1]
    if out.tolist() != expected:
        raise ArithmeticError(f"the vector functions gave {out}, not {expected}")
