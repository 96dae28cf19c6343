import sys

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from tests.space.synthetic import lonlat, stations
from xbias import XbiasError, average_elevation, open_dem

HEIGHTS = np.array([[10, 20, 30], [40, -32768, 60]], np.int16)


def write_tiff(path, crs, transform, bands=1, scale=1.0, units=None):
    profile = {"width": 3, "height": 2, "count": bands, "dtype": "int16", "nodata": -32768}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=transform, **profile) as raster:
        raster.write(np.stack([HEIGHTS] * bands))
        raster.scales, raster.units = [scale] * bands, [units] * bands
    return path


@pytest.mark.parametrize(
    ("crs", "west", "north", "step"),
    [
        ("EPSG:4326", 170, -43, 0.01),
        ("EPSG:2193", 1.5e6, 5.2e6, 100),  # northing is its first axis
        ("EPSG:2232", 3.1e6, 1.7e6, 300),  # in feet
        ("EPSG:3857", 1e6, 6e6, 100),  # without a CF name
    ],
)
def test_a_geotiff_lies_where_its_coordinate_system_says(tmp_path, crs, west, north, step):
    transform = rasterio.Affine(step, 0, west, 0, -step, north)
    dem = open_dem(write_tiff(tmp_path / "dem.tif", crs, transform, scale=0.5, units="ft"))
    np.testing.assert_allclose(dem, np.where(HEIGHTS < 0, np.nan, HEIGHTS * 0.1524), rtol=1e-6)
    to_globe = pyproj.Transformer.from_crs(crs, pyproj.CRS(crs).geodetic_crs, always_xy=True)
    lon, lat = to_globe.transform(west + 2.25 * step, north - 0.5 * step)
    dem.to_netcdf(tmp_path / "dem.nc")
    for each in (dem, open_dem(tmp_path / "dem.nc")):
        found = average_elevation(each, stations([lon], [lat]))
        assert found.item() == pytest.approx(27.5 * 0.1524, 1e-4)


@pytest.mark.parametrize(
    ("file", "shape", "highest"),
    [
        ("forms/cornwall_dem_1km.tif", (60, 70), (250, 320)),
        ("forms/colorado_elev.nc", (420, 481), (4000, 4401)),
        ("forms/ukcp18_orography.nc", (112, 82), (600, 1345)),
        ("iberia/orography_eur11.nc", (438, 450), (2500, 4808)),
    ],
)
def test_real_dems_open(data, file, shape, highest):
    dem = open_dem(data / file)
    assert (dem.name, dem.shape, dem.attrs["units"]) == ("elevation", shape, "m")
    assert highest[0] < dem.max() < highest[1]


def test_the_variable_must_be_clear(tmp_path):
    grid = lonlat([0, 1], [0, 1])
    xr.Dataset({"a": grid + 1, "b": grid + 2}).to_netcdf(tmp_path / "two.nc")
    assert open_dem(tmp_path / "two.nc", var="b").mean() == 2
    with pytest.raises(XbiasError, match=r"Any of \['a', 'b'\]"):
        open_dem(tmp_path / "two.nc")
    with pytest.raises(XbiasError, match="no variable 'c'"):
        open_dem(tmp_path / "two.nc", var="c")


def test_unusable_files_are_refused(tmp_path, monkeypatch):
    upright, skewed = rasterio.Affine(1, 0, 5, 0, -1, 5), rasterio.Affine(1, 0.5, 5, 0, -1, 5)
    (tmp_path / "text.nc").write_text("not a DEM")
    (tmp_path / "cut.tif").write_bytes(b"II*\0 and no more")
    for path, message in [
        (tmp_path / "absent.tif", "no file"),
        (tmp_path / "text.nc", "is not NetCDF"),
        (tmp_path / "cut.tif", "cannot be read"),
        (write_tiff(tmp_path / "a.tif", None, upright), "where it lies"),
        (write_tiff(tmp_path / "b.tif", "EPSG:4326", skewed), "skewed"),
        (write_tiff(tmp_path / "c.tif", "EPSG:4326", upright, bands=3), "3 bands"),
    ]:
        with pytest.raises(XbiasError, match=message):
            open_dem(path)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(XbiasError, match=r"xbias\[geotiff\]"):
        open_dem(tmp_path / "c.tif")
