"""What the user may have meant by an unknown key."""

import re
from collections.abc import Mapping

from dasknu.driver.config.keys import Key
from dasknu.driver.config.problems import closest, listed

# Other codes' names, in lower case and without underscores.
_SYNONYMS = {
    synonym: key
    for key, synonyms in {
        "box_size": "l lbox box boxlen",
        "cosmology.h": "hubble hubbleparam",
        "cosmology.Omega_m": "omega0 om om0 omegamatter",
        "cosmology.Omega_b": "ob ob0 omegabaryon",
        "cosmology.omega_b": "ombh2 omegabh2",
        "cosmology.omega_cdm": "omch2 omegach2 omegacdmh2",
        "cosmology.m_nu": "mncdm masses",
        "cosmology.T_nu": "tncdm temperatures",
        "cosmology.deg_nu": "degncdm degeneracy degeneracies",
        "cosmology.sum_m_nu": "mnu neutrinomass",
        "cosmology.w0": "w w0fld",
        "cosmology.wa": "wafld",
        "initial_conditions.redshift": "z zini zinit zstart",
        "matter.particles": "n npart nparticles",
        "gravity.mesh": "nmesh pmgrid",
    }.items()
    for synonym in synonyms.split()
}


def suggest(section: str, name: str, table: Mapping[str, Key]) -> tuple[str, str | None]:
    """Advice on the unknown key `name` in `section`, and the dotted key probably meant."""
    if re.search(r"[:=]", name):
        return "Write `key: value`, with a space after the colon.", None
    prefix = f"{section}." if section else ""
    here = list(
        dict.fromkeys(k.removeprefix(prefix).split(".")[0] for k in table if k.startswith(prefix))
    )
    everything = [*table, *(key.section for key in table.values() if key.section)]
    leaves = {key: key.rpartition(".")[2] for key in everything}
    if name in table and "." in name:
        return f"Write `{table[name].leaf}:` indented under `{table[name].section}:`.", name
    meant = [key for key, leaf in leaves.items() if leaf == name]
    if not meant and (synonym := _SYNONYMS.get(name.lower().replace("_", ""))):
        meant = [synonym]
    if not meant and (near := closest(name, here, 0.7)):
        meant = [prefix + near]
    if not meant and (near := closest(name, leaves.values(), 0.8)):
        meant = [key for key, leaf in leaves.items() if leaf == near]
    if not meant:
        advice = f"The keys here are {listed(here, 'and')}."
        if section == "cosmology":
            advice += " Parameters for CLASS go under class_parameters."
        return advice, None
    home = meant[0].rpartition(".")[0]
    if home == section:
        return f"Did you mean {leaves[meant[0]]}?", meant[0]
    where = f"indented under `{home}:`" if home else "at the top level, not indented"
    advice = f"Did you mean {listed(meant)}?"
    return (f"{advice} It belongs {where}." if len(meant) == 1 else advice), meant[0]
