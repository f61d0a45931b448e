"""From particles to a catalogue of haloes, and to the profiles around them."""

from dataclasses import dataclass
from math import nan
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.partitions import Columns
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.gravity.motion import MOMENTUM
from dasknu.physics.haloes import profiles, spheres
from dasknu.physics.haloes.bins import OVERDENSITY, SHELLS, WITHIN_R200M
from dasknu.physics.haloes.domain import Domain
from dasknu.physics.haloes.groups import find_groups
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


def find_haloes(
    domain: Domain,
    matter: Matter,
    linking_length: float,
    min_particles: int,
    mass_edges: np.ndarray | None = None,
) -> tuple[dd.DataFrame, dict[str, np.ndarray]]:
    """The held catalogue, and its profiles `stacked` between `mass_edges` (M☉/h).

    The catalogue has its `row`, `n_particles` and `id`; x, y, z and px, py, pz as particles do;
    and `mass`, `M200m`, `R200m`, `M200c`, `R200c` and `neutrino_mass`, in M☉/h and comoving Mpc/h.
    """
    linked, cold, neutrinos = matter.linked, matter.cold, matter.neutrinos
    length = linking_length / linked.total ** (1 / 3)
    has_profiles = mass_edges is not None
    groups = find_groups(domain, linked.frame, length, min_particles)

    cells = domain.hold(spheres.cells_of, cold.frame, cold.total)
    overdensities = {"m": OVERDENSITY, "c": OVERDENSITY * matter.critical}
    inside = spheres.enclosed(domain, groups, cells, list(overdensities.values()), cold.total)
    scales = overdensities, cold.total, domain.box_size, cold.mass, linked.mass
    haloes = domain.hold(_with_masses, groups, inside, *scales)

    around = profiles.spheres_around(domain, haloes)
    shares = profiles.of_particles(domain, around, cells, cold.total) if has_profiles else None
    del cells
    excess = profiles.of_field(domain, around, neutrinos.contrast) if neutrinos.contrast else None
    haloes = domain.hold(_with_neutrinos, haloes, excess, neutrinos.density * domain.box_size**3)

    stacks = {}
    if mass_edges is not None:
        stacks = profiles.stacked(domain, haloes, around, shares, excess, mass_edges)
    catalogue = ranked(domain, haloes)
    return catalogue.frame(domain.gather(_no_rows, catalogue)[0]), stacks


def _with_masses(
    groups: Columns,
    inside: np.ndarray,
    overdensities: dict[str, float],
    count: int,
    box_size: float,
    mean_mass: float,
    linked_mass: float,
) -> Columns:
    unknown = np.full(len(inside), nan, np.float32)
    haloes = dict.fromkeys(MOMENTUM, unknown) | groups
    haloes["mass"] = linked_mass * groups["n_particles"]
    for (name, overdensity), particles in zip(overdensities.items(), inside.T, strict=True):
        haloes[f"M200{name}"] = mean_mass * particles
        haloes[f"R200{name}"] = box_size * spheres.radius_of(particles, overdensity, count)
    return haloes


def _with_neutrinos(haloes: Columns, excess: np.ndarray | None, mass: float) -> Columns:
    """`mass` is that of all neutrinos in the box."""
    shares = np.zeros(len(haloes["id"]))
    if excess is not None:
        shares = excess.reshape(-1, len(SHELLS) - 1)[:, :WITHIN_R200M].sum(axis=1)
    return haloes | {"neutrino_mass": mass * shares}


def _no_rows(haloes: pd.DataFrame) -> pd.DataFrame:
    return haloes.iloc[:0].copy()
