"""A CLASS .ini file as the keys of the `cosmology` section."""

import logging
import math
import re
from pathlib import Path
from typing import Any

from dasknu.driver.config.problems import ConfigError, Problem
from dasknu.driver.config.text import read_text
from dasknu.physics.cosmology import refused_class_parameter

logger = logging.getLogger(__name__)

_SAME = ("h", "H0", "Omega_b", "omega_b", "Omega_cdm", "omega_cdm", "Omega_m", "omega_m")
_SAME_TOO = ("A_s", "sigma8", "n_s", "T_cmb")

# CLASS's own values for what a file leaves out, by the keys that would give it.
_DEFAULTS = {
    ("h", "H0"): 0.67810,
    ("omega_b", "Omega_b"): 0.02238280,
    ("omega_cdm", "Omega_cdm", "Omega_m", "omega_m"): 0.1201075,
    ("A_s", "sigma8"): 2.100549e-9,
    ("n_s",): 0.9660499,
}

# What CLASS is to compute and write, and how finely: none of it changes the universe.
_SKIPPED = (
    r"output|modes|gauge|lensing|non_linear|l_max_.*|z_pk|z_max_pk|(primordial_)?P_k_max_.*|root"
    r"|overwrite_root|base_path|write_.*|.*_verbose|headers|format|r|n_t|alpha_t|tensor_method"
    r"|k_(output_values|min_tau0|scalar_.*|step_.*|per_decade_for_.*|bao_.*)|.*_transfer_functions"
    r"|.*_in_current_gauge|Quadrature_strategy|Maximum_q|Number_of_momentum_bins|tol_ncdm.*"
    r"|ncdm_(N_momentum_bins|maximum_q|quadrature_strategy|fluid_.*)|lcmb_.*|A_L|hmcode_.*|halofit_.*"
    r"|temperature_contributions|early_late_isw_redshift|number_count_contributions|selection.*"
    r"|non_diagonal|dNdz_.*|accurate_lensing|delta_l_max|want_lcmb_full_limber|feedback_model"
)

# Refused keys, with the values at which they switch their physics off.
_OFF: dict[str, Any] = {
    r"ic": "ad",
    r"Pk_ini_type|P_k_ini_type": "analytic_Pk",
    r"fluid_equation_of_state": "CLP",
    r"cs2_fld": 1.0,
    r"[Oo]mega_(k|scf|EDE|dcdmdr|ini_dcdm|idm.*|idr)|Gamma_dcdm|ksi_ncdm|use_ncdm_psd_files"
    r"|DM_(annihilation_efficiency|decay_fraction)|PBH_.*_fraction|(f|N|xi)_id[mr].*": 0.0,
}

_T_MASSIVE, _T_INSTANT, _T_CMB = 0.71611, (4 / 11) ** (1 / 3), 2.7255
_MASS_PER_DENSITY = 93.14
"""m/(Ω h²) in eV, at those temperatures."""


class _File:
    """Its entries, from which each key is taken once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, str] = {}
        self._lines: dict[str, int] = {}
        # As for CLASS, a line without = is a comment.
        for number, line in enumerate(read_text(path).split("\n"), 1):
            key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
            key = re.sub(r"\s+", "_", key.strip("'\""))
            if equals and value and re.match(r"\w", key):
                self._lines[key] = number
                if key in self.entries:
                    raise self.refusal(key, "is given twice. Keep one.")
                self.entries[key] = value.replace("−", "-")
        if not self.entries:
            raise self.refusal("", "holds no `key = value` lines.")

    def refusal(self, key: str, message: str) -> ConfigError:
        line = f", line {self._lines[key]}" if key in self._lines else ""
        return ConfigError([Problem(key, message, f"{self.path}{line}")])

    def numbers(self, key: str, count: int = 1, default: Any = None) -> Any:
        """The list of `count` numbers, or else of `default`."""
        if key not in self.entries:
            return [default] * count
        text = self.entries.pop(key)
        try:
            numbers = [float(re.sub("[dD]", "e", word)) for word in text.split(",")]
        except ValueError:
            numbers = []
        if len(numbers) != count or not all(abs(each) < 1e30 for each in numbers):
            wanted = (
                f"{count} numbers between commas" if count > 1 else "a number with a decimal point"
            )
            raise self.refusal(key, f"must be {wanted}, not {text[:60]!r}.")
        return numbers


def read_class_ini(path: Path) -> dict[str, Any]:
    """Raises `ConfigError` for what is malformed, and for physics that dasknu cannot simulate."""
    file = _File(path)
    keys = {key: file.numbers(key)[0] for key in _SAME + _SAME_TOO if key in file.entries}
    for name in {"ln10^{10}A_s", "ln_A_s_1e10"} & file.entries.keys():
        if "A_s" in keys:
            raise file.refusal(name, "conflicts with A_s. Keep one.")
        keys["A_s"] = 1e-10 * math.exp(min(file.numbers(name)[0], 100))
    missing = {names[0]: value for names, value in _DEFAULTS.items() if not keys.keys() & names}
    keys |= missing
    passed: dict[str, Any] = {}
    keys |= _dark_energy(file) | _neutrinos(file, keys, passed)
    skipped = [key for key in file.entries if re.fullmatch(_SKIPPED, key)]
    for key, value in file.entries.items():
        if key in skipped or _is_off(key, value):
            continue
        if reason := refused_class_parameter(key):
            raise file.refusal(key, f"cannot be used: {reason}.")
        passed[key] = value
    if skipped:
        logger.warning(
            "%s: skipped CLASS's output and precision keys %s.", path, ", ".join(skipped)
        )
    if missing:
        logger.warning("%s: took CLASS's defaults for %s.", path, ", ".join(missing))
    return keys | {"class_parameters": passed}


def _is_off(key: str, value: str) -> bool:
    for pattern, off in _OFF.items():
        if re.fullmatch(pattern, key):
            try:
                return all(type(off)(word.strip()) == off for word in value.split(","))
            except ValueError:
                return False
    return False


def _dark_energy(file: _File) -> dict[str, float]:
    (w0,), (wa,) = file.numbers("w0_fld", 1, -1.0), file.numbers("wa_fld", 1, 0.0)
    shares = {name: file.numbers(name)[0] for name in ("Omega_Lambda", "Omega_fld")}
    for name, share in shares.items():
        if share:
            raise file.refusal(
                name, "must be 0 or absent: flatness sets the dark energy's density."
            )
    if (w0, wa) != (-1, 0) and shares["Omega_Lambda"] is None:
        message = (
            "is ignored by CLASS unless the file says Omega_Lambda = 0. Add that, or remove it."
        )
        raise file.refusal("w0_fld" if w0 != -1 else "wa_fld", message)
    return {"w0": w0, "wa": wa}


def _neutrinos(file: _File, keys: dict[str, float], passed: dict[str, Any]) -> dict[str, Any]:
    """The masses and N_eff. A temperature of the file's own goes into `passed`."""
    (count,) = file.numbers("N_ncdm", 1, 0)
    name = next((each for each in ("N_ur", "N_eff") if each in file.entries), "N_ur")
    (massless,) = file.numbers(name, 1, 3.044)
    if count not in (0, 1, 2, 3):
        raise file.refusal("N_ncdm", "must be 0, 1, 2 or 3.")
    if not (count := int(count)):
        for key in [key for key in file.entries if re.fullmatch(r"(m|T|deg|[Oo]mega)_ncdm", key)]:
            raise file.refusal(
                key, "is ignored by CLASS while N_ncdm is 0. Set that, or remove it."
            )
        return {"sum_m_nu": 0, "N_eff": massless}

    copies = file.numbers("deg_ncdm", count, 1)
    if any(each not in (1, 2, 3) for each in copies) or sum(copies) > 3:
        raise file.refusal("deg_ncdm", "must count whole neutrinos, and at most three in all.")
    temperature, *others = file.numbers("T_ncdm", count, _T_MASSIVE)
    if not 0.01 < temperature < 10 or any(each != temperature for each in others):
        raise file.refusal("T_ncdm", "must be one temperature for all species, in units of T_cmb.")
    given = [key for key in ("m_ncdm", "omega_ncdm", "Omega_ncdm") if key in file.entries]
    if len(given) != 1:
        raise file.refusal("N_ncdm", "needs exactly one of m_ncdm, omega_ncdm and Omega_ncdm.")
    masses = file.numbers(given[0], count)
    if given[0] != "m_ncdm":
        h2 = keys.get("h", keys.get("H0", 0) / 100) ** 2 if given[0] == "Omega_ncdm" else 1
        cooling = _T_MASSIVE * _T_CMB / (temperature * max(keys.get("T_cmb", _T_CMB), 1e-3))
        scale = _MASS_PER_DENSITY * h2 * cooling**3
        masses = [scale * density / each for density, each in zip(masses, copies, strict=True)]
    if temperature != _T_MASSIVE:
        passed["T_ncdm"] = temperature
    # Rounded up, so that the massive ones never come out as more than the whole.
    total = (
        math.ceil(1e10 * (massless + sum(copies) * (temperature / _T_INSTANT) ** 4) + 0.5) / 1e10
    )
    listed = [mass for mass, each in zip(masses, copies, strict=True) for _ in range(int(each))]
    return {"m_nu": listed, "N_eff": total}
