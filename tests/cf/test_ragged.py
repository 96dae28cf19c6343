"""Every CF layout of the same synthetic station series."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.cf.samples import days, no_computing, stations
from xbias.cf.matching import match_cells
from xbias.cf.tidy import tidy

NAN, NAMES = np.nan, ["Moss", "Tromsø", "Bodø"]
TIME = {"units": "days since 2001-01-01", "standard_name": "time"}
ID, TAS = {"cf_role": "timeseries_id"}, {"units": "degC", "coordinates": "time lat lon name"}
LAYOUTS = ["contiguous", "indexed", "incomplete", "transposed", "table"]
VALUES = np.array([[1, 2, 3, NAN, NAN], [NAN, 5, 6, NAN, 7], [NAN, NAN, NAN, 8, 9]])


def laid_out(layout, values=VALUES, hours=(0, 0, 0)):
    station, step = np.nonzero(~np.isnan(values))
    if layout in ("indexed", "table"):
        station, step = (each[np.argsort(step, kind="stable")] for each in (station, step))
    tas, time = values[station, step], step + np.array(hours)[station] / 24
    about = {"name": (np.array(NAMES), ID), "lat": (np.array([59.0, 69, 67]), {})}
    about["lon"] = np.array([10.0, 18, 14]), {}
    data = {name: ("site", *each) for name, each in about.items()}
    data |= {"tas": ("obs", tas, TAS), "time": ("obs", time, TIME)}
    if layout == "contiguous":
        data["count"] = "site", np.bincount(station, minlength=3), {"sample_dimension": "obs"}
    elif layout == "indexed":
        data["index"] = "obs", station, {"instance_dimension": "site"}
    elif layout == "table":
        data |= {name: ("obs", each[station], attrs) for name, (each, attrs) in about.items()}
    else:
        padded = np.full((2, *values.shape), NAN)
        padded[:, station, np.arange(station.size) - np.searchsorted(station, station)] = tas, time
        data["tas"] = ("site", "obs"), padded[0], TAS
        data["time"] = ("site", "obs"), padded[1], TIME
    data = xr.Dataset(data, attrs={"featureType": "timeSeries"})
    return data.transpose("obs", ...) if layout == "transposed" else data


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_each_station_its_series(tmp_path, layout, form):
    laid_out(layout, hours=(6, 9, 6)).to_netcdf(path := tmp_path / "a.nc", format=form)
    raw = xr.load_dataset(path, decode_cf=False)
    for found in (xbias.open(path), tidy(xr.load_dataset(path), "ref"), tidy(raw, "ref")):
        np.testing.assert_array_equal(found.tas.transpose(..., "time"), VALUES)
        assert found.time.dt.floor("D").values.tolist() == days(5).values.tolist()
        assert found["name"].values.tolist() == NAMES and found.lat.values.tolist() == [59, 69, 67]
        xr.testing.assert_identical(tidy(found, "ref"), found)


@given(st.sampled_from(LAYOUTS[:4]), st.lists(st.booleans(), min_size=12, max_size=12))
def test_no_value_is_lost_or_moved(layout, present):
    values = np.arange(18.0).reshape(3, 6)
    values[:, 2:][~np.reshape(present, (3, 4))] = NAN
    found = tidy(laid_out(layout, values), "ref").tas.reindex(time=days(6))
    np.testing.assert_array_equal(found, values)


def test_values_stay_lazy():
    data = laid_out("contiguous")
    data["tas"] = data.tas.chunk(obs=2)
    with no_computing():
        found = tidy(data, "ref")
    np.testing.assert_array_equal(found.tas, VALUES)


def test_end_stamps_are_moved_by_their_bounds():
    data = laid_out("contiguous")
    data["edges"] = ("obs", "nv"), data.time.values[:, None] + [-1, 0]
    data.time.attrs["bounds"] = "edges"
    with pytest.warns(xbias.XbiasWarning, match="middle of their own days"):
        assert str(tidy(data, "ref").time.values[0]).startswith("2000-12-31T12")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(time=("obs", [0, 1, 1, 1, 2, 4, 3, 4], TIME)), "01-02 occurs twice"),
        (lambda d: d.isel(obs=slice(4)), "'count' in ref does not fit"),
        (lambda d: d.assign_attrs(featureType="trajectory"), "feature type 'trajectory'"),
    ],
)
def test_what_is_no_set_of_series_is_refused(spoil, message):
    with pytest.raises(xbias.XbiasError, match=message):
        tidy(spoil(laid_out("contiguous")), "ref")


def test_a_variable_without_its_counts_gets_a_warning():
    data = xr.decode_cf(laid_out("contiguous", np.diag([1.0, 2, 3]) + np.where(np.eye(3), 0, NAN)))
    with pytest.warns(xbias.XbiasWarning, match="without the stations that they belong to"):
        tidy(data.tas, "ref")


def test_the_letters_of_a_single_station_are_its_name(tmp_path):
    data = stations().isel(station=1).drop_vars("station_id")
    data = data.assign_coords(station_name=np.bytes_("Tromsø  ".encode()))
    data.to_netcdf(path := tmp_path / "a.nc")
    for found in (xbias.open(path), tidy(xr.load_dataset(path, decode_cf=False), "ref")):
        assert found.station_name.item() == "Tromsø" and dict(found.sizes) == {"time": 4}


@pytest.mark.parametrize("dropped", [[], ["lat", "lon"]])
def test_names_on_a_dimension_of_any_name_are_matched(dropped):
    ref = stations().drop_vars(["lat", "lon", "station_id"])
    sim = stations().drop_vars(["station_id", *dropped]).rename(station_name="loc")
    sim = sim.swap_dims(station="loc").isel(loc=[2, 0, 1])
    np.testing.assert_array_equal(match_cells(sim, ref, "sim", "ref"), ref)
    np.testing.assert_array_equal(match_cells(ref, sim, "ref", "sim"), sim)
