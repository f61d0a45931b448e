"""Write the seconds of PySCo's median step (FFT solver, CIC, two threads) to a file.

Usage: pysco_step.py PARTICLES_PER_SIDE FILE. It needs pysco-nbody, and not dasknu.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pysco

STEPS = 9


def main(n, result):
    folder, times = result.parent, []
    # The cost of an early step does not depend on the spectrum's exact shape.
    k = np.geomspace(1e-4, 100, 400)
    np.savetxt(folder / "power.dat", np.c_[k, 2.5e6 * k / (1 + (k / 0.025) ** 1.7) ** 2])
    integration = sys.modules["integration"]
    untimed = integration.integrate

    def timed(*args):
        start = time.perf_counter()
        state = untimed(*args)
        times.append(time.perf_counter() - start)
        if len(times) == STEPS:
            result.write_text(str(np.median(times)))
            sys.exit()
        return state

    integration.integrate = timed
    cosmology = {"H0": 70, "Om_m": 0.3, "T_cmb": 2.7255, "N_eff": 3.044, "w0": -1.0, "wa": 0.0}
    box = {"theory": "newton", "boxlen": 512, "npart": n**3, "ncoarse": n.bit_length() - 1}
    start = {"z_start": 49, "seed": 1, "initial_conditions": "1LPT", "position_ICS": "center"}
    start |= {"fixed_ICS": True, "paired_ICS": False, "dealiased_ICS": False}
    files = {"power_spectrum_file": str(folder / "power.dat"), "base": str(folder), "z_out": "[0]"}
    files |= {"output_snapshot_format": "HDF5", "save_power_spectrum": "no", "verbose": 0}
    force = {"linear_newton_solver": "fft", "mass_scheme": "CIC", "gradient_stencil_order": 5}
    force |= {"Npre": 2, "Npost": 1, "epsrel": 0.01, "nthreads": 2}
    steps = {"integrator": "leapfrog", "n_reorder": 50}
    steps |= {"Courant_factor": 1.0, "max_aexp_stepping": 10}
    pysco.run(cosmology | box | start | files | force | steps)


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]))
