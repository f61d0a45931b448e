# Lensing maps: a light cone to z = 1 through 128³ particles and 0.3 eV neutrinos.
#
#   dasknu simulate lightcone.yaml --massless-twin
#   dasknu plot runs/lightcone.zarr --relative-to runs/lightcone-massless.zarr

cosmology:
  h: 0.7
  Omega_b: 0.05
  Omega_m: 0.3
  A_s: 2.3e-9
  n_s: 1.0
  sum_m_nu: 0.3

box_size: 1024

matter:
  particles: 128

gravity:
  mesh: 256                   # a finer mesh holds C_ell to a higher ell

lightcone:
  max_redshift: 1             # giving it turns the cone on
  nside: 128
  source_redshifts: [0.5, 1]  # maps of convergence and shear for each

output:
  path: runs/lightcone.zarr
  redshifts: [1, 0.5, 0.2, 0] # spectra along the cone, for Limber's integral
  fields: false
