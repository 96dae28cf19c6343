import pickle
import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.cf.samples import days, grid, no_computing
from xbias import XbiasError, XbiasWarning
from xbias.cf.axes import find_axes
from xbias.cf.calendars import dates_of
from xbias.io import stores
from xbias.io.netcdf3 import expected_size

OSGB = ("projection_y_coordinate", "projection_x_coordinate")
# fmt: off
SHIPPED = {
    "Matapedia*": ("pr", "mm", ("nstations",), "standard", "daily", "1980-12-31 to 2020-12-31"),
    "daymet*": ("tasmax", "degrees C", ("y", "x"), "standard", "monthly", "1980"),
    "era5_hourly*": ("pr", "m", ("latitude", "longitude"), "standard", "hourly", "2018-05-01"),
    "era5_monthly*": ("tas", "K", ("latitude", "longitude"), "standard", "monthly", "1979-01-01"),
    "haduk*": ("tasmax", "degC", OSGB, "standard", "daily", "2018-05-01 to 2018-05-31"),
    "pr_NAM*": ("pr", "kg m-2 s-1", ("rlat", "rlon"), "noleap", "daily", "2051-01-01 to 2060"),
    "ukcp18_tasmax*": ("tasmax", "degC", OSGB, "360_day", "daily", "2018-05-01 to 2018-05-30"),
    "wrf.nc": ("tas", "K", ("south_north", "west_east"), "standard", "3-hourly", "2005-09-21"),
    "colorado*": ("z", None, ("y", "x")),
    "cornwall*": ("elevation", None, ("y", "x")),
    "ukcp18_orography*": ("surface_altitude", "m", OSGB),
}
# fmt: on


@pytest.mark.parametrize("pattern", SHIPPED)
def test_files_as_their_makers_ship_them(data, pattern):
    name, units, dims, *time = SHIPPED[pattern]
    with no_computing():
        held = xbias.open(data / "forms" / pattern, var=name)[name]
    assert held.attrs.get("units") == units and find_axes(held).dims == dims
    assert held.ndim == len(dims) + bool(time) and held.chunks is not None
    if time:
        dates = dates_of(held)
        assert [dates.calendar, dates.step] == time[:2] and dates.span.startswith(time[2])


def test_era5_is_unpacked_and_merged(data):
    path = data / "forms" / "era5_monthly_packed.nc"
    with netCDF4.Dataset(path) as file:
        expected = file["t2m"][:].mean(axis=1).filled(np.nan)
    np.testing.assert_allclose(xbias.open(path).t2m, expected, equal_nan=False)


def saved(folder, **files):
    for name, held in files.items():
        held.to_netcdf(folder / f"{name}.nc")
    return folder / "*.nc"


WHOLE = grid(12) / 8


def test_sources_variables_and_units(tmp_path):
    rain = WHOLE.rename("tp").assign_attrs(units="m")
    pattern = saved(tmp_path, a=WHOLE[6:], b=WHOLE[:6], c=rain[:, ::-1].rename(lat="latitude"))
    both = xbias.open([pattern, tmp_path / "a.nc"], var=["tas", "pr"], units={"pr": "mm"})
    xr.testing.assert_equal(both, xr.Dataset({"tas": WHOLE, "pr": WHOLE}))
    assert (both.tas.units, both.pr.units) == ("degC", "mm")
    sources = [str(tmp_path / f"{name}.nc") for name in "abc"]
    assert both.encoding["sources"] == both.pr.encoding["sources"] == sources
    with pytest.raises(XbiasError, match="any of 'tas', 'tp'"):
        xbias.open(pattern, units="mm")
    with pytest.raises(XbiasError, match=r"no variable 'tass'.*Did you mean 'tas'"):
        xbias.open(pattern, var="tass")


NOON = WHOLE.assign_coords(time=WHOLE.time + np.timedelta64(12, "h"))
JOINED = {
    "interleaved": [WHOLE[[0, 1, 2, 6, 7, 8]], WHOLE[[3, 4, 5, 9, 10, 11]]],
    "overlap at another hour": [WHOLE[:9], NOON[3:]],
    "other units": [WHOLE[:6], (WHOLE[6:] + 273.15).assign_attrs(units="K")],
    "other names and order": [WHOLE[:6], WHOLE[6:, ::-1].rename(time="valid_time", lat="y").T],
    "a day a file": list(WHOLE),
}


@pytest.mark.parametrize("case", JOINED)
def test_files_are_joined(tmp_path, case):
    found = xbias.open(saved(tmp_path, **{f"f{9 - n}": f for n, f in enumerate(JOINED[case])})).tas
    np.testing.assert_allclose(found, WHOLE, atol=1e-12)
    assert dates_of(found).key.tolist() == list(range(20010101, 20010113))
    assert found.attrs == WHOLE.attrs


NOT_JOINED = {
    "both hold 2001-01-06": WHOLE[5:] + 1,
    "different grids": WHOLE[6:, 1:],
    "different calendars": WHOLE[6:].assign_coords(time=days(6, "2001-01-07", "360_day")),
    "different time steps": WHOLE[6:].assign_coords(time=days(6, "2001-02-01", freq="MS")),
    "has the units 'mm'": WHOLE[6:].assign_attrs(units="mm"),
    "one variable at a time": WHOLE[6:].rename("tasmax"),
    "'member' is 1": WHOLE[6:].assign_coords(member=2),
}


@pytest.mark.parametrize("message", NOT_JOINED)
def test_files_that_do_not_fit_are_both_named(tmp_path, message):
    pattern = saved(tmp_path, a=WHOLE[:6].assign_coords(member=1), b=NOT_JOINED[message])
    with pytest.raises(XbiasError, match=message) as error:
        xbias.open(pattern)
    assert "a.nc" in str(error.value) and "b.nc" in str(error.value)


def test_a_missing_year_is_named_and_2262_is_no_limit(tmp_path):
    late = xr.date_range("2262-12-30", periods=6, use_cftime=True)
    early = days(6, "2260-12-20")
    pattern = saved(
        tmp_path, a=grid(6).assign_coords(time=early), b=grid(6).assign_coords(time=late)
    )
    with pytest.warns(XbiasWarning, match="no time step in 2261 in"):
        found = xbias.open(pattern)
    assert dates_of(found).span == "2260-12-20 to 2263-01-04"
    assert found.sel(time="2263").sizes["time"] == 4


def test_a_day_to_a_chunk_is_not_a_day_to_a_task(tmp_path, monkeypatch):
    grid(365).to_netcdf(tmp_path / "a.nc", encoding={"tas": {"chunksizes": (1, 4, 5)}})
    assert xbias.open(tmp_path / "a.nc").tas.chunks == ((365,), (4,), (5,))
    monkeypatch.setattr(stores, "_CHUNK_BYTES", 200 * 20 * 8)
    assert xbias.open(tmp_path / "a.nc").tas.chunks == ((200, 165), (4,), (5,))


def test_closing_releases_the_files(tmp_path):
    with xbias.open(saved(tmp_path, a=WHOLE[:6], b=WHOLE[6:])) as found:
        xr.testing.assert_equal(pickle.loads(pickle.dumps(found.tas)), WHOLE)
    xr.testing.assert_equal(xbias.open(saved(tmp_path, b=WHOLE[6:] + 1)).tas[6:], WHOLE[6:] + 1)


def test_a_file_written_anew_is_read_anew(tmp_path):
    first = xbias.open(saved(tmp_path, a=WHOLE))
    (WHOLE + 1).to_netcdf(tmp_path / "new")
    (tmp_path / "new").replace(tmp_path / "a.nc")
    second = xbias.open(tmp_path / "a.nc")
    assert first.tas.data.name != second.tas.data.name
    np.testing.assert_array_equal(second.tas, WHOLE + 1)


@pytest.mark.parametrize("growing", [[], ["time"]])
@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_a_file_cut_short_is_refused(tmp_path, form, growing):
    path = tmp_path / "a.nc"
    WHOLE.to_netcdf(path, format=form, engine="netcdf4", unlimited_dims=growing)
    raw = path.read_bytes()
    assert form == "NETCDF4" or expected_size(path) == len(raw)
    for size in (len(raw) - 4, len(raw) // 2, 40):
        path.write_bytes(raw[:size])
        with pytest.raises(XbiasError, match=r"a\.nc is cut short"):
            xbias.open(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"GRIB\0\0", "GRIB file"),
        (b"PK\x03\x04", "zip archive"),
        (b"<html>Not found", "web page"),
        (b"anything else", "cut short or damaged"),
    ],
)
def test_what_is_not_data(tmp_path, content, message):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(XbiasError, match=message):
        xbias.open(tmp_path / "a.nc")


def test_paths(tmp_path):
    saved(tmp_path, rain=WHOLE)
    shutil.copy(tmp_path / "rain.nc", tmp_path / "r[1].nc")
    xr.testing.assert_equal(xbias.open(tmp_path / "r[1].nc").tas, WHOLE)
    for paths, message in [
        (tmp_path / "rian.nc", "Did you mean 'rain.nc'"),
        (tmp_path / "*.zarr", "No file matches"),
        (tmp_path, "is a folder"),
        ([], "No file was given"),
        (3, "takes paths"),
    ]:
        with pytest.raises(XbiasError, match=message):
            xbias.open(paths)


@pytest.mark.parametrize("name", ["air_temperature", "temp"])
@pytest.mark.parametrize(
    ("methods", "meant"),
    [
        ("area: time: mean", "tas"),
        ("time: mean (comment: not time: maximum)", "tas"),
        ("time: maximum within days time: mean over days", "tasmax"),
        ("area: mean time:min", "tasmin"),
    ],
)
def test_cell_methods_say_which_temperature_it_is(tmp_path, name, methods, meant):
    attrs = {"standard_name": "air_temperature", "cell_methods": methods}
    path = saved(tmp_path, a=WHOLE.rename(name).assign_attrs(attrs))
    assert list(xbias.open(path, var=meant)) == [meant]
    for other in {"tas", "tasmax", "tasmin"} - {meant}:
        with pytest.raises(XbiasError, match=f"no variable '{other}'"):
            xbias.open(path, var=other)


def test_a_url_that_matches_nothing_is_named():
    with pytest.raises(XbiasError, match=r"^No file matches memory://empty/\*\.nc"):
        xbias.open("memory://empty/*.nc")
