"""The key that turns the particles on."""

from pydantic import Field

from dasknu.parsing.keys import ProductKeys


class ParticleKeys(ProductKeys):
    section = "output"

    particles: bool = Field(False, description="Write the particles at each output.")
