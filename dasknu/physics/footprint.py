"""The memory and disk that a part of a run takes."""

from typing import NamedTuple


class Footprint(NamedTuple):
    """In bytes, over all chunks."""

    held: float = 0
    """Between steps, and so in a checkpoint."""
    added: float = 0
    """Throughout the neutrinos' half of a step, beside that of the other species."""
    scratch: float = 0
    """While this part alone is at work."""
    stored: float = 0
    """On disk, for each output."""
    abreast: float = 0
    """More scratch on several workers, which take a graph's branches side by side."""


def particle_bytes(count: int) -> int:
    """Of positions, momenta and ids."""
    return count * (28 if count <= 2**32 else 32)
