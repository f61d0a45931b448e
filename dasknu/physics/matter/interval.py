"""Cold matter as the neutrinos see it while they take several steps within one of its own.

Matter takes its whole step at once. Its density contrast at both ends is kept on the neutrinos'
grid, and interpolated between them.
"""

import dask.array as da

from dasknu.parallel.fourier.modes import Modes, to_grids, to_modes
from dasknu.physics.state import Part, Setting

_ENDS = "start", "end"


def grid_of(contrast: Modes, n: int) -> da.Array:
    """What is kept of a contrast, for neutrinos on an n³ grid."""
    return to_grids(contrast.on(min(n, contrast.n)))[0]


def opened(start: da.Array, end: da.Array, a_start: float, a_end: float) -> Part:
    """The part that holds the grids of both ends."""
    return Part(dict(zip(_ENDS, (start, end), strict=True)), {"a_start": a_start, "a_end": a_end})


def contrast(part: Part, setting: Setting, a: float) -> Modes:
    """At the scale factor `a`. It is exact to second order in the growth factor."""
    growth = setting.background.growth
    first, now, last = map(growth, (part.scalars["a_start"], a, part.scalars["a_end"]))
    share = (now - first) / (last - first)
    start, end = (to_modes(part.fields[name], setting.box_size) for name in _ENDS)
    return end * (share * now / last) + start * ((1 - share) * now / first)
