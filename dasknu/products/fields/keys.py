"""The key that turns the grids on."""

from pydantic import Field

from dasknu.parsing.keys import ProductKeys


class FieldKeys(ProductKeys):
    section = "output"

    fields: bool = Field(True, description="Write the grids at each output.")
