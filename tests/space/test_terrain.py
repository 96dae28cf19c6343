import numpy as np
import pyproj
import pytest

from tests.space.synthetic import KINDS, grid_of_kind, lonlat, projected, stations
from xbias import XbiasError, average_elevation, slope_aspect
from xbias.space import fields


@pytest.mark.parametrize("kind", KINDS)
def test_a_cone_has_its_slope_and_faces_away_from_its_summit(kind):
    grid, lon, lat = grid_of_kind(kind, 0.1, 21)
    summit = np.full_like(lon, -3.6), np.full_like(lat, 49.8)
    _, towards_summit, distance = pyproj.Geod(ellps="WGS84").inv(*summit, lon, lat)
    cone = grid.copy(data=8000 - 0.1 * distance)
    cone[5, 5] = np.nan
    for given in (cone, cone.T, cone[::-1, ::-1]):
        found = slope_aspect(given)
        assert found.slope.dims == given.dims
        slope, aspect = (found[name].transpose(*grid.dims).values for name in ("slope", "aspect"))
        if given.shape == cone.shape and not given.equals(cone):
            slope, aspect = slope[::-1, ::-1], aspect[::-1, ::-1]
        np.testing.assert_allclose(slope, cone * 0 + np.degrees(np.arctan(0.1)), rtol=0.01)
        np.testing.assert_allclose(aspect, cone * 0 + (towards_summit + 180) % 360, atol=1)
        # Centred differences are good enough to tell the ellipsoid from a sphere.
        np.testing.assert_allclose(slope[8:12, 8:12], np.degrees(np.arctan(0.1)), rtol=3e-4)


def test_flat_ground_has_no_aspect_and_north_is_zero():
    grid = lonlat([0, 0.01, 0.02], [40, 40.01, 40.02])
    flat = slope_aspect(grid + 100)
    assert (flat.slope == 0).all()
    assert flat.aspect.isnull().all()
    np.testing.assert_allclose(slope_aspect(grid - 10 * grid.lat).aspect.sel(lon=0.01), 0)


def test_slopes_are_continuous_across_the_seam():
    grid = lonlat(np.arange(0, 360, 10), [-1, 0, 1])
    slope = slope_aspect(grid + 1000 * np.cos(np.radians(grid.lon))).slope
    assert slope.sel(lon=0, lat=0) == pytest.approx(0, abs=1e-12)


def test_stations_have_no_slope():
    with pytest.raises(XbiasError, match="need a grid"):
        slope_aspect(stations([0, 1], [0, 1]))


def test_a_dem_is_averaged_over_the_land_of_each_cell(monkeypatch):
    monkeypatch.setattr(fields, "_BATCH_OVERLAPS", 100)
    dem = projected(4e6 + 250 * np.arange(24), 3e6 - 250 * np.arange(16))[0]
    dem += np.random.default_rng(0).uniform(0, 1200, dem.shape)
    dem[:6, :5], dem[10, 10] = np.nan, 999
    expected = dem.coarsen(x=4, y=4).mean()
    dem[0, 0] = -9999
    result = average_elevation(dem, expected)
    np.testing.assert_allclose(result, expected, rtol=1e-6)
    assert result.attrs == {
        "standard_name": "surface_altitude",
        "units": "m",
        "grid_mapping": "crs",
    }


def test_a_dem_is_interpolated_to_stations_and_geopotential_is_a_height():
    dem = lonlat([0, 1], [0, 1], [[0, 980.665]]).assign_attrs(units="m**2 s**-2")
    np.testing.assert_allclose(average_elevation(dem, stations([0.25, 7], [0.5, 7])), [25, np.nan])
