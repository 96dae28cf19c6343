"""Synthetic ocean grids: tripolar, with repeated rows and columns, and with blocks left out."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import xbias
from tests.space.synthetic import lonlat, stations
from xbias.io.inspection import inspect
from xbias.space.frames import unit_vectors
from xbias.space.grid import mapping_error_km, places_of
from xbias.space.regrid import regrid

METHODS = ("bilinear", "conservative", "idw", "nearest")
ARCTIC = lonlat(np.arange(-178.5, 180, 3), np.arange(41, 90, 2))


def smooth(lon, lat):
    return unit_vectors(lon, lat) @ [3.0, 2.0, 1.0]


def curvilinear(lon, lat):
    coords = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    return xr.DataArray(smooth(lon, lat), coords, ("j", "i"), "v")


def tripolar(top, repeated=0):
    """Confocal ellipses round the pole, which close on a line. The last row is ``top`` past it."""
    ring = 0.03 * (np.arange(50)[::-1, None] - top)
    angle = np.radians(3 * (np.arange(120 + repeated) + 0.5))
    plane = 0.25 * np.cosh(ring + 1j * angle)
    return curvilinear(np.degrees(np.angle(plane)) + 73, 90 - 2 * np.degrees(np.arctan(abs(plane))))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("top", "repeated"), [(-0.5, 0), (-0.5, 1), (0.5, 2), (1, 2), (0, 0)])
def test_a_tripolar_grid_has_no_seam(top, repeated, method):
    data = tripolar(top, repeated)
    assert places_of(data, "it").fold.row == 49 - top
    # Models leave the copies empty, or at zero.
    if repeated == 2:
        data[:, [0, -1]] = data[-1] = 0
    found = regrid(data, ARCTIC, method=method, land_aware=False)
    error = abs(found - smooth(*np.meshgrid(ARCTIC.lon, ARCTIC.lat)))
    limit = {"bilinear": 0.003, "conservative": 0.05, "idw": 0.05, "nearest": 0.13}[method]
    assert found.notnull().all() and error.max() < limit


def test_repeated_columns_change_nothing():
    whole = tripolar(-0.5, 2)
    for method in METHODS[:2]:
        expected = regrid(whole[:, :-2], ARCTIC, method=method)
        xr.testing.assert_allclose(regrid(whole, ARCTIC, method=method), expected)


def test_a_grid_that_only_reaches_the_pole_has_no_fold():
    data = curvilinear(*np.meshgrid(np.arange(0.0, 360, 10), np.arange(5.0, 90, 10)))
    assert places_of(data, "it").fold is None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("code", [np.nan, 9.969209968386869e36, -1.0])
def test_cells_without_a_position_are_cells_without_data(code, method):
    lon, lat = np.meshgrid(np.arange(10.0, 50), np.arange(20.0, 50))
    whole, land = curvilinear(lon, lat), np.zeros(lon.shape, bool)
    land[8:22, 8:22] = land[:2, :2] = True
    data = curvilinear(np.where(land, code, lon), np.where(land, code, lat))
    data.values[land] = 0
    target = lonlat(np.arange(10.2, 48.5), np.arange(20.2, 48.5))
    with pytest.warns(xbias.XbiasWarning, match="outside the data's domain"):
        found = regrid(data, target, method=method)
    np.testing.assert_array_equal(found.isnull(), land[:-1, :-1])
    assert abs(found - regrid(whole, target, method=method)).max() < 0.04
    back = regrid(whole, data, method=method)
    np.testing.assert_allclose(back, whole.where(~land), atol=1e-4)


def lambert(radius):
    """The mapping does not say that the Earth is a sphere, as in many files made from WRF."""
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "longitude_of_central_meridian": 20.0,
        "latitude_of_projection_origin": 45.0,
        "standard_parallel": [30.0, 60.0],
    }
    x, y = -2e6 + 5e4 * np.arange(8), -2e6 + 5e4 * np.arange(6)
    true = pyproj.Proj(proj="lcc", lon_0=20, lat_0=45, lat_1=30, lat_2=60, **radius)
    data = curvilinear(*true(*np.meshgrid(x, y), inverse=True)).rename(j="y", i="x")
    axes = {"y": ("y", y, {"units": "m"}), "x": ("x", x, {"units": "m"})}
    return data.assign_coords(**axes, crs=((), 0, mapping))


@pytest.mark.parametrize("prepare", [lambda data: data, lambda data: data.chunk()])
def test_lat_and_lon_come_before_a_mapping_that_misplaces_cells(prepare):
    data = lambert({"R": 6_370_000})
    assert 3 < mapping_error_km(prepare(data), "it") < 15
    found = regrid(prepare(data), stations(data.lon.values.ravel(), data.lat.values.ravel()))
    np.testing.assert_allclose(found, data.values.ravel(), atol=1e-7)


@pytest.mark.parametrize("spoil", [lambda x: x, lambda x: x.round(1), lambda x: 0 * x])
def test_a_right_mapping_comes_before_rounded_or_empty_lat_and_lon(spoil):
    data = lambert({"ellps": "WGS84"})
    data = data.assign_coords(lat=spoil(data.lat.variable), lon=spoil(data.lon.variable))
    assert places_of(data, "it") == places_of(data.drop_vars(["lat", "lon"]), "it")


@pytest.mark.parametrize("attrs", [{}, {"units": "rad"}])
def test_an_mpas_mesh_is_placed_by_its_names(attrs):
    lon, lat = np.array([9.0, 12, 351]), np.array([9.0, 9, -12])
    places = {"lonCell": lon, "latCell": lat}
    mesh = xr.Dataset({name: ("nCells", np.radians(each), attrs) for name, each in places.items()})
    found = regrid(mesh.assign(v=("nCells", [1.0, 2, 3])), stations(lon[::-1], lat[::-1]))
    np.testing.assert_allclose(found.v, [3, 2, 1])


def test_inspect_says_that_lat_and_lon_are_followed(tmp_path):
    data = lambert({"R": 6_370_000}).assign_attrs(grid_mapping="crs").rename("sst")
    data.to_netcdf(tmp_path / "a.nc")
    said = inspect([str(tmp_path / "a.nc")])
    assert "km from the file's own latitudes and longitudes. Those are used." in said
    assert "preset sea-surface temperature (kind +, qdm)" in said
