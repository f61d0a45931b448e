"""Cold matter as the neutrinos see it while they take several steps within one of its own.

Matter takes its whole step at once. Its density contrast at both ends is kept on the neutrinos'
grid, and interpolated between them.
"""

from dasknu.parallel.fourier.modes import Modes, to_grids, to_modes
from dasknu.physics.state import Part, Setting

_ENDS = "start", "end"


def opened(start: Modes, end: Modes, a_start: float, a_end: float, n: int) -> Part:
    """The part that holds both contrasts, on grids of at most n³."""
    grids = (to_grids(field.on(min(n, field.n)))[0] for field in (start, end))
    return Part(dict(zip(_ENDS, grids, strict=True)), {"a_start": a_start, "a_end": a_end})


def contrast(part: Part, setting: Setting, a: float) -> Modes:
    """At the scale factor `a`. It is exact to second order in the growth factor."""
    growth = setting.background.growth
    first, now, last = map(growth, (part.scalars["a_start"], a, part.scalars["a_end"]))
    share = (now - first) / (last - first)
    start, end = (to_modes(part.fields[name], setting.box_size) for name in _ENDS)
    return end * (share * now / last) + start * ((1 - share) * now / first)
