"""The keys of the halo finder."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from dasknu.parsing.keys import OnlyWith, ProductKeys
from dasknu.parsing.kinds import Integer, ListOf, Number, Values
from dasknu.parsing.problems import Problem

FOUND = OnlyWith("haloes.find", (True,))
_NEEDS = " Needs `haloes.find` or `lightcone.haloes` to be `true`."
DENSITIES = (1e-5, 1e-4, 1e-3)

_LINKING_LENGTH = Number(
    0.01,
    0.5,
    hint="It is a share of the particles' spacing. Longer links join the box into one group.",
)


class HaloKeys(ProductKeys):
    """Haloes of cold matter. See [Haloes](haloes.md)."""

    section = "haloes"

    find: bool = Field(False, description="Find haloes at every output.")
    linking_length: Annotated[float, _LINKING_LENGTH] = Field(
        0.2, description="Particles are friends within this share of their mean spacing." + _NEEDS
    )
    min_particles: Annotated[int, Integer(2, 10**12)] = Field(
        20, description="Smaller groups are left out." + _NEEDS
    )
    number_densities: Annotated[
        tuple[float, ...], ListOf(Number(0, 1e9, above=True), 1, 20), FOUND
    ] = Field(
        DENSITIES,
        description="For each, in (h/Mpc)³, the spectra and the bias of the largest haloes that "
        "are so abundant.",
    )

    @staticmethod
    def problems(values: Values) -> Iterator[Problem]:
        if values.get("haloes.find") is False and not values.get("lightcone.haloes", True):
            for leaf in "linking_length", "min_particles":
                default, key = HaloKeys.model_fields[leaf].default, f"haloes.{leaf}"
                if values.get(key, default) != default:
                    cure = "Remove it, or set that or lightcone.haloes to true."
                    yield Problem(key, f"has no effect while haloes.find is false. {cure}")
        keys = "haloes.number_densities", "box_size", "matter.particles", "haloes.min_particles"
        densities, box_size, per_side, least = map(values.get, keys)
        if densities and box_size and per_side and least and values.get("haloes.find"):
            for fault in impossible_densities(densities, box_size, per_side**3 // least):
                yield Problem(keys[0], fault)


def impossible_densities(densities: tuple[float, ...], box_size: float, most: int) -> Iterator[str]:
    """Why a box (Mpc/h) with room for `most` haloes can have no sample of a chosen density."""
    for density in densities if densities != DENSITIES else ():
        if not 1 <= round(count := density * box_size**3) <= most:
            yield (
                f"{density:g} (h/Mpc)³ means {count:.3g} haloes in this box, which can hold from 1 "
                f"to {most}. Remove it."
            )
