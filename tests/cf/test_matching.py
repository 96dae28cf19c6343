import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.cf.samples import grid, no_computing, rotated, stations
from xbias import XbiasError, XbiasWarning
from xbias.cf.matching import match_cells

BACK = slice(None, None, -1)


def match(data, like):
    return match_cells(data, like, "sim", "ref")


def single(data):
    return data.assign_coords({n: data[n].astype("f4") for n in data.coords if n[-3:] in "latlon"})


def members(data, labels, dim="member"):
    return xr.concat([data + 100 * label for label in labels], dim).assign_coords({dim: labels})


def in_km(data, factor, units):
    return data.drop_vars(["lat", "lon"]).assign_coords(
        {n: (n, data[n].values * factor, {"units": units}) for n in ("rlat", "rlon")}
    )


def curvilinear():
    return rotated().drop_vars(["rlat", "rlon", "rotated_pole"])


SAME = {
    "float32": (single(grid()), grid()),
    "reversed": (grid().isel(lat=BACK), grid()),
    "0..360": (single(grid().assign_coords(lon=grid().lon % 360).sortby("lon")), grid()),
    "names": (grid().rename(lat="latitude", lon="longitude"), grid()),
    "CF attributes only": (grid().rename(lat="lon", lon="lat"), grid()),
    "subset": (grid(), grid().isel(lat=[1, 2], lon=[4, 0, 1])),
    "row": (grid(), grid().isel(lat=2)),
    "cell": (grid(), grid().isel(lat=2, lon=3)),
    "cell with dimensions": (grid().isel(lat=2, lon=3), grid().isel(lat=[2], lon=[3])),
    "rotated": (single(rotated()).isel(rlat=BACK).rename(rlat="y", rlon="x"), rotated()),
    "rotated cell": (rotated(), rotated().isel(rlat=1, rlon=2)),
    "km": (in_km(rotated(), 100, "km"), in_km(rotated(), 1e5, "m")),
    "curvilinear": (curvilinear().isel(rlat=BACK).rename(rlat="j", rlon="i").T, rotated()),
    "curvilinear subset": (curvilinear(), curvilinear().isel(rlon=slice(1, 4))),
    "counted rows": (
        rotated().isel(rlat=BACK).assign_coords(rlat=range(4), rlon=range(5)),
        rotated().assign_coords(rlat=range(4), rlon=range(5)),
    ),
    "points of a grid": (grid(), grid().isel(lat=("p", [0, 3, 1]), lon=("p", [2, 2, 4]))),
    "station order": (stations().isel(station=[2, 0, 1]), stations()),
    "station subset": (stations(), stations().isel(station=[2, 0])),
    "one station": (stations(), stations().isel(station=1)),
    "ids as numbers": (
        xr.DataArray(stations().values[:, ::-1], {"time": grid().time, "site": [229, 214, 212]}),
        stations(),
    ),
    "names in capitals": (
        xr.DataArray(
            stations().values[:, ::-1],
            {"time": grid().time, "location": ["BODØ", "TROMSØ", "MOSS "]},
        ),
        stations(),
    ),
    "no labels": (
        single(stations().isel(station=BACK).drop_vars(["station_id", "station_name"])),
        stations(),
    ),
    "counted stations": (
        stations().isel(station=BACK).reset_coords(["station_id", "station_name"], drop=True)
        .assign_coords(station=range(3)),
        stations().drop_vars(["station_id", "station_name"]).assign_coords(station=range(3)),
    ),
    "members": (members(grid(), [3, 1, 2], "realization"), members(grid(), [1, 2])),
    "plain": (xr.DataArray([1, 2], dims="a"), xr.DataArray([1, 2], dims="a")),
}  # fmt: skip


@pytest.mark.parametrize("case", SAME)
def test_the_same_cells_are_found_lazily(case):
    data, like = SAME[case]
    lazy = data.copy(data=data.variable.chunk().data)
    with no_computing():
        matched = match(lazy, like)
    assert matched.chunks is not None
    xr.testing.assert_equal(matched.transpose(*like.dims), like)


DIFFERENT = {
    "shifted": (grid(), grid().assign_coords(lon=grid().lon + 0.05)),
    "smaller": (grid().isel(lat=slice(1, None)), grid()),
    "coarser with shared centres": (grid(), grid()[:, ::2, ::2]),
    "grid and stations": (grid(), stations()),
    "stations and grid": (stations(), grid()),
    "station and grid": (stations().isel(station=0), grid()),
    "rotated and plain": (rotated(), grid()),
    "another pole": (rotated(40).drop_vars(["lat", "lon"]), rotated()),
}


@pytest.mark.parametrize("case", DIFFERENT)
def test_other_grids_are_left_to_regridding(case):
    assert match(*DIFFERENT[case]) is None


UNLABELLED = stations().drop_vars(["station_id", "station_name"])
TWINS = stations().drop_vars("station_id").assign_coords(station_name=("station", list("aab")))
REFUSED = {
    "sim lacks stations that ref has: '000229'": (stations()[:, :2], stations()),
    "lacks 1 of the 3 points": (UNLABELLED[:, :2], UNLABELLED),
    "lacks members that ref has: '3'": (members(grid(), [1, 2]), members(grid(), [1, 3])),
    "Several stations are called 'a'": (TWINS, TWINS[:, ::-1]),
    "no coordinates along 'station'": (stations().reset_coords(drop=True), stations()),
    "no coordinates along 'lat', 'lon'": (grid(), grid().drop_vars(["lat", "lon"])),
    "length 2 in sim and 3": (xr.DataArray([1, 2], dims="a"), xr.DataArray([1, 2, 3], dims="a")),
    "cannot be found": (UNLABELLED, stations().drop_vars(["lat", "lon"])),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_regridding_cannot_mend_is_refused(message):
    with pytest.raises(XbiasError, match=message):
        match(*REFUSED[message])


def test_time_and_one_sided_dimensions_are_left_alone():
    data = members(grid(6), [1, 2])
    like = grid().isel(time=0, drop=True).expand_dims(quantile=[0.1, 0.9])
    xr.testing.assert_identical(match(data, like), data)
    xr.testing.assert_identical(match(data, grid(3).assign_coords(height=2, number=1)), data)


def test_a_bare_table_keeps_the_positions_of_the_data():
    like = xr.DataArray([0, 0], {"station": ["Bodø", "Moss"]})
    assert match(stations(), like).lat.values.tolist() == [67.27, 59.43]


def test_doubtful_pairs_are_announced():
    with pytest.warns(XbiasWarning, match="'000212'.*'000214'"):
        match(stations()[:, 0], stations()[:, 1])
    with pytest.warns(XbiasWarning, match="km apart"):
        match(stations().assign_coords(lat=-stations().lat), stations())


@given(st.permutations(range(4)), st.permutations(range(5)), st.sampled_from([0, 360, -360]))
def test_any_order_of_rows_and_columns(rows, columns, turn):
    shuffled = grid().isel(lat=rows, lon=columns)
    matched = match(single(shuffled.assign_coords(lon=shuffled.lon + turn)), grid())
    np.testing.assert_array_equal(matched, grid())
