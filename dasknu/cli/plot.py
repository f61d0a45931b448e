"""The figures of a run, or of a store of haloes."""

from dasknu.analysis.runs import open_run
from dasknu.analysis.style import Sheets, write_sheets
from dasknu.errors import InputError
from dasknu.products.report import reports_of
from dasknu.store.location import folder_at


def plot_run(path: str, relative_to: str | None, target: str | None, suffix: str) -> list[str]:
    """Write each figure that the store has the data for, and return where."""
    run, store = open_run(path), folder_at(path)
    folder = folder_at(target or f"{store.location.removesuffix('.zarr')}-figures")
    reference = None if relative_to is None else open_run(relative_to)
    are_runs = all("config" in each.attrs for each in (run, reference) if each is not None)
    sheets: Sheets = {}
    for report in reports_of(run).values():
        if report.is_held and (are_runs or not report.needs_run):
            sheets |= report.figures(reference)
    if not sheets:
        lack = (
            "This run has no output yet"
            if are_runs
            else "There are no haloes to draw in this store"
        )
        raise InputError(f"{lack}.")
    return write_sheets(folder, sheets, suffix)
