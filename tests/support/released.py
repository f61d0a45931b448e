"""What the releases wrote, as scripts/tools/make_released_stores.py packed it."""

import json
import tarfile
from functools import cache

from running import QUICKSTART

FIRST, SECOND = "97ec715", "f47df65"


@cache
def _files(commit):
    path = QUICKSTART.parents[1] / "tests" / "releases" / f"released-{commit}.tar.xz"
    with tarfile.open(path) as archive:
        return {entry.name: archive.extractfile(entry).read() for entry in archive}


def cases():
    """Those of single runs."""
    names = [*_files(FIRST), *_files(SECOND)]
    return [name.partition("/")[0] for name in names if name.endswith("/run.zarr/zarr.json")]


def unpack(case, folder):
    """Give `folder` the case's config.yaml, its unfinished run.zarr and its straight.zarr."""
    for name, data in (_files(FIRST) | _files(SECOND)).items():
        if name.startswith(f"{case}/"):
            path = folder / name.partition("/")[2]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)


def interface(commit=FIRST):
    """The `names` with their arguments, `commands` with flags, and config `keys` with choices."""
    return json.loads(_files(commit)["interface.json"])
