"""A catalogue as a Parquet file or a FITS table, written some rows at a time."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dasknu.products.haloes.tables import catalogue_of, flat_names, flat_rows, row_spans
from dasknu.store.exports import exporting

_FITS_BLOCK = 2880
"""Bytes."""

_FITS_UNITS = {"km/s": "km s-1", "degree": "deg"}
"""FITS would read an h as an hour, so masses and lengths have their units in their comments."""


def export(
    run: xr.DataTree, redshift: float | str | None, target: Path, overwrite: bool, is_fits: bool
) -> list[Path]:
    """`redshift` is as `halo_table` takes it."""
    group = catalogue_of(run, redshift)
    haloes, about = group.to_dataset(inherit=False), _about(run, group)
    columns = {column: haloes[name].attrs for column, name in flat_names(haloes).items()}
    parts = (flat_rows(haloes.isel(halo=slice(*span))) for span in row_spans(haloes))
    like = flat_rows(haloes.isel(halo=slice(0)))
    with exporting([target], overwrite, haloes.nbytes) as (partial,):
        if is_fits:
            _write_fits(partial, like, parts, columns, about, haloes.sizes["halo"])
        else:
            _write_parquet(partial, like, parts, columns, about)
    return [target]


def _about(run: xr.DataTree, group: Any) -> dict[str, Any]:
    """The catalogue's attributes, its output's, and the run's box and cosmology."""
    about = {"creator": f"dasknu {run.attrs['versions']['dasknu']}"}
    if config := run.attrs.get("config") or run.attrs.get("source_config"):
        about |= {"box_size": config["box_size"]} | {
            k: config["cosmology"][k] for k in ("h", "w0", "wa")
        }
    about |= {key: run.attrs[key] for key in ("box_size", "sigma8") if key in run.attrs}
    about |= {
        k: v for k, v in run.attrs.get("densities", {}).items() if k in ("Omega_m", "Omega_nu")
    }
    about |= {k: v for k, v in group.parent.attrs.items() if k in ("redshift", "hubble")}
    return about | group.attrs


def _write_parquet(
    path: Path,
    like: pd.DataFrame,
    parts: Iterator[pd.DataFrame],
    columns: Mapping[str, Any],
    about: Mapping[str, Any],
) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    plain = pa.Schema.from_pandas(like, preserve_index=False)
    fields = [field.with_metadata(columns[field.name]) for field in plain]
    # Under this key, pandas reads them into the dataframe's `attrs`.
    schema = pa.schema(fields, {"PANDAS_ATTRS": json.dumps(about)})
    with pq.ParquetWriter(path, schema) as writer:
        for part in parts:
            writer.write_table(pa.table([part[name].to_numpy() for name in part], schema=schema))


def _write_fits(
    path: Path,
    like: pd.DataFrame,
    parts: Iterator[pd.DataFrame],
    columns: Mapping[str, Any],
    about: Mapping[str, Any],
    count: int,
) -> None:
    from astropy.io import fits

    def records(part: pd.DataFrame) -> Any:
        # FITS has only signed integers, and every reader takes these.
        rows = part.astype({"id": "i8"}).to_records(index=False)
        return rows.astype(rows.dtype.newbyteorder(">"))

    header = fits.BinTableHDU(records(like), name="HALOES").header
    header["NAXIS2"] = count
    for number, attributes in enumerate(columns.values(), 1):
        if (units := attributes["units"]) in _FITS_UNITS:
            header[f"TUNIT{number}"] = _FITS_UNITS[units]
        header[f"TCOMM{number}"] = f"[{units}] {attributes['long_name']}"
    header.update({f"HIERARCH {key}": value for key, value in about.items()})
    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for part in parts:
            file.write(records(part).tobytes())
        file.write(bytes(-file.tell() % _FITS_BLOCK))
