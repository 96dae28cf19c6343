"""Laziness, labels, real files and refusals."""

import pickle

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.space.synthetic import grid_of_kind, lonlat, projected, stations, weather
from xbias import Regrid, XbiasError, XbiasWarning
from xbias.space import tiling
from xbias.space.grid import places_of
from xbias.space.regrid import regrid
from xbias.space.weights import weights_between

pytestmark = pytest.mark.usefixtures("one_thread")


@pytest.fixture(scope="module")
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return dask.config.set(scheduler=refuse)


def case(method):
    """Data with a sea, gaps and a fill value, and options that exercise all of a method."""
    grid, lon, _ = grid_of_kind("rotated", count=14)
    target = grid_of_kind("projected", 1.5, 9)[0]
    random = np.random.default_rng(0)
    data = weather(grid).where(lon > -3.5)
    data = data.where(random.random(data.shape) > 0.1)
    data[2, 7, 8] = -9999
    if method == "masked":
        return (
            data,
            target,
            Regrid(source_mask=grid + lon > -2.5, target_mask=target + target.x > 3400),
        )
    if method != "topographic":
        return data, target, Regrid(method)
    low, high = (each + random.uniform(0, 900, each.shape) for each in (grid, target))
    return data, target, Regrid(method, source_elevation=low, target_elevation=high)


methods = st.sampled_from(["nearest", "bilinear", "conservative", "idw", "topographic", "masked"])


@given(
    methods, st.integers(2, 6), st.integers(4, 15), st.integers(3, 10), st.permutations(range(3))
)
def test_chunks_and_dimension_order_never_change_a_value(method, steps, cells, tile, order):
    data, target, options = case(method)
    lazy = data.transpose(*(data.dims[n] for n in order)).chunk(time=steps, rlat=cells, rlon=7)
    ref = weather(target).chunk(x=tile, y=4)
    with no_compute():
        result = options(lazy, ref)
    assert result.dims == tuple(("time", "y", "x")[n] for n in order)
    assert all(result.chunksizes[dim] == ref.chunksizes[dim] for dim in "xy")
    assert result.dtype == result.compute().dtype == np.float32
    np.testing.assert_array_equal(result.transpose("time", "y", "x"), options(data, target))


@given(methods, st.lists(st.integers(0, 89), max_size=12))
def test_a_stencil_gives_the_same_values_from_only_the_cells_that_it_names(method, cells):
    data, target, options = case(method)
    places = places_of(data, "the data"), places_of(target, "the target")
    plan = options._plan(data.chunk(), target, places, weather=True)
    stencil = pickle.loads(pickle.dumps(plan.computed().stencil(cells)))
    result = stencil(data.values.reshape(6, -1).T[stencil.source_cells])
    np.testing.assert_array_equal(result, options(data, target).values.reshape(6, -1).T[cells])


def test_a_tile_reads_only_the_blocks_near_it(monkeypatch):
    data, read = weather(lonlat(range(60), range(60))), []

    def note(block, block_id):
        read.append(block_id[1:])
        return block

    lazy = data.chunk(lat=10, lon=10)
    lazy.data = lazy.data.map_blocks(note, meta=np.empty((0, 0, 0), np.float32))
    monkeypatch.setattr(tiling, "CHUNK_BYTES", 6 * 4 * 400)
    result = regrid(lazy, lonlat(np.arange(0, 59, 0.25), np.arange(0, 59, 0.25)))
    assert result.data.chunksize == (6, 20, 20)
    result.data.blocks[0, 0, 1].compute()
    assert sorted(read) == [(0, 0), (0, 1)]


@given(st.integers(1, 300), st.integers(1, 300), st.integers(1, 2000), st.booleans())
def test_tiles_are_bounded_and_fill_the_grid(rows, columns, cells, followed):
    wanted = list(dask.array.empty((rows, columns), chunks=100).chunks) if followed else [None] * 2
    chunks = tiling.tile_chunks((rows, columns), wanted, cells)
    assert tuple(map(sum, chunks)) == (rows, columns)
    assert max(chunks[0]) * max(chunks[1]) <= cells * (1 + followed)


def test_different_settings_do_not_share_tasks():
    data, target, options = case("topographic")
    heights = {"source_elevation": options.source_elevation, "method": "topographic"}
    variants = [{}, {"land_aware": False}, {"method": "idw"}, {"method": "idw", "power": 1}] + [
        heights | {"lapse_rate": rate, "target_elevation": target + height}
        for rate, height in ((-5, 0), (-6, 0), (-6, 100))
    ]
    assert len({regrid(data.chunk(), target, **each).data.name for each in variants}) == 7


def test_weights_are_built_once_for_a_pair_of_grids():
    data, target = weather(lonlat(range(5), range(7))), lonlat([1.3, 2.3], [1.7, 2.7])
    before = weights_between.cache_info().misses
    regrid(data, target)
    regrid(data.copy(deep=True) + 1, weather(target), land_aware=False)
    assert weights_between.cache_info().misses == before + 1


def test_a_dataset_takes_the_targets_labels_and_each_variable_its_method(data, tmp_path):
    target = xr.load_dataset(data / "forms/haduk_tasmax.nc").isel(
        projection_x_coordinate=slice(30, 36), projection_y_coordinate=slice(8, 14)
    )
    grid = grid_of_kind("rotated")[0]
    model = xr.Dataset({"tas": weather(grid), "pr": weather(grid, name="pr", units="mm/day")})
    model["zone"] = (grid + np.arange(26)).astype(int).assign_attrs(flag_meanings="a b")
    model["co2"], model["profile"] = ("time", np.arange(6)), ("rlat", np.arange(25))
    model.tas.attrs["grid_mapping"] = "pole"
    given = model.copy(deep=True), target.copy(deep=True)
    result = regrid(model, target)
    xr.testing.assert_identical(model, given[0])
    xr.testing.assert_identical(target, given[1])
    assert list(result) == ["tas", "pr", "zone", "co2"]
    methods = [result[name].attrs["regrid_method"] for name in ("tas", "pr", "zone")]
    assert methods == ["bilinear", "conservative", "nearest"]
    assert not {"pole", "rlat", "time_bnds"} & set(result.variables)
    result.to_netcdf(tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc", decode_coords="all")
    assert back.tas.encoding["grid_mapping"] == "transverse_mercator"
    assert {"projection_x_coordinate_bnds", "latitude"} <= set(back.coords)
    np.testing.assert_array_equal(back.time, model.time)
    assert "bounds" not in regrid(model.tas, target).projection_x_coordinate.attrs


@pytest.mark.parametrize("lazy", [False, True])
def test_a_point_a_row_or_picked_cells_can_be_the_target(lazy):
    data, target = weather(grid_of_kind("lonlat")[0]), grid_of_kind("projected", 1, 5)[0]
    data = data.chunk(lat=9) if lazy else data
    whole, picked = regrid(data, target), xr.DataArray([0, 3], dims="site")
    for part in ({"x": 1, "y": 2}, {"y": 2}, {"x": [1], "y": [2]}, {"x": picked, "y": picked}):
        xr.testing.assert_allclose(regrid(data, target.isel(part)), whole.isel(part))


def test_one_station_can_be_the_source():
    data = weather(stations([0], [0])).isel(station=0)
    for each in (data, data.chunk()):
        result = regrid(each, lonlat([0, 0.1], [0, 0.1]))
        np.testing.assert_array_equal(result[:, 1, 1], data)


def test_a_false_easting_is_in_the_units_of_x():
    metres, lon, lat = projected(np.arange(5) * 1e4 + 4e5, np.arange(5) * 1e4 + 2e5, 27700)
    attrs = {k: v for k, v in metres.crs.attrs.items() if k != "crs_wkt"}
    attrs |= {"false_easting": 400, "false_northing": -100}
    in_km = {name: (name, metres[name].values / 1000, {"units": "km"}) for name in "xy"}
    data = metres.copy(data=lon).assign_coords(crs=((), 0, attrs), **in_km)
    assert regrid(data, stations([lon[2, 3]], [lat[2, 3]])).item() == pytest.approx(lon[2, 3])


@pytest.mark.parametrize(
    ("file", "var"),
    [
        ("daymet_monthly_1km.nc", "tmax"),
        ("haduk_tasmax.nc", "tasmax"),
        ("wrf.nc", "T2"),
        ("era5_hourly_accumulated.nc", "tp"),
    ],
)
def test_real_files_are_placed_where_their_latitudes_say(data, file, var):
    field = xbias.open(data / "forms" / file)[var].load()
    field = field.isel({field.dims[0]: 0})
    lat, lon = (
        next(c for n, c in field.coords.items() if str(n).lower().lstrip("x").startswith(start))
        for start in ("lat", "lon")
    )
    lat, lon = (each.broadcast_like(field).values[1::3, 1::3].ravel() for each in (lat, lon))
    result = regrid(field, stations(lon, lat), method="nearest", land_aware=False)
    np.testing.assert_array_equal(result, field.values[1::3, 1::3].ravel())


def test_a_grid_mapping_that_contradicts_the_latitudes_is_reported():
    grid, lon, lat = grid_of_kind("rotated")
    data = grid.assign_coords(lon=(grid.dims, lon + 2), lat=(grid.dims, lat))
    with pytest.warns(XbiasWarning, match="km from its own latitudes"):
        regrid(data, stations([-3], [50]))


SQUARE = lonlat([0, 1], [0, 1])


@pytest.mark.parametrize(
    ("source", "target", "options", "message"),
    [
        (SQUARE, SQUARE, {"method": "bilnear"}, "Did you mean 'bilinear'"),
        (SQUARE, SQUARE, {"landaware": True}, "Did you mean 'land_aware'"),
        (SQUARE, SQUARE, {"lapse_rate": -6.5}, "no effect with method='auto'"),
        (SQUARE, SQUARE, {"source_mask": SQUARE, "land_aware": False}, "no effect"),
        (SQUARE, SQUARE, {"method": "idw", "power": -1}, "positive"),
        (SQUARE, SQUARE, {"method": "idw", "neighbours": 0}, "whole number"),
        (SQUARE, "grid.nc", {}, "xbias.open"),
        (SQUARE, SQUARE[:0], {}, "no cells"),
        (SQUARE, stations([0], [0]), {"method": "conservative"}, "cells with an area"),
        (stations([0, 1], [0, 1]), SQUARE, {"method": "bilinear"}, "needs a grid"),
        (lonlat([0, 1], [100, 101]), SQUARE, {}, "swapped"),
        (lonlat([0, 1, 1], [0, 1]), SQUARE, {}, "repeats"),
        (SQUARE.rename(lat="y", lon="x"), SQUARE, {}, "decode_coords"),
        (SQUARE.astype(str), SQUARE, {}, "no numeric variable"),
        (SQUARE.expand_dims(station=2), stations([0], [0]), {}, "means something else"),
        (
            SQUARE.rename(lat="y", lon="x").assign_coords(
                crs=((), 0, {"grid_mapping_name": "odd"})
            ),
            SQUARE,
            {},
            "'odd' of the data cannot be read",
        ),
    ],
)
def test_bad_input_is_refused_by_name(source, target, options, message):
    with pytest.raises(XbiasError, match=message):
        regrid(source, target, **options)
