import dask
import numpy as np
import pyet
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import run, write_job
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


def example(wind=None, screen=None, units="m"):
    """Give a Dataset for each variable: synthetic weather like example 18 of FAO-56, all year."""
    time = xr.date_range("2001", periods=730)
    days = xr.DataArray(1 + 0.1 * np.sin(np.arange(time.size)), {"time": time})
    found = {}
    for name, value, unit, height in [
        ("tasmin", 12.3, "degC", screen),
        ("tasmax", 21.5, "degC", screen),
        ("hurs", 70.5, "%", screen),
        ("sfcWind", 2.078, "m s-1", wind),
        ("rsds", 255.4, "W m-2", None),
    ]:
        series = (value * days).assign_attrs(units=unit).assign_coords(lat=50.8, lon=4.35)
        if height is not None:
            series.coords["height"] = ((), height, {"standard_name": "height", "units": units})
            series.attrs["coordinates"] = "height lat lon"
        found[name] = series.to_dataset(name=name)
    return found


def merged(**heights):
    return xr.merge(example(**heights).values(), compat="override")


def at_height(metres):
    return merged().bc.pet(elevation=100, wind_height=metres).values


def stored(folder, suffix=".nc", **heights):
    folder.mkdir(exist_ok=True)
    for name, each in example(**heights).items():
        if suffix == ".nc":
            each.to_netcdf(folder / f"{name}.nc")
        else:
            each.to_zarr(folder / f"{name}.zarr", zarr_format=2)
    return [folder / f"{name}{suffix}" for name in example()]


@pytest.mark.parametrize(
    ("heights", "metres"),
    [({"wind": 2}, 2), ({"wind": 200.0, "units": "cm"}, 2), ({"screen": 2}, 10), ({}, 10)],
)
def test_the_height_is_the_winds_own_and_never_the_thermometers(heights, metres):
    data = merged(**heights)
    before = data.copy(deep=True)
    np.testing.assert_allclose(data.bc.pet(elevation=100), at_height(metres))
    xr.testing.assert_identical(data, before)
    assert not data.sfcWind.encoding and (at_height(2) > 1.02 * at_height(10)).all()


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize(("wind", "screen"), [(10, 2), (2, 2), (3, None), (None, 2)])
def test_joined_files_keep_the_height_of_the_wind(tmp_path, suffix, wind, screen):
    with xbias.open(stored(tmp_path, suffix, wind=wind, screen=screen)) as data:
        np.testing.assert_allclose(data.bc.pet(elevation=100), at_height(wind or 10))


@pytest.mark.parametrize("given", [10, 5.0])
def test_a_given_height_wins_with_a_warning_if_the_wind_contradicts_it(given):
    with pytest.warns(xbias.XbiasWarning, match=f"wind_height={given:g} is used.* at 2 m"):
        found = merged(wind=2).bc.pet(elevation=100, wind_height=given)
    np.testing.assert_allclose(found, at_height(given))
    np.testing.assert_allclose(merged(wind=2).bc.pet(elevation=100, wind_height=2), at_height(2))


def test_a_height_that_may_be_the_thermometers_is_warned_of_and_not_used():
    ground = merged(wind=2).assign_coords(height=35)
    for data in (merged(wind=10, screen=2), merged().assign_coords(height=2), ground):
        with pytest.warns(xbias.XbiasWarning, match="taken to be at 10 m.* says (2|35) m"):
            np.testing.assert_allclose(data.bc.pet(elevation=100), at_height(10))
        np.testing.assert_allclose(data.bc.pet(elevation=100, wind_height=10), at_height(10))


@pytest.mark.parametrize(
    "height", [((), 640), ((), 35, {"long_name": "Station height"}), ((), 2, {"units": "hPa"})]
)
def test_other_things_called_height_are_ignored(height):
    data = merged(wind=2).assign_coords(height=height)
    np.testing.assert_allclose(data.bc.pet(elevation=100), at_height(10))


def test_a_wind_from_far_above_the_ground_is_refused():
    with pytest.raises(xbias.XbiasError, match=r"'sfcWind' .* at 300 m.*wind_height"):
        merged(wind=300).bc.pet(elevation=100)


def test_a_job_reads_the_height_of_each_inputs_wind(tmp_path):
    stored(tmp_path / "ref", wind=2, screen=2)
    stored(tmp_path / "model", wind=10, screen=2)
    table = {"derive": "penman", "method": "scaling", "source_elevation": 100}
    table["target_elevation"] = 100
    files = {
        "ref": "ref/{variable}.nc",
        "hist": "model/{variable}.nc",
        "sim": "model/{variable}.nc",
    }
    run(write_job(tmp_path, {"pet": table}, **files))
    with xr.open_dataset(tmp_path / "out.nc") as result:
        assert result.pet.mean() == pytest.approx(at_height(2).mean(), rel=0.002)
    said = []
    job = write_job(tmp_path, {"pet": table | {"wind_height": 10}}, **files, output="given.nc")
    run(job, said=said)
    assert any("'sfcWind' in ref says that it is at 2 m" in str(line) for line in said)
    with xr.open_dataset(tmp_path / "given.nc") as result:
        assert result.pet.mean() == pytest.approx(at_height(10).mean(), rel=0.002)
