"""A NetCDF file whose chunks were compressed on threads is the one that netCDF-C would write."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.synthetic import rain
from xbias.cf import store
from xbias.compute import computing, netcdf_chunks


def described(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return {
            name: (repr(each), each.filters(), each.chunking(), np.asarray(each[:]).tolist())
            for name, each in file.variables.items()
        }


@pytest.mark.parametrize(
    "chunks", [None, {"lat": 2}, {"time": 100, "lon": 3}, {"time": (300, 365, 65), "lat": (1, 4)}]
)
def test_as_netcdf_c_writes_it(tmp_path, monkeypatch, chunks):
    pr = rain(1991, 1992, seed=0, shape=(5, 7)).isel(time=slice(730)).astype("f4")
    pr[:, 0, :3] = np.nan
    data = xr.Dataset({"pr": pr, "wet": (pr > 1).astype("u1"), "swapped": pr.astype(">f8").T})
    data = data.chunk(chunks) if chunks else data
    data = data.assign(note=("lat", list("abcde")), total=3.5, dry=data.pr.isnull().load())
    before = data.copy(deep=True)
    monkeypatch.setattr(store, "_CHUNK_BYTES", 9000)
    usual = xbias.write(data, tmp_path / "usual.nc")
    monkeypatch.setattr(computing, "_LEAST_BYTES_TO_SHARE", 0)
    compressed, compress = [], netcdf_chunks.compress
    monkeypatch.setattr(netcdf_chunks, "compress", lambda *a: compressed.append(1) or compress(*a))
    np.testing.assert_equal(described(xbias.write(data, tmp_path / "ours.nc")), described(usual))
    assert len(compressed) > 3
    xr.testing.assert_identical(data, before)
    assert data.pr.chunks == before.pr.chunks


def test_a_failed_task_leaves_nothing(tmp_path, monkeypatch):
    def failing(block):
        raise RuntimeError("no values")

    monkeypatch.setattr(computing, "_LEAST_BYTES_TO_SHARE", 0)
    pr = rain(1991, 1991, seed=0).chunk(lat=1)
    pr.data = pr.data.map_blocks(failing, meta=pr.data._meta)
    with pytest.raises(RuntimeError, match="no values"):
        xbias.write(pr, tmp_path / "out.nc")
    assert not any(tmp_path.iterdir())
