"""The particles in `dasknu info`."""

import xarray as xr

from dasknu.products.report import Report


class ParticleReport(Report):
    def contents(self, snapshot: xr.DataTree) -> list[str]:
        return ["particles"] if "particles" in snapshot.children else []
