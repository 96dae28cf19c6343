"""Files with strings, which crash HDF5 when they are opened again and again."""

import pickle
import subprocess
import sys

import pytest
import xarray as xr

import xbias
from tests.synthetic import rain

AGAIN_AND_AGAIN = """
import gc, sys, xarray, xbias

for keep in (xbias.open, xarray.open_dataset):
    kept = keep(sys.argv[1])
    for _ in range(3):
        xbias.open(sys.argv[1]).compute()
        gc.collect()
    assert kept.station.values.tolist() == ["a", "b", "c"]
    assert kept.pr.compute().sum() > 0
"""


@pytest.fixture
def stations(tmp_path):
    data = rain(1991, 1992, seed=0).isel(lat=0, drop=True).rename(lon="station")
    data.assign_coords(station=["a", "b", "c"]).to_netcdf(tmp_path / "stations.nc")
    return tmp_path / "stations.nc"


def test_opening_a_file_that_is_open_does_not_crash(stations):
    subprocess.run([sys.executable, "-c", AGAIN_AND_AGAIN, stations], check=True)


def test_a_worker_is_sent_the_path_and_not_the_copy(stations):
    sent = pickle.dumps(xbias.open(stations).pr.data)
    assert len(sent) < stations.stat().st_size / 4
    assert (pickle.loads(sent).compute() == xr.load_dataset(stations).pr.values).all()
