"""Room for the files of an export, which appear only once all of them are whole."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dasknu.errors import InputError, RunError
from dasknu.physics.footprint import format_bytes


@contextmanager
def exporting(paths: Sequence[Path], overwrite: bool, need: int) -> Iterator[list[Path]]:
    """The files to write in place of `paths`, which share a folder and `need` so many bytes."""
    for path in paths:
        if path.is_dir() or (path.exists() and not overwrite):
            raise InputError(
                f"{path} exists. Choose another --output, or replace a file with --overwrite."
            )
    partials, folder = [path.with_name(f"{path.name}.partial") for path in paths], paths[0].parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if need > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"The export needs {format_bytes(need)}, and {folder} has "
                f"{format_bytes(free)} free. Choose another --output."
            )
        yield partials
        for partial, path in zip(partials, paths, strict=True):
            partial.replace(path)
    except OSError as error:
        raise RunError(f"could not write {paths[0]}: {error}") from None
    finally:
        for partial in partials:
            with suppress(OSError):
                partial.unlink()
