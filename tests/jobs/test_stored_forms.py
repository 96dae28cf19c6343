"""Synthetic inputs whose form must not change the result of a job."""

import netCDF4
import pytest
import xarray as xr

from tests.jobs.jobs import assert_same, read, run, save, write_job
from tests.synthetic import trio


@pytest.mark.parametrize("mode", ["BitGroom", "GranularBitRound", "BitRound"])
def test_the_precision_of_sim_does_not_round_the_result(tmp_path, mode):
    ref, hist, sim = (each.astype("f4") for each in trio("tas"))
    ref, hist = save(tmp_path, ref=ref, hist=hist)
    encoding = {"tas": {"significant_digits": 3, "quantize_mode": mode}}
    sim.to_netcdf(tmp_path / "sim.nc", encoding=encoding)
    with netCDF4.Dataset(tmp_path / "sim.nc") as file:
        assert file["tas"].quantization() == (3, mode)
    run(write_job(tmp_path, {"tas": {}}, method="scaling"))
    expected = read(tmp_path / "sim.nc").bc.scaling(ref, hist)
    xr.testing.assert_equal(read(tmp_path / "out.nc"), expected)


@pytest.mark.parametrize(("kept", "dropped"), [("lon", "lat"), ("lat", "lon")])
def test_a_transect_is_corrected_as_its_row_of_a_grid_is(tmp_path, kept, dropped):
    whole = trio("tas")
    ref, hist, sim = (each.isel({dropped: 0}, drop=True) for each in whole)
    backwards = sim.isel({kept: slice(None, None, -1)})
    ref, hist, sim = save(tmp_path, ref=ref, hist=hist, sim=backwards)
    result = sim.bc.scaling(ref, hist)
    expected = whole[2].bc.scaling(*whole[:2]).isel({dropped: 0}, drop=True)
    xr.testing.assert_allclose(result.tas, expected)
    run(write_job(tmp_path, {"tas": {}}, method="scaling"))
    assert_same(tmp_path / "out.nc", result)
