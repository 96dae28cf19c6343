"""Synthetic files that state a valid range, rightly or wrongly."""

import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.cf.samples import days, no_computing
from tests.cf.test_packing import HUNDREDTH, stored
from xbias.cf.tidy import tidy
from xbias.io.inspection import inspect

NAN = np.nan
RAIN = {"standard_name": "precipitation_amount", "units": "mm"}
HEAT = {"standard_name": "air_temperature", "units": "degC"}
DAMP = {"standard_name": "relative_humidity", "units": "%"}
MASKED, KEPT = "treated as missing", "They are kept"

# fmt: off
CASES = [
    ("i2", [0, 30000, 30001], RAIN | HUNDREDTH | {"valid_range": np.int16([0, 30000])},
     [0, 300, NAN], MASKED),
    ("i2", [5, 6, 32000], HUNDREDTH | {"valid_max": np.int16(30000)}, [0.05, 0.06, NAN], MASKED),
    ("i2", [5, -8, 900], RAIN | {"valid_min": np.int16(0)}, [5, NAN, 900], MASKED),
    ("u2", [5, 6, 65000], RAIN | HUNDREDTH | {"valid_range": np.float32([0, 500])},
     [0.05, 0.06, 650], KEPT),
    ("f4", [5, 6, 88], HEAT | {"valid_range": np.float32([-60, 60])}, [5, 6, NAN], MASKED),
    # Unpacked limits in whole numbers, limits in other units, and a model that overshoots.
    ("i2", [5, 6, 9000], DAMP | HUNDREDTH | {"valid_range": np.int16([0, 100])},
     [0.05, 0.06, 90], KEPT),
    ("f4", [5, 6, 7], HEAT | {"valid_range": np.float32([150, 400])}, [5, 6, 7], KEPT),
    ("f4", [0, 6, 2000], RAIN | {"valid_range": np.float32([0, 0.01])}, [0, 6, 2000], KEPT),
    ("f4", [50, 60, 104], DAMP | {"valid_max": np.float32(100)}, [50, 60, 104], KEPT),
    ("f4", [-1e-9, 6, 7], RAIN | {"valid_range": np.float32([0, 500])}, [-1e-9, 6, 7], None),
    ("i2", [5, 6, -2], HUNDREDTH | {"_Unsigned": "true", "valid_range": np.int16([0, -2])},
     [0.05, 0.06, 655.34], None),
    ("i1", [5, 100, -56], {"valid_range": np.int16([0, 255])}, [5, 100, 200], None),
    ("f4", [5, 6, 7], {"valid_range": "wide"}, [5, 6, 7], None),
]
# fmt: on


@pytest.mark.parametrize(("dtype", "values", "attrs", "expected", "told"), CASES)
def test_a_range_masks_only_if_it_is_plainly_right(tmp_path, dtype, values, attrs, expected, told):
    path = stored(tmp_path / "a.nc", dtype, values, attrs)
    for read in (
        lambda: xbias.open(path),
        lambda: tidy(xr.load_dataset(path).v, "ref").to_dataset(),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", xbias.XbiasWarning)
            found = tidy(read().compute(), "ref")
        np.testing.assert_allclose(found.v, expected, rtol=1e-6)
        said = [str(each.message) for each in caught if each.category is xbias.XbiasWarning]
        assert len(said) == bool(told) and all(told in each for each in said)


def test_packed_codes_are_masked_as_the_netcdf_library_does(tmp_path):
    attrs = RAIN | HUNDREDTH | {"valid_range": np.int16([0, 30000])}
    path = stored(tmp_path / "a.nc", "i2", [-1, 250, 32000], attrs)
    with netCDF4.Dataset(path) as file, pytest.warns(xbias.XbiasWarning, match=MASKED):
        np.testing.assert_array_equal(xbias.open(path).v, file["v"][:].filled(NAN))


def test_lazy_data_is_checked_as_it_is_read():
    data = xr.DataArray([1.0, 88], {"time": days(2)}, name="v", attrs=HEAT | {"valid_max": 60.0})
    with no_computing():
        found = tidy(data.chunk(), "ref")
    with pytest.warns(xbias.XbiasWarning, match=MASKED):
        np.testing.assert_array_equal(found, [1, NAN])
    assert data.values[1] == 88 and data.valid_max == 60


def test_inspect_lists_them_as_suspect(tmp_path):
    path = stored(tmp_path / "a.nc", "f4", [5, 6, 88], HEAT | {"valid_max": np.float32(60)})
    assert f"Suspect   'v' in {path} has values outside its valid range" in inspect([str(path)])
