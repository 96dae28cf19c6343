"""Stored numbers that xarray alone decodes wrongly. All files are synthetic."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

import xbias
from xbias.cf.tidy import tidy

NAN, HUNDREDTH = np.nan, {"scale_factor": np.float32(0.01)}


def stored(path, dtype, values, attrs):
    """A file of three days. Those that ``values`` does not reach are never written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 3)
        file.createVariable("time", "f8", "time")[:] = range(3)
        file["time"].units = "days since 2000-01-01"
        variable = file.createVariable("v", dtype, "time", fill_value=attrs.get("_FillValue"))
        variable.set_auto_maskandscale(False)
        variable.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        variable[: len(values)] = np.array(values, dtype)
    return path


@pytest.mark.parametrize(
    ("dtype", "values", "attrs", "expected"),
    [
        ("i2", [100, 200], {"scale_factor": 0.001, "add_offset": 280.0}, [280.1, 280.2, NAN]),
        ("u2", [100, 200], HUNDREDTH, [1, 2, NAN]),
        ("i2", [100, 32766], HUNDREDTH | {"missing_value": np.int16(32766)}, [1, NAN, NAN]),
        ("i2", [100, -32767, 0], HUNDREDTH | {"_FillValue": 0}, [1, -327.67, NAN]),
        (
            "i2",
            [100, -2, -1],
            HUNDREDTH | {"_Unsigned": "true", "missing_value": np.int16(-1)},
            [1, 655.34, NAN],
        ),
        ("i4", [100, 200, 2**31 - 1], HUNDREDTH | {"_FillValue": 2**31 - 1}, [1, 2, NAN]),
        ("f4", [1, 2, -88.8], {"missing_value": -88.8}, [1, 2, NAN]),
    ],
)
def test_missing_codes_are_masked_whoever_opens_the_file(tmp_path, dtype, values, attrs, expected):
    path = stored(tmp_path / "a.nc", dtype, values, attrs)
    for opened in (xbias.open(path), tidy(xr.load_dataset(path), "ref")):
        np.testing.assert_allclose(opened.v, expected, rtol=1e-6)
        xr.testing.assert_identical(tidy(opened, "ref"), opened)


def test_unsigned_is_read_in_any_case(tmp_path):
    path = stored(tmp_path / "a.nc", "i2", [1, -2, -1], {"_Unsigned": "True", "_FillValue": -1})
    np.testing.assert_array_equal(xbias.open(path).v, [1, 65534, NAN])


@pytest.mark.parametrize(
    ("dtype", "values", "scale"), [("f4", [1.5, 2.25, 0], 1), ("i2", [1, 20_000, 0], 10)]
)
def test_a_whole_scale_factor_neither_cuts_nor_wraps(tmp_path, dtype, values, scale):
    path = stored(tmp_path / "a.nc", dtype, values, {"scale_factor": np.int16(scale)})
    np.testing.assert_array_equal(xbias.open(path).v, np.array(values) * scale)
    with pytest.raises(xbias.XbiasError, match="scale_factor of 'v' in ref is a whole number"):
        tidy(xr.load_dataset(path), "ref")


def test_zarrs_default_fill_value_does_not_mask_dry_days(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    for name, attrs in {
        "time": {"units": "days since 2000-01-01"},
        "pr": {},
        "tas": {"add_offset": 200.0},
    }.items():
        array = group.create_array(name, shape=3, dtype="f4", fill_value=0)
        array[:] = [0, 1, 2]
        array.attrs.update(attrs | {"_ARRAY_DIMENSIONS": ["time"]})
    found = xbias.open(tmp_path / "a.zarr")
    np.testing.assert_array_equal([found.pr, found.tas], [[0, 1, 2], [NAN, 201, 202]])


@pytest.mark.parametrize("dry", [-32767, -32768])
def test_rain_packed_over_the_whole_range_keeps_its_dry_days(tmp_path, dry):
    scale = 100 / (32767 - dry)
    attrs = {"scale_factor": scale, "add_offset": -dry * scale}
    path = stored(tmp_path / "a.nc", "i2", [dry, -32767, 32767], attrs)
    for opened in (xbias.open(path), tidy(xr.load_dataset(path), "ref")):
        np.testing.assert_allclose(opened.v, [0, 0, 100], atol=0.002)


@pytest.mark.parametrize("name", ["tas", "hurs", "sfcWind", "rsds"])
def test_a_no_data_value_of_zero_in_zarr_is_not_weather(tmp_path, name):
    time = xr.date_range("2000-01-01", periods=3)
    data = xr.Dataset({name: ("time", [5, NAN, 7])}, {"time": time})
    encoding = {name: {"dtype": "u2", "scale_factor": 0.5, "_FillValue": 0}}
    data.to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding=encoding)
    with pytest.warns(xbias.XbiasWarning, match="exactly 0 count as missing"):
        found = xbias.open(tmp_path / "a.zarr")
    np.testing.assert_array_equal(found[name], [5, NAN, 7])
