"""Four complex64 values in one register, for compiled loops.

Numba does not vectorise loops as short as one snapshot, so the kernels spell their vectors out.
Lanes alternate I and Q, as complex64 lies in memory. `llvm` defines the functions, and `plain`
stands in where a release of Numba breaks it. A new function goes in both, in `probe`, and below.
"""

import logging
from importlib import import_module
from types import ModuleType

import numba

from smstream.dsp.compiled.simd import plain, probe

log = logging.getLogger(__name__)


def _working_vectors() -> ModuleType:
    try:
        llvm = import_module(f"{__name__}.llvm")
        probe.check(llvm)
    except Exception as error:  # a private interface can break in any way
        log.warning(
            "smstream's vector code does not work with Numba %s (%s), so slower plain loops stand in; "
            "for full speed, update smstream or install an earlier Numba",
            numba.__version__,
            type(error).__name__,
        )
        log.debug("the vector code failed", exc_info=True)
        return plain
    return llvm


_vectors = _working_vectors()

WIDTH = plain.WIDTH
add = _vectors.add
all_within = _vectors.all_within
gather_sums = _vectors.gather_sums
lane_sum = _vectors.lane_sum
load = _vectors.load
load_some = _vectors.load_some
multiply = _vectors.multiply
multiply_add = _vectors.multiply_add
prefetch = _vectors.prefetch
splat = _vectors.splat
store = _vectors.store
swap_parts = _vectors.swap_parts
times_minus_j = _vectors.times_minus_j
unpack = _vectors.unpack
