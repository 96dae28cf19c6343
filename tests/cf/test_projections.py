"""CF grid mappings against the same projections written out for PROJ."""

import numpy as np
import pyproj
import pytest

import xbias
from tests.space.synthetic import lonlat, projected
from xbias.cf.matching import match_cells
from xbias.cf.tidy import tidy
from xbias.space.frames import frame_of_mapping
from xbias.space.grid import places_of

LON, LAT = "longitude_of_projection_origin", "latitude_of_projection_origin"
MERIDIAN, PARALLEL = "longitude_of_central_meridian", "standard_parallel"
SCALE = "scale_factor_at_projection_origin"
CONE = {MERIDIAN: 5.0, LAT: 40.0, PARALLEL: [30.0, 60.0]}
LAMBERT, ON_CONE = "lambert_conformal_conic", "lcc +lon_0=5 +lat_0=40 +lat_1=30 +lat_2=60"
SPHERES = [
    {"semi_major_axis": 6370e3},
    {"earth_radius": 6370.0},
    {"earth_radius": "6370000"},
    {"earth_radius": 6370e3, "horizontal_datum_name": "WGS84"},
]
X, Y = 4e5 + 5e3 * np.arange(3), 3e5 + 5e3 * np.arange(3)


@pytest.mark.parametrize(
    ("name", "attrs", "proj"),
    [
        (LAMBERT, CONE | {PARALLEL: 50.0}, "lcc +lon_0=5 +lat_0=40 +lat_1=50 +lat_2=50"),
        (LAMBERT, {MERIDIAN: 5, PARALLEL: [50]}, "lcc +lon_0=5 +lat_0=50 +lat_1=50"),
        (LAMBERT, {LON: 5, LAT: 40, PARALLEL: "30 60"}, ON_CONE),
        *((LAMBERT, CONE | sphere, f"{ON_CONE} +R=6370000") for sphere in SPHERES),
        (
            "albers_conical_equal_area",
            CONE | {PARALLEL: 50.0},
            "aea +lon_0=5 +lat_0=40 +lat_1=50 +lat_2=50",
        ),
        ("transverse_mercator", {LON: 9, SCALE: 0.9996}, "tmerc +lon_0=9 +k=0.9996"),
        ("sinusoidal", {MERIDIAN: 9}, "sinu +lon_0=9"),
        (
            "polar_stereographic",
            {LON: 5, LAT: -90, PARALLEL: 71},
            "stere +lon_0=5 +lat_0=-90 +lat_ts=-71",
        ),
        (
            "oblique_mercator",
            {LON: 7, LAT: 47, "azimuth_of_central_line": 60},
            "omerc +lonc=7 +lat_0=47 +alpha=60",
        ),
    ],
)
def test_a_mapping_places_points_as_proj_does(name, attrs, proj):
    frame = frame_of_mapping({"grid_mapping_name": name, **attrs}, 1.0, "ref")
    expected = pyproj.Proj(f"+proj={proj}" + ("" if "+R" in proj else " +ellps=WGS84"))
    np.testing.assert_allclose(frame.to_globe(X, Y), expected(X, Y, inverse=True), atol=1e-7)


@pytest.mark.parametrize("absent", [MERIDIAN, LAT])
def test_a_missing_origin_is_not_taken_as_zero(absent):
    attrs = {"grid_mapping_name": LAMBERT} | {k: v for k, v in CONE.items() if k != absent}
    with pytest.raises(xbias.XbiasError, match=absent):
        frame_of_mapping(attrs, 1.0, "ref")


@pytest.mark.parametrize("named", ["crs", "other: lat lon crs: x y"])
def test_the_mapping_that_the_variable_names_is_used(named):
    grid, lon, lat = projected(X, Y, 27700)
    mappings = {"other": projected(X, Y)[0].crs.variable, "crs": grid.crs.variable}
    grid = grid.drop_vars("crs").assign_coords(mappings).assign_attrs(grid_mapping=named)
    found = places_of(tidy(grid, "ref"), "ref").lonlat()
    np.testing.assert_allclose(found, [lon.ravel(), lat.ravel()])
    assert grid.grid_mapping == named


@pytest.mark.parametrize(("epsg", "is_same"), [(32632, True), (32633, False), (32732, False)])
@pytest.mark.parametrize("kept", [("crs_wkt",), (MERIDIAN, "false_easting")])
def test_equal_x_and_y_in_another_zone_are_other_cells(epsg, is_same, kept):
    one, other = projected(X, Y, 32632)[0], projected(X, Y, epsg)[0]
    one.crs.attrs = {key: one.crs.attrs[key] for key in ("grid_mapping_name", *kept)}
    assert (match_cells(one, other, "hist", "ref") is not None) == is_same


def test_x_and_y_in_different_units_are_refused():
    grid = projected(X, Y)[0].assign_coords(y=("y", Y / 1000, {"units": "km"}))
    with pytest.raises(xbias.XbiasError, match="same units"):
        places_of(grid, "ref")


@pytest.mark.parametrize(
    ("values", "units"),
    [(np.radians([-9, -8]), "radian"), ([9, 8], "degrees_west"), ([-9, -8], "degrees_west")],
)
def test_longitudes_become_degrees_east(tmp_path, values, units):
    grid = lonlat(values, [50, 51])
    grid.lon.attrs["units"] = units
    for found in (tidy(grid, "ref"), xbias.open(xbias.write(grid, tmp_path / "a.nc"))):
        np.testing.assert_allclose(found.lon, [-9, -8])
