"""From particles to a catalogue of haloes, and to the profiles around them."""

from dataclasses import dataclass
from math import nan
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.partitions import Columns
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.gravity.motion import MOMENTUM
from dasknu.physics.haloes import profiles, spheres, structure
from dasknu.physics.haloes.bins import SHELLS, WITHIN_R200M, overdensities
from dasknu.physics.haloes.cells import cells_of
from dasknu.physics.haloes.domain import LABEL, Domain
from dasknu.physics.haloes.groups import Momenta, find_groups
from dasknu.physics.haloes.neighbours import with_hosts
from dasknu.physics.haloes.ranking import ranked


class Sample(NamedTuple):
    """Particles in the chunks of a `Domain`."""

    frame: dd.DataFrame
    total: int
    mass: float
    """Their mean, in M☉/h."""


class Neutrinos(NamedTuple):
    contrast: Modes | None
    """None if they are massless, or not known."""
    density: float
    """Comoving, in (M☉/h)/(Mpc/h)³: 0 if they are massless, and NaN if they are not known."""


UNKNOWN = Neutrinos(None, nan)


@dataclass(frozen=True)
class Matter:
    """What haloes are found in."""

    linked: Sample
    """Of one mass, with an `id`, and with momenta if they are known."""
    cold: Sample
    """All cold matter, with a `weight` if its masses differ. Its frame is held already."""
    critical: float
    """The critical density at this time, over cold matter's."""
    neutrinos: Neutrinos = UNKNOWN
    a: float = 1.0
    speed: float = 1.0
    """The km/s of a unit of momentum."""
    momenta: Momenta | None = None
    """Of `linked`, if those that it carries are of another time."""


def find_haloes(
    domain: Domain,
    matter: Matter,
    linking_length: float,
    min_particles: int,
    mass_edges: np.ndarray | None = None,
) -> tuple[dd.DataFrame, dict[str, np.ndarray]]:
    """The held catalogue, and its profiles `stacked` between `mass_edges` (M☉/h).

    The catalogue has its `row`; x, y, z and px, py, pz as particles do; and the other columns of a
    store's, in M☉/h, comoving Mpc/h and km/s.
    """
    linked, cold, neutrinos = matter.linked, matter.cold, matter.neutrinos
    length = linking_length / linked.total ** (1 / 3)
    has_profiles = mass_edges is not None
    groups = find_groups(domain, linked.frame, length, min_particles, matter.momenta)

    cells = domain.hold(cells_of, cold.frame, cold.total)
    thresholds = list(overdensities(matter.critical).values())
    inside = spheres.enclosed(domain, groups, cells, thresholds, cold.total)
    scales = matter.critical, cold.total, domain.box_size, cold.mass, matter.a
    columns = map_chunks(LABEL, structure.of_spheres, inside, *scales)
    haloes = domain.hold(_described, groups, columns, linked.mass, matter.speed)
    del groups, inside, columns
    haloes = with_hosts(domain, haloes)

    around = profiles.spheres_around(domain, haloes)
    shares = profiles.of_particles(domain, around, cells, cold.total) if has_profiles else None
    del cells
    excess = profiles.of_field(domain, around, neutrinos.contrast) if neutrinos.contrast else None
    haloes = domain.hold(_with_neutrinos, haloes, excess, neutrinos.density * domain.box_size**3)

    stacks = {}
    if mass_edges is not None:
        stacks = profiles.stacked(domain, haloes, around, shares, excess, mass_edges)
    return as_frame(domain, ranked(domain, haloes)), stacks


def as_frame(domain: Domain, partitions: Blocks) -> dd.DataFrame:
    """Held pandas dataframes as one of Dask's."""
    return partitions.frame(domain.gather(_no_rows, partitions)[0])


def _described(groups: Columns, of_spheres: Columns, mass: float, speed: float) -> Columns:
    unknown = np.full(len(groups["id"]), nan, np.float32)
    haloes = dict.fromkeys((*MOMENTUM, "dispersion"), unknown) | groups | of_spheres
    haloes["sigma_v"] = haloes.pop("dispersion") * np.float32(speed)
    return haloes | {"mass": mass * groups["n_particles"]}


def _with_neutrinos(haloes: Columns, excess: np.ndarray | None, mass: float) -> Columns:
    """`mass` is that of all neutrinos in the box."""
    shares = np.zeros(len(haloes["id"]))
    if excess is not None:
        shares = excess.reshape(-1, len(SHELLS) - 1)[:, :WITHIN_R200M].sum(axis=1)
    return haloes | {"neutrino_mass": mass * shares}


def _no_rows(haloes: pd.DataFrame) -> pd.DataFrame:
    return haloes.iloc[:0].copy()
