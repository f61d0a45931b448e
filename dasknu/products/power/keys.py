"""The key of the power spectra, whose mesh the other statistics use too."""

from typing import Annotated

from pydantic import Field

from dasknu.parsing.keys import PER_SIDE, Follows, ProductKeys


class PowerKeys(ProductKeys):
    """How the particles' spectra are measured."""

    section = "spectra"

    mesh: Annotated[int, PER_SIDE, Follows("gravity.mesh")] = Field(
        description="Cells per side of the estimator's mesh, whose Nyquist frequency ends P_cb."
    )
