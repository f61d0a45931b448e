"""What a run measures and writes at each of its redshifts."""

from dasknu.driver.outputs.bispectrum import Bispectrum
from dasknu.driver.outputs.fields import Fields
from dasknu.driver.outputs.haloes import Haloes
from dasknu.driver.outputs.multipoles import Multipoles
from dasknu.driver.outputs.output import Output
from dasknu.driver.outputs.particles import Particles
from dasknu.driver.outputs.spectra import Spectra

OUTPUTS: tuple[type[Output], ...] = (Spectra, Multipoles, Bispectrum, Haloes, Fields, Particles)
"""In the order in which they are measured."""
