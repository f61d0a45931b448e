# A suite: the derivatives and the covariance for a forecast of the neutrino mass.
#
#   dasknu suite forecast.yaml
#   dasknu fisher runs/forecast --redshift 1 0 --volume 10
#
# docs/forecast.md goes through it, and docs/suites.md lists a suite's keys.

base:                     # a config, or the name of its file
  cosmology: {h: 0.67, Omega_b: 0.049, Omega_m: 0.32, sigma8: 0.81, n_s: 0.96, sum_m_nu: 0.06}
  box_size: 400
  initial_conditions:
    fixed_amplitude: false  # fixed amplitudes would remove most of the variance
  matter: {particles: 64}
  gravity: {assignment: tsc}  # the spectra then hold to about twice the k
  neutrinos: {grid: 32}   # such light neutrinos are smooth on smaller scales
  output: {redshifts: [1, 0], fields: false}

path: runs/forecast

derivatives:              # each key's step to either side of the base
  cosmology.sum_m_nu: 0.02
  cosmology.sigma8: 0.015
  cosmology.Omega_m: 0.01
  cosmology.h: 0.02
  cosmology.n_s: 0.02

seeds: 100                # of the base, for the covariance
derivative_seeds: 10      # the first so many of them, for each step
