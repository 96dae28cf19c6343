"""Land-aware regridding, missing values and the elevation adjustment."""

import json

import numpy as np
import pytest
import xarray as xr

from tests.space.synthetic import KINDS, grid_of_kind, kilometres, lonlat, stations, weather
from xbias import Regrid, XbiasError, XbiasWarning, open_dem
from xbias.space.regrid import regrid


@pytest.fixture
def coast():
    grid, lon, lat = grid_of_kind("projected")
    land = grid.copy(data=lon + 0.3 * (lat - 50) > -3)
    return weather(grid), land, grid_of_kind("lonlat", 1.5, 20)[0], lon, lat


@pytest.mark.parametrize("method", ["nearest", "bilinear", "conservative", "idw"])
def test_the_four_steps_of_campbell_et_al(coast, method):
    data, land, target, lon, lat = coast
    on_land = land.values
    distances = kilometres(lon[..., None], lat[..., None], lon[on_land], lat[on_land])
    filled = data.copy(data=data.values[:, on_land][:, distances.argmin(axis=-1)])
    target_mask = target + target.lat > 49.5
    expected = regrid(filled, target, method=method, land_aware=False).where(target_mask)
    result = regrid(data, target, method=method, source_mask=land, target_mask=target_mask)
    np.testing.assert_allclose(result, expected, rtol=1e-6)


def test_masks_can_be_fractions_percentages_bare_or_in_another_order(coast):
    data, land, target, *_ = coast
    expected = regrid(data, target, source_mask=land)
    for mask in (
        0.2 + 0.3 * land,
        (20 + 70 * land).to_dataset(name="sftlf"),
        land.where(land).T,
        land[::-1],
        land.drop_vars("crs"),
        xr.DataArray(land.values, dims=land.dims),
    ):
        xr.testing.assert_equal(regrid(data, target, source_mask=mask), expected)


def test_missing_cells_serve_as_the_mask_near_the_coast(coast):
    data, land, target, *_ = coast
    result, masked = regrid(data.where(land), target), regrid(data, target, source_mask=land)
    near = (target + target.lon + 0.3 * (target.lat - 50) > -3.5).values
    np.testing.assert_array_equal(result.values[:, near], masked.values[:, near])
    assert result[:, -1, 0].isnull().all()
    assert (
        regrid(data.where(land), target, land_aware=False)[:, near.any(axis=1)].count()
        < result.count()
    )


@pytest.mark.parametrize("fill", [np.nan, -9999, 1e20, np.inf])
def test_a_fill_value_never_enters_a_mean_and_a_missing_day_stays_missing(fill):
    data = weather(lonlat(range(4), range(4)), 3, "pr", "mm/day") * 0 + 2
    data[0, 1, 1] = data[1] = fill
    given = data.copy()
    result = regrid(data, lonlat([0.5, 1.5, 2.5], [0.5, 1.5]))
    np.testing.assert_allclose(result.mean(["lat", "lon"], skipna=False), [2, np.nan, 2])
    assert regrid(data, result, land_aware=False)[0].isnull().sum() == 4
    xr.testing.assert_identical(data, given)


def test_an_anomaly_is_not_taken_for_fill_values_except_by_a_correction():
    bias = weather(lonlat(range(3), range(3)), 2, "pr", "mm/day") * 0 - 20
    bias.attrs["units"] = "mm/day"
    assert (regrid(bias, stations([1.2], [1.2])) == -20).all()
    assert Regrid()(bias, stations([1.2], [1.2])).isnull().all()


def test_bad_masks_are_refused(coast):
    data, land, target, *_ = coast
    for mask, message in [
        (land * 800, "notnull"),
        (land + 1, "mask == 1"),
        (land * 0, "no cell as land"),
        (land[:10], "does not reach"),
        (data > 0, "must be one map"),
        (land.values, "must be an xarray"),
    ]:
        with pytest.raises(XbiasError, match=message):
            regrid(data, target, source_mask=mask)


def hills(grid, seed):
    heights = np.random.default_rng(seed).uniform(0, 2000, grid.shape)
    return grid.copy(data=heights).rename("orog").assign_attrs(units="m")


@pytest.mark.parametrize(("name", "units", "rate"), [("tas", "K", -6.5), ("pr", "mm/day", 0.4)])
def test_topographic_follows_its_formula(name, units, rate):
    grid, lon, lat = grid_of_kind("rotated")
    data, low = weather(grid, 1, name, units, dtype=float)[0], hills(grid, 1)
    target = stations([-3.1], [50.2]).assign_coords(alt=("station", [5000], {"units": "ft"}))
    distances = kilometres(lon, lat, -3.1, 50.2).ravel()
    near = np.argsort(distances)[:9]
    x, change = data.values.ravel()[near], rate * (1524 - low.values.ravel()[near]) / 1000
    moved = x + change if name == "tas" else x * np.exp(change)
    result = regrid(data, target, method="topographic", source_elevation=low, lapse_rate=rate)
    assert result.item() == pytest.approx(np.average(moved, weights=distances[near] ** -2), 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_lapse_rates_are_recovered_despite_a_trend_and_the_sea(kind):
    grid, lon, lat = grid_of_kind(kind)
    low = hills(grid, 1) + 300 * (lat - 45)
    land = grid.copy(data=lon > -5)
    model = xr.Dataset(
        {
            "tas": (280 - 5.2 * low / 1000 - 0.8 * lat + 0.3 * lon).where(land, 300),
            "pr": 2 * np.exp(0.35 * low / 1000 + 0.1 * lon),
            "orog": low,
        }
    )
    dem = hills(grid_of_kind("lonlat", 1, 6)[0], 2)
    result = regrid(model, dem, method="topographic", source_mask=land)
    assert list(result) == ["tas", "pr"]
    assert result.tas.attrs["regrid_lapse_rate"] == pytest.approx(-5.2, abs=0.003)
    assert result.pr.attrs["regrid_lapse_rate"] == pytest.approx(0.35, abs=0.001)
    np.testing.assert_allclose(
        result.tas, 280 - 5.2e-3 * dem - 0.8 * dem.lat + 0.3 * dem.lon, atol=0.1
    )


def test_a_trained_regrid_gives_sim_the_rate_of_hist():
    low = hills(grid_of_kind("lonlat")[0], 1)
    dem = hills(grid_of_kind("rotated", 1, 4)[0], 2)
    hist, sim = ((280 + rate * low / 1000).rename("tas") for rate in (-6, -4))
    trained = Regrid("topographic", source_elevation=low).trained_on(hist)
    assert trained(sim, dem).attrs["regrid_lapse_rate"] == -6
    assert json.loads(json.dumps(trained._settings()))["lapse_rate"] == -6


def test_doubtful_topographic_settings_are_caught():
    grid = grid_of_kind("lonlat")[0]
    data, low = weather(grid), hills(grid, 1)
    usual = {"method": "topographic", "source_elevation": low, "target_elevation": low}
    for variable, options, message in [
        (data, {"lapse_rate": -0.0065}, "per km"),
        (data.rename("pr"), {"lapse_rate": 30}, "relative change"),
        (data, {"lapse_rate": {"tasmax": -6}}, "no entry for 'tas'"),
        (data.rename("thing"), {}, "needs kind"),
        (data, {"source_elevation": None}, "needs source_elevation"),
        (data, {"source_elevation": low * 0}, "differ by only"),
        (data, {"source_elevation": low[:5]}, "does not reach"),
        (data, {"source_elevation": low.assign_attrs(units="km")}, "which no ground"),
        (data, {"source_elevation": low.assign_attrs(units="K")}, "not a height"),
    ]:
        with pytest.raises(XbiasError, match=message):
            regrid(variable, grid, **usual | options)
    with pytest.warns(XbiasWarning, match="higher ground warmer"):
        regrid(data, grid, lapse_rate=6.5, **usual)


def test_ukcp18_is_downscaled_onto_cornwall(data):
    dem = open_dem(data / "forms/cornwall_dem_1km.tif")
    model = xr.load_dataset(data / "forms/ukcp18_tasmax_360day.nc")
    low = open_dem(data / "forms/ukcp18_orography.nc")
    result = regrid(model, dem, method="topographic", source_elevation=low).tasmax
    assert result.dims == ("time", "ensemble_member", "y", "x")
    assert result.ensemble_member.values.tolist() == [1]
    assert -8 < result.attrs["regrid_lapse_rate"] < -4
    mean = result.mean(["time", "ensemble_member"], skipna=False)
    np.testing.assert_array_equal(mean.notnull(), dem.notnull())
    assert xr.corr(mean, dem) < -0.8
    # Land's End is sea in the model, at 13.2 degrees, but must be as warm as the model's land.
    assert mean.where(dem < 50).sel(x=slice(130e3, 140e3)).min() > 14.5
