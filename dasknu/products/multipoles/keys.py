"""The key that turns the multipoles on."""

from pydantic import Field

from dasknu.parsing.keys import ProductKeys


class MultipoleKeys(ProductKeys):
    section = "spectra"

    multipoles: bool = Field(
        False,
        description="Measure cold matter's multipoles in redshift space, along z. See "
        "[Multipoles and bispectra](clustering.md).",
    )
