"""The `cosmology` section, in each of the spellings that cosmologists use."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_serializer

from dasknu.parsing.keys import OneOf, Section
from dasknu.parsing.kinds import BadValue, FilePath, Kind, ListOf, Number, Values, exact_number
from dasknu.parsing.problems import shown
from dasknu.physics.universe.cosmology import MOST_SPECIES, Cosmology
from dasknu.physics.universe.orderings import three_masses

HUBBLE = OneOf("the expansion rate")
BARYONS = OneOf("the baryon density")
MATTER = OneOf("the matter density")
AMPLITUDE = OneOf("the amplitude of fluctuations")
MASSES = OneOf("the neutrino masses")
DENSITY = Number(0, 1, above=True)
GREATEST_A_S = 1e-6

_BAD_NUMBER = r"[-+]?(\.?nan|\.?inf(inity)?|\d+,\d+)"


def _each(number: Number) -> ListOf:
    """One number for each species."""
    return ListOf(number, 1, MOST_SPECIES)


class ClassParameters(Kind):
    """Names and values for CLASS, held as pairs sorted by name. A null removes its name."""

    def read(self, value: Any, earlier: Values) -> tuple[tuple[str, str | int | float], ...]:
        if isinstance(value, tuple):
            with suppress(TypeError, ValueError):
                value = dict(value)
        if not isinstance(value, Mapping):
            raise BadValue
        for name in value:
            if not isinstance(name, str) or not re.fullmatch(r"[\w *^{}/.-]{1,100}", name):
                raise BadValue(f"{shown(name)} is no parameter name.")
        kept = sorted(name for name in value if value[name] is not None)
        return tuple((name, self._entry(name, value[name])) for name in kept)

    @staticmethod
    def _entry(name: str, value: object) -> str | int | float:
        if isinstance(value, bool | str) and str(value).lower() in ("true", "false"):
            return "yes" if str(value).lower() == "true" else "no"
        try:
            number = exact_number(value)
        except BadValue:
            text = value if isinstance(value, str) and value.isprintable() else ""
            if 0 < len(text) < 1000 and not re.fullmatch(_BAD_NUMBER, text.lower()):
                return text
            raise BadValue(
                f"Give {name} a finite number with a decimal point, or text such as '1, 2'."
            ) from None
        if abs(number) > 1e300:
            raise BadValue(f"{name} is too large.")
        rounded = float(number)
        return int(rounded) if rounded.is_integer() and abs(rounded) < 2**31 else rounded

    def describe(self) -> str:
        return "a mapping from names to numbers or text"

    def schema(self) -> dict[str, Any]:
        return {"type": "object", "additionalProperties": {"type": ["number", "string", "boolean"]}}


class OtherSpellings(BaseModel):
    """Keys that become those of the section on reading."""

    model_config = ConfigDict(defer_build=True)

    H0: Annotated[float, Number(10, 200, hint="H0 is in km/s/Mpc; H0/100 is called h."), HUBBLE] = (
        Field(description="Hubble constant, km/s/Mpc.")
    )
    class_ini: Annotated[str | None, FilePath()] = Field(
        None,
        description="A CLASS .ini file, relative to the config file, that gives every key of this "
        "section that is not set beside it. See [Other codes' files](formats.md).",
    )
    omega_b: Annotated[float, DENSITY, BARYONS] = Field(description="Ω_b h².")
    omega_m: Annotated[float, DENSITY, MATTER] = Field(description="Ω_m h².")
    omega_cdm: Annotated[float, DENSITY, MATTER] = Field(description="Ω_cdm h².")


class CosmologySection(Section):
    """A flat universe. Letter case carries meaning: `omega_b` is `Omega_b` times h²."""

    other_spellings = OtherSpellings

    h: Annotated[float, Number(0.1, 2, hint="For a value in km/s/Mpc, use the key H0."), HUBBLE] = (
        Field(description="Hubble constant in units of 100 km/s/Mpc.")
    )
    Omega_b: Annotated[float, DENSITY, BARYONS] = Field(
        description="Density of baryons today, over the critical density."
    )
    Omega_m: Annotated[float | None, DENSITY, MATTER] = Field(
        None, description="Density of baryons, cold dark matter and massive neutrinos today."
    )
    Omega_cdm: Annotated[float | None, DENSITY, MATTER] = Field(
        None, description="Density of cold dark matter today."
    )
    A_s: Annotated[
        float | None,
        Number(0, GREATEST_A_S, above=True, hint="It is near 2.1e-9 in nature."),
        AMPLITUDE,
    ] = Field(None, description="Amplitude of the primordial curvature spectrum at 0.05/Mpc.")
    sigma8: Annotated[float | None, Number(0, 10, above=True), AMPLITUDE] = Field(
        None, description="Linear rms of total matter in spheres of 8 Mpc/h today."
    )
    n_s: Annotated[float, Number(0, 2)] = Field(description="Primordial spectral index.")
    sum_m_nu: Annotated[float | None, Number(0, 30, hint="The unit is eV."), MASSES] = Field(
        None, description="Sum of the three neutrino masses, eV. 0 is massless."
    )
    ordering: Literal["degenerate", "normal", "inverted"] = Field(
        "degenerate",
        description="How `sum_m_nu` is shared: equally, or by [the measured mass splittings]"
        "(linear-theory.md#mass-orderings).",
    )
    m_nu: Annotated[tuple[float, ...] | None, _each(Number(0, 10)), MASSES] = Field(
        None, description="Mass of each neutrino or other species, eV. The rest are massless."
    )
    T_nu: Annotated[tuple[float, ...] | None, _each(Number(0.01, 10))] = Field(
        None,
        description="Temperature of each mass, or one for all, in units of `T_cmb`. Active "
        "neutrinos have 0.71611. See [Linear theory](linear-theory.md#species).",
    )
    deg_nu: Annotated[tuple[float, ...] | None, _each(Number(0, 20, above=True))] = Field(
        None,
        description="Degeneracy of each mass in `m_nu`, or one for all. A neutrino with its "
        "antineutrino has 1.",
    )
    N_eff: Annotated[float, Number(0, 20)] = Field(
        3.044, description="Effective number of neutrinos at early times, massive ones included."
    )
    T_cmb: Annotated[float, Number(0, 10, above=True)] = Field(
        2.7255, description="Temperature of the microwave background today, K."
    )
    w0: Annotated[float, Number(-3, 0)] = Field(
        -1.0, description="Dark energy's equation of state today."
    )
    wa: Annotated[float, Number(-5, 3)] = Field(0.0, description="w(a) = w0 + wa (1 − a).")
    class_parameters: Annotated[tuple[tuple[str, str | int | float], ...], ClassParameters()] = (
        Field((), description="Further parameters for CLASS, such as `YHe` or `alpha_s`.")
    )

    @field_serializer("class_parameters")
    def _as_mapping(self, pairs: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
        return dict(pairs)

    @property
    def masses(self) -> tuple[float, ...]:
        """One mass per species, eV."""
        return self.m_nu or three_masses(self.sum_m_nu or 0.0, self.ordering)

    def to_physics(self) -> Cosmology:
        """The same universe, as the physics layer takes it."""
        shared = {name: value for name, value in self if not name.endswith("_nu")}
        del shared["ordering"]
        shared |= {"temperatures": self.T_nu or (), "degeneracies": self.deg_nu or ()}
        return Cosmology(masses=self.masses, **shared)
