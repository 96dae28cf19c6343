import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.cf.samples import grid, rotated, stations
from xbias.cf.keys import cell_keys

KINDS = {
    "grid": grid(),
    "rotated": rotated(),
    "curvilinear": rotated().drop_vars(["rlat", "rlon"]),
    "stations": stations(),
    "points": stations().drop_vars(["station_id", "station_name"]),
    "members": grid().expand_dims(member=["r1i1p1", "r2i1p1"]),
    "numbered members": stations().expand_dims(realization=[0, 1]),
}


def keys(data):
    return cell_keys(data, skip=["time"])


def test_keys_never_change():
    plain = xr.DataArray(np.zeros((2, 3)), dims=("a", "b"))
    found = [int(keys(data).values.flat[-1]) for data in (*KINDS.values(), plain, plain[0, 0])]
    assert found == [
        11070084592237731223,
        7341381205492562536,
        9448148895272208379,
        3471316388702051911,
        4190858490469162856,
        906523641725415976,
        13799907428554249151,
        15283044668482656370,
        0,
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_a_cell_keeps_its_key_however_it_is_held(kind):
    data = KINDS[kind]
    whole = keys(data)
    assert whole.dtype == np.uint64 and len(np.unique(whole)) == whole.size == data.size // 4
    floats = {n: c.astype("f4") for n, c in data.coords.items() if c.dtype.kind == "f"}
    for same in (data.chunk(2), data.T, data.assign_coords(floats), data.assign_coords(height=2)):
        xr.testing.assert_equal(keys(same).transpose(*whole.dims), whole)
    picks = [{dim: at} for dim in whole.dims for at in (1, [1], slice(None, None, -1))]
    for pick in (*picks, dict.fromkeys(whole.dims, 1)):
        xr.testing.assert_equal(keys(data.isel(pick)), whole.isel(pick))


def test_names_and_spellings_do_not_matter():
    renamed = grid().assign_coords(lon=grid().lon % 360).rename(lat="latitude", lon="longitude")
    np.testing.assert_array_equal(keys(renamed), keys(grid()))
    np.testing.assert_array_equal(keys(grid().stack(cell=["lat", "lon"])), keys(grid()).values.flat)
    numbered = xr.DataArray(np.zeros(3), {"site": [212, 214, 229]})
    np.testing.assert_array_equal(keys(numbered), keys(stations()))


def test_plain_dimensions_count_by_position():
    plain = xr.DataArray(np.zeros((3, 3)), dims=("a", "b"))
    assert len(np.unique(keys(plain))) == 9
    xr.testing.assert_equal(keys(plain.T).T, keys(plain))


@given(st.floats(-90, 90), st.floats(-180, 360))
def test_precision_never_matters(lat, lon):
    double = xr.DataArray(0, {"lat": lat, "lon": lon})
    assert keys(double) == keys(xr.DataArray(0, {"lat": np.float32(lat), "lon": np.float32(lon)}))
