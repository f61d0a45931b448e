"""What a store holds of the bispectra."""

from dasknu.store.variables import Variable


def _bispectrum(long_name: str) -> Variable:
    return Variable(("redshift", "triangle"), "f8", "(Mpc/h)^6", long_name)


_SIDES = {1: "first", 2: "second", 3: "third"}

BISPECTRUM = {
    "B_cb": _bispectrum("bispectrum of cold dark matter and baryons"),
    "B_total": _bispectrum("bispectrum of all matter"),
    "B_cb_tree": _bispectrum("tree-level bispectrum of cold matter, on the same triangles"),
    "B_total_tree": _bispectrum("tree-level bispectrum of all matter, on the same triangles"),
    **{
        f"k{side}": Variable(("triangle",), "f8", "h/Mpc", f"mean length of the {word} side")
        for side, word in _SIDES.items()
    },
    **{
        f"bin{side}": Variable(("triangle",), "i8", "1", f"bin of the {word} side")
        for side, word in _SIDES.items()
    },
    "triangles": Variable(("triangle",), "i8", "1", "closed triangles of modes, sides in order"),
    "k_edges": Variable(("edge",), "f8", "h/Mpc", "edges of the bins"),
}
