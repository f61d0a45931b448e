"""Arrays with room at both ends of their first axis, into which they can grow without a copy.

A slab takes its ghost cells there, and a column of particles its arrivals. An array that has been
copied, spilled or sent has no margins, and its user falls back on a copy with the same values.
"""

from weakref import WeakValueDictionary

import numpy as np

# Any other array may be a view of memory that belongs to something else.
_allocations: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()


def empty(
    shape: tuple[int, ...], dtype: np.typing.DTypeLike, before: int, after: int
) -> np.ndarray:
    """As `np.empty`, with that many more indices to spare."""
    return narrowed(np.empty((before + shape[0] + after, *shape[1:]), dtype), before, after)


def grid(shape: tuple[int, ...], margin: int = 0) -> np.ndarray:
    """Of float32, and as large as its modes, so that each fits the hole that the other left."""
    return empty(shape, np.float32, margin, max(margin, 2))


def narrowed(array: np.ndarray, before: int, after: int) -> np.ndarray:
    """A view without the ends of `array`, which become its margins: nothing else may use them."""
    owner = array if array.base is None else array.base
    if isinstance(owner, np.ndarray) and owner.flags.owndata and owner.shape == array.shape:
        _allocations[id(owner)] = owner
    return array[before : len(array) - after]


def widened(array: np.ndarray, before: int, after: int) -> np.ndarray | None:
    """A writable view of `array` with so much of its margins, or None if they are narrower."""
    owner = _allocations.get(id(array.base))
    if owner is None or not (array.size and array.flags.c_contiguous and owner.flags.c_contiguous):
        return None
    if (owner.dtype, owner.shape[1:]) != (array.dtype, array.shape[1:]):
        return None
    first, rest = divmod(array.ctypes.data - owner.ctypes.data, array[:1].nbytes)
    start, stop = first - before, first + len(array) + after
    is_inside = not rest and start >= 0 and stop <= len(owner)
    return owner[start:stop] if is_inside and owner.flags.writeable else None
