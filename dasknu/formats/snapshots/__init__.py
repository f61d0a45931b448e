"""GADGET's snapshots: HDF5, also in SWIFT's dialect, and the binary formats 1 and 2."""

KILOPARSEC_CM, MASS_UNIT_G, KM_CM = 3.085678e21, 1.989e43, 1e5
"""GADGET's usual units: kpc/h, 10¹⁰ M☉/h and km/s."""

HUBBLE = "E(z)"
"""The attribute of an HDF5 header that holds H(z)/H0."""

MASS_UNIT = 1e10
"""M☉/h."""
