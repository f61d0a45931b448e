"""The cosmological parameters as figures name them."""

from dasknu.analysis.style import plain
from dasknu.suite.summary.coordinates import units_of_key

_SYMBOLS = {
    "h": "h",
    "H0": "H_0",
    "Omega_b": r"\Omega_\mathrm{b}",
    "Omega_m": r"\Omega_\mathrm{m}",
    "Omega_cdm": r"\Omega_\mathrm{cdm}",
    "omega_b": r"\omega_\mathrm{b}",
    "omega_m": r"\omega_\mathrm{m}",
    "omega_cdm": r"\omega_\mathrm{cdm}",
    "A_s": r"A_\mathrm{s}",
    "sigma8": r"\sigma_8",
    "n_s": r"n_\mathrm{s}",
    "sum_m_nu": r"\Sigma m_\nu",
    "m_nu": r"m_\nu",
    "N_eff": r"N_\mathrm{eff}",
    "T_cmb": r"T_\mathrm{cmb}",
    "w0": "w_0",
    "wa": "w_a",
}


def symbol_of(key: str, is_divisor: bool = False) -> str:
    """For Matplotlib, with its unit, or one over that."""
    name, units = key.removeprefix("cosmology."), units_of_key(key)
    symbol = f"${_SYMBOLS[name]}$" if name in _SYMBOLS else plain(key.rpartition(".")[2])
    return symbol if units == "1" else f"{symbol} [{'per ' * is_divisor}{units}]"
