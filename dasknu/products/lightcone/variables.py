"""What a store holds of the light cone."""

from dasknu.store.variables import Variable

_SHELL, SOURCE, _PIXEL = "shell", "source_redshift", "pixel"

VARIABLES = {
    "delta_cb": Variable((_SHELL, _PIXEL), "f4", "1", "density contrast of cold matter"),
    "delta_nu": Variable((_SHELL, _PIXEL), "f4", "1", "density contrast of massive neutrinos"),
    "kappa": Variable((SOURCE, _PIXEL), "f4", "1", "convergence, in Born's approximation"),
    "distance_near": Variable((_SHELL,), "f8", "Mpc/h", "comoving distance of the inner edge"),
    "distance_far": Variable((_SHELL,), "f8", "Mpc/h", "comoving distance of the outer edge"),
    "redshift_near": Variable((_SHELL,), "f8", "1", "redshift of the inner edge"),
    "redshift_far": Variable((_SHELL,), "f8", "1", "redshift of the outer edge"),
    SOURCE: Variable((SOURCE,), "f8", "1", "redshift of the lensed sources"),
    "ell_trusted_min": Variable((SOURCE,), "i8", "1", "from where C_ell of kappa holds to 5%"),
    "ell_trusted_max": Variable((SOURCE,), "i8", "1", "up to where C_ell of kappa holds to 5%"),
}


SPECTRA = {
    "ell": Variable(("ell",), "f8", "1", "mean multipole of the band"),
    "C_ell": Variable((SOURCE, "ell"), "f8", "1", "angular power spectrum of kappa"),
}
"""These follow from `kappa`, and only a suite's summary stores them."""
