"""What the first release wrote, as scripts/tools/make_released_stores.py packed it."""

import json
import tarfile
from functools import cache

from running import QUICKSTART

ARCHIVE = QUICKSTART.parents[1] / "tests" / "releases" / "released-97ec715.tar.xz"


@cache
def _files():
    with tarfile.open(ARCHIVE) as archive:
        return {entry.name: archive.extractfile(entry).read() for entry in archive}


def cases():
    return [name.partition("/")[0] for name in _files() if name.endswith("/config.yaml")]


def unpack(case, folder):
    """Give `folder` the case's config.yaml, its unfinished run.zarr and its straight.zarr."""
    for name, data in _files().items():
        if name.startswith(f"{case}/"):
            path = folder / name.partition("/")[2]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)


def interface():
    """The `names` with their arguments, `commands` with flags, and config `keys` with choices."""
    return json.loads(_files()["interface.json"])
