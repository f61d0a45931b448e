"""What the user may have meant by an unknown key."""

import re
from collections.abc import Iterable, Mapping

from dasknu.config.other_names import is_another_symbol, remark_on, synonym_of
from dasknu.parsing.keys import Key
from dasknu.parsing.problems import closest, listed


def misspelt(name: str, leaves: Iterable[str], cutoff: float) -> str | None:
    """The leaf that `name` may be a misspelling of, and not another quantity beside."""
    return closest(name, (leaf for leaf in leaves if not is_another_symbol(name, leaf)), cutoff)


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
    if not meant and (remark := remark_on(name)):
        return remark.text, None
    if not meant and (synonym := synonym_of(name)):
        if synonym not in table:
            return f"Did you mean {synonym}? It belongs under `class_parameters:`.", None
        meant = [synonym]
    if not meant and (near := misspelt(name, here, 0.7)):
        meant = [prefix + near]
    if not meant and (near := misspelt(name, leaves.values(), 0.8)):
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
