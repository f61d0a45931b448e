"""The keys of the light cone."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from dasknu.parsing.keys import Follows, ProductKeys
from dasknu.parsing.kinds import Integer, ListOf, Number, Values
from dasknu.parsing.problems import Problem
from dasknu.parsing.units import Length

_DEPTH = "lightcone.max_redshift"
_BEHIND = Number(1e-4, 999, hint="Leave lightcone.max_redshift out for no cone.")


def _with_lightcone(default: object) -> Follows:
    return Follows(_DEPTH, {None: None}, default)


class LightconeKeys(ProductKeys):
    """The sky of an observer today. See [Light cones](lightcone.md)."""

    section = "lightcone"

    max_redshift: Annotated[float | None, _BEHIND] = Field(
        None, description="Redshift at which the cone ends. Giving it turns the cone on."
    )
    nside: Annotated[int | None, Integer(1, 8192), _with_lightcone(128)] = Field(
        description="HEALPix resolution, a power of 2. A map has 12 nside² pixels."
    )
    source_redshifts: Annotated[tuple[float, ...] | None, ListOf(Number(1e-4, 999), 1, 100)] = (
        Field(
            None,
            description="Each gets maps of κ and the shear. The default is the cone's end.",
        )
    )
    shell_width: Annotated[float | None, Length(0.1, 100_000), _with_lightcone(50.0)] = Field(
        description="The shells are equally wide, and at most this wide. Comoving."
    )
    observer: Annotated[
        tuple[float, ...] | None, ListOf(Number(0, 1), 3, 3), _with_lightcone((0.5, 0.5, 0.5))
    ] = Field(description="The observer's x, y and z, as fractions of the box.")
    shuffle: Annotated[bool | None, _with_lightcone(True)] = Field(
        description="Turn and shift each copy of the box at random, by the run's seed."
    )
    haloes: Annotated[bool | None, _with_lightcone(False)] = Field(
        description="List the haloes where they cross the cone. The keys of `haloes` define them."
    )
    kappa_from: Annotated[Literal["crossings", "shells"] | None, _with_lightcone("crossings")] = (
        Field(
            description="Weight each particle in κ at the distance where it crosses the cone, or "
            "sum the stored shells, whose width then matters."
        )
    )

    @staticmethod
    def problems(values: Values) -> Iterator[Problem]:
        if (nside := values.get("lightcone.nside")) and nside & (nside - 1):
            below = 1 << (nside.bit_length() - 1)
            message = f"must be a power of 2, such as {below} or {2 * below}, not {nside}."
            yield Problem("lightcone.nside", message)
        if _DEPTH not in values:
            return
        if (depth := values[_DEPTH]) is None:
            for key in (f"lightcone.{leaf}" for leaf in LightconeKeys.model_fields):
                if values.get(key) is not None:
                    yield Problem(
                        key, f"has no effect without {_DEPTH}. Give that, or remove this."
                    )
            return
        if (start := values.get("initial_conditions.redshift", depth)) < depth:
            yield Problem(
                _DEPTH,
                f"z = {depth:.12g} is before the run starts, at z = {start:.12g}. "
                "Lower it, or raise initial_conditions.redshift.",
            )
        if (source := max(values.get("lightcone.source_redshifts") or [0])) > depth:
            yield Problem(
                "lightcone.source_redshifts",
                f"z = {source:.12g} lies behind the cone's end, at z = {depth:.12g}, so κ would "
                f"lack some of its lenses. Lower it, or raise {_DEPTH}.",
            )
        if last := min(values.get("output.redshifts") or [0]):
            yield Problem(
                "output.redshifts",
                f"ends the run at z = {last:.12g}, and the light cone needs it up to today. Add 0.",
            )
