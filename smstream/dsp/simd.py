"""Four complex64 values in one register, for compiled loops.

Numba does not vectorise loops as short as one snapshot, so the kernels spell their vectors out.
These are LLVM's portable vectors, not x86 intrinsics: one becomes an AVX register on a PC and two
NEON registers on ARM. Lanes alternate I and Q, as complex64 lies in memory.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

WIDTH = 4
"""Complex values in a vector."""

_LANES = 2 * WIDTH
_FLOATS = ir.VectorType(ir.FloatType(), _LANES)
_INT32 = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="smstream_complex64x4")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


# Callers leave out the first parameter of an intrinsic, which type checkers cannot follow.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_vector = _VectorType()
_Typed = tuple[Any, Callable[..., Any]]


def _integers(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INT32, len(values)), list(values))


def _repeat(builder: Any, value: Any) -> Any:
    lanes = builder.insert_element(ir.Constant(ir.VectorType(value.type, _LANES), None), value, _INT32(0))
    return builder.shuffle_vector(lanes, lanes, _integers([0] * _LANES))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    function_type = ir.FunctionType(_FLOATS, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), arguments)


@intrinsic
def load(_: Any, array: Any, index: Any) -> _Typed:
    """Four values of a C-contiguous complex64 array, from a flat index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _vector(array, types.intp), emit


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any) -> _Typed:
    """Like `load`, but reads only ``count`` values and gives zero for the rest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        slots = _integers([lane // 2 for lane in range(_LANES)])
        wanted = builder.icmp_signed("<", slots, _repeat(builder, arguments[2]))
        return _call(builder, "llvm.masked.load.v8f32.p0", address, _INT32(4), wanted, _FLOATS(None))

    return _vector(array, types.intp, types.int32), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> _Typed:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _vector), emit


@intrinsic
def splat(_: Any, value: Any) -> _Typed:
    """One real number in every lane."""
    return _vector(types.float32), lambda context, builder, signature, arguments: _repeat(builder, *arguments)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> _Typed:
    """a b + c, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.fmuladd.v8f32", *arguments)

    return _vector(_vector, _vector, _vector), emit


@intrinsic
def times_minus_j(_: Any, value: Any) -> _Typed:
    """Each (I, Q) becomes (Q, -I)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = builder.shuffle_vector(*arguments, *arguments, _integers([k ^ 1 for k in range(_LANES)]))
        return builder.fmul(swapped, _FLOATS([1.0, -1.0] * WIDTH))

    return _vector(_vector), emit


@intrinsic
def lane_sums(_: Any, a: Any, b: Any, c: Any, d: Any) -> _Typed:
    """The sum of the lanes of each of four vectors. Done together, they share their shuffles."""

    def emit(context: Any, builder: Any, signature: Any, vectors: Any) -> Any:
        def fold(left: Any, right: Any, lanes: list[int], distance: int) -> Any:
            partners = [lane + distance for lane in lanes]
            halves = [builder.shuffle_vector(left, right, _integers(picked)) for picked in (lanes, partners)]
            return builder.fadd(*halves)

        neighbours = [0, 2, 8, 10, 4, 6, 12, 14]
        pairs = fold(*vectors[:2], neighbours, 1), fold(*vectors[2:], neighbours, 1)  # type: ignore[call-arg]
        quads = fold(*pairs, neighbours, 1)
        totals = fold(quads, quads, [0, 1, 2, 3], 4)
        sums = [builder.extract_element(totals, _INT32(k)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(types.float32, 4)(_vector, _vector, _vector, _vector), emit
