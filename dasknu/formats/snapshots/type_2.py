"""Type 2 holds neutrinos in some codes, and baryons or a zoom's heavy particles in others."""

from typing import NamedTuple

import numpy as np

from dasknu.formats.snapshots.snapshot import SnapshotFiles
from dasknu.parallel.kernels.threads import split

WITHOUT_TYPE_2 = 0, 1, 3, 4, 5
"""And without SWIFT's neutrinos."""

_RUNS, _ROWS = 256, 256
"""The sample: so many runs of so many rows. Files are often sorted by place, so it needs many."""

_FASTER = 1.15
"""Cold species fall alike. Even today, neutrinos of 0.33 eV have a thermal speed of 480 km/s on
top of that fall."""


class Speeds(NamedTuple):
    """Mean peculiar speeds, in km/s."""

    dark_matter: float
    type_2: float

    @property
    def are_neutrinos(self) -> bool:
        return self.type_2 > _FASTER * self.dark_matter


def speeds_of(snapshot: SnapshotFiles) -> Speeds | None:
    """None if there is nothing to compare, or type 2 has too much of the mass to be neutrinos."""
    first, second = snapshot.of_types([1]), snapshot.of_types([2])
    if snapshot.lacks("Velocities") or not 0 < second.Omega < first.Omega:
        return None
    return Speeds(_mean_speed(first), _mean_speed(second))


def _mean_speed(part: SnapshotFiles) -> float:
    runs = split(part.count, min(-(-part.count // _ROWS), _RUNS))
    spans = [(start, min(start + _ROWS, stop)) for start, stop in runs]
    sample = np.concatenate([rows for span in spans for rows in part.vectors("Velocities", span)])
    return float(np.linalg.norm(sample.astype(np.float64), axis=1).mean()) * part.speed_unit
