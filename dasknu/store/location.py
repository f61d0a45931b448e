"""From a path or a URL to the folder there."""

from pathlib import Path

from dasknu.store.folder import Folder


def folder_at(location: str) -> Folder:
    """The folder at a path or an fsspec URL."""
    location = location.removeprefix("file://")
    if "://" not in location:
        return Folder(str(Path(location).expanduser().resolve()))
    from dasknu.store.remote import RemoteFolder

    folder = RemoteFolder(location.rstrip("/"))
    folder.check()
    return folder


def names_store(name: str) -> bool:
    """Whether `name` is meant as a store, and not as a snapshot's file."""
    return "://" in name or Path(name).expanduser().is_dir() or name.rstrip("/").endswith(".zarr")
