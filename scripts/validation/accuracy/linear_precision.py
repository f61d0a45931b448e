"""Print how far the default linear tables are from CLASS at a much higher precision.

The reference solves the full hierarchy at each wavenumber shown, with nothing interpolated in k
and no free-streaming integral. Its cost grows with the largest k, and as the mass falls.
"""

import argparse
from dataclasses import replace

import numpy as np

from dasknu.physics.linear import Precision, compute_linear, tables
from dasknu.physics.linear.boltzmann import parameters
from dasknu.physics.linear.boltzmann.batches import solve
from dasknu.physics.linear.boltzmann.solved import ModeSet, Solved
from dasknu.physics.universe.cosmology import Cosmology

TIGHT = (
    ("l_max_g", 30),
    ("l_max_pol_g", 25),
    ("l_max_ur", 50),
    ("ur_fluid_trigger_tau_over_tau_k", 100),
    ("radiation_streaming_trigger_tau_over_tau_k", 240),
    ("perturbations_sampling_stepsize", 0.01),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masses", type=float, nargs="+", default=[0.1] * 3, help="eV")
    wavenumbers = [0.007, 0.02, 0.047, 0.11, 0.23, 0.6, 1.4, 4.0]
    parser.add_argument("--k", type=float, nargs="+", default=wavenumbers, help="h/Mpc")
    parser.add_argument("--a", type=float, nargs="+", default=[0.02, 0.1, 1.0])
    parser.add_argument("--momentum-bins", type=int, default=120)
    parser.add_argument("--l-max", type=int, default=150)
    options = parser.parse_args()
    k, times = np.sort(options.k), np.sort(options.a)

    cosmology = Cosmology(
        h=0.7, Omega_b=0.05, Omega_m=0.3, A_s=2.3e-9, n_s=1.0, masses=tuple(options.masses)
    )
    if not cosmology.species:
        parser.error("give at least one massive neutrino")
    linear = compute_linear(cosmology, k[0], k[-1], times[0])
    background, count = linear.background, len(cosmology.species)

    precision = Precision(options.momentum_bins, options.l_max, q_max=22.0)
    given = parameters.for_hierarchy_modes(replace(cosmology, class_parameters=TIGHT), precision)
    size = count * precision.momentum_bins * precision.l_max
    reference = Solved(ModeSet(given, k * cosmology.h, count, size), np.log(times))
    solve([reference], np.log(times))
    fields = reference.fields
    cold = tables.cold_density(background, fields)

    print(f"Errors in per cent, against {options.momentum_bins} bins and l_max = {options.l_max}.")
    print("That of σ/δ is relative to δP/δρ, to which it adds in the sound speed.")
    for s, species in enumerate(background.species):
        print(f"\n{species.count:g} × {species.mass} eV")
        headings = ("a", "k", "δ_cb", "δ_ν", "θ_ν", "δP/δρ", "σ/δ")
        print("".join(f"{heading:>9}" for heading in headings))
        moments = tables.moments(background, fields, s, np.log(times), cosmology.h)
        for row, a in enumerate(times):
            delta, theta, pressure, stress = moments[:, row]
            ours = [linear.delta_cb(a), linear.delta_nu(a, s), linear.theta_nu(a, s)]
            ours += linear.closure_ratios(a, s)
            found = np.array([np.interp(np.log(k), np.log(linear.k), x) for x in ours])
            exact = np.array([cold[row], delta, theta, pressure / delta, stress / delta])
            errors = 100 * (found - exact) / exact[[0, 1, 2, 3, 3]]
            for wavenumber, line in zip(k, errors.T, strict=True):
                print(f"{a:9g}{wavenumber:9g}" + "".join(f"{error:9.3f}" for error in line))


if __name__ == "__main__":
    main()
