"""The private parts of pandas."""

import numpy as np
import pandas as pd

from dasknu.parallel.internals.optional import optional


def arrays_of(frame: pd.DataFrame) -> list[np.ndarray]:
    """The values of each column, not to be changed. A `Series` for each takes ten times as long."""
    with optional("pandas", "read columns quickly"):
        return [np.asarray(each) for each in frame._iter_column_arrays()]
    return [column.to_numpy() for _, column in frame.items()]
