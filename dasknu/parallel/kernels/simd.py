"""Short vectors of float32 for kernels.

The compiler does not vectorise a loop that writes several arrays and reads dozens, because it
cannot rule out overlaps. With these a kernel says so itself. They take +, −, * and / with each
other and with numbers, and LLVM maps any width onto the processor at hand.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from dasknu.parallel.internals.numba import cpu_features, first_element

# Its stubs count the typing context, which callers do not pass, as an argument.
intrinsic: Any = extending.intrinsic

NATIVE = 16 if "+avx512f" in cpu_features() else 8
"""The lanes that suit this processor. Wider vectors would overflow its registers."""

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLAGS = ("contract", "reassoc", "arcp", "nsz")


def aligned_zeros(count: int) -> np.ndarray:
    """Scratch space in which no vector straddles two cache lines."""
    memory = np.zeros(count + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:count]


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"float32x{lanes}")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.lanes))


def _address(context: Any, builder: Any, kinds: Any, values: Any, lanes: int) -> Any:
    data = first_element(context, builder, kinds[0], values[0])
    element = builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])
    return builder.bitcast(element, ir.VectorType(_FLOAT, lanes).as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float32


def _widened(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    if isinstance(kind, Vector):
        return value
    return _repeated(builder, context.cast(builder, value, kind, types.float32), lanes)


def _repeated(builder: Any, number: Any, lanes: int) -> Any:
    blank = ir.Constant(ir.VectorType(number.type, lanes), ir.Undefined)
    first = builder.insert_element(blank, number, _INT(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT, lanes), None))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """`lanes` (a constant) elements from `offset` on, counted through the array's memory."""
    if not _is_flat(array) or not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args, values, lanes.literal_value)
        return builder.load(address, align=4)

    return Vector(lanes.literal_value)(array, offset, lanes), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """The reverse of `load`. Neither checks bounds."""
    if not _is_flat(array):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature.args, values, vector.lanes)
        builder.store(values[2], address, align=4)

    return types.void(array, offset, vector), generate


def _pointer(builder: Any, at: Any, lanes: int) -> Any:
    return builder.inttoptr(at, ir.VectorType(_FLOAT, lanes).as_pointer())


@intrinsic(prefer_literal=True)
def read_at(_: Any, at: Any, lanes: Any) -> Any:
    """`lanes` (a constant) numbers from an address. Dask delivers arrays with no alignment."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(builder, values[0], lanes.literal_value), align=1)

    return Vector(lanes.literal_value)(types.int64, lanes), generate


@intrinsic
def write_at(_: Any, at: Any, vector: Any) -> Any:
    """The reverse of `read_at`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[1], _pointer(builder, values[0], vector.lanes), align=1)

    return types.void(types.int64, vector), generate


@intrinsic
def floats_at(_: Any, at: Any) -> Any:
    """A pointer to the float32 from an address on, which takes an index as an array does."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _FLOAT.as_pointer())

    return types.CPointer(types.float32)(types.int64), generate


@intrinsic
def copy(_: Any, out: Any, to: Any, array: Any, at: Any) -> Any:
    """`NATIVE` elements of any 32-bit type, from offset `at` of `array` to offset `to` of `out`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source = _address(context, builder, signature.args[2:], values[2:], NATIVE)
        target = _address(context, builder, signature.args, values, NATIVE)
        builder.store(builder.load(source, align=4), target, align=4)

    return types.void(out, to, array, at), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line of an element, of any type, that may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature.args, values, 1)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        # For reading, into the second-level cache, as data.
        builder.call(function, [address, _INT(0), _INT(2), _INT(1)])

    return types.void(array, offset), generate


@intrinsic(prefer_literal=True)
def full(_: Any, value: Any, lanes: Any) -> Any:
    """`lanes` (a constant) copies of a number."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _widened(context, builder, values[0], value, lanes.literal_value)

    return Vector(lanes.literal_value)(value, lanes), generate


def _shuffled(builder: Any, left: Any, right: Any, order: list[int]) -> list[Any]:
    """Two vectors, from the lanes of two others in the given order."""
    lanes = left.type.count
    masks = (ir.Constant(ir.VectorType(_INT, lanes), m) for m in (order[:lanes], order[lanes:]))
    return [builder.shuffle_vector(left, right, mask) for mask in masks]


def _alternating(lanes: int) -> list[int]:
    return [index // 2 + index % 2 * lanes for index in range(2 * lanes)]


def _reordering(order: Any) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pair = _shuffled(builder, values[0], values[1], order(left.lanes))
            return context.make_tuple(builder, signature.return_type, pair)

        return types.UniTuple(left, 2)(left, right), generate

    return apply


zip_ = _reordering(_alternating)
"""Two vectors that hold the lanes of two others in turn."""

unzip = _reordering(lambda lanes: [*range(0, 2 * lanes, 2), *range(1, 2 * lanes, 2)])
"""The even lanes of two vectors, and the odd ones."""


@intrinsic
def transpose(_: Any, out: Any, to: Any, out_stride: Any, array: Any, at: Any, stride: Any) -> Any:
    """Write the transpose of the `NATIVE`² block of `array` at offset `at` to `out` at `to`."""
    if not (_is_flat(out) and _is_flat(array)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def rows(kind: Any, data: Any, start: Any, step: Any) -> list[Any]:
            offsets = (
                builder.add(start, builder.mul(step, step.type(row))) for row in range(NATIVE)
            )
            return [
                _address(context, builder, (kind, types.intp), (data, o), NATIVE) for o in offsets
            ]

        block = [builder.load(address, align=4) for address in rows(array, *values[3:])]
        # Swap the off-diagonal quarters of ever larger squares: most swaps stay within 128 bits.
        for size in (2**power for power in range(NATIVE.bit_length() - 1)):
            upper = [lane + (NATIVE - size) * bool(lane & size) for lane in range(NATIVE)]
            order = upper + [lane + size for lane in upper]
            for row in (row for row in range(NATIVE) if not row & size):
                pair = _shuffled(builder, block[row], block[row + size], order)
                block[row], block[row + size] = pair
        for vector, address in zip(block, rows(out, *values[:3]), strict=True):
            builder.store(vector, address, align=4)

    return types.void(out, types.intp, types.intp, array, types.intp, types.intp), generate


@intrinsic(prefer_literal=True)
def distances(_: Any, array: Any, offset: Any, to: Any, lanes: Any) -> Any:
    """From `lanes` uint32 elements at `offset` to the number `to`, wrapped by overflow."""
    if array.dtype != types.uint32 or not isinstance(lanes, types.IntegerLiteral):
        return None
    count = lanes.literal_value

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = ir.VectorType(_INT, count)
        address = _address(context, builder, signature.args, values, count)
        starts = builder.load(builder.bitcast(address, integers.as_pointer()), align=4)
        ends = _repeated(builder, context.cast(builder, values[2], to, types.uint32), count)
        return builder.sitofp(builder.sub(ends, starts), ir.VectorType(_FLOAT, count))

    return Vector(count)(array, offset, to, lanes), generate


def _builtin(builder: Any, name: str, *arguments: Any) -> Any:
    """One of LLVM's own functions, which returns the type of its first argument."""
    kind = ir.FunctionType(arguments[0].type, [each.type for each in arguments])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", fnty=kind), arguments)


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _builtin(builder, f"sqrt.v{vector.lanes}f32", values[0])

    return vector(vector), generate


@intrinsic
def rough_inverse_root(_: Any, vector: Any) -> Any:
    """To 4 × 10⁻⁴: the processor's own estimate, or the exact value where it has none."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,), lanes = values, vector.lanes
        if lanes == 16 == NATIVE:
            return _builtin(builder, "x86.avx512.rsqrt14.ps.512", value, value, ir.IntType(16)(-1))
        if lanes == 8 and "+avx2" in cpu_features():
            return _builtin(builder, "x86.avx.rsqrt.ps.256", value)
        return builder.fdiv(
            value.type([1.0] * lanes), _builtin(builder, f"sqrt.v{lanes}f32", value)
        )

    return vector(vector), generate


def _lanewise(emit: Any) -> Any:
    """An intrinsic of two vectors, or of a vector and a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_widened(context, builder, *p, vector.lanes) for p in pairs))

        return vector(left, right), generate

    return apply


maximum = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))
minimum = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), y, x))


@intrinsic
def any_below(_: Any, vector: Any, limit: Any) -> Any:
    """Whether any lane is less than a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limits = _widened(context, builder, values[1], limit, vector.lanes)
        mask = builder.bitcast(
            builder.fcmp_ordered("<", values[0], limits), ir.IntType(vector.lanes)
        )
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(vector, limit), generate


def _define(instruction: str, *operators: Any) -> None:
    apply = _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=_FLAGS))

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: apply(left, right)
        return None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
