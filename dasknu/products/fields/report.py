"""The grids in `dasknu info` and `plot`."""

from typing import TYPE_CHECKING

import xarray as xr

from dasknu.analysis.runs import snapshots_of
from dasknu.products.report import Report

if TYPE_CHECKING:
    from dasknu.analysis.style import Sheets


class FieldReport(Report):
    @property
    def is_held(self) -> bool:
        return any(map(self.contents, snapshots_of(self.store)))

    def contents(self, snapshot: xr.DataTree) -> list[str]:
        return [name for name in ("matter", "neutrinos") if name in snapshot.children]

    def figures(self, reference: xr.DataTree | None) -> "Sheets":
        from dasknu.products.fields.figures import sheets

        return sheets(self.store)
