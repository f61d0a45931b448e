"""A 3 + 1 sterile model in the linear limit, with every method, against a direct CLASS run."""

import argparse
import tempfile

import numpy as np
from classy import Class

import dasknu

METHODS = "fluid", "linear_grid", "linear_response", "particles", "hybrid"
COMMON = {"h": 0.68, "omega_b": 0.0224, "omega_cdm": 0.12, "A_s": 2.1e-13, "n_s": 0.965}
ACTIVE = 0.71611


def class_spectra(mass: float, temperature: float, N_eff: float, k: np.ndarray) -> np.ndarray:
    """Today's P_cb and P_nu in (Mpc/h)³, at `k` in h/Mpc, from the full hierarchy."""
    direct = Class()
    direct.set(
        COMMON
        | {"N_ncdm": 2, "m_ncdm": f"0.02,{mass}", "deg_ncdm": "3,1", "Neff": N_eff}
        | {"T_ncdm": f"{ACTIVE},{temperature}", "output": "mPk,dTk", "P_k_max_h/Mpc": 2 * k.max()}
        | {"ncdm_fluid_approximation": 3, "tol_ncdm_synchronous": 1e-6, "l_max_ncdm": 40}
        | {"k_per_decade_for_pk": 20, "evolver": 0}
    )
    direct.compute()
    h, transfer, today = direct.h(), direct.get_transfer(0), direct.get_background()

    def contrast(*names: str) -> np.ndarray:
        weights = [today[f"(.)rho_{name}"][-1] for name in names]
        mean = np.average([transfer[f"d_{name}"] for name in names], axis=0, weights=weights)
        return np.interp(k, transfer["k (h/Mpc)"], mean)

    cold = np.array([direct.pk_cb_lin(each * h, 0) * h**3 for each in k])
    return np.array([cold, cold * (contrast("ncdm[0]", "ncdm[1]") / contrast("b", "cdm")) ** 2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mass", type=float, default=1.0, help="of the sterile neutrino, eV")
    parser.add_argument("--temperature", type=float, default=ACTIVE, help="over T_cmb")
    parser.add_argument("--particles", type=int, default=48, help="per side")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--neutrino-particles", type=int, default=64, help="per side")
    options = parser.parse_args()
    N_eff, box = 3.044 + 1.0132 * (options.temperature / ACTIVE) ** 4, 128
    species = {"m_nu": [0.02, options.mass], "deg_nu": [3, 1], "N_eff": N_eff}
    species["T_nu"] = [ACTIVE, options.temperature]
    # The first shell's modes: 6, 12 and 8 of three lengths.
    k = 2 * np.pi / box * np.sqrt([1, 2, 3])
    expected = class_spectra(options.mass, options.temperature, N_eff, k) @ [6, 12, 8] / 26
    print("| Method | P_cb | P_ν | Noise in P_ν |\n|---|---|---|---|")
    for method in options.methods:
        neutrinos = {"method": method, "grid": 2 * options.particles // 3}
        if method in ("particles", "hybrid"):
            neutrinos["particles"] = options.neutrino_particles
        with tempfile.TemporaryDirectory() as folder:
            config = {
                "cosmology": COMMON | species,
                "box_size": box,
                "matter": {"particles": options.particles},
                "neutrinos": neutrinos,
                "output": {"path": f"{folder}/run.zarr", "fields": False, "summary": False},
                "execution": {"dashboard": False},
            }
            shell = dasknu.simulate(config)["power"].to_dataset().isel(redshift=0, k=0)
        rows = {f"`{method}`": (shell.P_cb, shell.P_nu, shell.P_nu_noise.fillna(0))}
        if method == options.methods[0]:
            rows = {"Linear theory": (shell.P_cb_linear, shell.P_nu_linear, 0)} | rows
        for name, spectra in rows.items():
            print(
                "| {} | {:.4f} | {:.4f} | {:.3f} |".format(
                    name, *np.array(spectra) / expected[[0, 1, 1]]
                ),
                flush=True,
            )


if __name__ == "__main__":
    main()
