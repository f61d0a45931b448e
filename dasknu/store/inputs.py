"""What a store records of a run's input files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dasknu.config import Config
from dasknu.errors import InputError
from dasknu.formats.checksums import checksum
from dasknu.formats.noise_file import open_noise
from dasknu.physics.linear.reshaping import UNCHANGED, Reshaping
from dasknu.physics.universe.spectrum_table import SpectrumTable
from dasknu.store.arrays import group, write_whole
from dasknu.store.variables import Variable
from dasknu.store.writer import Writer

CHECKSUMS = "checksums"
"""The root attribute that holds them, by the keys of `initial_conditions`."""

SPECTRUM = "initial_spectrum"

_VARIABLES = {
    "k": Variable(("k",), "f8", "h/Mpc", "wavenumber"),
    "P_cb": Variable(("k",), "f8", "(Mpc/h)^3", "initial_conditions.spectrum, as interpolated"),
    "factor": Variable(("k",), "f8", "1", "primordial spectrum over the config's own power law"),
}


def checksums_of(config: Config) -> dict[str, str]:
    """Of the files as they are now. Raises `InputError` if one cannot be read."""
    initial, files = config.initial_conditions, {}
    if initial.file:
        from dasknu.formats.snapshots.files import open_pieces

        files["file"] = [piece.path for piece in open_pieces(Path(initial.file).absolute())]
    if initial.noise:
        files["noise"] = open_noise(initial.noise).files()
    if initial.spectrum:
        files["spectrum"] = [Path(initial.spectrum)]
    return {key: checksum(paths) for key, paths in files.items()}


def check_unchanged(config: Config, attributes: Mapping[str, Any], store: object) -> None:
    """Raises `InputError` if a file differs from the one that the run in `store` began with.

    `attributes` are that store's. Those of earlier formats have no checksums.
    """
    if not (then := attributes.get(CHECKSUMS)):
        return
    for key, now in checksums_of(config).items():
        if then.get(key, now) != now:
            raise InputError(
                f"Cannot resume {store}: initial_conditions.{key}, "
                f"{getattr(config.initial_conditions, key)}, has changed since the run began. Its "
                f"checksum was {then[key][:12]} and is now {now[:12]}. Restore the file, or start "
                "again with --overwrite or another --output."
            )


def write_spectrum(writer: Writer, table: SpectrumTable, reshaping: Reshaping) -> None:
    """With it, the store needs the table's file no longer."""
    k, nodes = reshaping.k, {SPECTRUM: group()}
    for name, values in {"k": k, "P_cb": table(k), "factor": reshaping.factor}.items():
        nodes |= write_whole(writer.folder, f"{SPECTRUM}/{name}", _VARIABLES[name], values)
    writer.publish(nodes)


def stored_reshaping(run: Any) -> Reshaping:
    """Of an opened store."""
    if SPECTRUM not in run.children:
        return UNCHANGED
    return Reshaping(run[SPECTRUM]["k"].values, run[SPECTRUM]["factor"].values)
