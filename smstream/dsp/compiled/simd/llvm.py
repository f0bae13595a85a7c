"""The vectors as LLVM's portable ones: an AVX register on a PC, and two NEON registers on ARM.

This is the only module that builds on Numba's insides. `plain` has the same functions without them.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from smstream.dsp.compiled.simd.plain import WIDTH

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


def _swapped(builder: Any, value: Any) -> Any:
    return builder.shuffle_vector(value, value, _integers([lane ^ 1 for lane in range(_LANES)]))


def _fold(builder: Any, left: Any, right: Any, lanes: list[int], distance: int) -> Any:
    """The chosen lanes of ``left`` and ``right`` laid end to end, each plus the lane ``distance`` on."""
    partners = [lane + distance for lane in lanes]
    return builder.fadd(*(builder.shuffle_vector(left, right, _integers(pick)) for pick in (lanes, partners)))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    """Call an LLVM function whose result is like its last argument."""
    function_type = ir.FunctionType(arguments[-1].type, [argument.type for argument in arguments])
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
def prefetch(_: Any, array: Any, index: Any) -> _Typed:
    """Start to bring a value into the cache. An index past the end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        hints = (
            _address(context, builder, array, *arguments),
            _INT32(0),
            _INT32(3),
            _INT32(1),
        )  # read, keep, data
        kind = ir.FunctionType(ir.VoidType(), [hint.type for hint in hints])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), hints)
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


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
    """a b + c in one instruction: lane by lane, or of three float32."""
    kind, name = (_vector, "llvm.fmuladd.v8f32") if a == _vector else (types.float32, "llvm.fmuladd.f32")
    return kind(kind, kind, kind), lambda context, builder, signature, values: _call(builder, name, *values)


def _lane_by_lane(instruction: str) -> Any:
    def operation(_: Any, a: Any, b: Any) -> _Typed:
        return _vector(_vector, _vector), lambda context, builder, signature, pair: getattr(
            builder, instruction
        )(*pair)

    return intrinsic(operation)


add, multiply = _lane_by_lane("fadd"), _lane_by_lane("fmul")


@intrinsic
def all_within(_: Any, value: Any, limit: Any) -> _Typed:
    """Whether every lane is from -limit to limit. NaN is not."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sizes = _call(builder, "llvm.fabs.v8f32", arguments[0])
        inside = builder.fcmp_ordered("<=", sizes, _repeat(builder, arguments[1]))
        return builder.icmp_unsigned(
            "==", builder.bitcast(inside, ir.IntType(_LANES)), ir.IntType(_LANES)(-1)
        )

    return types.boolean(_vector, types.float32), emit


@intrinsic
def times_minus_j(_: Any, value: Any) -> _Typed:
    """Each (I, Q) becomes (Q, -I)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_swapped(builder, *arguments), _FLOATS([1.0, -1.0] * WIDTH))

    return _vector(_vector), emit


@intrinsic
def swap_parts(_: Any, value: Any) -> _Typed:
    """Each (I, Q) becomes (Q, I)."""
    return _vector(_vector), lambda context, builder, signature, arguments: _swapped(builder, *arguments)


@intrinsic
def lane_sum(_: Any, value: Any) -> _Typed:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = arguments[0]
        for half in (4, 2, 1):
            lanes = _fold(builder, lanes, lanes, list(range(half)), half)
        return builder.extract_element(lanes, _INT32(0))

    return types.float32(_vector), emit


@intrinsic
def gather_sums(_: Any, a: Any, b: Any, c: Any, d: Any) -> _Typed:
    """Four inner products in one vector, from the lanes in which they were summed.

    Each argument is a pair: the sum of u r, and the sum of swap_parts(u) r. Each result is added up
    in the same order, so it does not depend on its place or on its neighbours. Each half of a
    vector holds, after each fold::

        one pair     real, imaginary, real, imaginary
        two pairs    a, b   or   c, d
        all four     a, b | c, d, with the halves added
    """

    def emit(context: Any, builder: Any, signature: Any, pairs: Any) -> Any:
        def merged(pair: Any) -> Any:
            real, crossed = cgutils.unpack_tuple(builder, pair)
            lanes = _fold(builder, real, crossed, [0, 8, 1, 9, 4, 12, 5, 13], 2)
            return builder.fmul(lanes, _FLOATS([1.0, -1.0, 1.0, 1.0] * 2))

        a, b, c, d = map(merged, pairs)
        front, back = (_fold(builder, *two, [0, 1, 8, 9, 4, 5, 12, 13], 2) for two in ((a, b), (c, d)))
        return _fold(builder, front, back, [0, 1, 2, 3, 8, 9, 10, 11], 4)

    return _vector(*[types.UniTuple(_vector, 2)] * WIDTH), emit


@intrinsic
def unpack(_: Any, value: Any) -> _Typed:
    """The four complex values of a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = [context.make_complex(builder, types.complex64) for _ in range(WIDTH)]
        for k, number in enumerate(numbers):
            number.real, number.imag = (
                builder.extract_element(*arguments, _INT32(2 * k + j)) for j in (0, 1)
            )
        return context.make_tuple(builder, signature.return_type, [number._getvalue() for number in numbers])

    return types.UniTuple(types.complex64, WIDTH)(_vector), emit
