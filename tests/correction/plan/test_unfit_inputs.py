"""Synthetic inputs that a correction would get wrong, and what their messages advise."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbias
from tests.synthetic import temperature

GRID = temperature(1991, 1993, seed=1, calendar="standard")
REF = GRID.isel(lat=0, lon=0, drop=True)


def hindcast(*days):
    step = pd.to_timedelta(days, "D")
    valid = ("time", "step"), REF.time.values[:, None] + step.values
    return REF.expand_dims(step=step, axis=1).assign_coords(valid_time=valid)


@pytest.mark.parametrize(
    "sim",
    [
        hindcast(1, 60),
        hindcast(1, 60).drop_vars("valid_time"),
        hindcast(1, 60).drop_vars(["valid_time", "step"]).rename(step="leadtime"),
        hindcast(1, 60).drop_vars("step").rename(step="n"),
        hindcast(1, 60).isel(step=1),
    ],
)
def test_forecasts_are_refused_however_they_are_opened(tmp_path, sim):
    sim.to_netcdf(tmp_path / "sim.nc")
    fit = xbias.Scaling().fit(REF, REF)
    for data in (sim, xbias.open(tmp_path / "sim.nc")):
        for correct in (lambda each: each.bc.scaling(REF), fit.adjust):
            with pytest.raises(xbias.XbiasError, match="is a forecast"):
                correct(data)


def test_one_lead_on_its_valid_dates_is_corrected():
    sim = hindcast(1, 60).isel(step=1).swap_dims(time="valid_time")
    assert sim.bc.scaling(REF).notnull().all()
    assert hindcast(1, 60).isel(step=0).bc.scaling(REF).notnull().all()


@pytest.mark.parametrize(
    ("name", "attrs"),
    [("wdir", {}), ("DD", {"units": "degrees"}), ("v", {"standard_name": "wind_from_direction"})],
)
def test_wind_direction_is_refused(name, attrs):
    data = REF.rename(name).drop_attrs().assign_attrs(attrs)
    with pytest.raises(xbias.XbiasError, match="Correct its eastward and northward components"):
        data.bc.scaling(data, kind="+")


def test_yearly_data_is_not_told_to_aggregate():
    yearly = REF.resample(time="YS").mean()
    with pytest.raises(xbias.XbiasError, match=r"is yearly\. Correct the daily or monthly data"):
        yearly.bc.qdm(yearly, group=None)


def test_a_mesh_without_places_is_told_so():
    sim = REF.expand_dims(cells=4).assign_coords(north=("cells", np.arange(4.0)))
    with pytest.raises(xbias.XbiasError, match=r"sim has no latitude and longitude .* 'cells'"):
        sim.bc.scaling(GRID)


def test_daily_maxima_under_a_general_name_get_a_warning():
    sim = REF.rename("temp").assign_attrs(cell_methods="time: maximum")
    with pytest.warns(xbias.XbiasWarning, match="ref is 'tas', sim is 'tasmax'"):
        sim.bc.scaling(REF)
    xr.testing.assert_allclose(sim.bc.scaling(REF.rename("tasmax")), sim)
