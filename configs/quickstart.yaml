# A small first run: 64³ particles and a fluid of 0.3 eV neutrinos, from z = 49 to today.
#
#   dasknu simulate quickstart.yaml
#   dasknu simulate quickstart.yaml --set cosmology.sum_m_nu=0 --output runs/massless.zarr
#
# Only cosmology, box_size and matter.particles are required. docs/config.md lists every key.

cosmology:
  h: 0.7                  # or H0: 70
  Omega_b: 0.05           # or omega_b, which is Omega_b h²
  Omega_m: 0.3            # baryons + cold dark matter + massive neutrinos; or Omega_cdm
  A_s: 2.3e-9             # or sigma8
  n_s: 1.0
  sum_m_nu: 0.3           # eV, three equal masses; 0 is massless; or m_nu: [0, 0.009, 0.05]
  # ordering: normal      # or inverted: share that sum by the measured mass splittings

box_size: 256             # Mpc/h, or with a unit: 1 Gpc/h, 366 Mpc

initial_conditions:
  redshift: 49
  seed: 1                 # the same large scales at every resolution
  # fixed_amplitude: false  # by default only the phases are random, which cuts the sample variance

matter:
  particles: 64           # per side; gravity.mesh and neutrinos.grid follow it

neutrinos:
  method: fluid           # or linear_grid, linear_response, particles, hybrid

output:
  path: runs/quickstart.zarr
  redshifts: [49, 1, 0]   # hit exactly; the lowest ends the run
  fields: true            # density grids at each redshift, besides the power spectra
  particles: false
