"""A suite in `dasknu info`."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dasknu.store.folder import Folder
from dasknu.suite.reports.ensembles import (
    Curves,
    Slope,
    column,
    ensembles_of,
    open_summary,
    responses,
    text,
)

_MOST_ROWS = 12
_SHELLS = 4


def describe_suite(summary: Folder) -> str:
    tree = open_summary(summary)
    status, states = tree.attrs["status"], Counter(column(tree, "status", None))
    if status == "running" and not summary.parent.is_locked():
        status += ", but no process holds it: it was killed"
    versions = tree.attrs["versions"]
    rows = [
        ("Suite", str(summary.parent)),
        ("Made by", f"dasknu {versions['dasknu']}, format {tree.attrs['format_version']}"),
        ("Status", status),
        ("Runs", f"{tree.sizes['run']}: " + ", ".join(f"{n} {s}" for s, n in states.most_common())),
    ]
    if times := [each for each in column(tree, "seconds", None) if each is not None]:
        rows.append(
            ("Each took", f"{np.median(times):.3g} s in the median, and {max(times):.3g} s at most")
        )
    rows += [
        ("Varied", f"{key}: {_values(column(tree, key, None))}") for key in tree.attrs["varied"]
    ]
    if tree.children:
        rows.append(("Statistics", ", ".join(tree.children)))
    causes = zip(column(tree, "run", None), column(tree, "error", ""), strict=True)
    rows += [
        ("Failed", line) for line in _few([f"run {n}: {cause}" for n, cause in causes if cause])
    ]
    return "\n".join([*(f"{name:<12}{line}" for name, line in rows), *_spectra(tree)])


def _few(lines: list[str]) -> list[str]:
    return [
        *lines[:_MOST_ROWS],
        *[f"and {len(lines) - _MOST_ROWS} more"] * (len(lines) > _MOST_ROWS),
    ]


def _values(values: list[Any]) -> str:
    distinct = list(dict.fromkeys(values))
    numbers = [each for each in distinct if type(each) in (int, float)]
    if len(numbers) > 6:
        return f"{len(distinct)} values from {text(min(numbers))} to {text(max(numbers))}"
    return ", ".join(_few(list(map(text, distinct))))


def _spectra(tree: xr.DataTree) -> Iterator[str]:
    redshift, ensembles = ensembles_of(tree)
    if not ensembles:
        return
    means = [(e.label, e.power, e.power.mean, e.power.scatter) for e in ensembles]
    yield from _table(
        f"P_total at z = {redshift:g}, in (Mpc/h)³: mean ± scatter of the seeds", means
    )
    ratios = [(e.label, e.suppression) for e in ensembles if e.suppression]
    yield from _ratios("Over the massless twin", ratios)
    found = responses(ensembles)
    for key, response in found.items():
        if isinstance(response, Slope):
            label = f"{text(response.low)} to {text(response.high)}"
            rows = [(label, response, response.change, response.error)]
            yield from _table(
                f"Response to {key}: change of ln P in a linear fit, ± its error", rows
            )
        else:
            title = f"Response to {key}: over the runs with {ensembles[0].label}"
            yield from _ratios(title, [(text(value), ratio) for value, ratio in response.items()])
    if len(ensembles) > 1 and (lacking := [key for key in ensembles[0].keys if key not in found]):
        yield f"\nNo response to {', '.join(lacking)}: too few complete runs have the same k."


def _ratios(title: str, ratios: list[tuple[str, Curves]]) -> Iterator[str]:
    rows = [(label, ratio, ratio.mean, ratio.error) for label, ratio in ratios]
    return _table(f"{title}; mean ± its error", rows)


def _table(title: str, rows: list[tuple[str, Any, np.ndarray, np.ndarray]]) -> Iterator[str]:
    """Each row at a few of its shells, up to where it is trusted, under a line of their k."""
    if rows:
        yield f"\n{title}"
    width, above = max((len(row[0]) for row in rows[:_MOST_ROWS]), default=0) + 2, None
    for label, curves, values, errors in rows[:_MOST_ROWS]:
        limit = min(each.k_trusted for _, each, *_ in rows if each.k[0] == curves.k[0])
        last = max(int(np.searchsorted(curves.k, limit)), 1)
        shells = np.unique(np.geomspace(1, last, _SHELLS).round().astype(int)) - 1
        if (head := "".join(f"{k:<22.3g}" for k in curves.k[shells])) != above:
            yield f"  {'k [h/Mpc]':<{max(width, 11)}}{head}".rstrip()
            above = head
        cells = (_with_error(values[shell], errors[shell]) for shell in shells)
        yield f"  {label:<{max(width, 11)}}{''.join(f'{cell:<22}' for cell in cells)}".rstrip()
    if len(rows) > _MOST_ROWS:
        yield f"  and {len(rows) - _MOST_ROWS} more"


def _with_error(value: float, error: float) -> str:
    """To the second digit of the error."""
    if not error > 0:
        return f"{value:.5g}"
    places = max(0, 1 - int(np.floor(np.log10(error))))
    return (
        f"{value:.{places}f} ± {error:.{places}f}" if places < 8 else f"{value:.5g} ± {error:.1e}"
    )
