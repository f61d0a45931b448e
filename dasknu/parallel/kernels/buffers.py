"""Reusing the memory of a task's inputs, so that a step never holds two states."""

from contextlib import suppress

import numpy as np


def writable(array: np.ndarray, is_spent: bool = True) -> np.ndarray:
    """The values of `array`, to be overwritten: in its own memory if nothing else will read it.

    An array that Dask has spilled and read back may be read-only for good, and is copied.
    """
    if is_spent:
        with suppress(ValueError):
            view = array.view()
            view.flags.writeable = True
            return view
    return array.copy()
