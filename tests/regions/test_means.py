"""Means over regions, against other libraries, closed forms and a plain count of points."""

import json
import shutil

import dask
import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.space.synthetic import KINDS, grid_of_kind, lonlat, projected, stations, weather
from tests.space.test_ocean import smooth, tripolar
from xbias import XbiasError, XbiasWarning, region_means
from xbias.cli.main import main
from xbias.regions.means import means_of
from xbias.regions.weights import read_regions, weights_of
from xbias.space.grid import places_of

#: Concave, with a hole, and with an island.
LAKE_DISTRICT = shapely.from_wkt(
    "MULTIPOLYGON (((-5.1 48.7, -1.2 48.9, -2.7 50.1, -1.4 51.6, -4.6 51.3, -5.1 48.7),"
    "(-4.3 49.3, -3.3 49.4, -3.8 50.6, -4.3 49.3)), ((-1 50, -0.6 50.05, -0.8 50.4, -1 50)))"
)
SPHERE = pyproj.Geod(a=6371e3, b=6371e3)


def noisy(grid, seed=0):
    return grid.copy(data=np.random.default_rng(seed).uniform(0, 1, grid.shape))


def globe(west=0.0):
    return noisy(lonlat((np.arange(2.5, 360, 5) - west) % 360 + west, np.arange(87.5, -90, -5)))


def box_mean(data, west, south, east, north):
    """The closed form on cells of five degrees, for any box."""
    left = (data.lon - 2.5 - west + 5) % 360 - 5
    widths = (left + 5).clip(0, east - west) - left.clip(0, east - west)
    widths += (left + 365).clip(0, east - west) - (left + 360).clip(0, east - west)
    sines = [np.sin(np.radians((data.lat + half).clip(south, north))) for half in (-2.5, 2.5)]
    return float(data.weighted(widths * (sines[1] - sines[0])).mean())


def one(data, shape, **options):
    return region_means(data, {"it": shape}, **options).squeeze("region")


def in_crs(shape, crs):
    to = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return shapely.transform(shapely.segmentize(shape, 0.01), to.transform, interleaved=False)


def saved(path, shapes, crs=4326, **columns):
    fields = [
        np.array(each, object if isinstance(each[0], str) else None) for each in columns.values()
    ]
    about = {"geometry_type": "Unknown", "crs": crs and pyproj.CRS(crs).to_wkt()}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), fields, list(columns), **about)
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_each_cell_counts_by_the_area_that_it_shares(kind):
    """The reference puts a fine net of points on the polygon, and looks up the cell of each."""
    data = noisy(grid_of_kind(kind)[0])
    lon, lat = np.meshgrid(np.arange(-5.2013, -0.5, 0.009), np.arange(48.6007, 51.7, 0.009))
    inside = shapely.contains_xy(LAKE_DISTRICT, lon, lat)
    grid = places_of(data, "it")
    x, y, _ = grid.locate(lon[inside], lat[inside])
    cells = [
        axis.order[np.searchsorted(axis.edges, at) - 1] for axis, at in ((grid.y, y), (grid.x, x))
    ]
    expected = np.average(data.values[*cells], weights=np.cos(np.radians(lat[inside])))
    found = one(data, LAKE_DISTRICT)
    assert float(found) == pytest.approx(expected, abs=6e-4)
    area = SPHERE.geometry_area_perimeter(shapely.orient_polygons(LAKE_DISTRICT.segmentize(0.01)))
    assert float(found.area) == pytest.approx(area[0] / 1e6, rel=1e-6)
    assert float(found.coverage) == 1


def test_exactextract_agrees_on_an_equal_area_grid(tmp_path):
    from exactextract import exact_extract
    from exactextract.feature import JSONFeatureSource
    from exactextract.raster import NumPyRasterSource

    x, y = np.arange(3.105e6, 3.7e6, 1e4), np.arange(3.395e6, 2.8e6, -1e4)
    data, shape = noisy(projected(x, y)[0]), in_crs(LAKE_DISTRICT, 3035)
    data = data.where(data > 0.2)
    raster = NumPyRasterSource(data.values, 3.1e6, 2.8e6, 3.7e6, 3.4e6)
    feature = JSONFeatureSource({"type": "Feature", "geometry": shape.__geo_interface__})
    expected = exact_extract(raster, feature, ["mean", "count"])[0]["properties"]
    found = region_means(data, saved(tmp_path / "it.gpkg", [shape], 3035))
    # The projection keeps areas on the ellipsoid, and ours are on a sphere.
    assert found.item() == pytest.approx(expected["mean"], abs=2e-5)
    assert found.coverage.item() == pytest.approx(expected["count"] * 1e8 / shape.area, abs=1e-4)


@given(
    st.floats(-360, 300),
    st.floats(-90, 80),
    st.floats(0.01, 20),
    st.floats(0.01, 20),
    st.sampled_from([0, -180]),
)
def test_a_box_anywhere_has_its_closed_form(west, south, width, height, seam):
    data, box = globe(seam), (west, south, west + width, min(south + height, 90))
    assert float(one(data, shapely.box(*box))) == pytest.approx(box_mean(data, *box), abs=1e-7)


@pytest.mark.parametrize("seam", [0, -180])
@pytest.mark.parametrize(
    "outline",
    [
        "POLYGON ((171 -22, 189 -22, 189 -11, 171 -11, 171 -22))",
        "POLYGON ((171 -22, 179 -22, -171 -22, -171 -11, -178 -11, 171 -11, 171 -22))",
        "POLYGON ((171 -22, 180 -22, -180 -22, -171 -22, -171 -11, -180 -11, 180 -11, 171 -11, 171 -22))",  # noqa: E501
        "MULTIPOLYGON (((171 -22, 180 -22, 180 -11, 171 -11, 171 -22)),"
        "((-180 -22, -171 -22, -171 -11, -180 -11, -180 -22)))",
    ],
)
def test_every_way_across_the_date_line_agrees(outline, seam):
    found = one(data := globe(seam), shapely.from_wkt(outline))
    assert float(found) == pytest.approx(box_mean(data, 171, -22, 189, -11), abs=1e-9)
    assert abs(float(found.lon)) == pytest.approx(180) and -17 < found.lat < -16


def test_a_hole_across_the_date_line_in_a_projection(tmp_path):
    ring = shapely.box(171, -22, 189, -11) - shapely.box(177, -19, 184, -14)
    found = region_means(data := globe(), saved(tmp_path / "a.shp", [in_crs(ring, 3832)], 3832))
    assert found.item() == pytest.approx(float(one(data, ring)), abs=1e-7)
    assert abs(found.item() - box_mean(data, 171, -22, 189, -11)) > 1e-3


@pytest.mark.parametrize("box", [(170, 0, -170, 10), (-179, -60, 179, 60), (-100, 0, 100, 10)])
def test_a_side_that_could_go_either_way_round_is_refused(box):
    with pytest.raises(XbiasError, match="either way round the Earth"):
        one(globe(), shapely.box(*box))


def test_bands_and_polar_caps(tmp_path):
    data = globe()
    for box in [(-180, -23, 180, 23), (0, -90, 360, -67), (-180, -90, 180, 90)]:
        assert float(one(data, shapely.box(*box))) == pytest.approx(box_mean(data, *box), abs=1e-9)
    radius = np.hypot(*pyproj.Proj(3031)(0, -77))
    cap = saved(tmp_path / "cap.gpkg", [shapely.Point(0, 0).buffer(radius, 500)], 3031)
    assert region_means(data, cap).item() == pytest.approx(
        box_mean(data, 0, -90, 360, -77), abs=1e-5
    )


@pytest.mark.parametrize("kind", ["on a cell", "on a corner", (-0.5, 0), (0.5, 2), (1, 2), (0, 0)])
def test_a_grid_over_the_pole_covers_it_once(kind):
    if isinstance(kind, str):
        steps = (np.arange(-6, 7) + 0.5 * (kind == "on a corner")) * 3e5
        data, lon, lat = projected(steps, steps, 3413)
        data.values[:] = smooth(lon, lat)
    else:
        data = tripolar(*kind)
    cap = {"cap": shapely.box(-180, 82, 180, 90)}
    weights = weights_of(read_regions(cap, None), places_of(data, "it"))
    assert weights.shared.sum() == pytest.approx(weights.areas[0], rel=1e-3)
    assert means_of(data, weights).item() == pytest.approx(
        (1 + np.sin(np.radians(82))) / 2, abs=0.01
    )


@pytest.mark.parametrize(
    ("suffix", "crs"), [("geojson", 4326), ("gpkg", 3857), ("shp", 2154), ("zip", 27572)]
)
def test_files_in_any_projection(tmp_path, suffix, crs):
    data, name = noisy(grid_of_kind("rotated")[0]), "Côte d'Or, <b>"
    path = tmp_path / f"a.{suffix.replace('zip', 'shp')}"
    saved(path, [in_crs(LAKE_DISTRICT, crs)], crs, code=[7], NAME=[name], note=["x"])
    if suffix == "zip":
        path = shutil.make_archive(tmp_path.with_name(f"{tmp_path.name}-all"), "zip", tmp_path)
    found = region_means(data, path)
    assert found.region.values.tolist() == [name]
    assert found.item() == pytest.approx(float(one(data, LAKE_DISTRICT)), abs=2e-6)


@pytest.mark.parametrize(("epsg", "x", "y"), [(27700, 4e5, 3e5), (27572, 6e5, 2.2e6)])
def test_a_polygon_in_the_projection_of_the_grid_takes_its_own_cell(tmp_path, epsg, x, y):
    """These datums lie 100 m from that of GPS, and the second counts from Paris."""
    data = noisy(projected(x + 1e3 * np.arange(4), y + 1e3 * np.arange(4), epsg)[0])
    cell = shapely.box(x + 500, y + 1500, x + 1500, y + 2500)
    path = saved(tmp_path / "cell.gpkg", [cell], epsg)
    assert region_means(data, path).item() == pytest.approx(data.values[2, 1], abs=1e-4)
    data[2, 1] = np.nan
    with pytest.warns(XbiasWarning, match="Most of the cells of '1' are missing"):
        assert np.isnan(region_means(data, path).item())


def test_regions_off_the_grid():
    data = noisy(lonlat(np.arange(2.5, 20, 5), np.arange(2.5, 20, 5)))
    boxes = {
        "in": (0, 0, 5, 5),
        "half": (15, 0, 25, 5),
        "beside": (20, 0, 25, 5),
        "far": (99, 0, 100, 5),
    }
    with pytest.warns(XbiasWarning) as said:
        found = region_means(data, {name: shapely.box(*each) for name, each in boxes.items()})
    assert ["'beside', 'far'" in str(said[0].message), "50%: 'half'" in str(said[1].message)] == [
        True
    ] * 2
    np.testing.assert_allclose(found, [data[0, 0], data[0, 3], np.nan, np.nan])
    assert found.coverage.values.tolist() == [1, 0.5, 0, 0]
    with pytest.raises(
        XbiasError, match=r"No region lies on the grid.*'it' is at the longitude 99.5"
    ):
        one(data, shapely.box(*boxes["far"]))


def test_missing_cells_are_left_out_day_by_day():
    data = weather(lonlat([0.5, 1.5, 2.5, 3.5], [-0.5, 0.5]), steps=3)
    data[1, :, 0], data[2] = np.nan, np.nan
    data[1, 0, 0] = -9999
    found = one(data, box := shapely.box(0, -1, 4, 1))
    np.testing.assert_allclose(found, [data[0].mean(), data[1, :, 1:].mean(), np.nan], rtol=1e-6)
    assert found.coverage == (1 + 0.75) / 2 and found.dtype == np.float32
    assert found.attrs == {"units": "K", "cell_methods": "area: mean"}
    assert one(data, box, min_coverage=1).notnull().values.tolist() == [True, False, False]


@pytest.mark.parametrize("chunks", [{"time": 2}, {"lat": 4, "lon": 7, "member": 1}])
def test_lazy_data_gives_the_same_and_reads_only_what_it_needs(chunks):
    data = weather(grid_of_kind("lonlat")[0]).expand_dims(member=2).transpose("lon", "time", ...)
    shapes = {
        "b": LAKE_DISTRICT,
        "off": shapely.box(50, 0, 51, 1),
        "a": shapely.box(-3, 49, -2, 50),
    }

    def watched(block):
        assert "lat" not in chunks or block.lat.min() < 52
        return block

    lazy = data.chunk(chunks).map_blocks(watched, template=data.chunk(chunks))
    with pytest.warns(XbiasWarning, match="off the grid"), dask.config.set(scheduler=pytest.fail):
        found, expected = region_means(lazy, shapes), region_means(data, shapes)
    xr.testing.assert_allclose(found.compute(), expected)
    assert found.dims == ("time", "member", "region")


def test_a_map_of_labels_equals_its_polygons():
    data, boxes = globe(), {"1": (12, 41, 33, 52), "7": (-7, -3, 4, 9)}
    labels = lonlat(np.arange(-9.5, 40), np.arange(-4.5, 60), -1)
    for name, (west, south, east, north) in boxes.items():
        labels.loc[south:north, west:east] = int(name)
    found = region_means(data, labels.astype(int))
    assert found.region.values.tolist() == list(boxes)
    np.testing.assert_allclose(found, [box_mean(data, *each) for each in boxes.values()], atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_labels_on_the_same_grid_weigh_cells_by_their_area(kind, tmp_path):
    grid, lon, lat = grid_of_kind(kind, count=7)
    data, labels = noisy(grid), grid.copy(data=np.where(lat > 50, 1 + (lon > -3), 0))
    labels.attrs = {"flag_values": [1, 2], "flag_meanings": "west east"}
    found = region_means(data, xbias.write(labels.rename("basin"), tmp_path / "map.nc"))
    flipped = region_means(data, labels[::-1])
    assert found.region.values.tolist() == ["east", "west"]
    np.testing.assert_allclose(found, flipped, atol=1e-6)
    np.testing.assert_allclose(found.area, flipped.area, rtol=1e-6)


def test_names(tmp_path):
    boxes = [shapely.box(at, 0, at + 5, 5) for at in (0, 5, 10)]
    path = saved(
        tmp_path / "a.gpkg", boxes, river=["Lea", "Lea", "Dee"], town=["x", "y", ""], n=[1, 2, 3]
    )
    found = region_means(data := globe(), path, region_names="river")
    assert found.region.values.tolist() == ["Lea", "Dee"]
    assert float(found[0]) == pytest.approx(box_mean(data, 0, 0, 10, 5))
    for column, words in [
        (None, "not clear what names"),
        ("rivr", "Did you mean 'river'"),
        ("town", "Polygon 3 .* has no town"),
    ]:
        with pytest.raises(XbiasError, match=words):
            region_means(data, path, region_names=column)
    with pytest.raises(XbiasError, match=r"Several polygons .* have the name 'Lea'"):
        region_means(data, saved(tmp_path / "b.gpkg", boxes, name=["Lea", "Lea", "Dee"]))


def test_bad_input_is_refused(tmp_path):
    data, box = globe(), shapely.box(0, 0, 5, 5)
    (tmp_path / "script.geojson").write_text("<OGRVRTDataSource></OGRVRTDataSource>")
    (tmp_path / "cut.geojson").write_text('{"type": "FeatureCollection", "features": [{"ty')
    (tmp_path / "a.kml").write_text("<kml/>")
    with pytest.warns(UserWarning, match="'crs' was not provided"):
        unstated = saved(tmp_path / "metres.shp", [shapely.box(4e5, 3e5, 5e5, 4e5)], None)
    for regions, words in [
        (unstated, "not on the Earth in WGS 84"),
        ({"swapped": shapely.box(-44, 170, -43, 171)}, "longitude comes first"),
        ({"gauge": shapely.Point(1, 1)}, "'gauge' of regions has no area"),
        ({"nothing": None}, "has no area"),
        ({}, "no polygons"),
        ([box], "cannot be this list"),
        (tmp_path / "script.geojson", "not what its name says"),
        (tmp_path / "cut.geojson", "cannot be read as polygons"),
        (tmp_path / "a.kml", "format of .* is unknown"),
        (data, "whole numbers or text"),
    ]:
        with pytest.raises(XbiasError, match=words):
            region_means(data, regions)
    with pytest.raises(XbiasError, match="2 separate points"):
        one(stations([1, 2], [1, 2]), box)
    with pytest.raises(XbiasError, match="min_coverage=80"):
        one(data, box, min_coverage=80)


def test_a_polygon_that_crosses_itself_keeps_both_lobes():
    bow = shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    assert float(one(data := globe(), bow)) == pytest.approx(
        float(one(data, shapely.make_valid(bow)))
    )


def test_the_result_is_like_stations(tmp_path):
    """Indices, CSV, corrections and the verdict take it, under names that are no formula."""
    names = ["=1+1", "../Upper, lower"]
    boxes = [shapely.box(170.3, -43.7, 170.9, -43.1), shapely.box(171, -43, 171.6, -42.4)]
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
        for name, box in zip(names, boxes, strict=True)
    ]
    (path := tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    grids = [
        xbias.example(name)[["pr"]].sel(time=slice("1985", "1996"))
        for name in ("grid", "grid_model")
    ]
    ref, raw = (region_means(each, path) for each in grids)

    xbias.write(grids[0], tmp_path / "grid.nc")
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "average",
                f"{tmp_path}/grid.nc",
                "--regions",
                str(path),
                "-o",
                f"{tmp_path}/a.csv",
            ]
        )
    assert (tmp_path / "a.csv").read_text().startswith('date,\'=1+1,"../Upper, lower"\n')
    read = xbias.open(tmp_path / "a.csv", var="pr", units="mm/d")
    np.testing.assert_allclose(read.pr.sel(station=names).transpose("time", ...), ref.pr, rtol=1e-6)

    of_means, of_cells = xbias.indices(ref)["pr"], region_means(xbias.indices(grids[0]), path)["pr"]
    np.testing.assert_allclose(of_means["mean"], of_cells["mean"], rtol=1e-5)
    assert (of_means["Rx1day"] <= of_cells["Rx1day"] + 1e-4).all()
    assert not xbias.evaluate(ref, raw, raw.bc.qdm(ref)).verdict().problems
