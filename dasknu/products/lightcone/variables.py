"""What a store holds of the light cone."""

from dasknu.products.haloes.variables import CATALOGUE
from dasknu.store.variables import Variable

_SHELL, SOURCE, _PIXEL = "shell", "source_redshift", "pixel"

VARIABLES = {
    "delta_cb": Variable((_SHELL, _PIXEL), "f4", "1", "density contrast of cold matter"),
    "delta_nu": Variable((_SHELL, _PIXEL), "f4", "1", "density contrast of massive neutrinos"),
    "kappa": Variable((SOURCE, _PIXEL), "f4", "1", "convergence, in Born's approximation"),
    "gamma1": Variable((SOURCE, _PIXEL), "f4", "1", "shear, in the convention of HEALPix's Q"),
    "gamma2": Variable((SOURCE, _PIXEL), "f4", "1", "shear, in the convention of HEALPix's U"),
    "distance_near": Variable((_SHELL,), "f8", "Mpc/h", "comoving distance of the inner edge"),
    "distance_far": Variable((_SHELL,), "f8", "Mpc/h", "comoving distance of the outer edge"),
    "redshift_near": Variable((_SHELL,), "f8", "1", "redshift of the inner edge"),
    "redshift_far": Variable((_SHELL,), "f8", "1", "redshift of the outer edge"),
    SOURCE: Variable((SOURCE,), "f8", "1", "redshift of the lensed sources"),
    "ell_trusted_min": Variable((SOURCE,), "i8", "1", "from where C_ell of kappa holds to 5%"),
    "ell_trusted_max": Variable((SOURCE,), "i8", "1", "up to where C_ell of kappa holds to 5%"),
}

SHEAR = "gamma1", "gamma2"

HALOES = {
    "ra": Variable(("halo",), "f8", "degree", "longitude, from the maps' x axis towards their y"),
    "dec": Variable(("halo",), "f8", "degree", "latitude, towards the maps' z axis"),
    "redshift": Variable(("halo",), "f8", "1", "redshift at which the halo crosses the cone"),
    "redshift_observed": Variable(("halo",), "f8", "1", "redshift with the peculiar velocity"),
    "redshift_found": Variable(("halo",), "f4", "1", "redshift at which its properties were found"),
    "copy": Variable(("halo",), "i4", "1", "copy of the box; 0 is the observer's"),
    **CATALOGUE,
    "position": CATALOGUE["position"]._replace(long_name="comoving, from the observer"),
}

SPECTRA = {
    "ell": Variable(("ell",), "f8", "1", "mean multipole of the band"),
    "C_ell": Variable((SOURCE, "ell"), "f8", "1", "angular power spectrum of kappa"),
}
"""These follow from `kappa`, and only a suite's summary stores them."""
