"""Take rows out of a column and add others at its end, keeping their order."""

import numpy as np

from dasknu.parallel.kernels import margins, threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.parallel.kernels.sorting import bits

_SPARE = 64
"""A new column has room for one more row in this many."""


def replaced(column: np.ndarray, gone: np.ndarray, new: np.ndarray, consume: bool) -> np.ndarray:
    """`column` without the rows at the rising indices `gone`, and then `new`.

    If it may `consume` a column that has margins, the longest run of rows stays where it is. The
    rows that leave a sorted slab are near its ends, so little moves.
    """
    staying = len(column) - len(gone)
    runs = np.diff(gone, prepend=-1, append=len(column))
    ahead = int(runs.argmax())
    growth = max(0, ahead + staying + len(new) - len(column))
    # One thread moves the other runs, which is worth it only while they are short.
    is_cheap = (len(column) - runs[ahead]) * threads.count() <= 2 * len(column)
    if consume and is_cheap and (whole := margins.widened(column, 0, growth)) is not None:
        _close_up(bits(whole[: len(column)]), gone, ahead)
        result = whole[ahead : ahead + staying + len(new)]
    else:
        result = margins.empty((staying + len(new),), column.dtype, 0, len(column) // _SPARE)
        threads.over(len(column), _copy_except, bits(result), bits(column), gone)
    result[staying:] = new
    return result


@kernel
def _copy_except(start: int, end: int, new: np.ndarray, old: np.ndarray, gone: np.ndarray) -> None:
    for skipped in range(np.searchsorted(gone, start), len(gone) + 1):
        if start >= end:
            break
        stop = min(gone[skipped], end) if skipped < len(gone) else end
        source, target = old[start:stop], new[start - skipped :]
        for p in range(len(source)):
            target[p] = source[p]
        start = stop + 1


@kernel
def _close_up(column: np.ndarray, gone: np.ndarray, ahead: int) -> None:
    """Move the runs of rows towards the one that follows the first `ahead` gaps."""
    for gap in range(ahead - 1, -1, -1):
        start = gone[gap - 1] + 1 if gap else 0
        source, target = column[start : gone[gap]], column[start + ahead - gap :]
        for p in range(len(source) - 1, -1, -1):
            target[p] = source[p]
    for gap in range(ahead, len(gone)):
        start, stop = gone[gap] + 1, gone[gap + 1] if gap + 1 < len(gone) else len(column)
        source, target = column[start:stop], column[start - (gap + 1 - ahead) :]
        for p in range(len(source)):
            target[p] = source[p]
