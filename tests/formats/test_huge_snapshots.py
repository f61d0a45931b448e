"""Snapshots of more than 2³¹ particles, in sparse files that take no space."""

import os
import struct
from types import SimpleNamespace

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr

from dasknu import InputError
from dasknu.formats.snapshots.snapshot import open_snapshot
from dasknu.products.particles import export

BOX = 2000.0


def write_n_genic(stem, count, files, high_word):
    """Each file's first and last particle lie at its number, in Mpc/h. The rest is a hole."""
    mass, each = 0.3 * 27.7536627 * BOX**3 / count, count // files
    totals = 0, count % 2**32, high_word, 0, 0, 0
    fields = 0, each, 0, 0, 0, 0, 0, mass, 0, 0, 0, 0, 0.02, 49, 0, 0, *totals, 0, files
    header = struct.pack("<6I8d2i6I2i4d", *fields, BOX, 0.3, 0.7, 0.7).ljust(256, b"\0")
    for index in range(files):
        with stem.with_name(f"{stem.name}.{index}").open("wb") as file:
            file.write(b"\0\1\0\0" + header + b"\0\1\0\0")
            for size in 12 * each, 12 * each, 8 * each:
                marker, row = struct.pack("<I", size % 2**32), np.full(3, index, "f4").tobytes()
                file.write(marker + row)
                file.seek(size - 24, 1)
                file.write(row + marker)


@pytest.mark.parametrize(("side", "files"), [(1680, 2), (1400, 1), (2048, 16)])
def test_n_genic_keeps_the_high_word_in_type_2(tmp_path, side, files):
    count = side**3
    write_n_genic(tmp_path / "ics", count, files, count >> 32)
    snapshot = open_snapshot(tmp_path / "ics")
    assert snapshot.counts == [0, count, 0, 0, 0, 0, 0]
    assert snapshot.Omega == pytest.approx(0.3)
    last = snapshot.rows((count - 1, count), snapshot.columns(weighted=False, moving=False))
    assert last["x"].item() * BOX / 2**32 == pytest.approx(files - 1, abs=1e-5)


def test_a_file_that_ends_in_zeros_is_refused_at_once(tmp_path):
    write_n_genic(tmp_path / "ics", 1000, 1, 0)
    os.truncate(tmp_path / "ics.0", 2**31)
    with pytest.raises(InputError, match="damaged"):
        open_snapshot(tmp_path / "ics")


def test_any_other_count_of_type_2_means_missing_particles(tmp_path):
    write_n_genic(tmp_path / "ics", 1680**3, 2, high_word=2)
    with pytest.raises(InputError, match="particles by type"):
        open_snapshot(tmp_path / "ics")


@pytest.fixture
def exported(tmp_path, straight, monkeypatch):
    """Exports so many particles, with their headers and datasets but none of their rows."""
    monkeypatch.setattr(export, "_ROWS", -1)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=2**60))

    def write(count, *options):
        vectors = ("particle", "component"), da.zeros((count, 3), dtype="f4", chunks=-1)
        ids = "particle", da.zeros(count, dtype="u8", chunks=-1)
        mass = {"mass": 0.3 * 2.77536627e11 * 128**3 / count}
        particles = xr.Dataset({"position": vectors, "velocity": vectors, "id": ids}, attrs=mass)
        top = xr.Dataset(attrs=straight["snapshots/1"].attrs)
        snapshot = xr.DataTree.from_dict({"/": top, "particles": particles})
        return export.export(straight, snapshot, tmp_path / "snap.hdf5", True, *options)

    return write


def totals(path):
    """As GADGET-4 reads the total, and as Rockstar does if it can."""
    with h5py.File(path) as file:
        header = dict(file["Header"].attrs)
    low, high = header["NumPart_Total"][1], header.get("NumPart_Total_HighWord")
    return int(low), high is not None and (int(high[1]) << 32) + min(int(low), 2**32 - 1)


def test_each_dialect_states_the_total_as_its_readers_take_it(exported, caplog):
    count = 2048**3
    paths = exported(count, 2**30, "gadget4")
    assert totals(paths[-1])[0] == count == open_snapshot(paths[0]).count
    assert "IDS_64BIT" in caplog.text
    caplog.clear()
    paths = exported(count, 2**30, "gadget2")
    assert totals(paths[-1])[1] == count == open_snapshot(paths[0]).count
    assert not caplog.text
    assert totals(exported(count, 2**30)[0]) == (0, count)
    assert "GADGET-4 would read 0, and needs --dialect gadget4" in caplog.text
    with pytest.raises(InputError, match="cannot count"):
        exported(count, count)


@pytest.mark.parametrize(("side", "is_named"), [(1290, False), (1291, True)])
def test_gadget_4_needs_long_ids_above_2_to_the_31(exported, caplog, side, is_named):
    assert totals(exported(side**3, 2**31)[0]) == (side**3, side**3)
    assert ("IDS_64BIT" in caplog.text) == is_named
