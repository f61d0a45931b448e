# Haloes to put galaxies in: 128³ particles by P³M, and 0.3 eV neutrinos. See docs/galaxies.md.
#
#   dasknu simulate galaxies.yaml --massless-twin

cosmology:
  h: 0.7
  Omega_b: 0.05
  Omega_m: 0.3
  A_s: 2.3e-9
  n_s: 1.0
  sum_m_nu: 0.3

box_size: 256

matter:
  particles: 128

gravity:
  method: p3m       # a mesh alone puffs up all but the largest haloes

neutrinos:
  grid: 64

haloes:
  find: true

output:
  path: runs/galaxies.zarr
  redshifts: [0.5]
  fields: false
