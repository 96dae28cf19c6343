"""Chunks that xbias inflates itself hold what HDF5 would give."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from xbias.io import inflating

SHAPE = (23, 5, 7)


def written(path, dtype="f4", steps=SHAPE[0], attrs=None, group=None, **storage):
    values = np.random.default_rng(steps).uniform(1, 99, SHAPE).astype(dtype)
    values[::3, 1], values[5, :, 2] = 100, 101
    storage = {"zlib": True, "chunksizes": (4, 2, 3)} | storage
    with netCDF4.Dataset(path, "w") as root:
        file = root.createGroup(group) if group else root
        for name, size in zip(("step", "row", "column"), (None, *SHAPE[1:]), strict=True):
            file.createDimension(name, size)
        file.createVariable("step", "i4", "step")[:] = np.arange(SHAPE[0])
        stored = file.createVariable("depth", dtype, ("step", "row", "column"), **storage)
        stored[:steps] = values[:steps]
        stored.setncatts(attrs or {})
    return path


@pytest.fixture(params=["by numpy", "by the kernel"])
def by_hdf5(monkeypatch, request):
    """Count the reads that are left to xarray."""
    if request.param == "by the kernel":
        monkeypatch.setattr(inflating, "_FEWEST_FOR_KERNEL", 1)
    usual, left = inflating._DeflatedArray._inflated, []

    def counted(self, key):
        left.append(key)
        if (values := usual(self, key)) is not None:
            left.remove(key)
        return values

    monkeypatch.setattr(inflating._DeflatedArray, "_inflated", counted)
    return left


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
@pytest.mark.parametrize(
    ("options", "is_usual"),
    [
        ({}, True),
        ({"shuffle": False, "chunksizes": SHAPE}, True),
        ({"dtype": "f8", "fill_value": 100, "chunksizes": (1, 5, 7)}, True),
        ({"fill_value": 100, "attrs": {"missing_value": np.float32(101)}}, True),
        ({"fill_value": np.nan, "group": "model/run"}, True),
        ({"fill_value": 100, "attrs": {"scale_factor": np.float32(2)}}, True),
        ({"dtype": "i2", "fill_value": 100, "attrs": {"scale_factor": 0.5}}, True),
        ({"dtype": "u1"}, True),
        ({"fill_value": 100, "steps": 9}, False),
        ({"fill_value": 100, "fletcher32": True}, False),
        ({"dtype": ">f4", "endian": "big"}, False),
    ],
)
def test_any_storage_reads_as_in_xarray(tmp_path, by_hdf5, options, is_usual):
    path = written(tmp_path / "in.nc", **options)
    found = xbias.open(path).depth.compute()
    expected = xr.load_dataset(path, group=options.get("group")).depth
    np.testing.assert_array_equal(found, expected, strict=True)
    assert found.attrs == expected.attrs and bool(by_hdf5) != is_usual


def test_any_part(tmp_path, monkeypatch):
    monkeypatch.setattr(inflating, "_BYTES_AT_ONCE", 200)
    path = written(tmp_path / "in.nc")
    usual = xr.load_dataset(path).depth.variable
    source = inflating._DeflatedArray(path, inflating.state_of(path.stat()), "depth", usual, ())

    @settings(derandomize=True, max_examples=200, deadline=None)
    @given(st.tuples(*map(st.slices, SHAPE)))
    def check(key):
        np.testing.assert_array_equal(source[key], usual.values[key], strict=True)
        ahead = tuple(slice(each.start, each.stop) for each in key)
        if usual[ahead].size:
            np.testing.assert_array_equal(source._inflated(ahead), usual.values[ahead])

    check()


def test_a_chunk_that_skipped_its_filters_or_was_never_written(tmp_path):
    path = written(tmp_path / "in.nc", fill_value=100, steps=9)
    with h5py.File(path, "r+") as file:
        file["depth"].resize(SHAPE)
        file["depth"].id.write_direct_chunk((0, 0, 0), np.full(24, 7, "f4").tobytes(), 0b11)
    found = xbias.open(path).depth.values
    assert (found[:4, :2, :3] == 7).all() and np.isnan(found[9:]).all()


def test_a_file_that_is_replaced_gives_the_values_that_were_opened(tmp_path):
    path = written(tmp_path / "in.nc")
    opened = xbias.open(path).depth
    before = opened.compute()
    written(tmp_path / "new.nc", steps=22).replace(path)
    np.testing.assert_array_equal(opened, before)


def test_a_damaged_chunk_is_an_error(tmp_path):
    path = written(tmp_path / "in.nc")
    with h5py.File(path) as file:
        chunk = file["depth"].id.get_chunk_info(3)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset + chunk.size // 2)
        file.write(b"\x55\x55")
    with pytest.raises(RuntimeError, match="HDF error"):
        xbias.open(path).load()
