"""The `initial_conditions` section."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from dasknu.config.cosmology import CosmologySection
from dasknu.config.resolve import resolve
from dasknu.parsing.keys import Follows, OnlyWith, Section
from dasknu.parsing.kinds import BadValue, FilePath, Integer, Kind, Number, Values
from dasknu.parsing.problems import ConfigError

GENERATED = OnlyWith("initial_conditions.file", (None,))


class _Alone(Section):
    cosmology: CosmologySection


class OtherCosmology(Kind):
    """A whole cosmology, which is read and checked as the section of that name is."""

    def read(self, value: Any, earlier: Values) -> dict[str, Any]:
        if not isinstance(value, Mapping | Section):
            raise BadValue
        if dict(value).get("class_ini"):
            raise BadValue("Write its keys out here, in place of class_ini.")
        try:
            return resolve(_Alone, {"cosmology": value})["cosmology"]
        except ConfigError as error:
            causes = (str(each).removeprefix("cosmology.") for each in error.problems)
            raise BadValue(" ".join(causes)) from None

    def describe(self) -> str:
        return "a mapping with the keys of the section cosmology"

    def schema(self) -> dict[str, Any]:
        return {"type": "object"}


class InitialConditions(Section):
    """The random field that the run starts from."""

    redshift: Annotated[float, Number(0, 999, above=True)] = Field(
        49.0, description="Redshift at which the run starts."
    )
    file: Annotated[str | None, FilePath()] = Field(
        None,
        description="A GADGET or SWIFT snapshot to take the matter from, relative to the config "
        "file. See [Other codes' files](formats.md).",
    )
    rescale_mass: bool = Field(
        False,
        description="Take a `file` whose particles carry all of Ω_m, the neutrinos' mass too, and "
        "give them the mass of Ω_b + Ω_cdm.",
    )
    seed: Annotated[int, Integer(0, 2**63 - 1)] = Field(
        1, description="Seed of the noise. It gives the same large scales at every resolution."
    )
    noise: Annotated[str | None, FilePath(), GENERATED] = Field(
        None,
        description="[Your own white noise](initial-conditions.md#your-own-white-noise), as a cube "
        "in a .npy, HDF5 or Zarr file, relative to the config file. The seed gives any shorter "
        "waves.",
    )
    fixed_amplitude: Annotated[
        bool, Follows("initial_conditions.noise", {None: True}, otherwise=False), GENERATED
    ] = Field(True, description="Give every mode its mean power, leaving only the phases random.")
    invert_phases: Annotated[bool, GENERATED] = Field(
        False, description="Flip the sign of the field, for paired runs."
    )
    lpt_order: Annotated[Literal[1, 2, 3], GENERATED] = Field(
        2,
        description="Order of Lagrangian perturbation theory: 1 is Zel'dovich's approximation, 2 "
        "is 2LPT, and 3 is 3LPT, which suits a late start.",
    )
    spectrum: Annotated[str | None, FilePath(), GENERATED] = Field(
        None,
        description="[A table of k and today's linear P_cb](initial-conditions.md#your-own-power-"
        "spectrum), in h/Mpc and (Mpc/h)³, relative to the config file. It sets the primordial "
        "spectrum in place of `A_s` or `sigma8`, and `n_s`.",
    )
    spectrum_cosmology: Annotated[CosmologySection | None, OtherCosmology()] = Field(
        None,
        description="The cosmology whose P_cb the `spectrum` is, if it is not the run's. The run "
        "then has the same primordial spectrum as that one. A massless twin sets this by itself.",
    )
    f_NL: Annotated[float, Number(-10_000, 10_000), GENERATED] = Field(
        0.0,
        description="[Local primordial non-Gaussianity](initial-conditions.md#primordial-non-"
        "gaussianity), in the convention of the microwave background.",
    )
