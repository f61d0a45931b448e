# The size of the paper's run C: 600³ particles, mesh cells and fluid cells. It fits 24 GiB.

cosmology:
  h: 0.7
  Omega_b: 0.05
  Omega_m: 0.3
  A_s: 2.3e-9
  n_s: 1.0
  sum_m_nu: 0.3

box_size: 512

matter:
  particles: 600

output:
  redshifts: [0]
