"""What a store holds of the power spectra."""

from dasknu.store.variables import REDSHIFT, Variable


def _spectrum(long_name: str) -> Variable:
    return Variable(("redshift", "k"), "f8", "(Mpc/h)^3", long_name)


POWER = {
    "redshift": REDSHIFT,
    "k": Variable(("k",), "f8", "h/Mpc", "mean wavenumber of the shell's modes"),
    "modes": Variable(("k",), "i8", "1", "modes in the shell, with k and -k counted apart"),
    "P_cb": _spectrum("power of cold dark matter and baryons"),
    "P_nu": _spectrum("power of massive neutrinos"),
    "P_cb_nu": _spectrum("cross power of cold matter and massive neutrinos"),
    "P_nu_noise": _spectrum(
        "shot noise of the neutrino particles, which P_nu is free of; else NaN"
    ),
    "P_nu_scatter": _spectrum(
        "standard deviation of P_nu from the neutrino particles' noise, as measured; else NaN"
    ),
    "P_total": _spectrum("power of all matter"),
    "P_cb_linear": _spectrum("linear power of cold dark matter and baryons"),
    "P_nu_linear": _spectrum("linear power of massive neutrinos"),
    "P_total_linear": _spectrum("linear power of all matter"),
    "k_trusted_cb": Variable(
        ("redshift",), "f8", "h/Mpc", "up to where P_cb holds to 5% of a converged run"
    ),
    "k_precise_cb": Variable(
        ("redshift",), "f8", "h/Mpc", "up to where P_cb holds to 2% of a converged run"
    ),
    "k_trusted_nu": Variable(
        ("redshift",), "f8", "h/Mpc", "up to where P_nu holds to 5% of a converged run"
    ),
}
