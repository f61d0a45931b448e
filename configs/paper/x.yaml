# The paper's run X: the hybrid code's massless reference, 512³ in 512 Mpc/h.
# That code has short-range forces. What the paper does not state is left at dasknu's default.

cosmology:
  h: 0.7
  Omega_b: 0.05
  Omega_m: 0.3
  A_s: 2.3e-9
  n_s: 1.0
  sum_m_nu: 0
  class_parameters: {tau_reio: 0.097765}

box_size: 512
initial_conditions: {redshift: 49}
matter: {particles: 512}
gravity: {method: p3m}
output: {path: runs/paper/x.zarr, redshifts: [49, 3, 1, 0.5, 0]}
