"""Counting from several threads into one array. Whole numbers add up the same in any order."""

from typing import Any

from numba import types

from dasknu.parallel.internals.numba import first_element
from dasknu.parallel.kernels.simd import intrinsic


@intrinsic
def increase(_: Any, array: Any, offset: Any, amount: Any) -> Any:
    """Add to an element of an integer array, counted through its memory, with no bounds check."""
    if not isinstance(array, types.Array) or not isinstance(array.dtype, types.Integer):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        data = first_element(context, builder, array, values[0])
        element = builder.gep(data, [context.cast(builder, values[1], offset, types.intp)])
        added = context.cast(builder, values[2], amount, array.dtype)
        builder.atomic_rmw("add", element, added, "monotonic")

    return types.void(array, offset, amount), generate
