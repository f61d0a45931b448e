"""Users' own statistics in `dasknu info`, `plot` and `power`."""

import xarray as xr

from dasknu.errors import InputError
from dasknu.products.measured.functions import MEASURED
from dasknu.products.report import Report, listing


class UserReport(Report):
    group, cure = MEASURED, "--measure MODULE:FUNCTION"

    def statistics(self) -> dict[str, xr.Dataset]:
        groups = self.store[MEASURED].children if MEASURED in self.store.children else {}
        return {k: v.to_dataset() for k, v in sorted(groups.items()) if "redshift" in v.dims}

    def rows(self) -> dict[str, str]:
        lines = (f"{name}: {listing(data)}" for name, data in self.statistics().items())
        return {"Measured": "\n".join(lines)}

    def require(self, name: str, source: str) -> None:
        super().require(name, source)
        if name not in (known := self.statistics()):
            raise InputError(f"{source} has no {name}, only {', '.join(known)}.")
