"""What each method computes, on every kind of grid."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.space.synthetic import (
    KINDS,
    POLE,
    grid_of_kind,
    kilometres,
    lonlat,
    projected,
    stations,
    unrotated,
    weather,
)
from xbias import XbiasError, XbiasWarning
from xbias.space.regrid import regrid

METHODS = ("nearest", "bilinear", "conservative", "idw")


def plane(lon, lat):
    return 3 * lon - 2 * lat + 110


def smooth_globe(lon, lat):
    return 2 + np.cos(np.radians(lat)) * np.cos(np.radians(lon - 40)) + np.sin(np.radians(lat))


@pytest.mark.parametrize(("source", "target"), list(itertools.product(KINDS, KINDS)))
def test_constants_and_planes_survive_between_all_kinds_of_grid(source, target):
    grid, lon, lat = grid_of_kind(source)
    fine, fine_lon, fine_lat = grid_of_kind(target, 1.2, 14)
    for method in METHODS:
        np.testing.assert_allclose(regrid(grid + 7.3, fine, method=method), 7.3, rtol=1e-14)
    data, expected = grid.copy(data=plane(lon, lat)), plane(fine_lon, fine_lat)
    # A plane in longitude and latitude is slightly curved on any other grid.
    tolerance = 1e-5 if source == "lonlat" else 0.003
    np.testing.assert_allclose(regrid(data, fine, method="bilinear"), expected, atol=tolerance)
    coarse, coarse_lon, coarse_lat = grid_of_kind(target, 1.0, 3)
    means = regrid(data, coarse, method="conservative")
    # First order sees the plane as a staircase: steps of 1.1 and 0.5, three or four to a cell.
    staircase = 1.1 / (8 * 2.8) + 0.5 / (8 * 4)
    np.testing.assert_allclose(means, plane(coarse_lon, coarse_lat), atol=staircase)


def test_bilinear_reproduces_a_plane_in_projected_coordinates():
    grid = projected(np.arange(10) * 12e3 + 4e6, 3e6 - np.arange(9) * 12e3)[0]
    fine = projected(np.arange(50) * 1e3 + 4.01e6, np.arange(40) * 1e3 + 2.92e6, units="km")[0]
    result = regrid((grid + 2 * grid.x - grid.y) / 1000, fine, method="bilinear")
    np.testing.assert_allclose(result, fine + 2 * fine.x - fine.y, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_regridding_onto_the_same_grid_changes_nothing(kind, method):
    data = weather(grid_of_kind(kind, count=9)[0])
    np.testing.assert_array_equal(regrid(data, data, method=method), data)


@pytest.mark.parametrize("kind", KINDS)
def test_nearest_and_idw_equal_a_search_of_all_cells(kind):
    grid, lon, lat = grid_of_kind(kind)
    data = weather(grid, 1, dtype=float)[0]
    points = np.random.default_rng(1).uniform(-1.5, 1.5, (2, 30)) + np.array([[-3], [50]])
    distances = kilometres(*points[..., None], lon.ravel(), lat.ravel())
    order = np.argsort(distances)[:, :5]
    values, weights = data.values.ravel()[order], np.take_along_axis(distances, order, 1) ** -1.5
    np.testing.assert_array_equal(regrid(data, stations(*points), method="nearest"), values[:, 0])
    result = regrid(data, stations(*points), method="idw", neighbours=5, power=1.5)
    np.testing.assert_allclose(result, np.average(values, 1, weights), rtol=1e-7)


def globe(columns, rows, west):
    lon_edges, lat_edges = (
        np.linspace(west, west + 360, columns + 1),
        np.linspace(-90, 90, rows + 1),
    )
    grid = lonlat(*((edges[1:] + edges[:-1]) / 2 for edges in (lon_edges, lat_edges)))
    return grid, np.diff(np.sin(np.radians(lat_edges)))[:, None] / columns


globes = st.builds(globe, st.integers(2, 30), st.integers(2, 20), st.floats(-360, 360))


@given(globes, globes)
def test_conservative_keeps_the_global_integral(source, target):
    data = weather(source[0], 1, "pr", "mm/day", dtype=float)
    result = regrid(data, target[0])
    assert result.attrs["regrid_method"] == "conservative"
    assert (result.values * target[1]).sum() == pytest.approx((data.values * source[1]).sum(), 1e-6)


@pytest.mark.parametrize("kind", ["rotated", "curvilinear", "projected"])
def test_conservative_keeps_the_integral_of_a_storm_between_projections(kind):
    grid = grid_of_kind(kind)[0]
    grid[9:16, 9:16] = np.random.default_rng(0).gamma(1, 20, (7, 7))
    if kind == "projected":
        area = 111**2 * 0.25 * 0.24
    else:
        cosine = np.cos(np.radians(grid_of_kind("rotated")[0].rlat.values))[:, None]
        area = 6371**2 * np.radians(0.25) * np.radians(0.24) * cosine
    for step in (0.1, 1.0):
        target = lonlat(np.arange(-6, 0.01, step), np.arange(48, 52.01, step))
        heights = np.sin(np.radians(target.lat + step / 2)) - np.sin(
            np.radians(target.lat - step / 2)
        )
        result = regrid(grid, target, method="conservative") * heights * np.radians(step) * 6371**2
        # The projection is of the ellipsoid, whose cells at 50 N are 0.34 % larger.
        ellipsoid = 1.0034 if kind == "projected" else 1
        assert result.sum() * ellipsoid == pytest.approx((grid.values * area).sum(), 2e-4)


def test_stated_bounds_are_used_and_those_of_a_thinned_grid_are_not():
    data = lonlat([0.5, 2.5], [0.5], [[10, 20]]).to_dataset()
    data["lon_bnds"], data["lat_bnds"] = (
        (("lon", "two"), [[0, 1], [1, 4]]),
        (("lat", "two"), [[0, 1]]),
    )
    data.lon.attrs["bounds"], data.lat.attrs["bounds"] = "lon_bnds", "lat_bnds"
    target = lonlat([1, 3], [0.25, 0.75])
    np.testing.assert_allclose(regrid(data, target, method="conservative").v, [[15, 20]] * 2)
    data["lon_bnds"] = ("lon", "two"), [[0, 1], [2, 3]]
    np.testing.assert_allclose(regrid(data, target, method="conservative").v, [[12.5, 20]] * 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("layout", ["0..360", "-180..180", "cyclic", "mesh", "rotated"])
def test_global_grids_wrap_at_the_seam_and_cover_the_poles(method, layout):
    x = np.arange(0, 361 if layout == "cyclic" else 360, 3) - 180 * (layout == "-180..180")
    data = lonlat(x, np.arange(-88.5, 90, 3))
    lon, lat = np.meshgrid(data.lon, data.lat)
    targets = [grid_of_kind("rotated"), projected(*[np.arange(-4.2, 5) * 1e5] * 2, epsg=3413)]
    if layout == "mesh":
        data = xr.DataArray(
            lon, coords={"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, dims=("j", "i")
        )
        del targets[1]
    if layout == "rotated":
        data = data.rename(lon="rlon", lat="rlat").assign_coords(pole=((), 0, POLE))
        lon, lat = unrotated(lon, lat)
    data = data.copy(data=smooth_globe(lon, lat))
    whole = lonlat(np.arange(-179.5, 180, 5), np.arange(-80, 81, 5))
    for target, lon, lat in [*targets, (whole, *np.meshgrid(whole.lon, whole.lat))]:
        result = regrid(data, target, method=method)
        np.testing.assert_allclose(result, smooth_globe(lon, lat), atol=0.055)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lon", [[358, 359, 0, 1], [0, 1, 358, 359], [1, 0, -1, -2]])
def test_a_region_across_the_seam_covers_only_itself(method, lon):
    data = lonlat(lon, [0, 1], (np.array(lon) + 180) % 360 - 180)
    with pytest.warns(XbiasWarning, match="98.9 % of the target's cells lie outside"):
        result = regrid(data, lonlat(np.arange(360), [0, 1]), method=method)
    np.testing.assert_allclose(result[0].dropna("lon"), [0, 1, -2, -1], atol=1e-12)
    assert result.attrs["regrid_uncovered"] == pytest.approx(356 / 360, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_outside_the_source_is_nan(kind, method):
    target = lonlat(np.arange(-180, 180, 3), np.arange(-88, 90, 2))
    with pytest.warns(XbiasWarning, match="outside"):
        result = regrid(grid_of_kind(kind)[0] + 1, target, method=method)
    far = kilometres(*np.meshgrid(target.lon, target.lat), -3, 50) > 520
    assert np.isnan(result.values[far]).all()
    assert result.sel(lon=-3, lat=50) == pytest.approx(1)


def test_grids_that_do_not_meet_are_refused():
    with pytest.raises(XbiasError, match=r"longitudes 0\.0 to 1\.0.*covers no cell"):
        regrid(lonlat([0, 1], [0, 1]), lonlat([50, 51], [0, 1]))


def test_idw_from_stations_leaves_out_gaps_and_stops_far_from_the_network():
    data = stations([0, 1, 0, np.nan], [0, 0, 1, np.nan], [1, 3, np.nan, 50])
    with pytest.warns(XbiasWarning, match="25 %"):
        result = regrid(data, stations([0.5, 0, 0, 9], [0, 0, 1, 9]))
    assert result.attrs["regrid_method"] == "idw"
    np.testing.assert_allclose(result, [2, 1, np.nan, np.nan], atol=1e-6)
    assert 1 < regrid(data, stations([9], [9]), method="idw", max_distance=2000) < 3


@pytest.mark.parametrize("mapped", [True, False])
def test_cdo_is_matched_on_iberia(data, mapped):
    model = xr.load_dataset(data / "iberia/CORDEX_Iberia_pr.nc").isel(time=slice(10))
    cdo = xr.load_dataset(data / "expected/cdo_regrid_iberia.nc")
    model = model if mapped else model.drop_vars(["rotated_pole", "rlat", "rlon"])
    for method in ("bilinear", "conservative"):
        with pytest.warns(XbiasWarning, match="0.363 %"):
            result = regrid(model, cdo, method=method, land_aware=False).pr.values
        both = np.isfinite(result + cdo[method].values)
        assert both[0].sum() >= 545
        np.testing.assert_allclose(result[both], cdo[method].values[both], atol=0.02)
