"""What a run measures and writes at each of its redshifts."""

from dasknu.driver.outputs.fields import Fields
from dasknu.driver.outputs.output import Output
from dasknu.driver.outputs.particles import Particles
from dasknu.driver.outputs.spectra import Spectra

OUTPUTS: tuple[type[Output], ...] = (Spectra, Fields, Particles)
"""In the order in which they are measured."""
