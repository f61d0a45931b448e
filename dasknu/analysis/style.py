"""What all figures share: their look, sized for a journal's page, and their axes of k."""

import io
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from dasknu.analysis.differences import MASSES, differences
from dasknu.store.folder import Folder

Sheets = dict[str, tuple[tuple[float, float], Callable[[Any], None]]]
"""By a figure's name, its size in inches and what draws on it."""

BESIDE: Any = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
"""Puts a legend to the right of its panel."""

_SMALL_TITLE, _PER_INCH = 7.5, 16
"""The points of a title that lists keys, and its characters in an inch."""

_STYLE: Any = {
    "font.family": "serif",
    "mathtext.fontset": "dejavuserif",
    "font.size": 9,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
}


def colours(count: int) -> Any:
    """From early and light to late and dark."""
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.8, count)[::-1])


def plain(words: str) -> str:
    """A user's text, which Matplotlib would read as mathematics between dollars."""
    return words.replace("$", r"\$")


def mass_label(run: xr.DataTree) -> str:
    """For haloes alone, that of their run, or else the name of their snapshot."""
    if not (config := run.attrs.get("config") or run.attrs.get("source_config")):
        return plain(run.attrs["source"].rpartition("/")[2])
    cosmology = config["cosmology"]
    mass = cosmology["sum_m_nu"] or np.sum(
        np.multiply(cosmology["m_nu"] or 0, cosmology.get("deg_nu") or 1)
    )
    ordering = cosmology.get("ordering", "degenerate")
    ending = "" if ordering == "degenerate" else f" ({ordering})"
    return rf"$\Sigma m_\nu = {mass:.3g}$ eV{ending}" if mass else "massless"


def title_ratio(
    figure: Figure, run: xr.DataTree, reference: xr.DataTree, form: str = "{} over {}"
) -> None:
    """The two neutrino masses in `form`, and below them every other key in which the runs differ.

    The figure grows by those lines.
    """
    title = form.format(mass_label(run), mass_label(reference))
    if not (others := [each for each in differences(run, reference) if each.key not in MASSES]):
        figure.suptitle(title)
        return
    # Lines break between the keys, where they can.
    words = (each.in_full().removeprefix("cosmology.").replace(" ", "\u00a0") for each in others)
    lines = textwrap.wrap(f"with {', '.join(words)}", int(_PER_INCH * figure.get_figwidth()))
    figure.suptitle("\n".join([title, *map(plain, lines)]), fontsize=_SMALL_TITLE)
    figure.set_figheight(figure.get_figheight() + 1.2 * _SMALL_TITLE / 72 * len(lines))


def legend(axis: Any, styles: dict[str, str], **options: Any) -> None:
    keys = [Line2D([], [], color="0.3", ls=style, label=name) for name, style in styles.items()]
    axis.legend(handles=axis.get_legend_handles_labels()[0] + keys, fontsize=8, **options)


def over_k(axis: Any, limits: xr.DataArray) -> None:
    """Label k, and shade it beyond the trusted `limits`: darker where no redshift's curve holds."""
    low, high = axis.get_xlim()
    axis.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,)))
    axis.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    for limit, grey in (limits.min(), "0.95"), (limits.max(), "0.88"):
        axis.axvspan(np.clip(float(limit), low, high), high, color=grey, lw=0, zorder=-1)
    axis.set(xlabel=r"$k\ [h/\mathrm{Mpc}]$", xlim=(low, high))


def against_prediction(
    axis: Any, k: Any, measured: Any, predicted: Any, limits: xr.DataArray
) -> None:
    """Both over (`redshift`, k)."""
    redshifts = measured["redshift"].values
    for z, colour in zip(redshifts, colours(len(redshifts)), strict=True):
        axis.semilogx(k, measured.sel(redshift=z), ".-", ms=3, color=colour, label=f"$z = {z:g}$")
        axis.semilogx(k, predicted.sel(redshift=z), color=colour, ls=":")
    over_k(axis, limits)


def mark(axis: Any, k: xr.DataArray, curve: xr.DataArray, limit: float, colour: Any) -> None:
    """A dot where one redshift's curve stops being trusted."""
    if k[0] <= limit <= k[-1]:
        axis.plot(limit, np.interp(np.log(limit), np.log(k), curve), "o", ms=3.5, color=colour)


@contextmanager
def sheet(
    folder: Folder, name: str, size: tuple[float, float], is_fitted: bool = True
) -> Iterator[Figure]:
    """A figure of `size` inches, which is then written to `name`.

    Fitting its panels around their labels takes longer than drawing them.
    """
    with matplotlib.rc_context(_STYLE):
        figure, data = (
            Figure(figsize=size, layout="constrained" if is_fitted else None),
            io.BytesIO(),
        )
        yield figure
        suffix = name.rpartition(".")[2]
        figure.savefig(data, format=suffix, dpi=150 if suffix == "png" else 300)
    folder.write(name, data.getvalue())


def write_sheets(folder: Folder, sheets: Sheets, suffix: str) -> list[str]:
    """Returns where they are."""
    for name, (size, draw) in sheets.items():
        with sheet(folder, f"{name}.{suffix}", size) as figure:
            draw(figure)
    return [f"{folder}/{name}.{suffix}" for name in sheets]
