"""The figure that a finished run leaves beside its store."""

from typing import Any

from dasknu.analysis.runs import open_run
from dasknu.analysis.style import sheet
from dasknu.products.fields.figures import draw_slices, with_fields
from dasknu.products.power.figures import draw_spectra
from dasknu.store.folder import Folder

_SUMMARY_SPECTRA = {"left": 0.09, "right": 0.98, "bottom": 0.11, "top": 0.93, "wspace": 0.26}
_SUMMARY_SPECTRA["hspace"] = 0.05
_SUMMARY_SLICES = {"left": 0.08, "right": 0.92, "bottom": 0.14, "top": 0.91, "wspace": 0.2}
"""The margins of the summary, which every run waits for."""


def summarise(store: Folder) -> str:
    """Write the spectra and the last slices beside the store, and return where."""
    run, name = open_run(store.location), f"{store.name}.png"
    snapshots = with_fields(run)[-1:]
    with sheet(store.parent, name, (7.4, 6.9 if snapshots else 3.9), is_fitted=False) as figure:
        parts: Any = figure.subfigures(2, 1, height_ratios=[3.9, 3]) if snapshots else [figure]
        draw_spectra(parts[0], run, **_SUMMARY_SPECTRA)
        if snapshots:
            draw_slices(parts[1], snapshots, run.attrs["config"]["box_size"], **_SUMMARY_SLICES)
    return f"{store.parent}/{name}"
