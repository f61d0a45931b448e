# A suite: the suppression of the matter spectrum against the neutrino mass, with error bars.
#
#   dasknu suite masses.yaml
#   dasknu plot runs/masses
#
# docs/suites.md lists a suite's keys.

base:                     # a config, or the name of its file
  cosmology: {h: 0.7, Omega_b: 0.05, Omega_m: 0.3, A_s: 2.3e-9, n_s: 1.0, sum_m_nu: 0.3}
  box_size: 256
  matter: {particles: 64}
  output: {redshifts: [1, 0], fields: false}

path: runs/masses         # holds 0000.zarr, 0001.zarr, … and summary.zarr

grid:                     # every combination; the last key varies fastest
  cosmology.sum_m_nu: [0.15, 0.3, 0.6]

seeds: 4                  # 1 to 4; or [7, 11], or 101..200
massless_twin: true       # one for each seed, which the three masses share
