"""The parameters of a flat universe with massive neutrinos and w0-wa dark energy."""

import math
import re
from collections import Counter
from dataclasses import dataclass

from dasknu.errors import InputError

# eV. Anything lighter is still relativistic today (the mean momentum is 5e-4 eV), and its mass
# changes the matter spectrum by less than 1e-4.
MASSLESS_BELOW = 1e-4


@dataclass(frozen=True)
class Species:
    """`count` neutrinos of one `mass` (eV)."""

    mass: float
    count: int


@dataclass(frozen=True)
class Cosmology:
    """What defines the universe.

    Give one of `Omega_m` (baryons, cold dark matter and massive neutrinos) and `Omega_cdm`, and
    one of `A_s` and `sigma8` (of total matter today). `masses` holds one mass in eV per neutrino.
    `T_cmb` is in kelvin. `class_parameters` are further (name, value) pairs for CLASS.
    """

    h: float
    Omega_b: float
    n_s: float
    masses: tuple[float, ...] = ()
    Omega_m: float | None = None
    Omega_cdm: float | None = None
    A_s: float | None = None
    sigma8: float | None = None
    N_eff: float = 3.044
    T_cmb: float = 2.7255
    w0: float = -1.0
    wa: float = 0.0
    class_parameters: tuple[tuple[str, str | float | int], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "masses", tuple(float(mass) for mass in self.masses))
        object.__setattr__(self, "class_parameters", tuple(map(tuple, self.class_parameters)))
        for first, second in (("Omega_m", "Omega_cdm"), ("A_s", "sigma8")):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise InputError(f"Give exactly one of {first} and {second}.")
        for name in ("h", "Omega_b", "Omega_m", "Omega_cdm", "A_s", "sigma8", "T_cmb"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive and finite, not {value}.")
        for name in ("n_s", "N_eff", "w0", "wa"):
            if not math.isfinite(getattr(self, name)):
                raise InputError(f"{name} must be finite, not {getattr(self, name)}.")
        if not all(0 <= mass < math.inf for mass in self.masses):
            raise InputError(f"Neutrino masses must be finite and not negative: {self.masses}.")
        if self.N_eff < 0 or (self.N_eff == 0 and self.species):
            raise InputError(f"N_eff = {self.N_eff} leaves no room for the neutrinos.")
        for name, count in Counter(name for name, _ in self.class_parameters).items():
            reason = "it is given twice" if count > 1 else refused_class_parameter(name)
            if reason:
                raise InputError(f"class_parameters cannot hold {name}: {reason}.")

    @property
    def species(self) -> tuple[Species, ...]:
        """The massive neutrinos, lightest first, with equal masses merged."""
        counts = Counter(mass for mass in self.masses if mass >= MASSLESS_BELOW)
        return tuple(Species(mass, count) for mass, count in sorted(counts.items()))


# Regular expressions for whole names, with underscores for the spaces of CLASS's old spellings.
_REFUSED = {
    r"h|H0|100\*theta_s|theta_s_100": "set cosmology.h instead",
    r"[Oo]mega_b": "set cosmology.Omega_b instead",
    r"[Oo]mega_(m|cdm)": "set cosmology.Omega_m or cosmology.Omega_cdm instead",
    r"A_s|ln_A_s_1e10|ln10\^\{10\}A_s|sigma8|S8": "set cosmology.A_s or cosmology.sigma8 instead",
    r"n_s": "set cosmology.n_s instead",
    r"T_cmb|[Oo]mega_g": "set cosmology.T_cmb instead",
    r"N_eff|Neff|[Oo]mega_ur": "set cosmology.N_eff instead",
    r"(N|m|deg|[Oo]mega)_ncdm": "set the neutrino masses in the cosmology instead",
    r"w[0a]_fld|Omega_(Lambda|fld)": "dark energy follows from flatness, cosmology.w0 and wa",
    r"l_max_ncdm|ncdm_(N_momentum_bins|maximum_q|quadrature_strategy|fluid_.*)|Maximum_q"
    r"|Quadrature_strategy|Number_of_momentum_bins|tol_ncdm(_synchronous|_newtonian|_bg)?": (
        "dasknu sets the neutrinos' precision itself"
    ),
    r"output|modes|gauge|[Nn]body_gauge_transfer_functions|.*_in_current_gauge|z_pk|z_max_pk"
    r"|extra_metric_transfer_functions|k_output_values|(primordial_)?P_k_max_.*|k_min_tau0"
    r"|k_(scalar_.*|step_.*|per_decade_for_.*|bao_.*)": (
        "dasknu chooses CLASS's output, gauge and wavenumbers itself"
    ),
    r"root|overwrite_root|base_path|write_.*|.*_verbose|headers|format": (
        "dasknu lets CLASS write no files and no messages"
    ),
    r"non_linear|lensing|l_max_(scalars|lss|vectors|tensors)": (
        "dasknu uses only CLASS's linear transfer functions"
    ),
    r"Omega_k": "dasknu simulates only flat universes",
    r".*dcdm.*|DM_(annihilation|decay)_.*|PBH_.*": (
        "dasknu cannot simulate decaying or annihilating dark matter"
    ),
    r"(.*_)?id[mr](_.*)?|.*_dark|N_dg|Gamma_0_nadm": (
        "dasknu cannot simulate interacting dark matter or dark radiation"
    ),
    r"(.*_)?scf(_.*)?|Omega_EDE|fluid_equation_of_state": (
        "dasknu simulates only w0-wa dark energy, with no scalar field"
    ),
    r"cs2_fld": "dasknu cannot simulate dark energy that clusters",
    r"ic|special_iso|.*_(bi|cdi|nid|niv)(_.*)?": "dasknu cannot simulate isocurvature modes",
    r"ksi_ncdm|use_ncdm_psd_files|ncdm_psd_.*": (
        "dasknu's neutrinos have a Fermi-Dirac distribution with no chemical potential"
    ),
    r"Pk_ini_type|P_k_ini_type|command|custom\d+": (
        "the primordial spectrum is set by A_s, n_s, alpha_s and k_pivot"
    ),
}


def refused_class_parameter(name: str) -> str | None:
    """Why `name` may not be passed on to CLASS, or None if it may."""
    spelling = name.strip().replace(" ", "_")
    for pattern, reason in _REFUSED.items():
        if re.fullmatch(pattern, spelling):
            return reason
    return None
