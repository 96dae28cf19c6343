import dask
import numpy as np
import pyet
import pytest
import xarray as xr

import xbias
from tests.synthetic import refuse_to_compute


@pytest.fixture(scope="module")
def weather(data):
    return xbias.open(data / "germany" / "obs_1979-2014.nc").sel(time=slice("1999", "2000")).load()


@pytest.mark.parametrize("latitude", [53.5, -41.0, 78.0])
@pytest.mark.parametrize("wind_function", [(2.626, 1.381), (1, 0.537)])
def test_it_agrees_with_pyet(weather, latitude, wind_function):
    site = weather.isel(lat=0, lon=0).astype(float).assign_coords(lat=latitude)
    days = site.to_dataframe()
    low, high = days["tasmin"] - 273.15, days["tasmax"] - 273.15
    expected = pyet.penman(
        (low + high) / 2,
        days["sfcWind"] * 4.87 / np.log(67.8 * 10 - 5.42),
        rs=days["rsds"] * 0.0864,
        tmin=low,
        tmax=high,
        rh=days["hurs"].clip(upper=100),
        elevation=600,
        lat=np.deg2rad(latitude),
        aw=wind_function[0],
        bw=wind_function[1],
    )
    found = site.bc.pet(elevation=600, wind_function=wind_function)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_it_is_lazy_in_any_units_and_takes_a_map(weather):
    heights = xr.DataArray(
        [[0, 500], [1000, 2000.0]], [weather["lon"], weather["lat"]], name="orog"
    )
    other = weather.assign(
        hurs=(weather["hurs"] / 100).assign_attrs(units="1"),
        tasmin=(weather["tasmin"] - 273.15).assign_attrs(units="degC"),
    )
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = other.chunk(time=100).bc.pet(elevation=heights.T / 1)
    assert (lazy.name, lazy.units, lazy.dtype) == ("pet", "mm day-1", np.float32)
    xr.testing.assert_allclose(lazy, weather.assign(orog=heights).bc.pet(), atol=1e-4)
    one = weather.isel(lon=1, lat=0).bc.pet(elevation=1000)
    np.testing.assert_allclose(lazy.isel(lon=1, lat=0), one, atol=1e-4)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap"])
def test_the_sun_follows_the_seasons_on_any_calendar(weather, calendar):
    expected = weather.bc.pet(elevation=0).convert_calendar(calendar, align_on="year")
    found = weather.convert_calendar(calendar, align_on="year").bc.pet(elevation=0)
    # Calendars differ by up to a day, which is worth this much in autumn.
    np.testing.assert_allclose(found, expected, atol=0.04)


def test_refusals(weather):
    for data, options, expected in [
        (weather.drop_vars(["hurs", "rsds"]), {"elevation": 0}, "needs hurs and rsds"),
        (weather, {}, "needs the elevation"),
        (weather.drop_vars(["lat", "lon"]), {"elevation": 0}, "needs the latitude"),
        (weather, {"elevation": 0, "wind_height": 0}, "wind_height=0"),
        (weather, {"elevation": 0, "wind_function": 2}, "must be a pair"),
        (
            weather.assign(hurs=(weather["hurs"] / 100).assign_attrs(units="%")),
            {"elevation": 0},
            "mislabelled",
        ),
    ]:
        with pytest.raises(xbias.XbiasError, match=expected):
            data.bc.pet(**options)
